"""A bench's keys as a vector, and the misfit as a function of it."""

from collections.abc import Callable

import numpy as np

from hilbench.bench.keys import find_key
from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.studies.fit.estimation import Box
from hilbench.studies.fit.keys import (
    changed,
    further_keys,
    is_direction,
    is_inertia,
    is_stiffness,
    is_threshold,
    value_of,
)
from hilbench.studies.fit.recording import Array, rms
from hilbench.studies.fit.replay import Circumstances, Replay, plant_of
from hilbench.units import DEG
from plant.machines.built_in import BuiltInPlant

STIFFNESS_RANGE = 30.0
"""Stiffness is sought within this factor of its start."""

# Shares of the RMS torque: no record is believed more closely, and the effect of a key of "usual" size.
_FLOOR_SHARE = 3e-4
_USUAL_EFFECT = 0.02
_CIRCUMSTANCES = len(Circumstances._fields)
_CIRCUMSTANCE_RANGE = 20.0
_FLATTENING = 0.05
_STEP, _ROUGH_STEP, _THRESHOLD_STEP = 1e-3, 0.02, 0.05


class Problem:
    """Its vector holds each key over its scale, and then the circumstances."""

    def __init__(self, bench: Bench, keys: list[str], replay: Replay, tick: Callable[[], None]) -> None:
        """`tick` is called before each replay."""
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
                1 / DEG if is_direction(key) else abs(start) or self._usual_size(key, end)
                for key, start, end in zip(keys, self.starts, ends[:, 1], strict=True)
            ]
        )
        # Where the machine sticks or knocks, every key moves those instants.
        step = _ROUGH_STEP if any(map(is_threshold, (*keys, *further_keys(bench)))) else _STEP
        self.box = Box(
            np.append(ends[:, 0] / self.scales, [-_CIRCUMSTANCE_RANGE] * _CIRCUMSTANCES),
            np.append(ends[:, 1] / self.scales, [_CIRCUMSTANCE_RANGE] * _CIRCUMSTANCES),
            np.array(
                [_THRESHOLD_STEP if is_threshold(key) else step for key in keys] + [step] * _CIRCUMSTANCES
            ),
        )

    @property
    def first_vector(self) -> Array:
        # A search that starts on a bound would creep away from it too slowly.
        vector = np.append(self.starts / self.scales, np.zeros(_CIRCUMSTANCES))
        return np.clip(vector, self.box.low + 1e-2, self.box.high - 1e-2)

    def values(self, vector: Array) -> dict[str, float]:
        return dict(zip(self.keys, (vector[: len(self.keys)] * self.scales).tolist(), strict=True))

    def machine(self, vector: Array) -> BuiltInPlant:
        return plant_of(changed(self.bench, self.values(vector)))

    def inertia(self, vector: Array) -> float:
        """In all, at the motor."""
        return sum(self.machine(vector).extremes()[0].inertias)

    def errors(self, vector: Array, replay: Replay | None = None) -> Array:
        self._tick()
        return (replay or self.replay).misfit(self.machine(vector), Circumstances(*vector[len(self.keys) :]))

    def positions(self, vector: Array) -> Array:
        return self.replay.positions(self.machine(vector), Circumstances(*vector[len(self.keys) :]))

    def unexplained(self, vector: Array, replay: Replay | None = None) -> float:
        """The misfit's share of the variance of the torque, when both are smoothed alike."""
        replay = replay or self.replay
        errors = self.errors(vector, replay)
        # The machine smooths the misfit itself, the more so the heavier or the stiffer in its friction it is.
        seen = (self.errors(vector, replay.flattened(_FLATTENING)) - errors) / _FLATTENING
        return min(rms(errors) ** 2 / (float(np.var(seen)) + 1e-300), 1.0)

    def _ends(self, key: str) -> tuple[float, float]:
        start, rule = value_of(self.bench, key), find_key(key, "--key")
        if is_stiffness(key):
            return start / STIFFNESS_RANGE, start * STIFFNESS_RANGE
        # Next to nothing of an inertia would make the plant endlessly stiff.
        least = start / 100 if is_inertia(key) else -np.inf
        return max(
            least, -np.inf if rule.low is None else rule.low
        ), np.inf if rule.high is None else rule.high

    def _usual_size(self, key: str, most: float) -> float:
        """For a key that starts at zero: about the value that would make a noticeable difference."""
        base, size = self.replay.misfit(plant_of(self.bench), Circumstances()), 1e-12
        wanted = _USUAL_EFFECT * self.replay.recording.rms_torque
        while 10 * size <= most:
            effect = rms(
                self.replay.misfit(plant_of(changed(self.bench, {key: size})), Circumstances()) - base
            )
            if effect > wanted / 10:
                exact = np.isfinite(effect) and not is_threshold(key)
                return min(size * wanted / effect, most) if exact else size / 10 ** (not np.isfinite(effect))
            size *= 10
        return size
