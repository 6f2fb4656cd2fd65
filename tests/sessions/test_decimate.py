import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hilbench.reports.decimate import decimate


@given(st.integers(3, 50_000), st.integers(1, 500), st.floats(0, 1), st.sampled_from([9, -9]), st.booleans())
def test_a_one_sample_spike_survives(count, buckets, place, spike, gap):
    time = np.arange(count, dtype=float)
    values, at = np.sin(time), round(place * (count - 1))
    values[at] = spike
    if gap:
        values[at - 1] = np.nan
    kept_time, kept = decimate(time, values, buckets)
    assert kept[kept_time == at].tolist() == [spike]
    assert (kept_time[0], kept_time[-1]) == (0, count - 1)
    assert (np.diff(kept_time) > 0).all()
    assert len(kept) <= 2 * buckets + 3
