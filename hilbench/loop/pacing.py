"""Waiting for absolute deadlines, and asking the system for its help in meeting them."""

import ctypes
import errno
import gc
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from hilbench.bench.loop import Loop

# On Windows, and in a virtual machine whose idle processor the host lends out, sleep overshoots by this much.
# The rest of the wait is a spin, so from 500 Hz up the loop keeps one processor busy.
_SPIN_S = 2e-3
# Linux stalls a real-time task that never sleeps for tens of milliseconds each second.
_LONGEST_PRIORITY_SPIN = 0.6
_PRIORITY = 50
_ONLY_LINUX = "only Linux has it"
_LOCK_PRESENT_PAGES = 1


def spin_time(period: float, high_priority: bool) -> float:
    return min(_SPIN_S, _LONGEST_PRIORITY_SPIN * period) if high_priority else _SPIN_S


def wait_until(deadline: float, spin: float) -> float:
    """Returns the time at which it woke."""
    now = time.perf_counter()
    if deadline - now > spin:
        time.sleep(deadline - now - spin)
    while now < deadline:
        now = time.perf_counter()
    return now


def claim_host(settings: Loop) -> list[str]:
    """Pin, raise and lock this process as asked. Returns a note for each wish that was refused."""
    wishes = (
        ("loop.cpu", settings.cpu is not None, lambda: _pin(settings.cpu or 0)),
        ("loop.high_priority", settings.high_priority, _raise_priority),
        ("loop.lock_memory", settings.lock_memory, _lock_memory),
    )
    notes = []
    for key, wanted, fulfil in wishes:
        try:
            if wanted:
                fulfil()
        except (OSError, AttributeError, ValueError, TypeError) as error:
            why = error.strerror if isinstance(error, OSError) else "this system does not offer it"
            notes.append(f"{key} was not granted ({why}); the run goes on without it. See `hilbench doctor`.")
    return notes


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


def _pin(cpu: int) -> None:
    if sys.platform != "linux":
        raise OSError(errno.ENOSYS, _ONLY_LINUX)
    os.sched_setaffinity(0, {cpu})


def _raise_priority() -> None:
    if sys.platform != "linux":
        raise OSError(errno.ENOSYS, _ONLY_LINUX)
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(_PRIORITY))


def _lock_memory() -> None:
    if ctypes.CDLL(None, use_errno=True).mlockall(_LOCK_PRESENT_PAGES):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
