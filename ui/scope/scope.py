"""The scope itself: the same for a run in progress and for a log."""

import math
import time
from pathlib import Path

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtWidgets import QMenu, QSplitter, QToolButton, QWidget

from hilbench.errors import InputError
from hilbench.files.output import new_file
from hilbench.judging.statistics import Samples
from hilbench.sessions.channels import Column
from hilbench.sessions.record import Event, RunInfo
from ui import dialogs
from ui.scope.cursors import Cursors
from ui.scope.panels import Layout, Panel, error_band, standard_layouts
from ui.scope.plots import Canvas
from ui.scope.spectrum import Spectrum
from ui.scope.trace import LiveTrace, Trace
from ui.scope.trigger import TriggerBar
from ui.widgets import Choice, column, delayed, row, tool

MOST_PANELS = 8

_USUAL_PANELS = (Column.POSITION, Column.ERROR, Column.SPEED, Column.TORQUE)
_SPANS_S = {"whole run": math.inf, "last 60 s": 60.0, "last 10 s": 10.0, "last 2 s": 2.0}
# The readouts are for people to read, and cost more than the curves.
_READOUT_EVERY_S = 0.25
_PICTURES = {".png": "PNG picture", ".jpg": "JPEG picture"}


class Scope(QWidget):
    pointed = pyqtSignal(float)
    """The time under cursor A."""

    def __init__(self) -> None:
        super().__init__()
        self.trace: Trace = LiveTrace("elevation", 2)
        self.overlay: Trace | None = None
        self.panels: list[Panel] = []
        self._shown = list(_USUAL_PANELS)
        self._info: RunInfo | None = None
        self._events: list[Event] = []
        self._ideal: dict[Column, Samples] = {}
        self._until, self._growing, self._read_at = math.inf, False, 0.0
        self.canvas, self.cursors, self.trigger, self.spectrum = Canvas(), Cursors(), TriggerBar(), Spectrum()
        self._soon, self._rebuild = delayed(self, self.refresh), delayed(self, self._build)
        self.cursors.moved.connect(self._cursor_moved)
        self.trigger.armed.connect(self._arm)
        self.spectrum.channel.activated.connect(self.refresh)
        self.spectrum.decibels.toggled.connect(self.refresh)
        split = QSplitter(Qt.Horizontal)
        split.addWidget(self.canvas)
        split.addWidget(self.spectrum)
        split.setChildrenCollapsible(False)
        split.setSizes([5600, 4400])
        self.setLayout(column(self._tools(), self.trigger, split, self.cursors, grow=split))
        for part in (self.cursors, self.trigger, self.spectrum):
            part.hide()
        self._build()

    def _tools(self) -> QWidget:
        self.pause = tool(
            "Pause", self.refresh, "Hold the view; the run and its log go on (F8).", toggle=True
        )
        self.span = Choice(_SPANS_S)
        self.span.activated.connect(self.fit)
        self.cursors_button = tool("Cursors", self._switch_cursors, "Two cursors to drag (F2).", toggle=True)
        self.trigger_button = tool("Trigger", self._switch_trigger, "Catch a crossing (F3).", toggle=True)
        self.spectrum_button = tool(
            "Spectrum",
            self._switch_spectrum,
            "Of the stretch between the cursors, or in view (F4).",
            toggle=True,
        )
        self.channels = tool("Channels ▾", lambda: None, "Choose the panels.")
        self.channels.setPopupMode(QToolButton.InstantPopup)
        self.channels.setMenu(QMenu(self.channels))
        self.channels.menu().setToolTipsVisible(True)
        self.overlay_button = tool("", lambda: self.show_overlay(None), "Take the overlay away.")
        self.overlay_button.hide()
        self.picture = tool("Picture…", self._choose_picture, "Save the scope as a picture (Ctrl+P).")
        fit = tool("Fit", self.fit, "Undo zoom and pause (F9). The wheel zooms, and dragging pans.")
        self._bar = QWidget()
        self._bar.setLayout(
            row(
                *(self.pause, fit, self.span, self.cursors_button, self.trigger_button, self.spectrum_button),
                *(self.channels, None, self.picture),
            )
        )
        self._bar.layout().setSpacing(3)
        return self._bar

    def show_trace(self, trace: Trace, info: RunInfo, *, growing: bool) -> None:
        self.trace, self._info, self._events, self._ideal = trace, info, [], {}
        self._until, self._growing = math.inf, growing
        if self.overlay and self.overlay.channels != trace.channels:
            self.overlay = None
        self._build()
        if self.trigger.waiting and growing:
            self.trigger.arm(-math.inf)
        else:
            self.trigger.disarm()
        self.pause.setChecked(False)
        self.refresh()

    def show_overlay(self, trace: Trace | None, name: str = "") -> None:
        if trace and trace.channels != self.trace.channels:
            raise InputError("These two runs are of different kinds of machine. Overlay two of one kind.")
        self.overlay = trace
        short = self.fontMetrics().elidedText(name, Qt.ElideMiddle, 220).replace("&", "&&")
        self.overlay_button.setText(f"Overlay: {short}  ✕")
        self._build()

    def show_ideal(self, ideal: dict[Column, Samples]) -> None:
        self._ideal = ideal
        for panel in self.panels:
            panel.show_ideal(ideal)

    def advance(self, events: list[Event], until: float = math.inf, *, growing: bool = True) -> None:
        """The trace has grown, or a replay has reached `until`."""
        self._events, self._until, self._growing = events, until, growing
        self.refresh()

    def fit(self) -> None:
        self.trigger.disarm()
        self.pause.setChecked(False)
        self.refresh()

    def zoom(self, start: float, end: float) -> None:
        self._set_view(start, end)
        self.pause.setChecked(True)
        self.refresh()

    @property
    def view(self) -> tuple[float, float]:
        start, end = self.panels[0].vb.viewRange()[0]
        return start, end

    def refresh(self) -> None:
        self._soon.stop()
        if caught := self.trigger.look(self.trace, self._until, repeat=self._growing):
            self.zoom(*caught)
        elif not self.pause.isChecked():
            self._set_view(*self._following())
        if not self.isVisible():
            return
        fired = [] if (at := self.trigger.fired_at) is None else [Event(at, "operator", "trigger")]
        for panel in self.panels:
            panel.marks.events = self._events + fired
            panel.refresh(self.trace, self.overlay, self._until, self._growing)
        if not self._growing or time.monotonic() - self._read_at > _READOUT_EVERY_S:
            self._read_at = time.monotonic()
            if self.cursors.isVisible():
                self.cursors.read(self.trace)
            if self.spectrum.isVisible():
                selection = sorted(self.cursors.times) if self.cursors.isVisible() else self.view
                self.spectrum.show_stretch(self.trace, *selection)

    def save_picture(self, path: Path) -> None:
        if path.suffix.lower() not in _PICTURES:
            raise InputError(f"{path}: a picture's name must end in {' or '.join(_PICTURES)}.")
        below_tools = self.rect().adjusted(0, self._bar.geometry().bottom() + 1, 0, 0)
        with new_file(path, overwrite=True) as scratch:
            if not self.grab(below_tools).save(str(scratch)):
                raise OSError("the picture could not be saved")

    def chosen_panels(self) -> str:
        return " ".join(each.name for each in self._shown)

    def choose_panels(self, names: str) -> None:
        shown = [each for each in list(Column)[1:] if each.name in names.split()][:MOST_PANELS]
        if shown and shown != self._shown:
            self._shown = shown
            self._build()

    def restyle(self) -> None:
        # Later, since the theme is being applied to the very panels that this replaces.
        self._rebuild.start()

    def showEvent(self, event: object) -> None:
        self._soon.start()

    def _following(self) -> tuple[float, float]:
        first, last = self.trace.span
        now, span = min(last, self._until), _SPANS_S[self.span.currentText()]
        if math.isfinite(span):
            return max(now - span, first), max(now, first + span)
        if self.overlay:
            first, last = min(first, self.overlay.span[0]), max(last, self.overlay.span[1])
        if self._growing and self._until == math.inf and self._info:
            # The axis is laid out for the whole move, and grows in steps if the run outlasts it.
            planned = self._info.move_s + 1.5 if self._info.move_s else 20.0
            last = planned * 1.5 ** math.ceil(math.log(max(last / planned, 1), 1.5))
        return first, last if last > first else first + 10

    def _set_view(self, start: float, end: float) -> None:
        if (start, end) != self.view:
            for panel in self.panels:
                panel.vb.setXRange(start, end, padding=0)

    def _moved_by_hand(self, panel: Panel) -> None:
        start, end = panel.vb.viewRange()[0]
        for other in self.panels:
            other.vb.setXRange(start, end, padding=0)
        self.pause.setChecked(True)
        self._soon.start()

    def _build(self) -> None:
        info, load = self._info, self.trace.load
        view = self.view if self.panels else (0.0, 10.0)
        offered = {
            next(iter(each.curves)): each for each in standard_layouts(load, info.coupling if info else None)
        }
        for each in list(Column)[1:]:
            offered.setdefault(each, Layout(self.trace.channels[each].name, {each: ""}))
        layouts = [layout for each, layout in offered.items() if each in self._shown]
        self.canvas.clear()
        for panel in self.panels:
            panel.deleteLater()
        self.panels = []
        for number, layout in enumerate(layouts):
            last = number == len(layouts) - 1
            panel = Panel(layout, load, first=not number, last=last, overlaid=self.overlay is not None)
            panel.vb.setLimits(xMin=-1e6, xMax=1e7, minXRange=1e-4)
            panel.vb.setXRange(*view, padding=0)
            panel.vb.sigRangeChangedManually.connect(lambda _, panel=panel: self._moved_by_hand(panel))
            panel.vb.sigResized.connect(lambda: self._soon.start())
            panel.show_ideal(self._ideal)
            if info and panel.measured == Column.ERROR and (band := error_band(info)):
                panel.show_band(*band)
            self.canvas.stack(panel, number, last)
            self.panels.append(panel)
        self.cursors.attach(self.panels)
        self.trigger.offer(self.trace.channels)
        self.spectrum.offer(self.trace.channels)
        self.overlay_button.setVisible(self.overlay is not None)
        self._list_channels(offered)
        self._soon.start()

    def _list_channels(self, offered: dict[Column, Layout]) -> None:
        menu = self.channels.menu()
        menu.clear()
        for each, layout in offered.items():
            action = menu.addAction(layout.title)
            action.setCheckable(True)
            action.setChecked(each in self._shown)
            action.setToolTip(self.trace.channels[each].meaning)
            action.setEnabled(len(self.panels) > 1 if each in self._shown else len(self.panels) < MOST_PANELS)
            action.triggered.connect(lambda _, each=each: self._switch_channel(each))

    def _switch_channel(self, each: Column) -> None:
        self._shown = sorted(set(self._shown) ^ {each})
        # Later, since the menu that is calling is rebuilt too.
        self._rebuild.start()

    def _switch_cursors(self) -> None:
        self.cursors.switch(self.cursors_button.isChecked(), *self.view)

    def _switch_trigger(self) -> None:
        self.trigger.setVisible(self.trigger_button.isChecked())
        self.trigger.disarm()

    def _switch_spectrum(self) -> None:
        self.spectrum.setVisible(self.spectrum_button.isChecked())
        self._soon.start()

    def _cursor_moved(self) -> None:
        self._soon.start()
        if self.cursors_button.isChecked():
            self.pointed.emit(self.cursors.times[0])

    def _arm(self) -> None:
        """In a log, each arming finds the next crossing."""
        earlier = -math.inf if self.trigger.fired_at is None else self.trigger.fired_at
        self.trigger.arm(min(self.trace.span[1], self._until) if self._growing else earlier)
        self.refresh()
        if self.trigger.waiting and not self._growing:
            self.trigger.fired_at = None
            self.trigger.status.say("No more here. Armed for the next run.", "warn")

    def _choose_picture(self) -> None:
        def save(path: Path) -> None:
            dialogs.attempt(self, "Save a picture", lambda: self.save_picture(path))

        dialogs.choose_new_file(self, "Save a picture", Path.cwd() / "scope.png", _PICTURES, save)
