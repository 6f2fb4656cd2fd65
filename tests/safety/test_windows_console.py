"""Closing a console on Windows, against a stand-in for its kernel32. Not run on Windows itself."""

import ctypes
import subprocess
import threading
from types import SimpleNamespace

import pytest

from hilbench.runs import signals, spawn

CTRL_C_EVENT, CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT, CTRL_SHUTDOWN_EVENT = 0, 2, 5, 6
CREATE_NO_WINDOW = 0x08000000


@pytest.fixture
def handlers(monkeypatch):
    registered = []
    kernel32 = SimpleNamespace(
        SetConsoleCtrlHandler=lambda handler, add: (registered.append if add else registered.remove)(handler)
    )
    for module in (signals, spawn):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32", path=[], executable="python"))
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    return registered


@pytest.mark.parametrize("event", [CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT, CTRL_SHUTDOWN_EVENT])
def test_the_process_lives_until_its_run_has_been_stopped(event, handlers):
    asked = threading.Event()
    with signals.on_signals(lambda _: asked.set()):
        assert not handlers[0](CTRL_C_EVENT) and not asked.is_set()
        # Windows ends the process when this thread ends.
        closing = threading.Thread(target=handlers[0], args=(event,))
        closing.start()
        assert asked.wait(30)
        closing.join(0.02)
        assert closing.is_alive()
    closing.join(3)
    assert not closing.is_alive() and not handlers


def test_the_loop_does_not_share_the_users_console(handlers, monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NO_WINDOW", CREATE_NO_WINDOW, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda command, **options: options)
    assert spawn.spawn_loop(())["creationflags"] == CREATE_NO_WINDOW
