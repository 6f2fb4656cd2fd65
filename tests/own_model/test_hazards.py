"""Foreign code is loaded only with leave, and whatever it does, the drive ends up disabled."""

import hashlib
import math
import shutil
import time
import zipfile

import numpy as np
import pytest

import hilbench
from hilbench import CodeNotAllowed, InputError, load_bench
from tests.own_model.conftest import EXAMPLES

SHORT = {
    "move.to_deg": -20,
    "move.duration_s": 0.4,
    "move.accel_s": 0.15,
    "move.decel_s": 0.15,
    "loop.hold_s": 0.1,
}
EMULATED = {"drive.profile": "native-serial", "drive.emulate": True}
ROTOR = {
    "plant": {"gear_ratio": 10, "motor": {"inertia_kg_m2": 1e-3}},
    "move": {"from_deg": 0, "to_deg": 90, "duration_s": 1, "accel_s": 0.3, "decel_s": 0.3},
}


class Rotor:
    """`mishap` is called on each step of the run itself, which is the first that lasts beyond its take-up."""

    def __init__(self, mishap=lambda rotor: None):
        self.mishap, self.armed = mishap, False

    def place(self, angle):
        self.angle, self.speed, self.armed = angle, 0.0, angle == 0

    def step(self, torque, duration):
        self.speed += torque / 0.5 * duration
        self.angle += self.speed * duration
        if self.armed and self.angle > 0.5:
            self.mishap(self)
        return self.angle, self.speed


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.fmu"))
    with (tmp_path / "pendulum.py").open("a") as source:
        source.write(f"open({str(tmp_path / 'loaded')!r}, 'w').close()\n")
    return tmp_path


@pytest.mark.parametrize("command", ["run", "analyze", "size", "bode", "sweep --vary loop.seed=1,2", "test"])
def test_no_command_loads_code_without_leave(cli, folder, command):
    (folder / "suite.toml").write_text('bench_file = "pendulum.toml"\n[[case]]\nname = "one"\n')
    arguments = [*command.split(), "suite.toml" if command == "test" else "pendulum.toml"]
    refused = cli(*arguments)
    assert refused.status == 2 and "--allow-code" in refused.err and not (folder / "loaded").exists()
    assert cli(*arguments, "--allow-code").status == 0 and (folder / "loaded").exists()


@pytest.mark.parametrize("leave", [False, None, "no", 1])
def test_only_true_gives_leave(folder, leave):
    with pytest.raises(CodeNotAllowed):
        hilbench.run(folder / "pendulum.toml", allow_code=leave)


def test_a_log_holds_the_hash_and_never_loads_the_code(cli, folder):
    session = hilbench.run(folder / "pendulum.toml", SHORT, log=folder / "a.mcap", allow_code=True)
    digest = hashlib.sha256((folder / "pendulum.py").read_bytes()).hexdigest()
    assert hilbench.open_session(session.path).info.model_hashes == dict.fromkeys(
        ("plant.file", "controller.file"), digest
    )
    assert session["gravity_torque"][-1] == pytest.approx(
        5 * 9.81 * 0.5 * math.cos(math.radians(20)), rel=1e-3
    )
    (folder / "loaded").unlink()
    assert digest[:12] in cli("show", "a.mcap").out and cli("report", "a.mcap", "a.html").status == 0
    assert cli("run", "--like", "a.mcap").status == 2 and not (folder / "loaded").exists()
    (folder / "pendulum.py").write_text("changed")
    assert "has changed" in cli("run", "--like", "a.mcap", "--allow-code").err


@pytest.mark.parametrize(
    ("mishap", "said"),
    [
        (lambda rotor: 1 / 0, "raised ZeroDivisionError"),
        (lambda rotor: exit(0), "raised SystemExit"),
        (lambda rotor: setattr(rotor, "speed", math.nan), "must be numbers"),
        (lambda rotor: rotor.place(0.0), "jumped"),
    ],
)
def test_a_model_that_fails_ends_the_run_with_the_drive_off(mishap, said):
    session = hilbench.run(ROTOR, EMULATED, plant=Rotor(mishap))
    assert (session.verdict, session.result.ending.cause) == ("aborted", "bench-error")
    assert said in session.result.reason and session.result.ending.drive_disabled


@pytest.mark.parametrize(
    ("command", "said"), [(math.nan, "returned nan"), (None, "returned None"), ("5", "returned '5'")]
)
def test_a_law_that_fails_ends_the_run_with_the_drive_off(command, said):
    session = hilbench.run(None, EMULATED, controller=lambda wanted, _: command if wanted.time > 0.1 else 0.0)
    assert (
        session.verdict == "aborted"
        and said in session.result.reason
        and session.result.ending.drive_disabled
    )


def test_the_clamp_and_the_trips_stay_outside_the_law():
    session = hilbench.run(controller=lambda wanted, _: 1e9 if wanted.time > 0 else 0.0)
    assert session.result.ending.cause == "following-error" and session[
        "screw_rpm_cmd"
    ].max() == pytest.approx(400)


def test_a_law_that_passes_the_usual_command_on_changes_nothing():
    session = hilbench.run(ROTOR, plant=Rotor(), controller=lambda _, measured: measured.usual_command)
    assert np.array_equal(session["angle_deg"], hilbench.run(ROTOR, plant=Rotor())["angle_deg"])


def test_a_slow_or_tripping_model_is_refused_before_a_drive_follows_it():
    with pytest.raises(InputError, match=r"loop\.rate_hz: .* a tick takes"):
        hilbench.run(ROTOR, EMULATED, plant=Rotor(lambda rotor: time.sleep(0.001)), realtime=True)
    with pytest.raises(InputError, match="tried in simulation, the move tripped"):
        hilbench.run(None, EMULATED, controller=lambda wanted, _: -100.0, realtime=True)


class Backwards(Rotor):
    def step(self, torque, duration):
        return super().step(-torque, duration)


class Mirrored(Rotor):
    def step(self, torque, duration):
        angle, speed = super().step(-torque, duration)
        return angle, -speed


class Wordy(Rotor):
    def step(self, torque, duration):
        return "fine"


@pytest.mark.parametrize(
    ("model", "said"),
    [
        (Backwards, "turns it backwards"),
        (Mirrored, "reversed = true"),
        (Wordy, "must return"),
        (dict, "no step"),
    ],
)
def test_a_wrong_model_is_refused_in_words(model, said):
    with pytest.raises(InputError, match=said):
        hilbench.run(ROTOR, plant=model)


def test_a_reversed_shaft_runs():
    assert hilbench.run(ROTOR, {"plant.reversed": True}, plant=Mirrored).metrics["max_error_deg"] < 0.1


def test_an_fmu_that_crashes_takes_only_its_own_process(cli, folder, compiled_fmu):
    compiled_fmu("if (time > 0.1) abort();")
    crashed = cli("run", "fmu.toml", "--allow-code")
    assert crashed.status == 3 and "died, perhaps in plant.file" in crashed.err


def rewritten(path, old="", new="", rename=lambda name: name):
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    entries["modelDescription.xml"] = entries["modelDescription.xml"].replace(old.encode(), new.encode())
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in entries.items():
            archive.writestr(rename(name), data)


@pytest.mark.parametrize(
    ("change", "keys", "said"),
    [
        ({"rename": lambda name: name.replace("linux64", "win64")}, {}, "holds binaries for: win64"),
        ({"old": "<CoSimulation", "new": "<ModelExchange"}, {}, "holds FMI 2.0 for Model Exchange"),
        ({}, {"plant.speed_output": "w"}, r"plant\.speed_output: .*Its outputs are: angle, speed"),
        ({}, {"plant.parameters.length": 1}, "It has: torque, mass, radius"),
        ({}, {"plant.parameters.mass": "heavy"}, "mass is of type Real"),
        ({}, {"plant.lead_mm": 5, "plant.load": "rotary"}, "is in rad/s. Remove lead_mm"),
    ],
)
def test_an_fmu_that_does_not_fit_says_what_it_holds(folder, compiled_fmu, change, keys, said):
    rewritten(compiled_fmu(), **change)
    with pytest.raises(InputError, match=said):
        hilbench.analyze(folder / "fmu.toml", keys, allow_code=True)


def test_an_fmu_that_lacks_a_library_names_it(folder, compiled_fmu):
    shutil.unpack_archive(compiled_fmu(flags=["-Wl,-soname,libsolver.so.3"]), folder / "other", "zip")
    compiled_fmu(flags=["-Wl,--no-as-needed", next((folder / "other").rglob("*.so"))])
    with pytest.raises(InputError, match=r"libsolver\.so\.3.*it holds: pendulum\.so"):
        hilbench.analyze(folder / "fmu.toml", allow_code=True)


def test_an_fmu_with_a_fixed_step_is_given_no_other(folder, compiled_fmu):
    path = compiled_fmu("if (fabs(step - 1e-3) > 1e-12) return ERROR;")
    rewritten(path, 'StepSize="true"', 'StepSize="false"')
    plant = load_bench(folder / "fmu.toml", allow_code=True).new_plant()
    plant.place(0.0)
    speeds = [plant.step(1.0, step).rate for step in [0.0007, 0.0013] * 50]
    assert speeds[-1] == pytest.approx((50 - 5 * 9.81 * 0.5) / (1.25 + 0.25) * 0.1, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"plant.joint": "wrist"}, "Its joints are: shoulder, elbow"),
        ({"plant.joint": None}, "Its joints are: shoulder, elbow"),
        ({"plant.lead_mm": 5, "plant.load": "rotary"}, "turns. Remove lead_mm"),
        ({"move.to_deg": 120}, "goes from -103.1 to 103.1 deg"),
        ({"plant.file": "missing.urdf"}, "cannot be read"),
        ({"plant.file": str(EXAMPLES / "arm.toml")}, "MuJoCo cannot load it"),
        ({"plant.torque_input": "tau"}, "has no such key"),
    ],
)
def test_a_mujoco_model_that_does_not_fit_says_why(keys, said):
    with pytest.raises(InputError, match=said):
        hilbench.run(EXAMPLES / "arm.toml", keys)


def test_mujoco_resetting_itself_is_noticed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant = load_bench(EXAMPLES / "arm.toml").new_plant()
    plant.place(0.0)
    with pytest.raises(Exception, match="reset it"):
        plant.step(1e30, 1e-3)
    assert not list(tmp_path.iterdir())
