"""Kernels for what follows from a plant's position alone, and for the torque that a motion needs."""

import math
from typing import NamedTuple

from plant.jit import inner
from plant.machines.record import GAS_LAW, NO_LAW, SHARE_LAW, SPRING_LAW, TABLE_POINTS, Record

# Keeps a gas spring finite if the mass is driven through its stop.
_LEAST_GAS_VOLUME = 1e-3
_SERIES_REACH = 0.005


class Pose(NamedTuple):
    motor_angle: float
    """Where the motor would be if nothing were elastic."""
    ratio: float
    """N: motor speed over load speed."""
    ratio_slope: float
    """dN/dθ."""
    gravity: float
    support: float
    """The equilibrators' moment."""
    support_force: float


@inner
def clamp(value: float, low: float, high: float) -> float:
    """Lets NaN through, so that it trips a limit and is not mistaken for one."""
    return low if value < low else high if value > high else value


@inner
def sign(value: float) -> float:
    return 1.0 if value > 0 else -1.0 if value < 0 else 0.0


@inner
def _sin_cos(p: Record, angle: float) -> tuple[float, float]:
    """Near the last angle that was worked out in full, a short series is exact to rounding, and quicker."""
    if not abs(angle - p.known_angle) <= _SERIES_REACH:
        p.known_angle, p.known_sin, p.known_cos = angle, math.sin(angle), math.cos(angle)
    turn = angle - p.known_angle
    square = turn * turn
    turn_sin = turn * (1 - square * (1 / 6 - square * (1 / 120)))
    turn_cos = 1 - square * (0.5 - square * (1 / 24))
    return p.known_sin * turn_cos + p.known_cos * turn_sin, p.known_cos * turn_cos - p.known_sin * turn_sin


@inner
def pose_at(p: Record, position: float) -> Pose:
    if not p.linked:
        return Pose(p.ratio * position, p.ratio, 0.0, p.steady_load, 0.0, 0.0)
    sin, cos = _sin_cos(p, position)
    along = p.screw_product * (p.screw_cos * cos - p.screw_sin * sin)
    across = p.screw_product * (p.screw_sin * cos + p.screw_cos * sin)
    length = math.sqrt(p.screw_squares - 2 * along)
    per_length = 1 / length
    arm = across * per_length
    gravity = p.weight_x * cos - p.weight_y * sin
    support, force = _equilibrator(p, position, sin, cos, gravity)
    return Pose(
        p.angle_per_stroke * (length - p.zero_length),
        p.angle_per_stroke * arm,
        p.angle_per_stroke * (along - arm * arm) * per_length,
        gravity,
        support * p.support_share,
        force * p.support_share,
    )


@inner
def _equilibrator(p: Record, angle: float, sin: float, cos: float, gravity: float) -> tuple[float, float]:
    if p.law == NO_LAW:
        return 0.0, 0.0
    along = p.support_product * (p.support_cos * cos + p.support_sin * sin)
    across = p.support_product * (p.support_sin * cos - p.support_cos * sin)
    if p.law == SHARE_LAW:
        moment = (p.law_offset + p.law_slope * angle) * gravity
        return moment, moment * math.sqrt(p.support_squares - 2 * along) / across
    length = math.sqrt(p.support_squares - 2 * along)
    extension = (length - p.law_length) * p.law_slope
    if p.law == SPRING_LAW:
        force = extension
    elif p.law == GAS_LAW:
        force = p.law_offset * max(1 - extension, _LEAST_GAS_VOLUME) ** -p.law_exponent
    else:
        place = min(extension, TABLE_POINTS - 1.0) if extension > 0 else 0.0
        index = min(int(place), TABLE_POINTS - 2)
        force = p.law_table[index] + (place - index) * (p.law_table[index + 1] - p.law_table[index])
    return force * across / length, force


@inner
def needed_torque(p: Record, pose: Pose, rate: float, acceleration: float, load_share: float) -> float:
    """Inverse dynamics of the plant taken as rigid: the motor torque, with every loss."""
    direction = sign(rate)
    moment = p.inertia * acceleration + load_share * (pose.gravity - pose.support)
    moment += p.viscous * rate + p.coulomb * direction
    motor_acceleration = pose.ratio * acceleration + pose.ratio_slope * rate * rate
    return (
        (moment + p.loss * abs(moment) * direction) / pose.ratio
        + (p.motor_inertia + p.middle_inertia) * motor_acceleration
        + (p.motor_steady_load + p.middle_steady_load) * load_share
        + (p.motor_coulomb + p.middle_coulomb) * direction
        + (p.motor_viscous + p.middle_viscous) * pose.ratio * rate
    )
