"""The scope's arithmetic."""

import mmap
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hilbench.sessions.channels import Column
from tests.sessions.synthetic import make_info
from ui.scope.marks import error_band
from ui.scope.spectrum import amplitude_spectrum
from ui.scope.trace import LiveTrace, Trace
from ui.scope.trigger import first_crossing

COUNT = 200_003
TIMES = np.arange(COUNT) / 1000
NOISE = np.random.default_rng(1).uniform(-1, 1, COUNT)


@given(
    st.lists(st.integers(0, COUNT - 1), min_size=3, max_size=3),
    st.integers(8, 1500),
    st.sampled_from([-9, 9]),
)
def test_thinning_never_hides_a_one_sample_spike(rows, pixels, height):
    first, spike, last = sorted(rows)
    values = NOISE.copy()
    values[spike] = height
    trace = Trace("elevation", lambda column: values if column else TIMES, COUNT)
    times, drawn = trace.curve(Column.ERROR, TIMES[first], TIMES[last], pixels)
    assert times[drawn == height].tolist() == [TIMES[spike]]
    assert len(times) <= 2 * pixels + 4 and (np.diff(times) > 0).all()


def test_a_live_trace_keeps_the_newest_rows_and_their_spikes():
    rows = np.zeros((30_000, len(Column)))
    rows[:, Column.TIME], rows[[100, 29_000], Column.ERROR] = TIMES[:30_000], (7, 5)
    trace = LiveTrace("elevation", 10_000)
    for block in np.array_split(rows, 97):
        trace.append(block)
        _, drawn = trace.curve(Column.ERROR, 0, 30, 10)
        assert drawn.max() == trace[Column.ERROR].max()
    assert trace.dropped and np.array_equal(trace[Column.TIME], TIMES[30_000 - trace.count : 30_000])


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_first_rows_take_little_memory_for_the_window_stands_still_while_it_is_handed_out():
    def resident_bytes():
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE

    trace, rows, before = LiveTrace("elevation"), np.ones((10, len(Column))), resident_bytes()
    trace.append(rows)
    assert resident_bytes() - before < 4e6


def test_a_sine_on_a_ramp_with_uneven_ticks_reads_its_own_amplitude():
    times = np.delete(TIMES[:4000] + NOISE[:4000] * 2e-4, slice(1000, 1005))
    frequencies, amplitudes = amplitude_spectrum(times, 0.3 * np.sin(2 * np.pi * 17.3 * times) + 50 * times)
    assert (frequencies[amplitudes.argmax()], amplitudes.max()) == pytest.approx((17.3, 0.3), rel=0.015)


@pytest.mark.parametrize(("edge", "index"), [("rises to", 3), ("falls to", 1), ("crosses", 1)])
def test_a_trigger_needs_a_crossing(edge, index):
    assert first_crossing(np.array([2.0, 0, 0, 1, 2]), 1, edge) == index
    assert first_crossing(np.ones(5), 1, edge) is None


@pytest.mark.parametrize(
    ("bench", "band"),
    [
        (
            {"limit": [{"metric": "max_error_deg", "max": 2}, {"channel": "error_deg", "min": -1}]},
            (-1, 2, "limit"),
        ),
        ({"limit": [{"metric": "max_error_deg", "max": 2, "from_s": 3}]}, None),
        ({"limit": [{"channel": "error_deg", "statistic": "rms", "max": 2}]}, None),
        ({"safety": {"following_error_deg": 3}}, (-3, 3, "trip")),
    ],
)
def test_the_band_shows_only_what_bounds_every_sample(bench, band):
    assert error_band(make_info(bench)) == band
