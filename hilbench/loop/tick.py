"""The tick, written once: sample → plant → reference → command → record → checks.

Pure simulation calls it from a compiled loop; lockstep and real time call it from Python.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hilbench.control.fault_kernels import sensed, uniform, update_triggers
from hilbench.control.reference import load_share_at, next_reference, phase_at
from hilbench.control.state import BUILT_IN, OFFSET, POSITION_SENSOR, SPEED_SENSOR, Status
from hilbench.couplings import kernels as couplings
from hilbench.sessions.channels import Column
from hilbench.units import MS, US
from plant.jit import inner, kernel
from plant.machines.dynamics import advance
from plant.machines.record import Plant, Record
from plant.machines.statics import Pose, clamp, needed_torque, pose_at, sign
from plant.profile import Motion

Records = NDArray[np.void]
Array = NDArray[np.float64]

# A large error is closed no faster than this share of the correction's slew can brake.
_BRAKING_SHARE = 0.6


@kernel
def simulate(
    plant: Plant,
    control: Records,
    segments: Records,
    triggers: Records,
    excitation: Array,
    rows: Array,
    first: int,
) -> tuple[int, int]:
    """Tick on from tick number `first`, until `rows` is full or something happens: (status, rows filled)."""
    p, c = plant[0], control[0]
    period = 1 / c.rate_hz
    for index in range(len(rows)):
        row = rows[index]
        row[Column.LINK_ERRORS.value :] = 0.0
        status = _tick(p, c, segments, triggers, excitation, row, (first + index) / c.rate_hz, period, 0.0)
        if status != Status.RUNNING.value:
            return status, index + 1
    return Status.RUNNING.value, len(rows)


@kernel
def tick(
    plant: Plant,
    control: Records,
    segments: Records,
    triggers: Records,
    excitation: Array,
    rows: Array,
    index: int,
    time: float,
    elapsed: float,
    cycle: float,
    fresh: bool,
    speed: float,
    torque: float,
    link_errors: int,
    round_trip: float,
    lateness: float,
    cost: float,
    overruns: int,
) -> tuple[int, float, float, float, float]:
    """One tick. `cycle` is the time until the next command if one is sent now, and otherwise 0.

    Returns the status, the speed command, the torque offset, and the encoder's speed and angle.
    """
    p, c, row = plant[0], control[0], rows[index]
    if c.coupling != BUILT_IN:
        c.age += elapsed
    if fresh and math.isfinite(speed) and math.isfinite(torque):
        couplings.take_sample(c, speed, torque)
    row[Column.LINK_ERRORS.value] = link_errors
    row[Column.ROUND_TRIP.value] = round_trip / US
    row[Column.LATENESS.value] = lateness / US
    row[Column.TICK_COST.value] = cost / US
    row[Column.OVERRUNS.value] = overruns
    status = _tick(p, c, segments, triggers, excitation, row, time, elapsed, cycle)
    return status, c.speed_command, c.offset, c.encoder_speed, p.motor_angle


@inner
def _tick(
    p: Record,
    c: Record,
    segments: Records,
    triggers: Records,
    excitation: Array,
    row: Array,
    time: float,
    elapsed: float,
    cycle: float,
) -> int:
    # The plant is stepped over the time just past, with the torque that the drive made during it.
    c.model_torque = couplings.torque_on_plant(p, c, elapsed)
    advance(p, c.model_torque, elapsed)
    c.phase = phase_at(c, time)
    p.load_share, share_rate = load_share_at(c, time)

    now, ahead = next_reference(c, segments, time, elapsed)
    pose = _nominal_pose(p, now.position)
    c.error = now.position - sensed(c, POSITION_SENSOR, p.position)
    c.feed_forward_acceleration = pose.ratio * now.acceleration + pose.ratio_slope * now.rate * now.rate
    command = _feed_forward(p, c, pose, now, ahead, share_rate) + _correction(c, pose.ratio, elapsed)
    sample = int(time * c.rate_hz + 0.5)
    if time >= 0 and sample < len(excitation) and not c.stopping:
        command += excitation[sample]
    c.speed_command = clamp(command, -c.max_speed, c.max_speed)

    if c.coupling < OFFSET:
        c.encoder_speed = sensed(c, SPEED_SENSOR, p.motor_speed)
        c.drive_speed = c.encoder_speed
    else:
        c.encoder_speed = p.motor_speed
        couplings.watch_gap(p, c, elapsed)
    if c.coupling == OFFSET and cycle > 0:
        couplings.send_offset(p, c, cycle)

    _record(p, c, row, time, now, pose)
    status = _check(p, c, time)
    if c.coupling == BUILT_IN:
        _exchange_with_built_in(c, elapsed)
    if c.fault_count and status == Status.RUNNING.value and update_triggers(c, triggers, row, time):
        return Status.FAULT_CHANGED.value
    return status


@inner
def _exchange_with_built_in(c: Record, elapsed: float) -> None:
    torque = couplings.built_in_servo(c, elapsed)
    if c.sample_loss == 0 or uniform(c) >= c.sample_loss:
        couplings.take_sample(c, c.encoder_speed, torque)
    else:
        c.age += elapsed


@inner
def _nominal_pose(p: Record, position: float) -> Pose:
    """The analytical profile knows nothing of an injected loss of pressure."""
    share, p.support_share = p.support_share, 1.0
    pose = pose_at(p, position)
    p.support_share = share
    return pose


@inner
def _feed_forward(p: Record, c: Record, pose: Pose, now: Motion, ahead: Motion, share_rate: float) -> float:
    speed = (pose.ratio + pose.ratio_slope * (ahead.position - now.position)) * ahead.rate
    if share_rate != 0 and p.masses > 1:
        # As the weight comes on, the motor winds up the springs so that the load stays put.
        weight = (pose.gravity - pose.support) / pose.ratio
        speed += share_rate * (weight * c.compliance + sign(weight) * p.half_backlash)
    return speed


@inner
def _correction(c: Record, ratio: float, elapsed: float) -> float:
    error = c.error * ratio
    notched = c.notch_b0 * error + c.notch_1
    c.notch_1 = c.notch_b1 * error - c.notch_a1 * notched + c.notch_2
    c.notch_2 = c.notch_b2 * error - c.notch_a2 * notched
    wanted = c.position_gain * notched
    braking = _BRAKING_SHARE * c.max_slew
    if abs(wanted) * c.position_gain > braking:
        wanted = sign(wanted) * math.sqrt(2 * braking * abs(notched) - (braking / c.position_gain) ** 2)
    wanted = clamp(wanted, -c.max_speed, c.max_speed)
    c.correction = clamp(wanted, c.correction - c.max_slew * elapsed, c.correction + c.max_slew * elapsed)
    return c.correction


@inner
def _record(p: Record, c: Record, row: Array, time: float, reference: Motion, pose: Pose) -> None:
    row[Column.TIME.value] = time
    row[Column.POSITION_REF.value] = reference.position * c.per_position
    row[Column.POSITION.value] = p.position * c.per_position
    row[Column.ERROR.value] = (reference.position - p.position) * c.per_position
    row[Column.RATE.value] = p.rate * c.per_position
    row[Column.SPEED_CMD.value] = c.speed_command * c.per_speed
    row[Column.SPEED.value] = p.motor_speed * c.per_speed
    row[Column.SPEED_DRIVE.value] = c.drive_speed * c.per_speed
    row[Column.TORQUE.value] = c.load_torque
    row[Column.TORQUE_REF.value] = needed_torque(
        p, pose, reference.rate, reference.acceleration, p.load_share
    )
    row[Column.TORQUE_MODEL.value] = c.model_torque
    row[Column.TORQUE_OFFSET.value] = c.offset
    row[Column.POWER.value] = c.model_torque * p.motor_speed
    row[Column.ACTUATOR.value] = p.passed_torque * c.force_per_torque
    row[Column.SUPPORT.value] = p.support_force if p.linked else p.steady_load * p.load_share / p.ratio
    row[Column.PHASE.value] = c.phase
    row[Column.FEEDBACK_AGE.value] = c.age * (1 / MS)


@inner
def _check(p: Record, c: Record, time: float) -> int:
    """Each test is written so that NaN fails it."""
    if not c.age <= c.trip_age:
        return Status.STALE_FEEDBACK.value
    if not c.trip_low <= p.position <= c.trip_high:
        return Status.TRAVEL.value
    if not (abs(p.motor_speed) <= c.trip_speed and abs(c.drive_speed) <= c.trip_speed):
        return Status.OVERSPEED.value
    if not abs(c.load_torque) <= c.trip_torque:
        return Status.OVER_TORQUE.value
    if not abs(c.error) <= c.max_error:
        return Status.FOLLOWING_ERROR.value
    if not c.gap <= c.trip_gap:
        return Status.DIVERGENCE.value
    return Status.DONE.value if time >= c.release_at + c.ramp_time else Status.RUNNING.value
