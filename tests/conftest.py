import gc
import json
import os
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from hilbench.loop.pacing import no_collection
from tests.window_libraries import WHY_NO_WINDOW

pytest_plugins = [] if WHY_NO_WINDOW else ["pytestqt.plugin"]
pytest.register_assert_rewrite("hilbench.extend.contract")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
# With a worker on each core, the spinning threads of the linear algebra only take each other's time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["PYTEST_QT_API"] = "pyqt5"

settings.register_profile(
    "quick", max_examples=60, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# These talk to a drive through a real port, on the wall clock.
ON_REAL_PORTS = {
    *("test_live.py", "test_signals.py", "test_suite_ports.py", "test_drive_commands.py"),
    *("test_real_drive.py", "test_peers.py", "test_ports.py", "test_real_rig.py"),
    *("test_masters.py", "test_serving.py"),
}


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


def pytest_collection_finish():
    # Every later collection would walk all the tests and all that they import.
    gc.freeze()


@pytest.fixture(autouse=True)
def _no_collection_on_real_ports(request):
    """A collection stops this process for up to a second, and with it the drive that it serves."""
    with no_collection() if request.path.name in ON_REAL_PORTS else nullcontext():
        yield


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
