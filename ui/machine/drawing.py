"""Paints the machine as `Draughtsman` describes it."""

import cmath

from PyQt5.QtCore import QPointF, QRectF, Qt
from PyQt5.QtGui import QFontInfo, QPainter, QPaintEvent, QPen, QPolygonF
from PyQt5.QtWidgets import QWidget

from hilbench.studies.drawing import Draughtsman, Sketch
from hilbench.studies.shapes import Shape
from ui import theme

_COLOURS = {
    "ground": "border", "mass": "muted", "screw": "blue", "equilibrator": "orange", "travel": "muted",
    "weight": "green", "mark": "purple",
}  # fmt: skip
_WIDTHS = {"ground": 4.0, "screw": 3.0, "equilibrator": 3.0, "mark": 3.0}
_MARGIN = 22
_HEAD = 9


class Drawing(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.sketch: Sketch | None = None
        self._draughtsman: Draughtsman | None = None
        self._marked, self._mark_words, self._position = "", "", 0.0
        self.setMinimumSize(200, 130)
        # Otherwise each frame would also repaint whatever lies behind it.
        self.setAttribute(Qt.WA_OpaquePaintEvent)

    def show_machine(self, draughtsman: Draughtsman | None) -> None:
        self._draughtsman, self._position = draughtsman, draughtsman.start if draughtsman else 0.0
        self.sketch = draughtsman.at(draughtsman.start) if draughtsman else None
        self.update()

    def pose(self, position: float, actuator: float | None, support: float | None) -> None:
        if self._draughtsman and abs(position) < 1e15:
            self.sketch, self._position = self._draughtsman.at(position, actuator, support), position
            self.update()

    def mark(self, key: str, words: str) -> None:
        self._marked, self._mark_words = key, words
        self.update()

    @property
    def marks(self) -> list[Shape]:
        return (
            self._draughtsman.marks(self._marked, self._position)
            if self._draughtsman and self._marked
            else []
        )

    def paintEvent(self, event: QPaintEvent) -> None:
        painter = QPainter(self)
        painter.fillRect(self.rect(), theme.colour("base"))
        if self.sketch is None or self._draughtsman is None:
            return
        painter.setRenderHint(QPainter.Antialiasing)
        line, half = self.fontMetrics().height(), self.width() // 2
        for number, (role, text) in enumerate(self.sketch.readings):
            painter.setPen(theme.colour("text" if role == "mass" else _COLOURS[role]))
            place = QRectF(6, 2 + line * (number // 2), 2 * half - 12, line)
            painter.drawText(place, Qt.AlignRight if number % 2 else Qt.AlignLeft, text)
        top = 2 * line + 2
        low, high = self._draughtsman.corners
        size = high - low
        scale = min(
            (self.width() - 2 * _MARGIN) / max(size.real, 1e-9),
            (self.height() - top - _MARGIN) / max(size.imag, 1e-9),
        )
        centre = complex(half, (self.height() + top) / 2)
        if marks := self.marks:
            painter.setPen(theme.colour(_COLOURS["mark"]))
            free = Qt.AlignBottom if len(self.sketch.readings) > 2 else Qt.AlignTop
            painter.drawText(self.rect().adjusted(6, line + 2, -6, -2), free, self._mark_words)
        # Letters shrink with a schematic, whose names would otherwise run into each other.
        font = painter.font()
        if self._draughtsman.has_parts:
            font.setPixelSize(max(min(round(scale / 22), QFontInfo(font).pixelSize()), 8))
        painter.setFont(font)
        for shape in [*self.sketch.shapes, *marks]:
            points = [centre + scale * (point - (low + high) / 2).conjugate() for point in shape.points]
            _paint(painter, shape, points)


def _paint(painter: QPainter, shape: Shape, points: list[complex]) -> None:
    colour = theme.colour(_COLOURS[shape.role])
    width = _WIDTHS.get(shape.role, 1.0) if shape.kind == "line" or shape.role == "mark" else 1.5
    painter.setPen(QPen(colour, width, Qt.DotLine if shape.role == "travel" else Qt.SolidLine, Qt.RoundCap))
    if shape.kind == "line":
        painter.drawPolyline(_polygon(points))
    elif shape.kind == "area":
        painter.setBrush(theme.colour("grid"))
        painter.drawPolygon(_polygon(points))
    elif shape.kind == "pin":
        painter.setBrush(theme.colour("base"))
        radius = 3.5
        if shape.role == "mark":
            painter.setBrush(Qt.NoBrush)
            radius = 8.0
        for point in points:
            painter.drawEllipse(QPointF(point.real, point.imag), radius, radius)
    elif shape.kind == "label":
        painter.drawText(
            QRectF(points[0].real - 60, points[0].imag - 30, 120, 60), Qt.AlignCenter, shape.text
        )
    elif abs(points[1] - points[0]) > 1:
        tip, back = points[1], cmath.phase(points[0] - points[1])
        head = min(_HEAD, abs(points[1] - points[0]))
        painter.setBrush(colour)
        painter.drawPolyline(_polygon(points))
        painter.drawPolygon(_polygon([tip, *(tip + cmath.rect(head, back + side) for side in (-0.4, 0.4))]))


def _polygon(points: list[complex]) -> QPolygonF:
    return QPolygonF([QPointF(point.real, point.imag) for point in points])
