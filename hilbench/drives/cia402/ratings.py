"""The limits that a drive holds, read in SI."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from hilbench.drives.base import Ratings
from hilbench.drives.cia402 import objects
from hilbench.drives.cia402.objects import Entry
from hilbench.drives.cia402.profile import Cia402Profile
from hilbench.drives.cia402.scales import PERMILLE, Read
from hilbench.units import RPM


class Limit(NamedTuple):
    entry: Entry
    counts: int
    step: float

    @property
    def value(self) -> float:
        return self.counts * self.step


class Limits(NamedTuple):
    """Those that the drive has, and whose unit is known."""

    torque: list[Limit]
    speed: list[Limit]


def read_limits(
    profile: Cia402Profile, read: Read, speed_step: float | None, torque_step: float | None
) -> Limits:
    limits = (objects.MAX_TORQUE, objects.POSITIVE_TORQUE_LIMIT, objects.NEGATIVE_TORQUE_LIMIT)
    torque_steps = {limit: torque_step for limit in limits}  # noqa: C420
    if profile.torque_unit != "mA":
        # Rated current makes rated torque, so a thousandth of either is the same torque.
        torque_steps[objects.MAX_CURRENT] = torque_step
    speed_steps = {objects.MAX_PROFILE_SPEED: speed_step}
    # Beside any other unit, some drives count 6080 in that unit and some in rpm.
    if profile.max_speed_in_rpm or math.isclose(speed_step or 0, RPM):
        speed_steps[objects.MAX_MOTOR_SPEED] = RPM
    return Limits(_held(read, torque_steps), _held(read, speed_steps))


def ratings_of(
    profile: Cia402Profile, limits: Limits, speed_step: float | None, torque_step: float | None
) -> Ratings:
    torque, speed = _least(limits.torque), _least(limits.speed)
    return Ratings(
        rated_torque=torque_step / PERMILLE if torque_step and profile.torque_unit != "mA" else None,
        torque_limit=torque.value if torque else None,
        max_speed=speed.value if speed else None,
        speed_resolution=speed_step,
        torque_resolution=torque_step,
        torque_limit_setting=str(torque.entry) if torque else "",
        max_speed_setting=str(speed.entry) if speed else "",
    )


def _held(read: Read, steps: Mapping[Entry, float | None]) -> list[Limit]:
    return [
        Limit(entry, abs(counts), step)
        for entry, step in steps.items()
        if step and (counts := read(entry)) is not None
    ]


def _least(limits: list[Limit]) -> Limit | None:
    """Many drives leave a limit that they do not use at 0."""
    return min((limit for limit in limits if limit.counts), key=lambda limit: limit.value, default=None)
