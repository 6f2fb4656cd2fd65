"""A virtual axis's time on a computer that stalls: it must not blame its master for its own pauses."""

from hilbench.clock import Clock

_ALWAYS_REPLAYED_S = 0.02
_MOST_REPLAYED_S = 1.0
_MEMORY_S = 0.5
_LEAST_BUDGETED_S = 60.0


class Pace:
    """The axis's time is the clock's, less what stalls have lost.

    The messages that piled up during a stall are spread over it, as they were most likely sent. Where they
    are too few to fill it, the master stalled too, and the rest of that time does not pass for the machine.
    """

    def __init__(self, clock: Clock, period: float) -> None:
        self.lost = self.lateness = 0.0
        self.missed = 0
        self._clock, self._period, self._zero = clock, period, clock.now()
        self._last = self._rate = 0.0

    def now(self) -> float:
        return self._clock.now() - self._zero - self.lost

    def place(self, count: int, due: float) -> tuple[float, list[float]]:
        """After a wait that was to end by `due`: the present, and when each of `count` messages arrived."""
        now, last = self.now(), self._last
        self.lateness = max(now - max(due, last), 0.0)
        if self.lateness < self._period:
            self._rate += (count - self._rate * (now - last)) / _MEMORY_S
            self._last = now
            return now, [now] * count
        self.missed += int(self.lateness / self._period)
        shown = min(count / self._rate, _MOST_REPLAYED_S) if self._rate > 0 else 0.0
        passed = min(now - last, max(_ALWAYS_REPLAYED_S, shown))
        self.lost += now - last - passed
        self._last = last + passed
        return self._last, [last + passed * (number + 1) / count for number in range(count)]

    def is_beyond(self, budget_percent: float) -> bool:
        return self.lost > max(self._last + self.lost, _LEAST_BUDGETED_S) * budget_percent / 100
