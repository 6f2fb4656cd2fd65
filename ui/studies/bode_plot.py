"""Gain and phase of the plant or a loop, to zoom and to read, with the measurement before it."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from PyQt5.QtCore import QLineF, QPointF, Qt
from PyQt5.QtWidgets import QCheckBox, QWidget

from hilbench.judging.statistics import Samples
from ui import theme
from ui.scope.cursors import Cursors
from ui.scope.plots import Plot, draw
from ui.scope.sheet import EVERYWHERE, Frame
from ui.scope.stack import Stack
from ui.widgets import Choice, Toned, column, delayed, row, tool

if TYPE_CHECKING:
    from hilbench.studies.bode import FrequencyResponse
    from hilbench.studies.bode.spectra import Curve

_RESPONSES: dict[str, Callable[["FrequencyResponse"], "Curve | None"]] = {
    "Position loop, open": lambda result: result.position_loop,
    "Position loop, closed": lambda result: result.position_loop.closed(),
    "Speed loop, open": lambda result: result.open_speed_loop,
    "Speed loop, closed": lambda result: result.speed_loop,
    "Plant": lambda result: result.plant,
}
_NOWHERE = (0.0, 0.0)


class _Lines(NamedTuple):
    """Against the logarithm of the frequency. Gain and phase are NaN where a line is not to be trusted."""

    place: Samples
    gain: Samples
    phase: Samples
    coherence: Samples

    @classmethod
    def of(cls, curve: "Curve | None") -> "_Lines":
        if curve is None:
            return cls(*[np.empty(0)] * 4)
        return cls(np.log10(curve.frequency_hz), *curve.gain_and_phase(), curve.coherence)

    def at(self, place: float) -> list[float | None]:
        """Gain, phase and coherence, between the two nearest lines."""
        if not len(self.place):
            return [None] * 3
        found = (float(np.interp(place, self.place, values, np.nan, np.nan)) for values in self[1:])
        return [None if np.isnan(value) else value for value in found]


class BodePlot(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._results: tuple[FrequencyResponse | None, FrequencyResponse | None] = (None, None)
        self._now = self._before = _Lines.of(None)
        self._dimmed = self._zoomed = False
        self.response, self.overlaid = Choice(_RESPONSES), QCheckBox("Overlay the one before")
        self.response.setMinimumContentsLength(16)
        self.overlaid.setChecked(True)
        self.stack, self.cursors = Stack("Hz", self._read_under_mouse), Cursors(3)
        self.cursors_button = tool("Cursors", self._switch_cursors, "Two cursors to drag.", toggle=True)
        self.fit_button = tool("Fit", self.fit, "Undo any zoom. The wheel zooms; with Ctrl, it zooms Y.")
        units = {"Gain": "dB", "Phase": "deg", "Coherence": ""}
        self.plots = [Plot(title, unit, logarithmic=True) for title, unit in units.items()]
        self.now = [plot.add_curve("", "blue") for plot in self.plots]
        self.before = [plot.add_curve("", "purple", depth=1) for plot in self.plots]
        for number, plot in enumerate(self.plots):
            plot.vb.setLimits(xMin=-3, xMax=5, minXRange=1e-3)
            plot.vb.released.connect(self.fit)
            plot.sheet.marks = partial(self._paint_marks, number)
        self.stack.view = (-1.0, 3.0)
        self.stack.show_plots(self.plots, (5, 4, 1))
        self._soon = delayed(self, self._draw)
        self.stack.moved.connect(self._moved_by_hand)
        self.cursors.attach(self.plots)
        self.cursors.moved.connect(self._read)
        self.response.activated.connect(self._choose)
        self.overlaid.toggled.connect(self._choose)
        tools = row(
            self.response, self.overlaid, None, self.fit_button, self.stack.box_button, self.cursors_button
        )
        self.setLayout(column(tools, self.stack, self.cursors, grow=self.stack))
        self._choose()

    def show_responses(self, now: "FrequencyResponse | None", before: "FrequencyResponse | None") -> None:
        """A zoom stays, since the same part is usually wanted after each change of gains."""
        self._results = now, before
        self._choose(keep_zoom=self._zoomed)

    def dim(self, dimmed: bool) -> None:
        self._dimmed = dimmed
        for curve in self.now:
            curve.coloured = _NOWHERE if dimmed else EVERYWHERE
        self._draw()

    def fit(self) -> None:
        self._zoomed = False
        places = np.concatenate([self._now.place, self._before.place])
        if len(places):
            self.stack.set_view(float(places.min()) - 0.02, float(places.max()) + 0.02)
        for plot in self.plots:
            plot.hold(None)
        self._draw()

    def restyle(self) -> None:
        self._soon.start()

    def _moved_by_hand(self) -> None:
        self._zoomed = True
        self._soon.start()

    def _choose(self, *_: object, keep_zoom: bool = False) -> None:
        (now, before), name = self._results, self.response.currentText()
        self.overlaid.setEnabled(before is not None)
        self._now = _Lines.of(_RESPONSES[name](now) if now else None)
        self._before = _Lines.of(_RESPONSES[name](before) if before and self.overlaid.isChecked() else None)
        self.now[0].name = "now" if len(self._before.place) and now else ""
        self.before[0].name = "before" if len(self._before.place) else ""
        hidden = (
            ": it is closed inside the drive, and cannot be seen" if now and not len(self._now.place) else ""
        )
        self.plots[0].set_unit("Gain of rad/s per N·m" if name == "Plant" else f"Gain{hidden}", "dB")
        self._draw() if keep_zoom else self.fit()

    def _draw(self) -> None:
        for lines, curves in ((self._now, self.now), (self._before, self.before)):
            first, last = lines.place.searchsorted(self.stack.view)
            seen = slice(max(first - 1, 0), last + 1)
            for curve, values in zip(curves, lines[1:], strict=True):
                draw(curve, lines.place[seen], values[seen])
        for plot, *curves in zip(self.plots[:2], self.now, self.before, strict=False):
            plot.fit_height(curve.yData for curve in curves)
        self.plots[2].fit_height([np.array([0.0, 1.0])])
        for plot in self.plots:
            plot.sheet.update()
        self._read()

    def _paint_marks(self, number: int, frame: Frame) -> None:
        """The levels that margins and bandwidths are read at, and the machine's modes."""
        name, now = self.response.currentText(), self._results[0]
        levels = {"open": (0.0, -180.0), "closed": (-3.0, None)}.get(name.rpartition(" ")[2], (None, None))
        if number < 2 and (level := levels[number]) is not None:
            frame.rule(QLineF(0, frame.y(level), frame.width, frame.y(level)), "muted", Qt.DashLine)
            frame.painter.drawText(
                QPointF(frame.width - 64, frame.y(level) - 4), f"{level:g} {self.plots[number].unit}"
            )
        for mode in now.modes if now and not self._dimmed else ():
            for hertz, role in ((mode.antiresonance_hz, "green"), (mode.resonance_hz, "orange")):
                x = frame.x(float(np.log10(hertz)))
                frame.rule(QLineF(x, 0, x, frame.height), role, Qt.DotLine)
                if number == 0:
                    frame.painter.setPen(theme.colour(role))
                    frame.painter.drawText(
                        QPointF(x + 3, frame.height - (20 if role == "green" else 6)), f"{hertz:.3g} Hz"
                    )

    def _switch_cursors(self) -> None:
        self.cursors.switch(self.cursors_button.isChecked(), *self.stack.view)

    def _read(self) -> None:
        if self.cursors.isHidden():
            return
        count = 5 if len(self._before.place) else 3
        a, b = (
            [10**place, *self._now.at(place)[:2], *self._before.at(place)[:2]][:count]
            for place in self.cursors.places
        )
        gaps = [
            None if one is None or other is None else other - one for one, other in zip(a, b, strict=True)
        ]
        headings = ["Frequency (Hz)", "Gain (dB)", "Phase (deg)", "Gain before", "Phase before"]
        self.cursors.set_headings(["", *headings[:count]])
        self.cursors.fill(
            [
                Toned(name, "muted"),
                f"{values[0]:.4g}",
                *(None if each is None else f"{each:z.1f}" for each in values[1:]),
            ]
            for name, values in (("A", a), ("B", b), ("B − A", gaps))
        )

    def _read_under_mouse(self, plot: Plot, place: float) -> list[str]:
        lines = []
        for name, found in (("now", self._now.at(place)), ("before", self._before.at(place))):
            gain, phase, coherence = found
            if coherence is not None:
                values = "not trusted" if gain is None else f"{gain:z.1f} dB, {phase:.1f} deg"
                lines.append(f"{name}  {values}, coherence {coherence:.2f}")
        return [f"{10**place:.4g} Hz", *lines] if lines else []
