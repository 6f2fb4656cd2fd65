"""The notch on the position error."""

import math

import numpy as np
from numpy.typing import NDArray

from hilbench.bench.loop import Loop


def notch_response(
    loop: Loop, rate_hz: float, angular_frequency: NDArray[np.float64]
) -> NDArray[np.complex128]:
    b, a = notch_coefficients(loop, rate_hz)
    z = np.exp(1j * angular_frequency / rate_hz)
    return (b[0] * z * z + b[1] * z + b[2]) / (z * z + a[0] * z + a[1])


def notch_coefficients(loop: Loop, rate_hz: float) -> tuple[tuple[float, float, float], tuple[float, float]]:
    """(b0, b1, b2) and (a1, a2) of a biquad, by the bilinear transform; with no notch it passes all."""
    if loop.notch_hz is None or loop.notch_hz >= rate_hz / 2:
        return (1.0, 0.0, 0.0), (0.0, 0.0)
    k = math.tan(math.pi * loop.notch_hz / rate_hz)
    wide, narrow = k * loop.notch_width, k * loop.notch_width * 10 ** (-loop.notch_depth_db / 20)
    scale, middle = 1 / (1 + wide + k * k), 2 * (k * k - 1)
    return (
        ((1 + narrow + k * k) * scale, middle * scale, (1 - narrow + k * k) * scale),
        (middle * scale, (1 - wide + k * k) * scale),
    )
