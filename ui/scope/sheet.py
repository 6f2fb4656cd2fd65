"""All that lies inside a plot, painted in one call, and only as far across as it has changed.

pyqtgraph's own curves are each an item that is redrawn whole, which costs most of a frame.
"""

import math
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
    return _pen(theme.colour(role).rgb(), style, weight)


@lru_cache(maxsize=256)
def _pen(rgb: int, style: Qt.PenStyle, weight: int) -> QPen:
    made = QPen(QColor(rgb), 0, style)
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
        return min(max(place, -_FARTHEST_PIXEL), _FARTHEST_PIXEL)

    def y(self, value: float) -> float:
        place = (self.up[1] - value) * self.height / (self.up[1] - self.up[0])
        return min(max(place, -_FARTHEST_PIXEL), _FARTHEST_PIXEL)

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
        first, last = max(frame.x(self.shown[0]), frame.first), min(frame.x(self.shown[1]), frame.last)
        begins, ends = (min(max(frame.x(end), first), last) for end in self.coloured)
        role = f"pale_{self.role}" if self.broad else self.role
        for left, right, each in ((first, begins, None), (begins, ends, role), (ends, last, None)):
            if left < right:
                self._paint_between(frame, left, right, each or ("border" if self.broad else "faint"))

    def _paint_between(self, frame: Frame, left: float, right: float, role: str) -> None:
        x, y, painter = self.xData, self.yData, frame.painter
        if self.in_order:
            first, last = x.searchsorted((frame.at(left - _STRIP_MARGIN), frame.at(right + _STRIP_MARGIN)))
            x, y = x[max(first - 1, 0) : last + 1], y[max(first - 1, 0) : last + 1]
        if len(x) < 2:
            return
        (start, end), (low, high) = frame.across, frame.up
        across, up = frame.width / (end - start), frame.height / (high - low)
        cut = left > frame.first or right < frame.last
        if cut:
            painter.save()
            painter.setClipRect(QRectF(left, 0, right - left, frame.height), Qt.IntersectClip)
        painter.setPen(pen(role, self.style, frame.weight))
        for piece in _finite_pieces(y):
            line = pg.functions.create_qpolygonf(piece.stop - piece.start)
            points = pg.functions.ndarray_from_qpolygonf(line)
            points[:, 0] = (x[piece] - start) * across
            points[:, 1] = (high - self.offset) * up - y[piece].clip(-1e30, 1e30) * (self.scale * up)
            points.clip(-_FARTHEST_PIXEL, _FARTHEST_PIXEL, out=points)
            for shift in _shifts(frame.weight + 2 * self.broad, frame.ratio):
                painter.drawPolyline(line.translated(*shift) if any(shift) else line)
        if cut:
            painter.restore()


def _finite_pieces(values: Samples) -> list[slice]:
    if (finite := np.isfinite(values)).all():
        return [slice(0, len(values))]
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
        xs = [x for at, _ in self.ticks_across() if first <= (x := frame.x(at)) <= last]
        ys = [frame.y(at) for at, _ in ticks(low, high, height, True)]
        painter.setPen(pen("grid"))
        painter.drawLines([*(QLineF(x, 0, x, height) for x in xs), *(QLineF(first, y, last, y) for y in ys)])
        frame.rule(QLineF(first, height - 1, last, height - 1), "border")
        self.marks(frame)
        for curve in self.curves:
            if len(curve.xData):
                curve.paint(frame)

    def _fill(self) -> None:
        self.resize(self._box.size())
