"""What the mouse does to a plot's view."""

from typing import Any

import pyqtgraph as pg
from PyQt5.QtCore import QRectF, Qt, pyqtSignal

from ui import theme

ACROSS, UP = 0, 1

_LEAST_BOX_PIXELS = 6


class ZoomBox(pg.ViewBox):
    """The wheel and a drag act across. They act upwards on the numbers at the left, or with Ctrl."""

    moved = pyqtSignal(int)
    """By hand, ACROSS or UP."""
    released = pyqtSignal()
    """A double click asks for the usual view."""
    menu_asked = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__(enableMenu=False, enableMouse=False)
        self.boxing = False
        """Whether a drag draws a box to zoom to, as it always does with Shift."""
        self.disableAutoRange()

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        axis = self._axis(event, axis)
        if self.state["mouseEnabled"][axis]:
            super().wheelEvent(event, axis)
            self.moved.emit(axis)
        else:
            event.ignore()

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        boxing = self.boxing or event.modifiers() & Qt.ShiftModifier or self.rbScaleBox.isVisible()
        if boxing and axis is None and all(self.state["mouseEnabled"]):
            self._drag_box(event)
        elif self.state["mouseEnabled"][axis := self._axis(event, axis)]:
            super().mouseDragEvent(event, axis)
            self.moved.emit(axis)

    def mouseClickEvent(self, event: Any) -> None:
        if event.button() == Qt.RightButton:
            event.accept()
            self.menu_asked.emit(event.screenPos().toPoint())
        elif event.double():
            event.accept()
            self.released.emit()

    def _axis(self, event: Any, axis: int | None) -> int:
        return UP if axis == UP or event.modifiers() & Qt.ControlModifier else ACROSS

    def _drag_box(self, event: Any) -> None:
        event.accept()
        if event.isStart():
            fill = theme.colour("accent")
            self.rbScaleBox.setPen(pg.mkPen(fill))
            self.rbScaleBox.setBrush(pg.mkBrush(*fill.getRgb()[:3], 40))
        self.updateScaleBox(event.buttonDownPos(), event.pos())
        if event.isFinish():
            self.rbScaleBox.hide()
            drawn = QRectF(event.buttonDownPos(), event.pos()).normalized()
            box = self.childGroup.mapRectFromParent(drawn)
            # A box that is only a line zooms along that line.
            if drawn.height() >= _LEAST_BOX_PIXELS:
                self.setYRange(box.top(), box.bottom(), padding=0)
                self.moved.emit(UP)
            if drawn.width() >= _LEAST_BOX_PIXELS:
                self.setXRange(box.left(), box.right(), padding=0)
                self.moved.emit(ACROSS)
