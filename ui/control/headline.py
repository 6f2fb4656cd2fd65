"""The strip above the scope: what is happening, or the verdict and whose it is."""

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QFrame

from hilbench.sessions.describe import clock_text, coupling_text, drive_text
from hilbench.sessions.record import RunInfo
from ui.widgets import Label, Lines, Message, capital, column, row


class Headline(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("card")
        self.verdict, self.whose = Label(), Message("muted")
        self.verdict.setObjectName("verdict")
        self.whose.setWordWrap(False)
        self.reason, self.against = Lines(2), Lines(1, "", "muted")
        self.reason.setTextInteractionFlags(Qt.TextSelectableByMouse)
        self.buttons = row()
        verdict, words = column(None, self.verdict, self.whose, None), column(self.reason, self.against)
        for part in (verdict, words):
            part.setSpacing(0)
        self.setLayout(row(verdict, words, self.buttons, grow=words, margin=6))
        self.layout().setSpacing(14)
        self.setFixedHeight(3 * self.fontMetrics().height() + 16)

    def say(self, verdict: str, tone: str, reason: str, whose: str = "") -> None:
        self.verdict.say(verdict, tone)
        self.whose.say(whose)
        if capital(reason) != self.reason.text():
            self.reason.say(capital(reason))


def against_text(info: RunInfo) -> str:
    shadow = f" Coupling {coupling_text(info)}." if info.coupling == "shadow" else ""
    coupling = f", {info.coupling} coupling" if info.coupling and not shadow else ""
    drive = "Pure simulation" if info.mode == "simulation" else f"Drive {drive_text(info)}"
    return f"{drive}{coupling}; {clock_text(info)}.{shadow}"
