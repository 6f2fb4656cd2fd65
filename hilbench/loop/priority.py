"""Asking the system for its help in meeting deadlines. Whatever is refused, the run goes on."""

import ctypes
import errno
import os
import platform
import struct
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

from hilbench.bench.loop import Loop

Priority = Literal["real-time", "short-slice", "normal"]

_FIFO_PRIORITY = 50
_SLICE_NS = 100_000
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274, "riscv64": 274}
_SCHED_ATTR = struct.Struct("=IIQiIQQQ")
"""size, policy, flags, nice, priority, runtime, deadline, period."""
_SET_TIMER_SLACK = 29
_LOCK_PRESENT_PAGES = 1
_ONLY_LINUX = "only Linux has it"

_WINDOWS_NORMAL, _WINDOWS_TIME_CRITICAL = 0, 15
_WINDOWS_THIS_THREAD, _WINDOWS_THIS_PROCESS = ctypes.c_void_p(-2), ctypes.c_void_p(-1)
_WINDOWS_POWER_THROTTLING = 4
# Version 1; speed and timer resolution are ours to set; neither is to be throttled.
_WINDOWS_UNTHROTTLED = struct.pack("=III", 1, 0x1 | 0x4, 0)


class Thread:
    """The calling thread, on a system that offers nothing."""

    oversleep = 2e-3
    """By how much a sleep may overshoot on a busy processor."""
    always_real_time = False
    """It was started so, as by `chrt`, and stays so."""

    def hasten(self, real_time: bool) -> Priority:
        """Be woken promptly, as far as that is granted, until `relax`."""
        return "normal"

    def relax(self) -> None:
        pass

    def preemptions(self) -> int | None:
        """How often another program has taken the processor from it; None if the system does not say."""
        return None


class WindowsThread(Thread):
    """Python sleeps on a high-resolution timer there. Other waits need the system's timer quickened."""

    def __init__(self, libraries: Any) -> None:
        self._kernel, self._timers, self._hastened = libraries.kernel32, libraries.winmm, False

    def hasten(self, real_time: bool) -> Priority:
        if not self._hastened:
            self._hastened = True
            self._timers.timeBeginPeriod(1)
            # Windows 11 ignores that for a process with no window, unless it is told not to.
            wish = _WINDOWS_UNTHROTTLED
            self._kernel.SetProcessInformation(
                _WINDOWS_THIS_PROCESS, _WINDOWS_POWER_THROTTLING, wish, len(wish)
            )
        granted = real_time and self._kernel.SetThreadPriority(_WINDOWS_THIS_THREAD, _WINDOWS_TIME_CRITICAL)
        return "real-time" if granted else "normal"

    def relax(self) -> None:
        if self._hastened:
            self._hastened = False
            self._kernel.SetThreadPriority(_WINDOWS_THIS_THREAD, _WINDOWS_NORMAL)
            self._timers.timeEndPeriod(1)


if sys.platform == "linux":
    import resource

    class LinuxThread(Thread):
        oversleep = 100e-6

        def __init__(self) -> None:
            self._libc = ctypes.CDLL(None)
            self._policy = os.sched_getscheduler(0) & ~os.SCHED_RESET_ON_FORK
            self.always_real_time = self._policy in (os.SCHED_FIFO, os.SCHED_RR)
            self._nice = os.getpriority(os.PRIO_PROCESS, 0)
            self._call = _SCHED_SETATTR.get(platform.machine()) if sys.maxsize > 2**32 else None
            self._has_slices = _release(platform.release()) >= (6, 12)

        def hasten(self, real_time: bool) -> Priority:
            if self.always_real_time:
                return "real-time"
            with suppress(OSError):
                if real_time:
                    # A program that a model starts must not inherit it.
                    policy = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
                    os.sched_setscheduler(0, policy, os.sched_param(_FIFO_PRIORITY))
                    return "real-time"
            self._libc.prctl(_SET_TIMER_SLACK, ctypes.c_ulong(1))
            return "short-slice" if self._set_slice(_SLICE_NS) else "normal"

        def relax(self) -> None:
            if self.always_real_time:
                return
            # Only a privileged thread may clear that flag again.
            for flag in (os.SCHED_RESET_ON_FORK, 0):
                with suppress(OSError):
                    os.sched_setscheduler(0, self._policy | flag, os.sched_param(0))
            self._set_slice(0)
            self._libc.prctl(_SET_TIMER_SLACK, ctypes.c_ulong(0))

        def preemptions(self) -> int:
            return resource.getrusage(resource.RUSAGE_THREAD).ru_nivcsw

        def _set_slice(self, nanoseconds: int) -> bool:
            """A task with a short slice is run first when it wakes. 0 is the usual one."""
            if self._call is None or not self._has_slices or self._policy != os.SCHED_OTHER:
                return False
            wish = _SCHED_ATTR.pack(_SCHED_ATTR.size, self._policy, 0, self._nice, 0, nanoseconds, 0, 0)
            return not self._libc.syscall(ctypes.c_long(self._call), ctypes.c_long(0), wish, ctypes.c_long(0))


def this_thread() -> Thread:
    if sys.platform == "linux":
        with suppress(OSError):
            return LinuxThread()
    if sys.platform == "win32":
        return WindowsThread(ctypes.windll)
    return Thread()


def demote(pid: int) -> None:
    """Take real-time priority from another process's main thread."""
    if sys.platform == "linux":
        with suppress(OSError):
            if os.sched_getscheduler(pid) == os.SCHED_FIFO | os.SCHED_RESET_ON_FORK:
                os.sched_setscheduler(pid, os.SCHED_OTHER | os.SCHED_RESET_ON_FORK, os.sched_param(0))


def claim_host(settings: Loop) -> list[str]:
    """Pin and lock this process as asked, and try for priority. Returns a note for each refusal."""
    wishes: tuple[tuple[str, bool, Callable[[], None]], ...] = (
        ("loop.cpu", settings.cpu is not None, lambda: _pin(settings.cpu or 0)),
        ("loop.high_priority", settings.high_priority, _try_priority),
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


def _release(text: str) -> tuple[int, ...]:
    return tuple(int(part) for part in text.partition("-")[0].split(".")[:2] if part.isdigit())


def _pin(cpu: int) -> None:
    if sys.platform != "linux":
        raise OSError(errno.ENOSYS, _ONLY_LINUX)
    os.sched_setaffinity(0, {cpu})


def _try_priority() -> None:
    thread = this_thread()
    granted = thread.hasten(True)
    thread.relax()
    if granted != "real-time":
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))


def _lock_memory() -> None:
    if ctypes.CDLL(None, use_errno=True).mlockall(_LOCK_PRESENT_PAGES):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
