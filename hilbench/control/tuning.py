"""Gains derived from the machine and the link's measured delay, and the limits of stability."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hilbench.bench.loop import Loop
from hilbench.control.plan import Plan
from hilbench.control.state import OFFSET_HISTORY
from hilbench.errors import InputError
from hilbench.units import MS
from plant.chain import Chain
from plant.linear import antiresonances, speed_responses

# Bandwidths are in rad/s. A "phase" is what a delay costs at crossover, in radians.
_LEAST_WANTED_BANDWIDTH = math.tau * 10
_LEAST_USEFUL_BANDWIDTH = math.tau * 4
_DESIGN_PHASE = 0.5
_DYNO_DESIGN_PHASE = 0.7
_UNSTABLE_PHASE = 1.4
_SHADOW_BANDWIDTH = math.tau * 15
_OFFSET_PHASE = 0.6
_OFFSET_ZERO_PHASE = 0.05
_LONGEST_OFFSET_DELAY = 10e-3
_UNSTABLE_BURDEN = 8.0
# Beyond this ratio of the real rotor to the modelled mass, the offset overcorrects and grows.
_HEAVIEST_ROTOR = 2.0
# The position loop's response stays right of this line: a gain margin of 3, and 70° of phase.
_LEAST_REAL_PART = -1 / 3
_DRIVE_LOOP_DELAY = 0.125e-3

_FASTER = "Raise --rate or the link's speed, lower the adapter's latency, or use the shadow coupling."


@dataclass(frozen=True)
class Delay:
    """The link's delay, as measured before enabling."""

    cycles: int = 1
    round_trip: float = 0.0
    load_cycles: int = 2


@dataclass(frozen=True)
class Gains:
    position: float
    speed: float
    speed_integral: float
    look_ahead: float
    tracker: float
    """The bandwidth with which `offset` and `shadow` make one speed follow the other."""
    tracker_zero: float

    def as_keys(self) -> dict[str, float]:
        return {
            "position_gain_per_s": self.position,
            "speed_gain_nm_s": self.speed,
            "speed_integral_gain_nm": self.speed_integral,
            "look_ahead_s": self.look_ahead,
        }


def tune(plan: Plan, delay: Delay) -> Gains:
    speed, integral = speed_gains(plan, delay)
    coupling, cycle = _coupling(plan), _cycle(plan)
    look_ahead = tracker = zero = 0.0
    if coupling == "offset":
        look_ahead = (delay.cycles - 0.5) * cycle
        # The drive's own speed loop damps the rotor, so a stiffer drive lets the offset pull harder.
        phase = _OFFSET_PHASE + min(_OFFSET_PHASE, _offset_burden(plan, delay, speed) / 4)
        tracker, zero = phase / (delay.cycles * cycle), _OFFSET_ZERO_PHASE / (delay.cycles * cycle)
    elif coupling == "shadow":
        look_ahead = (delay.cycles - 0.5) * cycle + min(delay.round_trip, cycle)
        tracker = min(_SHADOW_BANDWIDTH, 1 / cycle, _DESIGN_PHASE * plan.rate_hz)
        zero = tracker / 4
    gains = Gains(1.0, speed, integral, look_ahead, tracker, zero)
    stated = plan.bench.loop.position_gain_per_s
    return replace(gains, position=safe_position_gain(plan, delay, gains) if stated is None else stated)


def speed_gains(plan: Plan, delay: Delay) -> tuple[float, float]:
    """A PI whose zero is a quarter of its bandwidth, as stiff as the machine wants and the delay allows."""
    loop, inertia = plan.bench.loop, plan.total_inertia
    ratio = min(chain.ratio for chain in plan.chains)
    top_acceleration = plan.bench.motor.peak_torque_nm / (inertia * ratio)
    # At its top acceleration the load should lag by a thousandth of its travel.
    wanted = max(_LEAST_WANTED_BANDWIDTH, math.sqrt(4 * top_acceleration / (1e-3 * plan.span)))
    phase = _DYNO_DESIGN_PHASE if _coupling(plan) == "dyno" else _DESIGN_PHASE
    allowed = phase / _UNSTABLE_PHASE * _highest_gain(plan, delay)
    gain = loop.speed_gain_nm_s or min(inertia * wanted, allowed)
    integral = loop.speed_integral_gain_nm
    return gain, gain * gain / inertia / 4 if integral is None else integral


def safe_position_gain(plan: Plan, delay: Delay, gains: Gains) -> float:
    worst = min(
        float(position_loop(plan, chain, delay, gains, _grid(plan, chain)).real.min())
        for chain in plan.chains
    )
    return min(gains.speed / plan.total_inertia / 8, _LEAST_REAL_PART * gains.position / min(worst, -1e-12))


def position_loop(
    plan: Plan, chain: Chain, delay: Delay, gains: Gains, angular_frequency: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """The open position loop's response, from the linear model."""
    s = 1j * angular_frequency
    motor, load = speed_responses(chain, angular_frequency)
    servo = (gains.speed + gains.speed_integral / s) * np.exp(-s * speed_loop_delay(plan, delay))
    if _coupling(plan) == "shadow":
        follower = gains.tracker * (1 + gains.tracker_zero / s)
        follows = servo / (servo + plan.rotor_inertia * s) * follower / (follower + s) * load / motor
    else:
        follows = servo * load / (1 + servo * motor)
    notch = notch_response(plan.bench.loop, plan.rate_hz, angular_frequency)
    return gains.position * notch * follows * np.exp(-s * gains.look_ahead) / s


def notch_response(
    loop: Loop, rate_hz: float, angular_frequency: NDArray[np.float64]
) -> NDArray[np.complex128]:
    b, a = notch_coefficients(loop, rate_hz)
    z = np.exp(1j * angular_frequency / rate_hz)
    return (b[0] * z * z + b[1] * z + b[2]) / (z * z + a[0] * z + a[1])


def notch_coefficients(loop: Loop, rate_hz: float) -> tuple[tuple[float, float, float], tuple[float, float]]:
    """(b0, b1, b2) and (a1, a2) of a biquad, by the bilinear transform; with no notch it passes all."""
    if loop.notch_hz is None or loop.notch_hz >= rate_hz / 2:
        return (1.0, 0.0, 0.0), (0.0, 0.0)
    k = math.tan(math.pi * loop.notch_hz / rate_hz)
    wide, narrow = k * loop.notch_width, k * loop.notch_width * 10 ** (-loop.notch_depth_db / 20)
    scale, middle = 1 / (1 + wide + k * k), 2 * (k * k - 1)
    return (
        ((1 + narrow + k * k) * scale, middle * scale, (1 - narrow + k * k) * scale),
        (middle * scale, (1 - wide + k * k) * scale),
    )


def speed_loop_delay(plan: Plan, delay: Delay) -> float:
    """Around the speed loop of the tested drive, whichever way that loop is closed."""
    lag, cycle = plan.bench.emulator.current_lag_ms * MS, _cycle(plan)
    match _coupling(plan):
        case "offset" | "shadow":
            return lag + _DRIVE_LOOP_DELAY
        case "dyno":
            return lag + (delay.cycles + delay.load_cycles - 2) * cycle
    return lag + (delay.cycles - 0.5) * cycle


def check_stability(plan: Plan, delay: Delay, gains: Gains) -> list[str]:
    """Refuse a coupling that this link cannot carry; return warnings about what cannot be known."""
    coupling, warnings, highest = _coupling(plan), [], _highest_gain(plan, delay)
    measured = f"the link's delay of {delay.cycles * _cycle(plan) / MS:.3g} ms"
    if coupling == "offset":
        _check_offset(plan, delay, measured)
    if coupling in ("feedback", "dyno") and highest < _LEAST_USEFUL_BANDWIDTH * plan.total_inertia:
        remedy = _FASTER if coupling == "dyno" else "Raise --rate, or lower the adapter's latency."
        raise InputError(f"drive.coupling: with {measured}, {coupling} has no useful stable gain. {remedy}")
    if coupling in ("feedback", "offset", "dyno") and gains.speed > highest:
        raise InputError(
            f"loop.speed_gain_nm_s: with {measured}, the {coupling} coupling is unstable above "
            f"{highest:.3g}. Lower the gain, or raise --rate."
        )
    if coupling in ("offset", "dyno") and plan.wiring and not plan.wiring.emulated:
        scale = plan.bench.drive.torque_scale / plan.bench.drive.speed_scale
        warnings.append(
            f"With {measured}, {coupling} is stable only while the drive's own speed gain is below "
            f"{highest * scale:.3g} N·m per rad/s; the bench is tuned for {gains.speed * scale:.3g}. "
            "It cannot read that gain: check it."
        )
    if gains.position > 3 * (safe := safe_position_gain(plan, delay, gains)):
        warnings.append(f"loop.position_gain_per_s may be unstable; the linear model suggests {safe:.3g}.")
    return warnings


def _check_offset(plan: Plan, delay: Delay, measured: str) -> None:
    if delay.cycles * _cycle(plan) > _LONGEST_OFFSET_DELAY * (1 + 1e-9) or delay.cycles >= OFFSET_HISTORY:
        raise InputError(
            f"drive.coupling: offset is stable only up to a delay of {_LONGEST_OFFSET_DELAY / MS:g} ms or "
            f"{OFFSET_HISTORY - 1} cycles, and not with {measured}. {_FASTER}"
        )
    if (share := plan.rotor_inertia / _lightest_first_mass(plan)) > _HEAVIEST_ROTOR:
        raise InputError(
            f"drive.rotor_inertia_kg_m2: after scaling, the bench motor's rotor is {share:.3g} times the "
            f"mass that it stands for, and offset is stable only up to {_HEAVIEST_ROTOR:g}. Raise "
            "drive.torque_scale, lower drive.speed_scale, or use the shadow coupling."
        )


def _offset_burden(plan: Plan, delay: Delay, speed_gain: float) -> float:
    """Through the delay, the drive's speed gain acts as inertia: this many rotors' worth."""
    return speed_gain * delay.cycles * _cycle(plan) / plan.rotor_inertia


def _highest_gain(plan: Plan, delay: Delay) -> float:
    highest = _UNSTABLE_PHASE * _gain_per_phase(plan, delay)
    if _coupling(plan) == "offset":
        return min(highest, _UNSTABLE_BURDEN / _offset_burden(plan, delay, 1.0))
    return highest


def _gain_per_phase(plan: Plan, delay: Delay) -> float:
    """At high frequency a speed loop feels only the first mass, or in two couplings the real rotor."""
    inertia = plan.rotor_inertia if _coupling(plan) in ("offset", "shadow") else _lightest_first_mass(plan)
    return inertia / speed_loop_delay(plan, delay)


def _lightest_first_mass(plan: Plan) -> float:
    return min(chain.inertias[0] for chain in plan.chains)


def _grid(plan: Plan, chain: Chain) -> NDArray[np.float64]:
    around_modes = np.outer(antiresonances(chain), np.linspace(0.7, 1.1, 60)).ravel()
    grid = np.append(math.pi * plan.rate_hz * 10 ** np.linspace(-4.5, -0.01, 150), around_modes)
    return grid[grid < math.pi * plan.rate_hz]


def _coupling(plan: Plan) -> str | None:
    return plan.wiring.coupling if plan.wiring else None


def _cycle(plan: Plan) -> float:
    return plan.wiring.cycle_time if plan.wiring else 1 / plan.rate_hz
