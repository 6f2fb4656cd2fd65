"""A drive train, referred to the motor shaft by equal energy and reduced to a few masses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from plant.chain import Chain
from plant.interface import Plant
from plant.links import Link, loss_of
from plant.surroundings import Surroundings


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
    stiction: float = 0.0
    """What is added to its friction at rest."""
    backlash: float = 0.0
    """The total play of its spring."""


@dataclass(frozen=True)
class Mass:
    """Elements that move as one, at the motor shaft."""

    names: tuple[str, ...] = ()
    inertia: float = 0.0
    load: float = 0.0
    friction: float = 0.0
    viscous: float = 0.0
    """With `friction`, it includes the stages' losses while the steady load is raised."""
    links: tuple[Link, ...] = ()
    """The same elements in order, each with its own losses."""

    def __add__(self, other: "Mass") -> "Mass":
        return Mass(
            tuple(dict.fromkeys(self.names + other.names)),
            self.inertia + other.inertia,
            self.load + other.load,
            self.friction + other.friction,
            self.viscous + other.viscous,
            self.links + other.links,
        )


@dataclass(frozen=True)
class DriveTrain(Chain):
    """A chain with all that its linear model leaves out."""

    links: tuple[tuple[Link, ...], ...]
    """Of each mass."""
    backlashes: tuple[float, ...]
    """Of each spring."""
    lost_backlash: float = 0.0
    """What a rigid model has no spring for."""
    travel: tuple[float, float] = (-math.inf, math.inf)
    overtravel: float | None = None
    """From the limits of the travel to the end stops, if there are any."""

    def plant(self, around: Surroundings) -> Plant:
        from plant.machines.drivetrain_model import TrainPlant

        return TrainPlant(self, around)


@dataclass(frozen=True)
class Scheme:
    """Masses from the motor to the load, and the compliance (1/stiffness) between neighbours."""

    masses: tuple[Mass, ...]
    compliances: tuple[float, ...]
    ratio: float
    backlashes: tuple[float, ...]
    lost_backlash: float = 0.0

    def reduced(self, count: int) -> "Scheme":
        """Join the pair that rings fastest, again and again, until `count` masses are left."""
        scheme = self
        while len(scheme.masses) > count:
            # A spring with play rings far slower than its stiffness says, so it is the last to go.
            order = np.lexsort((scheme._pair_inertias() * scheme.compliances, np.sign(scheme.backlashes)))
            scheme = scheme._joined(int(order[0]))
        return scheme

    def chain(self, damping_ratio: float) -> DriveTrain:
        """Each spring gets the damper that would give this damping ratio if the other springs were rigid."""
        stiffnesses = 1 / np.array(self.compliances)
        inertias = [mass.inertia for mass in self.masses]
        ringing = 1 / (1 / np.cumsum(inertias)[:-1] + 1 / np.cumsum(inertias[::-1])[::-1][1:])
        return DriveTrain(
            inertias=tuple(inertias),
            stiffnesses=tuple(stiffnesses.tolist()),
            dampings=tuple((2 * damping_ratio * np.sqrt(stiffnesses * ringing)).tolist()),
            loads=tuple(mass.load for mass in self.masses),
            frictions=tuple(mass.friction for mass in self.masses),
            viscous=tuple(mass.viscous for mass in self.masses),
            ratio=self.ratio,
            links=tuple(mass.links for mass in self.masses),
            backlashes=self.backlashes,
            lost_backlash=self.lost_backlash,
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
        backlashes = list(self.backlashes)
        play = backlashes.pop(spring)
        if backlashes:
            backlashes[min(spring, len(backlashes) - 1)] += play
        return Scheme(masses, tuple(compliances), self.ratio, tuple(backlashes), 0.0 if backlashes else play)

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
                stiction=element.stiction / ratio,
                backlash=element.backlash * ratio,
                ratio=1.0,
            )
        )
        ratio *= element.ratio
    return result


def full_scheme(elements: Sequence[Element]) -> Scheme:
    """A mass between every two springs."""
    masses, compliances, backlashes, at_motor = [Mass()], [], [], referred(elements)
    for element, lossy in zip(at_motor, _with_losses(at_motor), strict=True):
        elastic, loss = math.isfinite(element.stiffness), loss_of(element.efficiency)
        split = elastic and element.distributed
        far = element.inertia / 2 if split else 0.0
        near = Link(element.inertia - far, element.load, element.friction, element.stiction, element.viscous)
        names, link = ((), near) if split else ((element.name,), near._replace(loss=loss))
        masses[-1] += Mass(names, near.J, element.load, lossy.friction, lossy.viscous, (link,))
        if elastic:
            compliances.append(1 / element.stiffness)
            backlashes.append(element.backlash)
            masses.append(Mass(inertia=far, links=(Link(far, loss=loss if split else 0.0),)))
    scheme = Scheme(tuple(masses), tuple(compliances), total_ratio(elements), tuple(backlashes))
    return scheme.without_empty_masses()


def _with_losses(elements: Sequence[Element]) -> list[Element]:
    result = []
    load = friction = viscous = 0.0
    for element in reversed(elements):
        loss = loss_of(element.efficiency)
        lossy = replace(
            element,
            friction=element.friction + loss * (abs(load) + friction),
            viscous=element.viscous + loss * viscous,
        )
        load, friction, viscous = load + lossy.load, friction + lossy.friction, viscous + lossy.viscous
        result.append(lossy)
    return result[::-1]
