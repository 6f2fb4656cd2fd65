"""Round ticks, and the axes that are numbered with them."""

import math
from functools import lru_cache

import pyqtgraph as pg
from PyQt5.QtCore import QRectF, Qt
from PyQt5.QtGui import QFontMetrics, QPainter, QPaintEvent
from PyQt5.QtWidgets import QWidget

from ui import theme

Ticks = tuple[tuple[float, str], ...]
"""Each one's place and its number. A minor tick has no number."""

_LEAST_WIDTH = 62
_UNIT_WIDTH = 28


@lru_cache(maxsize=256)
def ticks(low: float, high: float, pixels: float, upright: bool) -> Ticks:
    """At a round step that leaves room for each number."""
    longest = len(f"{high:.0f}") + max(0, 2 - math.floor(math.log10(max(high - low, 1e-12))))
    least = (high - low) * (15 if upright else 14 + 8 * longest) / max(pixels, 1)
    if not 0 < least < math.inf:
        return ()
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(each * decade for each in (1, 2, 5, 10, 20) if each * decade >= least)
    places = (step * number for number in range(math.ceil(low / step), math.floor(high / step) + 1))
    return tuple((place, f"{place + 0.0:.{9 if step < 1e5 else 3}g}") for place in places)


@lru_cache(maxsize=32)
def decade_ticks(low: float, high: float, pixels: float) -> Ticks:
    """For an axis that holds the logarithm of its values."""
    if high - low < 0.7:
        return tuple((math.log10(at), text) for at, text in ticks(10**low, 10**high, pixels / 2, False))
    numbered = (1, 2, 5) if pixels / (high - low) > 130 else (1,)
    found = (
        (decade + math.log10(digit), f"{digit * 10.0**decade:g}" if digit in numbered else "")
        for decade in range(math.floor(low), math.ceil(high) + 1)
        for digit in range(1, 10)
    )
    return tuple(tick for tick in found if low <= tick[0] <= high)


class Axis(pg.AxisItem):
    """Its ticks go by the size of `box`, as the grid's do, so that the two agree on any screen."""

    def __init__(self, side: str, box: pg.ViewBox) -> None:
        self._box = box
        super().__init__(side)
        self.enableAutoSIPrefix(False)
        self.setStyle(tickLength=3, hideOverlappingLabels=False)

    def needed_width(self) -> int:
        """For its longest number to keep clear of its unit. It changes in steps, and so seldom."""
        metrics = QFontMetrics(self.font())
        longest = max((metrics.horizontalAdvance(text) for text in self._numbers().values()), default=0)
        return max(_LEAST_WIDTH, -(-(longest + _UNIT_WIDTH) // 14) * 14)

    def tickValues(self, low: float, high: float, pixels: float) -> list[tuple[float, list[float]]]:
        return [(1.0, list(self._numbers()))]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        numbers = self._numbers()
        return [numbers.get(value, "") for value in values]

    def _numbers(self) -> dict[float, str]:
        upright = self.orientation != "bottom"
        return dict(ticks(*self.range, self._box.height() if upright else self._box.width(), upright))


class Ruler(QWidget):
    """The axis under a stack of plots. It stays in sight while they scroll."""

    def __init__(self, words: str) -> None:
        super().__init__()
        self._words = words
        self._marks: list[tuple[float, str]] = []
        self.setFixedHeight(self.fontMetrics().height() + 6)
        self.setAttribute(Qt.WA_OpaquePaintEvent)

    def mark(self, marks: list[tuple[float, str]]) -> None:
        """Each is a place in pixels, and its number."""
        if marks != self._marks:
            self._marks = marks
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        painter, metrics = QPainter(self), self.fontMetrics()
        painter.fillRect(self.rect(), theme.colour("base"))
        painter.setPen(theme.colour("muted"))
        painter.drawText(QRectF(4, 1, 200, self.height()), Qt.AlignLeft, self._words)
        free_from = metrics.horizontalAdvance(self._words) + 10
        for x, text in self._marks:
            if text and free_from < x - metrics.horizontalAdvance(text) / 2:
                painter.drawText(QRectF(x - 60, 1, 120, self.height()), Qt.AlignHCenter, text)
