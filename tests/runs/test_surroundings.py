"""Loads from outside, the holding brake, and the controller's encoder and feed-forward."""

import math

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import welch

import hilbench
from benchmarks.emps import replay
from hilbench import InputError, load_bench
from hilbench.bench.starters import MACHINE_KINDS
from plant.surroundings import wind_speeds

ARM = {
    "train": {
        "motor": {"rated_torque_nm": 2, "peak_torque_nm": 6, "max_rpm": 3000},
        "part": [
            {"kind": "rotor", "inertia_kg_m2": 1e-4},
            {"kind": "gear", "ratio": 50, "efficiency": 0.8},
            {"kind": "disc", "inertia_kg_m2": 0.5},
        ],
    },
    "move": {"kind": "s-curve", "from_deg": 0, "to_deg": 60, "duration_s": 4, "accel_s": 1, "decel_s": 1},
}
LOADS = {
    "time": ({"kind": "time", "points": [[0, 0], [1.5, 0], [2.5, 40], [3, 0]]}, lambda angle: 20),
    "position": ({"kind": "position", "points": [[0, 0], [60, 30]]}, lambda angle: angle / 2),
    "unbalance": (
        {"kind": "unbalance", "mass_kg": 5, "radius_mm": 500},
        lambda angle: 5 * 9.81 * 0.5 * math.cos(math.radians(angle)),
    ),
    "wind": (
        {"kind": "wind", "mean_speed_m_s": 10, "area_m2": 1, "arm_mm": 400, "turbulence_percent": 0},
        lambda angle: 0.5 * 1.225 * 1.2 * 100 * 0.4,
    ),
}
HOIST = {
    "train": {
        "motor": {"rated_torque_nm": 20, "peak_torque_nm": 50, "max_rpm": 3000},
        "part": [
            {"kind": "rotor", "inertia_kg_m2": 0.01},
            {"kind": "gear", "ratio": 10},
            {"kind": "drum", "diameter_mm": 200},
            {"kind": "mass", "mass_kg": 100, "incline_deg": 90},
        ],
    },
    "move": {"kind": "dwell", "from_mm": 0, "duration_s": 2},
    "fault": [{"kind": "trip", "at_s": 1}],
    "expect": {"trip": "drive-fault"},
}


def at(columns, time_s, channel="motor_torque_nm"):
    return float(np.interp(time_s, columns["time_s"], columns[channel]))


@pytest.mark.parametrize("kind", LOADS)
def test_every_command_feels_the_same_load(kind):
    load, torque_at = LOADS[kind]
    bench = load_bench(ARM | {"load": [load]})
    session, analysed, sized = hilbench.run(bench), hilbench.analyze(bench), hilbench.size(bench).to_json()
    for columns in (session, analysed.columns):
        assert at(columns, 2) == pytest.approx(torque_at(30) / 50 / 0.8, rel=0.005)
    assert sized["move_peak_torque_nm"] == pytest.approx(analysed.figures["peak_motor_torque_nm"], rel=1e-3)
    assert sized["move_peak_torque_nm"] == pytest.approx(session.metrics["peak_motor_torque_nm"], rel=0.03)
    (swept,) = hilbench.sweep(bench, {"loop.seed": [1]}, jobs=1).runs
    assert swept.metrics["rms_motor_torque_nm"] == pytest.approx(session.metrics["rms_motor_torque_nm"])


def test_the_axis_feels_a_load_in_run_and_analyze():
    load = {"load": [{"kind": "position", "points": [[-5, 0], [75, 8000]]}]}
    plain, loaded = hilbench.analyze().columns, hilbench.analyze(load).columns
    added = loaded["actuator_torque_nm"] - plain["actuator_torque_nm"]
    assert added == pytest.approx((plain["angle_deg"] + 5) * 100, abs=1e-6)
    assert at(hilbench.run(load), 8) == pytest.approx(at(loaded, 8), rel=1e-3)


def test_size_misses_no_spike_and_no_later_repeat():
    spike = {"kind": "time", "points": [[5.9999, 0], [6, 100], [6.0001, 0]]}
    sine = {"kind": "sine", "from_deg": 0, "amplitude_deg": 1, "frequency_hz": 0.25, "duration_s": 8}
    for keys in ({"sizing": {"round_trip": True}}, {"sizing": {"dwell_s": 5}}, {"move": sine}):
        assert (
            hilbench.size(ARM | keys | {"load": [spike]}).to_json()["move_peak_torque_nm"] > 100 / 50 * 0.74
        )


def test_size_says_that_it_leaves_out_a_fault(cli):
    assert "disturbance" in cli("size", "--set", 'fault=[{kind="disturbance", at_s=1, value_nm=5}]').out


def test_a_load_file_travels_in_the_log(tmp_path):
    (tmp_path / "cut.csv").write_text("Angle_deg;Load_Nm\n0;0\n60;30,0\n")
    session = hilbench.run(ARM | {"load": [{"kind": "position", "file": str(tmp_path / "cut.csv")}]})
    (tmp_path / "cut.csv").unlink()
    assert at(hilbench.repeat(session), 2) == at(session, 2) == pytest.approx(15 / 40, rel=0.005)


@pytest.mark.parametrize(
    ("load", "named"),
    [
        ({"kind": "time"}, r"load\[1\].points"),
        ({"kind": "time", "points": [[1, 0], [1, 2]]}, "must rise"),
        ({"kind": "time", "points": [[0, 0], [1, 2]], "mass_kg": 1}, r"load\[1\].mass_kg"),
        ({"kind": "unbalance", "mass_kg": 1}, r"load\[1\].radius_mm"),
        ({"kind": "wind", "mean_speed_m_s": 5, "area_m2": 1}, r"load\[1\].arm_mm"),
    ],
)
def test_a_bad_load_is_named(load, named):
    with pytest.raises(InputError, match=named):
        load_bench(ARM | {"load": [load]})


def test_wind_has_its_mean_its_turbulence_and_the_kaimal_spectrum():
    speeds = wind_speeds(10, 0.15, 50, 20_000, 0.05, 1)[:, 1]
    assert (speeds.mean(), speeds.std()) == pytest.approx((10, 1.5), rel=0.03)
    hertz, density = welch(speeds, 20, nperseg=8192)
    for low in (0.02, 0.2, 2):
        band = (hertz > low) & (hertz < 2 * low)
        kaimal = 4 * 1.5**2 * 5 / (1 + 6 * hertz[band] * 5) ** (5 / 3)
        assert np.mean(density[band] / kaimal) == pytest.approx(1, abs=0.12)


def test_wind_is_seeded():
    gusty = ARM | {"load": [LOADS["wind"][0] | {"turbulence_percent": 20}]}
    first, again, other = (hilbench.run(gusty, {"loop.seed": seed})["motor_torque_nm"] for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.allclose(first, other, rtol=0.01)


@pytest.mark.parametrize("drive", [{}, {"drive.profile": "native-serial", "drive.emulate": True}])
def test_a_load_falls_until_the_brake_has_stopped_it(drive):
    session = hilbench.run(HOIST | {"brake": {"torque_nm": 25, "set_delay_ms": 80}}, drive)
    weight, inertia, delay = 100 * 9.81 / 100, 0.01 + 100 / 100**2, 0.08
    speed = weight / inertia * delay
    fall_mm = (speed * delay / 2 + speed**2 * inertia / (2 * (25 - weight))) / 100 * 1000
    assert session.verdict == "pass"
    assert session.metrics["fall_mm"] == pytest.approx(fall_mm, rel=0.03 if not drive else 0.15)
    assert session["position_mm"][-1] == pytest.approx(-session.metrics["fall_mm"], rel=0.01)
    assert session["rate_mm_s"][-1] == pytest.approx(0, abs=1e-6) and session["phase"][-1] == 4


def test_a_limit_on_the_fall_fails_if_the_brake_is_too_weak():
    limited = HOIST | {"limit": [{"metric": "fall_mm", "max": 50}]}
    assert hilbench.run(limited | {"brake": {"torque_nm": 25}}).verdict == "pass"
    session = hilbench.run(limited | {"brake": {"torque_nm": 9}})
    assert session.verdict == "fail" and any("did not stop" in event.text for event in session.events)


def test_the_load_comes_on_once_the_brake_is_free():
    sound = {key: HOIST[key] for key in ("train", "move")}
    plain, braked = (
        hilbench.run(sound),
        hilbench.run(sound | {"brake": {"torque_nm": 25, "release_delay_ms": 300}}),
    )
    assert braked["time_s"][0] == pytest.approx(plain["time_s"][0] - 0.3)
    assert not braked["motor_torque_nm"][:300].any()
    assert at(braked, 1) == pytest.approx(9.81, rel=1e-3)


@pytest.mark.parametrize("percent", [0, 60])
def test_without_feed_forward_the_load_lags_by_speed_over_gain(percent):
    session = hilbench.run(ARM, {"loop.feed_forward_percent": percent, "loop.position_gain_per_s": 8})
    assert session.verdict == "pass"
    assert at(session, 2.9, "error_deg") == pytest.approx((1 - percent / 100) * 20 / 8, rel=1e-3)


def test_the_motors_encoder_does_not_see_the_wind_up():
    keys = {
        "model": "two-mass",
        "train.part[2].stiffness_nm_rad": 5000,
        "train.part[3].load_nm": 20,
        "loop.hold_s": 3,
    }
    on_load, on_motor = (hilbench.run(ARM, keys | {"loop.position_from": end}) for end in ("load", "motor"))
    assert abs(on_load.metrics["final_error_deg"]) < 0.002
    assert on_motor.metrics["final_error_deg"] == pytest.approx(math.degrees(20 / 5000), rel=0.01)


@pytest.mark.parametrize(
    ("keys", "count_deg"),
    [
        ({"loop.resolution_deg": 0.7}, 0.7),
        ({"loop.position_from": "motor", "loop.counts_per_rev": 16}, 360 / 16 / 50),
    ],
)
def test_the_controller_sees_whole_counts(keys, count_deg):
    seen = []

    def law(reference, measured):
        seen.append(math.degrees(measured.position) / count_deg)
        return measured.usual_command

    assert hilbench.run(ARM, keys, controller=law).metrics["max_error_deg"] < count_deg
    assert seen == pytest.approx(np.round(seen), abs=1e-6) and max(seen) > 50 / count_deg


def test_the_emps_rigs_own_tracking_error_is_predicted(vendor_dir):
    _, measured, predicted = replay(loadmat(vendor_dir / "DATA_EMPS.mat", squeeze_me=True))
    assert np.abs(predicted).max() == pytest.approx(0.852, rel=0.1)
    assert np.sqrt(np.mean(predicted**2)) == pytest.approx(0.578, rel=0.1)
    assert np.sqrt(np.mean((predicted - measured) ** 2)) < 0.1 * 0.578


@pytest.mark.parametrize("kind", MACHINE_KINDS)
def test_each_starting_file_passes_as_it_is(cli, kind):
    assert cli("init", "--machine", MACHINE_KINDS[kind]).status == 0
    session = cli("run", "bench.toml", "--json")
    assert (session.status, session.json["warnings"]) == (0, [])
    assert (
        cli("size", "bench.toml").status == 0 and cli("analyze", "bench.toml", "--plot", "a.png").status == 0
    )


def test_an_unknown_machine_lists_the_kinds(cli):
    refused = cli("init", "--machine", "axis")
    assert refused.status == 2 and "-axis" in refused.err


def test_size_judges_the_brake_that_it_relies_on():
    sound = {key: HOIST[key] for key in ("train", "move")} | {"sizing": {"brake": True}}
    weak, strong = (hilbench.size(sound | {"brake": {"torque_nm": torque}}).to_json() for torque in (9, 25))
    assert (weak["verdict"], weak["limited_by"], strong["verdict"]) == ("fail", "brake_torque", "pass")


def test_a_brake_that_cannot_hold_is_said_beforehand_and_fails_its_test():
    session = hilbench.run(HOIST | {"brake": {"torque_nm": 9}})
    assert "may not hold" in session.info.warnings[0]
    assert session.verdict == "fail" and "did not stop the load" in session.result.reason


def test_a_short_pulse_of_load_is_seen_before_the_run():
    pulse = {"kind": "time", "points": [[30, 0], [30.005, 500], [30.011, 0]]}
    with pytest.raises(InputError, match="peak_torque_nm"):
        hilbench.run(ARM | {"load": [pulse]}, {"move.duration_s": 60})


def test_a_load_that_never_follows_trips():
    keys = {"loop.feed_forward_percent": 0, "loop.position_gain_per_s": 0.01}
    assert hilbench.run(ARM, keys).result.ending.cause == "following-error"
