"""The arrays that one run's kernels work on, filled from its plan and gains."""

import math

import numpy as np
from numpy.typing import NDArray

from hilbench.control.plan import Plan
from hilbench.control.state import BRAKE, CONTROL, COUPLING_CODES, TRIGGER, Status
from hilbench.control.trips import stale_time
from hilbench.control.tuning import Delay, Gains, notch_coefficients
from hilbench.sessions.record import Cause
from hilbench.units import DEG, MS, RPM
from plant.machines.dynamics import place
from plant.machines.elevation import ElevationAxis
from plant.machines.record import new_plant

MOST_TRIGGERS = 256
LONGEST_MANUAL_S = 86_400.0

_TRIP_MARGIN = 1.1
_LEAST_RAMP_S = 0.6
_LONGEST_RAMP_S = 10.0
_LEAST_SETTLING_S = 0.4


class RunState:
    def __init__(
        self, plan: Plan, delay: Delay, gains: Gains, excitation: NDArray[np.float64] | None
    ) -> None:
        self.plan = plan
        self.plant = new_plant(plan.machine)
        self.control = np.zeros(1, CONTROL)
        self.triggers = np.zeros(MOST_TRIGGERS, TRIGGER)
        excitation = np.zeros(0) if excitation is None else np.array(excitation, dtype=float)
        self.arrays = (self.plant, self.control, plan.move.segments, self.triggers, excitation)
        """The first arguments of `tick` and `simulate`."""
        self.plant["load_share"] = 0.0
        place(self.plant, plan.move.start, 0.0)
        self.set(**_course(plan, gains), **_steering(plan), **_trips(plan, delay, gains), **_units(plan))
        self.set(**_servo(plan), coupling=COUPLING_CODES[plan.wiring.coupling if plan.wiring else None])
        self.set(
            offset_delay=delay.cycles,
            rotor_inertia=plan.rotor_inertia,
            random=plan.bench.loop.seed,
        )
        self.set_gains(plan, gains)

    def __getitem__(self, field: str) -> float:
        return float(self.control[field][0])

    def set(self, **fields: float) -> None:
        for field, value in fields.items():
            self.control[field] = value

    def set_gains(self, plan: Plan, gains: Gains) -> None:
        (b0, b1, b2), (a1, a2) = notch_coefficients(plan.bench.loop, plan.rate_hz)
        self.set(notch_b0=b0, notch_b1=b1, notch_b2=b2, notch_a1=a1, notch_a2=a2)
        self.set(
            position_gain=gains.position, speed_gain=gains.speed, speed_integral_gain=gains.speed_integral
        )
        self.set(look_ahead=gains.look_ahead, tracker_gain=gains.tracker, tracker_zero=gains.tracker_zero)

    @property
    def first_tick(self) -> int:
        """Tick 0 is the start of the move."""
        return -round(self["take_up_time"] * self.plan.rate_hz)

    @property
    def planned_ticks(self) -> int:
        return math.ceil((self["release_at"] + self["ramp_time"]) * self.plan.rate_hz) + 2 - self.first_tick

    def explain(self, status: Status) -> tuple[Cause, str]:
        """The trip in words, with its value, its limit and the key that sets it."""
        coordinate, plant = self.plan.bench.coordinate, self.plant[0]
        unit, per = coordinate.unit, 1 / coordinate.si
        speed = max(abs(float(plant["motor_speed"])), abs(self["drive_speed"]))
        if status == Status.TRAVEL:
            return "travel", f"travel limit: the load reached {float(plant['position']) * per:.4g} {unit}"
        cause: Cause
        cause, words, value, limit, unit, key = {  # type: ignore[assignment]
            Status.FOLLOWING_ERROR: (
                *("following-error", "following error"),
                *(abs(self["error"]) * per, self["max_error"] * per, unit, coordinate.key("following_error")),
            ),
            Status.OVERSPEED: (
                *("overspeed", "overspeed"),
                *(speed / RPM, self["trip_speed"] / RPM, "rpm", "overspeed_rpm"),
            ),
            Status.OVER_TORQUE: (
                *("over-torque", "over-torque"),
                *(abs(self["load_torque"]), self["trip_torque"], "N·m", "over_torque_nm"),
            ),
            Status.STALE_FEEDBACK: (
                *("stale-feedback", "stale feedback: the drive or its link fell silent for"),
                *(self["age"], self["trip_age"], "s", "stale_feedback_s"),
            ),
            Status.DIVERGENCE: (
                *("divergence", "divergence: the real and the modelled speed differ by"),
                *(self["gap"] / RPM, self["trip_gap"] / RPM, "rpm", "divergence_rpm"),
            ),
        }[status]
        return cause, f"{words} {value:.4g} {unit}, beyond safety.{key} = {limit:.4g}"


def _ramp_time(plan: Plan, gains: Gains) -> float:
    """Slow enough not to excite the slowest mode, nor to let the load sag towards a travel trip."""
    ramp = max(_LEAST_RAMP_S, 3 * math.tau / plan.slowest_mode)
    stiffness = gains.speed_integral * min(chain.ratio for chain in plan.chains)
    if stiffness and gains.position:
        # How far the weight would pull the load with the speed loop alone, in allowed sags.
        sags = _holding_torque(plan) / stiffness / (_overtravel(plan, gains) / 3)
        ramp = max(ramp, 1.5 * sags / gains.position if sags > 1 else 0.0)
    return min(ramp, _LONGEST_RAMP_S)


def _holding_torque(plan: Plan) -> float:
    profile = plan.profile
    return float(np.abs((profile.gravity_moment - profile.equilibrator_moment) / profile.ratio).max())


def _usual_error(plan: Plan, gains: Gains) -> float:
    ratio = min(chain.ratio for chain in plan.chains)
    return max(
        0.025 * plan.span,
        (0.02 + gains.look_ahead) * plan.max_speed / ratio,
        2 * _compliance(plan) * plan.bench.motor.peak_torque_nm / ratio,
    )


def _overtravel(plan: Plan, gains: Gains) -> float:
    """How far beyond a limit the travel trip lies."""
    if isinstance(plan.machine, ElevationAxis):
        return max(plan.machine.overtravel / 2, 0.05 * DEG)
    return _usual_error(plan, gains) / 2


def _course(plan: Plan, gains: Gains) -> dict[str, float]:
    bandwidth = gains.speed / plan.total_inertia
    ramp = _ramp_time(plan, gains)
    take_up = ramp + min(max(_LEAST_SETTLING_S, 10 / bandwidth), 2.0)
    move_time = LONGEST_MANUAL_S if plan.manual else plan.move.duration
    return {
        "rate_hz": plan.rate_hz,
        "ramp_time": ramp,
        "take_up_time": math.ceil(take_up * plan.rate_hz) / plan.rate_hz,
        "move_time": move_time,
        "hold_time": min(plan.bench.loop.hold_s, 0.5),
        "release_at": move_time + plan.bench.loop.hold_s,
        "reference": plan.move.start,
        "end_position": plan.move.end,
        "compliance": _compliance(plan),
    } | ({"source": BRAKE} if plan.manual else {})


def _steering(plan: Plan) -> dict[str, float]:
    peak, profile = plan.bench.motor.peak_torque_nm, plan.profile
    slew = 0.6 * max(peak - _holding_torque(plan), 0.1 * peak) / plan.total_inertia
    ratio = max(chain.ratio for chain in plan.chains)
    gentle = min(slew / 3, 2 * plan.max_speed) / ratio
    return {
        "max_speed": plan.max_speed,
        "max_slew": slew,
        "seek_acceleration": gentle,
        # Braking as hard as the move itself does, the load stops short of wherever the move would.
        "brake_acceleration": max(1.5 * gentle, float(np.abs(profile.acceleration).max())),
        "seek_until": math.inf,
        "travel_low": plan.bench.travel[0],
        "travel_high": plan.bench.travel[1],
    }


def _trips(plan: Plan, delay: Delay, gains: Gains) -> dict[str, float]:
    bench, safety = plan.bench, plan.bench.safety
    usual_error, overtravel = _usual_error(plan, gains), _overtravel(plan, gains)
    stated_error = bench.coordinate.value(safety, "following_error")
    return {
        "max_error": stated_error * bench.coordinate.si
        if stated_error
        else usual_error + plan.move.largest_step,
        "trip_speed": (safety.overspeed_rpm or _TRIP_MARGIN * bench.motor.max_rpm) * RPM,
        "trip_torque": safety.over_torque_nm or _TRIP_MARGIN * bench.motor.peak_torque_nm,
        "trip_low": bench.travel[0] - overtravel,
        "trip_high": bench.travel[1] + overtravel,
        "trip_age": stale_time(plan, delay),
        "trip_gap": (safety.divergence_rpm or 0.1 * bench.motor.max_rpm) * RPM,
    }


def built_in_torque_limit(plan: Plan) -> float:
    return plan.bench.motor.peak_torque_nm * plan.bench.emulator.peak_torque_percent / 100


def _servo(plan: Plan) -> dict[str, float]:
    lags = 1 / (plan.rate_hz * plan.bench.emulator.current_lag_ms * MS)
    return {
        "torque_limit": built_in_torque_limit(plan),
        "lag_decay": math.exp(-lags),
        "lag_mean": -math.expm1(-lags) / lags,
    }


def _units(plan: Plan) -> dict[str, float]:
    axis = plan.machine if isinstance(plan.machine, ElevationAxis) else None
    return {
        "per_position": 1 / plan.bench.coordinate.si,
        "per_speed": 1 / (RPM * (axis.gear_ratio if axis else 1.0)),
        "force_per_torque": axis.motor_angle_per_stroke if axis else 1.0,
    }


def _compliance(plan: Plan) -> float:
    return sum(1 / stiffness for stiffness in plan.chains[0].stiffnesses)
