"""Figures gathered block after block, in constant memory. A NaN in gives a NaN out."""

import math

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]


class Extent:
    """The extremes, mean, RMS and last value of one signal."""

    def __init__(self) -> None:
        self.count = 0
        self.low, self.high, self.last = math.inf, -math.inf, math.nan
        self._sum = self._squares = 0.0

    def add(self, values: Samples) -> None:
        self.count += len(values)
        self.low = float(np.minimum(self.low, values.min()))
        self.high = float(np.maximum(self.high, values.max()))
        self.last = float(values[-1])
        self._sum += float(values.sum())
        # Not np.dot: BLAS would wake threads that then spin beside the real-time loop.
        self._squares += float(np.einsum("i,i", values, values))

    def statistic(self, name: str) -> float:
        return {
            "min": self.low,
            "max": self.high,
            "peak": max(abs(self.low), abs(self.high)),
            "peak-to-peak": self.high - self.low,
            "mean": self._sum / self.count,
            "rms": math.sqrt(self._squares / self.count),
            "final": self.last,
        }[name]


class Histogram:
    """Durations in microseconds, in bins 1 % wide."""

    _BINS_PER_E = 100
    _LONGEST_US = 1e8

    def __init__(self) -> None:
        self._counts = np.zeros(int(math.log1p(self._LONGEST_US) * self._BINS_PER_E) + 1, np.int64)
        self.count = 0
        self.high = 0.0

    def add(self, values_us: Samples) -> None:
        values_us = values_us[np.isfinite(values_us)]
        if len(values_us):
            bins = np.log1p(values_us.clip(0, self._LONGEST_US)) * self._BINS_PER_E
            self._counts += np.bincount(bins.astype(np.intp), minlength=len(self._counts))
            self.count += len(values_us)
            self.high = max(self.high, float(values_us.max()))

    def percentile(self, percent: float) -> float:
        """The upper edge of the bin, so never an underestimate."""
        index = int(np.searchsorted(self._counts.cumsum(), self.count * percent / 100))
        return min(math.expm1((index + 1) / self._BINS_PER_E), self.high)
