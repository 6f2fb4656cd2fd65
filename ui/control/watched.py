"""A run that a study makes in its own thread, as the window looks on at it."""

from collections import deque

import numpy as np

from hilbench.judging.judge import Judge
from hilbench.judging.statistics import Samples
from hilbench.runs.live import LiveRun
from hilbench.sessions.record import Event, LimitResult, RunInfo, Session


class WatchedRun:
    """Is read as a `LiveRun` is. `live` is its loop's process, if it has one."""

    def __init__(self, info: RunInfo, number: int, live: LiveRun | None) -> None:
        self.info, self.number = info, number
        self.session: Session | None = None
        """Once it has ended, and all its rows are here."""
        self.unread: deque[Samples] = deque()
        self._live = live
        self._judge: Judge | None = None

    @property
    def events(self) -> list[Event]:
        return self.session.events if self.session else self._live.events if self._live else []

    @property
    def limits(self) -> list[LimitResult]:
        if self.session:
            return self.session.result.limits
        return self._live.limits if self._live else self._judge.live() if self._judge else []

    def new_rows(self) -> Samples:
        blocks = [self.unread.popleft() for _ in range(len(self.unread))]
        rows = np.concatenate([np.empty((0, len(self.info.channels))), *blocks])
        if not (self._live or self.session):
            self._judge = self._judge or Judge(self.info)
            self._judge.add(rows)
        return rows
