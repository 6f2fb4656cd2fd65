"""The scope itself: the same for a run in progress and for a log."""

import math
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from PyQt5.QtCore import QPoint, Qt, pyqtSignal
from PyQt5.QtWidgets import QMenu, QSplitter, QToolButton, QWidget

from hilbench.errors import InputError
from hilbench.files.output import new_file
from hilbench.judging.statistics import Samples
from hilbench.sessions.channels import Column
from hilbench.sessions.record import Event, RunInfo
from ui import dialogs
from ui.scope.cursors import Cursors
from ui.scope.layouts import Arrangement, Layout
from ui.scope.marks import error_band
from ui.scope.panels import SIDE_AXIS_WIDTH, Panel, Scene
from ui.scope.plots import Plot
from ui.scope.ranges import RangeBar
from ui.scope.readings import CURSOR_ROWS, between_cursors, under_mouse
from ui.scope.spans import SpanChoice
from ui.scope.spectrum import Spectrum
from ui.scope.stack import Stack
from ui.scope.trace import LiveTrace, Trace
from ui.scope.trigger import TriggerBar
from ui.scope.zoom import ACROSS
from ui.widgets import column, delayed, holder, row, tool

# The readouts are for people to read, and cost more than the curves.
_READOUT_EVERY_S = 0.25
_PICTURES = {".png": "PNG picture", ".jpg": "JPEG picture"}


class Scope(QWidget):
    pointed = pyqtSignal(float)
    """The time under cursor A."""

    def __init__(self) -> None:
        super().__init__()
        self.panels: list[Panel] = []
        self._scene = Scene(LiveTrace("elevation", 2))
        self._info: RunInfo | None = None
        self._built_for: object = None
        self._read_at = 0.0
        self.arrangement, self.stack = Arrangement(), Stack("time (s)", self._read_under_mouse)
        self.canvas, self.cursors, self.ranges = self.stack.canvas, Cursors(len(CURSOR_ROWS)), RangeBar()
        self.trigger, self.spectrum = TriggerBar(), Spectrum()
        self._soon, self._rebuild = delayed(self, self.refresh), delayed(self, self._build)
        # Later, since the menu that is calling is rebuilt too.
        self.arrangement.changed.connect(self._rebuild.start)
        self.stack.moved.connect(self._moved_by_hand)
        self.stack.resized.connect(self._soon.start)
        self.cursors.moved.connect(self._cursor_moved)
        self.ranges.changed.connect(self.refresh)
        self.trigger.armed.connect(self._arm)
        self.spectrum.channel.activated.connect(self.refresh)
        self.spectrum.decibels.toggled.connect(self.refresh)
        split = QSplitter(Qt.Horizontal)
        split.addWidget(self.stack)
        split.addWidget(self.spectrum)
        split.setChildrenCollapsible(False)
        split.setSizes([5600, 4400])
        self.setLayout(column(self._tools(), self.ranges, self.trigger, split, self.cursors, grow=split))
        for part in (self.ranges, self.trigger, self.spectrum):
            part.hide()
        self._build()

    def _tools(self) -> QWidget:
        toggle = partial(tool, toggle=True)
        self.pause = toggle("Pause", self.refresh, "Hold the view; the run and its log go on (F8).")
        fit = tool("Fit", self.fit, "Undo zoom and pause (F9). The wheel zooms; with Ctrl, it zooms Y.")
        self.span = SpanChoice()
        self.span.activated.connect(self.fit)
        self.range_button = toggle("Y range", self._switch_ranges, "Type a panel's range.")
        self.cursors_button = toggle("Cursors", self._switch_cursors, "Two cursors to drag (F2).")
        self.trigger_button = toggle("Trigger", self._switch_trigger, "Catch a crossing (F3).")
        self.spectrum_button = toggle(
            "Spectrum", self._switch_spectrum, "Of the stretch between the cursors, or in view (F4)."
        )
        self.channels = tool("Channels ▾", lambda: None, "Choose the panels, and what each one shows.")
        self.channels.setPopupMode(QToolButton.InstantPopup)
        self.channels.setMenu(QMenu(self.channels))
        self.overlay_button = tool("", lambda: self.show_overlay(None), "Take the overlay away.")
        self.overlay_button.hide()
        self.picture = tool("Picture…", self._choose_picture, "Save the scope as a picture (Ctrl+P).")
        zooming = (self.pause, fit, self.span, self.stack.box_button, self.range_button)
        measuring = (self.cursors_button, self.trigger_button, self.spectrum_button)
        self._bar = holder(row(*zooming, *measuring, self.channels, None, self.picture))
        self._bar.layout().setSpacing(2)
        return self._bar

    @property
    def trace(self) -> Trace:
        return self._scene.trace

    @property
    def overlay(self) -> Trace | None:
        return self._scene.overlay

    @property
    def view(self) -> tuple[float, float]:
        return self.stack.view

    def show_trace(self, trace: Trace, info: RunInfo, *, growing: bool, period: float | None = None) -> None:
        """`period` is that of a move which repeats."""
        overlay = self.overlay if self.overlay and self.overlay.load == trace.load else None
        ideal = self._scene.ideal if growing else None
        self._scene, self._info = Scene(trace, overlay, ideal, error_band(info), growing=growing), info
        self.overlay_button.setVisible(overlay is not None)
        self.span.offer_cycles(period)
        if self._built_for != (trace.channels, info.coupling == "shadow"):
            self._build()
        if self.trigger.waiting and growing:
            self.trigger.arm(-math.inf)
        else:
            self.trigger.disarm()
        self.ranges.restore()
        self.pause.setChecked(False)
        self.refresh()
        if not all(self.view[0] <= place <= self.view[1] for place in self.cursors.places):
            self._switch_cursors()

    def clear(self) -> None:
        """The overlay stays, and so does a trigger that waits for the next run."""
        old = self.trace
        self._scene = Scene(LiveTrace(old.load, 2, old.channels), self.overlay, growing=True)
        self.trigger.fired_at = None
        self._read_at = 0.0
        self.refresh()

    def show_overlay(self, trace: Trace | None, name: str = "") -> None:
        if trace and trace.load != self.trace.load:
            raise InputError("These two runs are of different kinds of machine. Overlay two of one kind.")
        self._scene = self._scene._replace(overlay=trace)
        short = self.fontMetrics().elidedText(name, Qt.ElideMiddle, 220).replace("&", "&&")
        self.overlay_button.setText(f"Overlay: {short}  ✕")
        self.overlay_button.setVisible(trace is not None)
        self.refresh()

    def show_ideal(self, ideal: dict[Column, Samples]) -> None:
        """It may come before its run's trace, and is drawn with that."""
        self._scene = self._scene._replace(ideal=ideal)

    def advance(self, events: Sequence[Event], until: float = math.inf, *, growing: bool = True) -> None:
        """The trace has grown, or a replay has reached `until`."""
        self._scene = self._scene._replace(events=tuple(events), until=until, growing=growing)
        self.refresh()

    def fit(self) -> None:
        self.trigger.disarm()
        self.ranges.restore()
        self.pause.setChecked(False)
        self.refresh()

    def zoom(self, start: float, end: float) -> None:
        self.stack.set_view(start, end)
        self.pause.setChecked(True)
        self.refresh()

    def refresh(self) -> None:
        scene = self._scene
        if caught := self.trigger.look(scene.trace, scene.until, repeat=scene.growing):
            self.zoom(*caught)
        elif not self.pause.isChecked():
            self.stack.set_view(*self.span.following(scene, self._info))
        if not self.isVisible():
            return
        fired = [] if (at := self.trigger.fired_at) is None else [Event(at, "operator", "trigger")]
        scene = scene._replace(events=(*scene.events, *fired), period=self.span.period)
        for panel in self.panels:
            panel.refresh(scene)
        if not scene.growing or time.monotonic() - self._read_at > _READOUT_EVERY_S:
            self._read()

    def save_picture(self, path: Path) -> None:
        if path.suffix.lower() not in _PICTURES:
            raise InputError(f"{path}: a picture's name must end in {' or '.join(_PICTURES)}.")
        below_tools = self.rect().adjusted(0, self._bar.geometry().bottom() + 1, 0, 0)
        with new_file(path, overwrite=True) as scratch:
            if not self.grab(below_tools).save(str(scratch)):
                raise OSError("the picture could not be saved")

    def chosen_panels(self) -> str:
        return str(self.arrangement)

    def choose_panels(self, names: str) -> None:
        if names and names != self.chosen_panels():
            self.arrangement.choose(names)
            self._build()

    def restyle(self) -> None:
        # Later, since the theme is being applied to the very panels that this replaces.
        self._rebuild.start()

    def showEvent(self, event: object) -> None:
        self._soon.start()

    def _read(self) -> None:
        self._read_at = time.monotonic()
        self.stack.read_under_mouse()
        if self.cursors.isVisible():
            headings, rows = between_cursors(self.panels, self.trace, self.overlay, *self.cursors.places)
            self.cursors.set_headings(headings)
            self.cursors.fill(rows)
        if self.spectrum.isVisible():
            selection = sorted(self.cursors.places) if self.cursors.isVisible() else self.view
            self.spectrum.show_stretch(self.trace, *selection)

    def _read_under_mouse(self, panel: Plot, at: float) -> list[str]:
        assert isinstance(panel, Panel)
        return under_mouse(panel, self.trace, self.overlay, at) if at <= self._scene.until else []

    def _moved_by_hand(self, axis: int) -> None:
        if axis == ACROSS:
            self.pause.setChecked(True)
        self._soon.start()

    def _build(self) -> None:
        self._rebuild.stop()
        trace, coupling = self.trace, self._info.coupling if self._info else None
        self._built_for = trace.channels, coupling == "shadow"
        self.arrangement.offer(trace.channels, trace.load, coupling)
        layouts = self.arrangement.layouts
        self.panels = [Panel(each, trace.channels, first=each is layouts[0]) for each in layouts]
        most = max(panel.side_axes for panel in self.panels)
        for panel, layout in zip(self.panels, layouts, strict=True):
            panel.layout.setContentsMargins(1, 0, 1 + SIDE_AXIS_WIDTH * (most - panel.side_axes), 5)
            panel.vb.released.connect(self.fit)
            panel.vb.menu_asked.connect(partial(self._show_menu, panel, layout))
        self.stack.show_plots(self.panels)
        self.cursors.attach(self.panels)
        self.ranges.offer(self.panels)
        self.trigger.offer(trace.channels)
        self.spectrum.offer(trace.channels)
        self.arrangement.list_panels(self.channels.menu())
        self._soon.start()

    def _show_menu(self, panel: Panel, layout: Layout, place: QPoint) -> None:
        def type_range() -> None:
            self.range_button.setChecked(True)
            self.ranges.choose(panel)

        menu = QMenu(self)
        menu.setAttribute(Qt.WA_DeleteOnClose)
        self.arrangement.list_additions(menu.addMenu("Add to this plot"), layout)
        menu.addAction("Fix the range…", type_range)
        menu.addAction("Automatic range", lambda: self.ranges.release(panel)).setEnabled(panel.held)
        close = menu.addAction("Close this plot", lambda: self.arrangement.switch_panel(layout.measured))
        close.setEnabled(len(self.panels) > 1)
        # A new run may replace the panel that these act on.
        panel.destroyed.connect(menu.close)
        menu.popup(place)

    def _switch_ranges(self) -> None:
        self.ranges.setVisible(self.range_button.isChecked())

    def _switch_cursors(self) -> None:
        self.cursors.switch(self.cursors_button.isChecked(), *self.view)

    def _switch_trigger(self) -> None:
        self.trigger.setVisible(self.trigger_button.isChecked())
        self.trigger.disarm()

    def _switch_spectrum(self) -> None:
        self.spectrum.setVisible(self.spectrum_button.isChecked())
        self._soon.start()

    def _cursor_moved(self) -> None:
        self._read_at = 0.0
        self._soon.start()
        if self.cursors_button.isChecked():
            self.pointed.emit(self.cursors.places[0])

    def _arm(self) -> None:
        """In a log, each arming finds the next crossing."""
        scene, earlier = self._scene, -math.inf if self.trigger.fired_at is None else self.trigger.fired_at
        self.trigger.arm(min(self.trace.span[1], scene.until) if scene.growing else earlier)
        self.refresh()
        if self.trigger.waiting and not scene.growing:
            self.trigger.fired_at = None
            self.trigger.status.say("No more here. Armed for the next run.", "warn")

    def _choose_picture(self) -> None:
        def save(path: Path) -> None:
            dialogs.attempt(self, "Save a picture", lambda: self.save_picture(path))

        dialogs.choose_new_file(self, "Save a picture", Path.cwd() / "scope.png", _PICTURES, save)
