"""A study's option that is a number, and may be left empty."""

import math

from PyQt5.QtWidgets import QLineEdit, QWidget

from hilbench.errors import InputError
from ui.widgets import Label, row


class NumberOption(QWidget):
    def __init__(self, words: str, usual: str) -> None:
        super().__init__()
        self.label, self.editor = Label(words), QLineEdit()
        self.editor.setPlaceholderText(usual)
        self.editor.setFixedWidth(max(80, self.editor.fontMetrics().horizontalAdvance(f"{usual}MM")))
        self.setLayout(row(self.label, self.editor))

    def value(self) -> float | None:
        if not (text := self.editor.text().strip()):
            return None
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise InputError(
                f"{self.label.text()}: {text[:60]!r} is not a number. Use a decimal point, and no unit."
            )
        return number

    def whole(self) -> int | None:
        number = self.value()
        if number is not None and not number.is_integer():
            raise InputError(f"{self.label.text()}: {number:g} is not a whole number. Round it.")
        return None if number is None else int(number)
