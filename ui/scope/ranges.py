"""Ranges upwards that are typed in. They hold from run to run, so that runs can be compared by eye."""

import math

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QWidget

from ui.scope.panels import Panel
from ui.scope.sheet import Span
from ui.widgets import Choice, Label, Number, button, row


class RangeBar(QWidget):
    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self._panels: list[Panel] = []
        self._fixed: dict[tuple[str, str], Span] = {}
        self.panel = Choice()
        self.low, self.high = (Number(0, -1e12, 1e12, decimals=6) for _ in range(2))
        self.fix = button("Fix", self._fix, "Keep this range, also in later runs.", "primary")
        self.automatic = button("Automatic", lambda: self.release(self._chosen), "Follow the curves again.")
        self.problem = Label("", "bad")
        self.panel.setMinimumContentsLength(12)
        self.panel.activated.connect(self._show_range)
        for each in (self.low, self.high):
            each.setFixedWidth(120)
            each.lineEdit().returnPressed.connect(self._fix)
        limits = (Label("from"), self.low, Label("to"), self.high)
        self.setLayout(row(self.panel, *limits, self.fix, self.automatic, self.problem, None))

    def offer(self, panels: list[Panel]) -> None:
        held = self._fixed | {(each.title, each.unit): each.y_range for each in self._panels if each.held}
        chosen, self._panels = self.panel.currentText(), panels
        self.panel.clear()
        self.panel.addItems([panel.title for panel in panels])
        self.panel.setCurrentText(chosen)
        for panel in panels:
            panel.hold(held.get((panel.title, panel.unit)))
        self._show_range()

    def restore(self) -> None:
        """Undoes whatever the mouse has done upwards."""
        for panel in self._panels:
            panel.hold(self._fixed.get((panel.title, panel.unit)))

    def choose(self, panel: Panel) -> None:
        self.panel.setCurrentIndex(self._panels.index(panel))
        self._show_range()

    def release(self, panel: Panel) -> None:
        self._fixed.pop((panel.title, panel.unit), None)
        panel.hold(None)
        self.changed.emit()
        self._show_range()

    def showEvent(self, event: object) -> None:
        self._show_range()

    @property
    def _chosen(self) -> Panel:
        return self._panels[self.panel.currentIndex()]

    def _show_range(self) -> None:
        self.problem.say("")
        low, high = self._chosen.y_range
        for editor, value in ((self.low, low), (self.high, high)):
            editor.setSuffix(f" {self._chosen.unit}")
            editor.setValue(round(value, 2 - math.floor(math.log10(high - low))))

    def _fix(self) -> None:
        for editor in (self.low, self.high):
            editor.interpretText()
        panel, wanted = self._chosen, (self.low.value(), self.high.value())
        self.problem.say("" if wanted[0] < wanted[1] else "Give the lower end first.")
        if wanted[0] < wanted[1]:
            self._fixed[panel.title, panel.unit] = wanted
            panel.hold(wanted)
            self.changed.emit()
