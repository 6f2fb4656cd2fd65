"""Wrong input gets exit status 2 and one message, and costs the user no file."""

import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import hilbench
from hilbench.bench.keys import sections
from hilbench.files.tables import read_table

ROOT = Path(__file__).parents[2]
LOG = ROOT / "tests/fixtures/session-v1.mcap"
SUITE = ROOT / "tests/fixtures/suite-v1.toml"
TABLE = "time_s,angle_deg\n0,0\n8,10\n"


def refusal(cli, *arguments):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = cli(*arguments)
    assert outcome.status == 2, outcome
    assert outcome.err.startswith("Error: ")
    assert outcome.err.count("\n") == 1
    assert outcome.json.keys() == {"error"} if "--json" in arguments else not outcome.out
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    return outcome.err


def settings(text):
    return [word for setting in text.split() for word in ("--set", setting)]


@pytest.mark.parametrize(
    "changes",
    [
        *("axis.mass_kg=-1", "axis.mas_kg=5", "axis.inertia_kg_m2=100", "axis.screw.angle_deg=2"),
        *("move.to_deg=120", "move.accel_s=20", "loop.rate_hz=0", "loop.rate_hz=1e12", "axis.cg_x_mm=nan"),
        # Each of these would be ignored, and the default move or law would pass in its place.
        *("move.file=x.csv", "move.frequency_hz=2", "axis.equilibrator.pressure_bar=60"),
        "move.frequency_hz=1000 move.kind=sine move.from_deg=20 move.amplitude_deg=1e-7",
        "move.duration_s=80000 axis.model=two-mass axis.screw.stiffness_n_m=2e14",
    ],
)
def test_an_impossible_setting_is_refused_by_name(cli, changes):
    assert changes.partition("=")[0] in refusal(cli, "run", *settings(changes), "--json")


@pytest.mark.parametrize("value", ["nan", "1e300", "-1e300", "many", "[1]"])
def test_every_number_of_the_axis_and_the_loop_refuses_nonsense(value):
    tables = [
        each
        for each in sections()
        if not each.name.startswith(("train", "fourbar", "expect")) and not each.repeated
    ]
    names = [f"{each.name}.{key.name}" for each in tables for key in each.keys if key.kind is float]
    required = {"plant": ["plant.kind=mujoco"], "brake": ["brake.torque_nm=1"]}
    assert len(names) > 60
    for name in names:
        with pytest.raises(hilbench.InputError, match=name):
            hilbench.load_bench(None, [*required.get(name.split(".")[0], []), f"{name}={value}"])


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["run", "--bogus"], "--bogus"),
        (["run", "--rate", "\x1b[31m"], "--rate"),
        (["show"], "SESSION"),
        (["profiles", "check"], "hilbench profiles check --help"),
        (["nothing"], "nothing"),
        (["run", "--out", "results.csv"], ".mcap"),
        (["bode", "--amplitude", "1e-300"], "--amplitude"),
        (["compare", LOG, LOG, "--rel", "nan"], "--rel"),
        (["compare", LOG, LOG, "--from", "1e9"], "--from"),
    ],
)
def test_a_wrong_argument_gets_one_line_and_one_json_object(cli, arguments, named):
    message = refusal(cli, *arguments, "--json")
    assert named in message
    assert "\x1b" not in message


def test_no_command_shows_the_help(cli):
    outcome = cli()
    assert (outcome.status, "Usage" in outcome.out) == (2, True)


@pytest.mark.parametrize(
    "arguments",
    [
        ["analyze", "bench.toml", "--csv", "bench.toml"],
        ["analyze", "bench.toml", "--csv", "move.csv"],
        ["sweep", "bench.toml", "--vary", "axis.mass_kg=6000", "--out", "move.csv"],
        ["fit", LOG, "--bench", "bench.toml", "--out", "bench.toml"],
        ["test", SUITE, "--junit", "bench.toml"],
        ["init", "move.csv"],
    ],
)
def test_force_spares_inputs_and_files_of_another_kind(cli, arguments):
    Path("move.csv").write_text(TABLE)
    Path("bench.toml").write_text('[move]\nkind = "table"\nfile = "move.csv"\n')
    assert arguments[-1] in refusal(cli, *arguments, "--force")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_force_spares_a_pipe(cli):
    os.mkfifo("out.csv")
    assert cli("analyze", "--csv", "out.csv", "--force").status == 2
    assert Path("out.csv").is_fifo()


def test_a_choice_may_be_in_any_letter_case(cli):
    Path("move.csv").write_text(TABLE)
    written = {"model": "Two_Mass", "move.kind": "TABLE", "move.file": "move.csv", "drive.coupling": "Offset"}
    bench = hilbench.load_bench(None, written)
    assert (bench.axis.model, bench.drive.coupling) == ("two-mass", "offset")
    assert bench.move.points == [[0, 0], [8, 10]]
    assert hilbench.load_bench(ROOT / "examples/hoist.toml", "model=One-Mass").train.model == "rigid"


def test_a_profile_names_its_protocol_in_any_letter_case(cli):
    Path("mine.toml").write_text('extends = "a6-rs"\nprotocol = "Modbus"\n')
    assert cli("probe", "--drive", "mine.toml", "--emulate").status == 0


@pytest.mark.parametrize("units", ["", "rpm,-\n"])
def test_a_title_does_not_hide_an_optional_first_column(tmp_path, units):
    (tmp_path / "t.csv").write_text(f"Our motors\ncorner_rpm,max_rpm\n{units}3000,4000\n")
    table = read_table(tmp_path / "t.csv", ["max_rpm"], optional=["corner_rpm"])
    assert (table["corner_rpm"].tolist(), table["max_rpm"].tolist()) == ([3000], [4000])


def test_a_script_may_pass_arrays_tuples_and_paths(cli):
    Path("move.csv").write_text(TABLE)
    for given in (
        {"points": np.array([[0, 0], [8, 10]])},
        {"points": ((0, 0), (8, 10))},
        {"file": Path("move.csv")},
    ):
        tables = {"move": {"kind": "table", **given}}
        assert hilbench.load_bench(tables).move.points == [[0, 0], [8, 10]]
        assert hilbench.load_bench(None, tables).move.points == [[0, 0], [8, 10]]


@pytest.mark.parametrize("name", ["load_bench", "repeat", "run_suite", "open_session", "fit"])
@pytest.mark.parametrize("path", [5, "a\0.mcap"])
def test_what_is_no_path_is_an_input_error(name, path):
    with pytest.raises(hilbench.InputError, match="path"):
        getattr(hilbench, name)(path)


def test_a_stated_choice_keeps_unused_keys_harmless_in_a_sweep():
    unused = {"move.kind": "trapezoid", "move.frequency_hz": 2.0}
    assert hilbench.sweep(None, "axis.mass_kg=6000", unused, jobs=1).pass_rate == 1


@pytest.mark.filterwarnings("error")
def test_weightless_screws_can_be_sized():
    assert hilbench.size(None, {"model": "two-mass", "axis.screw.inertia_kg_m2": 0}).passed


@pytest.mark.filterwarnings("error:Glyph")
def test_any_name_leaves_a_picture_readable(cli):
    name = "train.part[1].name=<b>$\\x{$\x1b漢"
    assert cli("reduce", ROOT / "examples/hoist.toml", "--set", name, "--plot", "p.svg").status == 0
    assert ElementTree.parse("p.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize(
    "arguments", [["show", LOG], ["show", LOG, "--json"], ["profiles", "show", "cia402"]]
)
def test_a_closed_pipe_does_not_change_the_exit_status(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "hilbench", *arguments]
    ended = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, timeout=60, check=False)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (0, b"")
