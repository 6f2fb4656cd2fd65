"""What acts on any machine from outside its own model: loads that vary, and a holding brake."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from plant.records import Field

Points = NDArray[np.float64]
"""Rows of (place, load), with the places rising. Linear between them, and level beyond."""

FIELDS = [
    Field("time_rows", "", "The first rows of the table hold the load against time", "i8"),
    Field("position_rows", "", "The rest hold it against position", "i8"),
    Field("time_row", "", "Where the last look-up of a time ended", "i8"),
    Field("position_row", "", "Where the last look-up of a position ended", "i8"),
    Field("unbalance_cos", "N·m", "The unbalanced masses' load is this × cos θ"),
    Field("unbalance_sin", "N·m", "… less this × sin θ"),
    Field("brake_rating", "N·m", "What the brake holds once it has set"),
    Field("brake_set_time", "s", "From the command until it has"),
    Field("brake_release_time", "s", "From the command until it is free"),
    Field("brake_set", "", "Whether it is set now", "i8"),
    Field("brake_waited", "s", "For how long it has been told otherwise"),
]


@dataclass(frozen=True)
class Brake:
    """At the motor. The default is an ideal one."""

    torque: float = 1e30
    set_time: float = 0.0
    release_time: float = 0.0


def _no_points() -> Points:
    return np.zeros((0, 2))


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Loads are on the load, in its own coordinate, against positive motion."""

    against_time: Points = field(default_factory=_no_points)
    against_position: Points = field(default_factory=_no_points)
    unbalance: complex = 0j
    """Weight × radius, as a vector at zero angle."""
    inertia: float = 0.0
    """Of the unbalanced masses."""
    brake: Brake = Brake()

    @property
    def table(self) -> Points:
        return np.concatenate([self.against_time, self.against_position])

    @property
    def stiffness(self) -> float:
        """The steepest change of the load with position."""
        steps = np.diff(self.against_position, axis=0)
        return abs(self.unbalance) + float(np.abs(steps[:, 1] / steps[:, 0]).max(initial=0.0))

    def load_at(self, time: Points, position: Points) -> Points:
        tables = ((time, self.against_time), (position, self.against_position))
        weight = (self.unbalance * np.exp(1j * position)).real
        return weight + sum(np.interp(places, *table.T) for places, table in tables if len(table))

    def fields(self) -> dict[str, float]:
        return {
            "time_rows": len(self.against_time),
            "position_rows": len(self.against_position),
            "unbalance_cos": self.unbalance.real,
            "unbalance_sin": self.unbalance.imag,
            "brake_rating": self.brake.torque,
            "brake_set_time": self.brake.set_time,
            "brake_release_time": self.brake.release_time,
        }


def summed(tables: Sequence[Points]) -> Points:
    if not tables:
        return _no_points()
    places = np.unique(np.concatenate([table[:, 0] for table in tables]))
    return np.column_stack([places, sum(np.interp(places, *table.T) for table in tables)])


def wind_speeds(
    mean: float, intensity: float, length_scale: float, duration: float, step: float, seed: int
) -> Points:
    """Gusts along the wind with the Kaimal spectrum, f·S/σ² = 4n / (1 + 6n)^(5/3), n = f·L/mean.

    Each line has its exact share of the variance and a random phase. The record is many gusts long whatever
    the run's length, and a power of two, so that a seed gives the same wind to moves of about one length.
    """
    gust_time = length_scale / mean
    count = 2 ** math.ceil(math.log2(max(duration + step, 100 * min(gust_time, 60.0), 64 * step) / step))
    n = np.fft.rfftfreq(count, step) * gust_time
    amplitudes = np.where(n > 0, (1 + 6 * n) ** (-5 / 6), 0.0)
    gusts = np.fft.irfft(amplitudes * np.exp(2j * np.pi * np.random.default_rng(seed).random(len(n))))
    kept = math.ceil(duration / step) + 1
    speeds = mean * (1 + intensity * gusts[:kept] / gusts.std())
    return np.column_stack([step * np.arange(len(speeds)), speeds])
