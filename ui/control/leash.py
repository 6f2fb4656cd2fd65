"""Ties a study in another thread to the window: its question, its progress, and the reasons to stop it."""

import threading
import time
from collections.abc import Callable
from typing import Any

from hilbench.errors import HilbenchError
from hilbench.judging.verdict import NOT_DISABLED
from hilbench.runs.messages import INTERRUPTED, STOPS
from hilbench.sessions.record import RunInfo

PATIENCE_S = 1.5
"""A window that is silent for this long counts as frozen."""

_POLL_S = 0.05


class Cancelled(HilbenchError):
    """The study was stopped from the window."""


class Leash:
    def __init__(self) -> None:
        self.share = 0.0
        self.address: str | None = None
        """Of the last real drive that the study was allowed to enable."""
        self.unconfirmed: list[str] = []
        """Warnings of real drives that did not confirm that they are off."""
        self._why: str | None = None
        self._heard_at = time.monotonic()
        self._question: RunInfo | None = None
        self._answered = threading.Event()

    def keep_alive(self) -> None:
        self._heard_at = time.monotonic()

    def take_question(self) -> RunInfo | None:
        question = self._question
        if question:
            self._question = None
        return None if self._why else question

    def answer(self, enable: bool) -> None:
        if not enable:
            self.cancel(INTERRUPTED)
        self._answered.set()

    def cancel(self, why: int) -> None:
        self._why = self._why or ("cancelled" if why == INTERRUPTED else STOPS[why - 1][1])

    def hold(self, work: Callable[["Leash"], Any]) -> Any:
        """This and the methods below run in the study's thread."""
        try:
            result = work(self)
        except BaseException as error:
            # A run that was cancelled leaves its ending's warnings as notes on the exception.
            self.unconfirmed = getattr(error, "__notes__", []) if isinstance(error, Cancelled) else []
            self._note(str(error))
            raise
        self._note(getattr(result, "reason", ""))
        return result

    def confirm(self, info: RunInfo) -> bool:
        self._answered.clear()
        self._question = info
        while not self._answered.wait(_POLL_S):
            self._check()
        self._check()
        self.address = (info.link or {}).get("address")
        return True

    def progress(self, share: float) -> None:
        self.share = share
        self._check()

    def _check(self) -> None:
        if self.address and time.monotonic() - self._heard_at > PATIENCE_S:
            self._why = self._why or "the window stopped answering"
        if self._why:
            raise Cancelled(f"Stopped: {self._why}.")

    def _note(self, reason: str) -> None:
        self.unconfirmed += [NOT_DISABLED] if NOT_DISABLED in reason else []
