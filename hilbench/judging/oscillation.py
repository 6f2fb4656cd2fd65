"""Finding an oscillation that goes on by itself: one that neither dies away nor is asked for."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_WINDOW = 128
_HOP = _WINDOW // 2
_TAPER = np.hanning(_WINDOW) * 2 / np.hanning(_WINDOW).sum()
_LOWEST_LINE = 3
_SLOWER = 4
"""Each further band has this many samples averaged into one."""
_BANDS = 5
_LEAST_WINDOWS = 4
_LEAST_S = 0.3
_STEADY = 0.9
_TONAL_SHARE = 0.4
_WILD = 2.5
"""Against a limit, an oscillation has no steady line. It then counts from this many thresholds up."""


class Oscillation(NamedTuple):
    amplitude: float
    hertz: float
    since_s: float


class OscillationWatch:
    """Feed it a torque and the analytical one, in blocks. It reports amplitudes from `threshold` up."""

    def __init__(self, threshold: float) -> None:
        self.found: Oscillation | None = None
        self._threshold = threshold
        self._unread = [np.zeros((3, 0)) for _ in range(_BANDS)]
        self._unaveraged = [np.zeros((3, 0)) for _ in range(_BANDS)]
        self._trains: list[list[tuple[float, int, float]]] = [[] for _ in range(_BANDS)]

    def add(self, time: Array, torque: Array, needed: Array) -> None:
        series = np.empty((3, len(time)))
        series[0], series[2] = time, needed
        np.subtract(torque, needed, out=series[1])
        for band in range(_BANDS):
            self._scan(band, _joined(self._unread[band], series))
            series = _joined(self._unaveraged[band], series)
            whole = series.shape[1] // _SLOWER * _SLOWER
            self._unaveraged[band] = series[:, whole:]
            slower = series[:, :whole:_SLOWER] + series[:, 1:whole:_SLOWER]
            for first in range(2, _SLOWER):
                slower += series[:, first:whole:_SLOWER]
            series = np.multiply(slower, 1 / _SLOWER, out=slower)

    def _scan(self, band: int, series: Array) -> None:
        count = max((series.shape[1] - _WINDOW) // _HOP + 1, 0)
        self._unread[band], train = series[:, count * _HOP :], self._trains[band]
        if not count:
            return
        # A window is two hops.
        hops = series[:, : (count + 1) * _HOP].reshape(3, -1, _HOP)
        high, low = hops[1].max(axis=1), hops[1].min(axis=1)
        swing = np.maximum(high[1:], high[:-1]) - np.minimum(low[1:], low[:-1])
        if not len(swinging := np.flatnonzero(swing > self._threshold)):
            train.clear()
            return
        windows = np.concatenate([hops[1:, swinging], hops[1:, swinging + 1]], axis=2)
        before = -1
        for index, line, amplitude, is_wild in self._tones(swinging, windows):
            if index != before + 1:
                train.clear()
            self._follow(train, series[0, index * _HOP :][:_WINDOW], line, amplitude, is_wild)
            before = index
        if before != count - 1:
            train.clear()

    def _tones(self, indices: NDArray[np.intp], windows: Array) -> Iterator[tuple[int, int, float, bool]]:
        """Of the windows that oscillate unasked: the index, the line, the amplitude, and if it is wild."""
        spectra = np.fft.rfft((windows - windows.mean(axis=2, keepdims=True)) * _TAPER)
        power, asked = spectra.real**2 + spectra.imag**2
        line = _LOWEST_LINE + np.argmax(power[:, _LOWEST_LINE:], axis=1)
        near = np.abs(np.arange(power.shape[1]) - line[:, None]) <= 1
        tone, whole = (power * near).sum(axis=1), power[:, 2:].sum(axis=1)
        # By quartiles, so that the pulses of a row of steps do not count.
        low, high = np.sort(windows[0])[:, [_WINDOW // 4, -_WINDOW // 4]].T
        crossings = np.diff(windows[0] > ((low + high) / 2)[:, None]).sum(axis=1)
        is_wild = ((high - low) / 2 > _WILD * self._threshold) & (crossings >= 2 * _LOWEST_LINE)
        size = np.where(is_wild, whole, tone)
        amplitude = np.sqrt(size / 1.5)
        # A move that shakes the load may also make it ring, at its own frequency or at a harmonic.
        forced = (asked[:, 2:].sum(axis=1) > size) | ((asked * near).sum(axis=1) > 4e-4 * size)
        is_tone = (amplitude > self._threshold) & (tone > _TONAL_SHARE * whole)
        kept = (is_wild | is_tone) & ~forced
        return zip(*(each[kept].tolist() for each in (indices, line, amplitude, is_wild)), strict=True)

    def _follow(
        self, train: list[tuple[float, int, float]], time: Array, line: int, amplitude: float, is_wild: bool
    ) -> None:
        if train and not is_wild and abs(line - train[-1][1]) > max(1, line // 8):
            train.clear()
        train.append((float(time[0]), line, amplitude))
        while len(train) > _LEAST_WINDOWS and time[-1] - train[1][0] >= _LEAST_S:
            del train[0]
        lasts = len(train) >= _LEAST_WINDOWS and time[-1] - train[0][0] >= _LEAST_S
        if (
            lasts
            and amplitude >= _STEADY * train[0][2]
            and (not self.found or amplitude > self.found.amplitude)
        ):
            hertz = line * (_WINDOW - 1) / _WINDOW / float(time[-1] - time[0])
            self.found = Oscillation(
                amplitude, hertz, min(train[0][0], self.found.since_s if self.found else np.inf)
            )


def _joined(earlier: Array, later: Array) -> Array:
    return np.concatenate([earlier, later], axis=1) if earlier.size else later
