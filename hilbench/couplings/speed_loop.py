"""A drive's speed loop on its bare rotor, fitted to its response to a wave. SI, at the real motor."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Spectrum = NDArray[np.complex128]

PERIOD = 64
"""In cycles."""
LINES = np.array([1, 2, 3, 4, 5, 7, 9, 11, 14, 17, 21, 26])

# The loop is sampled, so each line also holds the response at these multiples of the rate beside it.
_ALIASES = np.arange(-5, 6)
_DRIVE_DELAY = 62.5e-6
_MODEL_ERROR = 0.01
_GOOD_FIT = 2.0
_LEAST_LAG = 2e-5


class SpeedLoop(NamedTuple):
    inertia: float
    gain: float
    integral_gain: float
    offset_gain: float
    current_lag: float
    speed_lag: float
    """Of the filter on the speed that the loop uses, and that the drive reports."""
    torque_lag: float
    """Of the filter on the reported torque."""
    delay: float
    """From a command until a sample that is read could show it."""
    viscous: float

    def responses(self, s: Spectrum) -> tuple[Spectrum, Spectrum]:
        """Of the reported speed and torque to the offset."""
        current = np.exp(-s * _DRIVE_DELAY) / (1 + s * self.current_lag)
        seen = 1 / ((self.inertia * s + self.viscous) * (1 + s * self.speed_lag))
        torque = self.offset_gain * current / (1 + (self.gain + self.integral_gain / s) * current * seen)
        delayed = torque * np.exp(-s * self.delay)
        return delayed * seen, delayed / (1 + s * self.torque_lag)


class Fitted(NamedTuple):
    loop: SpeedLoop
    spread: SpeedLoop
    """The standard deviation of each value's logarithm."""


class Response(NamedTuple):
    """Of speed and of torque, on LINES, for each unit of the signal."""

    values: Spectrum
    noise: Array

    @property
    def clarity(self) -> float:
        """How far the speed's response stands above its noise."""
        return float(np.sqrt(np.mean((np.abs(self.values[0]) / self.noise[0]) ** 2)))


@cache
def wave() -> Array:
    """One period, with a peak of 1: the flattest of some sums of LINES."""
    angles = math.tau * np.outer(np.arange(PERIOD), LINES) / PERIOD
    phases = math.tau * np.random.default_rng(0).random((300, 1, len(LINES)))
    best = min(np.cos(angles + phases).sum(axis=2), key=lambda each: np.abs(each).max())
    return best / np.abs(best).max()


def response_of(samples: Array, amplitude: float) -> Response:
    """`samples` are whole periods of (speed, torque), each read at the end of a cycle of the wave."""
    spectra = np.fft.rfft(samples.T.reshape(2, -1, PERIOD))
    sent = np.fft.rfft(np.roll(amplitude * wave(), -1))[LINES]
    each = spectra[..., LINES] / sent
    # The median passes over a period in which the computer stalled.
    values = np.median(each.real, axis=1) + 1j * np.median(each.imag, axis=1)
    scatter = np.median(np.abs(each - values[:, None]), axis=1) * 1.5 / math.sqrt(each.shape[1])
    noise = np.sqrt((scatter**2 + np.mean(scatter**2, axis=1, keepdims=True)) / 2)
    return Response(values, noise + 1e-9 * np.abs(values).max(axis=1, keepdims=True) + 1e-300)


def fit_loop(response: Response, cycle: float, delay_cycles: int, meanwhile: Callable[[], object]) -> Fitted:
    """`meanwhile` is called often, since the drive may be enabled."""
    from scipy.optimize import least_squares

    s = 1j * math.tau / cycle * (LINES / PERIOD + _ALIASES[:, None])
    hold, own = (1 - np.exp(-s * cycle)) / (s * cycle), s[len(_ALIASES) // 2]
    speed, torque = response.values
    sign = math.copysign(1.0, float((speed * np.exp(own * (delay_cycles - 0.5) * cycle))[:3].real.sum()))
    tolerance = np.hypot(response.noise, _MODEL_ERROR * np.abs(response.values))
    inertia = float(np.median(np.abs(torque / (own * speed))[1:6]))
    gain = 1 / float(np.abs(speed).max())

    def misfit(logs: Array, start: Array) -> Array:
        meanwhile()
        modelled = (np.array(SpeedLoop(*np.exp(logs)).responses(s)) * hold).sum(axis=1)
        errors = ((sign * modelled - response.values) / tolerance).ravel()
        # A value that the response does not show stays near its start.
        return np.concatenate([errors.real, errors.imag, (logs - start) / 3])

    fits = []
    usual_delay = max(delay_cycles - 1, 0.3) * cycle
    for lag, delay in (
        (3e-4, usual_delay),
        (2e-3, usual_delay),
        (1e-3, usual_delay + 0.6 * cycle),
        (1e-3, usual_delay / 2),
    ):
        start = np.log(SpeedLoop(inertia, gain, 20 * gain, 1.0, 2.5e-4, lag, lag, delay, inertia))
        low = np.maximum(start - 8, np.log([*[1e-300] * 4, *[_LEAST_LAG] * 3, 1e-6, 1e-300]))
        fits.append(
            least_squares(misfit, start, bounds=(low, start + 6), args=(start,), max_nfev=40, ftol=1e-3)
        )
        if np.mean(fits[-1].fun ** 2) < _GOOD_FIT / 2:
            break
    best = min(fits, key=lambda each: each.cost)
    spread = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)) * max(float(np.mean(best.fun**2)), 1.0))
    loop = SpeedLoop(*np.exp(best.x).tolist())
    return Fitted(loop._replace(offset_gain=sign * loop.offset_gain), SpeedLoop(*spread.tolist()))
