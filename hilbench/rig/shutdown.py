"""Braking and disabling drives, and the warning for one that does not confirm."""

import math
from collections.abc import Callable
from typing import NamedTuple

from hilbench.bench.wiring import Endpoint
from hilbench.clock import Clock
from hilbench.drives.base import Command, Feedback
from hilbench.errors import HilbenchError
from hilbench.rig.connecting import Attached

USE_WIRED_STOP = "Use the wired emergency stop: no button of hilbench can reach the drive now."

# One slow sample proves little: a restarted ODrive 0.5.x reports a speed of zero while its motor coasts.
# This is long enough for its heartbeat, at the factory's rate, to tell.
_STANDSTILL_S = 0.12


STOPPED_SHARE = 0.01
"""Of its top speed: below this, a motor stands."""


class BrakingSample(NamedTuple):
    time: float
    speed: float
    torque: float


class Braking(NamedTuple):
    tick_time: float
    cycle_time: float
    stopped_speed: float
    stale_time: float
    """A drive that is silent for longer is not waited for."""
    longest_time: float


def brake(
    drives: list[Attached],
    clock: Clock,
    braking: Braking,
    report: Callable[[str], None],
    heard: Callable[[Attached, Feedback], None],
) -> list[Attached]:
    """Command zero speed until the motors stand: disabled at speed, they would coast on.

    Returns the drives that are still enabled, as far as is known. `report` is told why any is not.
    """
    start, sent_at, enabled = clock.now(), -math.inf, list(drives)
    heard_at, turned_at = dict.fromkeys(drives, start), dict.fromkeys(drives, start)
    awaited = set(drives)
    while awaited and (now := clock.now()) - start <= braking.longest_time:
        due = now - sent_at >= braking.cycle_time * (1 - 1e-6)
        sent_at = now if due else sent_at
        for drive in list(enabled):
            try:
                sample = drive.driver.receive()
                if due:
                    drive.driver.send(Command())
            except HilbenchError as error:
                report(str(error))
                enabled.remove(drive)
                awaited.discard(drive)
                continue
            if sample:
                heard(drive, sample)
                heard_at[drive] = now
                if not abs(sample.speed) < braking.stopped_speed:
                    turned_at[drive] = now
            if (
                heard_at[drive] - turned_at[drive] >= _STANDSTILL_S
                or now - heard_at[drive] > braking.stale_time
            ):
                awaited.discard(drive)
        clock.sleep(braking.tick_time)
    return enabled


def disable_or_explain(drive: Attached, watchdog_time: float | None) -> str | None:
    """None if the drive confirmed that it is off; otherwise the warning for the operator."""
    try:
        drive.driver.disable()
    except BaseException as error:
        return unconfirmed_warning(drive.endpoint, error, watchdog_time)
    return None


def unconfirmed_warning(endpoint: Endpoint, error: BaseException, watchdog_time: float | None) -> str:
    outlook = (
        "It has no watchdog, so THE MOTOR MAY STILL BE TURNING."
        if watchdog_time is None
        else f"Its watchdog should stop the motor within {watchdog_time:g} s of the last message."
    )
    which = f"THE LOAD DRIVE {endpoint.label}" if endpoint.table == "drive.load" else endpoint.label
    why = str(error).rstrip(".") or type(error).__name__
    return f"COULD NOT CONFIRM THAT {which} IS DISABLED ({why}). {outlook} {USE_WIRED_STOP}"
