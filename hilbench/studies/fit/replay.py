"""Playing a recorded torque through the plant, and how much more torque the plant needed to keep up.

Left to itself, a plant under a recorded torque drifts away on the smallest error. So a correction in
proportion to the gap in speed holds it to the record. With the right model, that correction is only noise.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, uniform_filter1d
from scipy.signal import lfilter

from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.studies.fit.recording import Array, Recording, pooled, rms
from plant.jit import kernel
from plant.linear import antiresonances
from plant.machines.built_in import BuiltInPlant, gearing, integrate
from plant.records import Record

MOST_STEPS = 1_000_000

_RIGID_BANDWIDTH = math.tau * 40
# Few machines show more above this, so it is passed only where that costs little noise.
_AMPLE_BANDWIDTH = math.tau * 8
_BINS_PER_PERIOD = 8
# Of the torque's variation, what noise in the speed may add to the misfit.
_NOISE_SHARE, _NOISE_BESIDE_RINGING = 0.1, 0.4
_LEAST_RADIANS = 30
_SMOOTHING = (0.25, 0.5, 0.25)
_LEAST_BINS = 100
_MOST_STEPS_PER_SAMPLE = 10
_FINE_STEP, _CHEAP_STEPS = 5e-4, 15_000
_LOADED_SHARE = 0.1
# A search that strays to a far stiffer machine would crawl.
_MOST_STIFFENING = 20
_ABSURD = 1e9
_MOST_SUBSTEPS = 20_000_000
# In one step the correction may close this share of the motor's gap.
_CLOSED_PER_STEP = 0.5


def plant_of(bench: Bench) -> BuiltInPlant:
    plant = bench.machine().plant(bench.surroundings())
    assert isinstance(plant, BuiltInPlant)
    return plant


class Circumstances(NamedTuple):
    """What the record does not say. Each is scaled to be of the order of 1 at the most."""

    speed: float = 0.0
    """At the start, beyond the first sample's."""
    wind_up: float = 0.0
    """The springs' torque at the start, beyond the first sample's."""
    slack: float = 0.0
    """Where in any backlash it starts, beyond where the first sample's torque puts it."""
    torque_lag: float = 0.0


def bandwidth_for(recording: Recording, machine: BuiltInPlant) -> float:
    """Of the correction: up to the slowest mode, and no higher than the noise in the speed allows."""
    chain = machine.extremes()[0]
    wanted = [(float(mode), _NOISE_BESIDE_RINGING) for mode in antiresonances(chain)[:1]]
    slowest = least_bandwidth(recording)
    steps = math.ceil(math.log(max(_RIGID_BANDWIDTH / slowest, 1), 1.5))
    ladder = _RIGID_BANDWIDTH / 1.5 ** np.arange(steps)
    wanted += [(each, _NOISE_SHARE * min(_AMPLE_BANDWIDTH / each, 1) ** 2.5) for each in ladder.tolist()]
    for bandwidth, share in wanted:
        bandwidth = min(bandwidth, 0.5 / recording.step)
        per_bin = max(1, round(_bin_time(recording, bandwidth) / recording.step))
        noise = recording.with_more_noise(1, _noise_time(recording, bandwidth)).speed - recording.speed
        heard, torque = _binned(noise, per_bin), _binned(recording.torque, per_bin)
        if bandwidth * sum(chain.inertias) * rms(heard) <= share * torque.std():
            return bandwidth
    return min(slowest, 0.5 / recording.step)


def least_bandwidth(recording: Recording) -> float:
    return min(_LEAST_RADIANS / float(np.ptp(recording.time)), _RIGID_BANDWIDTH)


def _bin_time(recording: Recording, bandwidth: float) -> float:
    return min(math.tau / bandwidth / _BINS_PER_PERIOD, float(np.ptp(recording.time)) / _LEAST_BINS)


def _noise_time(recording: Recording, bandwidth: float) -> float:
    """Means over this time are faster than the motion, and still tell of the noise beside it."""
    return _bin_time(recording, bandwidth) / 2


def _binned(values: Array, per_bin: int) -> Array:
    return convolve1d(pooled(values, per_bin), _SMOOTHING, mode="nearest")


class Replay:
    """`machine` only sets the step, the correction's gain and the smoothing, which then stay as they are."""

    def __init__(self, recording: Recording, machine: BuiltInPlant, bandwidth: float | None = None) -> None:
        chain, duration = machine.extremes()[0], float(np.ptp(recording.time))
        _check_steps(recording, recording.step)
        self.recording, self._machine = recording, machine
        self.bandwidth = bandwidth = bandwidth or bandwidth_for(recording, machine)
        gain, lightest = bandwidth * sum(chain.inertias), min(c.inertias[0] for c in machine.extremes())
        per_sample = math.ceil(gain * recording.step / (_CLOSED_PER_STEP * lightest))
        if not recording.stepped:
            # Dry friction turns over once in a step, so long steps blur each reversal.
            affordable = _CHEAP_STEPS // len(recording.time)
            per_sample = max(per_sample, min(math.ceil(recording.step / _FINE_STEP), affordable))
        self._step = recording.step / min(per_sample, _MOST_STEPS_PER_SAMPLE)
        self._gain = min(gain, _CLOSED_PER_STEP * lightest / self._step)
        _check_steps(recording, self._step)
        self._per_bin = max(1, round(max(_bin_time(recording, bandwidth), recording.step) / self._step))
        steps = int(duration / self._step + 1e-6) // self._per_bin * self._per_bin
        self._grid = recording.time[0] + self._step * np.arange(steps + 1)
        self.speed = np.interp(self._grid, recording.time, recording.speed)
        outside = np.zeros(len(recording.time)) if recording.load is None else recording.load
        self._outside = np.interp(self._grid + self._step / 2, recording.time, outside)
        self._turned = np.interp(self._grid, recording.time, recording.turned)
        torque = recording.torque
        means = torque[1:] if recording.stepped else (torque[1:] + torque[:-1]) / 2
        # It goes on beyond both ends, for a torque that is shifted in time.
        self._times = np.concatenate(
            [[self._grid[0] - duration], recording.time, [self._grid[-1] + duration]]
        )
        self._impulse = np.cumsum(np.append(0, np.diff(self._times) * np.r_[torque[0], means, torque[-1]]))
        self._rms_speed, self._rms_torque = rms(self.speed), recording.rms_torque
        self._lag_unit = 0.0 if recording.stepped else max(recording.step, 1e-3)
        self.torque = self._lagged_torque(0.0)

    def noisier(self, share: float, seed: int = 0) -> "Replay":
        recording = self.recording.with_more_noise(share, _noise_time(self.recording, self.bandwidth), seed)
        return Replay(recording, self._machine, self.bandwidth)

    def flattened(self, share: float) -> "Replay":
        """With so much less variation in the torque."""
        torque = self.recording.torque
        recording = replace(self.recording, torque=torque - share * (torque - torque.mean()))
        return Replay(recording, self._machine, self.bandwidth)

    def binned(self, values: Array) -> Array:
        """Smoothed just so far that the slowest mode remains. Above it there is little but noise."""
        return _binned(values, self._per_bin)

    def smoothed(self, values: Array) -> Array:
        """About as much, but at every step."""
        for _ in range(2):
            values = uniform_filter1d(values, self._per_bin | 1, mode="nearest")
        return values

    def seen(self, torque: Array, inertia: float) -> Array:
        """The misfit that a machine of this inertia would have if it needed so much more torque."""
        kept = math.exp(-self._gain * self._step / inertia)
        return self.binned(
            lfilter([1 - kept], [1, -kept], torque, zi=[kept * torque[: self._per_bin].mean()])[0]
        )

    @property
    def smooth_speed(self) -> Array:
        return self.smoothed(self.speed[1:])

    @property
    def time(self) -> Array:
        return self.binned(self._grid[1:])

    def misfit(self, machine: BuiltInPlant, unknown: Circumstances) -> Array:
        """In N·m for each bin; infinite for a machine that cannot be simulated."""
        with np.errstate(all="ignore"):
            corrections = self.binned(self._played(machine, unknown)[0])
        # The correction is unstable for a machine that is far too light.
        sane = np.abs(corrections).max() <= _ABSURD * (self._rms_torque + self._gain * self._rms_speed)
        return corrections if sane else np.full_like(corrections, np.inf)

    def positions(self, machine: BuiltInPlant, unknown: Circumstances) -> Array:
        return self._played(machine, unknown)[1]

    def _played(self, machine: BuiltInPlant, unknown: Circumstances) -> Array:
        p, played = machine.record, np.full((2, len(self.torque)), np.inf)
        shortest = min(self._machine.max_substep, self._step) / _MOST_STIFFENING
        if not machine.max_substep > max(shortest, len(self.torque) * self._step / _MOST_SUBSTEPS):
            return played
        # A wrong model lags or leads the record a little, and must not be caught by the stops for that.
        p["stop_low"], p["stop_high"] = -np.inf, np.inf
        speed = self.speed[0] + 0.1 * unknown.speed * self._rms_speed
        wound_up = self.torque[0] + unknown.wind_up * self._rms_torque
        position = self.recording.position
        machine.place(position, speed / machine.linearised(position).ratio, wound_up)
        flank = np.sign(self.torque[0]) * (abs(self.torque[0]) > _LOADED_SHARE * self._rms_torque)
        shift = flank + unknown.slack - np.sign(wound_up)
        p["theta_2"] += shift * p["play_S"]
        p["theta_M"] += shift * (p["play_S"] + p["play_1"])
        machine.port["time"], machine.port["duration"] = self._grid[0], self._step
        torque = self._lagged_torque(unknown.torque_lag) if unknown.torque_lag else self.torque
        _follow(
            p,
            machine.table,
            machine.port,
            torque,
            self._outside,
            self.speed,
            self._turned,
            self._gain,
            played,
        )
        return played

    def _lagged_torque(self, lag: float) -> Array:
        return np.diff(np.interp(self._grid + lag * self._lag_unit, self._times, self._impulse)) / self._step


def _check_steps(recording: Recording, step: float) -> None:
    if (duration := float(np.ptp(recording.time))) / step > MOST_STEPS:
        raise InputError(
            f"{recording.name}: the record lasts {duration:.4g} s, and at its rate a fit takes "
            f"{MOST_STEPS * step:.4g} s at the most. Use a shorter one, or a part of its export."
        )


@kernel
def _follow(
    p: Record,
    table: Array,
    port: Record,
    torque: Array,
    outside: Array,
    speed: Array,
    turned: Array,
    gain: float,
    played: Array,
) -> None:
    correction, first_angle = 0.0, p.theta_M
    for index in range(len(torque)):
        port.torque, port.disturbance = torque[index] + correction, outside[index]
        port.time += port.duration
        integrate(p, table, port)
        correction = gain * (speed[index + 1] - port.motor_speed)
        played[0, index], played[1, index] = correction, port.position
        # The whole machine is put where the record was, since its loads may depend on that.
        behind = first_angle + turned[index + 1] - p.theta_M
        p.theta_M += behind
        p.theta_2 += behind
        p.theta_L += behind / gearing(p, p.theta_L).N
