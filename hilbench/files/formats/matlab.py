"""MAT files up to version 7: vectors, the columns of matrices, and the fields of structures."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hilbench.errors import InputError
from hilbench.files.formats.signals import MAX_SAMPLES, Signal, check_length, library_errors
from hilbench.files.headings import heading_of, words_of

_MOST_COLUMNS = 256
_DEEPEST = 8
# A field of such a structure is not what was measured, whatever it is called.
_WISHES = {"ref", "reference", "cmd", "command", "demand", "set", "setpoint", "target", "soll"}
_REMEDY = "In MATLAB or Octave, save it again with: save('record.mat', '-v7')"


def recognises(path: Path, head: bytes) -> bool:
    # Version 4, which dSPACE and Dymola write, has no mark of its own.
    return head.startswith((b"MATLAB", b"# Created by Octave")) or (
        path.suffix.lower() == ".mat" and b"\0" in head[:4]
    )


@contextmanager
def opened(path: Path) -> Iterator[list[Signal]]:
    from scipy.io import loadmat, whosmat

    with library_errors(path, "MAT file of version 4 to 7", _REMEDY), path.open("rb") as file:
        # The sizes can be read without the data, except where the file holds objects.
        try:
            lengths = {name: max(shape, default=0) for name, shape, _ in whosmat(file)}
        except TypeError:
            lengths = {}
        too_long = {name: length for name, length in lengths.items() if length > MAX_SAMPLES}
        wanted = [name for name in lengths if name not in too_long] if too_long else None
        variables = loadmat(file, simplify_cells=True, variable_names=wanted)
    units = variables.get("units")
    signals = [
        signal
        for name, value in variables.items()
        if not name.startswith("__")
        for signal in _signals(path, name, value, units if isinstance(units, dict) else {}, 0)
    ]
    signals += [Signal(heading_of(name), partial(check_length, path, n)) for name, n in too_long.items()]
    if not signals:
        raise InputError(
            f"{path} holds no vector of numbers. Tables and timeseries cannot be read: save their columns as "
            "variables, or write them with writetable."
        )
    yield signals


def _signals(path: Path, name: str, value: Any, units: dict[str, Any], depth: int) -> Iterator[Signal]:
    if depth > _DEEPEST:
        return
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _signals(path, f"{name}.{field}", inner, units, depth + 1)
    elif isinstance(value, list) or (
        isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1
    ):
        if len(value) > 1 and all(isinstance(item, str) for item in value):
            yield _signal(name, [item.strip() for item in value], units)
            return
        for number, inner in enumerate(value[:_MOST_COLUMNS], start=1):
            yield from _signals(path, f"{name}({number})", inner, units, depth + 1)
    elif isinstance(value, np.ndarray) and value.size > 1 and value.dtype.kind in "biufc":
        if value.ndim == 1:
            yield _signal(name, value, units)
        elif value.ndim == 2 and min(value.shape) <= _MOST_COLUMNS:
            # The samples run along the longer side.
            for number, column in enumerate(value.T if len(value) >= value.shape[1] else value, start=1):
                yield _signal(f"{name}({number})", column, units)


def _signal(name: str, values: Any, units: dict[str, Any]) -> Signal:
    heading = replace(heading_of(name.rpartition(".")[2]), text=name)
    if name.endswith(")") or _WISHES.intersection(words_of(name.rpartition(".")[0])):
        heading = replace(heading, name=name, unit="")
    unit = units.get(name)
    return Signal(heading.with_unit(unit) if isinstance(unit, str) else heading, lambda: values)
