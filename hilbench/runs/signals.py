"""Turning the signals that would end a process, and the closing of its console, into a request to stop."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Ctrl-Z is among them: a suspended loop would leave a drive without a watchdog turning.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
_NUMBERS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
_CONSOLE_EVENTS = {2: "the closing of the console", 5: "logging off", 6: "the computer's shutdown"}
# Windows ends the process after 5 s, whatever its handler does.
_CONSOLE_GRACE_S = 4.5


@contextmanager
def on_signals(stop: Callable[[str], None]) -> Iterator[None]:
    """`stop` gets the signal's name, each time. Outside the main thread, no signal's handling changes."""
    in_main = threading.current_thread() is threading.main_thread()
    numbers = _NUMBERS if in_main else []
    before = {n: signal.signal(n, lambda caught, _: stop(signal.Signals(caught).name)) for n in numbers}
    try:
        with _on_console_closing(stop):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextmanager
def _on_console_closing(stop: Callable[[str], None]) -> Iterator[None]:
    """Windows ends the process once its handler returns, so the handler waits for the end of this block."""
    if sys.platform != "win32":
        yield
        return
    left = threading.Event()

    def handle(event: int) -> bool:
        if event in _CONSOLE_EVENTS:
            # In a thread of Windows' own, where a `stop` that raises can break nothing off.
            try:
                stop(_CONSOLE_EVENTS[event])
            except KeyboardInterrupt:
                return False
            left.wait(_CONSOLE_GRACE_S)
        return False

    handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_ulong)(handle)
    ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
    try:
        yield
    finally:
        left.set()
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)


@contextmanager
def signals_held(held: bool) -> Iterator[None]:
    """Held signals wait. A process started meanwhile holds them too, until it is ready for them."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK if held else signal.SIG_UNBLOCK, _NUMBERS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
