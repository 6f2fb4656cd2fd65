"""Ties a study in another thread to the window: its question, its progress, its runs, and its stop."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from hilbench.errors import HilbenchError
from hilbench.judging.statistics import Samples
from hilbench.runs.live import LiveRun, overseen_by
from hilbench.runs.messages import INTERRUPTED, WINDOW_FROZE, halt_for
from hilbench.runs.spectators import watched_by
from hilbench.sessions.record import RunInfo, Session
from ui.control.watched import WatchedRun

PATIENCE_S = 1.5
"""A window that is silent for this long counts as frozen."""

_POLL_S = 0.05
_TURN_S = 0.0002


class Cancelled(HilbenchError):
    """The study was stopped from the window."""


class Leash:
    def __init__(self, title: str = "Study") -> None:
        self.title, self.share = title, 0.0
        self.so_far: list[Sequence[Any]] = []
        """The rows of the study's table while it works. The study replaces the list, and never changes it."""
        self.watched: WatchedRun | None = None
        """The run that the study is making, or its last."""
        self.runs: list[LiveRun] = []
        """Those in real time that the study has started, the newest last."""
        self._stop = 0
        self._heard_at = time.monotonic()
        self._question: RunInfo | None = None
        self._answered = threading.Event()
        self._confirmed = False

    def keep_alive(self) -> None:
        self._heard_at = time.monotonic()

    def take_question(self) -> RunInfo | None:
        question = self._question
        if question:
            self._question = None
        return None if self._stop else question

    def answer(self, enable: bool) -> None:
        if not enable:
            self.cancel(INTERRUPTED)
        self._answered.set()

    def cancel(self, why: int) -> None:
        """Reaches the loop at once, whatever the study's thread is doing."""
        self._stop = self._stop or why
        for run in self.runs[-1:]:
            run.abort(self._stop)

    def hold(self, work: Callable[["Leash"], Any]) -> Any:
        """This and the methods below run in the study's thread."""
        with overseen_by(self._oversee), watched_by(self), _short_turns():
            try:
                return work(self)
            except (HilbenchError, KeyboardInterrupt):
                self._raise_if_stopped()
                raise

    def confirm(self, info: RunInfo) -> bool:
        self._answered.clear()
        self._question = info
        while not self._answered.wait(_POLL_S):
            self._check()
        self._check()
        self._confirmed = True
        return True

    def progress(self, share: float) -> None:
        self.share = share
        self._check()

    def began(self, info: RunInfo) -> None:
        live = next((run for run in self.runs[-1:] if run.info is info), None)
        self.watched = WatchedRun(info, self.watched.number + 1 if self.watched else 1, live)

    def rows(self, rows: Samples) -> None:
        if self.watched and len(rows):
            self.watched.unread.append(rows)

    def ended(self, session: Session) -> None:
        if self.watched:
            self.watched.session = session

    def _oversee(self, run: LiveRun) -> None:
        self.runs.append(run)
        if self._stop:
            run.abort(self._stop)

    def _check(self) -> None:
        if self._confirmed and time.monotonic() - self._heard_at > PATIENCE_S:
            self.cancel(WINDOW_FROZE)
        self._raise_if_stopped()

    def _raise_if_stopped(self) -> None:
        if self._stop:
            raise Cancelled(f"Stopped: {'cancelled' if self._stop == INTERRUPTED else halt_for(self._stop)}.")


@contextmanager
def _short_turns() -> Iterator[None]:
    """Each call from Qt into Python waits for the study's turn to end, and a frame makes dozens."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_TURN_S)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)
