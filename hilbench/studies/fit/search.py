"""The search for the keys' values, and how far each can be trusted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hilbench.bench.keys import find_key
from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.studies.fit.estimation import CONFIDENCE_FACTOR, covariances, slopes, solve
from hilbench.studies.fit.keys import changed, is_elastic, is_stiffness, value_of
from hilbench.studies.fit.recording import Array, Recording, noise_level, rms
from hilbench.studies.fit.replay import Circumstances, Replay, plant_of
from plant.machines.built_in import BuiltInPlant

STIFFNESS_RANGE = 30.0
"""Stiffness is sought within this factor of its start."""

# Shares of the RMS torque: no record is believed more closely, and the effect of a key of "usual" size.
_FLOOR_SHARE = 3e-4
_USUAL_EFFECT = 0.02
_CIRCUMSTANCES = len(Circumstances._fields)
_CIRCUMSTANCE_RANGE = 20.0
_SCANNED_STIFFNESSES = 21
# Added noise has less effect than the first did, since the result has already given way to that.
_BIAS_MARGIN = 1.5


class Problem:
    """Its vector holds each key over its scale, and then the circumstances."""

    def __init__(self, bench: Bench, keys: list[str], replay: Replay, tick: Callable[[], None]) -> None:
        self.bench, self.keys, self.replay, self._tick = bench, keys, replay, tick
        self.floor = _FLOOR_SHARE * replay.recording.rms_torque
        self.starts = np.array([value_of(bench, key) for key in keys])
        if not np.isfinite(replay.misfit(plant_of(bench), Circumstances())).all():
            raise InputError(
                f"{replay.recording.name}: the bench's machine cannot follow this record. Check the record's "
                "units; if the machine is very stiff, use --plant rigid."
            )
        ends = np.array([self._ends(key) for key in keys], dtype=float)
        self.scales = np.array(
            [
                abs(start) or self._usual_size(key, end)
                for key, start, end in zip(keys, self.starts, ends[:, 1], strict=True)
            ]
        )
        self.low = np.append(ends[:, 0] / self.scales, [-_CIRCUMSTANCE_RANGE] * _CIRCUMSTANCES)
        self.high = np.append(ends[:, 1] / self.scales, [_CIRCUMSTANCE_RANGE] * _CIRCUMSTANCES)

    def values(self, vector: Array) -> Array:
        return vector[: len(self.keys)] * self.scales

    def machine(self, vector: Array) -> BuiltInPlant:
        return plant_of(changed(self.bench, dict(zip(self.keys, self.values(vector).tolist(), strict=True))))

    def errors(self, vector: Array, replay: Replay | None = None) -> Array:
        self._tick()
        return (replay or self.replay).misfit(self.machine(vector), Circumstances(*vector[len(self.keys) :]))

    def positions(self, vector: Array) -> Array:
        return self.replay.positions(self.machine(vector), Circumstances(*vector[len(self.keys) :]))

    def _ends(self, key: str) -> tuple[float | None, float | None]:
        start, rule = value_of(self.bench, key), find_key(key, "--key")
        if is_stiffness(key):
            return start / STIFFNESS_RANGE, start * STIFFNESS_RANGE
        # Next to nothing of an inertia would make the plant endlessly stiff.
        least = start / 100 if key.endswith(("_kg_m2", "_kg", "_kg_m3")) else -np.inf
        return max(
            least, -np.inf if rule.low is None else rule.low
        ), np.inf if rule.high is None else rule.high

    def _usual_size(self, key: str, most: float) -> float:
        """For a key that starts at zero: about the value that would make a noticeable difference."""
        base, size = self.replay.misfit(plant_of(self.bench), Circumstances()), 1e-8
        wanted = _USUAL_EFFECT * self.replay.recording.rms_torque
        while 10 * size <= most:
            effect = rms(
                self.replay.misfit(plant_of(changed(self.bench, {key: size})), Circumstances()) - base
            )
            if effect > wanted / 10:
                return min(size * wanted / effect, most) if np.isfinite(effect) else size / 10
            size *= 10
        return size


@dataclass(frozen=True)
class Solution:
    problem: Problem
    vector: Array
    errors: Array
    covariances: list[Array]
    bias: Array
    """What noise in the record is thought to add to the vector."""

    def half_width(self, slope: Array) -> float:
        """Of the 95 % interval of a quantity with this slope against the vector."""
        variance = max(float(slope @ covariance @ slope) for covariance in self.covariances)
        return CONFIDENCE_FACTOR * max(variance, 0.0) ** 0.5 + _BIAS_MARGIN * abs(float(slope @ self.bias))

    def correlations(self, index: int) -> Array:
        covariance = self.covariances[0]
        return np.abs(covariance[index]) / np.sqrt(covariance[index, index] * np.diag(covariance))


def search(
    bench: Bench, keys: list[str], recording: Recording, position: float, tick: Callable[[], None]
) -> Solution:
    """`tick` is called before each replay."""
    problem = Problem(bench, keys, Replay(recording, position, plant_of(bench)), tick)
    # A search that starts on a bound would creep away from it too slowly.
    vector = np.append(problem.starts / problem.scales, np.zeros(_CIRCUMSTANCES))
    vector = np.clip(vector, problem.low + 1e-2, problem.high - 1e-2)

    def improved(start: Array, free: list[bool]) -> Array:
        return solve(problem.errors, start, problem.low, problem.high, problem.floor, free)

    # The misfit has a valley for each cycle of ringing, so stiffness is scanned once the rest is near.
    if any(map(is_elastic, keys)):
        vector = improved(vector, [not is_elastic(key) for key in keys] + [True, True, False])
        for index in np.flatnonzero([is_stiffness(key) for key in keys]):
            trials = np.tile(vector, (_SCANNED_STIFFNESSES, 1))
            trials[:, index] = np.geomspace(2 / STIFFNESS_RANGE, STIFFNESS_RANGE / 2, len(trials))
            vector = min(trials, key=lambda trial: rms(problem.errors(trial)))
        problem.replay = Replay(recording, position, problem.machine(vector))
    vector = improved(vector, [True] * len(vector))
    errors, jacobian = problem.errors(vector), slopes(problem.errors, vector, problem.low, problem.high)
    bias = _noise_bias(problem, vector, jacobian, errors)
    return Solution(problem, vector, errors, covariances(errors, jacobian, problem.floor), bias)


def _noise_bias(problem: Problem, vector: Array, jacobian: Array, errors: Array) -> Array:
    """Noise enters the plant as well as the misfit. How far would as much noise again move the result?"""
    recording, random = problem.replay.recording, np.random.default_rng(0)
    speed, torque = (
        noise_level(x) * random.standard_normal(len(x)) for x in (recording.speed, recording.torque)
    )
    if recording.stepped:
        # However noisy, a session's torque is the one that drove its plant.
        torque *= 0
    pull = -jacobian.T @ errors
    # The same noise with both signs cancels its chance effect, and leaves the systematic one.
    for sign in (1, -1):
        noisier = replace(
            recording, speed=recording.speed + sign * speed, torque=recording.torque + sign * torque
        )
        function = partial(problem.errors, replay=problem.replay.of(noisier))
        pull += slopes(function, vector, problem.low, problem.high).T @ function(vector) / 2
    steadied = jacobian.T @ jacobian + (rms(errors) ** 2 + problem.floor**2) * np.eye(len(vector))
    return np.asarray(-np.linalg.solve(steadied, np.nan_to_num(pull)), dtype=float)
