"""Forward dynamics of every plant: motor torque in, motion out, by fourth-order Runge-Kutta.

Dry friction is whatever force, within its limit, would stop the mass in one substep. A mass can
therefore stick, and friction adds no stiff mode.
"""

import math
from typing import NamedTuple

from plant.jit import inner, kernel
from plant.machines.record import Plant, Record
from plant.machines.statics import Pose, clamp, pose_at, sign

Triple = tuple[float, float, float]
"""One value each for the motor's mass, the middle mass and the load."""


class Response(NamedTuple):
    accelerations: Triple
    passed_torque: float
    """Through the screws or the first spring, at the motor."""


@kernel
def place(plant: Plant, position: float, rate: float) -> None:
    """Put the plant at a position and a speed, with its springs slack."""
    p = plant[0]
    pose = pose_at(p, position)
    p.position, p.rate = position, rate
    p.motor_angle = p.middle_angle = pose.motor_angle
    p.motor_speed = p.middle_speed = pose.ratio * rate
    _observe(p, pose, 0.0, 1 / p.max_substep)


@kernel
def step(plant: Plant, torque: float, duration: float) -> None:
    """Hold a motor torque for a time."""
    advance(plant[0], torque, duration)


@inner
def advance(p: Record, torque: float, duration: float) -> None:
    substeps = 1 if duration <= p.max_substep else math.ceil(duration / p.max_substep)
    h = duration / substeps
    grip = 1 / h
    for _ in range(substeps):
        _substep(p, torque, h, grip)
    _observe(p, pose_at(p, p.position), torque, grip)


@inner
def _substep(p: Record, torque: float, h: float, grip: float) -> None:
    q1 = (p.motor_angle, p.middle_angle, p.position)
    v1 = (p.motor_speed, p.middle_speed, p.rate)
    a1 = _respond(p, pose_at(p, q1[2]), q1, v1, torque, grip).accelerations
    q2, v2 = _moved(q1, v1, h / 2), _moved(v1, a1, h / 2)
    a2 = _respond(p, pose_at(p, q2[2]), q2, v2, torque, grip).accelerations
    q3, v3 = _moved(q1, v2, h / 2), _moved(v1, a2, h / 2)
    a3 = _respond(p, pose_at(p, q3[2]), q3, v3, torque, grip).accelerations
    q4, v4 = _moved(q1, v3, h), _moved(v1, a3, h)
    a4 = _respond(p, pose_at(p, q4[2]), q4, v4, torque, grip).accelerations
    p.motor_angle, p.middle_angle, p.position = _moved(q1, _weighted(v1, v2, v3, v4), h / 6)
    p.motor_speed, p.middle_speed, p.rate = _moved(v1, _weighted(a1, a2, a3, a4), h / 6)


@inner
def _moved(start: Triple, slope: Triple, time: float) -> Triple:
    return start[0] + slope[0] * time, start[1] + slope[1] * time, start[2] + slope[2] * time


@inner
def _weighted(first: Triple, second: Triple, third: Triple, fourth: Triple) -> Triple:
    return _moved(_moved(first, fourth, 1.0), _moved(second, third, 1.0), 2.0)


@inner
def _observe(p: Record, pose: Pose, torque: float, grip: float) -> None:
    """Update the outputs. The motor feels `felt_inertia` and `felt_load` at this instant."""
    if p.masses == 1:
        p.motor_angle, p.motor_speed = pose.motor_angle, pose.ratio * p.rate
    q = (p.motor_angle, p.middle_angle, p.position)
    response = _respond(p, pose, q, (p.motor_speed, p.middle_speed, p.rate), torque, grip)
    p.felt_inertia = p.motor_inertia + (p.inertia / (pose.ratio * pose.ratio) if p.masses == 1 else 0.0)
    p.felt_load = torque - p.felt_inertia * response.accelerations[0]
    p.passed_torque = response.passed_torque
    p.present_ratio = pose.ratio
    p.support_force = pose.support_force * p.load_share


@inner
def _respond(p: Record, pose: Pose, q: Triple, v: Triple, torque: float, grip: float) -> Response:
    load = p.load_share * (pose.gravity - pose.support + p.disturbance) + p.viscous * v[2]
    load -= _stop_moment(p, q[2], v[2])
    coulomb = p.coulomb + p.extra_coulomb
    if p.masses == 1:
        return _rigid(p, pose, v[2], torque, load, coulomb, grip)
    driver_angle, driver_speed = (q[0], v[0]) if p.masses == 2 else (q[1], v[1])
    last = _spring_torque(p, driver_angle - pose.motor_angle, driver_speed - pose.ratio * v[2])
    first, middle = last, 0.0
    if p.masses == 3:
        first = p.first_stiffness * (q[0] - q[1]) + p.first_damping * (v[0] - v[1])
        net = first - last - p.load_share * p.middle_steady_load - p.middle_viscous * v[1]
        middle = _slide(net, p.middle_coulomb, p.middle_inertia, v[1], grip)
    net = torque - first - p.load_share * p.motor_steady_load - p.motor_viscous * v[0]
    motor = _slide(net, p.motor_coulomb + p.loss * abs(first), p.motor_inertia, v[0], grip)
    return Response((motor, middle, _slide(last * pose.ratio - load, coulomb, p.inertia, v[2], grip)), first)


@inner
def _slide(net: float, friction: float, inertia: float, speed: float, grip: float) -> float:
    per_inertia = 1 / inertia
    return clamp(-speed * grip, (net - friction) * per_inertia, (net + friction) * per_inertia)


@inner
def _rigid(
    p: Record, pose: Pose, rate: float, torque: float, load: float, coulomb: float, grip: float
) -> Response:
    """(J + J₁N²)·θ̈ + J₁·N·N′·θ̇² = N·T − load, less the screws' loss, which grows with their force."""
    reflected = p.motor_inertia * pose.ratio * pose.ratio
    swing = pose.ratio_slope * rate * rate
    push = pose.ratio * (torque - p.motor_inertia * swing)
    rising = _rigid_sliding(p, reflected, push, load + coulomb, p.loss)
    falling = _rigid_sliding(p, reflected, push, load - coulomb, -p.loss)
    acceleration = clamp(-rate * grip, rising, falling)
    needed = p.inertia * acceleration + load
    moment = clamp(push - reflected * acceleration, needed - coulomb, needed + coulomb)
    return Response((pose.ratio * acceleration + swing, 0.0, acceleration), moment / pose.ratio)


@inner
def _rigid_sliding(p: Record, reflected: float, push: float, load: float, loss: float) -> float:
    burden = 1 + loss * sign(push * p.inertia + reflected * load)
    return (push - burden * load) / (reflected + burden * p.inertia)


@inner
def _spring_torque(p: Record, twist: float, twist_rate: float) -> float:
    if p.half_backlash == 0:
        return p.stiffness * twist + p.damping * twist_rate
    return _contact(twist - p.half_backlash, twist_rate, p.stiffness, p.damping) - _contact(
        -twist - p.half_backlash, -twist_rate, p.stiffness, p.damping
    )


@inner
def _stop_moment(p: Record, position: float, rate: float) -> float:
    return _contact(p.stop_low - position, -rate, p.stop_stiffness, p.stop_damping) - _contact(
        position - p.stop_high, rate, p.stop_stiffness, p.stop_damping
    )


@inner
def _contact(depth: float, closing_speed: float, stiffness: float, damping: float) -> float:
    """Two faces can push each other, but never pull."""
    return max(stiffness * depth + damping * closing_speed, 0.0) if depth > 0 else 0.0
