"""A user's record of motion and effort, and what it means at a given machine's motor."""

from dataclasses import replace
from pathlib import Path
from typing import NoReturn, get_args

import numpy as np

from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.files.choices import Choices
from hilbench.files.data_table import DataTable
from hilbench.files.headings import heading_of
from hilbench.files.matching import Constant, Request
from hilbench.files.roles import POSITION_NAMES, SPEED_NAMES, TIME, Role, size_of
from hilbench.files.tables import read_columns
from hilbench.sessions.channels import LoadKind, channels_for
from hilbench.studies.fit.keys import slowest_mode
from hilbench.studies.fit.recording import (
    Array,
    Recording,
    check_length,
    integral,
    noise_level,
    pooled,
    rms,
    start_position,
    under_full_load,
)
from hilbench.units import REV, RPM
from plant.interface import States

_SPEED = Role(
    "speed", ("motor_rpm", "speed_rpm", "speed_rad_s", "screw_rpm", "speed_m_s"), SPEED_NAMES, wary=True
)
_POSITION = Role("position", ("angle_deg", "position_mm"), POSITION_NAMES)
_MOTOR_POSITION = Role("motor_position", ("motor_angle_deg",), "motor position, motor pos, shaft angle")
_TORQUE = Role(
    "torque",
    ("motor_torque_nm", "torque_nm"),
    "shaft torque, drehmoment, moment, current, motor current, iq",
    wary=True,
)
_FORCE = Role("force", ("force_n",), "motor force, thrust, kraft")
_LOAD = Role("load", ("load_nm", "load_n"))
_PHASE = Role("phase", ("phase",))
_LINEAR = ("speed_m_s", "position_mm", "force_n", "load_n")

_LONGEST_GAP_STEPS = 500
_LARGEST = 1e12
_ALIKE, _AGREEMENT = 0.98, 0.1
_PLAUSIBLE_OVERSPEED = 2.0


class TableRecord:
    def __init__(self, path: Path, choices: Choices, bench: Bench, linear: bool | None = None) -> None:
        """`bench` gives the constants for amperes and per cent. `linear` narrows down the motion."""
        motions = [
            replace(role, keys=keys)
            for role in (_SPEED, _POSITION, _MOTOR_POSITION)
            if (keys := tuple(key for key in role.keys if linear in (None, key in _LINEAR)))
        ]
        needs = [(TIME,), tuple(motions), (_TORQUE, _FORCE)]
        self._table = table = read_columns(path, Request(needs, (), [_LOAD], choices, _constants(bench)))
        self.notes, self._choices, self._kept = list(table.notes), choices, np.full(len(table.lines), True)
        for key in table.columns:
            table.require_within(key, -_LARGEST, _LARGEST)
        _check_times(table)
        self._speed, self._effort = self._one_of(_SPEED), self._one_of(_TORQUE) or "force_n"
        self._place = self._one_of(_POSITION) or self._one_of(_MOTOR_POSITION)
        self._load = self._one_of(_LOAD)
        if "force_n" in table and self._effort != "force_n":
            raise InputError(f"{path}: both a torque and a force are named. Keep one.")
        if any(
            {channel.name for channel in channels_for(kind)} <= set(table.offered)
            for kind in get_args(LoadKind)
        ):
            self._kept = under_full_load(self._beside(_PHASE)["phase"])
            if left_out := np.count_nonzero(~self._kept):
                self.notes.append(
                    f"{left_out} rows of this exported session are left out: the load was not whole."
                )
        check_length(str(path), int(self._kept.sum()))
        self._time = table["time_s"][self._kept]

    @property
    def columns(self) -> dict[str, str]:
        """The file's heading for each role."""
        roles = (TIME, _SPEED, _POSITION, _MOTOR_POSITION, _TORQUE, _FORCE, _LOAD)
        found = self._table.headings
        return {role.name: found[key] for role in roles for key in role.keys[::-1] if key in found}

    @property
    def is_linear(self) -> bool:
        return self._effort == "force_n"

    @property
    def suits_a_plain_body(self) -> bool:
        """All is measured on one shaft, or along one line."""
        keys = filter(None, (self._speed, self._place, self._load))
        return self._speed != "screw_rpm" and all((key in _LINEAR) == self.is_linear for key in keys)

    @property
    def suits_the_axis(self) -> bool:
        return not any(key in self._table for key in _LINEAR) and bool(self._speed)

    def refuse_mixture(self) -> NoReturn:
        names = ", ".join(
            repr(self._table.headings[key])
            for key in (self._speed, self._place, self._effort, self._load)
            if key
        )
        raise InputError(
            f"{self._table.path}: of {names}, some turn and some travel. Give a --bench that has the screw, "
            "belt or drum between them, or name other columns."
        )

    def at_motor_of(self, bench: Bench, start: float | None) -> Recording:
        """`start` is the load's position at the first sample, in degrees or mm."""
        self._check_suits(bench)
        notes: list[str] = []
        # Where the load travels, an angle can only be the motor's.
        at_load = self._place == bench.coordinate.key(bench.coordinate.name)
        track = self._track(notes) if self._place else None
        recorded = float(track[0]) if track is not None and at_load else self._unasked_start(bench, notes)
        position = start_position(str(self._table.path), recorded, bench, start, notes)
        ratio = bench.new_plant().linearised(position).ratio
        if track is not None and at_load:
            track = self._motor_angles(bench, track - track[0] + position, ratio, notes)
        speed = self._motor_speed(bench, ratio, track) if self._speed else None
        differenced = False
        if track is not None:
            rate = np.gradient(track, self._time - self._time[0])
            # Of the two, the quieter.
            differenced = speed is None or (
                not (at_load and slowest_mode(bench)) and _slow_noise(rate) < _slow_noise(speed)
            )
            speed = rate if differenced else speed
        assert speed is not None
        return Recording(
            str(self._table.path),
            self._time,
            speed,
            self._values(self._effort) / (ratio if self.is_linear else 1.0),
            position,
            stepped=False,
            angle=track,
            differenced=differenced,
            at_load=self._speed == "speed_m_s" or (at_load and not self._speed),
            load=self._values(self._load) if self._load else None,
            notes=tuple(notes),
        )

    def _values(self, key: str) -> Array:
        """In SI."""
        return np.asarray(self._table[key][self._kept] * size_of(key)[1])

    def _one_of(self, role: Role) -> str | None:
        """Of several columns that agree, the one that is called the motor's."""
        headings = self._table.headings
        keys = [key for key in headings if key.split()[-1] in role.keys]
        keys.sort(key=lambda key: ("motor" not in heading_of(headings[key]).words, key.endswith("screw_rpm")))
        for other in keys[1:]:
            ours, theirs = self._values(keys[0]), self._values(other)
            geared = "motor" in heading_of(headings[keys[0]]).words or other.endswith("screw_rpm")
            if not (_alike(ours, theirs) and (geared or rms(ours - theirs) <= _AGREEMENT * rms(ours))):
                first, second = headings[keys[0]], headings[other]
                raise InputError(
                    f"{self._table.path}: {first!r} and {second!r} could each be the {role.name}, and they "
                    f"differ. Say which, as in {self._choices.spelt(role.name, first)}."
                )
        if not keys:
            return None
        # From here on, the one that is taken stands under its own key.
        taken = keys[0].split()[-1]
        values, heading = self._table[keys[0]], headings[keys[0]]
        for key in keys:
            del self._table.columns[key], headings[key]
        self._table.columns[taken], headings[taken] = values, heading
        return taken

    def _beside(self, role: Role) -> DataTable:
        time = {name: text for name, text in self._choices.columns.items() if name == "time"}
        return read_columns(
            self._table.path, Request([(TIME,), (role,)], choices=replace(self._choices, columns=time))
        )

    def _unasked_start(self, bench: Bench, notes: list[str]) -> float | None:
        """A column of the load's position beside the speed gives the start, if it is plainly that."""
        names = [heading_of(text).words for text in self._table.offered]
        if not self._speed or "speed" in self._choices.columns or [bench.coordinate.name] not in names:
            return None
        key = bench.coordinate.key(bench.coordinate.name)
        try:
            table = self._beside(Role("position", (key,)))
            places = np.interp(self._time, table["time_s"], table[key]) * bench.coordinate.si
        except InputError:
            return None
        if np.ptp(places) and not _alike(places, integral(self._time, self._values(self._speed))):
            notes.append(f"{table.headings[key]!r} does not follow the speed, so it was not used.")
            return None
        return float(places[0])

    def _track(self, notes: list[str]) -> Array:
        assert self._place
        track = self._values(self._place)
        steps = np.abs(np.diff(track))
        if self._place != "position_mm" and np.median(steps) < REV / 8 and (abs(steps - REV) < REV / 4).any():
            notes.append("The angle jumps by whole turns, and was unwrapped.")
            return np.unwrap(track)
        return track

    def _motor_angles(self, bench: Bench, places: Array, ratio: float, notes: list[str]) -> Array:
        hint = "If it is the motor's, name it with --column motor_position=NAME."
        heading, (low, high) = self._table.headings[self._place or ""], bench.travel
        geared = bench.load != "linear" and ratio != 1
        slack = bench.axis.overtravel_deg * bench.coordinate.si
        outside = not bench.train and not low - slack <= places.min() <= places.max() <= high + slack
        usual_speed = abs(ratio) * np.quantile(
            np.abs(np.diff(pooled(places, 20)) / np.diff(pooled(self._time, 20))), 0.75
        )
        if outside or (geared and usual_speed > _PLAUSIBLE_OVERSPEED * bench.motor.max_rpm * RPM):
            problem = "leaves its travel" if outside else f"turns the motor at {usual_speed / RPM:.4g} rpm"
            raise InputError(
                f"{self._table.path}: as the load's position, {heading!r} {problem}. Check its unit. {hint}"
            )
        if geared:
            notes.append(f"{heading!r} was taken as the load's position. {hint}")
        return bench.new_plant().needed(States(self._time, places, 0 * places, 0 * places)).motor_angle

    def _motor_speed(self, bench: Bench, ratio: float, angle: Array | None) -> Array:
        assert self._speed
        gearing = {"speed_m_s": ratio, "screw_rpm": bench.axis.motor.gear_ratio}.get(self._speed, 1.0)
        speed = self._values(self._speed) * gearing
        turned = integral(self._time, speed)
        if (
            angle is not None
            and np.ptp(angle)
            and not 0.8 < np.polyfit(angle - angle[0], turned, 1)[0] < 1.25
        ):
            speed_name, place_name = (self._table.headings[key or ""] for key in (self._speed, self._place))
            raise InputError(
                f"{self._table.path}: {speed_name!r} is not the rate of {place_name!r} on this machine. "
                "Check their units and signs, or name only one of them."
            )
        return speed

    def _check_suits(self, bench: Bench) -> None:
        table, travels = self._table, bench.load == "linear"
        wrong = ["load_nm"] if travels else list(_LINEAR)
        for key in [*wrong, *(["screw_rpm"] if bench.train else [])]:
            if key in (self._speed, self._place, self._effort, self._load):
                machine = "has no such column" if key == "screw_rpm" else f"moves in {bench.coordinate.unit}"
                raise InputError(
                    f"{table.path}: {table.headings[key]!r} does not suit the machine, which {machine}. "
                    "Give a --bench that has the record's screw, belt or drum, or name other columns."
                )


def _constants(bench: Bench) -> dict[str, Constant]:
    """Only what the user has stated."""
    found = {}
    if "rated_torque_nm" in bench.motor.model_fields_set:
        key = f"{bench.machine_table}.motor.rated_torque_nm"
        found["percent"] = Constant("torque", bench.motor.rated_torque_nm / 100, key)
    if bench.drive.rated_torque_nm:
        found["percent"] = Constant("torque", bench.drive.rated_torque_nm / 100, "drive.rated_torque_nm")
    if bench.drive.torque_constant_nm_a:
        found["current"] = Constant("torque", bench.drive.torque_constant_nm_a, "drive.torque_constant_nm_a")
    return found


def _check_times(table: DataTable) -> None:
    table.require_increasing("time_s")
    table.require_within("time_s", -1e10, 1e10)
    steps = np.diff(table["time_s"])
    if len(steps) and steps.max() > _LONGEST_GAP_STEPS * np.median(steps):
        raise InputError(
            f"{table.at(int(steps.argmax()) + 1)}: {table.headings.get('time_s', 'the time')} jumps by "
            f"{steps.max():g} s. A fit needs one unbroken record: keep the rows on one side of the gap."
        )


def _slow_noise(speed: Array) -> float:
    return noise_level(pooled(speed, 5))


def _alike(one: Array, other: Array) -> bool:
    """But for a positive factor and an offset."""
    one, other = one - one.mean(), other - other.mean()
    return bool(
        one @ other >= _ALIKE * np.linalg.norm(one) * np.linalg.norm(other) and one.any() == other.any()
    )
