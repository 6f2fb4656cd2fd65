"""Set-up in words, the first steps with a drive, and the fit, the sweep and the doctor."""

import tomllib

import pytest
from PyQt5.QtCore import Qt, QTimer

import hilbench
from hilbench.bench.wiring import wiring_of

SHORT = {"move.to_deg": -3, "move.duration_s": 2}
REAL = '[drive]\nprofile = "cia402"\ncan = "virtual:unopened"  # the rig\ncoupling = "shadow"\n'


def test_saving_in_pure_simulation_keeps_the_profile_and_the_port(user):
    (path := user.folder / "mine.toml").write_text(REAL)
    window, page = user.window, user.window.connection
    window.files.open(path)
    window.go_to("Connection")
    user.click(page.modes["simulation"])
    window.commands["Save"].trigger()
    assert path.read_text().startswith(REAL) and wiring_of(hilbench.load_bench(path)) is None

    window.files.new()
    window.files.open(path)
    window.go_to("Connection")
    assert "Pure simulation" in window.banner.text() and "virtual:unopened" in page.kept.text()
    assert page.modes["simulation"].isChecked() and not page.probe.isEnabled()
    user.click(page.modes["real"])
    assert tomllib.loads(window.workspace.document.text) == tomllib.loads(REAL)
    assert "Real drive cia402, on virtual:unopened" in window.banner.text()


def test_fields_have_words_lists_and_a_mark_on_the_drawing(user):
    setup, workspace = user.window.setup, user.window.workspace
    assert (
        setup.list.sizeHintForColumn(0)
        <= setup.list.width() - setup.list.verticalScrollBar().sizeHint().width()
    )
    user.window.activateWindow()
    arm = user.field("axis.screw", "arm_mm")
    assert (arm.name.words.text(), arm.name.hint.text()) == ("Arm on the mass", "arm_mm")
    user.qtbot.mouseClick(arm.editor, Qt.LeftButton)
    user.type(arm.editor, "1200")

    def marked():
        tips = [shape.points[1] for shape in setup.preview.drawing.marks]
        return tips and abs(tips[0] - tips[1])

    user.until(lambda: marked() == pytest.approx(1.2))
    user.pick(user.field("limit", "channel").editor, "Motor torque (N·m)")
    assert (workspace.bench.limit[0].metric, workspace.bench.limit[0].channel) == (None, "motor_torque_nm")
    assert not marked()
    workspace.edit({"limit[1].channel": "<b>misspelt"})
    assert user.field("limit", "channel").editor.currentText() == "<b>misspelt"


def test_connection_leads_through_probe_commission_and_a_first_move(user):
    window, steps = user.window, user.window.connection.steps
    window.workspace.edit({"drive.profile": "cia402", "drive.emulate": True})
    window.go_to("Connection")

    def due():
        return [each for each in (steps.probe, steps.commission, steps.first_move) if each.property("tone")]

    assert due() == [steps.probe]
    user.click(steps.probe)
    user.until(lambda: due() == [steps.commission] and not user.station.busy)
    user.click(steps.commission)
    user.click(window.commission.run)
    user.until(window.commission.adopt.isEnabled)
    user.click(window.commission.adopt)
    user.click(window.commission.onward)
    assert due() == [steps.first_move]
    user.click(steps.first_move)
    session = user.logged()
    assert session.verdict == "pass" and session.metrics["peak_screw_rpm"] < 45
    assert not due() and window.workspace.bench.move.to_deg == 75
    window.workspace.edit({"drive.node": 5})
    assert due() == [steps.probe] and not any("✓" in heading.text() for heading in steps.headings)


def test_a_first_move_asks_before_it_enables_a_real_drive(user, drive):
    user.window.workspace.edit(drive.keys)
    user.window.go_to("Connection")
    user.click(user.window.connection.steps.first_move)
    user.until(lambda: user.station.question)
    assert user.station.question.move_s == 4 and not drive.servo.enabled
    user.answer("Cancel")
    user.until(lambda: not user.station.busy)
    assert not drive.servo.enabled and "✓" not in user.window.connection.steps.headings[2].text()


def study(user, view):
    user.window.go_to("Studies")
    user.window.studies.setCurrentWidget(view)
    return view


def run(user, view):
    user.click(view.run)
    user.until(lambda: not user.station.busy)
    if view.findings:
        user.until(lambda: not view.picture.image.isNull())
        user.until(lambda: not any(timer.isActive() for timer in view.picture.findChildren(QTimer)))
    return view.message.text()


def test_a_fit_finds_the_mass_and_offers_it(user):
    hilbench.run(None, SHORT | {"axis.mass_kg": 5500}, log=user.folder / "heavy.mcap")
    view = study(user, user.window.fit)
    assert "Choose a log" in run(user, view)
    user.type(view.file, "heavy.mcap")
    assert "explains" in run(user, view)
    user.click(view.adopt)
    assert user.window.workspace.bench.axis.mass_kg == pytest.approx(5500, rel=0.02)
    assert not view.adopt.isEnabled()


def test_a_sweep_lists_the_worst_first_and_offers_a_run(user):
    workspace = user.window.workspace
    workspace.edit(SHORT | {"limit[1].metric": "peak_motor_torque_nm", "limit[1].max": 5})
    view = study(user, user.window.sweep)
    user.pick(view.variations[0].key, "Axis: mass (6129 kg)")
    user.type(view.variations[0].values, "5000, 11000")
    user.type(view.runs.editor, "many")
    assert "not a number" in run(user, view)
    user.type(view.runs.editor, "")
    assert "50 %" in run(user, view)
    assert [line[:2] for line in view.table.texts()] == [["fail", "Mass 11000 kg"], ["pass", "Mass 5000 kg"]]
    view.table.selectRow(1)
    user.click(view.adopt)
    assert workspace.bench.axis.mass_kg == 5000


def test_the_doctor_needs_no_valid_bench(user):
    user.window.workspace.edit({"axis.mass_kg": -1})
    view = study(user, user.window.doctor)
    user.type(view.seconds.editor, "0.1")
    assert run(user, view).startswith("Highest safe rate")
    assert 0 < int(dict(view.table.texts())["Ticks"]) <= 100


def test_an_emulators_measurements_do_not_tick_a_real_drive(user):
    measured = {"drive.measured.speed_gain_nm_s": 1, "drive.measured.emulated": True}
    user.window.workspace.edit({"drive.profile": "cia402", "drive.can": "virtual:0"} | measured)
    assert not any("✓" in heading.text() for heading in user.window.connection.steps.headings)
