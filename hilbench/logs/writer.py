"""Writes a session log so that what has been flushed survives the death of the process."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from itertools import count
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hilbench.errors import InputError
from hilbench.logs import layout
from hilbench.logs.container import Container
from hilbench.sessions.channels import Column
from hilbench.sessions.record import Event, Result, RunInfo, Traffic
from hilbench.version import __version__

CHUNK_MESSAGES = 1000
"""The most that one flipped bit can cost."""


def reserve_log(path: Path | None, folder: Path | None = None) -> Path:
    """Create the empty log: at `path`, or else under a dated name in `folder`. Never overwrites."""
    stem = f"run-{datetime.now():%Y%m%d-%H%M%S}"
    attempts = count(1)
    while True:
        number = next(attempts)
        target = path or (folder or Path()) / f"{stem}{f'-{number}' if number > 1 else ''}.mcap"
        try:
            target.touch(exist_ok=False)
        except FileExistsError:
            if path is not None:
                raise InputError(
                    f"{path} already exists, and a session log is never overwritten. Choose another name."
                ) from None
        except FileNotFoundError:
            raise InputError(
                f"{target}: the folder {target.parent} does not exist. Create it first."
            ) from None
        except (OSError, ValueError) as error:
            why = getattr(error, "strerror", None) or error
            raise InputError(f"{target}: the log cannot be written ({why}). Choose another place.") from None
        else:
            return target


def start_time_s(info: RunInfo) -> float:
    """The Unix time that stands for `time_s` = 0 in formats that need a date."""
    return datetime.fromisoformat(info.started).timestamp()


class SessionWriter:
    """`path` is new or empty. `OSError` passes through, and the file stays readable up to there."""

    def __init__(self, path: Path, info: RunInfo) -> None:
        self._ticks = layout.ticks_topic(info.channels)
        self._start_ns = round(start_time_s(info) * 1e6) * 1000
        self._pending = np.empty((CHUNK_MESSAGES, len(layout.CDR) + 8 * len(info.channels)), np.uint8)
        self._pending[:, : len(layout.CDR)] = list(layout.CDR)
        self._rows = self._pending[:, len(layout.CDR) :].view("<f8")
        self._filled = 0
        self._traffic: list[Traffic] = []
        described = layout.encode_info(info)
        self._container = Container.create(path, f"hilbench {__version__}")
        try:
            for name in (layout.INFO, layout.SPARE_INFO):
                self._container.attach(name, described, self._start_ns)
            self._container.flush()
        except OSError:
            self._container.close()
            raise

    def write_rows(self, rows: NDArray[np.float64]) -> None:
        while len(rows):
            taken = min(len(rows), CHUNK_MESSAGES - self._filled)
            self._rows[self._filled : self._filled + taken] = rows[:taken]
            self._filled += taken
            rows = rows[taken:]
            if self._filled == CHUNK_MESSAGES:
                self._emit_rows()

    def write_event(self, event: Event) -> None:
        self._container.add_uneven(
            layout.EVENTS, self._log_times([event.time_s]), [layout.encode_event(event)]
        )

    def write_traffic(self, traffic: Sequence[Traffic]) -> None:
        self._traffic.extend(traffic)
        if len(self._traffic) >= CHUNK_MESSAGES:
            self._emit_traffic()

    def flush(self) -> None:
        self._emit_rows()
        self._emit_traffic()
        self._container.flush()

    def finish(self, result: Result) -> None:
        """Write the verdict and the index, and close."""
        self.flush()
        self._container.attach(layout.RESULT, layout.encode_json(asdict(result)), self._start_ns)
        self._container.finish()
        self.close()

    def close(self) -> None:
        """Without `finish`, the log opens as incomplete. Closing twice is harmless."""
        try:
            if not self._container.closed:
                self.flush()
        finally:
            self._container.close()

    def _emit_rows(self) -> None:
        filled, self._filled = self._filled, 0
        if filled:
            times = self._log_times(self._rows[:filled, Column.TIME])
            self._container.add_even(self._ticks, times, self._pending[:filled])

    def _emit_traffic(self) -> None:
        traffic, self._traffic = self._traffic, []
        for first in range(0, len(traffic), CHUNK_MESSAGES):
            part = traffic[first : first + CHUNK_MESSAGES]
            times = self._log_times([item.time_s for item in part])
            self._container.add_uneven(layout.TRAFFIC, times, [layout.encode_traffic(item) for item in part])

    def _log_times(self, times_s: ArrayLike) -> NDArray[np.uint64]:
        since_start_ns = np.rint(np.nan_to_num(np.clip(times_s, -1e9, 1e9)) * 1e9).astype(np.int64)
        return np.maximum(since_start_ns + self._start_ns, 0).astype(np.uint64)
