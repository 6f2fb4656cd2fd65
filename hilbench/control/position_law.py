"""The position loop: from the reference and the measured position to the motor's speed command."""

import math

from hilbench.control.faults import POSITION_SENSOR, sensed
from hilbench.control.gains import Gains
from hilbench.control.notch import notch_coefficients
from hilbench.control.plan import Plan
from hilbench.units import REV
from plant.friction import clamp, sign
from plant.jit import inner
from plant.records import Field, Record

FIELDS = [
    Field("from_motor", "", "Whether the position is that of the motor's encoder", "i8"),
    Field("resolution", "rad or m", "One count of that encoder, at the motor or the load; 0 if it is ideal"),
    Field("position_gain", "1/s", "Speed per unit of error"),
    Field("feed_forward", "", "The share of the reference's speed that is fed forward"),
    Field("max_speed", "rad/s", "The clamp on the command"),
    Field("max_slew", "rad/s²", "How fast the correction may change"),
    Field("notch_b", "", "The notch's numerator", shape=(3,)),
    Field("notch_a", "", "Its denominator", shape=(2,)),
    Field("notch_state", "rad", "Its memory", shape=(2,)),
    Field("lag", "rad", "The error, at the motor, that the missing feed-forward alone would leave"),
    Field("correction", "rad/s", "For the rest of the error"),
    Field("error", "rad or m", "The reference less the measured position"),
    Field("speed_command", "rad/s", "To the drive"),
]

# A large error is closed no faster than this share of the correction's slew can brake.
_BRAKING_SHARE = 0.6


def settings(plan: Plan, gains: Gains) -> dict[str, object]:
    loop, coordinate = plan.bench.loop, plan.bench.coordinate
    from_motor = loop.position_from == "motor"
    load_count = (coordinate.value(loop, "resolution") or 0.0) * coordinate.si
    return {
        "from_motor": from_motor,
        "resolution": REV / loop.counts_per_rev if loop.counts_per_rev else load_count,
        "feed_forward": loop.feed_forward_percent / 100,
        "max_speed": plan.max_speed,
        "max_slew": plan.usable_acceleration,
        **gain_settings(plan, gains),
    }


def gain_settings(plan: Plan, gains: Gains) -> dict[str, object]:
    """What may change during a run, the couplings' gains included."""
    numerator, denominator = notch_coefficients(plan.bench.loop, plan.rate_hz)
    return {
        "position_gain": gains.position,
        "notch_b": numerator,
        "notch_a": denominator,
        "speed_gain": gains.speed,
        "speed_integral_gain": gains.speed_integral,
        "look_ahead": gains.look_ahead,
        "tracker_gain": gains.tracker,
        "tracker_zero": gains.tracker_zero,
    }


@inner
def measure(c: Record, port: Record) -> None:
    if c.from_motor:
        behind = (port.needed_motor_angle - _counted(c, port.motor_angle)) / port.needed_ratio
        position = c.reference - behind
    else:
        position = _counted(c, port.position)
    c.error = c.reference - sensed(c, POSITION_SENSOR, position)


@inner
def speed_command(c: Record, port: Record, elapsed: float) -> float:
    """feed_forward × speed + position_gain × error, in which only an unforeseen error is closed gently."""
    speed = (port.needed_ratio + port.needed_ratio_slope * (c.ahead - c.reference)) * c.ahead_rate
    fed = c.feed_forward * speed
    if c.feed_forward != 1:
        c.lag = (c.lag + (speed - fed) * elapsed) / (1 + c.position_gain * elapsed)
    if c.share_rate != 0 and not c.from_motor:
        # As the weight comes on, the motor winds up the springs so that the load stays put.
        fed += c.share_rate * port.needed_wind_up
    unforeseen = _notched(c, c.error * port.needed_ratio) - c.lag
    return fed + c.position_gain * c.lag + _correction(c, unforeseen, elapsed)


@inner
def _counted(c: Record, value: float) -> float:
    """Floor division lets NaN through."""
    return (value / c.resolution + 0.5) // 1 * c.resolution if c.resolution else value


@inner
def _notched(c: Record, error: float) -> float:
    b, a, state = c.notch_b, c.notch_a, c.notch_state
    notched = b[0] * error + state[0]
    state[0] = b[1] * error - a[0] * notched + state[1]
    state[1] = b[2] * error - a[1] * notched
    return notched


@inner
def _correction(c: Record, error: float, elapsed: float) -> float:
    wanted = c.position_gain * error
    braking = _BRAKING_SHARE * c.max_slew
    if abs(wanted) * c.position_gain > braking:
        wanted = sign(wanted) * math.sqrt(2 * braking * abs(error) - (braking / c.position_gain) ** 2)
    wanted = clamp(wanted, -c.max_speed, c.max_speed)
    c.correction = clamp(wanted, c.correction - c.max_slew * elapsed, c.correction + c.max_slew * elapsed)
    return c.correction
