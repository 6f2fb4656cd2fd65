"""Ties a study in another thread to the window: its question, its progress, and the reasons to stop it."""

import threading
import time
from collections.abc import Callable
from typing import Any

from hilbench.errors import HilbenchError
from hilbench.runs.live import LiveRun, overseen_by
from hilbench.runs.messages import INTERRUPTED, WINDOW_FROZE, halt_for
from hilbench.sessions.record import RunInfo

PATIENCE_S = 1.5
"""A window that is silent for this long counts as frozen."""

_POLL_S = 0.05


class Cancelled(HilbenchError):
    """The study was stopped from the window."""


class Leash:
    def __init__(self) -> None:
        self.share = 0.0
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
        with overseen_by(self._oversee):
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
