"""Looking on at every run that a thread makes, however deep inside a study."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from hilbench.sessions.record import RunInfo, Session


class Spectator(Protocol):
    """Is called in the thread that makes the run. It must be quick, and raise nothing."""

    def began(self, info: RunInfo) -> None: ...

    def rows(self, rows: NDArray[np.float64]) -> None:
        """Their columns are `info.channels`. They must not be changed."""

    def ended(self, session: Session) -> None: ...


class _Nobody:
    def began(self, info: RunInfo) -> None:
        pass

    def rows(self, rows: NDArray[np.float64]) -> None:
        pass

    def ended(self, session: Session) -> None:
        pass


_NOBODY = _Nobody()
_spectator: ContextVar[Spectator] = ContextVar("spectator", default=_NOBODY)


def current_spectator() -> Spectator:
    return _spectator.get()


@contextmanager
def watched_by(spectator: Spectator) -> Iterator[None]:
    token = _spectator.set(spectator)
    try:
        yield
    finally:
        _spectator.reset(token)
