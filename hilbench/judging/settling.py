"""Overshoot and settling time: the worst over every rest of the analytical position."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hilbench.judging.statistics import Samples

SHORTEST_REST_S = 0.05
"""A shorter standstill, such as the crest of a sine, is part of the motion."""
DEFAULT_BAND_SHARE = 0.02
_STILL = 1e-12


@dataclass
class _Rest:
    start_s: float
    direction: float
    """Of the approach; 0 if nothing has moved yet."""
    distance: float
    end_s: float = math.nan
    overshoot: float = 0.0
    settled_s: float = 0.0
    """From the start of the rest; infinite while the error is outside the band."""


class Settling:
    """`band` is in the unit of the error; None means a share of the distance moved."""

    def __init__(self, band: float | None = None) -> None:
        self._band = band
        self._worst: dict[str, float] = {}
        self._rest: _Rest | None = None
        self._low, self._high = math.inf, -math.inf
        self._last: tuple[float, float, float] | None = None
        self._direction = 0.0

    def start_from(self, time_s: float, reference: float, error: float) -> None:
        """The sample before the first, so that a step at the very start is seen."""
        self._last = (time_s, reference, error)

    def add(self, time: Samples, reference: Samples, error: Samples) -> None:
        previous = reference[0] if self._last is None else self._last[1]
        change = np.diff(reference, prepend=previous)
        moving = np.abs(change) > _STILL
        edges = np.flatnonzero(moving[1:] != moving[:-1]) + 1
        for first, end in pairwise((0, *edges.tolist(), len(time))):
            if moving[first]:
                self._move(float(reference[first] - change[first]), reference[first:end])
                self._direction = math.copysign(1.0, change[end - 1])
            else:
                self._stay(time[first:end], error[first:end])
            self._last = (float(time[end - 1]), float(reference[end - 1]), float(error[end - 1]))

    def figures(self) -> dict[str, float]:
        """`overshoot`, `overshoot_percent` and `settling_time_s`, where there was a rest to measure."""
        return self._with(self._rest) if self._rest else self._worst

    def _move(self, origin: float, reference: Samples) -> None:
        if self._rest and self._rest.end_s - self._rest.start_s >= SHORTEST_REST_S:
            self._worst = self._with(self._rest)
            self._low, self._high = math.inf, -math.inf
        self._rest = None
        self._low = min(self._low, origin, float(reference.min()))
        self._high = max(self._high, origin, float(reference.max()))

    def _stay(self, time: Samples, error: Samples) -> None:
        if self._rest is None:
            distance = 0.0
            if self._last and self._direction:
                # The sample at which the reference arrived belongs to the rest.
                arrived_s, target, arrival_error = self._last
                time, error = np.append(arrived_s, time), np.append(arrival_error, error)
                distance = max(self._high - target, target - self._low)
            self._rest = _Rest(float(time[0]), self._direction, distance)
        rest = self._rest
        rest.end_s = float(time[-1])
        rest.overshoot = float(np.maximum(rest.overshoot, (-rest.direction * error).max()))
        outside = np.flatnonzero(~(np.abs(error) <= (self._band or DEFAULT_BAND_SHARE * rest.distance)))
        if len(outside) or math.isinf(rest.settled_s):
            inside = outside[-1] + 1 if len(outside) else 0
            rest.settled_s = float(time[inside]) - rest.start_s if inside < len(time) else math.inf

    def _with(self, rest: _Rest) -> dict[str, float]:
        found = {"settling_time_s": rest.settled_s} if rest.distance or self._band else {}
        if rest.distance:
            found |= {"overshoot": rest.overshoot, "overshoot_percent": 100 * rest.overshoot / rest.distance}
        worst = {key: float(np.maximum(value, self._worst.get(key, 0.0))) for key, value in found.items()}
        return self._worst | worst
