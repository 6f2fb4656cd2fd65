"""What a machine asks of its motor over one cycle, kept apart from the rotor and the gear ratio."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from plant.chain import Chain
from plant.machines.drivetrain import Element, Mass, referred, total_ratio
from plant.machines.elevation import ElevationAxis
from plant.machines.fourbar import Linkage
from plant.moves import SEGMENT, Move
from plant.profile import AnalyticalProfile, analytical_profile

SAMPLES = 4000
_FREE_MASS = Chain((1.0,), (), (), (0.0,), (0.0,), (0.0,), 1.0)


class States(NamedTuple):
    """Of the load, in its own coordinate."""

    position: np.ndarray
    rate: np.ndarray
    acceleration: np.ndarray


class Demand(NamedTuple):
    """At the motor. `torque` is only what passes through the gear."""

    speed: np.ndarray
    acceleration: np.ndarray
    torque: np.ndarray

    def regeared(self, factor: float) -> "Demand":
        return Demand(self.speed * factor, self.acceleration * factor, self.torque / factor)


@dataclass(frozen=True)
class Mechanism:
    demand: Callable[[States], Demand]
    rotor_inertia: float
    gear_ratio: float
    inertias: dict[str, float]
    """Of all but the rotor, at the motor: the greatest on the move, over the efficiencies on the way."""
    shaft: Mass
    """What turns with the motor whatever the gear ratio, apart from the rotor's inertia."""
    samples: int = SAMPLES
    """How many a move needs to show every peak of the torque."""


@dataclass(frozen=True)
class Duty:
    time: np.ndarray
    weights: np.ndarray
    """The seconds of the cycle that each sample stands for."""
    cycle: Demand
    driven: np.ndarray
    """False where a brake holds the load."""
    standing: Demand
    """At rest at each position of the move."""
    running: Demand
    """At each position and speed of the move, without its acceleration."""
    rotor_inertia: float
    geared_inertia: float
    shaft: Mass

    def torque(self, demand: Demand) -> np.ndarray:
        inertia = self.rotor_inertia + self.shaft.inertia
        return demand.torque + _own_torque(replace(self.shaft, inertia=inertia), demand)

    @property
    def cycle_torque(self) -> np.ndarray:
        return self.torque(self.cycle) * self.driven

    @property
    def load_inertia(self) -> float:
        return self.shaft.inertia + self.geared_inertia

    def regeared(self, factor: float) -> "Duty":
        """With the gear ratio multiplied, at the same efficiency."""
        return replace(
            self,
            cycle=self.cycle.regeared(factor),
            standing=self.standing.regeared(factor),
            running=self.running.regeared(factor),
            geared_inertia=self.geared_inertia / factor**2,
        )


def sample_move(move: Move, count: int = SAMPLES) -> tuple[np.ndarray, States]:
    """One repeat of the move, with both sides of every corner."""
    profile = analytical_profile(_FREE_MASS, move, move.sample_times(count))
    return profile.time, States(profile.position, profile.rate, profile.acceleration)


def cycle_duty(mechanism: Mechanism, move: Move, dwell: float, round_trip: bool, brake: bool) -> Duty:
    time, out = sample_move(move, mechanism.samples)
    gaps = np.diff(time, prepend=0.0, append=move.duration / move.repeats)
    weights = (gaps[:-1] + gaps[1:]) / 2 * move.repeats
    back = States(out.position[::-1], -out.rate[::-1], out.acceleration[::-1])
    legs = [(time, weights, out), (time[-1] - time[::-1], weights[::-1], back)][: 1 + round_trip]
    pieces, start, ones = [], 0.0, np.ones(2)
    for times, shares, states in legs:
        pieces.append((start + times, shares, np.ones_like(times), *states))
        start += times[-1]
        if dwell:
            rest = (states.position[-1] * ones, 0 * ones, 0 * ones)
            pieces.append((start + np.array([0, dwell]), ones * dwell / 2, ones * (not brake), *rest))
            start += dwell
    time, weights, driven, position, rate, acceleration = np.concatenate(pieces, axis=1)
    return Duty(
        time,
        weights,
        mechanism.demand(States(position, rate, acceleration)),
        driven.astype(bool),
        mechanism.demand(States(position, 0 * rate, 0 * rate)),
        mechanism.demand(States(position, rate, 0 * rate)),
        mechanism.rotor_inertia,
        sum(mechanism.inertias.values()) - mechanism.shaft.inertia,
        mechanism.shaft,
    )


def stated_duty(durations: Sequence[float], torques: Sequence[float], speeds: Sequence[float]) -> Duty:
    """Steps of torque and speed. The torques include the rotor's, so no inertia enters."""
    edges = np.cumsum([0.0, *durations])
    speed, torque = np.repeat(speeds, 2), np.repeat(torques, 2)
    cycle = Demand(speed, 0 * speed, torque)
    unknown = cycle._replace(torque=0 * torque)
    time, weights = np.repeat(edges, 2)[1:-1], np.repeat(durations, 2) / 2
    return Duty(time, weights, cycle, np.full(len(time), True), unknown, unknown, 0.0, 0.0, Mass())


def train_mechanism(elements: Sequence[Element], gear: int) -> Mechanism:
    """The first element is the rotor. `gear` is the index of the first with a ratio, or 0 for none."""
    at_motor, ratio = referred(elements), total_ratio(elements)

    def demand(states: States) -> Demand:
        result = Demand(ratio * states.rate, ratio * states.acceleration, 0 * states.rate)
        torque = result.torque
        for element in reversed(at_motor[gear + 1 :]):
            torque = _with_loss(torque, result.speed, element.efficiency) + _own_torque(element, result)
        return result._replace(torque=_with_loss(torque, result.speed, at_motor[gear].efficiency))

    inertias: dict[str, float] = {}
    efficiency = 1.0
    for element in at_motor[1:]:
        inertias[element.name] = inertias.get(element.name, 0.0) + element.inertia / efficiency
        efficiency *= element.efficiency
    direct = [replace(at_motor[0], inertia=0.0), *at_motor[1 : gear + 1]]
    shaft = sum((Mass((), e.inertia, e.load, e.friction, e.viscous) for e in direct), Mass())
    return Mechanism(demand, elements[0].inertia, elements[gear].ratio, inertias, shaft)


def axis_mechanism(axis: ElevationAxis, positions: np.ndarray) -> Mechanism:
    def demand(states: States) -> Demand:
        # The torque is linear in the rotor's inertia, whose factor is the motor's acceleration.
        # Not quite zero: with weightless screws, that would leave a spring with no mass at its end.
        bare, unit = (_profile_at(replace(axis, rotor_inertia=rotor), states) for rotor in (1e-30, 1.0))
        return Demand(bare.motor_speed, unit.motor_torque - bare.motor_torque, bare.motor_torque)

    least_ratio = axis.motor_angle_per_stroke * float(axis.screw.moment_arm(positions).min())
    inertias = {
        "screws": axis.screw_inertia / axis.gear_ratio**2,
        "mass": axis.inertia / least_ratio**2 / axis.efficiency,
    }
    return Mechanism(demand, axis.rotor_inertia, axis.gear_ratio, inertias, Mass())


def linkage_mechanism(
    linkage: Linkage, positions: np.ndarray, rotor_inertia: float, gear_ratio: float, efficiency: float
) -> Mechanism:
    def demand(states: States) -> Demand:
        torque = _with_loss(linkage.forces(linkage.motion(*states)).crank_torque, states.rate, efficiency)
        return Demand(states.rate, states.acceleration, torque).regeared(gear_ratio)

    inertia = float(linkage.inertia_at_crank(positions).max()) / gear_ratio**2 / efficiency
    return Mechanism(demand, rotor_inertia, gear_ratio, {"linkage": inertia}, Mass(), len(positions))


def _with_loss(torque: np.ndarray, speed: np.ndarray, efficiency: float) -> np.ndarray:
    """Losses oppose motion: 1/η of the torque to drive the load, and 2 − 1/η to hold it back."""
    return torque + (1 / efficiency - 1) * np.abs(torque) * np.sign(speed)


def _own_torque(part: Element | Mass, demand: Demand) -> np.ndarray:
    dragging = part.friction * np.sign(demand.speed) + part.viscous * demand.speed
    return part.inertia * demand.acceleration + part.load + dragging


def _profile_at(axis: ElevationAxis, states: States) -> AnalyticalProfile:
    """The analytical profile at any states, each as the start of a segment of its own."""
    segments = np.zeros(len(states.position), SEGMENT)
    segments["start"], segments["duration"] = np.arange(len(segments)), 1.0
    for name, values in states._asdict().items():
        segments[name] = values
    return analytical_profile(
        axis, Move(segments, states.position[0], states.position[-1]), segments["start"]
    )
