"""Thins a curve for drawing, without hiding a spike."""

import numpy as np

from hilbench.judging.statistics import Samples


def decimate(time: Samples, values: Samples, buckets: int = 1000) -> tuple[Samples, Samples]:
    """The ends, and the lowest and highest sample of each bucket, in order. Give a bucket a pixel."""
    count = len(values)
    if count <= 2 * buckets:
        return time, values
    width = -(-count // buckets)
    whole = count - count % width
    kept = [np.array([0, count - 1])]
    for start, block in ((0, values[:whole].reshape(-1, width)), (whole, values[whole:].reshape(1, -1))):
        if block.size:
            starts = start + width * np.arange(len(block))
            lowest = starts + block.argmin(axis=1)
            kept += [lowest, starts + block.argmax(axis=1)]
            if np.isnan(values[lowest]).any():
                # A NaN wins both searches. It stays, as a gap, beside the true extremes.
                kept.append(starts + np.where(np.isnan(block), np.inf, block).argmin(axis=1))
                kept.append(starts + np.where(np.isnan(block), -np.inf, block).argmax(axis=1))
    # Several times faster than np.unique, which the live scope would feel.
    indices = np.sort(np.concatenate(kept))
    indices = indices[np.diff(indices, prepend=-1) > 0]
    return time[indices], values[indices]
