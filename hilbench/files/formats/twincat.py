"""CSV exports of TwinCAT Scope: below each "Name" stand the times, in ms, of the channels that follow it.

`pytcs` reads them too, but needs both pandas and polars. It serves as the tests' peer.
"""

import re
from functools import cache, partial
from pathlib import Path

import numpy as np

from hilbench.errors import InputError
from hilbench.files.formats.signals import Array, Signal
from hilbench.files.headings import Heading, heading_of
from hilbench.files.numerals import read_number

_START = re.compile(r"^Name(\W).*\n(?:.*\n)?\"?(?:Start|End)time.of.export", re.MULTILINE | re.IGNORECASE)
_HEAD_LINES = 100


def recognises(text: str) -> bool:
    return bool(_START.search(text[:4096]))


def signals_of(text: str, path: Path) -> list[Signal]:
    start = _START.search(text)
    assert start
    separator, lines = start[1], text.split("\n")
    head = [[cell.strip() for cell in line.split(separator)] for line in lines[:_HEAD_LINES]]
    below = text.count("\n", 0, start.end())
    top = next((n for n in range(below, len(head)) if head[n][0].lower() == "name"), len(head))
    first = next((n for n in range(top, len(head)) if _number(head[n][0]) is not None), None)
    if first is None:
        raise InputError(
            f"{path}: this TwinCAT export has no named channel with data. Export it with its header."
        )
    names, count = head[top], len(lines[first].rstrip(separator).split(separator))
    while not names[-1]:
        names.pop()
    if len(names) != count:
        raise InputError(
            f"{path}, line {top + 1}: there are {len(names)} names for {count} columns. Export it with a "
            "separator that no name and no number holds, such as the tab."
        )
    units = next((row for row in head[top:first] if row[0].lower() == "unit"), [])

    @cache
    def column(place: int) -> Array:
        cells = [(line.split(separator, place + 1) + [""] * place)[place].strip() for line in lines[first:]]
        # A slower channel ends higher up.
        while cells and cells[-1] in ("", "EOF"):
            cells.pop()
        values = [_number(cell) for cell in cells]
        if None in values:
            row = values.index(None)
            raise InputError(
                f"{path}, line {first + row + 1}: {cells[row][:40]!r} in column {place + 1} is not a finite "
                "number. Export the record again, or cut it above this line."
            )
        return np.array(values, dtype=float)

    def times(clock: int, place: int) -> Array:
        if len(column(clock)) != len(column(place)):
            raise InputError(
                f"{path}: {names[place]} has not one value for each of its times. Export it again."
            )
        return column(clock) / 1000

    signals, clock = [Signal(Heading("time", "time", "ms"), partial(column, 0), partial(times, 0, 0))], 0
    for place, name in enumerate(names):
        if name.lower() == "name":
            clock = place
            continue
        # As in "mm/s (Velocity)".
        unit = re.sub(r"\s*\(.*\)$", "", units[place]) if place < len(units) else ""
        signals.append(
            Signal(heading_of(name).with_unit(unit), partial(column, place), partial(times, clock, place))
        )
    return signals


def _number(cell: str) -> float | None:
    return read_number(cell.replace(",", "."), ".")
