import json
import os
import re
import threading
import time
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from tests.window_libraries import WHY_NO_WINDOW

pytest_plugins = [] if WHY_NO_WINDOW else ["pytestqt.plugin"]
pytest.register_assert_rewrite("hilbench.extend.contract")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ["PYTEST_QT_API"] = "pyqt5"

settings.register_profile(
    "quick", max_examples=60, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# These talk to an emulator through a real port, where a machine that pauses looks like a silent drive.
ON_REAL_PORTS = {
    *("test_live.py", "test_signals.py", "test_suite_ports.py", "test_drive_commands.py"),
    *("test_real_drive.py", "test_peers.py", "test_ports.py", "test_real_rig.py"),
}
SILENCE = r"(?i)did not answer|does not answer|no answer|no reply|stalled the loop|No SDO response"


# The shortest time-out of any driver.
STALL_S = 0.05


class MachineStalled(Exception):
    pass


def pytest_configure():
    if WHY_NO_WINDOW and os.environ.get("HILBENCH_NEED_WINDOW"):
        raise pytest.UsageError(f"HILBENCH_NEED_WINDOW is set, and {WHY_NO_WINDOW}")


class _Skipped(pytest.File):
    def collect(self):
        pytest.skip(WHY_NO_WINDOW)


def pytest_pycollect_makemodule(module_path, parent):
    if WHY_NO_WINDOW and module_path.parent.name == "ui":
        return _Skipped.from_parent(parent, path=module_path)
    return None


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.name in ON_REAL_PORTS:
            item.add_marker(pytest.mark.flaky(reruns=2, only_rerun=MachineStalled.__name__))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A drive that seemed silent is tried again only if this process, which serves it, stalled."""
    if item.path.name not in ON_REAL_PORTS:
        return (yield)
    gaps, done = [0.0], threading.Event()

    def watch():
        before = time.monotonic()
        while not done.wait(0.005):
            gaps.append((now := time.monotonic()) - before)
            before = now

    threading.Thread(target=watch, daemon=True).start()
    try:
        return (yield)
    except Exception as error:
        if max(gaps) > STALL_S and re.search(SILENCE, str(error)):
            raise MachineStalled(f"for {max(gaps):.2f} s") from error
        raise
    finally:
        done.set()


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `hilbench …` in this process, in an empty folder."""
    from hilbench.cli.app import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def vendor_dir():
    folder = os.environ.get("HILBENCH_VENDOR_DIR")
    if not folder or not Path(folder).is_dir():
        pytest.skip("HILBENCH_VENDOR_DIR does not name a folder of vendor EDS and DBC files")
    return Path(folder)
