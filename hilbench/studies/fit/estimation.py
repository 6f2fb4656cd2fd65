"""Bounded least squares, and its covariance where the errors are correlated in time.

Parameters are scaled so that 1 is a large change.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from hilbench.studies.fit.recording import Array

Errors = Callable[[Array], Array]

CONFIDENCE_FACTOR = 2.1
"""For 95 %: Student's t for the 20 or so degrees of freedom with which the errors' spectrum is known."""
IGNORANCE = 10.0
"""Without data, a parameter is uncertain by this much."""

_MOST_ROUNDS = 80
# The errors' spectrum is smoothed over so many lines. The more cautious result counts.
_SMOOTHING_LINES = (21, 101)


class Box(NamedTuple):
    low: Array
    high: Array
    steps: Array
    """For slopes: long enough to pass over the kinks of dry friction."""


def solve(errors: Errors, start: Array, box: Box, floor: float, free: list[bool]) -> Array:
    """`floor` is the least error worth explaining. What the data leave open stays near its start."""
    pull, part = floor / IGNORANCE, Box(*(each[free] for each in box))

    def whole(values: Array) -> Array:
        merged = start.copy()
        merged[free] = values
        return merged

    def partial(values: Array) -> Array:
        return np.append(errors(whole(values)), pull * (values - start[free]))

    found = least_squares(
        partial,
        start[free],
        lambda values: slopes(partial, values, part, central=False),
        (part.low, part.high),
        ftol=1e-5,
        xtol=1e-6,
        gtol=None,
        max_nfev=_MOST_ROUNDS,
    )
    return whole(found.x)


def slopes(function: Errors, values: Array, box: Box, central: bool = True) -> Array:
    """One column for each parameter."""
    here, columns, (low, high, lengths) = function(values), [], box
    for step in np.diag(lengths):
        sides = [
            side for side in (1, -1) if ((low <= values + side * step) & (values + side * step <= high)).all()
        ]
        found = [side * (function(values + side * step) - here) for side in sides[: 1 + central]]
        columns.append(np.mean(found, axis=0) / step.sum() if found else 0 * here)
    return np.nan_to_num(np.column_stack(columns), posinf=0.0, neginf=0.0)


def covariances(errors: Array, jacobian: Array, floor: float) -> list[Array]:
    """The sandwich estimate, with the errors' own spectrum for its filling; one for each smoothing."""
    count, parameters = jacobian.shape
    power = np.abs(np.fft.fft(errors)) ** 2 / (count - parameters)
    lines, pull = np.fft.fft(jacobian, axis=0), (power.mean() + floor**2) / IGNORANCE**2
    inverse = np.linalg.pinv(jacobian.T @ jacobian + pull * np.eye(parameters), 1e-18, hermitian=True)
    # The fit has absorbed a part of the errors, most of all at the lines that it relies on.
    absorbed = np.einsum("ij,jk,ik->i", lines.conj(), inverse, lines).real / count
    found, unseen = [], (pull * IGNORANCE) ** 2 * inverse @ inverse
    for width in _SMOOTHING_LINES:
        kept = uniform_filter1d(1 - absorbed, min(width, count), mode="wrap")
        spectrum = uniform_filter1d(power, min(width, count), mode="wrap") / np.maximum(kept, 0.05) + floor**2
        filling = ((lines.conj().T * spectrum) @ lines).real / count
        found.append(inverse @ filling @ inverse + unseen)
    return found
