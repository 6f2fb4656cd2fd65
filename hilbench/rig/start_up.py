"""What a run measures of its drive between enabling it and the move, and whether the coupling is true."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hilbench.bench.drive import Measured
from hilbench.clock import Clock
from hilbench.control.gains import Delay
from hilbench.control.halt import Halt
from hilbench.control.plan import Plan
from hilbench.control.trips import stale_time, trip_speed, trip_torque
from hilbench.couplings.free_shaft import Desk, FreeShaft
from hilbench.couplings.offset_check import OffsetCheck, Reach
from hilbench.couplings.speed_loop import Fitted
from hilbench.drives.base import Driver, Ratings
from hilbench.judging.scope import OFFSET_GAIN_TOLERANCE
from hilbench.rig.outlook import creep_speed
from hilbench.units import MS

_SURE = 3.0
"""Standard deviations."""
_VAGUE = 0.2
_MOST_UNREPORTED = 0.3
_LONGEST_OFFSET_LAG = 0.5e-3
_ROTOR_TOLERANCE = np.log(1.6)
"""The offset's tracker makes up for a rotor that is misjudged by less."""
_HEADROOM = 1.3
_CHANGED = np.log(1.25)
_RAMP_CYCLES = 32


@dataclass(frozen=True)
class StartUp:
    """`fitted` is in the bench motor's terms, and the reaches in the machine's."""

    fitted: Fitted
    down: Reach
    up: Reach

    @property
    def figures(self) -> dict[str, float]:
        return loop_figures(self.fitted) | {
            "offset_low_nm": -self.down.torque,
            "offset_high_nm": self.up.torque,
        }

    def applied_to(self, plan: Plan) -> Plan:
        """The plan with the drive as it is now. A value stays as it was known unless it is surely off."""
        (loop, spread, _), keys = self.fitted, plan.bench.drive
        changes: dict[str, object] = {}
        surprise = abs(np.log(loop.inertia * keys.speed_scale / keys.torque_scale / plan.rotor_inertia))
        if surprise > max(_ROTOR_TOLERANCE, _SURE * spread.inertia):
            changes["rotor_inertia_kg_m2"] = loop.inertia
        found, known = measured_keys(self.figures), keys.measured
        if plan.tunes_the_drive or spread.gain > _VAGUE:
            gains = {"speed_gain_nm_s", "speed_integral_gain_nm"}
            found |= (known or Measured()).model_dump(include=gains)
        if not (known and known.speed_gain_nm_s) or plan.tunes_the_drive or self.differences(known):
            changes["measured"] = Measured(**found)
        bench = plan.bench.model_copy(update={"drive": keys.model_copy(update=changes)})
        return replace(plan, bench=bench)

    def differences(self, known: Measured) -> list[str]:
        """The keys that no longer hold, as after a drive is tuned anew."""
        loop, spread, _ = self.fitted
        compared = {
            "speed_gain_nm_s": (loop.gain, spread.gain, 0.0),
            "speed_integral_gain_nm": (loop.integral_gain, spread.integral_gain, loop.gain),
            "speed_lag_ms": ((loop.speed_lag + loop.further_report_lag) / MS, spread.speed_lag, 1.0),
            "torque_lag_ms": (loop.torque_lag / MS, spread.torque_lag, 1.0),
        }
        return [
            key
            for key, (value, doubt, slack) in compared.items()
            if abs(np.log((value + slack) / ((getattr(known, key) or 0.0) + slack + 1e-300)))
            > max(_CHANGED, _SURE * doubt)
        ]


def loop_figures(fitted: Fitted) -> dict[str, float]:
    loop = fitted.loop
    return {
        "offset_gain": loop.offset_gain,
        "offset_gain_spread": fitted.spread.offset_gain,
        "rotor_inertia_kg_m2": loop.inertia,
        "speed_gain_nm_s": loop.gain,
        "speed_integral_gain_nm": loop.integral_gain,
        "speed_lag_ms": (loop.speed_lag + loop.further_report_lag) / MS,
        "speed_report_lag_ms": loop.further_report_lag / MS,
        "torque_lag_ms": loop.torque_lag / MS,
        "current_lag_ms": loop.current_lag / MS,
        "delay_ms": loop.delay / MS,
    }


def unusable_offset(lag: float, unreported: float) -> str | None:
    """The bench takes the offset that it sent from the reported torque, and these would falsify that."""
    if unreported > _MOST_UNREPORTED:
        return (
            "the drive's torque report leaves out the torque offset, so the load cannot be told from it. "
            "Let the drive or its profile report the actual torque, and not the speed loop's output."
        )
    if lag > _LONGEST_OFFSET_LAG:
        return (
            f"the drive filters its torque offset by about {lag / MS:.2g} ms, so the load would reach it "
            "late. Switch the filter on its torque feed-forward off."
        )
    return None


def measured_keys(figures: Mapping[str, float]) -> dict[str, Any]:
    """For [drive.measured]."""
    return {key: figures[key] for key in Measured.model_fields if key in figures}


def desk_of(
    driver: Driver, plan: Plan, delay: Delay, ratings: Ratings, clock: Clock, stop: Callable[[], None]
) -> Desk:
    bench, wiring, keys = plan.bench, plan.wiring, plan.bench.drive
    assert wiring
    rated = min(
        filter(
            None,
            (ratings.rated_torque, keys.rated_torque_nm, bench.motor.rated_torque_nm * keys.torque_scale),
        )
    )
    timing = (wiring.cycle_time, wiring.ticks_per_cycle, delay.cycles)
    trips = (trip_speed(plan) * keys.speed_scale, trip_torque(plan) * keys.torque_scale)
    return Desk(driver, clock, *timing, rated, creep_speed(plan), *trips, stale_time(plan, delay), stop)


def check_offset(desk: Desk, plan: Plan, ratings: Ratings) -> StartUp:
    """The drive is left at rest. Raises `Halt` if it does not apply the offset."""
    # The drive's loop cancels the offset, so a sound drive makes hardly any torque here.
    shaft = FreeShaft(replace(desk, trip_torque=min(desk.trip_torque, desk.rated_torque)))
    bench, keys = plan.bench, plan.bench.drive
    shaft.ramp_to(desk.creep_speed, _RAMP_CYCLES)
    check = OffsetCheck(shaft)
    fitted = check.fit()
    gain, spread = fitted.loop.offset_gain, fitted.spread.offset_gain
    if bench.checks.emulation and (quirk := unusable_offset(fitted.loop.offset_lag, fitted.loop.unreported)):
        raise Halt("not-valid", f"{quirk} Or use --coupling shadow.")
    if bench.checks.emulation and abs(gain - 1) > max(OFFSET_GAIN_TOLERANCE, _SURE * spread * abs(gain)):
        raise Halt(
            "not-valid",
            f"the drive applies {gain:.0%} of the torque offset that it is sent, so it would not feel the "
            "load as it is. Check the offset's unit, gain, filter and limit in the drive, or use "
            "--coupling shadow.",
        )
    most = min(
        filter(
            None, (ratings.torque_limit, ratings.offset_limit, bench.motor.peak_torque_nm * keys.torque_scale)
        )
    )
    reaches = [_reach(check, fitted, plan, sense, 0.9 * most) for sense in (-1, 1)]
    shaft.ramp_to(0.0, _RAMP_CYCLES)
    shaft.hold(_RAMP_CYCLES)
    return StartUp(fitted, *reaches)


def _reach(check: OffsetCheck, fitted: Fitted, plan: Plan, sense: int, most: float) -> Reach:
    """A positive torque on the machine takes a negative offset."""
    bench, scale = plan.bench, plan.bench.drive.torque_scale
    profile = plan.profile
    # The real rotor takes its own share of the torque.
    load = profile.motor_torque - plan.rotor_inertia * profile.ratio * profile.acceleration
    needed = max(float((-sense * load).max()), 0.0)
    wanted = most / scale if plan.manual or plan.move.largest_step or bench.fault else _HEADROOM * needed
    if not wanted:
        return Reach(0.0, False)
    found = check.reach(sense * min(wanted * scale, most), fitted)
    if found.clamped and found.torque < needed * scale and bench.checks.emulation:
        raise Halt(
            "not-valid",
            f"the drive's torque offset stops acting at about {found.torque:.3g} N·m, and the move takes "
            f"{needed * scale:.3g}. Raise the drive's limit, lower drive.torque_scale, or use --coupling "
            "shadow.",
        )
    return found._replace(torque=found.torque / scale)
