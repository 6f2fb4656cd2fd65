"""A rigid body as a row of links, with a lossy stage such as a gear or a screw after each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from plant.records import Field, layout


class Link(NamedTuple):
    """Parts that turn as one with no loss between them. Every value is referred to the body's own shaft."""

    J: float = 0.0
    tau_L: float = 0.0
    tau_C: float = 0.0
    tau_A: float = 0.0
    b: float = 0.0
    loss: float = 0.0
    J_max: float = math.inf


LINK = layout(
    [
        Field("J", "kg·m²", "Inertia"),
        Field("tau_L", "N·m", "Steady load, against positive motion"),
        Field("tau_C", "N·m", "Dry friction"),
        Field("tau_A", "N·m", "Added dry friction at rest: stiction less tau_C"),
        Field("b", "N·m·s", "Viscous friction"),
        Field("loss", "", "λ = 1/η − 1 of the stage after it, which locks itself from 1 up"),
        Field("J_max", "kg·m²", "The most inertia that may push against that stage; see steady_inertia"),
    ]
)


def loss_of(efficiency: float) -> float:
    return 1 / efficiency - 1


def steady_inertia(before: float, loss: float) -> float:
    """The most inertia that a self-locking stage can brake without chattering.

    Braking it takes (λ − 1) times its inertia torque *from* the motor, as a negative inertia would. A rigid
    model has no solution once that outweighs the inertia before the stage, so it counts only half as much.
    """
    return before / (2 * (loss - 1)) if loss > 1 else math.inf


def body_of(links: Sequence[Link]) -> tuple[Link, ...]:
    """With neighbours that no loss parts joined, and each `J_max` filled in."""
    joined: list[Link] = []
    for link in links:
        if joined and not joined[-1].loss:
            link = Link(*(one + other for one, other in zip(joined.pop()[:-1], link, strict=False)))
        joined.append(link)
    return tuple(
        link._replace(J_max=steady_inertia(sum(each.J for each in joined[: index + 1]), link.loss))
        for index, link in enumerate(joined)
    )


def inertia_range(body: Sequence[Link]) -> tuple[float, float]:
    """What its shaft feels while the load drives every stage, and while it drives them."""
    driven = driving = 0.0
    for link in reversed(body):
        driven = link.J + (1 - link.loss) * min(driven, link.J_max)
        driving = link.J + (1 + link.loss) * driving
    return max(driven, body[0].J / 2), driving


def chatters(body: Sequence[Link]) -> bool:
    return any(sum(each.J for each in body[index + 1 :]) > link.J_max for index, link in enumerate(body))


def judders(
    bodies: Sequence[Sequence[Link]], stiffnesses: Sequence[float], dampings: Sequence[float]
) -> bool:
    """Whether bodies on springs are unstable while the load drives them back against a locking stage."""
    inertias, gains, driven_back = [], [], True
    for body in reversed(bodies):
        inertia, gain = 0.0, 1.0
        for link in reversed(body):
            stage = 1 - link.loss if driven_back else 1 + link.loss
            inertia, gain = link.J + stage * min(inertia, link.J_max), gain * stage
            driven_back = driven_back and stage > 0
        inertias.append(max(inertia, 1e-30))
        gains.append(gain)
    if driven_back or not stiffnesses:
        return False
    count = len(stiffnesses)
    pushes = np.eye(count + 1, count, -1) - np.eye(count + 1, count) * np.array(gains[:0:-1])
    twists = -np.diff(pushes / np.array(inertias[::-1])[:, None], axis=0)
    matrix = np.block([[np.zeros((count, count)), np.eye(count)], [twists * stiffnesses, twists * dampings]])
    roots = np.linalg.eigvals(matrix)
    return bool((roots.real > 1e-6 * np.abs(roots)).any())
