"""What happens to a virtual axis that its log must tell, and its verdict answer for."""

import math
import re
from collections.abc import Callable
from typing import Any

from hilbench.bench.faults import LINK_FAULTS, Fault
from hilbench.drives.emulator import Emulator
from hilbench.rig.machine_shaft import MachineShaft
from hilbench.sessions.record import Event
from hilbench.virtual.installation import Installed

_SIDES = {-1: "lower", 1: "upper"}
_CLEAR_SHARE = 1e-3
"""Of the span: a load that bounces on a stop, or a switch that chatters, is one event."""
_EXCUSE_LASTS_S = 1.0
_DISABLING = ("jam", "stuck")
"""No master can work on under these, however long ago they began."""
_SILENCE = re.compile(r"8130|8250|watchdog|communication|time-out", re.IGNORECASE)
"""How the drives word a master that they no longer hear."""


class Watch:
    def __init__(
        self, installed: Installed, shaft: MachineShaft, drive: Emulator[Any], log: Callable[[Event], None]
    ) -> None:
        self._installed, self._shaft, self._drive, self._log = installed, shaft, drive, log
        self._unit = installed.plan.bench.coordinate
        self._clearance = _CLEAR_SHARE * installed.plan.span
        self._failures: dict[str, str] = {}
        self._remarks: dict[str, str] = {}
        self._on_stop = self._on_switch = 0
        self._fault, self._complaint, self._rate = "", "", 0.0
        self._excused_at = self._link_excused_at = -math.inf
        self.enabled = False
        self.began = False
        """Whether the drive has ever been enabled."""

    @property
    def failures(self) -> list[str]:
        """The first of each kind."""
        return list(self._failures.values())

    @property
    def remarks(self) -> list[str]:
        return list(self._remarks.values())

    def note_injected(self, time: float, faults: list[Fault], begun: bool) -> None:
        """To trip on an injected fault is no failure. A mild one excuses only as it begins."""
        for fault in faults:
            if fault.kind in LINK_FAULTS:
                self._link_excused_at = time
            elif fault.sensor != "torque" and (begun or fault.kind in _DISABLING):
                self._excused_at = time

    def look_at_drive(self, time: float) -> None:
        servo, was_enabled, fault = self._drive.servo, self.enabled, self._drive.fault
        self.enabled = servo.enabled
        self.began |= servo.enabled
        if fault and not self._fault:
            self._log(Event(time, "drive", f"the drive faulted: {fault}"))
            silence = bool(_SILENCE.search(fault))
            if time - (self._link_excused_at if silence else self._excused_at) <= _EXCUSE_LASTS_S:
                self._remarks.setdefault("fault", f"The drive faulted on an injected fault: {fault}.")
            elif silence and not was_enabled:
                self._remarks.setdefault("silence", f"While it was disabled, the drive reported {fault}.")
            else:
                self._failures.setdefault("fault", f"the drive faulted at {time:.3f} s: {fault}")
        elif self._fault and not fault:
            self._log(Event(time, "drive", "its fault was cleared"))
        if (complaint := self._drive.complaint) not in ("", self._complaint):
            self._log(Event(time, "drive", f"the drive reported {complaint}"))
            self._remarks.setdefault(complaint, f"The drive reported {complaint}.")
        self._fault, self._complaint = fault, complaint
        if servo.enabled != was_enabled:
            self._log(Event(time, "state", f"drive {'enabled' if servo.enabled else 'disabled'}"))
        if servo.enabled and servo.target_torque is not None:
            self._remarks.setdefault("torque", "In torque control there is no reference, so no error counts.")

    def look_at_load(self, time: float, position: float, rate: float) -> None:
        (low, high), unit = self._installed.ends, self._unit
        if side := self._newly_beyond(position, low, high, self._on_stop):
            speed = f"{max(abs(rate), abs(self._rate)) / unit.si:.3g} {unit.unit}/s"
            has_stop = self._installed.plan.plant.overtravel is not None
            what = (
                f"hit the {_SIDES[side]} end stop"
                if has_stop
                else f"left the {_SIDES[side]} end of its travel"
            )
            self._log(Event(time, "trip", f"the load {what}, at {speed}"))
            self._failures.setdefault(what, f"the load {what} at {time:.3f} s, at {speed}")
        self._on_stop, self._rate = side or self._still_near(position, low, high, self._on_stop), rate
        low, high = self._shaft.switches
        if side := self._newly_beyond(position, low, high, self._on_switch):
            self._log(Event(time, "warning", f"the load reached the {_SIDES[side]} limit switch"))
            self._remarks.setdefault(_SIDES[side], f"The load reached the {_SIDES[side]} limit switch.")
        self._on_switch = side or self._still_near(position, low, high, self._on_switch)

    @staticmethod
    def _newly_beyond(position: float, low: float, high: float, known: int) -> int:
        side = -1 if position < low else 1 if position > high else 0
        return 0 if side == known else side

    def _still_near(self, position: float, low: float, high: float, side: int) -> int:
        return side if side * (position - (low if side < 0 else high)) > -self._clearance else 0
