"""Small parts that every page uses. Text from users, files and drives is never read as markup."""

import html
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

from PyQt5.QtCore import QEvent, QLocale, QObject, Qt, QTimer
from PyQt5.QtGui import QWheelEvent
from PyQt5.QtWidgets import (
    QAbstractItemView,
    QBoxLayout,
    QComboBox,
    QDoubleSpinBox,
    QFrame,
    QHBoxLayout,
    QHeaderView,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from ui import theme

Part: TypeAlias = QWidget | QLayout | None
"""None is a stretch."""
Box = TypeVar("Box", bound=QBoxLayout)


class Label(QLabel):
    def __init__(self, text: str = "", tone: str = "", *, wrap: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.PlainText)
        self.setWordWrap(wrap)
        self.say(text, tone)

    def say(self, text: str, tone: str | None = None) -> None:
        self.setText(text)
        if tone is not None:
            set_tone(self, tone)


class Message(Label):
    """Takes no room while it has nothing to say, and can be copied."""

    def __init__(self, tone: str = "bad") -> None:
        super().__init__("", tone, wrap=True)
        self.setTextInteractionFlags(Qt.TextSelectableByMouse)

    def say(self, text: str, tone: str | None = None) -> None:
        super().say(text, tone)
        self.setVisible(bool(text))


class Lines(Label):
    """Keeps its size whatever it says, so that no control near it moves. Its tool tip has the whole text."""

    def __init__(self, count: int, text: str = "", tone: str = "") -> None:
        self._count, self._whole = count, ""
        super().__init__(text, tone, wrap=True)
        self.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Fixed)

    def say(self, text: str, tone: str | None = None) -> None:
        self._whole = text
        super().say(self._fitting(), tone)
        self.setToolTip(tip(text))

    def text(self) -> str:
        return self._whole

    def event(self, event: QEvent) -> bool:
        handled = super().event(event)
        if event.type() in (QEvent.Polish, QEvent.FontChange, QEvent.StyleChange, QEvent.Resize):
            margins = self.contentsMargins()
            self.setFixedHeight(self._room + margins.top() + margins.bottom())
            self.setText(self._fitting())
        return bool(handled)

    @property
    def _room(self) -> int:
        return int(self._count * max(self.fontMetrics().lineSpacing(), self.fontMetrics().height()))

    def _fitting(self) -> str:
        def overflows(text: str) -> bool:
            width = self.contentsRect().width() - 8
            needed = self.fontMetrics().boundingRect(0, 0, width, 0, Qt.TextWordWrap, text)
            return bool(needed.height() > self._room or needed.width() > width)

        whole = self._whole
        if not overflows(whole):
            return whole
        too_long = bisect_left(range(len(whole)), True, key=lambda length: overflows(f"{whole[:length]}…"))
        return f"{whole[: max(too_long - 1, 0)]}…"


class Choice(QComboBox):
    """Scrolling a form past it never changes its value."""

    def __init__(self, items: Iterable[str] = ()) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.StrongFocus)
        self.setSizeAdjustPolicy(QComboBox.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(8)
        self.addItems(list(items))

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class Number(QDoubleSpinBox):
    def __init__(self, value: float, low: float, high: float, unit: str = "", decimals: int = 3) -> None:
        super().__init__()
        self.setLocale(QLocale.c())
        self.setDecimals(decimals)
        self.setRange(low, high)
        self.setValue(value)
        self.setSuffix(f" {unit}" if unit else "")
        self.setKeyboardTracking(False)
        self.setMinimumWidth(80)

    def textFromValue(self, value: float) -> str:
        return f"{value:.{self.decimals()}f}".rstrip("0").rstrip(".") if self.decimals() else f"{value:.0f}"

    def validate(self, text: str, position: int) -> Any:
        """A decimal comma would otherwise be dropped, and turn 1,5 into 15."""
        return super().validate(text.replace(",", "."), position)


class Toned(NamedTuple):
    """A table cell in one of the theme's colours."""

    text: str
    tone: str


def outcome(word: str) -> Toned:
    return Toned(word, theme.outcome_tone(word))


class Table(QTableWidget):
    """Read-only. The column `wide` takes the spare room."""

    def __init__(self, headings: Sequence[str], wide: int | None = 0) -> None:
        super().__init__()
        self._wide = wide
        self._rows: list[Sequence[Any]] = []
        self._headings: Sequence[str] | None = None
        self.dimmed = False
        self.setEditTriggers(QAbstractItemView.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectRows)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollPerPixel)
        self.setTabKeyNavigation(False)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(1)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.horizontalHeader().setDefaultAlignment(Qt.AlignLeft)
        self.horizontalHeader().setHighlightSections(False)
        self.horizontalHeader().setMinimumSectionSize(12)
        self.set_headings(headings)

    def set_headings(self, headings: Sequence[str]) -> None:
        if headings == self._headings:
            return
        self._headings = headings
        self.setColumnCount(len(headings))
        self.setHorizontalHeaderLabels(headings)
        self._fit_columns()
        if self._wide is not None:
            self.horizontalHeader().setSectionResizeMode(self._wide, QHeaderView.Stretch)

    def fill(self, rows: Iterable[Sequence[Any]]) -> None:
        rows = list(rows)
        if rows == self._rows:
            return
        kept = len(self._rows) if rows[: len(self._rows)] == self._rows else 0
        self._rows = rows
        self.setRowCount(len(rows))
        for number in range(kept, len(rows)):
            for place, cell in enumerate(rows[number]):
                item = QTableWidgetItem(cell.text if isinstance(cell, Toned) else figure(cell))
                item.setToolTip(tip(item.text()))
                if self.dimmed:
                    item.setForeground(theme.colour("faint"))
                elif isinstance(cell, Toned):
                    item.setForeground(theme.colour(cell.tone))
                self.setItem(number, place, item)
        self._fit_columns()
        if self.wordWrap():
            self.resizeRowsToContents()

    def dim(self, dimmed: bool) -> None:
        """For figures that no longer hold: none of them keeps the colour of a pass."""
        if dimmed != self.dimmed:
            self.dimmed = dimmed
            self.restyle()

    def _fit_columns(self) -> None:
        for place in set(range(self.columnCount())) - {self._wide}:
            self.resizeColumnToContents(place)

    def texts(self) -> list[list[str]]:
        columns = range(self.columnCount())
        return [[self.item(line, place).text() for place in columns] for line in range(self.rowCount())]

    def restyle(self) -> None:
        rows, self._rows = self._rows, []
        self.fill(rows)

    def viewportEvent(self, event: QEvent) -> bool:
        handled = super().viewportEvent(event)
        if event.type() == QEvent.Resize and self.wordWrap():
            self.resizeRowsToContents()
        return handled


def figure(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e9 else f"{value:.5g}"
    return "–" if value is None else str(value)


def capital(text: str) -> str:
    """A first word that is a key, a port or a file keeps its case."""
    first = text.partition(" ")[0]
    return first.capitalize() + text[len(first) :] if first.isalpha() and first.islower() else text


def tip(text: str) -> str:
    """A tool tip that wraps, and shows any markup as it was written."""
    return f"<p>{html.escape(text)}</p>" if text else ""


def set_tone(widget: QWidget, tone: str) -> None:
    if widget.property("tone") != tone:
        widget.setProperty("tone", tone)
        widget.style().unpolish(widget)
        widget.style().polish(widget)


def button(text: str, act: Callable[[], object], hint: str = "", tone: str = "") -> QPushButton:
    made = QPushButton(text)
    made.clicked.connect(lambda: act())
    made.setToolTip(tip(hint))
    made.setAutoDefault(False)
    set_tone(made, tone)
    return made


def tool(text: str, act: Callable[[], object], hint: str, *, toggle: bool = False) -> QToolButton:
    made = QToolButton()
    made.setText(text)
    made.setToolTip(tip(hint))
    made.setCheckable(toggle)
    (made.toggled if toggle else made.clicked).connect(lambda: act())
    return made


def delayed(owner: QObject, act: Callable[[], object], delay_ms: int = 0) -> QTimer:
    """However often it is started, it acts once, that long after the last start."""
    timer = QTimer(owner)
    timer.setSingleShot(True)
    timer.setInterval(delay_ms)
    timer.timeout.connect(act)
    return timer


def row(*parts: Part, grow: Part = None, margin: int = 0) -> QHBoxLayout:
    return _filled(QHBoxLayout(), parts, grow, margin)


def column(*parts: Part, grow: Part = None, margin: int = 0) -> QVBoxLayout:
    return _filled(QVBoxLayout(), parts, grow, margin)


def holder(layout: QLayout) -> QWidget:
    made = QWidget()
    made.setLayout(layout)
    return made


def card(*parts: Part, grow: Part = None, margin: int = 12) -> QFrame:
    made = QFrame()
    made.setObjectName("card")
    made.setLayout(column(*parts, grow=grow, margin=margin))
    return made


def scrolling(layout: QLayout) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.NoFrame)
    area.setWidget(holder(layout))
    return area


class _Squeezable(QWidget):
    def heightForWidth(self, width: int) -> int:
        """A scroll area would give wrapped text, and with it the whole page, its preferred height."""
        return int(self.minimumSizeHint().height())


def on_any_screen(page: QWidget) -> QScrollArea:
    """It scrolls where it cannot shrink any more, so the window never outgrows the screen."""
    area, squeezable = scrolling(column()), _Squeezable()
    squeezable.setLayout(column(page))
    area.setWidget(squeezable)
    return area


def _filled(box: Box, parts: Iterable[Part], grow: Part, margin: int) -> Box:
    box.setContentsMargins(margin, margin, margin, margin)
    box.setSpacing(6)
    for part in parts:
        if part is None:
            box.addStretch(1)
        elif isinstance(part, QWidget):
            box.addWidget(part, int(part is grow))
        else:
            box.addLayout(part, int(part is grow))
    return box
