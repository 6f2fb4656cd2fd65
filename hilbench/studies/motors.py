"""A catalogue of motors, from the user's table."""

import math
from dataclasses import dataclass
from pathlib import Path

from hilbench.errors import InputError
from hilbench.files.choices import Choices
from hilbench.files.tables import read_table
from hilbench.units import RPM
from plant.sizing import Envelope

MOST_MOTORS = 5000

_RANGES = {
    "rated_torque_nm": (1e-6, 1e7),
    "peak_torque_nm": (1e-6, 1e7),
    "max_rpm": (1e-3, 200_000),
    "inertia_kg_m2": (1e-12, 1e4),
}


@dataclass(frozen=True)
class Motor:
    name: str
    inertia: float
    envelope: Envelope


def read_catalogue(path: Path, choices: Choices) -> tuple[list[Motor], list[str]]:
    """And what the user must be told of the file."""
    table = read_table(path, ["name", *_RANGES], optional=["corner_rpm"], choices=choices)
    if len(table.lines) > MOST_MOTORS:
        raise InputError(f"{path} has more than the limit of {MOST_MOTORS} motors. Split it.")
    for name, bounds in _RANGES.items():
        table.require_within(name, *bounds)
    corners = [math.inf] * len(table.lines)
    if "corner_rpm" in table:
        table.require_within("corner_rpm", *_RANGES["max_rpm"])
        corners = table["corner_rpm"].tolist()
    motors = []
    rows = zip(table["name"], corners, *(table[name].tolist() for name in _RANGES), strict=True)
    for row, (name, corner, rated, peak, speed, inertia) in enumerate(rows):
        if peak < rated:
            raise InputError(f"{table.at(row)}: peak_torque_nm is below rated_torque_nm. Correct the row.")
        motors.append(Motor(name, inertia, Envelope(rated, peak, speed * RPM, corner * RPM)))
    return motors, table.notes
