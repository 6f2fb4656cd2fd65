"""Moves, each a list of segments with a closed form, so that any instant can be evaluated exactly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A cubic in the time since `start`, plus a sine that fades in and out and whose frequency may grow.
SEGMENT = np.dtype(
    [
        (name, "f8")
        for name in (
            *("start", "duration", "position", "rate", "acceleration", "jerk"),
            *("amplitude", "frequency", "growth", "fade"),
        )
    ],
    align=True,
)
_SAMPLES_PER_CYCLE = 40
_MOST_SAMPLES_PER_SEGMENT = 400_000


class Shaping(NamedTuple):
    """What was done to a table to make a move of it."""

    rounding: float = 0.0
    noise: float = 0.0
    """With `rounding`, the roughness that was smoothed away."""
    largest_change: float = 0.0
    rms_change: float = 0.0
    lead_in: float = 0.0
    lead_out: float = 0.0
    rates: tuple[float, ...] = (0.0, 0.0)
    """At its first and last rows."""


@dataclass(frozen=True, eq=False)
class Move:
    """Starts and ends at rest."""

    segments: NDArray[np.void]
    start: float
    end: float
    largest_step: float = 0.0
    """The largest jump in position, which no machine can follow exactly."""
    repeats: int = 1
    """How many equal cycles the segments hold."""
    shapings: tuple[Shaping, ...] = ()
    """One for each table in it."""

    @property
    def duration(self) -> float:
        return float(self.segments["start"][-1] + self.segments["duration"][-1])

    def sample_times(self, count: int) -> NDArray[np.float64]:
        """About `count` instants of one cycle, and more where needed to catch every corner and crest."""
        cycle = self.segments[: len(self.segments) // self.repeats]
        durations = cycle["duration"]
        turns = cycle["frequency"] * np.exp(np.maximum(cycle["growth"], 0) * durations) * durations / math.tau
        wanted = np.maximum(count * durations / durations.sum(), _SAMPLES_PER_CYCLE * turns)
        counts = np.clip(np.ceil(wanted).astype(int) + 1, 3, _MOST_SAMPLES_PER_SEGMENT)
        owner = np.repeat(np.arange(len(cycle)), counts)
        share = (np.arange(counts.sum()) - (np.cumsum(counts) - counts)[owner]) / (counts[owner] - 1)
        # Stay just inside each segment, where the acceleration and the direction are its own.
        return cycle["start"][owner] + durations[owner] * np.clip(share, 1e-7, 1 - 1e-7)


def trapezoid(start: float, end: float, duration: float, accel_time: float, decel_time: float) -> Move:
    return s_curve(start, end, duration, accel_time, decel_time, 0.0)


def s_curve(
    start: float, end: float, duration: float, accel_time: float, decel_time: float, jerk_time: float
) -> Move:
    """A trapezoid whose acceleration takes `jerk_time` to come and to go, within each ramp."""
    peak_rate = (end - start) / (duration - (accel_time + decel_time) / 2)

    def ramp(time: float, change: float) -> list[tuple[float, float, float]]:
        peak = change / (time - jerk_time)
        jerk = peak / jerk_time if jerk_time else 0.0
        return [(jerk_time, 0.0, jerk), (time - 2 * jerk_time, peak, 0.0), (jerk_time, peak, -jerk)]

    cruise = (duration - accel_time - decel_time, 0.0, 0.0)
    rows, position, rate = [], start, 0.0
    for time, acceleration, jerk in (*ramp(accel_time, peak_rate), cruise, *ramp(decel_time, -peak_rate)):
        if time > 1e-12:
            rows.append((time, position, rate, acceleration, jerk))
            position += time * (rate + time * (acceleration / 2 + time * jerk / 6))
            rate += time * (acceleration + time * jerk / 2)
    columns = dict(zip(("position", "rate", "acceleration", "jerk"), np.transpose(rows)[1:], strict=True))
    return Move(_segments([row[0] for row in rows], **columns), start, end)


def dwell(position: float, duration: float) -> Move:
    return Move(_segments([duration], position=position), position, position)


def step(start: float, end: float, duration: float) -> Move:
    return replace(dwell(end, duration), start=start, largest_step=abs(end - start))


def chirp(centre: float, amplitude: float, duration: float, start_hz: float, end_hz: float) -> Move:
    """A logarithmic sweep, or a sine if the frequencies are equal. It fades in and out over one cycle."""
    segments = _segments(
        [duration],
        position=centre,
        amplitude=amplitude,
        frequency=math.tau * start_hz,
        growth=math.log(end_hz / start_hz) / duration,
        fade=min(1 / min(start_hz, end_hz), duration / 4),
    )
    return Move(segments, centre, centre)


def hermite(time: NDArray[np.float64], position: NDArray[np.float64], rates: NDArray[np.float64]) -> Move:
    """Cubics that pass each position at its rate."""
    gaps = np.diff(time)
    secants = np.diff(position) / gaps
    segments = _segments(
        gaps,
        position=position[:-1],
        rate=rates[:-1],
        acceleration=2 * (3 * secants - 2 * rates[:-1] - rates[1:]) / gaps,
        jerk=6 * (rates[:-1] + rates[1:] - 2 * secants) / gaps**2,
    )
    return Move(segments, float(position[0]), float(position[-1]))


def sequence(moves: Sequence[Move], repeats: int = 1) -> Move:
    """One move after another. Each must start where the last one ended."""
    segments = np.tile(np.concatenate([move.segments for move in moves]), repeats)
    segments["start"] = _starts(segments["duration"])
    largest_step = max(move.largest_step for move in moves)
    shapings = tuple(shaping for move in moves for shaping in move.shapings)
    return Move(segments, moves[0].start, moves[-1].end, largest_step, repeats, shapings)


def _segments(durations: ArrayLike, **columns: ArrayLike) -> NDArray[np.void]:
    segments = np.zeros(np.size(durations), SEGMENT)
    for name, values in {"start": _starts(durations), "duration": durations, **columns}.items():
        segments[name] = values
    return segments


def _starts(durations: ArrayLike) -> NDArray[np.float64]:
    return np.append(0.0, np.cumsum(durations)[:-1])
