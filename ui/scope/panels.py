"""The scope's panels: which channels each one shows, and what is marked on it."""

from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QPointF, Qt
from PyQt5.QtGui import QPainter

from hilbench.judging.statistics import Samples
from hilbench.sessions.channels import Column, LoadKind, channels_for
from hilbench.sessions.record import Event, RunInfo
from ui.scope.plots import FillsView, Plot, draw, pen
from ui.scope.trace import Trace

EVENT_TONES = {"trip": "bad", "fault": "warn", "warning": "warn", "operator": "accent"}

_MOST_MARKS = 200
_LABEL_CHARACTERS = 22


class Layout(NamedTuple):
    title: str
    curves: dict[Column, str]
    """The first is the measured one."""


def standard_layouts(load: LoadKind, coupling: str | None) -> list[Layout]:
    torques = {Column.TORQUE: "measured", Column.TORQUE_REF: "analytical"}
    return [
        Layout(
            "Position" if load == "linear" else "Angle",
            {Column.POSITION: "plant", Column.POSITION_REF: "analytical"},
        ),
        Layout("Tracking error", {Column.ERROR: ""}),
        Layout(
            "Screw speed" if load == "elevation" else "Motor speed",
            {Column.SPEED: "measured", Column.SPEED_CMD: "commanded"},
        ),
        Layout(
            "Motor torque", torques | ({Column.TORQUE_MODEL: "predicted"} if coupling == "shadow" else {})
        ),
    ]


def error_band(info: RunInfo) -> tuple[float, float, str] | None:
    """The tightest limit that holds for the whole move; without one, a trip level that the bench states."""
    error = channels_for(info.load)[Column.ERROR]
    lows, highs = [], []
    for limit in info.bench.get("limit", []):
        if "from_s" in limit or "to_s" in limit:
            continue
        statistic = limit.get("statistic", "every") if limit.get("channel") == error.name else None
        if "max" in limit and (limit.get("metric") == f"max_{error.name}" or statistic == "peak"):
            lows.append(-limit["max"])
            highs.append(limit["max"])
        lows += [limit["min"]] if "min" in limit and statistic in ("every", "min") else []
        highs += [limit["max"]] if "max" in limit and statistic in ("every", "max") else []
    if lows or highs:
        return max(lows, default=-np.inf), min(highs, default=np.inf), "limit"
    trip = info.bench.get("safety", {}).get(f"following_{error.name}")
    return (-trip, trip, "trip") if trip else None


class _Marks(FillsView, pg.GraphicsObject):
    """A line at each event, and its first words if `worded`."""

    def __init__(self, worded: bool) -> None:
        super().__init__()
        self.events: list[Event] = []
        self._worded = worded
        self.setZValue(-50)

    def paint(self, painter: QPainter, *_: object) -> None:
        (left, right), (low, high) = self.getViewBox().viewRange()
        font = painter.font()
        font.setPointSizeF(8)
        painter.setFont(font)
        to_screen, metrics = painter.transform(), painter.fontMetrics()
        painter.resetTransform()
        corner, far = (to_screen.map(QPointF(*point)) for point in ((left, high), (right, low)))
        free_from = [corner.x()] * 2
        for event in [each for each in self.events if left <= each.time_s <= right][-_MOST_MARKS:]:
            x = round(to_screen.map(QPointF(event.time_s, 0)).x())
            painter.setPen(pen(EVENT_TONES.get(event.kind, "muted"), Qt.DotLine))
            painter.drawLine(x, round(corner.y()), x, round(far.y()))
            # An injection is followed by the fault's own event, which says the same.
            if self._worded and event.kind != "state" and not event.text.startswith("inject "):
                text = event.text[:_LABEL_CHARACTERS] + "…" * (len(event.text) > _LABEL_CHARACTERS)
                width = metrics.horizontalAdvance(text)
                start = x + 3 if x + 3 + width < far.x() else x - 3 - width
                line = next((n for n, free in enumerate(free_from) if free <= start), None)
                if line is not None:
                    painter.drawText(start, round(corner.y()) + metrics.height() * (line + 1), text)
                    free_from[line] = start + width + 6


class Panel(Plot):
    def __init__(self, layout: Layout, load: LoadKind, *, first: bool, last: bool, overlaid: bool) -> None:
        self.measured = next(iter(layout.curves))
        channel = channels_for(load)[self.measured]
        unit = channel.unit or ("code" if self.measured == Column.PHASE else "count")
        super().__init__(layout.title, unit, "time (s)" if last else "")
        self.vb.setMouseEnabled(x=True, y=False)
        self.lines = {
            column: self.add_curve(name, role)
            for (column, name), role in zip(layout.curves.items(), ("blue", "orange", "green"), strict=False)
        }
        self.lines[self.measured].setZValue(1 if self.measured != Column.TORQUE else -1)
        self.overlay = self.add_curve("overlay", "purple") if overlaid else None
        self.marks = _Marks(worded=first)
        self.addItem(self.marks, ignoreBounds=True)
        self._ahead = self.add_curve("", "orange", Qt.DashLine)
        self._ideal: tuple[Samples, Samples] | None = None
        self._band: list[tuple[pg.PlotCurveItem, float]] = []

    def show_ideal(self, ideal: dict[Column, Samples]) -> None:
        """The analytical profile is drawn ahead of the run."""
        column = next((each for each in self.lines if each in ideal), None)
        self._ideal = None if column is None else (ideal[Column.TIME], ideal[column])

    def show_band(self, low: float, high: float, name: str) -> None:
        ends = [end for end in (low, high) if np.isfinite(end)]
        text = f"{name} ±{high:g}" if low == -high else f"{name} {' and '.join(f'{end:g}' for end in ends)}"
        self._band = [
            (self.add_curve("" if n else text, "bad", Qt.DashLine), end) for n, end in enumerate(ends)
        ]

    def refresh(self, trace: Trace, overlay: Trace | None, until: float, growing: bool) -> None:
        start, end = self.vb.viewRange()[0]
        pixels = max(int(self.vb.width()), 100)
        # A run that fills a quarter of the view needs only a quarter of the points.
        share = (min(end, until, trace.span[1]) - max(start, trace.span[0])) / (end - start)
        filled = max(int(pixels * share), 8)
        drawn = [
            (curve, *trace.curve(column, start, min(end, until), filled))
            for column, curve in self.lines.items()
        ]
        if overlay and self.overlay:
            drawn.append((self.overlay, *overlay.curve(self.measured, start, end, pixels)))
        times, values = self._ideal if self._ideal and growing else (np.empty(0), np.empty(0))
        ahead = (times > max(min(until, trace.span[1]), start)) & (times <= end)
        step = max(1, int(ahead.sum()) // 250)
        drawn.append((self._ahead, times[ahead][::step], values[ahead][::step]))
        drawn += [(curve, np.array([start, end]), np.full(2, level)) for curve, level in self._band]
        for curve, x, y in drawn:
            draw(curve, x, y)
        heights = [y for _, _, y in drawn]
        if self._band and end - start < 0.5 * (trace.span[1] - trace.span[0]):
            # Zoomed in, the detail matters more than a distant limit.
            heights = heights[: -len(self._band)]
        self.fit_height(heights, steady=growing)
        self.marks.update()
