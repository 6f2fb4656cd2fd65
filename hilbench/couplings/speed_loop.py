"""A drive's speed loop on its bare rotor, fitted to its responses to waves. SI, at the real motor."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Spectrum = NDArray[np.complex128]

# The loop is sampled, so each line also holds the response at these multiples of the rate beside it.
_ALIASES = np.arange(-5, 6)
_DRIVE_DELAY = 62.5e-6
_MODEL_ERROR = 0.01
GOOD_FIT = 2.0
_WEAK_OFFSET = 0.9
_LEAST_LAG = 2e-5
_QUIRKS = {"report_lag": 3e-3, "own_report_lag": 3e-3, "offset_lag": 2e-3, "unreported": 1.0}
"""Where the search for each begins."""
_QUIRK_COST = 0.6
"""A quirk is believed only if it leaves no more than this share of the misfit."""


@dataclass(frozen=True)
class Wave:
    period: int
    """In cycles."""
    lines: tuple[int, ...]
    on_speed: bool = False
    """It is added to the speed command, and not to the torque offset."""

    @cached_property
    def shape(self) -> Array:
        """One period, with a peak of 1: the flattest of some sums of its lines."""
        angles = math.tau * np.outer(np.arange(self.period), self.lines) / self.period
        phases = math.tau * np.random.default_rng(0).random((300, 1, len(self.lines)))
        best = min(np.cos(angles + phases).sum(axis=2), key=lambda each: np.abs(each).max())
        return best / np.abs(best).max()

    def frequencies(self, cycle: float) -> Array:
        return math.tau * np.array(self.lines) / (self.period * cycle)


QUICK = Wave(64, (1, 2, 3, 4, 5, 7, 9, 11, 14, 17, 21, 26))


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
    report_lag: float = 0.0
    """Of a further filter on the reported speed alone. This and the rest are quirks of some drives."""
    own_report_lag: float = 0.0
    """Of a filter that the reported speed has in place of the loop's."""
    offset_lag: float = 0.0
    """Of a filter on the offset."""
    unreported: float = 0.0
    """The share of the offset that the torque report leaves out."""

    @property
    def further_report_lag(self) -> float:
        """Beyond the loop's own filter."""
        return self.report_lag + max(self.own_report_lag - self.speed_lag, 0.0)

    def open_loop(self, s: Spectrum) -> Spectrum:
        return (self.gain + self.integral_gain / s) * self._current(s) * self._seen(s)

    def sampled(self, s: Spectrum, cycle: float, on_speed: bool = False) -> Spectrum:
        """Of the reported speed and torque, to an offset or a speed command that is held for a cycle."""
        s = s + 1j * math.tau / cycle * _ALIASES[:, None]
        entering = self.gain + self.integral_gain / s if on_speed else self._offset(s)
        held = entering * (1 - np.exp(-s * cycle)) / (s * cycle) * np.exp(-s * self.delay)
        torque = held * self._current(s) / (1 + self.open_loop(s))
        shown = (1 + s * self.speed_lag) / (1 + s * self.own_report_lag) if self.own_report_lag else 1.0
        speed = torque * self._seen(s) * shown / (1 + s * self.report_lag)
        return np.array([speed, (torque - self.unreported * held) / (1 + s * self.torque_lag)]).sum(axis=1)

    def _offset(self, s: Spectrum) -> Spectrum:
        return self.offset_gain / (1 + s * self.offset_lag)

    def _current(self, s: Spectrum) -> Spectrum:
        return np.exp(-s * _DRIVE_DELAY) / (1 + s * self.current_lag)

    def _seen(self, s: Spectrum) -> Spectrum:
        return 1 / ((self.inertia * s + self.viscous) * (1 + s * self.speed_lag))


class Fitted(NamedTuple):
    loop: SpeedLoop
    spread: SpeedLoop
    """The standard deviation of each value's logarithm."""
    misfit: float
    """The mean square of the errors, where 1 is what noise explains."""


class Response(NamedTuple):
    """Of speed and of torque, on the wave's lines, for each unit of the signal."""

    wave: Wave
    values: Spectrum
    noise: Array
    distortion: Array
    """What shows between the lines. A coarse report errs alike in each period, so it is not in `noise`."""

    @property
    def clarity(self) -> float:
        """How far the speed's response stands above its noise."""
        return float(np.sqrt(np.mean((np.abs(self.values[0]) / self.noise[0]) ** 2)))


def response_of(wave: Wave, samples: Array, amplitude: float) -> Response:
    """`samples` are whole periods of (speed, torque), each read at the end of a cycle of the wave."""
    spectra, lines = np.fft.rfft(samples.T.reshape(2, -1, wave.period)), list(wave.lines)
    sent = np.fft.rfft(np.roll(amplitude * wave.shape, -1))[lines]
    each, between = spectra[..., lines] / sent, sorted(set(range(1, max(lines) + 4)) - set(lines))
    values = _usual(each)
    stray = np.median(np.abs(_usual(spectra[..., between])), axis=1, keepdims=True)
    scatter = np.median(np.abs(each - values[:, None]), axis=1) * 1.5 / math.sqrt(each.shape[1])
    noise = np.sqrt((scatter**2 + np.mean(scatter**2, axis=1, keepdims=True)) / 2)
    noise += 1e-9 * np.abs(values).max(axis=1, keepdims=True) + 1e-300
    return Response(wave, values, noise, stray / np.abs(sent))


def _usual(periods: Spectrum) -> Spectrum:
    """The median passes over a period in which the computer stalled."""
    return np.asarray(np.median(periods.real, axis=1) + 1j * np.median(periods.imag, axis=1))


def fit_loop(
    responses: Sequence[Response], cycle: float, delay_cycles: int, meanwhile: Callable[[], object]
) -> Fitted:
    """The waves all enter at one place. `meanwhile` is called often, since the drive may be enabled."""
    from scipy.optimize import least_squares

    s = 1j * np.concatenate([each.wave.frequencies(cycle) for each in responses])
    values = np.hstack([each.values for each in responses])
    noise = np.hstack([np.maximum(each.noise, each.distortion) for each in responses])
    on_speed, (speed, torque) = responses[0].wave.on_speed, values
    lowest = np.argsort(s.imag)[:3]
    likely = math.copysign(1.0, float((speed * np.exp(s * (delay_cycles - 0.5) * cycle))[lowest].real.sum()))
    tolerance = np.hypot(noise, _MODEL_ERROR * np.abs(values))
    inertia = float(np.median(np.abs(torque / (s * speed))[1:6]))
    gain = float(np.abs(torque).max()) if on_speed else 1 / float(np.abs(speed).max())

    def solve(start: SpeedLoop, sign: float) -> Fitted:
        """For the values that do not start at zero."""
        names = [name for name, value in start._asdict().items() if value]
        first = np.log([getattr(start, name) for name in names])

        def loop_of(values: Array) -> SpeedLoop:
            return start._replace(**dict(zip(names, values.tolist(), strict=True)))

        def misfit(logs: Array) -> Array:
            meanwhile()
            errors = ((sign * loop_of(np.exp(logs)).sampled(s, cycle, on_speed) - values) / tolerance).ravel()
            # A value that the response does not show stays near its start.
            return np.concatenate([errors.real, errors.imag, (logs - first) / 3])

        least = [
            _LEAST_LAG if name.endswith("lag") else 1e-6 if name == "delay" else 1e-300 for name in names
        ]
        bounds = np.maximum(first - 8, np.log(least)), first + 6
        fit = least_squares(misfit, first, bounds=bounds, max_nfev=40, ftol=1e-3)
        mean_square, loop = float(np.mean(fit.fun**2)), loop_of(np.exp(fit.x))
        spread = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)) * max(mean_square, 1.0))
        return Fitted(loop._replace(offset_gain=sign * loop.offset_gain), loop_of(spread), mean_square)

    def start_at(lag: float, delay: float) -> SpeedLoop:
        return SpeedLoop(inertia, gain, 20 * gain, 1.0, 2.5e-4, lag, lag, delay, inertia)

    fits = []
    usual_delay = max(delay_cycles - 1, 0.3) * cycle
    # Behind a soft loop and a slow filter, even the lowest lines lag enough to suggest the wrong sign.
    for lag, delay, sign in (
        (3e-4, usual_delay, likely),
        (2e-3, usual_delay, 1.0),
        (1e-3, usual_delay + 0.6 * cycle, 1.0),
        (1e-3, usual_delay / 2, likely),
        (2e-3, usual_delay, -1.0),
    ):
        fits.append(solve(start_at(lag, delay), sign))
        if fits[-1].misfit < GOOD_FIT / 2:
            break
    plain = min(fits, key=_misfit)
    # A filter on the offset can pass for a weak offset.
    doubted = plain.misfit > GOOD_FIT or 0 < plain.loop.offset_gain < _WEAK_OFFSET
    quirky = [
        solve(start_at(lag, usual_delay)._replace(**{name: value}), 1.0)
        for name, value in _QUIRKS.items()
        for lag in (3e-4, 2e-3)
        if doubted and (name.endswith("report_lag") or not on_speed)
    ]
    most = min(_QUIRK_COST * plain.misfit, max(2 * GOOD_FIT, _QUIRK_COST**6 * plain.misfit))
    believed = (each for each in quirky if each.misfit < most)
    return min(believed, key=_misfit, default=plain)


def _misfit(fitted: Fitted) -> float:
    return fitted.misfit
