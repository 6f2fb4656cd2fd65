"""The first screen."""

from collections.abc import Callable
from pathlib import Path

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import QListWidget, QWidget

from hilbench.studies.drawing import Draughtsman
from hilbench.version import __version__
from ui.machine.drawing import Drawing
from ui.widgets import Label, button, card, column, holder, row
from ui.workspace import reference_document

_STEPS = {
    "Set-up": ("1  Describe the machine", "Mass, linkage, motor, move and limits, in a bench file."),
    "Connection": (
        "2  Choose the drive",
        "Simulated, emulated or real. Probe it, commission it, and make a first move.",
    ),
    "History": ("3  Review the runs", "Every run is logged. Replay, compare, restore, report and export."),
}


class HomePage(QWidget):
    run_reference = pyqtSignal()
    go_to = pyqtSignal(str)
    open_path = pyqtSignal(object)

    def __init__(self, choose_file: Callable[[], object]) -> None:
        super().__init__()
        self.reference = button("▶  Run the reference move", self.run_reference.emit, tone="primary")
        self.reference.setMinimumSize(270, 48)
        drawing, draughtsman = Drawing(), Draughtsman(reference_document().bench())
        drawing.show_machine(draughtsman)
        drawing.pose(25.0, None, None)
        drawing.setMinimumSize(340, 250)
        words = column(
            Label("hilbench", "title"),
            Label(
                f"Prove a servo drive against a real-time model of the machine. Version {__version__}.",
                wrap=True,
            ),
            None,
            Label(
                "The reference move raises a six-tonne mass from −5° to 75° in 16 s. "
                "It runs in pure simulation, so it needs no hardware and nothing can move.",
                "muted",
                wrap=True,
            ),
            row(self.reference, None),
        )
        steps = [
            card(
                *(Label(title, "heading"), Label(text, "muted", wrap=True), None),
                row(button(page, lambda page=page: self.go_to.emit(page)), None),  # type: ignore[misc]
            )
            for page, (title, text) in _STEPS.items()
        ]
        cards = row(*steps)
        for place in range(len(steps)):
            cards.setStretch(place, 1)
        self.recent = QListWidget()
        self.recent.setFixedHeight(92)
        self.recent.itemActivated.connect(lambda item: self.open_path.emit(Path(item.text())))
        opener = button("Open…", choose_file, "A bench file or a session log (Ctrl+O).")
        files = card(row(Label("Recent bench files", "heading"), None, opener), self.recent)
        middle = holder(column(None, card(row(words, drawing, grow=words), margin=18), cards, files, None))
        middle.setMaximumWidth(940)
        layout = row(None, middle, None, margin=6)
        layout.setStretch(1, 100)
        self.setLayout(layout)

    def show_recent(self, paths: list[str]) -> None:
        self.recent.clear()
        self.recent.addItems(paths)
        self.recent.setVisible(bool(paths))
