"""Against a drive on a port. Whether it is enabled is read from the drive itself."""

import subprocess
import sys
import time

import pytest
from PyQt5.QtCore import Qt

from hilbench.logs.reader import open_session
from hilbench.sessions.channels import Column
from tests.ui.user import acts

KILLED_WINDOW = """
import ast, pathlib, sys
from PyQt5.QtCore import QSettings
from PyQt5.QtWidgets import QApplication
from ui.window import Window
application = QApplication([])
window = Window(QSettings("window.ini", QSettings.IniFormat))
window.workspace.edit(ast.literal_eval(sys.argv[1]))
window.station.asked.connect(lambda info: window.station.answer(True))
window.station.polled.connect(lambda rows: len(rows) and rows[-1, 0] > -0.3 and print("moving", flush=True))
window.show()
window.start.click()
application.exec()
"""


def wait_for(condition):
    give_up = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.01)


def test_probe_reset_confirmation_and_the_emergency_button(user, drive):
    window, connection = user.window, user.window.connection
    window.workspace.edit(drive.keys)
    assert "not enabled" in window.banner.text()
    drive.trip(0.0)
    window.commands["Probe the drive"].trigger()
    user.until(connection.findings.texts)
    found = dict(connection.findings.texts())
    assert "temperature" in found["Fault"] and found["Round trip"].endswith("ms")
    window.go_to("Run")
    assert "temperature" in user.page.drive.fault.text()
    user.click(user.page.drive.reset)
    user.until(lambda: user.page.drive.fault.text() == "None")

    user.click(window.start)
    assert "A real motor will turn" in user.dialog().text()
    assert not drive.servo.enabled
    user.answer("Enable the drive")
    assert window.banner.text().startswith("A REAL MOTOR CAN MOVE")
    user.until_time(-0.8)
    assert drive.servo.enabled
    user.until(lambda: user.page.machine.health[Column.LATENESS].text().endswith("s"))
    assert user.page.drive.state.text() == "ENABLED"
    user.qtbot.mousePress(window.emergency, Qt.LeftButton)

    done = acts(user.logged())
    assert not drive.servo.enabled
    assert done[0].startswith("fault reset") and done[1:] == ["enabling confirmed", "emergency stop"]
    assert "not enabled" in window.banner.text()


def test_enter_does_not_confirm(user, drive):
    user.start(drive.keys)
    user.qtbot.keyClick(user.dialog(), Qt.Key_Return)
    user.until(lambda: not user.station.busy)
    assert "Nothing was enabled" in user.page.reason.text()
    assert not drive.servo.enabled and not list(user.folder.glob("*.mcap"))


def test_a_lost_link_leaves_an_alarm_until_a_probe_finds_the_drive_off(user, drive):
    user.start(drive.keys | {"safety.stale_feedback_s": 1})
    user.answer("Enable the drive")
    user.until_time(-0.9)
    hear = drive.receive
    drive.receive = lambda message, now: hear(message, now)[:0]
    user.until(lambda: user.page.drive.state.text() == "Enabled, and silent" or not user.station.busy)
    assert user.station.busy and user.page.drive.readings["Speed"].text() == "–"
    session = user.logged()
    assert (session.verdict, session.result.ending.drive_disabled) == ("aborted", False)
    assert not drive.servo.enabled
    assert user.window.banner.text().startswith("A REAL MOTOR MAY MOVE")
    assert user.page.drive.state.text() == "NOT CONFIRMED OFF"
    drive.receive = hear
    user.window.commands["Probe the drive"].trigger()
    user.until(lambda: "not enabled" in user.window.banner.text())


def test_a_wrong_port_is_one_message(user):
    user.start({"drive.profile": "native-serial", "drive.serial": str(user.folder / "no-port")})
    user.until(lambda: not user.station.busy)
    assert user.page.verdict.text() == "NOT RUN" and "no-port" in user.page.reason.text()


@pytest.mark.parametrize("how", ["emergency stop", "stopped answering"])
def test_a_study_on_a_real_drive_is_asked_for_and_can_be_stopped(user, drive, how):
    window = user.window
    window.workspace.edit(drive.keys)
    window.go_to("Studies")
    window.studies.setCurrentWidget(window.bode)
    user.click(window.bode.run)
    user.answer("Enable the drive")
    user.until(lambda: drive.servo.enabled)
    assert window.banner.text().startswith("A REAL MOTOR CAN MOVE")
    user.until(lambda: user.scope.trace.count)
    assert (user.page.verdict.text(), user.page.drive.state.text()) == ("RUNNING", "ENABLED")
    if how == "emergency stop":
        user.qtbot.keyClick(window, Qt.Key_Escape)
    wait_for(lambda: not drive.servo.enabled)
    assert user.logged().result.ending.drive_disabled
    assert how in window.bode.message.text()
    assert "not enabled" in window.banner.text()


def test_a_killed_window_leaves_the_drive_off_and_a_readable_log(drive, tmp_path):
    command = [sys.executable, "-c", KILLED_WINDOW, repr(drive.keys)]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as window:
        assert window.stdout.readline() == "moving\n"
        assert drive.servo.enabled
        window.kill()
    wait_for(lambda: not drive.servo.enabled)
    session = open_session(next(tmp_path.glob("*.mcap")))
    assert session.verdict == "incomplete" and len(session["time_s"])
