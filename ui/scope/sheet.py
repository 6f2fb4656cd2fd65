"""All that lies inside a plot, painted in one call, and only as far across as it has changed.

pyqtgraph's own curves are each an item that is redrawn whole, which costs most of a frame.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QLineF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter, QPen
from PyQt5.QtWidgets import QGraphicsItem, QGraphicsWidget, QStyleOptionGraphicsItem, QWidget

from hilbench.judging.statistics import Samples
from ui import theme
from ui.scope.axes import Ticks, decade_ticks, ticks

Span = tuple[float, float]
EVERYWHERE: Span = (-math.inf, math.inf)

# A diverged plant's last samples would overflow the drawing.
_FARTHEST_PIXEL = 1e7
_FULL_HD_LINES = 1080
_STRIP_MARGIN = 4


def line_weight(ratio: float, screen_height: int) -> int:
    """A line's width in the screen's own pixels, whether or not the system scales a fine screen."""
    return max(1, math.floor(max(ratio, ratio * screen_height / _FULL_HD_LINES) + 0.5))


def pen(role: str, style: Qt.PenStyle = Qt.SolidLine, weight: int = 1) -> QPen:
    """One pixel wide and opaque: anything else is many times slower. `weight` lengthens the dashes."""
    return _pen(getattr(theme.current(), role), style, weight)


@lru_cache(maxsize=256)
def _pen(colour: str, style: Qt.PenStyle, weight: int) -> QPen:
    made = QPen(QColor(colour), 0, style)
    if style != Qt.SolidLine:
        made.setDashPattern([weight * length for length in made.dashPattern()])
    return made


class Frame(NamedTuple):
    """One painting of a sheet. Only the pixels from `first` to `last` across need it."""

    painter: QPainter
    across: Span
    up: Span
    width: float
    height: float
    first: float
    last: float
    ratio: float
    weight: int

    def x(self, value: float) -> float:
        place = (value - self.across[0]) * self.width / (self.across[1] - self.across[0])
        return place if -_FARTHEST_PIXEL < place < _FARTHEST_PIXEL else math.copysign(_FARTHEST_PIXEL, place)

    def y(self, value: float) -> float:
        place = (self.up[1] - value) * self.height / (self.up[1] - self.up[0])
        return place if -_FARTHEST_PIXEL < place < _FARTHEST_PIXEL else math.copysign(_FARTHEST_PIXEL, place)

    def at(self, x: float) -> float:
        return self.across[0] + x * (self.across[1] - self.across[0]) / self.width

    def rule(self, line: QLineF, role: str, style: Qt.PenStyle = Qt.SolidLine) -> None:
        """A level or an upright line."""
        self.painter.setPen(pen(role, style, self.weight))
        for step in range(self.weight):
            shift = step / self.ratio
            self.painter.drawLine(line.translated(shift, 0) if line.dy() else line.translated(0, shift))


class Curve:
    def __init__(
        self, sheet: "Sheet", name: str, role: str, style: Qt.PenStyle, broad: bool, depth: int
    ) -> None:
        self.name, self.role, self.style, self.depth, self._sheet = name, role, style, depth, sheet
        self.broad = broad
        """Pale and wide, so that it shows from under a curve that agrees with it."""
        self.xData: Samples = np.empty(0)
        self.yData: Samples = np.empty(0)
        self.in_order = False
        """Whether x only rises, so that a part of the curve can be painted alone."""
        self.scale, self.offset = 1.0, 0.0
        """From its own unit to the plot's."""
        self.shown, self.coloured = EVERYWHERE, EVERYWHERE
        """Outside the first it is not drawn, and outside the second it is grey."""

    def setData(self, x: Samples, y: Samples) -> None:
        self.xData, self.yData = x, y
        self._sheet.update()

    def extend(self, x: Samples, y: Samples) -> None:
        """The caller has the sheet repaint that stretch."""
        self.xData, self.yData = np.concatenate([self.xData, x]), np.concatenate([self.yData, y])

    def paint(self, frame: Frame) -> None:
        exposed = frame.at(frame.first), frame.at(frame.last)
        first, last = max(self.shown[0], exposed[0]), min(self.shown[1], exposed[1])
        begins, ends = min(max(self.coloured[0], first), last), min(max(self.coloured[1], first), last)
        role, grey = (f"pale_{self.role}", "border") if self.broad else (self.role, "faint")
        for left, right, each in ((first, begins, grey), (begins, ends, role), (ends, last, grey)):
            if left < right:
                self._paint_between(frame, left, right, each, cut=(left, right) != exposed)

    def _paint_between(self, frame: Frame, left: float, right: float, role: str, cut: bool) -> None:
        x, y, painter = self.xData, self.yData, frame.painter
        (start, end), (low, high) = frame.across, frame.up
        across, up = frame.width / (end - start), frame.height / (high - low)
        if self.in_order:
            margin = _STRIP_MARGIN / across
            rows = slice(max(bisect_left(x, left - margin) - 1, 0), bisect_left(x, right + margin) + 1)
            x, y = x[rows], y[rows]
        if len(x) < 2:
            return
        if cut:
            painter.save()
            painter.setClipRect(
                QRectF(frame.x(left), 0, (right - left) * across, frame.height), Qt.IntersectClip
            )
        painter.setPen(pen(role, self.style, frame.weight))
        with np.errstate(over="ignore"):
            xs, ys = (x - start) * across, (high - self.offset) * up - y * (self.scale * up)
        for piece in _drawable_pieces(ys):
            line = pg.functions.create_qpolygonf(piece.stop - piece.start)
            points = pg.functions.ndarray_from_qpolygonf(line)
            points[:, 0], points[:, 1] = xs[piece], ys[piece]
            for shift in _shifts(frame.weight * (3 if self.broad else 1), frame.ratio):
                painter.drawPolyline(line.translated(*shift) if any(shift) else line)
        if cut:
            painter.restore()


def _drawable_pieces(pixels: Samples) -> list[slice]:
    """Between the gaps. Pixels that are too far off are brought nearer."""
    if np.abs(pixels).max() < _FARTHEST_PIXEL:
        return [slice(0, len(pixels))]
    finite = ~np.isnan(pixels.clip(-_FARTHEST_PIXEL, _FARTHEST_PIXEL, out=pixels))
    edges = np.flatnonzero(np.diff(finite, prepend=False, append=False)).tolist()
    return [slice(first, last) for first, last in zip(edges[::2], edges[1::2], strict=True)]


@lru_cache(maxsize=16)
def _shifts(width: int, ratio: float) -> tuple[tuple[float, float], ...]:
    """Thin lines side by side make a wide one, far sooner than a wide pen does on a noisy curve."""
    steps = [(step - (width - 1) // 2) / ratio for step in range(width)]
    return tuple({*((step, 0.0) for step in steps), *((0.0, step) for step in steps)})


class Sheet(QGraphicsWidget):
    def __init__(self, box: pg.ViewBox, logarithmic: bool) -> None:
        super().__init__(box)
        self.curves: list[Curve] = []
        self.backdrop: Callable[[Frame], None] = lambda frame: None
        self.marks: Callable[[Frame], None] = lambda frame: None
        """These two paint under the grid, and between the grid and the curves."""
        self._box, self._logarithmic = box, logarithmic
        self._grid: tuple[object, list[QLineF]] = (None, [])
        self.setZValue(-1)
        self.setFlag(QGraphicsItem.ItemUsesExtendedStyleOption)
        self.setAcceptedMouseButtons(Qt.NoButton)
        box.sigResized.connect(self._fill)

    def ticks_across(self) -> Ticks:
        (start, end), width = self._box.state["viewRange"][0], self._box.width()
        return decade_ticks(start, end, width) if self._logarithmic else ticks(start, end, width, False)

    def update_between(self, start: float, end: float) -> None:
        (left, right), size = self._box.state["viewRange"][0], self.size()
        first, last = ((at - left) * size.width() / (right - left) for at in (start, end))
        if last >= 0 and first <= size.width():
            self.update(QRectF(first - _STRIP_MARGIN, 0, last - first + 2 * _STRIP_MARGIN, size.height()))

    def paint(self, painter: QPainter, option: QStyleOptionGraphicsItem, widget: QWidget | None) -> None:
        (start, end), (low, high) = self._box.state["viewRange"]
        width, height, exposed = self.size().width(), self.size().height(), option.exposedRect
        if not (start < end and low < high and width and height):
            return
        ratio = painter.device().devicePixelRatioF()
        weight = line_weight(ratio, widget.screen().size().height() if widget else 0)
        first, last = exposed.left() - 1, exposed.right() + 1
        frame = Frame(painter, (start, end), (low, high), width, height, first, last, ratio, weight)
        self.backdrop(frame)
        if self._grid[0] != (size := (start, end, low, high, width, height)):
            upright = [QLineF(x := frame.x(at), 0, x, height) for at, _ in self.ticks_across()]
            level = [QLineF(0, y := frame.y(at), width, y) for at, _ in ticks(low, high, height, True)]
            self._grid = size, upright + level
        painter.setPen(pen("grid"))
        painter.drawLines(self._grid[1])
        frame.rule(QLineF(first, height - 1, last, height - 1), "border")
        self.marks(frame)
        for curve in self.curves:
            if len(curve.xData):
                curve.paint(frame)

    def _fill(self) -> None:
        self.resize(self._box.size())
