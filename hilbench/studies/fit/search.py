"""The search for the keys' values, and how far each can be trusted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hilbench.bench.schema import Bench
from hilbench.studies.fit.estimation import CONFIDENCE_FACTOR, IGNORANCE, covariances, slopes, solve
from hilbench.studies.fit.keys import is_elastic, is_stiffness, is_threshold
from hilbench.studies.fit.problem import STIFFNESS_RANGE, Problem
from hilbench.studies.fit.recording import Array, Recording, rms
from hilbench.studies.fit.replay import Replay, least_bandwidth, plant_of
from hilbench.studies.fit.rivals import Rivals, rivals_of

_SCANNED = 21
_THRESHOLD_RANGE = 10.0
# Added noise has less effect than the first did, since the result has already given way to that.
_BIAS_MARGIN = 1.5
_RETUNED_BEYOND = 1.5
# With so much unexplained, the speed may be noisier than its neighbouring samples show.
_NOISY_SHARE = 0.05


@dataclass(frozen=True)
class Solution:
    problem: Problem
    vector: Array

    @cached_property
    def errors(self) -> Array:
        return self.problem.errors(self.vector)

    @cached_property
    def explained(self) -> float:
        return 1 - self.problem.unexplained(self.vector)

    @cached_property
    def jacobian(self) -> Array:
        return slopes(self.problem.errors, self.vector, self.problem.box)

    @cached_property
    def rivals(self) -> Rivals:
        problem, vector = self.problem, self.vector
        turns, inertia = problem.bench.load == "rotary", problem.inertia(vector)
        positions = problem.positions(vector)
        return rivals_of(problem.replay, positions, turns, inertia, self.jacobian, self.errors, self._pull)

    def half_width(self, slope: Array) -> float:
        """Of the 95 % interval of a quantity with this slope against the vector, for noise alone."""
        variance = max(float(slope @ covariance @ slope) for covariance in self._covariances)
        return CONFIDENCE_FACTOR * max(variance, 0.0) ** 0.5 + _BIAS_MARGIN * abs(float(slope @ self._bias))

    def shifts(self, slope: Array) -> tuple[float, float]:
        """How far down and up a rival model would move that quantity."""
        moves = [0.0, *(float(slope @ shift) for shift in self.rivals.shifts)]
        return -min(moves), max(moves)

    def correlations(self, index: int) -> Array:
        covariance = self._covariances[0]
        return np.abs(covariance[index]) / np.sqrt(covariance[index, index] * np.diag(covariance))

    def valley(self, index: int) -> Array:
        """The change of the vector that raises this entry by 1 and the misfit least."""
        return np.asarray(self._inverse[index] / self._inverse[index, index])

    def own_effect(self, index: int) -> float:
        """The sum of squares that such a change adds to the misfit."""
        return float(np.sum((self.jacobian @ self.valley(index)) ** 2))

    def noise_effect(self, index: int) -> float:
        """The part of that which noise in the record would give by itself."""
        (up, _), (down, _) = self._noisier
        return float(np.sum(((up - down) / 2 @ self.valley(index)) ** 2))

    @cached_property
    def _pull(self) -> float:
        return float(np.hypot(rms(self.errors), self.problem.floor)) / IGNORANCE

    @cached_property
    def _inverse(self) -> Array:
        normal = self.jacobian.T @ self.jacobian + self._pull**2 * np.eye(len(self.vector))
        return np.linalg.pinv(normal, 1e-18, hermitian=True)

    @cached_property
    def _covariances(self) -> list[Array]:
        return covariances(self.errors, self.jacobian, self.problem.floor)

    @cached_property
    def _noisier(self) -> list[tuple[Array, Array]]:
        """The slopes and the errors with as much noise again, of either sign."""
        problem, found = self.problem, []
        for sign in (1, -1):
            replay = problem.replay.of(problem.replay.recording.with_more_noise(sign))
            function = partial(problem.errors, replay=replay)
            found.append((slopes(function, self.vector, problem.box), function(self.vector)))
        return found

    @cached_property
    def _bias(self) -> Array:
        """Noise enters the plant as well as the misfit. How far would as much again move the result?"""
        # The same noise with both signs cancels its chance effect, and leaves the systematic one.
        pull = (
            sum(jacobian.T @ errors for jacobian, errors in self._noisier) / 2 - self.jacobian.T @ self.errors
        )
        steadied = self.jacobian.T @ self.jacobian + (IGNORANCE * self._pull) ** 2 * np.eye(len(self.vector))
        return np.asarray(-np.linalg.lstsq(steadied, np.nan_to_num(pull), rcond=1e-18)[0], dtype=float)


def search(bench: Bench, keys: list[str], recording: Recording, tick: Callable[[], None]) -> Solution:
    problem = Problem(bench, keys, Replay(recording, plant_of(bench)), tick)
    first = problem.first_vector
    scanned = [is_stiffness(key) or is_threshold(key) for key in keys]

    def improved(start: Array, free: list[bool] | None = None) -> Array:
        return solve(problem.errors, start, problem.box, problem.floor, free or [True] * len(start))

    smooth = [not (is_elastic(key) or is_threshold(key)) for key in keys]
    vector = improved(first, None if all(smooth) else [*smooth, True, True, False])
    # The misfit has a valley for each cycle of ringing, and steps at thresholds. These are scanned.
    for index in np.tile(np.flatnonzero(scanned), min(sum(scanned), 2)):
        reach = STIFFNESS_RANGE / 2 if is_stiffness(keys[index]) else _THRESHOLD_RANGE
        trials = np.tile(vector, (_SCANNED, 1))
        trials[:, index] = np.minimum(
            np.geomspace(1 / reach, reach, _SCANNED), problem.box.high[index] - 1e-2
        )
        # Of trials that are equally good, the one nearest to the start.
        vector = min(
            sorted(trials, key=lambda trial: abs(np.log(trial[index]))), key=lambda t: rms(problem.errors(t))
        )
    if not all(smooth) or abs(np.log(problem.inertia(vector) / problem.inertia(first))) > np.log(
        _RETUNED_BEYOND
    ):
        problem.replay = Replay(recording, problem.machine(vector))
        vector = improved(vector)
    while (
        left := problem.unexplained(vector)
    ) > _NOISY_SHARE and problem.replay.bandwidth > 2 * least_bandwidth(recording):
        bandwidth = max(problem.replay.bandwidth / 3, least_bandwidth(recording))
        calmer = Replay(recording, problem.machine(vector), bandwidth)
        if problem.unexplained(vector, calmer) > 0.6 * left:
            break
        problem.replay = calmer
        vector = improved(vector)
    return Solution(problem, vector)
