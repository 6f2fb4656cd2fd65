"""The torque-speed curves of a bench's motor."""

import math
from pathlib import Path

from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.files.choices import choices_of
from hilbench.files.data_table import DataTable
from hilbench.files.tables import read_table
from hilbench.units import RPM
from plant.sizing import Curves, Envelope

_MOST_RPM = 200_000
_MOST_TORQUE_NM = 1e7


def bench_envelope(bench: Bench) -> Envelope:
    motor, sizing, table = bench.motor, bench.sizing, envelope_table(bench)
    return Envelope(
        motor.rated_torque_nm,
        motor.peak_torque_nm,
        motor.max_rpm * RPM,
        (sizing.corner_rpm or math.inf) * RPM,
        Curves(table["speed_rpm"] * RPM, table["peak_torque_nm"], table["rated_torque_nm"])
        if table
        else None,
    )


def envelope_table(bench: Bench) -> DataTable | None:
    if not bench.sizing.envelope_file:
        return None
    path, choices = (
        Path(bench.sizing.envelope_file),
        choices_of(bench.sizing.envelope_columns, key="sizing.envelope_columns"),
    )
    table = read_table(path, ["speed_rpm", "peak_torque_nm", "rated_torque_nm"], choices=choices)
    table.require_increasing("speed_rpm")
    table.require_within("speed_rpm", 0, _MOST_RPM)
    for name in ("peak_torque_nm", "rated_torque_nm"):
        table.require_within(name, 0, _MOST_TORQUE_NM)
    if len(table.lines) < 2:
        raise InputError(f"{path}: a curve needs two rows or more. Add them, from rest to the top speed.")
    return table
