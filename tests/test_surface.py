"""What programs and scripts may rely on. Names may be added to fixtures/surface.json, and never removed."""

import inspect
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

import hilbench
from hilbench.bench.keys import sections
from hilbench.cli.app import app
from hilbench.sessions.channels import channels_for

ROOT = Path(__file__).parents[1]
PINNED = json.loads((ROOT / "tests/fixtures/surface.json").read_text())
SHORT = "--set move.to_deg=0 --set move.duration_s=2"
LIMIT = "--set limit[1].metric=max_error_deg --set limit[1].max=1"
JSON_COMMANDS = {
    "run": f"run {SHORT} {LIMIT} --drive cia402 --emulate",
    "show": "show old.mcap",
    "show folder": "show .",
    "compare": "compare old.mcap old.mcap",
    "analyze": "analyze --set axis.screw.max_stroke_mm=2000",
    "analyze four-bar": "analyze examples/four-bar.toml",
    "size": "size --catalogue examples/motors.csv",
    "reduce": "reduce examples/hoist.toml",
    "bode": "bode --plant two-mass",
    "fit": "fit rigid.mcap",
    "sweep": f"sweep {SHORT} --vary axis.mass_kg=6000,6100 --jobs 1",
    "test": "test examples/acceptance.toml --case Up",
    "commission": "commission --drive cia402 --emulate",
    "probe": "probe --drive native-can --emulate",
    "profiles": "profiles",
    "profiles check": "profiles check native-can",
    "doctor": "doctor --seconds 0.5",
}
# Their keys are the user's own names, or are pinned elsewhere.
NOT_FOLLOWED = {
    *("identity.details.", "part_inertias_kg_m2.", "runs.values.", "cases.parameters."),
    *("a.", "b.", "sessions.", "worst.", "runs.metrics.", "cases.metrics.", "cases.limits."),
}


def arguments():
    functions = {name: getattr(hilbench, name) for name in hilbench.__all__}
    return {
        name: [
            ("*" if each.kind == each.KEYWORD_ONLY else "") + each.name
            for each in inspect.signature(function).parameters.values()
        ]
        for name, function in functions.items()
        if inspect.isfunction(function)
    }


def flags(command=None, path="hilbench"):
    command = command or get_command(app)
    found = {path: sorted(flag for option in command.params for flag in option.opts if flag.startswith("-"))}
    for name, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{path} {name}")
    return found


def json_keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in json_keys(item, path)}
    if not isinstance(value, dict) or path in NOT_FOLLOWED:
        return set()
    return {key for name, item in value.items() for key in (path + name, *json_keys(item, f"{path}{name}."))}


def bench_keys():
    return sorted(f"{section.name}.{key.name}".lstrip(".") for section in sections() for key in section.keys)


def channels():
    return {
        load: [channel.name for channel in channels_for(load)] for load in ("elevation", "rotary", "linear")
    }


def json_of(cli, folder, name):
    shutil.copytree(ROOT / "examples", folder / "examples", dirs_exist_ok=True)
    shutil.copy(ROOT / "tests/fixtures/session-v1.mcap", folder / "old.mcap")
    if name == "fit":
        cli("run", "--out", "rigid.mcap")
    return cli(*JSON_COMMANDS[name].split(), "--json").json


def test_public_names():
    assert sorted(hilbench.__all__) == PINNED["names"]
    assert all(getattr(hilbench, name).__doc__ for name in hilbench.__all__)


def test_arguments_keep_their_names_and_places():
    present = arguments()
    for name, pinned in PINNED["arguments"].items():
        positional = [each for each in pinned if not each.startswith("*")]
        assert present[name][: len(positional)] == positional and set(pinned) <= set(present[name])


def test_flags():
    present = flags()
    assert all(set(pinned) <= set(present[command]) for command, pinned in PINNED["flags"].items())


def test_bench_keys_profiles_and_channels():
    assert set(PINNED["bench_keys"]) <= set(bench_keys())
    assert set(PINNED["profiles"]) <= set(hilbench.profile_names())
    assert all(channels()[load][: len(names)] == names for load, names in PINNED["channels"].items())


@pytest.mark.parametrize("name", JSON_COMMANDS)
def test_json_keys(cli, tmp_path, name):
    assert set(PINNED["json"][name]) - json_keys(json_of(cli, tmp_path, name)) == set()


def python(folder, code):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_help_imports_nothing_heavy(tmp_path):
    code = "import sys, hilbench.cli.app; print(*sys.modules)"
    assert not {"numpy", "pydantic", "numba", "can", "PyQt5"} & set(python(tmp_path, code).stdout.split())


def test_nothing_but_the_window_imports_qt(tmp_path):
    code = (
        "import sys, hilbench; [getattr(hilbench, name) for name in hilbench.__all__];"
        "hilbench.write_report(hilbench.run(), 'report.html'); print(*sys.modules)"
    )
    modules = set(python(tmp_path, code).stdout.split())
    assert "matplotlib" in modules and not {"PyQt5", "ui"} & modules


def test_a_plant_py_of_the_users_is_named_in_one_sentence(tmp_path):
    (tmp_path / "plant.py").touch()
    done = python(tmp_path, "from hilbench.cli.app import main; main(['run'])")
    assert (
        done.returncode == 2
        and "plant.py hides hilbench's own" in done.stderr
        and done.stderr.count("\n") == 1
    )
