import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hilbench.errors import InputError
from hilbench.logs.reader import session_from_rows
from hilbench.reports.compare import compare_sessions
from hilbench.sessions.channels import Column
from tests.sessions.synthetic import judged, make_info, make_rows


def run(rows, **info):
    return session_from_rows(make_info(**info), judged(rows), rows, [])


def changed(column, change, where=slice(None)):
    rows = make_rows()
    rows[where, column] += change
    return run(rows)


BASE = run(make_rows())


def test_the_wall_clock_is_left_out_unless_asked_for():
    late = changed(Column.LATENESS, 30)
    assert compare_sessions(BASE, late).matches
    assert not compare_sessions(BASE, late, channels=["lateness_us"]).matches


@pytest.mark.parametrize(
    ("options", "matches"),
    [
        ({}, False),
        ({"absolute": 0.11}, True),
        ({"absolute": 0.09}, False),
        ({"absolute": {"angle_deg": 1}}, False),
        ({"absolute": {"motor_torque_nm": 0.11}}, True),
        ({"relative": 0.051}, True),
        ({"relative": 0.049}, False),
        ({"relative": 0.003, "to_s": -0.1}, True),
    ],
)
def test_tolerances_of_value(options, matches):
    assert compare_sessions(BASE, changed(Column.TORQUE, 0.1), **options).matches == matches


@pytest.mark.parametrize("shift", [7, -7])
def test_a_time_tolerance_forgives_that_shift_and_no_more(shift):
    rows = make_rows()
    rows[:, Column.TORQUE] = np.roll(rows[:, Column.TORQUE], shift)
    assert compare_sessions(BASE, run(rows), time_s=0.007).matches
    assert not compare_sessions(BASE, run(rows), time_s=0.006).matches


@pytest.mark.parametrize("spike", [20, np.nan, np.inf])
def test_a_spike_in_either_run_is_found_at_another_rate(spike):
    spiked, slow = changed(Column.TORQUE, spike, 1501), run(make_rows(250), rate_hz=250)
    options = {"channels": ["motor_torque_nm"], "absolute": 0.01, "relative": 0.01, "time_s": 0.01}
    assert compare_sessions(BASE, slow, **options).matches
    assert compare_sessions(spiked, spiked, **options).matches
    for pair in ((spiked, slow), (slow, spiked)):
        assert compare_sessions(*pair, **options).differences[0].first_outside_s == 1.001


@given(st.integers(1, 40), st.integers(0, 99))
def test_the_time_tolerance_agrees_with_a_plain_search(reach, seed):
    rows = [make_rows()[:100], make_rows()[:100]]
    a, b = np.random.default_rng(seed).normal(size=(2, 100)).cumsum(axis=1)
    rows[0][:, Column.RATE], rows[1][:, Column.RATE] = a, b
    gaps = [
        max(0, near.min() - value, value - near.max())
        for one, other in ((a, b), (b, a))
        for at, value in enumerate(one)
        for near in [other[max(at - reach, 0) : at + reach + 1]]
    ]
    found = compare_sessions(*map(run, rows), channels=["rate_deg_s"], time_s=reach / 1000)
    assert found.differences[0].max_difference == pytest.approx(max(gaps), abs=1e-9)


def test_part_of_a_run_does_not_match_the_whole():
    short = run(make_rows()[:2000])
    assert "B at 1.499 s" in compare_sessions(BASE, short).reason
    assert compare_sessions(BASE, short, to_s=1).matches


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"from_s": 50}, "Choose a window within"),
        ({"channels": ["angel_deg"]}, "Did you mean angle_deg"),
        ({"absolute": {"torque": 1}}, "not a channel"),
        ({"relative": -1}, "zero or more"),
        ({"time_s": np.nan}, "zero or more"),
        ({"from_s": 2, "to_s": 1}, "is empty"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        compare_sessions(BASE, BASE, **options)
