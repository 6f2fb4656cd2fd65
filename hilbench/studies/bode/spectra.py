"""From an excited run's channels to frequency responses with their coherence."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hilbench.sessions.channels import Column
from hilbench.sessions.record import Session
from hilbench.studies.bode.experiment import PERIODS, Experiment
from hilbench.studies.bode.signals import Array, harmonics
from hilbench.units import RPM

Complex = NDArray[np.complexfloating[Any, Any]]

TRUSTED_COHERENCE = 0.8

_MOST_REVERSED_SHARE = 0.02


@dataclass(frozen=True)
class Curve:
    frequency_hz: Array
    response: Complex
    coherence: Array

    def trusted(self) -> "Curve":
        kept = self.coherence >= TRUSTED_COHERENCE
        return Curve(self.frequency_hz[kept], self.response[kept], self.coherence[kept])

    def times(self, factor: Complex) -> "Curve":
        return Curve(self.frequency_hz, self.response * factor, self.coherence)

    def closed(self) -> "Curve":
        """This open loop, closed."""
        return self.times(1 / (1 + self.response))

    def opened(self) -> "Curve":
        return self.times(1 / (1 - self.response))

    def gain_and_phase(self) -> tuple[Array, Array]:
        """In dB and degrees, NaN where a line is not trusted. The phase goes on without a jump."""
        gain, phase = np.full((2, len(self.response)), np.nan)
        if (kept := self.coherence >= TRUSTED_COHERENCE).any():
            # Two integrators begin near −180°, which must not be drawn as +180°.
            turned = np.unwrap(np.angle(self.response[kept] * 1j)) - np.pi / 2
            gain[kept], phase[kept] = decibels(self.response[kept]), np.degrees(turned)
        return gain, phase

    def to_json(self) -> dict[str, list[float]]:
        return {
            "gain_db": decibels(self.response).tolist(),
            "phase_deg": np.angle(self.response, deg=True).tolist(),
            "coherence": self.coherence.tolist(),
        }


@dataclass(frozen=True)
class Measured:
    plant: Curve
    """Motor speed per torque."""
    speed: Curve
    """Motor speed per commanded speed."""
    load: Curve
    """The load's position, referred to the motor, per commanded speed."""


def decibels(response: Complex) -> Array:
    return 20 * np.log10(np.maximum(np.abs(response), 1e-15))


def measure(experiment: Experiment, session: Session) -> Measured:
    bench, rate_hz = experiment.job.bench, experiment.plan.rate_hz
    per_speed = RPM * bench.logged_gear_ratio
    time = session.column(Column.TIME)
    # In shadow the plant only follows; the drive's own speed and torque tell of its real shaft.
    shadow = session.info.coupling == "shadow"
    lines = _Lines(experiment, time)
    command = lines.of_samples(session.column(Column.SPEED_CMD) * per_speed)
    speed = lines.of_samples(session.column(Column.SPEED_DRIVE if shadow else Column.SPEED) * per_speed)
    # The tracking error is the load's motion with the drift already taken out.
    load = lines.of_samples(-session.column(Column.ERROR) * bench.coordinate.si * experiment.chain.ratio)
    # The screws' loss adds to the load's impedance on one leg what it takes away on the other. So it is
    # torque per speed that is averaged over the legs, and then inverted.
    if shadow:
        impedance = lines.by_excitation(lines.of_samples(session.column(Column.TORQUE)), speed)
    else:
        # The plant has no sensor noise, and whatever else shakes it, such as a late tick, is signal too,
        # as long as the motor keeps its direction. Friction at reversals would pass for a part of the plant.
        linear = lines.reversed_share(session.column(Column.SPEED)) < _MOST_REVERSED_SHARE
        compare = lines.directly if linear else lines.by_excitation
        impedance = compare(lines.of_steps(session.column(Column.TORQUE)), speed)
        # A row's torque acted over the step before its speed was taken: half a tick earlier, and held.
        turn = lines.frequency_hz / rate_hz
        impedance = impedance.times(np.exp(1j * np.pi * turn) / np.sinc(turn))
    plant = Curve(impedance.frequency_hz, 1 / impedance.response, impedance.coherence)
    return Measured(plant, lines.by_excitation(speed, command), lines.by_excitation(load, command))


class _Lines:
    """Takes signals' spectra, by leg, period and harmonic, and compares them line by line."""

    def __init__(self, experiment: Experiment, time: Array) -> None:
        timeline, rate_hz = experiment.timeline, experiment.plan.rate_hz
        ticks = np.arange(PERIODS * timeline.period)
        self._time, self._step = time, 1 / rate_hz
        self._grid = np.add.outer(timeline.measured_from, ticks) / rate_hz
        lines = harmonics(experiment.highest_harmonic)
        # A chirp fills every harmonic. Those nearest to a line are pooled with it.
        filled = lines if experiment.signal == "multisine" else np.arange(1, lines[-1] + 1)
        self._filled, self._pools = (
            filled,
            np.searchsorted(filled, np.append(0, (lines[1:] + lines[:-1]) / 2)),
        )
        self._excitation = np.fft.rfft(experiment.wave)[filled]
        power = np.abs(self._excitation) ** 2
        centres = self._pooled(filled * power) / self._pooled(power)
        self.frequency_hz = centres * rate_hz / timeline.period

    def of_samples(self, values: Array) -> Complex:
        """Ticks in real time are uneven, and some are missing."""
        return self._spectra(np.interp(self._grid, self._time, values))

    def reversed_share(self, speed: Array) -> float:
        """Of the measured time, in which the speed is against the drift."""
        up, down = np.interp(self._grid, self._time, speed)
        return float(np.mean([up <= 0, down >= 0]))

    def of_steps(self, values: Array) -> Complex:
        """Each value was held over the step that ends at its row."""
        area = np.cumsum(values * np.diff(self._time, prepend=self._time[0]))
        ends, starts = (np.interp(self._grid - back, self._time, area) for back in (0.0, self._step))
        return self._spectra((ends - starts) / self._step)

    def by_excitation(self, output: Complex, source: Complex) -> Curve:
        """Both are correlated with the excitation, so noise that circles in the loop causes no bias."""
        excitation = np.broadcast_to(self._excitation, output.shape)
        (top, first), (bottom, second) = (self._compared(each, excitation) for each in (output, source))
        with np.errstate(all="ignore"):
            return self._of_both_legs(top / bottom, first * second)

    def directly(self, output: Complex, source: Complex) -> Curve:
        return self._of_both_legs(*self._compared(output, source))

    def _compared(self, output: Complex, source: Complex) -> tuple[Complex, Array]:
        """The response and the coherence, for each leg and line."""
        cross, out_power, power = (
            self._pooled(product.mean(axis=1))
            for product in (output * source.conj(), np.abs(output) ** 2, np.abs(source) ** 2)
        )
        with np.errstate(all="ignore"):
            return cross / power, np.abs(cross) ** 2 / (out_power * power)

    def _of_both_legs(self, responses: Complex, coherences: Array) -> Curve:
        response, coherence = responses.mean(axis=0), coherences.mean(axis=0)
        # A stuck sensor, or a shaft that friction holds, gives a signal of exactly nothing.
        usable = np.isfinite(response) & np.isfinite(coherence) & (response != 0)
        return Curve(self.frequency_hz, np.where(usable, response, 1e-15), np.where(usable, coherence, 0.0))

    def _spectra(self, legs: Array) -> Complex:
        return np.fft.rfft(np.stack([_without_trend(leg) for leg in legs]))[..., self._filled]

    def _pooled(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._pools, axis=-1)


def _without_trend(values: Array) -> Array:
    """One row for each period. The trend is found from how the periods differ, so it takes no harmonic."""
    periods, ramp = values.reshape(PERIODS, -1), np.linspace(-1, 1, len(values)).reshape(PERIODS, -1)
    shapes = np.stack([ramp, ramp**2], axis=-1)
    differences = (shapes - shapes.mean(axis=0)).reshape(-1, 2)
    sizes = np.linalg.lstsq(differences, (periods - periods.mean(axis=0)).ravel(), rcond=None)[0]
    return periods - shapes @ sizes
