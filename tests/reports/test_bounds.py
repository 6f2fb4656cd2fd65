"""In the synthetic run the torque is 4 + 2 sin 2πt, and the error 0.01 sin 2πt, from 0 to 3 s."""

import pytest

from hilbench.logs.reader import session_from_rows
from hilbench.reports.bounds import drawn_limits
from tests.sessions.synthetic import judged, make_info, make_rows

ROWS = make_rows()
TORQUE = {"channel": "motor_torque_nm"}


def drawn(limit):
    info = make_info({"limit": [limit]})
    (found,) = drawn_limits(session_from_rows(info, judged(ROWS, info), ROWS, []))
    return found


@pytest.mark.parametrize(
    ("limit", "bounds", "worst_s"),
    [
        (TORQUE | {"max": 5}, [5], [0.25, 1.25, 2.25]),
        (TORQUE | {"max": 6.5}, [6.5], []),
        (TORQUE | {"min": 3, "max": 7, "from_s": 1, "to_s": 2}, [3, 7], [1.75]),
        (TORQUE | {"statistic": "max", "min": 5}, [5], []),
        (TORQUE | {"statistic": "max", "min": 7, "to_s": 1}, [7], [0.25]),
        (TORQUE | {"statistic": "final", "max": 3}, [3], [2.999]),
        (TORQUE | {"statistic": "peak-to-peak", "max": 3, "to_s": 1}, [2.5, 5.5], [0.25, 0.75]),
        ({"metric": "max_error_deg", "max": 0.009, "to_s": 1}, [-0.009, 0.009], [0.25, 0.75]),
        ({"metric": "peak_screw_rpm", "max": 150, "to_s": 0.5}, [-150], [0.25]),
        ({"metric": "overshoot_deg", "max": 0.005}, [-0.005], [2.75]),
        ({"metric": "overshoot_percent", "max": 0.05}, [-0.005], [2.75]),
        ({"metric": "settling_time_s", "max": 0.5, "settle_band": 0.005}, [-0.005, 0.005], [2.75]),
    ],
)
def test_each_violation_is_marked_where_it_was_worst(limit, bounds, worst_s):
    found = drawn(limit)
    assert [level.value for level in found.bounds] == pytest.approx(bounds)
    assert found.worst_s == pytest.approx(worst_s) and (found.outcome == "fail") == bool(worst_s)


def test_a_stretch_runs_from_crossing_to_crossing():
    assert drawn(TORQUE | {"max": 5}).breaches[0] == pytest.approx((1 / 12, 5 / 12, 6), abs=1e-3)


def test_an_rms_is_drawn_as_a_level_and_no_sample_is_blamed():
    found = drawn({"metric": "rms_motor_torque_nm", "max": 4})
    assert (found.outcome, found.breaches, found.figure.value) == ("fail", [], pytest.approx(18**0.5))


def test_energy_is_bounded_on_its_running_total():
    found = drawn({"metric": "energy_drawn_j", "max": 90})
    assert found.breaches[0].value == pytest.approx(300 / 3.14159, rel=1e-3)
