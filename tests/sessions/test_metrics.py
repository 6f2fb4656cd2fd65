import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hilbench.judging.metrics import metric_units
from hilbench.sessions.channels import Column, Phase
from tests.sessions.synthetic import judged, make_info, make_rows


def rows_of(time, reference, position):
    rows = np.zeros((len(time), len(Column)))
    rows[:, Column.TIME], rows[:, Column.PHASE] = time, np.where(time < 0, Phase.TAKE_UP, Phase.MOVE)
    rows[:, Column.POSITION_REF], rows[:, Column.POSITION] = reference, position
    rows[:, Column.ERROR] = reference - position
    return rows


def second_order(time, zeta, omega=20):
    time, root = time.clip(0), math.sqrt(1 - zeta**2)
    return 1 - np.exp(-zeta * omega * time) / root * np.sin(omega * root * time + math.acos(zeta))


TIME = np.arange(-100, 6000) / 1000


def test_metrics_are_the_closed_forms_over_move_and_hold_only():
    metrics = judged(make_rows(), make_info(coupling="offset")).metrics
    expected = {
        "final_angle_deg": 10,
        "max_error_deg": 0.01,
        "rms_error_deg": 0.01 / math.sqrt(2),
        "peak_screw_rpm": 200,
        "peak_motor_torque_nm": 6,
        "rms_motor_torque_nm": math.sqrt(18),
        "energy_drawn_j": 300 / math.pi,
        "energy_regenerated_j": 300 / math.pi,
        "emulation_error_rpm": 3,
    }
    assert {name: metrics[name] for name in expected} == pytest.approx(expected, rel=1e-4)
    assert set(metrics) <= set(metric_units("elevation"))


def test_drawn_and_regenerated_energy_are_kept_apart():
    rows = make_rows()
    rows[:, Column.POWER] = np.where(rows[:, Column.TIME] <= 1, 30, -5)
    metrics = judged(rows).metrics
    assert (metrics["energy_drawn_j"], metrics["energy_regenerated_j"]) == pytest.approx((30, 10), rel=1e-3)


def test_names_follow_the_load():
    names = set(judged(make_rows(), make_info(load="linear")).metrics)
    assert {"final_position_mm", "max_error_mm", "overshoot_mm", "peak_motor_rpm"} <= names
    assert "emulation_error_rpm" not in names


@pytest.mark.parametrize("step", [2, -2])
def test_overshoot_of_a_second_order_step(step):
    metrics = judged(rows_of(TIME, step * (TIME >= 0), step * second_order(TIME, 0.3))).metrics
    textbook = math.exp(-math.pi * 0.3 / math.sqrt(1 - 0.3**2))
    assert metrics["overshoot_percent"] == pytest.approx(100 * textbook, rel=1e-3)
    assert metrics["overshoot_deg"] == pytest.approx(2 * textbook, rel=1e-3)


def test_settling_time_of_a_first_order_lag():
    bench = {"limit": [{"metric": "settling_time_s", "max": 1.0, "settle_band": 0.3}]}
    result = judged(rows_of(TIME, 3.0 * (TIME >= 0), 3 - 3 * np.exp(-TIME.clip(0) / 0.2)), make_info(bench))
    assert result.metrics["settling_time_s"] == pytest.approx(0.2 * math.log(50), abs=1e-3)
    assert result.limits[0].value == pytest.approx(0.2 * math.log(10), abs=1e-3)
    assert result.metrics["overshoot_deg"] == 0


def two_steps():
    reference = 1.0 * (TIME >= 0) + (TIME >= 3)
    return rows_of(TIME, reference, second_order(TIME, 0.2) + second_order(TIME - 3, 0.7))


def test_the_worst_step_of_a_sequence_counts_and_a_window_picks_another():
    bench = {"limit": [{"metric": "overshoot_percent", "max": 10.0, "from_s": 3.0}]}
    result = judged(two_steps(), make_info(bench))
    assert result.metrics["overshoot_percent"] == pytest.approx(52.66, abs=0.05)
    assert result.limits[0].value == pytest.approx(4.60, abs=0.05)


def test_a_response_that_never_settles_fails():
    bench = {"limit": [{"metric": "settling_time_s", "max": 100.0}]}
    result = judged(rows_of(TIME, 1.0 * (TIME >= 0), 0.9 * (TIME >= 0)), make_info(bench))
    assert result.verdict == "fail"
    assert "never settled" in result.reason
    assert "settling_time_s" not in result.metrics


@given(st.integers(20, 7000))
def test_block_size_changes_nothing(block):
    rows = two_steps()
    rows[:, Column.POWER] = rows[:, Column.LATENESS] = 50 + 70 * np.sin(9 * TIME)
    limits = [
        {"metric": "settling_time_s", "max": 1.0, "from_s": 3.0},
        {"metric": "lateness_p99_us", "max": 1.0, "from_s": 0.3, "to_s": 0.5},
        {"channel": "angle_deg", "statistic": "mean", "max": 1.0, "from_s": -0.05, "to_s": 4.0},
    ]
    info = make_info({"limit": limits}, realtime=True)
    whole, cut = judged(rows, info), judged(rows, info, block=block)
    assert cut.metrics == pytest.approx(whole.metrics, rel=1e-10)
    assert cut.timing == whole.timing
    assert [each.value for each in cut.limits] == pytest.approx([each.value for each in whole.limits])


def test_one_row_at_a_time():
    rows = two_steps()[::10]
    assert judged(rows, block=1).metrics == pytest.approx(judged(rows).metrics, rel=1e-10)


def test_timing_percentiles_agree_with_numpy():
    rows = make_rows()
    lateness = rows[:, Column.LATENESS] = np.random.default_rng(1).lognormal(4, 1, len(rows))
    rows[::2, Column.ROUND_TRIP] = 400
    rows[:, Column.OVERRUNS] = np.arange(len(rows)) // 1000
    bench = {"limit": [{"metric": "overruns", "max": 5.0, "from_s": 1.0, "to_s": 2.0}]}
    result = judged(rows, make_info(bench, realtime=True))
    exact = np.percentile(lateness, 99, method="inverted_cdf")
    assert exact <= result.timing["lateness_p99_us"] <= exact * 1.011
    assert result.timing["lateness_max_us"] == lateness.max()
    assert result.timing["round_trip_median_us"] == 400
    assert (result.timing["overruns"], result.limits[0].value) == (3, 1)
    assert set(judged(rows).timing) == {"ticks", "loop_s"}
