"""What a run measures of its drive between enabling it and the move, and whether the coupling is true."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hilbench.clock import Clock
from hilbench.control.gains import Delay
from hilbench.control.halt import Halt
from hilbench.control.plan import Plan
from hilbench.control.trips import stale_time
from hilbench.couplings.offset_check import Desk, OffsetCheck, Reach
from hilbench.couplings.speed_loop import Fitted
from hilbench.drives.base import Driver, Ratings
from hilbench.judging.scope import OFFSET_GAIN_TOLERANCE
from hilbench.rig.outlook import creep_speed
from hilbench.units import MS, RPM

_SURE = 3.0
"""Standard deviations."""
_VAGUE = 0.2
_ROTOR_TOLERANCE = np.log(1.6)
"""The offset's tracker makes up for a rotor that is misjudged by less."""
_HEADROOM = 1.3


@dataclass(frozen=True)
class StartUp:
    """`fitted` is in the bench motor's terms, and the reaches in the machine's."""

    fitted: Fitted
    down: Reach
    up: Reach

    @property
    def figures(self) -> dict[str, float]:
        loop = self.fitted.loop
        return {
            "offset_gain": loop.offset_gain,
            "offset_gain_spread": self.fitted.spread.offset_gain,
            "rotor_inertia_kg_m2": loop.inertia,
            "speed_gain_nm_s": loop.gain,
            "speed_integral_gain_nm": loop.integral_gain,
            "speed_lag_ms": loop.speed_lag / MS,
            "torque_lag_ms": loop.torque_lag / MS,
            "offset_low_nm": -self.down.torque,
            "offset_high_nm": self.up.torque,
        }

    def applied_to(self, plan: Plan, tuned_by_bench: bool) -> Plan:
        """The plan with the drive as measured, where that is sure and differs from what was assumed."""
        (loop, spread), bench = self.fitted, plan.bench
        scale = bench.drive.torque_scale / bench.drive.speed_scale
        changes: dict[str, object] = {}
        surprise = abs(np.log(loop.inertia / scale / plan.rotor_inertia))
        if surprise > max(_ROTOR_TOLERANCE, _SURE * spread.inertia):
            changes["drive"] = bench.drive.model_copy(update={"rotor_inertia_kg_m2": loop.inertia})
        if not tuned_by_bench and spread.gain < _VAGUE:
            gains = {
                "speed_gain_nm_s": loop.gain / scale,
                "speed_integral_gain_nm": loop.integral_gain / scale,
            }
            changes["loop"] = bench.loop.model_copy(update=gains)
        return replace(plan, bench=bench.model_copy(update=changes)) if changes else plan


def check_offset(
    driver: Driver, plan: Plan, delay: Delay, ratings: Ratings, clock: Clock, check_stop: Callable[[], None]
) -> StartUp:
    """The drive is enabled and at rest, and is left so. Raises `Halt` if it does not apply the offset."""
    bench, wiring, keys = plan.bench, plan.wiring, plan.bench.drive
    assert wiring
    rated = min(
        filter(
            None,
            (ratings.rated_torque, keys.rated_torque_nm, bench.motor.rated_torque_nm * keys.torque_scale),
        )
    )
    trip_speed = (bench.safety.overspeed_rpm or bench.motor.max_rpm) * RPM * keys.speed_scale
    timing = (wiring.cycle_time, wiring.ticks_per_cycle, delay.cycles)
    speeds = (creep_speed(plan), trip_speed)
    check = OffsetCheck(Desk(driver, clock, *timing, rated, *speeds, stale_time(plan, delay), check_stop))
    fitted = check.measure()
    gain, spread = fitted.loop.offset_gain, fitted.spread.offset_gain
    if bench.checks.emulation and abs(gain - 1) > max(OFFSET_GAIN_TOLERANCE, _SURE * spread * abs(gain)):
        raise Halt(
            "not-valid",
            f"the drive applies {gain:.0%} of the torque offset that it is sent, so it would not feel the "
            "load as it is. Check the offset's unit, gain and limit in the drive, or use --coupling shadow.",
        )
    most = min(
        filter(
            None, (ratings.torque_limit, ratings.offset_limit, bench.motor.peak_torque_nm * keys.torque_scale)
        )
    )
    reaches = [_reach(check, plan, sense, 0.9 * most) for sense in (-1, 1)]
    check.come_to_rest()
    return StartUp(fitted, *reaches)


def _reach(check: OffsetCheck, plan: Plan, sense: int, most: float) -> Reach:
    """A positive torque on the machine takes a negative offset."""
    bench, scale = plan.bench, plan.bench.drive.torque_scale
    profile = plan.profile
    # The real rotor takes its own share of the torque.
    load = profile.motor_torque - plan.rotor_inertia * profile.ratio * profile.acceleration
    needed = max(float((-sense * load).max()), 0.0)
    wanted = most / scale if plan.manual or plan.move.largest_step or bench.fault else _HEADROOM * needed
    if not wanted:
        return Reach(0.0, False)
    found = check.reach(sense * min(wanted * scale, most))
    if found.clamped and found.torque < needed * scale and bench.checks.emulation:
        raise Halt(
            "not-valid",
            f"the drive's torque offset stops acting at about {found.torque:.3g} N·m, and the move takes "
            f"{needed * scale:.3g}. Raise the drive's limit, lower drive.torque_scale, or use --coupling "
            "shadow.",
        )
    return found._replace(torque=found.torque / scale)
