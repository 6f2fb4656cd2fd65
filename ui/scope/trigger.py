"""Holds the view around the moment when a channel crosses a level."""

import numpy as np
from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QWidget

from hilbench.judging.statistics import Samples
from hilbench.sessions.channels import Channel, Column
from ui.scope.trace import Trace
from ui.widgets import Choice, Label, Number, button, column, row


def first_crossing(values: Samples, level: float, edge: str) -> int | None:
    """The index of the first sample that has reached `level` from the other side."""
    rises = (values[:-1] < level) & (values[1:] >= level)
    falls = (values[:-1] > level) & (values[1:] <= level)
    found = np.flatnonzero({"rises to": rises, "falls to": falls, "crosses": rises | falls}[edge])
    return int(found[0]) + 1 if len(found) else None


class TriggerBar(QWidget):
    armed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.channel, self.edge = Choice(), Choice(["rises to", "falls to", "crosses"])
        self.level = Number(0, -1e9, 1e9, decimals=5)
        self.length, self.before = Number(2, 0.001, 3600, "s"), Number(20, 0, 100, "%", 0)
        self.mode = Choice(["once", "every time"])
        self.arm_button = button("Arm", self.armed.emit, "Wait for the next crossing.", "primary")
        self.status = Label("Not armed.", "muted")
        self.fired_at: float | None = None
        self._from: float | None = None
        self._channels: tuple[Channel, ...] = ()
        self.channel.currentIndexChanged.connect(self._show_unit)
        condition = row(Label("When"), self.channel, self.edge, self.level, self.mode, grow=self.channel)
        window = row(
            *(Label("Show"), self.length, Label("with"), self.before, Label("before it")),
            *(self.arm_button, self.status),
            grow=self.status,
        )
        self.setLayout(column(condition, window))

    def offer(self, channels: tuple[Channel, ...]) -> None:
        if channels != self._channels:
            self._channels, chosen = channels, self.channel.currentIndex()
            self.channel.clear()
            self.channel.addItems([channel.name for channel in channels])
            self.channel.setCurrentIndex(chosen if 0 <= chosen < len(channels) else Column.SPEED_CMD)

    @property
    def waiting(self) -> bool:
        return self._from is not None

    def arm(self, from_time: float) -> None:
        self._from = from_time
        self.status.say("Armed: waiting.", "warn")

    def disarm(self) -> None:
        self._from = self.fired_at = None
        self.status.say("Not armed.", "muted")

    def look(self, trace: Trace, until: float, *, repeat: bool) -> tuple[float, float] | None:
        """The stretch to show, if the trigger has fired since the last look."""
        if self._from is None:
            return None
        rows = trace.rows_between(self._from, until)
        times, values = trace[Column.TIME][rows], trace[self.channel.currentIndex()][rows]
        found = first_crossing(values, self.level.value(), self.edge.currentText())
        if found is None:
            self._from = float(times[-1]) if len(times) else self._from
            return None
        self.fired_at = float(times[found])
        start = self.fired_at - self.length.value() * self.before.value() / 100
        end = start + self.length.value()
        self._from = end if repeat and self.mode.currentText() == "every time" else None
        self.status.say(f"Triggered at {self.fired_at:.3f} s.", "good")
        return start, end

    def _show_unit(self, index: int) -> None:
        if index >= 0:
            self.level.setSuffix(f" {self._channels[index].unit}".rstrip())
