"""Plots over one shared axis, to zoom together and to read under the mouse."""

from collections.abc import Callable, Sequence

from PyQt5.QtCore import QEvent, QObject, QPoint, QPointF, Qt, pyqtSignal
from PyQt5.QtWidgets import QFrame, QScrollArea, QSizePolicy, QWidget

from ui.scope.axes import Ruler
from ui.scope.plots import Canvas, Plot
from ui.scope.sheet import Span
from ui.scope.zoom import ACROSS
from ui.widgets import Label, column, tool

LEAST_PLOT_HEIGHT = 84
"""With its heading. Where the plots cannot each have this, they scroll."""

_TAG_GAP = 14


class Stack(QWidget):
    """`read` gives the lines of the tag beside the mouse, for a plot and a place across."""

    moved = pyqtSignal(int)
    """By hand, across or up."""
    resized = pyqtSignal()

    def __init__(self, across: str, read: Callable[[Plot, float], list[str]]) -> None:
        super().__init__()
        self.plots: list[Plot] = []
        self.view: Span = (0.0, 10.0)
        self.canvas, self._ruler, self._read = Canvas(), Ruler(across), read
        self._mouse: QPoint | None = None
        self._hair, self.tag = QFrame(self.canvas), Label()
        self.tag.setParent(self.canvas)
        for part, name in ((self._hair, "hair"), (self.tag, "tag")):
            part.setObjectName(name)
            part.setAttribute(Qt.WA_TransparentForMouseEvents)
            part.hide()
        self.box_button = tool(
            "Box", self._switch_box, "Drag a box to zoom to it. Shift and a drag does so too.", toggle=True
        )
        self.canvas.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Ignored)
        self.canvas.viewport().installEventFilter(self)
        self.scroller = QScrollArea()
        self.scroller.setWidgetResizable(True)
        self.scroller.setFrameShape(QFrame.NoFrame)
        self.scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarAlwaysOff)
        self.scroller.setWidget(self.canvas)
        self.setLayout(column(self.scroller, self._ruler, grow=self.scroller))
        self.layout().setSpacing(0)

    def show_plots(self, plots: Sequence[Plot], shares: Sequence[int] = ()) -> None:
        """`shares` are of the height; without them, all get the same."""
        self.canvas.clear()
        for plot in self.plots:
            plot.deleteLater()
        self.plots = list(plots)
        for number, plot in enumerate(plots):
            self.canvas.stack(plot, number, last=False)
            self.canvas.ci.layout.setRowStretchFactor(number, shares[number] if shares else 1)
            plot.vb.setMouseEnabled(True, True)
            plot.vb.setXRange(*self.view, padding=0)
            plot.vb.moved.connect(lambda axis, plot=plot: self._moved(plot, axis))
            plot.vb.sigResized.connect(self._resized)
        self.canvas.setMinimumHeight(LEAST_PLOT_HEIGHT * len(plots))
        self._switch_box()

    def set_view(self, start: float, end: float) -> None:
        if (start, end) != self.view:
            for plot in self.plots:
                plot.vb.setXRange(start, end, padding=0)
                # Left until the painting, this would ask for a second one.
                plot.vb.updateMatrix()
            start, end = self.plots[0].vb.viewRange()[ACROSS]
            self.view = start, end
            self._rule()

    def read_under_mouse(self) -> None:
        mouse = self._mouse
        point = self.canvas.mapToScene(mouse) if mouse else QPointF(-1, -1)
        plot = next((each for each in self.plots if each.vb.sceneBoundingRect().contains(point)), None)
        lines = self._read(plot, plot.vb.mapSceneToView(point).x()) if plot else []
        for part in (self._hair, self.tag):
            part.setVisible(bool(lines))
        if mouse and lines:
            self.tag.say("\n".join(lines))
            self.tag.adjustSize()
            seen, size = self.scroller.viewport().rect().translated(-self.canvas.pos()), self.tag.size()
            fits = mouse.x() + _TAG_GAP + size.width() < seen.right()
            x = mouse.x() + _TAG_GAP if fits else mouse.x() - _TAG_GAP - size.width()
            self.tag.move(max(x, 0), min(mouse.y() + _TAG_GAP, seen.bottom() - size.height()))
            self._hair.setGeometry(mouse.x(), 0, 1, self.canvas.height())

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if (kind := event.type()) in (QEvent.MouseMove, QEvent.Leave):
            self._mouse = event.pos() if kind == QEvent.MouseMove and not event.buttons() else None
            self.read_under_mouse()
        return False

    def _moved(self, plot: Plot, axis: int) -> None:
        if axis == ACROSS:
            self.set_view(*plot.vb.viewRange()[ACROSS])
        self.moved.emit(axis)

    def _resized(self) -> None:
        self._rule()
        self.resized.emit()

    def _rule(self) -> None:
        plot, (start, end) = self.plots[0], self.view
        left, per_unit = plot.vb.scenePos().x(), plot.vb.width() / (end - start)
        self._ruler.mark([(left + (at - start) * per_unit, text) for at, text in plot.sheet.ticks_across()])

    def _switch_box(self) -> None:
        for plot in self.plots:
            plot.vb.boxing = self.box_button.isChecked()
            plot.vb.setCursor(Qt.CrossCursor if plot.vb.boxing else Qt.ArrowCursor)
