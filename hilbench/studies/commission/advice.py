"""In words: how a measured drive's tuning suits the machine, and which gain to set."""

import math
from dataclasses import replace

from hilbench.bench.load import load_bench
from hilbench.control.gains import Delay, Gains
from hilbench.control.plan import Plan
from hilbench.couplings.registry import coupling_of
from hilbench.couplings.tuning import speed_gains
from hilbench.runs.run import run
from hilbench.sessions.record import Session
from hilbench.units import MS, REV

_NEAR = 2.0
_WORTH_RAISING = 1.3
_SHARE_OF_UNSTABLE = 0.6
_DOUBT = 0.9
"""Of the measured gains, with which the move is foreseen."""


def tuning_advice(plan: Plan, delay: Delay, miss: str | None) -> str:
    """`plan` has the measurements and the scales. `miss` is what a run with this tuning would not meet."""
    coupling, total = coupling_of(plan, delay), plan.total_inertia
    gain, integral = speed_gains(plan, delay)
    wanted = speed_gains(replace(plan, wiring=None), Delay())[0]
    said = (
        f"The drive's speed loop has {_hertz(gain, plan.rotor_inertia)} on its bare rotor, and "
        f"{_hertz(gain, total)} on this machine, which wants about {_hertz(wanted, total)}."
    )
    best = min(wanted, _SHARE_OF_UNSTABLE * coupling.highest_gain)
    said += f" {miss}" if miss else ""
    too_soft = wanted > _NEAR * gain or (miss and wanted > gain)
    if too_soft and best > _WORTH_RAISING * gain:
        bound = "" if best == wanted else " More would not be stable on the bench, with its filters and link."
        setting = _setting(plan, best)
        return f"{said} Raise its gain {best / gain:.2g} times: set {setting}.{bound} Then commission again."
    if too_soft and best < wanted:
        return f"{said} More gain would not be stable on the bench. Shorten the drive's speed filter first."
    if miss:
        return f"{said} Set {_setting(plan, max(best, gain))}. Then commission again."
    if integral > gain * gain / total:
        return f"{said} Its integral gain would make the machine ring: set {_setting(plan, gain)}."
    if gain > _NEAR * wanted:
        return f"{said} It is stiffer than needed, which does no harm while it is quiet."
    return f"{said} Its gains suit the machine."


def foresee(plan: Plan, gains: Gains) -> tuple[str | None, str | None]:
    """A trip, and else a missed limit, that a simulation has with the drive's gains and not with its own."""
    alone = load_bench(plan.bench, {"drive": None, "emulator": None, "fault": None, "expect": None})

    def simulated(share: float) -> Session:
        tuned = {
            "position_gain_per_s": gains.position,
            "speed_gain_nm_s": share * gains.speed,
            "speed_integral_gain_nm": share * gains.speed_integral,
        }
        return run(alone, {f"loop.{key}": value for key, value in tuned.items()})

    softer = simulated(_DOUBT)
    if softer.verdict == "pass" or (ideal := run(alone).verdict) == "aborted":
        return None, None
    if (ending := softer.result.ending) and ending.cause in ("travel", "following-error"):
        trip = f"As it is tuned, the drive would not hold the load to the move. Simulated: {ending.reason}"
        return trip, None
    if ideal == "pass" and (exact := simulated(1.0)).verdict == "fail":
        return None, f"As it is tuned, a simulation fails. {exact.result.reason}"
    return None, None


def _hertz(gain: float, inertia: float) -> str:
    return f"{gain / inertia / math.tau:.3g} Hz"


def _setting(plan: Plan, machine_gain: float) -> str:
    """In the drive's own terms."""
    gain = machine_gain * plan.bench.drive.torque_scale / plan.bench.drive.speed_scale
    corner = machine_gain / plan.total_inertia / 4
    if plan.wiring and plan.wiring.tested.profile.protocol.startswith("odrive"):
        return f"vel_gain to {gain * REV:.3g} and vel_integrator_gain to {gain * corner * REV:.3g}"
    return (
        f"the speed gain to {gain:.3g} N·m per rad/s and the integral gain to {gain * corner:.3g} N·m/rad, "
        f"an integral time of {1 / corner / MS:.3g} ms"
    )
