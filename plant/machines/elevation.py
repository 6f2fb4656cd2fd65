"""A mass on a trunnion, carried by equilibrators and positioned by roller screws."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from plant.chain import Chain
from plant.interface import Array, Plant
from plant.machines.equilibrator import Gas, Law, Measured, Share, Spring
from plant.machines.triangle import Triangle
from plant.surroundings import Surroundings

GRAVITY = 9.81

# Keeps a gas spring finite if its piston would sweep all of it between the stops.
_LEAST_GAS_VOLUME = 1e-3


class Pose(NamedTuple):
    """What follows from the elevation alone, in the symbols of docs/model.md: numbers, or arrays of them."""

    theta_M: Any
    N: Any
    i: Any
    """1/N."""
    dN: Any
    tau_G: Any
    tau_E: Any
    F_E: Any
    tau_C: Any
    """Of the trunnion and the seals."""


@dataclass(frozen=True)
class ElevationAxis:
    elastic: bool
    """True for the two-mass model, in which the screws are an axial spring."""
    mass: float
    cg_x: float
    cg_y: float
    inertia: float
    min_angle: float
    max_angle: float
    overtravel: float
    coulomb_friction: float
    viscous_friction: float
    screw: Triangle
    lead: float
    efficiency: float
    screw_inertia: float
    stiffness: float
    damping: float
    backlash: float
    equilibrator: Triangle
    law: Law
    gear_ratio: float
    rotor_inertia: float
    gear_efficiency: float = 1.0
    stiction: float = 0.0
    """The trunnion's dry friction at rest, where that is higher."""
    seal_friction: float = 0.0
    """Of all equilibrators together, along their stroke."""

    def plant(self, around: Surroundings) -> Plant:
        from plant.machines.elevation_model import AxisPlant

        return AxisPlant(self, around)

    def carrying(self, inertia: float) -> "ElevationAxis":
        return replace(self, inertia=self.inertia + inertia) if inertia else self

    @property
    def motor_inertia(self) -> float:
        """The rotor and the screws, at the motor."""
        return self.rotor_inertia + self.screw_inertia / self.gear_ratio**2

    @property
    def motor_angle_per_stroke(self) -> float:
        return 2 * math.pi * self.gear_ratio / self.lead

    def pose(self, theta_L: Array) -> Pose:
        n, screw = self.motor_angle_per_stroke, self.screw
        L, r = screw.length(theta_L), screw.moment_arm(theta_L)
        d_r = (screw.arm * screw.anchor * np.cos(screw.angle + theta_L) - r * r) / L
        tau_G = self.mass * GRAVITY * (self.cg_x * np.cos(theta_L) - self.cg_y * np.sin(theta_L))
        r_E = np.abs(self.equilibrator.moment_arm(theta_L)) if self.law else np.zeros_like(L)
        F_E = self._equilibrator_force(theta_L, tau_G, r_E)
        theta_M = n * (L - screw.length(self.min_angle))
        tau_C = self.coulomb_friction + self.seal_friction * r_E
        return Pose(theta_M, n * r, 1 / (n * r), n * d_r, tau_G, F_E * r_E, F_E, tau_C)

    def _equilibrator_force(self, theta_L: Array, tau_G: Array, r_E: Array) -> Array:
        L_E = self.equilibrator.length(theta_L)
        match self.law:
            case Share(at_min, at_max):
                way = (theta_L - self.min_angle) / (self.max_angle - self.min_angle)
                return (at_min + (at_max - at_min) * way) * tau_G / r_E
            case Spring(stiffness, free_length):
                return stiffness * (L_E - free_length)
            case Gas(pressure, area, volume, exponent):
                left = 1 - area / volume * (L_E - self.equilibrator.length(self.max_angle))
                return pressure * area * np.maximum(left, _LEAST_GAS_VOLUME) ** -exponent
            case Measured(lengths, forces):
                return np.interp(L_E, lengths, forces)
        return np.zeros_like(L_E)

    def linearised(self, angle: float) -> Chain:
        """Small motions about one elevation, without backlash, dry friction or the steady load."""
        return self._at_moment_arm(float(self.screw.moment_arm(angle)))

    def extremes(self) -> tuple[Chain, Chain]:
        """The same at the lowest and the highest gear ratio within the travel."""
        low, high = self.screw.moment_arm_range(self.min_angle, self.max_angle)
        return self._at_moment_arm(low), self._at_moment_arm(high)

    def _at_moment_arm(self, moment_arm: float) -> Chain:
        per_stroke = self.motor_angle_per_stroke
        ratio = per_stroke * moment_arm
        load, viscous = self.inertia / ratio**2, self.viscous_friction / ratio**2
        if not self.elastic:
            return Chain((self.motor_inertia + load,), (), (), (0.0,), (0.0,), (viscous,), ratio)
        spring, damper = self.stiffness / per_stroke**2, self.damping / per_stroke**2
        none = (0.0, 0.0)
        return Chain((self.motor_inertia, load), (spring,), (damper,), none, none, (0.0, viscous), ratio)
