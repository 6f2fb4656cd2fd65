"""The flat records that kernels work on, declared field by field."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

Record = Any
"""One element of a structured array. Python indexes it by name, and a kernel reads its attributes."""


class Field(NamedTuple):
    name: str
    unit: str
    meaning: str
    kind: Any = "f8"
    shape: tuple[int, ...] = ()


def layout(*parts: Iterable[Field]) -> np.dtype[np.void]:
    return np.dtype([(field.name, field.kind, field.shape) for part in parts for field in part], align=True)


def new_record(dtype: np.dtype[np.void], values: Mapping[str, Any] | None = None) -> Record:
    """Fields that are not given are zero."""
    record = np.zeros(1, dtype)[0]
    for name, value in (values or {}).items():
        record[name] = value
    return record
