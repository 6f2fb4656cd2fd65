import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from plant import moves
from plant.profile import states_along
from plant.tabulated import Rules, tabulated

MOVES = {
    "trapezoid": moves.trapezoid(1, -2, 4, 0.5, 1.5),
    "triangle": moves.trapezoid(0, 1, 2, 1, 1),
    "s-curve": moves.s_curve(0, 3, 4, 1, 0.6, 0.3),
    "sine": moves.chirp(1, 0.2, 3.3, 1.5, 1.5),
    "chirp": moves.chirp(1, 0.2, 4, 0.5, 6),
    "table": tabulated([2, 3, 3.5, 5, 6], [0, 1, 1, -1, -0.5], Rules()),
    "sequence": moves.sequence(
        [moves.trapezoid(0, 1, 1, 0.2, 0.2), moves.dwell(1, 0.3), moves.s_curve(1, 0, 1, 0.4, 0.4, 0.1)], 2
    ),
}


def sample(move, count=200_001):
    return states_along(move, np.linspace(0, move.duration, count))


@pytest.mark.parametrize("move", MOVES.values(), ids=MOVES)
def test_a_move_goes_from_rest_to_rest_and_its_derivatives_agree(move):
    profile = sample(move)
    assert profile.position[[0, -1]] == pytest.approx([move.start, move.end], abs=1e-12)
    assert profile.rate[[0, -1]] == pytest.approx([0, 0], abs=1e-12)
    for value, slope in ((profile.position, profile.rate), (profile.rate, profile.acceleration)):
        integral = value[0] + cumulative_trapezoid(slope, profile.time, initial=0)
        assert np.abs(integral - value).max() < 2e-4 * np.ptp(value)


@pytest.mark.parametrize("move", MOVES.values(), ids=MOVES)
def test_the_checked_instants_find_the_peaks(move):
    checked, dense = states_along(move, move.sample_times(1000)), sample(move)
    for name in ("rate", "acceleration"):
        assert np.abs(getattr(checked, name)).max() == pytest.approx(
            np.abs(getattr(dense, name)).max(), rel=0.01
        )


def test_an_s_curve_limits_its_jerk():
    profile = sample(MOVES["s-curve"])
    peak_rate = 3 / (4 - 0.8)
    assert profile.rate.max() == pytest.approx(peak_rate)
    assert np.abs(np.diff(profile.acceleration) / np.diff(profile.time)).max() == pytest.approx(
        peak_rate / 0.3 / 0.3
    )


def test_a_table_passes_through_its_points_and_never_beyond():
    move = MOVES["table"]
    assert states_along(move, [0, 1, 1.25, 3, 4]).position == pytest.approx([0, 1, 1, -1, -0.5])
    assert np.abs(sample(move).position).max() <= 1 + 1e-12


def test_a_chirp_ends_at_its_end_frequency():
    profile = sample(moves.chirp(0, 1, 20, 1, 10))
    crossings = profile.time[1:][np.diff(np.sign(profile.position)) != 0]
    assert 0.5 / (crossings[-2] - crossings[-3]) == pytest.approx(10, rel=0.02)
