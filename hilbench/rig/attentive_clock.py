"""A clock whose sleeps are put to use."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hilbench.clock import Clock


class AttentiveClock:
    """While one driver waits, the other must still be fed, and a stop must still be heard."""

    def __init__(self, clock: Clock, longest_sleep: float) -> None:
        self.now = clock.now
        self._clock = clock
        self.longest_sleep = longest_sleep
        self._chore: Callable[[], None] | None = None

    @contextmanager
    def meanwhile(self, chore: Callable[[], None] | None) -> Iterator[None]:
        before, self._chore = self._chore, chore
        try:
            yield
        finally:
            self._chore = before

    def sleep(self, seconds: float) -> None:
        if (chore := self._chore) is None:
            self._clock.sleep(seconds)
            return
        pieces = max(1, math.ceil(seconds / self.longest_sleep))
        with self.meanwhile(None):
            for _ in range(pieces):
                self._clock.sleep(seconds / pieces)
                chore()
