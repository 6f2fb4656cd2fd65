"""What a machine's drawing is made of. Points are complex numbers, with the imaginary part upwards."""

import cmath
from typing import Literal, NamedTuple

Role = Literal["ground", "mass", "screw", "equilibrator", "travel", "weight", "mark"]
"""A `mark` shows the key that is being edited."""

_ARC_POINTS = 48


class Shape(NamedTuple):
    kind: Literal["line", "area", "pin", "arrow", "label"]
    role: Role
    points: list[complex]
    text: str = ""


def arc(radius: float, start: float, end: float, centre: complex = 0j) -> list[complex]:
    steps = range(_ARC_POINTS + 1)
    return [centre + cmath.rect(radius, start + (end - start) * step / _ARC_POINTS) for step in steps]


def dimension(first: complex, second: complex) -> list[Shape]:
    """A line with a head at each end. One of no length is a ring."""
    middle = (first + second) / 2
    if first == second:
        return [Shape("pin", "mark", [first])]
    return [Shape("arrow", "mark", [middle, first]), Shape("arrow", "mark", [middle, second])]


def angle_between(radius: float, start: float, end: float) -> list[Shape]:
    """About the origin."""
    sides = [cmath.rect(1.6 * radius, start), 0j, cmath.rect(1.6 * radius, end)]
    return [Shape("line", "mark", sides), Shape("line", "mark", arc(radius, start, end))]
