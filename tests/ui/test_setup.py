"""Editing a bench, choosing its drive, and what the window remembers."""

from pathlib import Path

import pytest
from PyQt5.QtWidgets import QLabel

from hilbench.bench.load import load_bench
from hilbench.sessions.channels import Column
from tests.ui.user import User
from ui import theme
from ui.pages.setup import TEXT

EXAMPLES = Path(__file__).parents[2] / "examples"
FILE = "# My axis\n[move]\nto_deg = 60   # short of the stop\n"


def opened(user, text=FILE):
    path = user.folder / "mine.toml"
    path.write_text(text)
    user.window.commands["Open…"].trigger()
    user.name_file(path)
    return path


def test_an_edit_is_previewed_and_saved_with_the_comments(user):
    path, preview = opened(user), user.window.setup.preview
    user.type(user.field("move", "to_deg").editor, "40")
    user.until(lambda: preview.channels and preview.channels[Column.POSITION_REF][-1] == pytest.approx(40))
    preview.slider.setValue(preview.slider.maximum())
    assert ("mass", "Angle 40.00°") in preview.drawing.sketch.readings
    user.type(user.field("move", "duration_s").editor, "20", enter=False)
    user.window.commands["Save"].trigger()
    assert path.read_text() == FILE.replace("60", "40") + "duration_s = 20\n"
    assert user.window.home.recent.item(0).text() == str(path)


def test_an_error_stands_beside_its_field_until_it_is_undone(user):
    for section, key, typed, told in (
        ("axis", "mass_kg", "1,5", "decimal point"),
        ("move", "to_deg", "90", "outside the travel"),
        ("axis.motor", "max_rpm", "100", "move needs"),
        ("limit", "max", "<b>eror</b>", "<b>eror</b>"),
    ):
        field = user.field(section, key)
        user.type(field.editor, typed)
        user.until(lambda field=field, told=told: told in field.error.text())
        user.window.commands["Undo the last edit"].trigger()
        assert not field.error.isVisible() and not user.window.workspace.document.modified


def test_start_with_a_bad_bench_goes_to_the_key(user):
    user.start({"axis.screw.lead_mm": -1})
    assert not user.station.busy and user.window.page == "Set-up"
    assert user.window.setup.forms["axis.screw"].fields["lead_mm"].error.isVisible()


def test_a_file_that_is_not_toml_opens_as_text_to_be_mended(user):
    opened(user, "[move]\nto_deg = 60,5\n")
    setup = user.window.setup
    assert setup.names[setup.list.currentRow()] == TEXT and "decimal point" in setup.problem.text()


def test_tables_of_a_list_are_added_and_removed(user):
    user.field("limit", "max")
    limits = user.window.setup.forms["limit"]
    user.click(limits.add)
    user.type(limits.form.fields["max"].editor, "11")
    limits.entries.setCurrentIndex(0)
    user.click(limits.remove)
    assert [(each.metric, each.max) for each in user.window.workspace.bench.limit] == [
        ("peak_motor_torque_nm", 11)
    ]


def test_unsaved_changes_and_other_files_are_not_lost_unasked(user):
    (other := user.folder / "other.toml").write_text("# precious\n")
    user.type(user.field("axis", "mass_kg").editor, "5000")
    user.window.commands["New bench"].trigger()
    user.answer("Save")
    user.name_file(other)
    user.answer("Cancel")
    assert other.read_text() == "# precious\n" and user.window.workspace.bench.axis.mass_kg == 5000
    user.window.commands["Save"].trigger()
    user.name_file(user.folder / "new")
    assert load_bench(user.folder / "new.toml").axis.mass_kg == 5000


def test_other_machines_are_drawn(user):
    preview = user.window.setup.preview
    for name in ("belt", "rotary-table", "four-bar"):
        preview.slider.setValue(0)
        earlier = preview.channels
        user.window.files.open(EXAMPLES / f"{name}.toml")
        user.until(lambda earlier=earlier: preview.channels is not earlier)
        at_start = preview.drawing.sketch
        preview.slider.setValue(300)
        assert preview.drawing.sketch.shapes != at_start.shapes and user.window.workspace.problem is None


def test_choosing_and_probing_a_drive(user):
    page, workspace = user.window.connection, user.window.workspace
    user.window.go_to("Connection")
    user.pick(page.plants["axis"].fields["model"].editor, "two-mass")
    user.click(page.modes["emulated"])
    user.pick(page.profile, "cia402")
    user.pick(page.coupling, "shadow")
    assert any(
        "no simulated load" in label.text() for label in page.findChildren(QLabel) if label.isVisible()
    )
    user.click(page.probe)
    user.until(page.findings.texts)
    assert {"Product", "State", "Round trip"} <= set(dict(page.findings.texts()))
    user.click(page.modes["simulation"])
    assert workspace.bench.drive.profile is None
    user.click(page.modes["real"])
    user.type(page.port.lineEdit(), "virtual:unopened")
    drive = workspace.bench.drive
    assert (drive.profile, drive.coupling, drive.can, drive.emulate) == (
        "cia402",
        "shadow",
        "virtual:unopened",
        False,
    )
    assert workspace.bench.axis.model == "two-mass" and "virtual:unopened" in user.window.banner.text()


def test_it_fits_a_small_screen_and_remembers_its_layout(user):
    for tool in (user.scope.cursors_button, user.scope.trigger_button, user.scope.spectrum_button):
        tool.click()
    user.window.go_to("Run")
    least = user.window.minimumSizeHint()
    assert least.width() <= 1358 and least.height() <= 700
    user.window.commands["Light or dark"].trigger()
    user.scope.choose_panels("POSITION POWER")
    user.page.split.setSizes([0, 900, 400])
    user.window.close()
    theme.apply("light")
    again = User(user.qtbot, user.folder)
    again.window.go_to("Run")
    assert (theme.name(), len(again.scope.panels), again.page.split.sizes()[0]) == ("dark", 2, 0)
    again.leave()
    theme.apply("light")


def test_new_offers_each_machine_and_it_runs(user):
    user.window.commands["Robot joint"].trigger()
    assert user.window.workspace.bench.loads[0].kind == "unbalance"
    assert user.field("load", "mass_kg").editor.text() == "5"
    user.window.commands["Four-bar"].trigger()
    user.click(user.window.start)
    assert user.logged().verdict == "pass"


def test_code_is_loaded_only_after_the_question(user):
    examples = Path(__file__).parents[2] / "examples" / "own-model"
    marker = f"\nopen({str(user.folder / 'loaded')!r}, 'w').close()\n"
    (user.folder / "pendulum.py").write_text((examples / "pendulum.py").read_text() + marker)
    (user.folder / "own.toml").write_text((examples / "pendulum.toml").read_text())
    user.window.files.open(user.folder / "own.toml")
    assert "mass = 5" in user.field("plant", "parameters").editor.text()
    user.click(user.window.start)
    assert "pendulum.py" in user.dialog().text()
    user.answer("Cancel")
    assert not user.station.busy and not (user.folder / "loaded").exists()
    user.click(user.window.start)
    user.answer("Load it")
    assert user.logged().verdict == "pass" and (user.folder / "loaded").exists()
