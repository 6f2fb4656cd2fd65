"""A pyqtgraph panel in the theme's colours, made cheap to redraw."""

import html
import math
from collections.abc import Callable, Iterable

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QLineF, QRectF, Qt
from PyQt5.QtGui import QGuiApplication, QPainter, QPen
from PyQt5.QtWidgets import QGraphicsItem

from hilbench.judging.statistics import Samples
from ui import theme

# A diverged plant's last samples would overflow the drawing.
_LARGEST = 1e30
_AXIS_WIDTH = 62


def pen(role: str, style: Qt.PenStyle = Qt.SolidLine) -> QPen:
    """One pixel wide and opaque: anything else is many times slower."""
    return pg.mkPen(theme.colour(role), width=1, style=style)


def draw(curve: pg.PlotCurveItem, x: Samples, y: Samples) -> None:
    if not len(x) and curve.xData is not None and not len(curve.xData):
        return
    whole = bool(np.isfinite(y).all())
    curve.setData(x, y.clip(-_LARGEST, _LARGEST), connect="all" if whole else "finite", skipFiniteCheck=whole)


class Canvas(pg.GraphicsLayoutWidget):
    def __init__(self) -> None:
        super().__init__()
        self.ci.setContentsMargins(2, 2, 10, 2)
        self.ci.setSpacing(0)
        self.setBackground(theme.colour("base"))

    def stack(self, plot: "Plot", number: int, last: bool) -> None:
        """The last plot also holds the shared axis, and gets the room for it."""
        self.addItem(plot, number, 0)
        plot.setMinimumHeight(70 if last else 36)
        plot.setPreferredHeight(70 if last else 36)

    def restyle(self) -> None:
        self.setBackground(theme.colour("base"))
        for item in self.ci.items:
            item.restyle()


class FillsView:
    """For an item that may paint anywhere in its view, which saves working out its true bounds."""

    getViewBox: Callable[[], pg.ViewBox]
    prepareGeometryChange: Callable[[], None]

    def boundingRect(self) -> QRectF:
        box = self.getViewBox()
        return box.viewRect() if isinstance(box, pg.ViewBox) else QRectF()

    def viewRangeChanged(self) -> None:
        self.prepareGeometryChange()


class _Curve(FillsView, pg.PlotCurveItem):
    pass


class _Grid(FillsView, pg.GraphicsObject):
    """pyqtgraph's own grid is translucent and belongs to the axes, which could then not be cached."""

    def paint(self, painter: QPainter, *_: object) -> None:
        box = self.getViewBox()
        (left, right), (low, high) = box.viewRange()
        painter.setPen(pen("grid"))
        lines = [QLineF(x, low, x, high) for x in _ticks(left, right, box.width(), "bottom")[1]]
        for line in lines + [QLineF(left, y, right, y) for y in _ticks(low, high, box.height(), "left")[1]]:
            painter.drawLine(line)


def _ticks(low: float, high: float, pixels: float, side: str) -> tuple[float, list[float]]:
    """A round step that leaves room for each tick's number, and the ticks."""
    longest = len(f"{high:.0f}") + max(0, 2 - math.floor(math.log10(max(high - low, 1e-12))))
    least = (high - low) * (17 if side == "left" else 14 + 8 * longest) / max(pixels, 1)
    if not 0 < least < math.inf:
        return 1.0, []
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(each * decade for each in (1, 2, 5, 10, 20) if each * decade >= least)
    return step, [step * number for number in range(math.ceil(low / step), math.floor(high / step) + 1)]


class _Axis(pg.AxisItem):
    def tickValues(self, low: float, high: float, pixels: float) -> list[tuple[float, list[float]]]:
        # By the view's own size, as the grid is, so that the two agree on any screen.
        box = self.linkedView()
        length = box.height() if self.orientation == "left" else box.width()
        return [_ticks(low, high, length, self.orientation)]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [f"{round(value / spacing) * spacing + 0.0:.{7 if spacing < 1e5 else 3}g}" for value in values]


class Plot(pg.PlotItem):
    """Its heading names the quantity and the curves; its axes carry the units."""

    def __init__(self, title: str, unit: str, across: str = "") -> None:
        super().__init__(enableMenu=False, axisItems={side: _Axis(side) for side in ("left", "bottom")})
        self._title, self._unit, self._across = title, unit, across
        self._curves: list[tuple[pg.PlotCurveItem, str, str, Qt.PenStyle]] = []
        # Cached text is blurred on a screen that scales by a fraction.
        whole = all(screen.devicePixelRatio().is_integer() for screen in QGuiApplication.screens())
        cache = QGraphicsItem.DeviceCoordinateCache if whole else QGraphicsItem.NoCache
        self.hideButtons()
        self.vb.disableAutoRange()
        self.vb.setMouseEnabled(False, False)
        grid = _Grid()
        grid.setZValue(-100)
        self.addItem(grid, ignoreBounds=True)
        for side in ("left", "bottom"):
            axis = self.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setStyle(tickLength=3, hideOverlappingLabels=False)
            axis.setCacheMode(cache)
        self.getAxis("left").setWidth(_AXIS_WIDTH)
        if not across:
            self.getAxis("bottom").setStyle(showValues=False)
            self.getAxis("bottom").setHeight(4)
        self.titleLabel.item.setCacheMode(cache)
        self.restyle()

    def add_curve(self, name: str, role: str, style: Qt.PenStyle = Qt.SolidLine) -> pg.PlotCurveItem:
        """One with no name stays out of the heading."""
        curve = _Curve()
        self.vb.addItem(curve, ignoreBounds=True)
        self._curves.append((curve, name, role, style))
        self.restyle()
        return curve

    def set_unit(self, title: str, unit: str) -> None:
        self._title, self._unit = title, unit
        self.restyle()

    def fit_height(self, curves: Iterable[Samples], *, steady: bool = False) -> None:
        """`steady` keeps a range that still suits the values, since a moving axis is hard to read."""
        values = np.concatenate([np.empty(0), *curves])
        values = values[np.isfinite(values)].clip(-_LARGEST, _LARGEST)
        if not len(values):
            return
        low, high = float(values.min()), float(values.max())
        size = max(high - low, 1e-4 * abs(high), 1e-6) if high > low or high else 2.0
        bottom, top = self.vb.viewRange()[1]
        if steady and bottom <= low and high <= top and top - bottom < 2.5 * size:
            return
        middle, half = (low + high) / 2, size * (0.68 if steady else 0.56)
        self.vb.setYRange(middle - half, middle + half, padding=0)

    def restyle(self) -> None:
        colours = theme.current()
        words = [f'<b style="color:{colours.text}">{html.escape(self._title)}</b>']
        for curve, name, role, style in self._curves:
            curve.setPen(pen(role, style))
            if name:
                stroke = "━" if style == Qt.SolidLine else "╍"
                words.append(
                    f'<span style="color:{getattr(colours, role)}">{stroke} {html.escape(name)}</span>'
                )
        self.setTitle("&nbsp;&nbsp; ".join(words), justify="left", size="9pt")
        # A long heading is cut off, and does not push the curves out of sight.
        self.titleLabel.updateMin = lambda: None
        self.titleLabel.setMinimumSize(0, 0)
        self.titleLabel.setMaximumHeight(22)
        self.layout.setRowFixedHeight(0, 22)
        for side, text in (("left", self._unit), ("bottom", self._across)):
            axis = self.getAxis(side)
            axis.setPen(pen("border"))
            axis.setTextPen(pen("muted"))
            if text:
                axis.setLabel(html.escape(text), color=colours.muted)
