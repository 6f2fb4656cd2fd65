"""Motor speed and torque against time, from a session or from a table. SI, at the machine's motor."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.files.tables import DataTable, read_table
from hilbench.sessions.channels import Column, Phase
from hilbench.sessions.record import Session
from hilbench.units import RPM

Array = NDArray[np.float64]

LEAST_SAMPLES = 100

_TORQUES = ("motor_torque_nm", "torque_nm")
_LONGEST_GAP_STEPS = 500
# A free shaft takes far less than this share of the torque that the machine would.
_LEAST_LOADED_SHARE = 0.3


@dataclass(frozen=True)
class Recording:
    name: str
    time: Array
    speed: Array
    torque: Array
    position: float | None
    """The load's, at the first sample, if the record has it."""
    stepped: bool
    """Each torque is known to have acted over the step before its sample."""
    unloaded: bool = False
    """The shaft was free, so the torque says nothing of the machine."""

    def __post_init__(self) -> None:
        if len(self.time) < LEAST_SAMPLES:
            raise InputError(
                f"{self.name}: there are {len(self.time)} samples of the move, and a fit needs "
                f"{LEAST_SAMPLES}. Record for longer, or faster."
            )

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.time)))

    @property
    def rms_torque(self) -> float:
        return rms(self.torque)


def noise_level(values: Array) -> float:
    """The standard deviation of white noise, from the median of the third differences."""
    return float(np.median(np.abs(np.diff(values, 3)))) / (0.6745 * 20**0.5)


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def from_session(session: Session, own_bench: Bench) -> Recording:
    info, column = session.info, session.column
    shadow = info.coupling == "shadow"
    # In offset and dyno the drive's rotor only imitates the motor, whose speed is the plant's.
    speed = column(Column.SPEED if info.coupling in ("offset", "dyno") else Column.SPEED_DRIVE)
    torque = column(Column.TORQUE)
    kept = _under_full_load(column(Column.PHASE)) & np.isfinite(speed + torque)
    if shadow:
        kept &= column(Column.FEEDBACK_AGE) == 0
    predicted = np.linalg.norm(column(Column.TORQUE_REF)[kept])
    free = info.mode == "emulated" or np.linalg.norm(torque[kept]) < _LEAST_LOADED_SHARE * predicted
    return Recording(
        str(session.path or "the session"),
        column(Column.TIME)[kept],
        speed[kept] * RPM * own_bench.logged_gear_ratio,
        torque[kept],
        float(column(Column.POSITION)[kept][0]) * own_bench.coordinate.si if kept.any() else None,
        stepped=not shadow,
        unloaded=shadow and bool(free),
    )


def from_table(path: Path, bench: Bench) -> Recording:
    coordinate = bench.coordinate
    place = coordinate.key(coordinate.name)
    units = {"motor_rpm": RPM, "speed_rpm": RPM, "speed_rad_s": 1.0}
    if not bench.train:
        units["screw_rpm"] = RPM * bench.axis.motor.gear_ratio
    table = read_table(path, ["time_s"], optional=[*units, *_TORQUES, place, "phase"])
    speed, torque = _one_of(table, tuple(units)), _one_of(table, _TORQUES)
    table.require_increasing("time_s")
    for name, limit in (("time_s", 1e10), (speed, 1e6), (torque, 1e8)):
        table.require_within(name, -limit, limit)
    steps = np.diff(table["time_s"])
    if len(steps) and steps.max() > _LONGEST_GAP_STEPS * np.median(steps):
        raise InputError(
            f"{path}, line {table.lines[int(steps.argmax()) + 1]}: time_s jumps by {steps.max():g} s. "
            "A fit needs one unbroken record: keep the rows on one side of the gap."
        )
    # An exported session begins and ends with the load being taken up and released.
    kept = _under_full_load(table["phase"]) if "phase" in table else np.full(len(table.lines), True)
    return Recording(
        str(path),
        table["time_s"][kept],
        table[speed][kept] * units[speed],
        table[torque][kept],
        float(table[place][kept][0]) * coordinate.si if place in table and kept.any() else None,
        stepped=False,
    )


def _one_of(table: DataTable, names: tuple[str, ...]) -> str:
    if found := next((name for name in names if name in table), None):
        return found
    raise InputError(f"{table.path}: no column {names[0]}. The header must name {' or '.join(names)}.")


def _under_full_load(phase: Array) -> NDArray[np.bool_]:
    return (phase == Phase.MOVE.value) | (phase == Phase.HOLD.value)
