"""A run's channels as the scope reads them: any stretch, thinned to the screen, quickly."""

from collections.abc import Callable
from typing import Self

import numpy as np

from hilbench.judging.statistics import Samples
from hilbench.reports.decimate import decimate
from hilbench.sessions.channels import Column, LoadKind, channels_for
from hilbench.sessions.record import Session

LIVE_ROWS = 1_200_000
"""A live trace drops its older half when it is this long. The log keeps everything."""

_BLOCK = 64


class Trace:
    def __init__(self, load: LoadKind, column: Callable[[Column], Samples], count: int) -> None:
        self.load, self.channels, self.count = load, channels_for(load), count
        self._column = column
        self._times = np.ascontiguousarray(column(Column.TIME))
        # Each column's extremes of whole blocks, with their times, and the number of rows that they cover.
        self._coarse: dict[Column, tuple[Samples, Samples, int]] = {}

    @classmethod
    def of(cls, session: Session) -> "Trace":
        return Trace(session.info.load, session.column, len(session.column(Column.TIME)))

    def __getitem__(self, column: Column) -> Samples:
        return (self._times if column == Column.TIME else self._column(column))[: self.count]

    @property
    def span(self) -> tuple[float, float]:
        return (float(self._times[0]), float(self._times[self.count - 1])) if self.count else (0.0, 0.0)

    def rows_between(self, start: float, end: float) -> slice:
        times = self[Column.TIME]
        return slice(int(times.searchsorted(start)), int(times.searchsorted(end, "right")))

    def row_at(self, time: float) -> int:
        """The nearest row. There must be one."""
        times = self[Column.TIME]
        after = min(int(times.searchsorted(time)), self.count - 1)
        return after - 1 if after and time - times[after - 1] < times[after] - time else after

    def curve(self, column: Column, start: float, end: float, pixels: int) -> tuple[Samples, Samples]:
        """About two points a pixel, among them the lowest and the highest sample of each."""
        rows = self.rows_between(start, end)
        first, last = max(rows.start - 1, 0), min(rows.stop + 1, self.count)
        times, values = self[Column.TIME], self[column]
        if last - first <= _BLOCK * max(pixels, 4):
            return decimate(times[first:last], values[first:last], pixels)
        coarse_times, coarse_values, _ = self._extremes(column)
        head, tail = -(-first // _BLOCK) * _BLOCK, last // _BLOCK * _BLOCK
        middle = slice(
            coarse_times.searchsorted(times[head]), coarse_times.searchsorted(times[tail - 1], "right")
        )
        return decimate(
            np.concatenate([times[first:head], coarse_times[middle], times[tail:last]]),
            np.concatenate([values[first:head], coarse_values[middle], values[tail:last]]),
            pixels,
        )

    def prepared(self, columns: list[Column]) -> Self:
        """Does the slow part of `curve` now, which another thread may do before the trace is shown."""
        for column in columns:
            self._extremes(column)
        return self

    def _extremes(self, column: Column) -> tuple[Samples, Samples, int]:
        times, values, covered = self._coarse.get(column, (np.empty(0), np.empty(0), 0))
        whole = self.count // _BLOCK * _BLOCK
        if whole > covered:
            new = slice(covered, whole)
            more = decimate(self._times[new], self[column][new], (whole - covered) // _BLOCK)
            times, values = np.concatenate([times, more[0]]), np.concatenate([values, more[1]])
            self._coarse[column] = times, values, whole
        return times, values, whole


class LiveTrace(Trace):
    def __init__(self, load: LoadKind, capacity: int = LIVE_ROWS) -> None:
        # The system hands out the memory only as it is written.
        self._table = table = np.empty((len(Column), capacity))
        super().__init__(load, lambda column: table[column], 0)
        self.dropped = False

    def append(self, rows: Samples) -> None:
        capacity = self._table.shape[1]
        rows = rows[-(capacity // 2) :]
        if self.count + len(rows) > capacity:
            kept = capacity // 2
            for channel in self._table:
                channel[:kept] = channel[self.count - kept : self.count]
            self.count, self.dropped = kept, True
            self._coarse.clear()
        self._table[:, self.count : self.count + len(rows)] = rows.T[: len(Column)]
        self.count += len(rows)
