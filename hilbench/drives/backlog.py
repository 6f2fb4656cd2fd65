"""Whether the adapter passes cycles on as fast as they come. One behind a UART is slower than its bus."""

import math
from collections.abc import Callable

from hilbench.clock import Clock
from hilbench.drives.base import DriveSetup
from hilbench.errors import RateTooHigh
from hilbench.units import MS

_TRIALS = 3
_TRIAL_TIME = 0.5
_LONGEST_DRAIN = 5.0
_ALLOWED_BACKLOG = 15 * MS
_HEADROOM = 0.85


def refuse_backlog(
    clock: Clock,
    setup: DriveSetup,
    round_trip: float,
    send: Callable[[], object],
    answered: Callable[[], object],
) -> None:
    """`send` starts a cycle of the disabled drive; `answered` says whether a new reply has come."""
    if round_trip <= setup.cycle_time:
        return
    cycles = math.ceil(_TRIAL_TIME / setup.cycle_time)
    fastest = 0.0
    # A stall of the host can spoil one trial, but a slow adapter fails them all.
    for _ in range(_TRIALS):
        started = due = clock.now()
        for _ in range(cycles):
            send()
            due = max(due + setup.cycle_time, clock.now())
            clock.sleep(due - clock.now())
            answered()
        sent_at = clock.now()
        heard_at = _last_answer(clock, 2 * round_trip + _ALLOWED_BACKLOG, answered)
        if heard_at - sent_at <= round_trip + _ALLOWED_BACKLOG:
            return
        fastest = max(fastest, cycles / (heard_at - started))
    ticks = math.ceil(1 / (_HEADROOM * fastest * setup.tick_time))
    rate = math.floor(100 / (ticks * setup.tick_time)) / 100
    raise RateTooHigh(
        f"The adapter passes on only about {fastest:.0f} cycles a second, so at {1 / setup.cycle_time:g} Hz "
        f"commands would reach the drive later and later. Use --rate {rate:g}, or a faster adapter."
    )


def _last_answer(clock: Clock, quiet_time: float, answered: Callable[[], object]) -> float:
    heard_at = start = clock.now()
    while (now := clock.now()) - heard_at < quiet_time and now - start < _LONGEST_DRAIN:
        if answered():
            heard_at = now
        clock.sleep(MS)
    return heard_at
