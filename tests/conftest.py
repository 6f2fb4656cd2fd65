import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("hilbench.extend.contract")
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

settings.register_profile(
    "quick", max_examples=60, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# These talk to an emulator through a real port, where a machine that pauses looks like a silent drive.
ON_REAL_PORTS = {
    *("test_live.py", "test_signals.py", "test_suite_ports.py", "test_drive_commands.py"),
    *("test_real_drive.py", "test_peers.py", "test_ports.py"),
}
SILENCE = r"(?i)did not answer|does not answer|no answer|no reply|stalled the loop|No SDO response"


def pytest_collection_modifyitems(items):
    """Only that symptom earns another try: any other failure stands, however rare."""
    for item in items:
        if item.path.name in ON_REAL_PORTS:
            item.add_marker(pytest.mark.flaky(reruns=2, only_rerun=SILENCE))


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
