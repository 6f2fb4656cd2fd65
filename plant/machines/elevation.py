"""A mass on a trunnion, carried by equilibrators and positioned by roller screws."""

import math
from dataclasses import dataclass, replace

from plant.chain import Chain
from plant.interface import Plant
from plant.machines.equilibrator import Law
from plant.machines.triangle import Triangle
from plant.surroundings import Surroundings

GRAVITY = 9.81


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
