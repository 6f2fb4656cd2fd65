"""Waiting for absolute deadlines, in whichever way loses the fewest on this computer just now.

Spinning is best while the loop has a processor to itself, since an idle processor wakes late. It is worst
when another program wants that processor, since the system then gives each its turn. A task that sleeps is
let in first when it wakes, and may hold real-time priority.
"""

import gc
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self, TypeVar

from hilbench.bench.loop import Loop
from hilbench.clock import Clock
from hilbench.loop.priority import Priority, Thread, this_thread
from hilbench.sessions.record import Pacing

Heard = TypeVar("Heard")

# An idle virtual processor, or one on Windows, wakes up to this late. So "spinning" sleeps only beyond it.
_LONGEST_SPIN_S = 2e-3
_SPUN_SHARE = 0.3
_SPUN_SHARE_WHEN_ASKED = 0.6
_SHORTEST_SLEEPING_PERIOD_S = 100e-6

# Each tick lets go of the interpreter too briefly for another thread to take it, and restarts that thread's
# wait. So the wait must be shorter than a tick, or the threads that carry requests starve beside a spin.
_SWITCH_INTERVAL_S = 100e-6

_STALL_S = 1e-3
# So that no single stall decides.
_MOST_COUNTED_S = 2e-3
_FORGIVEN_SHARE = 0.002
_LEAST_PATIENCE_S, _MOST_PATIENCE_S = 5e-3, 80e-3

# Linux stalls a real-time task that never sleeps for tens of milliseconds each second.
_REVIEW_EVERY_S = 0.2
_LEAST_SLEPT_SHARE = 0.1


@dataclass
class _Way:
    sleeps: bool
    spin: float
    patience: float = _LEAST_PATIENCE_S
    """The time that it may lose, beyond the forgiven share, before the other way is tried."""
    lost_share: float = math.inf
    """Of its last spell."""
    time: float = 0.0


class Pacer:
    """Inside `with`, the thread is woken promptly; inside `ticking`, it may choose to spin."""

    def __init__(self, period: float, settings: Loop, clock: Clock, thread: Thread | None = None) -> None:
        self._thread = thread or this_thread()
        self._now, self._sleep = clock.now, clock.sleep
        self._stall = min(period, _STALL_S)
        self._may_be_real_time = settings.high_priority or settings.auto_priority
        self._asked = settings.high_priority or self._thread.always_real_time
        self._can_sleep = period >= _SHORTEST_SLEEPING_PERIOD_S
        self._period = period
        self._spinning, self._sleeping = _Way(False, _LONGEST_SPIN_S), _Way(True, 0.0)
        self._way = self._sleeping
        self._priority: Priority = "normal"
        self._held = False
        self._changes = 0
        self._began = self._stalled_at = self._reviewed_at = 0.0
        self._review_at = math.inf
        self._lost = self._grudge = self._slept = 0.0
        self._preemptions: int | None = None

    def __enter__(self) -> Self:
        self._usual_switch_interval = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        self._priority = self._thread.hasten(self._may_be_real_time)
        self._held = self._asked and self._priority == "real-time"
        share = _SPUN_SHARE_WHEN_ASKED if self._held else _SPUN_SHARE
        margin = _LONGEST_SPIN_S if self._held else self._thread.oversleep
        self._sleeping.spin = min(margin, share * self._period)
        return self

    def __exit__(self, *error: object) -> None:
        self._thread.relax()
        sys.setswitchinterval(self._usual_switch_interval)

    @contextmanager
    def ticking(self, asleep: bool = False) -> Iterator[None]:
        """A server begins `asleep`, so as to leave a processor to its master."""
        self._take(self._sleeping if self._held or asleep else self._spinning, self._now())
        try:
            yield
        finally:
            self._way.time += self._now() - self._began
            self._thread.hasten(self._may_be_real_time)

    @property
    def summary(self) -> Pacing:
        whole = self._sleeping.time + self._spinning.time
        return Pacing(100 * self._sleeping.time / whole if whole else 100.0, self._priority, self._changes)

    def wait(self, deadline: float) -> float:
        """Returns the time at which it woke."""
        clock = self._now
        now = clock()
        if (nap := deadline - now - self._way.spin) > 0:
            self._slept += nap
            self._sleep(nap)
        while now < deadline:
            now = clock()
        if now - deadline >= self._stall:
            self._note_stall(now, now - deadline)
        if now > self._review_at:
            self._review(now)
        return now

    def listen(self, read: Callable[[float], Heard], timeout: float) -> Heard:
        """`read(timeout)`, which returns early with whatever comes, and otherwise with something empty."""
        now = self._now()
        deadline, heard = now + timeout, None
        polled_until = now if self._way.sleeps else min(deadline, now + _LONGEST_SPIN_S)
        due = now
        while not heard and now < polled_until and now - due < self._stall:
            due, heard = now, read(0.0)
            now = self._now()
        if heard is None or (not heard and now - due < self._stall):
            before, due, heard = now, deadline, read(max(deadline - now, 0.0))
            now = self._now()
            self._slept += now - before
        if now - due >= self._stall:
            self._note_stall(now, now - due)
        if now > self._review_at:
            self._review(now)
        return heard

    def _note_stall(self, now: float, lateness: float) -> None:
        way = self._way
        if self._held or not self._can_sleep:
            return
        if not way.sleeps:
            before, self._preemptions = self._preemptions, self._thread.preemptions()
            # Sleeping is no cure for a pause of the whole computer, or for a long tick.
            if before is not None and before == self._preemptions:
                return
        forgiven, self._stalled_at = _FORGIVEN_SHARE * (now - self._stalled_at), now
        self._grudge = max(self._grudge - forgiven, 0.0) + min(lateness, _MOST_COUNTED_S)
        self._lost += lateness
        if self._grudge > way.patience:
            self._change(now)

    def _review(self, now: float) -> None:
        slept, self._slept = self._slept, 0.0
        span, self._reviewed_at = now - self._reviewed_at, now
        self._review_at = now + _REVIEW_EVERY_S
        if not self._way.sleeps:
            self._preemptions = self._thread.preemptions()
        elif slept < _LEAST_SLEPT_SHARE * span:
            self._lost = max(self._lost, now - self._began)
            self._change(now)

    def _change(self, now: float) -> None:
        """The way that did better is given longer each time, so that trials of the other grow rare."""
        old, new = self._way, self._spinning if self._way.sleeps else self._sleeping
        old.time += now - self._began
        old.lost_share = self._lost / (now - self._began)
        better = new.lost_share < old.lost_share
        new.patience = min(2 * new.patience, _MOST_PATIENCE_S) if better else _LEAST_PATIENCE_S
        self._changes += 1
        self._take(new, now)

    def _take(self, way: _Way, now: float) -> None:
        if way.sleeps:
            self._thread.hasten(self._may_be_real_time)
        else:
            self._thread.relax()
        self._way = way
        self._began = self._stalled_at = self._reviewed_at = now
        self._review_at = math.inf if self._held else now + _REVIEW_EVERY_S
        self._lost = self._grudge = self._slept = 0.0
        self._preemptions = self._thread.preemptions()


@contextmanager
def no_collection() -> Iterator[None]:
    """A garbage collection takes many ticks."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
