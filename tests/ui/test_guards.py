"""What keeps an operator from moving a real motor by mistake, and lets them stop it."""

from PyQt5.QtCore import QEvent, QPoint, Qt
from PyQt5.QtGui import QMouseEvent
from PyQt5.QtWidgets import QAbstractButton, QApplication

from hilbench.bench.load import load_bench
from hilbench.bench.wiring import tested_endpoint as endpoint_of
from hilbench.drives.base import Identity
from tests.ui.user import EMULATED, LONG_MOVE, acts
from ui.control.alarms import Alarms


def enabled(user, drive):
    user.start(drive.keys)
    question = user.dialog().text()
    user.answer("Enable the drive")
    user.until_time(-0.8)
    return question


def test_the_first_press_on_the_emergency_stop_acts_while_a_menu_is_open(user):
    user.start(EMULATED | LONG_MOVE)
    user.until_time(0)
    menu = user.window.menuBar().actions()[0].menu()
    menu.popup(user.window.mapToGlobal(QPoint(0, 20)))
    place = user.window.emergency.mapToGlobal(user.window.emergency.rect().center())
    press = (
        QEvent.MouseButtonPress,
        menu.mapFromGlobal(place),
        place,
        Qt.LeftButton,
        Qt.LeftButton,
        Qt.NoModifier,
    )
    QApplication.sendEvent(menu, QMouseEvent(*press))
    assert acts(user.logged())[-1] == "emergency stop"


def test_the_emergency_stop_is_whole_on_half_a_full_hd_screen(user):
    window = user.window
    for page in window.pages:
        window.go_to(page)
        window.resize(960, 500)
        user.qtbot.wait(1)
        assert window.width() <= 960 and window.height() <= 540
        assert window.rect().contains(window.emergency.mapTo(window, window.emergency.rect().bottomRight()))


def test_a_live_drive_is_guarded_against_gains_faults_and_edits(user, drive):
    window, page = user.window, user.page
    window.go_to("Run")
    user.qtbot.wait(1)

    def places():
        return {
            each: each.mapTo(window, QPoint())
            for each in page.faults.parent().findChildren(QAbstractButton)
            if each.isVisible()
        }

    before = places()
    question = enabled(user, drive)
    assert "rpm" in question and "N·m" in question and before == places()

    page.gains.editors["position_gain_per_s"].setText("500")
    page.gains.apply.click()
    assert "derived as safe" in user.dialog().text()
    user.answer("Cancel")
    assert not page.faults.buttons["Jam"].isEnabled()
    page.faults.arm.setChecked(True)
    assert page.faults.buttons["Jam"].isEnabled()
    assert not user.field("safety", "overspeed_rpm").isEnabled()
    user.station.abort()
    assert acts(user.logged()) == ["enabling confirmed", "emergency stop"]


def test_a_suite_keeps_the_limits_of_the_bench_whose_drive_it_takes(user):
    (user.folder / "suite.toml").write_text('[[case]]\nname = "fast"\nset.safety.overspeed_rpm = 4000\n')
    user.window.workspace.edit(EMULATED | {"safety.overspeed_rpm": 500})
    user.window.go_to("Studies")
    user.window.studies.setCurrentWidget(user.window.suite)
    user.window.suite.file.setText(str(user.folder / "suite.toml"))
    user.click(user.window.suite.run)
    assert "overspeed_rpm = 500" in user.logged().result.reason


def test_only_its_own_drive_or_the_operator_clears_an_alarm():
    def node(number):
        return endpoint_of(
            load_bench(None, {"drive": {"profile": "cia402", "can": "virtual:a", "node": number}})
        )

    alarms = Alarms()
    for number in (1, 2):
        alarms.note_probe(node(number), Identity("drive", enabled=True))
    alarms.note_probe(node(3), Identity("drive"))
    assert len(alarms.standing) == 2
    alarms.note_probe(node(1), Identity("drive"))
    assert ["node 2" in alarm.drive for alarm in alarms.standing] == [True]
    alarms.acknowledge(alarms.standing)
    assert not alarms.standing


def test_a_probe_is_marked_stale_once_a_run_has_come_between(user):
    user.window.workspace.edit(EMULATED | {"move.to_deg": -4, "move.duration_s": 3})
    user.window.commands["Probe the drive"].trigger()
    user.until(lambda: user.window.connection.findings.texts() and not user.station.busy)
    user.click(user.window.start)
    assert user.window.connection.answer.text().startswith("Stale")
    user.logged()
    assert "not proved: speed" in user.page.against.text()
