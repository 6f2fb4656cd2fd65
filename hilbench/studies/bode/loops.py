"""A measured loop's bandwidth and margins, and the gains that the measurement suggests."""

import math
from dataclasses import dataclass

import numpy as np

from hilbench.bench.loop import Loop
from hilbench.control.notch import notch_response
from hilbench.studies.bode.signals import Array
from hilbench.studies.bode.spectra import Complex, Curve, Measured, decibels

# The speed loop keeps this far from −1: a gain margin of 9.5 dB and a phase margin of 39°, or more.
_LEAST_DISTANCE = 2 / 3
# The position loop keeps right of this line: 9.5 dB and 70°.
_LEAST_REAL_PART = -1 / 3
# One measurement is trusted only so far from the gains that it was taken with.
_SPEED_GAIN_FACTORS = np.geomspace(2, 1 / 4, 31)
_NOTCH_WIDTHS = (0.5, 1.0, 2.0)
_NOTCH_DEPTH_DB = 20.0
_WORTH_A_NOTCH = 1.2
_LEAST_LINES = 10
_NEARLY_CROSSING = math.radians(10)


@dataclass(frozen=True)
class Margins:
    """None where the trusted part of the curve has no such crossing."""

    bandwidth_hz: float | None
    gain_margin_db: float | None = None
    phase_margin_deg: float | None = None


def bandwidth(closed: Curve) -> float | None:
    """Where the closed loop first falls through −3 dB."""
    curve = closed.trusted()
    above = decibels(curve.response) + 10 * math.log10(2)
    found = _at_zeros(above, curve.frequency_hz)
    return float(found[0]) if len(found) and above[0] > 0 else None


def margins(opened: Curve) -> Margins:
    """The least of each, where a resonance makes several crossings."""
    curve = opened.trusted()
    gain, phase = decibels(curve.response), np.unwrap(np.angle(curve.response)).astype(float)
    phases = np.abs(np.angle(-np.exp(1j * _at_zeros(gain, phase)), deg=True))
    gains = -_at_zeros(np.cos(phase / 2), gain)
    # A sampled loop reaches −180° at half its rate at the latest, just beyond the last line.
    if len(phase) and np.cos(phase[-1]) < -math.cos(_NEARLY_CROSSING):
        gains = np.append(gains, -gain[-1])
    gains = gains[gains > 0]
    return Margins(bandwidth(opened.closed()), *(float(x.min()) if len(x) else None for x in (gains, phases)))


def _at_zeros(level: Array, values: Array) -> Array:
    before = np.flatnonzero(level[:-1] * level[1:] < 0)
    share = level[before] / (level[before] - level[before + 1])
    return values[before] + share * (values[before + 1] - values[before])


def suggest(
    measured: Measured, gains: dict[str, float], inertia: float | None, rate_hz: float
) -> dict[str, float]:
    """Keys of [loop]. `inertia` is the total at the motor, or None if the drive keeps its own speed gains."""
    load = measured.load
    keys: dict[str, float] = {}
    if min(len(load.trusted().response), len(measured.speed.trusted().response)) < _LEAST_LINES:
        return {}
    if inertia is not None:
        keys, opened = _speed_gains(measured.speed, gains, inertia, rate_hz)
        load = load.times(opened.closed().response / measured.speed.response)
    speed_bandwidth = (keys or gains)["speed_gain_nm_s"] / inertia if inertia else math.inf
    return keys | _position_keys(load.trusted(), speed_bandwidth / 4, rate_hz)


def _speed_gains(
    closed: Curve, gains: dict[str, float], inertia: float, rate_hz: float
) -> tuple[dict[str, float], Curve]:
    """The stiffest PI, with its zero at a quarter of its bandwidth, that keeps clear of −1, if any does."""
    integrator = 1 / (rate_hz * (1 - np.exp(-2j * np.pi * closed.frequency_hz / rate_hz)))
    present = gains["speed_gain_nm_s"] + gains["speed_integral_gain_nm"] * integrator
    for factor in _SPEED_GAIN_FACTORS:
        gain = _rounded(factor * gains["speed_gain_nm_s"])
        integral = _rounded(gain * gain / inertia / 4)
        opened = closed.opened().times((gain + integral * integrator) / present)
        loop = opened.trusted()
        if np.abs(1 + loop.response).min() >= _LEAST_DISTANCE and not _encircles(loop.response):
            return {"speed_gain_nm_s": gain, "speed_integral_gain_nm": integral}, opened
    return {}, closed.opened()


def _encircles(opened: Complex) -> bool:
    """A stable loop's 1 + L starts below the real axis, and comes to rest without a further turn."""
    return bool(abs(np.unwrap(np.angle(1j * (1 + opened)))[-1] - np.pi / 2) > np.pi)


def _position_keys(load: Curve, most: float, rate_hz: float) -> dict[str, float]:
    frequency = math.tau * load.frequency_hz

    def highest_gain(notch: dict[str, float]) -> float:
        opened = load.response * notch_response(Loop.model_validate(notch), rate_hz, frequency)
        return min(most, _LEAST_REAL_PART / min(float(opened.real.min()), -1e-9))

    # With the motor in the speed loop's grip, the load rings near the anti-resonance, not the resonance.
    ringing = float(load.frequency_hz[np.argmax(np.abs(load.response * frequency))])
    centre = _rounded(min(ringing, 0.35 * rate_hz))
    notches = [
        {"notch_hz": centre, "notch_width": w, "notch_depth_db": _NOTCH_DEPTH_DB} for w in _NOTCH_WIDTHS
    ]
    best = max(notches, key=highest_gain)
    notch = best if highest_gain(best) > _WORTH_A_NOTCH * highest_gain({}) else {}
    return {"position_gain_per_s": _rounded(highest_gain(notch)), **notch}


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
