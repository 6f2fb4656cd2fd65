"""A planar four-bar linkage. Points and forces are complex numbers; counter-clockwise is positive.

The crank turns about the origin and carries pin A. The coupler joins A to pin B, on the rocker.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plant.interface import Plant, Reading
from plant.surroundings import Surroundings

READINGS = (
    Reading("crank_torque_nm", "N·m", "Torque that turns the crank"),
    Reading("rocker_angle_deg", "deg", "The rocker's angle, from −180 to 180"),
)

# Closer to a dead centre than this share of the links' length, speeds and forces mean nothing.
_DEAD_CENTRE = 1e-9


@dataclass(frozen=True)
class Bar:
    length: float
    mass: float = 0.0
    centre: complex = 0j
    """Of gravity, in the link's own frame: from its first pin, with x along it."""
    inertia: float = 0.0
    """About that centre."""


class PointMotion(NamedTuple):
    position: np.ndarray
    velocity: np.ndarray
    acceleration: np.ndarray


class BarMotion(NamedTuple):
    angle: np.ndarray
    speed: np.ndarray
    acceleration: np.ndarray
    pin: PointMotion
    """The origin of the link's frame."""

    def arm(self, local: complex) -> np.ndarray:
        return local * np.exp(1j * self.angle)

    def point(self, local: complex) -> PointMotion:
        arm = self.arm(local)
        return PointMotion(
            self.pin.position + arm,
            self.pin.velocity + 1j * self.speed * arm,
            self.pin.acceleration + (1j * self.acceleration - self.speed**2) * arm,
        )


class Motion(NamedTuple):
    crank: BarMotion
    coupler: BarMotion
    rocker: BarMotion

    @property
    def transmission_angle(self) -> np.ndarray:
        """Between coupler and rocker, from 0 to π. Force passes best at a right angle."""
        return np.abs(np.angle(np.exp(1j * (self.rocker.angle - self.coupler.angle))))


class Forces(NamedTuple):
    crank_torque: np.ndarray
    crank_pivot: np.ndarray
    """Of the ground on the crank."""
    crank_pin: np.ndarray
    """Of the crank on the coupler."""
    rocker_pin: np.ndarray
    """Of the coupler on the rocker."""
    rocker_pivot: np.ndarray
    """Of the ground on the rocker."""


@dataclass(frozen=True)
class Linkage:
    ground: complex
    """The rocker's pivot."""
    crank: Bar
    coupler: Bar
    rocker: Bar
    crossed: bool = False
    gravity: complex = 0j
    point: complex = 0j
    """In the coupler's frame."""
    point_force: complex = 0j
    rocker_torque: float = 0.0

    def grashof_class(self) -> str:
        lengths = (abs(self.ground), self.crank.length, self.coupler.length, self.rocker.length)
        excess = 2 * (min(lengths) + max(lengths)) - sum(lengths)
        if abs(excess) <= _DEAD_CENTRE * sum(lengths):
            return "change-point"
        if excess > 0:
            return "triple-rocker"
        return ("double-crank", "crank-rocker", "double-rocker", "rocker-crank")[lengths.index(min(lengths))]

    def crank_ranges(self) -> list[tuple[float, float]]:
        """The open ranges between dead centres in which the crank can move. They repeat every turn."""
        ground, crank = abs(self.ground), self.crank.length
        margin = _DEAD_CENTRE * (self.coupler.length + self.rocker.length)
        folded = abs(self.coupler.length - self.rocker.length) + margin
        stretched = self.coupler.length + self.rocker.length - margin
        cos_near, cos_far = (
            (ground**2 + crank**2 - d**2) / (2 * ground * crank) for d in (folded, stretched)
        )
        near, far = (math.acos(min(max(cosine, -1), 1)) for cosine in (cos_near, cos_far))
        folds, stretches = folded >= abs(ground - crank), stretched <= ground + crank
        if folds and stretches:
            ranges = [(near, far), (-far, -near)]
        elif folds or stretches:
            ranges = [(near, math.tau - near) if folds else (-far, far)]
        else:
            ranges = [(-math.inf, math.inf)]
        tilt = float(np.angle(self.ground))
        return [(low + tilt, high + tilt) for low, high in ranges]

    def range_around(self, angle: float) -> tuple[float, float]:
        """The dead centres to each side of a crank angle; both are that angle if it cannot assemble there."""
        for low, high in self.crank_ranges():
            if math.isinf(low):
                return low, high
            if 0 < (past := (angle - low) % math.tau) < high - low:
                return angle - past, angle - past + high - low
        return angle, angle

    def can_sweep(self, lowest: float, highest: float) -> bool:
        """Whether the linkage assembles, clear of dead centres, at every crank angle between the two."""
        return highest < self.range_around(lowest)[1]

    def motion(self, angle: np.ndarray, speed: np.ndarray, acceleration: np.ndarray) -> Motion:
        """From the crank's motion, at angles that `can_sweep` allows."""
        still = np.zeros(np.shape(angle), complex)
        crank = BarMotion(angle, speed, acceleration, PointMotion(still, still, still))
        pin = crank.point(self.crank.length)
        diagonal = self.ground - pin.position
        span = np.abs(diagonal)
        along = (self.coupler.length**2 - self.rocker.length**2 + span**2) / (2 * span)
        across = np.sqrt(self.coupler.length**2 - along**2) * (-1 if self.crossed else 1)
        coupler = (along + 1j * across) * diagonal / span
        rocker = coupler - diagonal

        def close_loop(known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The x and y for which known + i·x·coupler = i·y·rocker."""
            area = _cross(coupler, rocker)
            return _cross(1j * known, rocker) / area, _cross(1j * known, coupler) / area

        w_coupler, w_rocker = close_loop(pin.velocity)
        a_coupler, a_rocker = close_loop(pin.acceleration - w_coupler**2 * coupler + w_rocker**2 * rocker)
        return Motion(
            crank,
            BarMotion(np.angle(coupler), w_coupler, a_coupler, pin),
            BarMotion(np.angle(rocker), w_rocker, a_rocker, PointMotion(still + self.ground, still, still)),
        )

    def forces(self, motion: Motion) -> Forces:
        """Newton and Euler for each link, with frictionless pins."""
        crank_force, crank_moment = self._needed(self.crank, motion.crank)
        coupler_force, coupler_moment = self._needed(self.coupler, motion.coupler)
        rocker_force, rocker_moment = self._needed(self.rocker, motion.rocker)
        coupler, rocker = motion.coupler.arm(self.coupler.length), motion.rocker.arm(self.rocker.length)
        # The force at B is fixed by its moments about the rocker's pivot and about A.
        about_pivot = rocker_moment - self.rocker_torque
        about_a = _cross(motion.coupler.arm(self.point), self.point_force) - coupler_moment
        at_b = (about_pivot * coupler - about_a * rocker) / _cross(rocker, coupler)
        at_a = coupler_force + at_b - self.point_force
        torque = crank_moment + _cross(motion.crank.arm(self.crank.length), at_a)
        return Forces(torque, crank_force + at_a, at_a, at_b, rocker_force - at_b)

    def inertia_at_crank(self, angle: np.ndarray) -> np.ndarray:
        """Twice the kinetic energy at unit crank speed."""
        motion = self.motion(angle, np.ones_like(angle), np.zeros_like(angle))
        shares = [
            link.mass * np.abs(moving.point(link.centre).velocity) ** 2 + link.inertia * moving.speed**2
            for link, moving in zip((self.crank, self.coupler, self.rocker), motion, strict=True)
        ]
        return np.sum(shares, axis=0)

    def _needed(self, link: Bar, motion: BarMotion) -> tuple[np.ndarray, np.ndarray]:
        """The force, and the moment about its first pin, that move a link and carry its weight."""
        force = link.mass * (motion.point(link.centre).acceleration - self.gravity)
        return force, link.inertia * motion.acceleration + _cross(motion.arm(link.centre), force)


@dataclass(frozen=True)
class DrivenLinkage:
    """A linkage whose crank a motor turns through a gearbox."""

    linkage: Linkage
    rotor_inertia: float
    gear_ratio: float
    efficiency: float
    reach: tuple[float, float]
    """The crank angles of its move, between which it can sweep."""

    def plant(self, around: Surroundings) -> Plant:
        from plant.machines.fourbar_model import FourBarPlant

        return FourBarPlant(self, around)


def _cross(arm: np.ndarray, force: np.ndarray | complex) -> np.ndarray:
    return (np.conj(arm) * force).imag
