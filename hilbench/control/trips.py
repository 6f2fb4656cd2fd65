"""What ends a run before its time."""

from enum import IntEnum

from hilbench.bench.coordinate import Coordinate
from hilbench.control.course import foreseen_lag, overtravel, usual_error
from hilbench.control.gains import Delay, Gains
from hilbench.control.plan import Plan
from hilbench.sessions.record import Cause
from hilbench.units import RPM
from plant.jit import inner
from plant.records import Field, Record

FIELDS = [
    Field("trip_error", "rad or m", "The largest following error"),
    Field("trip_speed", "rad/s", "The highest speed, of the plant's motor and of the drive"),
    Field("trip_torque", "N·m", "The highest measured torque"),
    Field("trip_low", "rad or m", "The lowest position"),
    Field("trip_high", "rad or m", "The highest position"),
    Field("trip_age", "s", "The longest silence of the drive"),
    Field("trip_gap", "rad/s", "The widest gap between the real and the modelled speed"),
]

_TRIP_MARGIN = 1.1
_LONGEST_CUT_S = 0.02


class Status(IntEnum):
    """What a tick found."""

    RUNNING = 0
    FAULT_CHANGED = 1
    DONE = 2
    FOLLOWING_ERROR = 3
    OVERSPEED = 4
    OVER_TORQUE = 5
    TRAVEL = 6
    STALE_FEEDBACK = 7
    DIVERGENCE = 8
    OFFSET_CUT = 9


def stale_time(plan: Plan, delay: Delay) -> float:
    return plan.bench.safety.stale_feedback_s or max(0.1, 6 * plan.cycle_time, 2 * delay.round_trip)


def trip_speed(plan: Plan) -> float:
    return (plan.bench.safety.overspeed_rpm or _TRIP_MARGIN * plan.bench.motor.max_rpm) * RPM


def trip_torque(plan: Plan) -> float:
    return plan.bench.safety.over_torque_nm or _TRIP_MARGIN * plan.bench.motor.peak_torque_nm


def following_error(plan: Plan, gains: Gains) -> float:
    unit = plan.bench.coordinate
    stated = (unit.value(plan.bench.safety, "following_error") or 0.0) * unit.si
    return stated or usual_error(plan, gains) + foreseen_lag(plan, gains) + plan.move.largest_step


def settings(plan: Plan, delay: Delay, gains: Gains) -> dict[str, object]:
    bench, safety, beyond = plan.bench, plan.bench.safety, overtravel(plan, gains)
    return {
        "trip_error": following_error(plan, gains),
        "trip_speed": trip_speed(plan),
        "trip_torque": trip_torque(plan),
        "trip_low": plan.travel[0] - beyond,
        "trip_high": plan.travel[1] + beyond,
        "trip_age": stale_time(plan, delay),
        "trip_gap": (safety.divergence_rpm or 0.1 * bench.motor.max_rpm) * RPM,
    }


@inner
def check(c: Record, port: Record) -> int:
    """Each test is written so that NaN fails it."""
    if c.cut_for > _LONGEST_CUT_S:
        return Status.OFFSET_CUT.value
    if not c.age <= c.trip_age:
        return Status.STALE_FEEDBACK.value
    if not c.trip_low <= port.position <= c.trip_high:
        return Status.TRAVEL.value
    if not (abs(port.motor_speed) <= c.trip_speed and abs(c.drive_speed) <= c.trip_speed):
        return Status.OVERSPEED.value
    if not abs(c.load_torque) <= c.trip_torque:
        return Status.OVER_TORQUE.value
    if not abs(c.error) <= c.trip_error:
        return Status.FOLLOWING_ERROR.value
    if not c.gap <= c.trip_gap:
        return Status.DIVERGENCE.value
    return Status.DONE.value if port.time >= c.release_at + c.ramp_time else Status.RUNNING.value


def explain(status: Status, c: Record, port: Record, coordinate: Coordinate) -> tuple[Cause, str]:
    """The trip in words, with its value, its limit and the key that sets it."""

    def beyond(words: str, value: float, limit: str, key: str, unit: str, si: float = 1.0) -> str:
        return f"{words} {abs(value) / si:.4g} {unit}, beyond safety.{key} = {c[limit] / si:.4g}"

    unit, si = coordinate.unit, coordinate.si
    match status:
        case Status.TRAVEL:
            return "travel", f"travel limit: the load reached {port['position'] / si:.4g} {unit}"
        case Status.FOLLOWING_ERROR:
            key = coordinate.key("following_error")
            return "following-error", beyond("following error", c["error"], "trip_error", key, unit, si)
        case Status.OVERSPEED:
            speed = max(abs(port["motor_speed"]), abs(c["drive_speed"]))
            return "overspeed", beyond("overspeed", speed, "trip_speed", "overspeed_rpm", "rpm", RPM)
        case Status.OVER_TORQUE:
            return "over-torque", beyond(
                "over-torque", c["load_torque"], "trip_torque", "over_torque_nm", "N·m"
            )
        case Status.OFFSET_CUT:
            cut = abs(c["offset_low"] if c["offset"] < 0 else c["offset_high"])
            return "not-valid", (
                f"the load took an offset of {abs(c['offset']):.3g} N·m, and the drive cuts it at about "
                f"{cut:.3g}. Raise the drive's limit, or lower drive.torque_scale."
            )
        case Status.STALE_FEEDBACK:
            words = "stale feedback: the drive or its link fell silent for"
            return "stale-feedback", beyond(words, c["age"], "trip_age", "stale_feedback_s", "s")
    words = "divergence: the real and the modelled speed differ by"
    return "divergence", beyond(words, c["gap"], "trip_gap", "divergence_rpm", "rpm", RPM)
