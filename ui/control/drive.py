"""The drive as it is now, in words and numbers. Nothing here comes from a log, or outlasts its run."""

from collections.abc import Callable

import numpy as np
from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QFrame, QGridLayout, QSizePolicy

from hilbench.errors import HilbenchError
from hilbench.runs.drive_tools import Probe
from hilbench.sessions.channels import Column, Phase
from hilbench.sessions.record import RunInfo, Session
from ui.control.station import Station
from ui.scope.trace import Trace
from ui.widgets import Label, Lines, capital, column, tip, tool
from ui.workspace import Workspace

_SMOOTHED_S = 0.05
_SILENT_MS = 250
_HOT_PERCENT, _NEAR_LIMIT = 90.0, 0.95
_ASKING = "Waiting for your answer"
_ENABLED = {"real": "ENABLED", "emulated": "Enabled (emulated)", "simulation": "Simulated"}
_READINGS = {
    "Speed": "As the drive reports it, referred to the machine's motor.",
    "Torque": "As the drive reports it, referred to the machine's motor.",
    "Heat": "The motor's modelled rise in temperature, of that at its rated torque.",
}


class DrivePanel(QFrame):
    def __init__(self, workspace: Workspace, station: Station, reset: Callable[[], object]) -> None:
        super().__init__()
        self.setObjectName("card")
        self._workspace, self._station = workspace, station
        self._info: RunInfo | None = None
        """Of the run that has the drive."""
        self._was_probed = False
        self.state, self.fault = Lines(1), Lines(2)
        self.fault.setAlignment(Qt.AlignTop)
        self.reset = tool("Reset", reset, "Clear a latched fault. The drive stays disabled.")
        self.reset.setFocusPolicy(Qt.NoFocus)
        words, numbers = QGridLayout(), QGridLayout()
        for number, (name, value) in enumerate((("Drive", self.state), ("Fault", self.fault))):
            words.addWidget(Label(name, "muted"), number, 0, Qt.AlignTop)
            words.addWidget(value, number, 1, 1, 2 - number)
        words.addWidget(self.reset, 1, 2, Qt.AlignTop)
        words.setColumnStretch(1, 1)
        self.readings = {name: Label("–") for name in _READINGS}
        for number, (name, reading) in enumerate(self.readings.items()):
            reading.setObjectName("reading")
            reading.setToolTip(tip(_READINGS[name]))
            reading.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Fixed)
            numbers.addWidget(Label(name, "muted"), 0, number)
            numbers.addWidget(reading, 1, number)
            numbers.setColumnStretch(number, 4 if name == "Heat" else 6)
        for grid in (words, numbers):
            grid.setVerticalSpacing(1)
            grid.setHorizontalSpacing(6)
        self.setLayout(column(words, numbers, margin=6))
        self.layout().setSpacing(0)
        station.changed.connect(self._show_state)
        station.probed.connect(self._show_probe)
        station.outdated.connect(self._mark_stale)
        station.failed.connect(lambda: self.show_end(None))
        workspace.changed.connect(self._compare_drives)
        self._drive: object = None
        self._compare_drives()

    def show_start(self, info: RunInfo) -> None:
        self._info, self._was_probed = info, False
        self._tell(_ENABLED[info.mode], "", "None", "")

    def show_now(self, trace: Trace) -> None:
        if not (info := self._info) or not trace.count:
            return
        last = slice(-max(1, round(_SMOOTHED_S * info.rate_hz)), None)
        with np.errstate(all="ignore"):
            speed, torque = (float(trace[each][last].mean()) for each in (Column.SPEED_DRIVE, Column.TORQUE))
        heat, available = float(trace[Column.HEAT][-1]), float(trace[Column.TORQUE_LIMIT][-1])
        silent = not info.served and trace[Column.FEEDBACK_AGE][-1] > _SILENT_MS
        speed *= info.motor.get("gear_ratio", 1.0)
        self.readings["Speed"].say("–" if silent else f"{speed:z.0f} rpm")
        self.readings["Torque"].say(
            "–" if silent else f"{torque:z.{_decimals(info)}f} N·m",
            "warn" if abs(torque) > _NEAR_LIMIT * available else "",
        )
        self.readings["Heat"].say(f"{heat:.{int(heat < 99.9)}f} %", "warn" if heat > _HOT_PERCENT else "")
        phase, live = trace[Column.PHASE][-1], self._station.live
        if phase == Phase.STOP or (live and live.state == "stopping"):
            self.state.say("Stopping", "warn")
        elif silent:
            self.state.say("Enabled, and silent", "warn")
        elif info.served:
            self.state.say("Under its master" if phase == Phase.MOVE else "Waiting for its master", "")
        else:
            self.state.say(_ENABLED[info.mode], "")

    def show_end(self, session: Session | None) -> None:
        """None for a run whose end is not known."""
        ending, self._info = session.result.ending if session else None, None
        if session is None or ending is None:
            self._show_idle()
            return
        state = {True: "Disabled; it confirmed", False: "NOT CONFIRMED OFF", None: "Not running"}
        fault = (
            (capital(ending.reason), "bad") if ending.cause == "drive-fault" else ("None in the last run", "")
        )
        if ending.cause in ("link-lost", "stale-feedback"):
            fault = "Not known: it fell silent", "warn"
        self._tell(state[ending.drive_disabled], "bad" if ending.drive_disabled is False else "", *fault)

    def show_refusal(self) -> None:
        """After a study that made no run."""
        if self.state.text() == _ASKING:
            self._show_idle()

    def _tell(self, state: str, state_tone: str, fault: str, fault_tone: str) -> None:
        self.state.say(state, state_tone)
        self.fault.say(fault, fault_tone)
        for reading in self.readings.values():
            reading.say("–", "")

    def _show_idle(self) -> None:
        if self._station.alarms.standing:
            self._tell("MAY BE ENABLED", "bad", "Not known", "muted")
        elif self._workspace.mode == "simulation":
            self._tell("None: pure simulation", "muted", "–", "muted")
        else:
            self._tell("Not in use", "muted", "Not known until a probe (F7)", "muted")

    def _show_state(self) -> None:
        station = self._station
        self.reset.setEnabled(not station.busy and self._workspace.mode != "simulation")
        if self._info is None and (station.live or station.question):
            self._tell(_ASKING if station.question else "Connecting", "muted", "–", "muted")

    def _compare_drives(self) -> None:
        """What one drive said is no news of another."""
        self._show_state()
        drive, self._drive = self._drive, repr(self._workspace.document.get("drive"))
        if drive != self._drive and self._info is None and not self._station.busy:
            self._show_idle()

    def _show_probe(self, probe: Probe | HilbenchError) -> None:
        self._was_probed = isinstance(probe, Probe)
        if isinstance(probe, HilbenchError):
            self._tell("No answer", "bad", str(probe), "bad")
        else:
            identity = probe.identity
            state = (
                f"ENABLED: {identity.state}" if identity.enabled else capital(identity.state) or "Disabled"
            )
            fault = (capital(identity.fault), "bad") if identity.fault else ("None", "good")
            self._tell(state, "bad" if identity.enabled else "", *fault)

    def _mark_stale(self) -> None:
        if self._was_probed:
            self._was_probed = False
            self._tell(
                f"Was: {self.state.text()}", "muted", f"At the last probe: {self.fault.text()}", "muted"
            )


def _decimals(info: RunInfo) -> int:
    """To about a thousandth of the motor's peak."""
    peak = info.motor.get("peak_torque_nm", 1.0)
    return 3 if peak < 3 else 2 if peak < 100 else 1 if peak < 1000 else 0
