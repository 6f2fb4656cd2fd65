"""A pyqtgraph panel in the theme's colours, made cheap to redraw."""

import html
from collections.abc import Iterable

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import Qt
from PyQt5.QtGui import QGuiApplication
from PyQt5.QtWidgets import QGraphicsItem

from hilbench.judging.statistics import Samples
from ui import theme
from ui.scope.axes import Axis
from ui.scope.sheet import Curve, Sheet, Span
from ui.scope.zoom import UP, ZoomBox

_LARGEST = 1e30
_HEADING_HEIGHT = 20


def draw(curve: Curve, x: Samples, y: Samples) -> None:
    if len(x) or len(curve.xData):
        curve.setData(x, y)


def fitting_range(curves: Iterable[Samples], present: Span | None = None) -> Span | None:
    """With `present`, that is kept if it still suits the values, since a moving axis is hard to read."""
    values = np.concatenate([np.empty(0), *curves])
    values = values[np.isfinite(values)].clip(-_LARGEST, _LARGEST)
    if not len(values):
        return None
    low, high = float(values.min()), float(values.max())
    size = max(high - low, 1e-4 * abs(high), 1e-6) if high > low or high else 2.0
    if present and present[0] <= low and high <= present[1] and present[1] - present[0] < 2.5 * size:
        return present
    middle, half = (low + high) / 2, size * (0.68 if present else 0.56)
    return middle - half, middle + half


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


class Plot(pg.PlotItem):
    """Its heading names the quantity and the curves; its axes carry the units."""

    def __init__(self, title: str, unit: str, across: str = "", *, logarithmic: bool = False) -> None:
        box = ZoomBox()
        axes = {side: Axis(side, box) for side in ("left", "bottom")}
        super().__init__(viewBox=box, enableMenu=False, axisItems=axes)
        self.sheet = Sheet(box, logarithmic)
        self.held = False
        """Whether its range upwards is the user's choice."""
        self._title, self._unit, self._across = title, unit, across
        self._legend: list[Curve] = []
        self._heading: list[str] = []
        self.hideButtons()
        # Cached text is blurred on a screen that scales by a fraction.
        if all(screen.devicePixelRatio().is_integer() for screen in QGuiApplication.screens()):
            for item in (*axes.values(), self.titleLabel.item):
                item.setCacheMode(QGraphicsItem.DeviceCoordinateCache)
        if not across:
            self.hideAxis("bottom")
            axes["bottom"].unlinkFromView()
            self.layout.setContentsMargins(1, 0, 1, 5)
        box.setLimits(yMin=-10 * _LARGEST, yMax=10 * _LARGEST, minYRange=1e-9)
        box.moved.connect(self._moved)
        box.sigYRangeChanged.connect(self._make_room)
        box.sigResized.connect(self._make_room)
        self.restyle()

    @property
    def title(self) -> str:
        return self._title

    @property
    def unit(self) -> str:
        return self._unit

    @property
    def y_range(self) -> Span:
        low, high = self.vb.state["viewRange"][UP]
        return low, high

    def add_curve(
        self, name: str, role: str, style: Qt.PenStyle = Qt.SolidLine, *, broad: bool = False, depth: int = 0
    ) -> Curve:
        """One with no name stays out of the heading. Of two curves, the deeper lies under the other."""
        curve = Curve(self.sheet, name, role, style, broad, depth)
        self._legend.append(curve)
        self.sheet.curves = sorted(self._legend, key=lambda each: -each.depth)
        self.write_heading()
        return curve

    def set_unit(self, title: str, unit: str) -> None:
        self._title, self._unit = title, unit
        self.restyle()

    def hold(self, y_range: Span | None) -> None:
        """None lets the range follow the curves again."""
        if y_range:
            self.vb.setYRange(*y_range, padding=0)
        if self.held != (y_range is not None):
            self.held = not self.held
            self.write_heading()

    def fit_height(self, curves: Iterable[Samples], *, steady: bool = False) -> None:
        if self.held:
            return
        if (wanted := fitting_range(curves, self.y_range if steady else None)) and wanted != self.y_range:
            self.vb.setYRange(*wanted, padding=0)

    def heading_words(self) -> list[tuple[str, str]]:
        """The heading's words after the title, each with its colour."""
        named = [curve for curve in self._legend if curve.name]
        words = [(f"{'━' if c.style == Qt.SolidLine else '╍'} {c.name}", c.role) for c in named]
        return [("fixed range", "warn")] * self.held + words

    def write_heading(self) -> None:
        words = [f'<b style="color:{theme.current().text}">{html.escape(self._title)}</b>']
        words += [
            f'<span style="color:{theme.colour(role).name()}">{html.escape(text)}</span>'
            for text, role in self.heading_words()
        ]
        if words == self._heading:
            return
        self._heading = words
        # A long heading is cut off, and does not push the curves out of sight.
        self.titleLabel.updateMin = lambda: None
        self.titleLabel.item.document().setDocumentMargin(2)
        self.setTitle("&nbsp;&nbsp; ".join(words), justify="left", size="9pt")
        self.titleLabel.setMinimumSize(0, 0)
        self.titleLabel.setMaximumHeight(_HEADING_HEIGHT)
        self.layout.setRowFixedHeight(0, _HEADING_HEIGHT)

    def restyle(self) -> None:
        self.write_heading()
        for side, text in (("left", self._unit), ("bottom", self._across)):
            label_axis(self.getAxis(side), text, "muted")
        self.sheet.update()

    def _moved(self, axis: int) -> None:
        if axis == UP:
            self.hold(self.y_range)

    def _make_room(self) -> None:
        """Plots that share a canvas share their axes' width too, so that they line up."""
        parent = self.parentItem()
        plots = parent.items if isinstance(parent, pg.GraphicsLayout) else [self]
        axes = [plot.getAxis("left") for plot in plots]
        width = max((axis.needed_width() for axis in axes), default=0)
        for axis in axes:
            if axis.fixedWidth != width:
                axis.setWidth(width)


def label_axis(axis: Axis, text: str, role: str) -> None:
    axis.setPen(theme.colour("border"))
    axis.setTextPen(theme.colour(role))
    if text:
        axis.setLabel(html.escape(text), color=theme.colour(role).name())
