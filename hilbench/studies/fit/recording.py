"""Motor speed and torque against time, in SI, at the machine's motor."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.sessions.channels import Column, Phase
from hilbench.sessions.record import Session
from hilbench.units import RPM

Array = NDArray[np.float64]

LEAST_SAMPLES = 100

# A free shaft takes far less than this share of the torque that the machine would.
_LEAST_LOADED_SHARE = 0.3


@dataclass(frozen=True)
class Recording:
    name: str
    time: Array
    speed: Array
    torque: Array
    position: float
    """The load's, at the first sample."""
    stepped: bool
    """Each torque is known to have acted over the step before its sample."""
    unloaded: bool = False
    """The shaft was free, so the torque says nothing of the machine."""

    angle: Array | None = None
    """The motor's, if it was measured."""
    differenced: bool = False
    """The speed comes from that angle."""
    at_load: bool = False
    """The motion was measured beyond any spring, and is only referred to the motor."""
    load: Array | None = None
    """Measured from outside, on the load."""
    notes: tuple[str, ...] = ()

    def with_more_noise(self, share: float, time: float, seed: int = 0) -> "Recording":
        """A share of what its means over `time` show. A drive's filter hides noise between single samples."""
        random, count = np.random.default_rng(seed), max(round(time / self.step), 1)

        def noise(values: Array) -> Array:
            return (
                share * noise_level(pooled(values, count)) * count**0.5 * random.standard_normal(len(values))
            )

        if self.differenced and self.angle is not None:
            speed_noise = np.gradient(noise(self.angle), self.time - self.time[0])
        else:
            speed_noise = noise(self.speed)
        # However noisy, a session's torque is the one that drove its plant.
        torque = self.torque if self.stepped else self.torque + noise(self.torque)
        return replace(self, speed=self.speed + speed_noise, torque=torque)

    @property
    def turned(self) -> Array:
        """By the motor, since the first sample."""
        return integral(self.time, self.speed) if self.angle is None else self.angle - self.angle[0]

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.time)))

    @property
    def rms_torque(self) -> float:
        return rms(self.torque)


def check_length(name: str, samples: int) -> None:
    if samples < LEAST_SAMPLES:
        raise InputError(
            f"{name}: there are {samples} samples of the move, and a fit needs {LEAST_SAMPLES}. "
            "Record for longer, or faster."
        )


def integral(time: Array, values: Array) -> Array:
    return np.append(0.0, np.cumsum(np.diff(time) * (values[1:] + values[:-1]) / 2))


def pooled(values: Array, count: int) -> Array:
    """The means of so many at a time."""
    return values[: len(values) // count * count].reshape(-1, count).mean(axis=1)


def noise_level(values: Array) -> float:
    """The standard deviation of white noise, from the median of the third differences."""
    return float(np.median(np.abs(np.diff(values, 3)))) / (0.6745 * 20**0.5)


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def from_session(session: Session, own_bench: Bench, bench: Bench, start: float | None) -> Recording:
    info, column = session.info, session.column
    shadow = info.coupling == "shadow"
    # In offset and dyno the drive's rotor only imitates the motor, whose speed is the plant's.
    speed = column(Column.SPEED if info.coupling in ("offset", "dyno") else Column.SPEED_DRIVE)
    torque = column(Column.TORQUE)
    kept = under_full_load(column(Column.PHASE)) & np.isfinite(speed + torque)
    notes: tuple[str, ...] = ()
    if info.served:
        kept &= _longest_enabled(session)
        notes = ("Only the longest stretch in which the drive was enabled is fitted.",)
    if shadow:
        kept &= column(Column.FEEDBACK_AGE) == 0
    predicted = np.linalg.norm(column(Column.TORQUE_REF)[kept])
    free = info.mode == "emulated" or np.linalg.norm(torque[kept]) < _LEAST_LOADED_SHARE * predicted
    name = str(session.path or "the session")
    check_length(name, int(kept.sum()))
    return Recording(
        name,
        column(Column.TIME)[kept],
        speed[kept] * RPM * own_bench.logged_gear_ratio,
        torque[kept],
        start_position(name, float(column(Column.POSITION)[kept][0]) * bench.coordinate.si, bench, start, []),
        stepped=not shadow,
        unloaded=shadow and bool(free),
        notes=notes,
    )


def _longest_enabled(session: Session) -> NDArray[np.bool_]:
    """While a virtual axis is disabled, its brake carries the load."""
    time = session.column(Column.TIME)
    on, off = (
        [each.time_s for each in session.events if each.text == f"drive {word}"]
        for word in ("enabled", "disabled")
    )
    start, end = max(
        zip(on, [*off, time[-1]], strict=False), key=lambda span: span[1] - span[0], default=(0, 0)
    )
    return (time > start) & (time < end)


def under_full_load(phase: Array) -> NDArray[np.bool_]:
    return (phase == Phase.MOVE.value) | (phase == Phase.HOLD.value)


def start_position(
    name: str, recorded: float | None, bench: Bench, stated: float | None, notes: list[str]
) -> float:
    """The load's, at the first sample. `stated` is in degrees or mm."""
    coordinate, (low, high) = bench.coordinate, bench.travel
    position = recorded if stated is None else stated * coordinate.si
    if position is None:
        position = bench.build_move().start
        if not bench.train or any(load.kind in ("position", "unbalance") for load in bench.loads):
            notes.append(
                f"The load was taken to start at {position / coordinate.si:g} {coordinate.unit}, as the "
                "bench's move does. If it does not, give --start-angle, or --column position=NAME."
            )
    slack = 0.0 if bench.train else bench.axis.overtravel_deg * coordinate.si
    if not (math.isfinite(position) and low - slack <= position <= high + slack):
        raise InputError(
            f"{name} starts at {position / coordinate.si:g} {coordinate.unit}, outside the "
            f"travel of {low / coordinate.si:g} to {high / coordinate.si:g}. Give the right --start-angle."
        )
    return position
