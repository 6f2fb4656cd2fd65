"""Takes a run's rows and events as they come: judges them, logs them, and makes the session."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hilbench.errors import InputError
from hilbench.judging.judge import Judge
from hilbench.logs.reader import lazy_session, session_from_rows
from hilbench.logs.writer import SessionWriter
from hilbench.sessions.record import Ending, Event, LimitResult, RunInfo, Session, Traffic

MOST_ROWS_IN_MEMORY = 10_000_000

_FLUSH_EVERY_S = 0.1
# Each of these takes a millisecond, which on few processors delays a virtual axis's reply to its master.
_SERVED_FLUSH_EVERY_S, _SERVED_JUDGED_EVERY_S = 0.5, 1.0
# Up to this length, a logged run's channels are also kept in memory.
_KEPT_ROWS = 200_000


class Recorder:
    """A log that fails is not an exception here but a `failure`, for which the owner stops the run."""

    def __init__(self, info: RunInfo, path: Path | None) -> None:
        if path is None and info.move_s * info.rate_hz > MOST_ROWS_IN_MEMORY:
            raise InputError(
                f"move.duration_s: without a log, a run may have {MOST_ROWS_IN_MEMORY:.0e} ticks. "
                "Give it a log file, or shorten the move."
            )
        self.info, self.path = info, path
        self.events: list[Event] = []
        self.failure: str | None = None
        self._judge = Judge(info)
        self._judged_together = _SERVED_JUDGED_EVERY_S * info.rate_hz if info.served else 1
        self._flush_every_s = _SERVED_FLUSH_EVERY_S if info.served else _FLUSH_EVERY_S
        self._unjudged: list[NDArray[np.float64]] = []
        self._limits: list[LimitResult] | None = None
        self._blocks: list[NDArray[np.float64]] | None = []
        self._rows = 0
        self._flushed_at = time.monotonic()
        try:
            self._writer = SessionWriter(path, info) if path else None
        except OSError as error:
            if path and path.is_file() and not isinstance(error, FileExistsError):
                with suppress(OSError):
                    path.unlink()
            raise InputError(
                f"{path}: the log cannot be written ({error.strerror}). Free some space."
            ) from None

    def add_rows(self, rows: NDArray[np.float64]) -> None:
        """Keeps `rows`, which must not change afterwards."""
        if len(rows):
            self._unjudged.append(rows)
            if sum(map(len, self._unjudged)) >= self._judged_together:
                self._judge_all()
            self._rows += len(rows)
            if self.path and self._rows > _KEPT_ROWS:
                self._blocks = None
            if self._blocks is not None:
                self._blocks.append(rows)
            self._write(lambda writer: writer.write_rows(rows))
        if time.monotonic() - self._flushed_at >= self._flush_every_s:
            self._flushed_at = time.monotonic()
            self._write(SessionWriter.flush)

    def add_event(self, event: Event) -> None:
        self.events.append(event)
        self._judge.add_event(event)
        self._write(lambda writer: writer.write_event(event))

    def add_traffic(self, traffic: list[Traffic]) -> None:
        self._write(lambda writer: writer.write_traffic(traffic))

    def live_limits(self) -> list[LimitResult]:
        if self._limits is None:
            self._limits = self._judge.live()
        return self._limits

    def finish(self, ending: Ending) -> Session:
        self._judge_all()
        result = self._judge.finish(ending)
        self._write(lambda writer: writer.finish(result))
        if self.failure and ending.cause != "bench-error":
            # With no whole log, the run proves nothing.
            reason = f"{self.failure} The run itself had ended: {ending.reason}"
            result = self._judge.finish(replace(ending, cause="bench-error", reason=reason))
        if self._blocks is None and self.path:
            return lazy_session(self.info, result, self.events, self.path)
        blocks = self._blocks or [np.empty((0, len(self.info.channels)))]
        rows = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        return session_from_rows(self.info, result, rows, self.events, self.path)

    def _judge_all(self) -> None:
        blocks, self._unjudged = self._unjudged, []
        if blocks:
            self._judge.add(blocks[0] if len(blocks) == 1 else np.concatenate(blocks))
            self._limits = None

    def _write(self, action: Callable[[SessionWriter], None]) -> None:
        if self._writer is None:
            return
        try:
            action(self._writer)
        except OSError as error:
            self.failure = f"the log {self.path} could not be written ({error.strerror}). Free some space."
            writer, self._writer = self._writer, None
            with suppress(OSError):
                writer.close()
