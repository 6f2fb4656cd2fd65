"""Named columns, in known units, from a table or a record as people and their tools save it."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hilbench.files.cells import read_cells
from hilbench.files.choices import Choices
from hilbench.files.data_table import DataTable
from hilbench.files.formats import labview, matlab, mdf, parquet, twincat
from hilbench.files.formats.signals import Signal, read_signals
from hilbench.files.header import find_header
from hilbench.files.matching import Match, Request
from hilbench.files.quantities import converted
from hilbench.files.roles import TIME, role_of
from hilbench.files.sheets import text_or_sheets, text_sheets
from hilbench.files.text import MIB, read_bytes

MAX_RECORD_BYTES = 256 * MIB

_LARGEST = sys.float_info.max


def read_table(
    path: Path, columns: Sequence[str], *, optional: Sequence[str] = (), choices: Choices | None = None
) -> DataTable:
    """`columns`, and those of `optional` that exist. Each is a key such as time_s, and has that unit."""
    needs = [(role_of(key),) for key in columns]
    return read_columns(path, Request(needs, [*map(role_of, optional)], choices=choices or Choices()))


def read_columns(path: Path, request: Request) -> DataTable:
    table, match = _read(path, request)
    for pick in match.picks:
        if not pick.role.text:
            table.columns[pick.key] = converted(table[pick.key], pick.factor)
            table.require_within(pick.key, -_LARGEST, _LARGEST)
        if pick.note:
            table.notes.append(pick.note)
    table.notes.extend(f"{path.name}: {note}" for note in match.notes)
    if request.choices.sample_time and TIME in request.roles:
        table.columns["time_s"] = converted(
            np.arange(len(table.lines), dtype=float), request.choices.sample_time
        )
    return replace(table, offered=[heading.text for heading in match.headings])


def _read(path: Path, request: Request) -> tuple[DataTable, Match]:
    def from_signals(signals: list[Signal]) -> tuple[DataTable, Match]:
        return read_signals(path, signals, request)

    head = read_bytes(path, MAX_RECORD_BYTES, first=128)
    for binary in (matlab, parquet, mdf):
        if binary.recognises(path, head):
            with binary.opened(path) as signals:
                return from_signals(signals)
    content = text_or_sheets(path)
    if isinstance(content, str):
        for tool in (twincat, labview):
            if tool.recognises(content):
                return from_signals(tool.signals_of(content, path))
        content = text_sheets(content, path)
    header = find_header(path, content, request)
    return read_cells(path, header), header.match
