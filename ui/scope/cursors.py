"""Two cursors across a stack of plots, and a table for what they read."""

from collections.abc import Sequence

import pyqtgraph as pg
from PyQt5.QtCore import Qt, pyqtSignal

from ui import theme
from ui.scope.plots import Plot
from ui.widgets import Table


class Cursors(Table):
    moved = pyqtSignal()

    def __init__(self, rows: int) -> None:
        super().__init__([], wide=None)
        self.places = [0.0, 1.0]
        self.lines: list[list[pg.InfiniteLine]] = [[], []]
        self._plots: Sequence[Plot] = ()
        self._row_count = rows
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 1)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarAlwaysOff)
        self.horizontalScrollBar().rangeChanged.connect(self._fit_height)
        self._fit_height()
        self.hide()

    def attach(self, plots: Sequence[Plot]) -> None:
        """The lines exist only while they are shown, since even hidden ones follow each change of view."""
        self._plots, self.lines = plots, [[], []]
        for number, name in enumerate("" if self.isHidden() else "AB"):
            for plot in plots:
                line = pg.InfiniteLine(
                    self.places[number],
                    pen=pg.mkPen(theme.colour("text"), width=round(self.devicePixelRatioF())),
                    hoverPen=pg.mkPen(theme.colour("accent"), width=3),
                    movable=True,
                    label=name if plot is plots[0] else None,
                    labelOpts={"position": 0.2, "color": theme.colour("text")},
                )
                line.setCursor(Qt.SizeHorCursor)
                line.sigDragged.connect(lambda dragged, number=number: self.place(number, dragged.value()))
                plot.vb.addItem(line, ignoreBounds=True)
                self.lines[number].append(line)

    def switch(self, on: bool, start: float, end: float) -> None:
        for lines in self.lines:
            for plot, line in zip(self._plots, lines, strict=False):
                plot.vb.removeItem(line)
        self.setVisible(on)
        self.places = [start + (end - start) * share for share in (1 / 3, 2 / 3)]
        self.attach(self._plots)
        self.moved.emit()

    def place(self, number: int, at: float) -> None:
        self.places[number] = at
        for line in self.lines[number]:
            line.setValue(at)
        self.moved.emit()

    def _fit_height(self) -> None:
        bar = self.horizontalScrollBar()
        rows = self._row_count * self.verticalHeader().defaultSectionSize()
        heading = max(self.horizontalHeader().sizeHint().height(), self.fontMetrics().height() + 8)
        self.setFixedHeight(rows + heading + 4 + bar.sizeHint().height() * (bar.maximum() > 0))
