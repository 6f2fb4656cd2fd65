"""Whether a motor can do a duty, by what margin, and at which gear ratio it does best."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plant.duty import Demand, Duty

# Keeps a margin finite where a curve falls to zero torque.
_LEAST_TORQUE = 1e-9


class Curves(NamedTuple):
    speed: np.ndarray
    peak_torque: np.ndarray
    rated_torque: np.ndarray


@dataclass(frozen=True)
class Envelope:
    """The same in all four quadrants. Curves can only lower the ratings."""

    rated_torque: float
    peak_torque: float
    max_speed: float
    corner_speed: float = math.inf
    """Above it, the power is constant."""
    curves: Curves | None = None

    @property
    def top_speed(self) -> float:
        return self.max_speed if self.curves is None else min(self.max_speed, float(self.curves.speed[-1]))

    def torques_at(self, speed: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The peak and the continuous torque."""
        size = np.abs(speed)
        share = 1 / np.maximum(size / self.corner_speed, 1)
        peak, rated = self.peak_torque * share, self.rated_torque * share
        if self.curves is not None:
            peak = np.minimum(peak, np.interp(size, self.curves.speed, self.curves.peak_torque))
            rated = np.minimum(rated, np.interp(size, self.curves.speed, self.curves.rated_torque))
        return np.maximum(peak, _LEAST_TORQUE), np.maximum(rated, _LEAST_TORQUE)


class Rules(NamedTuple):
    safety_factor: float
    max_inertia_ratio: float | None
    """None where the inertias are unknown."""
    must_hold: bool
    """Whether the motor must be able to stand, for good, anywhere on the move."""
    brake_torque: float | None = None
    """Of the brake that must, if it need not."""


class Check(NamedTuple):
    name: str
    needed: float
    available: float

    @property
    def margin(self) -> float:
        """The share of what is available that is left over."""
        return 1 - self.needed / self.available


def rms_torque(duty: Duty) -> float:
    return math.sqrt(np.average(duty.cycle_torque**2, weights=duty.weights))


def mean_speed(duty: Duty) -> float:
    return float(np.average(np.abs(duty.cycle.speed), weights=duty.weights))


def greatest_torque(duty: Duty, demand: Demand) -> float:
    return float(np.abs(duty.torque(demand)).max())


def inertia_ratio(duty: Duty) -> float:
    return duty.load_inertia / duty.rotor_inertia if duty.rotor_inertia else math.inf


def shaft_power(duty: Duty) -> np.ndarray:
    return duty.cycle_torque * duty.cycle.speed


def regenerated_energy(duty: Duty) -> float:
    """What the shaft gives back in a cycle, before the losses of the windings and the drive."""
    return float(np.maximum(-shaft_power(duty), 0) @ duty.weights)


def check_motor(duty: Duty, envelope: Envelope, rules: Rules) -> list[Check]:
    # The move may be stopped, or slowed to a steady speed, anywhere on its way.
    steady = [np.abs(duty.torque(each)) * duty.driven for each in (duty.running, duty.standing)]
    torque = rules.safety_factor * np.concatenate([np.abs(duty.cycle_torque), *steady])
    peak = envelope.torques_at(
        np.concatenate([each.speed for each in (duty.cycle, duty.running, duty.standing)])
    )[0]
    tightest = np.argmax(torque / peak)
    continuous, at_rest = envelope.torques_at([mean_speed(duty), 0.0])[1]
    checks = [
        Check("peak_torque", float(torque[tightest]), float(peak[tightest])),
        Check("rms_torque", rules.safety_factor * rms_torque(duty), float(continuous)),
        Check("speed", float(np.abs(duty.cycle.speed).max()), envelope.top_speed),
    ]
    if rules.must_hold:
        holding = rules.safety_factor * greatest_torque(duty, duty.standing)
        checks.append(Check("holding_torque", holding, float(at_rest)))
    elif rules.brake_torque is not None:
        holding = rules.safety_factor * greatest_torque(duty, duty.standing)
        checks.append(Check("brake_torque", holding, rules.brake_torque))
    if rules.max_inertia_ratio is not None:
        checks.append(Check("inertia_ratio", inertia_ratio(duty), rules.max_inertia_ratio))
    return checks


def tightest_check(checks: list[Check]) -> Check:
    return min(checks, key=lambda check: check.margin)


def best_gearing(duty: Duty, envelope: Envelope, rules: Rules) -> float | None:
    """The factor on the gear ratio that leaves the widest least margin; None if none is best."""
    factors = np.geomspace(1e-3, 1e3, 25)
    for refinement in range(5):
        margins = [tightest_check(check_motor(duty.regeared(f), envelope, rules)).margin for f in factors]
        best = int(np.argmax(margins))
        if refinement == 0 and margins[best] <= max(margins[0], margins[-1]):
            return None
        found = float(factors[best])
        factors = np.geomspace(factors[max(best - 1, 0)], factors[min(best + 1, len(factors) - 1)], 13)
    return found
