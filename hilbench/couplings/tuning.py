"""Gains derived from the machine and the link's measured delay, and the limits of stability."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from hilbench.control.gains import Delay, Gains
from hilbench.control.notch import notch_response
from hilbench.control.plan import Plan
from hilbench.couplings.base import UNSTABLE_PHASE
from hilbench.couplings.registry import coupling_of
from hilbench.errors import InputError
from plant.chain import Chain
from plant.linear import antiresonances, speed_responses

_NOTABLY_SOFTER = 2.0
_LEAST_WANTED_BANDWIDTH = math.tau * 10
# The position loop's response stays right of this line: a gain margin of 3, and 70° of phase.
_LEAST_REAL_PART = -1 / 3


def tune(plan: Plan, delay: Delay) -> Gains:
    gains = coupling_of(plan, delay).completed(Gains(1.0, *speed_gains(plan, delay)))
    stated = plan.bench.loop.position_gain_per_s
    return replace(gains, position=safe_position_gain(plan, delay, gains) if stated is None else stated)


def wanted_speed_gain(plan: Plan) -> float:
    """At its top acceleration the load should lag by a thousandth of its travel."""
    top_acceleration = plan.bench.motor.peak_torque_nm / (plan.total_inertia * plan.lowest_ratio)
    bandwidth = max(_LEAST_WANTED_BANDWIDTH, math.sqrt(4 * top_acceleration / (1e-3 * plan.span)))
    return plan.total_inertia * bandwidth


def speed_gains(plan: Plan, delay: Delay) -> tuple[float, float]:
    """A PI whose zero is a quarter of its bandwidth, as stiff as the machine wants and the delay allows."""
    loop, coupling = plan.bench.loop, coupling_of(plan, delay)
    if coupling.own_gains:
        return coupling.own_gains
    allowed = coupling.design_phase / UNSTABLE_PHASE * coupling.highest_gain
    gain = loop.speed_gain_nm_s or min(wanted_speed_gain(plan), allowed)
    integral = loop.speed_integral_gain_nm
    return gain, gain * gain / plan.total_inertia / 4 if integral is None else integral


def safe_position_gain(plan: Plan, delay: Delay, gains: Gains) -> float:
    unit = replace(gains, position=1.0)
    worst = min(
        float(position_loop(plan, chain, delay, unit, _grid(plan, chain)).real.min()) for chain in plan.chains
    )
    return min(gains.speed / plan.total_inertia / 8, _LEAST_REAL_PART / min(worst, -1e-12))


def position_loop(
    plan: Plan, chain: Chain, delay: Delay, gains: Gains, angular_frequency: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """The open position loop's response, from the linear model."""
    s, coupling = 1j * angular_frequency, coupling_of(plan, delay)
    motor, load = speed_responses(chain, angular_frequency)
    measured = motor if plan.bench.loop.position_from == "motor" else load
    servo = (gains.speed + gains.speed_integral / s) * np.exp(-s * coupling.speed_loop_delay)
    follows = coupling.load_response(gains, s, servo, motor, measured)
    notch = notch_response(plan.bench.loop, plan.rate_hz, angular_frequency)
    return gains.position * notch * follows * np.exp(-s * gains.look_ahead) / s


def check_stability(plan: Plan, delay: Delay, gains: Gains) -> list[str]:
    """Refuse a coupling that this link cannot carry; return warnings about what cannot be known."""
    warnings = coupling_of(plan, delay).check(gains)
    if gains.position > 3 * (safe := safe_position_gain(plan, delay, gains)):
        warnings.append(f"loop.position_gain_per_s may be unstable; the linear model suggests {safe:.3g}.")
    return warnings


def check_softening(plan: Plan, delay: Delay, gains: Gains) -> list[str]:
    """Where the bench tunes the drive, and must make it softer than the machine wants to stay stable."""
    coupling = coupling_of(plan, delay)
    wanted = speed_gains(replace(plan, wiring=None), Delay())[0]
    if not coupling.carries_load or coupling.own_gains or gains.speed * _NOTABLY_SOFTER > wanted:
        return []
    finding = (
        f"to keep {coupling.name} stable with {coupling.measured}, the drive's speed gain is "
        f"{gains.speed:.3g} N·m·s, where pure simulation has {wanted:.3g}"
    )
    if remedy := coupling.cure_for_softness(wanted / gains.speed):
        raise InputError(f"drive.coupling: {finding}. {remedy}")
    return [f"The bench lowered a gain: {finding}. The drive may track better on the machine."]


def _grid(plan: Plan, chain: Chain) -> NDArray[np.float64]:
    around_modes = np.outer(antiresonances(chain), np.linspace(0.7, 1.1, 60)).ravel()
    grid = np.append(math.pi * plan.rate_hz * 10 ** np.linspace(-4.5, -0.01, 150), around_modes)
    return grid[grid < math.pi * plan.rate_hz]
