"""ASAM MDF files, versions 3 and 4. Each group of channels has its own times."""

import gc
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import cache, partial
from io import StringIO
from pathlib import Path
from typing import Any, BinaryIO

from hilbench.files.extras import import_extra
from hilbench.files.formats.signals import Signal, check_length, library_errors
from hilbench.files.headings import heading_of


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith((b"MDF     ", b"UnFinMF "))


@contextmanager
def opened(path: Path) -> Iterator[list[Signal]]:
    asammdf = import_extra("asammdf", "mdf")

    @cache
    def channel(group: int, index: int) -> Any:
        check_length(path, mdf.groups[group].channel_group.cycles_nr)
        with library_errors(path, "MDF file"):
            found = mdf.get(group=group, index=index, ignore_invalidation_bits=True)
            samples = found.samples
            if found.invalidation_bits is not None and samples.dtype.kind in "biuf":
                samples = samples.astype(float)
                samples[found.invalidation_bits] = float("nan")
            return samples if samples.ndim == 1 else samples.astype(str)[:, 0], found.timestamps

    def part(group: int, index: int, which: int) -> Any:
        return channel(group, index)[which]

    with path.open("rb") as file, _quiet():
        with library_errors(path, "MDF file"):
            mdf = _parsed(asammdf, file)
            signals = [
                Signal(
                    heading_of(each.name).with_unit(mdf.get_channel_unit(group=group, index=index)),
                    partial(part, group, index, 0),
                    partial(part, group, index, 1),
                )
                for group, members in enumerate(mdf.groups)
                for index, each in enumerate(members.channels)
            ]
        with mdf:
            yield signals


def _parsed(asammdf: Any, file: BinaryIO) -> Any:
    """None for a damaged file, whose half-built reader fails again in its destructor."""
    with suppress(Exception):
        return asammdf.MDF(file)
    gc.collect()
    return None


@contextmanager
def _quiet() -> Iterator[None]:
    """Of a damaged file, asammdf prints tracebacks: to its log, to the screen, and from a destructor."""
    logger, hook = logging.getLogger("asammdf"), sys.unraisablehook
    was_disabled, logger.disabled, sys.unraisablehook = logger.disabled, True, lambda _: None
    try:
        with redirect_stdout(StringIO()):
            yield
    finally:
        logger.disabled, sys.unraisablehook = was_disabled, hook
