"""The analytical profile: the motion that a move asks for, and the speeds and torques that it takes."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from plant.jit import depends_on, inner, kernel
from plant.machines.record import Machine, Plant, Record, new_plant
from plant.machines.statics import needed_torque, pose_at
from plant.moves import Move

depends_on(Move.__module__)

Array = NDArray[np.float64]


class Motion(NamedTuple):
    position: float
    rate: float
    acceleration: float


@dataclass(frozen=True)
class AnalyticalProfile:
    """Moments act on the load, in its own coordinate. Only `motor_torque` includes losses."""

    time: Array
    position: Array
    rate: Array
    acceleration: Array
    ratio: Array
    """Motor speed over load speed."""
    gravity_moment: Array
    total_moment: Array
    """Gravity and inertia."""
    equilibrator_moment: Array
    equilibrator_force: Array
    motor_torque: Array

    @property
    def actuator_moment(self) -> Array:
        return self.total_moment - self.equilibrator_moment

    @property
    def motor_speed(self) -> Array:
        return self.ratio * self.rate


def analytical_profile(machine: Machine, move: Move, times: ArrayLike) -> AnalyticalProfile:
    """`times` lie within the move. At its very end the move is still braking."""
    time = np.ascontiguousarray(times, dtype=float)
    return AnalyticalProfile(time, *_evaluate(new_plant(machine), move.segments, time))


@kernel
def _evaluate(plant: Plant, segments: NDArray[np.void], times: Array) -> Array:
    p = plant[0]
    table = np.empty((9, len(times)))
    index = 0
    for column, time in enumerate(times):
        index = segment_at(segments, index, time)
        motion = motion_in(segments[index], time)
        pose = pose_at(p, motion.position)
        torque = needed_torque(p, pose, motion.rate, motion.acceleration, 1.0)
        total = pose.gravity + p.inertia * motion.acceleration
        values = (pose.ratio, pose.gravity, total, pose.support, pose.support_force, torque)
        for row in range(3):
            table[row, column] = motion[row]
        for row in range(6):
            table[3 + row, column] = values[row]
    return table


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
    return Motion(
        segment.position + t * (segment.rate + t * (segment.acceleration * 0.5 + t * segment.jerk * (1 / 6))),
        segment.rate + t * (segment.acceleration + t * segment.jerk * 0.5),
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
