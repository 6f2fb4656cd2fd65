"""What a tick records: the standard columns, then any channels that a plant or a drive adds."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import Literal

from hilbench.errors import InputError

LoadKind = Literal["elevation", "rotary", "linear"]
"""The elevation axis, or a drive train whose load turns or travels."""

MOST_CHANNELS = 128

_LONGEST_NAME = 56
_KEPT_FOR_EXPORTS = ("units", "session")


class Column(IntEnum):
    """The standard channels by role, and their places in a row. Some names follow the load's own unit."""

    TIME = 0
    POSITION_REF = 1
    POSITION = 2
    ERROR = 3
    RATE = 4
    SPEED_CMD = 5
    SPEED = 6
    SPEED_DRIVE = 7
    TORQUE = 8
    TORQUE_REF = 9
    TORQUE_MODEL = 10
    TORQUE_OFFSET = 11
    POWER = 12
    ACTUATOR = 13
    SUPPORT = 14
    PHASE = 15
    FEEDBACK_AGE = 16
    LINK_ERRORS = 17
    ROUND_TRIP = 18
    LATENESS = 19
    TICK_COST = 20
    OVERRUNS = 21
    HEAT = 22
    TORQUE_LIMIT = 23


class Phase(IntEnum):
    """The values of the `phase` channel. Metrics of motion cover MOVE and HOLD."""

    TAKE_UP = 0
    MOVE = 1
    HOLD = 2
    RELEASE = 3
    STOP = 4
    """After a trip or an emergency stop."""


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str
    meaning: str


@cache
def channels_for(load: LoadKind) -> tuple[Channel, ...]:
    """The standard channels. Index the result by `Column`."""
    position, unit = ("position", "mm") if load == "linear" else ("angle", "deg")
    shaft = "screw" if load == "elevation" else "motor"
    if load == "elevation":
        actuator = Channel("screw_force_n", "N", "Force of all screws together")
        support = Channel("equilibrator_force_n", "N", "Force of all equilibrators together")
    else:
        actuator = Channel("spring_torque_nm", "N·m", "Torque that the motor's mass passes on")
        support = Channel("load_torque_nm", "N·m", "Steady load, referred to the motor")
    return (
        Channel("time_s", "s", "Time, 0 at the start of the move"),
        Channel(f"{position}_ref_{unit}", unit, f"Analytical {position}"),
        Channel(f"{position}_{unit}", unit, f"The plant's {position}"),
        Channel(f"error_{unit}", unit, f"Tracking error: analytical less actual {position}"),
        Channel(f"rate_{unit}_s", f"{unit}/s", "The load's speed"),
        Channel(f"{shaft}_rpm_cmd", "rpm", f"Commanded {shaft} speed"),
        Channel(f"{shaft}_rpm", "rpm", f"The plant's {shaft} speed"),
        Channel(f"{shaft}_rpm_drive", "rpm", f"The {shaft} speed that the drive reports"),
        Channel("motor_torque_nm", "N·m", "Measured motor torque, less any injected offset"),
        Channel("motor_torque_ref_nm", "N·m", "Analytical motor torque"),
        Channel("model_torque_nm", "N·m", "Torque that drives the plant; in shadow, the predicted torque"),
        Channel("offset_torque_nm", "N·m", "Torque offset sent to the drive"),
        Channel("motor_power_w", "W", "Mechanical power into the plant"),
        actuator,
        support,
        Channel(
            "phase", "", "0 taking up the load, 1 move, 2 hold, 3 releasing the load, 4 stopping after a trip"
        ),
        Channel("feedback_age_ms", "ms", "Time since the drive's last sample"),
        Channel("link_errors", "", "Damaged, late or unexpected messages so far"),
        Channel("round_trip_us", "µs", "From a request until its reply was read"),
        Channel("lateness_us", "µs", "How late the tick began; real time only"),
        Channel("tick_cost_us", "µs", "The previous tick's work outside the link's calls; real time only"),
        Channel("overruns", "", "Deadlines missed so far; real time only"),
        Channel("heat_percent", "%", "The motor's temperature rise, of that at its rated torque"),
        Channel("torque_limit_nm", "N·m", "Torque available now, by the motor's curve and the drive's limit"),
    )


def with_added(channels: tuple[Channel, ...], added: Iterable[Channel]) -> tuple[Channel, ...]:
    """`channels` and then `added`, each renamed if need be: unique, and a name that every export can hold."""
    found = list(channels)
    for channel in added:
        stem = re.sub("[^a-z0-9]+", "_", channel.name.lower()).strip("_")[:_LONGEST_NAME].rstrip("_")
        name = stem = stem if stem[:1].isalpha() else f"channel_{stem}"[:_LONGEST_NAME].rstrip("_")
        taken, number = {*_KEPT_FOR_EXPORTS, *(each.name for each in found)}, 1
        while name in taken:
            number += 1
            name = f"{stem}_{number}"
        found.append(Channel(name, channel.unit, channel.meaning))
    if len(found) > MOST_CHANNELS:
        raise InputError(f"The run would log {len(found)} channels. Keep at most {MOST_CHANNELS}.")
    return tuple(found)
