"""Kernels that join the drive to the plant: torque in, forward model, speed out."""

from hilbench.control.fault_kernels import sensed
from hilbench.control.state import OFFSET, OFFSET_HISTORY, SHADOW, SPEED_SENSOR, TORQUE_SENSOR
from plant.jit import inner
from plant.machines.record import Record
from plant.machines.statics import clamp

# Shadow may predict a torque that the motor lacks, but a jam must not wind it up without end.
_SHADOW_TORQUE_HEADROOM = 3.0
_GAP_SMOOTHING_TIME = 0.02


@inner
def take_sample(c: Record, speed: float, torque: float) -> None:
    c.age = 0.0
    c.drive_speed = sensed(c, SPEED_SENSOR, speed) if c.coupling >= OFFSET else speed
    c.load_torque = sensed(c, TORQUE_SENSOR, torque)
    if c.coupling == OFFSET:
        # The offset that was in force when this torque was measured, not the newest.
        c.load_torque -= c.offsets[(c.offsets_sent - c.offset_delay) % OFFSET_HISTORY]


@inner
def torque_on_plant(p: Record, c: Record, elapsed: float) -> float:
    if c.coupling != SHADOW:
        return c.load_torque
    # A long tick must not make the follower overshoot.
    follow = _track(c, c.drive_speed - p.motor_speed, elapsed) / max(1.0, c.tracker_gain * elapsed)
    limit = _SHADOW_TORQUE_HEADROOM * c.trip_torque
    return clamp(p.felt_load + p.felt_inertia * (c.feed_forward_acceleration + follow), -limit, limit)


@inner
def send_offset(p: Record, c: Record, cycle: float) -> None:
    """The offset that makes the bare rotor move as the plant's motor does."""
    # While samples are missing, the last gap is no guide.
    gap = p.motor_speed - c.drive_speed if c.age < cycle else 0.0
    share = c.rotor_inertia / p.felt_inertia
    # Smoothing keeps a sample that is matched to the wrong offset from feeding back on itself.
    c.smooth_torque += (c.load_torque - c.smooth_torque) / 2
    offset = c.rotor_inertia * _track(c, gap, cycle) - c.smooth_torque * (1 - share) - p.felt_load * share
    c.offset = clamp(offset, -c.trip_torque, c.trip_torque)
    c.offsets[c.offsets_sent % OFFSET_HISTORY] = c.offset
    c.offsets_sent += 1


@inner
def watch_gap(p: Record, c: Record, elapsed: float) -> None:
    c.gap += (abs(c.drive_speed - p.motor_speed) - c.gap) * elapsed / (elapsed + _GAP_SMOOTHING_TIME)


@inner
def built_in_servo(c: Record, elapsed: float) -> float:
    """An ideal drive's speed and current loops; returns its mean torque over the coming tick."""
    error = c.speed_command - c.encoder_speed
    integral = c.servo_integral + c.speed_integral_gain * error * elapsed
    demand = c.speed_gain * error + integral
    if abs(demand) <= c.torque_limit or demand * error < 0:
        c.servo_integral = integral
    demand = clamp(demand, -c.torque_limit, c.torque_limit)
    lag = c.servo_torque - demand
    c.servo_torque = demand + lag * c.lag_decay
    return demand + lag * c.lag_mean


@inner
def _track(c: Record, gap: float, elapsed: float) -> float:
    """The acceleration that closes a gap in speed: a PI."""
    c.tracker_integral += c.tracker_gain * c.tracker_zero * gap * min(elapsed, 1 / c.tracker_gain)
    return c.tracker_gain * gap + c.tracker_integral
