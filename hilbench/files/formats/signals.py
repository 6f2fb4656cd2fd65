"""Signals that may each have their own times, as the columns of one table."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hilbench.errors import InputError
from hilbench.files.data_table import DataTable
from hilbench.files.headings import Heading
from hilbench.files.matching import Match, Request
from hilbench.files.roles import TIME

MAX_SAMPLES = 1_000_000

Array = NDArray[np.float64]


class Signal(NamedTuple):
    heading: Heading
    values: Callable[[], Any]
    """Numbers, or strings."""
    times: Callable[[], Array] | None = None
    """In seconds, if the format has them."""


@contextmanager
def library_errors(path: Path, kind: str, remedy: str = "Export it again.") -> Iterator[None]:
    """A library passes on whatever a damaged file makes it raise."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception:
        raise InputError(f"{path} is not a readable {kind}. {remedy}") from None


def check_length(path: Path, samples: int) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(
            f"{path} has {samples} samples, and the limit is {MAX_SAMPLES}. Shorten it, or thin it out."
        )


def read_signals(path: Path, signals: list[Signal], request: Request) -> tuple[DataTable, Match]:
    """On the times of the first signal that is needed, in the file's own units."""
    if not signals:
        raise InputError(f"{path} holds no series of numbers. Save the record's signals as vectors.")
    own_time = all(signal.times for signal in signals)
    match = Match([signal.heading for signal in signals], request, own_time)
    if match.lacks:
        raise match.refusal(str(path), "It holds")
    picks = sorted(match.picks, key=lambda pick: (pick.role == TIME, request.roles.index(pick.role)))
    tables = []
    for pick in picks:
        signal = signals[pick.place]
        values, name = signal.values(), signal.heading.text
        table = DataTable(path, range(1, len(values) + 1), {}, {pick.key: name}, counted="sample")
        check_length(path, len(values))
        if not len(values):
            raise InputError(f"{path}: {name} is empty. Name another signal.")
        if pick.date_order is not None:
            values = table.seconds(pick, list(values), request.choices)
        table.columns[pick.key] = [*map(str, values)] if pick.role.text else _numbers(table, name, values)
        if own_time and signal.times:
            table.headings["own"], table.columns["own"] = f"the time of {name}", signal.times()
        tables.append(table)
    joined = _on_common_times(tables) if own_time else _side_by_side(tables)
    if own_time:
        joined.columns.setdefault("time_s", joined.columns.pop("own"))
    return joined, match


def _numbers(table: DataTable, name: str, values: Any) -> Array:
    if np.asarray(values).dtype.kind not in "biuf":
        raise InputError(f"{table.path}: {name} does not hold real numbers. Name another signal.")
    numbers = np.array(values, dtype=float)
    if (bad := np.flatnonzero(~np.isfinite(numbers))).size:
        raise InputError(f"{table.at(bad[0])}: {name} is not a finite number. Cut or fill the gap.")
    return numbers


def _side_by_side(tables: list[DataTable]) -> DataTable:
    first = tables[0]
    for table in tables[1:]:
        if len(table.lines) != len(first.lines):
            one, other = (next(iter(each.headings.values())) for each in (first, table))
            raise InputError(
                f"{first.path}: {one} has {len(first.lines)} samples, and {other} has {len(table.lines)}. "
                "Name signals of one length."
            )
        first.columns.update(table.columns)
        first.headings.update(table.headings)
    return first


def _on_common_times(tables: list[DataTable]) -> DataTable:
    first, base = tables[0], tables[0]["own"]
    if all(np.array_equal(table["own"], base) for table in tables):
        return _side_by_side(tables)
    for table in tables:
        if not (np.diff(table["own"]) > 0).all():
            raise InputError(
                f"{first.path}: {table.headings['own']} does not rise throughout. Export it again."
            )
    shared = np.flatnonzero(
        (base >= max(t["own"][0] for t in tables)) & (base <= min(t["own"][-1] for t in tables))
    )
    names = [next(iter(table.headings.values())) for table in tables]
    if not shared.size:
        raise InputError(f"{first.path}: {' and '.join(names)} share no stretch of time. Name other signals.")
    joined = DataTable(
        first.path, range(shared[0] + 1, shared[-1] + 2), {"own": base[shared]}, {}, counted="sample"
    )
    for table, name in zip(tables, names, strict=True):
        key = next(iter(table.headings))
        joined.columns[key], joined.headings[key] = np.interp(base[shared], table["own"], table[key]), name
    joined.notes.append(
        f"{first.path.name}: the signals have different times. They are interpolated at those of {names[0]}, "
        f"from {base[shared[0]]:.12g} to {base[shared[-1]]:.12g} s, where all were recorded; "
        f"{len(base) - len(shared)} of its samples are left out."
    )
    return joined
