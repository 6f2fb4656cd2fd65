"""A drive train, referred to the motor shaft by equal energy and reduced to a few masses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from plant.chain import Chain


@dataclass(frozen=True)
class Element:
    """One piece of a train. Values are at its input: per radian if that turns, per metre if it slides."""

    name: str
    inertia: float = 0.0
    stiffness: float = math.inf
    distributed: bool = False
    """Half of the inertia lies at each end of the spring, as in a shaft; otherwise all at the input."""
    load: float = 0.0
    """Steady; positive opposes positive motion."""
    friction: float = 0.0
    viscous: float = 0.0
    ratio: float = 1.0
    """Input speed over output speed."""
    efficiency: float = 1.0


@dataclass(frozen=True)
class Mass:
    """Elements that move as one, at the motor shaft."""

    names: tuple[str, ...] = ()
    inertia: float = 0.0
    load: float = 0.0
    friction: float = 0.0
    viscous: float = 0.0

    def __add__(self, other: "Mass") -> "Mass":
        return Mass(
            tuple(dict.fromkeys(self.names + other.names)),
            self.inertia + other.inertia,
            self.load + other.load,
            self.friction + other.friction,
            self.viscous + other.viscous,
        )


@dataclass(frozen=True)
class Scheme:
    """Masses from the motor to the load, and the compliance (1/stiffness) between neighbours."""

    masses: tuple[Mass, ...]
    compliances: tuple[float, ...]
    ratio: float

    def reduced(self, count: int) -> "Scheme":
        """Join the pair that rings fastest, again and again, until `count` masses are left."""
        scheme = self
        while len(scheme.masses) > count:
            scheme = scheme._joined(int(np.argmin(scheme._pair_inertias() * scheme.compliances)))
        return scheme

    def chain(self, damping_ratio: float) -> Chain:
        """Each spring gets the damper that would give this damping ratio if the other springs were rigid."""
        stiffnesses = 1 / np.array(self.compliances)
        inertias = [mass.inertia for mass in self.masses]
        swinging = 1 / (1 / np.cumsum(inertias)[:-1] + 1 / np.cumsum(inertias[::-1])[::-1][1:])
        return Chain(
            inertias=tuple(inertias),
            stiffnesses=tuple(stiffnesses.tolist()),
            dampings=tuple((2 * damping_ratio * np.sqrt(stiffnesses * swinging)).tolist()),
            loads=tuple(mass.load for mass in self.masses),
            frictions=tuple(mass.friction for mass in self.masses),
            viscous=tuple(mass.viscous for mass in self.masses),
            ratio=self.ratio,
        )

    def _pair_inertias(self) -> np.ndarray:
        inertias = np.array([mass.inertia for mass in self.masses])
        return inertias[:-1] * inertias[1:] / (inertias[:-1] + inertias[1:])

    def _joined(self, spring: int) -> "Scheme":
        """The pair meets at its centre of inertia; each piece of its spring joins the next in series."""
        left, right = self.masses[spring : spring + 2]
        both = left + right
        share = right.inertia / both.inertia if both.inertia else 0.0
        compliances = list(self.compliances)
        dropped = compliances.pop(spring)
        if spring > 0:
            compliances[spring - 1] += dropped * share
        if spring < len(compliances):
            compliances[spring] += dropped * (1 - share)
        masses = (*self.masses[:spring], both, *self.masses[spring + 2 :])
        return Scheme(masses, tuple(compliances), self.ratio)

    def without_empty_masses(self) -> "Scheme":
        scheme = self
        while scheme.compliances and 0 in (inertias := [mass.inertia for mass in scheme.masses]):
            scheme = scheme._joined(max(inertias.index(0) - 1, 0))
        return scheme


def total_ratio(elements: Sequence[Element]) -> float:
    """Motor radians per radian, or per metre, of the load."""
    return math.prod(element.ratio for element in elements)


def referred(elements: Sequence[Element]) -> list[Element]:
    """The same train with every value at the motor shaft, so that no ratio is left."""
    result, ratio = [], 1.0
    for element in elements:
        result.append(
            replace(
                element,
                inertia=element.inertia / ratio**2,
                stiffness=element.stiffness / ratio**2,
                load=element.load / ratio,
                friction=element.friction / ratio,
                viscous=element.viscous / ratio**2,
                ratio=1.0,
            )
        )
        ratio *= element.ratio
    return result


def full_scheme(elements: Sequence[Element]) -> Scheme:
    """A mass between every two springs. Losses become friction, at their size under the steady load."""
    masses, compliances = [Mass()], []
    for element in _with_losses(referred(elements)):
        elastic = math.isfinite(element.stiffness)
        far = element.inertia / 2 if elastic and element.distributed else 0.0
        names = () if elastic and element.distributed else (element.name,)
        masses[-1] += Mass(names, element.inertia - far, element.load, element.friction, element.viscous)
        if elastic:
            compliances.append(1 / element.stiffness)
            masses.append(Mass(inertia=far))
    return Scheme(tuple(masses), tuple(compliances), total_ratio(elements)).without_empty_masses()


def _with_losses(elements: Sequence[Element]) -> list[Element]:
    result = []
    load = friction = viscous = 0.0
    for element in reversed(elements):
        loss = 1 / element.efficiency - 1
        lossy = replace(
            element,
            friction=element.friction + loss * (abs(load) + friction),
            viscous=element.viscous + loss * viscous,
        )
        load, friction, viscous = load + lossy.load, friction + lossy.friction, viscous + lossy.viscous
        result.append(lossy)
    return result[::-1]
