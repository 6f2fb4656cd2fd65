"""The analytical profile: the motion that a move asks for, and the speeds and torques that it takes."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from plant.interface import Array, Plant, States
from plant.jit import inner, kernel
from plant.moves import Move
from plant.records import Record

_ROUNDING = 1e-13


class Motion(NamedTuple):
    position: float
    rate: float
    acceleration: float


@dataclass(frozen=True)
class AnalyticalProfile:
    time: Array
    position: Array
    rate: Array
    acceleration: Array
    ratio: Array
    """Motor speed over load speed."""
    motor_torque: Array
    """With every loss."""
    holding_torque: Array
    """At the motor: loss-free, of the weight and the outside loads alone."""

    @property
    def motor_speed(self) -> Array:
        return self.ratio * self.rate


def analytical_profile(plant: Plant, move: Move, times: ArrayLike) -> AnalyticalProfile:
    states = states_along(move, times)
    demand = plant.needed(states)
    return AnalyticalProfile(*states, demand.ratio, demand.torque, demand.holding_torque)


def states_along(move: Move, times: ArrayLike) -> States:
    """`times` lie within the move. At its very end the move is still braking."""
    time = np.require(times, float, ["C", "W"])
    _evaluate(move.segments, time, table := np.empty((3, len(time))))
    return States(time, *table)


def reach_of(move: Move) -> tuple[float, float]:
    """The lowest and the highest position."""
    places = np.append(states_along(move, move.sample_times(4000)).position, [move.start, move.end])
    return float(places.min()), float(places.max())


@kernel
def _evaluate(segments: NDArray[np.void], times: Array, table: Array) -> None:
    index = 0
    for column, time in enumerate(times):
        index = segment_at(segments, index, time)
        table[0, column], table[1, column], table[2, column] = motion_in(segments[index], time)


@inner
def segment_at(segments: NDArray[np.void], guess: int, time: float) -> int:
    while guess + 1 < len(segments) and segments[guess + 1].start <= time:
        guess += 1
    while guess > 0 and segments[guess].start > time:
        guess -= 1
    return guess


@inner
def motion_in(segment: Record, time: float) -> Motion:
    t = time - segment.start
    if segment.amplitude != 0:
        return _oscillation(segment, t)
    rate = segment.rate + t * (segment.acceleration + t * segment.jerk * 0.5)
    return Motion(
        segment.position + t * (segment.rate + t * (segment.acceleration * 0.5 + t * segment.jerk * (1 / 6))),
        # Where a move comes to rest, rounding must not turn it round: friction would follow that sign.
        _ROUNDING * segment.rate if abs(rate) < _ROUNDING * abs(segment.rate) else rate,
        segment.acceleration + t * segment.jerk,
    )


@inner
def _oscillation(segment: Record, t: float) -> Motion:
    frequency = segment.frequency * math.exp(segment.growth * t)
    phase = segment.frequency * (math.expm1(segment.growth * t) / segment.growth if segment.growth else t)
    sin, cos = math.sin(phase), math.cos(phase)
    fading_in = t < segment.duration / 2
    x = (t if fading_in else segment.duration - t) / segment.fade
    size, size_rate, size_curve = segment.amplitude, 0.0, 0.0
    if x < 1:
        x_rate = (1 if fading_in else -1) / segment.fade
        size_curve = size * (6 - 12 * x) * x_rate * x_rate
        size_rate = size * 6 * x * (1 - x) * x_rate
        size *= x * x * (3 - 2 * x)
    return Motion(
        segment.position + size * sin,
        size_rate * sin + size * frequency * cos,
        size_curve * sin
        + 2 * size_rate * frequency * cos
        + size * frequency * (segment.growth * cos - frequency * sin),
    )
