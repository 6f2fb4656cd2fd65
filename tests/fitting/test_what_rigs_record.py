from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from scipy.signal import lfilter

import hilbench
from hilbench import InputError, fit
from tests.fitting.records import Record

TIME = np.arange(3000) / 500
ANGLE = 2 * np.sin(2 * TIME) + 0.3 * np.sin(7 * TIME)
SPEED = 4 * np.cos(2 * TIME) + 2.1 * np.cos(7 * TIME)
ACCELERATION = -8 * np.sin(2 * TIME) - 14.7 * np.sin(7 * TIME)
TORQUE = 0.2 * ACCELERATION + 0.5 * np.sign(SPEED) + 0.1 * SPEED + 0.3
TRUTH = [0.2, 0.3, 0.5, 0.1]
CLEAN = {"time_s": TIME, "speed_rad_s": SPEED, "torque_nm": TORQUE}
ROTOR = {"kind": "rotor", "inertia_kg_m2": 1e-4}
BOTH_WAYS = {"kind": "sequence", "segment": [
    {"kind": "s-curve", "to_deg": 40, "duration_s": 1, "accel_s": 0.3, "decel_s": 0.3},
    {"kind": "dwell", "duration_s": 0.3},
    {"kind": "s-curve", "to_deg": 0, "duration_s": 0.6, "accel_s": 0.2, "decel_s": 0.2},
    {"kind": "dwell", "duration_s": 0.3},
], "repeats": 2}  # fmt: skip


@pytest.fixture
def write(tmp_path):
    return lambda columns: Record("", columns, {}).write(tmp_path / "record.csv")


def train(*parts, **more):
    return {"train": {"part": [ROTOR, *parts], **more}, "move": {"kind": "dwell"}}


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (CLEAN, {}),
        ({"t (ms)": 1000 * TIME, "Position (rev)": ANGLE / 2 / np.pi % 1, "Torque (mNm)": 1000 * TORQUE}, {}),
        ({"time_s": TIME, "position_m": ANGLE, "force_n": TORQUE}, {}),
        ({"v": SPEED, "F": TORQUE}, {"columns": ["speed=v:m/s", "force=F:N"], "sample_time_s": 0.002}),
        (
            {**CLEAN, "torque_nm": TORQUE + np.sin(5 * TIME), "cell": np.sin(5 * TIME)},
            {"columns": "load=cell:Nm"},
        ),
        (
            {"time_s": TIME, "speed_rad_s": SPEED, "Iq (A)": TORQUE / 0.25},
            {"overrides": {"drive.torque_constant_nm_a": 0.25}},
        ),
    ],
)
def test_a_plain_body_needs_no_bench(write, columns, options):
    found = fit(write(columns), **options)
    assert found.plain and found.explained > 0.999
    # Each reversal is known only to a sample, which leaves the viscous friction 1 % open.
    assert list(found.values.values()) == pytest.approx(TRUTH, rel=0.02)
    assert all(
        each.low < true < each.high for each, true in zip(found.estimates.values(), TRUTH, strict=True)
    )


def test_a_plain_mass_is_shown_in_newtons_with_no_screw(cli, write):
    record = write({"time_s": TIME, "position_m": ANGLE, "force_n": TORQUE})
    shown = cli("fit", record, "--plot", "fit.png").out
    assert "as a plain mass" in shown and "RMS force" in shown
    assert not any(word in shown for word in ("N·m", "screw", "train"))


def test_per_cent_of_the_motor_needs_its_rating(write):
    record = write({"time_s": TIME, "speed_rad_s": SPEED, "Torque (%)": 100 * TORQUE / 4})
    disc = {"kind": "disc", "inertia_kg_m2": 0.1}
    with pytest.raises(InputError, match=r"Torque \(%\)\*FACTOR:Nm"):
        fit(record, train(disc))
    found = fit(record, train(disc, motor={"rated_torque_nm": 4}))
    assert found.values["train.part[2].inertia_kg_m2"] == pytest.approx(0.2, rel=0.01)


def test_a_position_is_the_loads_unless_it_is_called_the_motors(write):
    geared = train({"kind": "gear", "ratio": 200}, {"kind": "disc", "inertia_kg_m2": 0.1})
    torque = TORQUE / 200 + 1e-4 * 200 * ACCELERATION
    geared["train"]["motor"] = {"max_rpm": 12_000}
    record = write({"time_s": TIME, "load": ANGLE, "encoder": 200 * ANGLE, "torque_nm": torque})
    for column in ("position=load:rad", "motor_position=encoder:rad"):
        found = fit(record, geared, columns=column).values
        assert found["train.part[3].inertia_kg_m2"] == pytest.approx(0.2, rel=0.01)
    with pytest.raises(InputError, match="--column motor_position="):
        fit(record, geared, columns="position=encoder:rad")


def test_a_column_that_was_not_asked_for_changes_nothing(write):
    bench, junk = train({"kind": "disc", "inertia_kg_m2": 0.1}), np.round(3 * np.sin(40 * TIME) ** 2)
    names = ("phase", "load_nm", "force_n", "angle_deg", "position", "Velocity (m/s)", "Current (A)", "t")
    clean = fit(write(CLEAN), bench).estimates
    assert fit(write(CLEAN | dict.fromkeys(names, junk)), bench).estimates == clean
    with pytest.raises(InputError, match="'motor_rpm' and 'speed_rad_s' could each be the speed"):
        fit(write(CLEAN | {"motor_rpm": junk}), bench)


@pytest.mark.parametrize("suffix", [".csv", ".mat", ".parquet", ".mf4"])
def test_an_exported_session_gives_its_machine_and_names_the_rows_left_out(tmp_path, suffix):
    bench = train({"kind": "disc", "inertia_kg_m2": 0.2, "load_nm": 3, "friction_nm": 1}) | {
        "move": BOTH_WAYS
    }
    found = fit(hilbench.export_session(hilbench.run(bench), tmp_path / f"a{suffix}"), bench)
    assert list(found.values.values()) == pytest.approx([0.2, 3, 1], rel=0.01)
    assert "rows of this exported session are left out" in found.notes[0]


def test_a_disc_given_by_its_dimensions_has_its_mass_fitted(write):
    found = fit(write(CLEAN), train({"kind": "disc", "diameter_mm": 400, "length_mm": 5}))
    assert found.bench.train.part[1].mass_kg == pytest.approx(8 * 0.2 / 0.4**2, rel=0.01)


@pytest.mark.parametrize("stated", [[], [{"kind": "unbalance", "mass_kg": 1, "radius_mm": 100}]])
def test_an_unbalance_is_found_with_its_angle(write, stated):
    record = write({"time_s": TIME, "angle_rad": ANGLE, "torque_nm": TORQUE + 2 * np.cos(ANGLE + 0.5)})
    found = fit(record, train({"kind": "disc", "inertia_kg_m2": 0.1}) | {"load": stated})
    assert (found.unbalance.value, found.unbalance_angle_deg) == pytest.approx((2, -28.65), rel=0.01)
    assert sum(found.bench.new_plant().extremes()[0].inertias) == pytest.approx(0.2, rel=0.01)


def test_stiction_backlash_and_efficiency_are_fitted():
    gear = {"kind": "gear", "ratio": 10, "efficiency": 0.8, "stiffness_nm_rad": 4000, "backlash_deg": 0.2}
    disc = {"kind": "disc", "inertia_kg_m2": 0.2, "friction_nm": 1, "stiction_nm": 2.5, "viscous_nm_s": 0.5}
    bench = train(gear, disc, model="two-mass", damping_ratio=0.2) | {"move": BOTH_WAYS}
    bench["train"]["part"][0] = ROTOR | {"inertia_kg_m2": 2e-3}
    keys = ("train.part[2].efficiency", "train.part[2].backlash_deg", "train.part[3].stiction_nm")
    found = fit(hilbench.run(bench), None, dict(zip(keys, (0.9, 0.1, 1.5), strict=True)))
    assert [found.values[key] for key in keys] == pytest.approx([0.8, 0.2, 2.5], rel=0.1)


def test_friction_that_is_not_there_ends_on_the_edge_and_has_no_value(write):
    found = fit(write(CLEAN | {"torque_nm": TORQUE - 0.1 * SPEED}))
    assert "edge" in found.undetermined["train.part[1].viscous_nm_s"]


def test_a_torque_that_has_nothing_to_do_with_the_speed_gives_nothing(cli, write):
    hiss = np.random.default_rng(0).standard_normal((2, len(TIME)))
    outcome = cli(
        "fit",
        write(CLEAN | {"speed_rad_s": SPEED + 5 * hiss[0], "torque_nm": np.sin(11 * TIME) + hiss[1]}),
        "--json",
    )
    assert (outcome.status, outcome.err) == (1, "") and outcome.json["explained_percent"] < 50


def test_ten_million_steps_are_refused_before_any_search(tmp_path):
    savemat(tmp_path / "long.mat", dict.fromkeys(CLEAN, np.zeros(10**7, "i1")), do_compression=True)
    Path(tmp_path / "long.csv").write_text("time_s,speed_rpm,torque_nm\n" + "0,0,0\n" * 10**7)
    with (tmp_path / "long.mcap").open("wb") as log:
        log.truncate(2400 << 20)
    for name in ("long.mat", "long.csv", "long.mcap"):
        with pytest.raises(InputError, match="limit"):
            fit(tmp_path / name)


def test_of_two_likely_columns_the_motors_is_taken_or_the_user_is_asked(write):
    motors = {"time_s": TIME, "Motor speed (rad/s)": SPEED, "Motor torque (mNm)": 1000 * TORQUE}
    bench = train({"kind": "disc", "inertia_kg_m2": 0.1})
    beside = {"Speed (rpm)": SPEED, "Torque (Nm)": 9.5 * TORQUE}
    assert fit(write(motors | beside), bench).estimates == fit(write(motors), bench).estimates
    with pytest.raises(InputError, match="could each be the speed"):
        fit(
            write({"time_s": TIME, "Velocity (rad/s)": SPEED, "Speed (rpm)": SPEED, "torque_nm": TORQUE}),
            bench,
        )
    linear = {"time_s": TIME, "Position (m)": ANGLE, "Force (N)": TORQUE, "Speed (rpm)": 30 * SPEED}
    assert fit(write(linear)).columns["position"] == "Position (m)"


def test_a_servo_that_answers_its_encoder_at_one_speed_shows_nothing(write):
    counted = np.round(120 * TIME / 6e-4) * 6e-4
    found = fit(
        write(
            {"time_s": TIME, "angle_rad": counted, "torque_nm": 0.5 - 0.01 * np.gradient(counted, TIME) + 1.2}
        )
    )
    assert set(found.undetermined.values()) == {"the motor keeps to one speed in this record"}


def test_a_filtered_speed_is_not_taken_for_viscous_friction(write):
    time = np.arange(4000) / 1000
    speed = 5 * np.cos(94 * time)
    torque = 0.01 * np.gradient(speed, time) + 0.2 * np.sign(speed) + 0.004 * speed
    reported = lfilter([0.2], [1, -0.8], speed)
    found = fit(write({"time_s": time[100:], "speed_rad_s": reported[100:], "torque_nm": torque[100:]}))
    assert "train.part[1].viscous_nm_s" in found.undetermined
    assert found.values["train.part[1].inertia_kg_m2"] == pytest.approx(0.01, rel=0.1)


def test_a_steady_weight_gives_one_mass_though_the_torque_shows_no_acceleration(write):
    lift = train({"kind": "screw", "lead_mm": 10}, {"kind": "mass", "mass_kg": 40, "incline_deg": 90})
    columns = {
        "time_s": TIME,
        "speed_rad_s": np.minimum(60 * TIME, 150),
        "torque_nm": 44 * 9.81 * 0.01 / 2 / np.pi + 1e-3 * np.sin(40 * TIME),
    }
    found = fit(write(columns), lift, keys="train.part[3].mass_kg").estimates["train.part[3].mass_kg"]
    assert found.low < 44 < found.high and found.value == pytest.approx(44, rel=0.02)
