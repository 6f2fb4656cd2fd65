import pytest

from hilbench.bench.load import load_bench
from hilbench.drives.native.emulator import NativeEmulator
from hilbench.drives.registry import load_profile
from hilbench.drives.servo import Servo, Shaft
from hilbench.rig.emulated_motor import servo_settings
from tests.links.served import served
from tests.window_libraries import WHY_NO_WINDOW

if not WHY_NO_WINDOW:
    from PyQt5.QtGui import QDesktopServices

    from tests.ui.user import PATIENT_REAL_TIME, User


@pytest.fixture
def browser(monkeypatch):
    """The files that it was asked to open."""
    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: not opened.append(url.toLocalFile()))
    return opened


@pytest.fixture
def pace():
    """Simulated seconds per second."""
    return 8.0


@pytest.fixture
def user(qtbot, tmp_path, monkeypatch, pace):
    """At a window whose logs and settings are in an empty folder."""
    monkeypatch.chdir(tmp_path)
    made = User(qtbot, tmp_path, pace)
    yield made
    made.leave()


@pytest.fixture
def drive():
    """An emulated drive behind a real port, which the window cannot tell from hardware."""
    emulator = NativeEmulator(load_profile("native-serial"), Servo(servo_settings(load_bench()), Shaft()))
    with served(emulator) as port:
        emulator.keys = {"drive.profile": "native-serial", "drive.serial": port, **PATIENT_REAL_TIME}
        yield emulator
