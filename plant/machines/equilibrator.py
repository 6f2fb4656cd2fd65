"""The laws that give the equilibrators' force. Forces are totals over all of them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Share:
    """Carries a share of the gravity moment, linear in elevation between the travel limits."""

    at_min: float
    at_max: float


@dataclass(frozen=True)
class Spring:
    stiffness: float
    free_length: float
    """Pin to pin. A longer spring pulls the mass up; a shorter one pushes it down."""


@dataclass(frozen=True)
class Gas:
    """A polytropic spring, charged at the upper travel limit and compressed as the mass comes down."""

    pressure: float
    area: float
    volume: float
    exponent: float


@dataclass(frozen=True)
class Measured:
    """Force against pin-to-pin length: linear between the points, and level beyond them."""

    lengths: tuple[float, ...]
    forces: tuple[float, ...]


Law = Share | Spring | Gas | Measured | None
