"""Parquet files. A column's unit is in its name, or in its metadata under "unit"."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hilbench.files.extras import import_extra
from hilbench.files.formats.signals import Signal, check_length, library_errors
from hilbench.files.headings import heading_of
from hilbench.files.stamps import kind_of


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith(b"PAR1")


@contextmanager
def opened(path: Path) -> Iterator[list[Signal]]:
    parquet, types = import_extra("pyarrow.parquet", "parquet"), import_extra("pyarrow.types", "parquet")

    def values(field: Any) -> Any:
        with library_errors(path, "Parquet file"):
            column = table.read([field.name]).column(0)
            found = (column.cast("float64") if types.is_decimal(field.type) else column).to_numpy()
            if found.dtype.kind in "mM":
                return (found - found[0] if found.dtype.kind == "M" else found) / np.timedelta64(1, "s")
            return found

    def signal(field: Any) -> Signal:
        heading = heading_of(field.name).with_unit((field.metadata or {}).get(b"unit", b"").decode())
        if types.is_timestamp(field.type) or types.is_duration(field.type):
            heading = replace(heading, name="timestamp", unit="s", clash="")
        elif types.is_string(field.type) or types.is_large_string(field.type):
            first = next(table.iter_batches(1, columns=[field.name]), None)
            heading = replace(heading, stamps=kind_of(first.column(0)[0].as_py()) if first else "")
        return Signal(heading, partial(values, field))

    with path.open("rb") as file:
        with library_errors(path, "Parquet file"):
            table = parquet.ParquetFile(file)
            check_length(path, table.metadata.num_rows)
            signals = [signal(field) for field in table.schema_arrow]
            # pandas keeps an evenly spaced index in its metadata alone.
            for index in (table.schema_arrow.pandas_metadata or {}).get("index_columns", ()):
                if isinstance(index, dict) and index["name"]:
                    steps = index["start"] + index["step"] * np.arange(table.metadata.num_rows)
                    signals.append(Signal(heading_of(str(index["name"])), steps.copy))
        yield signals
