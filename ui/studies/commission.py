"""The tab that measures the drive on its free shaft, and offers the result to the open bench."""

from collections.abc import Callable
from typing import Any

from PyQt5.QtCore import pyqtSignal

from hilbench.bench.labels import setting_words
from hilbench.bench.schema import Bench
from ui.control.leash import Leash
from ui.control.station import Station
from ui.studies.view import Findings, StudyView, Use
from ui.widgets import Table, button, row
from ui.workspace import Workspace

_ABOUT = (
    "Turns the free shaft of the drive chosen under Connection, gently, and measures it. It then chooses the "
    "rate, the coupling and the scales for this machine. The shaft must not be joined to anything."
)


class CommissionView(StudyView):
    finished = pyqtSignal()

    def __init__(self, workspace: Workspace, station: Station, use: Use) -> None:
        super().__init__(workspace, station, use)
        self._offer: tuple[Bench | None, dict[str, Any]] | None = None
        self.adopt = button("Use in this bench", self._adopt, "Sets the [drive] keys. Undo takes them back.")
        self.onward = button("Next: a first move", self.finished.emit, "Under Connection.")
        self.arrange(
            _ABOUT,
            row(self.adopt, self.onward, None),
            Table(["", "At the bench motor"], wide=1),
            pictured=False,
        )
        workspace.changed.connect(self._enable)

    def work(self, bench: Bench) -> Callable[[Leash], Findings]:
        self._offer, opened = None, self.workspace.bench

        def measure(leash: Leash) -> Findings:
            from hilbench.studies.commission import commission

            result = commission(bench, confirm=leash.confirm, progress=leash.progress)
            self._offer = opened, result.changes
            said = filter(None, (f"Measured {result.drive}.", result.problem, result.advice, *result.notes))
            rows = [(setting_words(name) if "." in name else name, text) for name, text in result.rows]
            return Findings(" ".join(said), "bad" if result.problem else "good", [*rows])

        return measure

    def _adopt(self) -> None:
        if self._offer:
            self.workspace.edit(self._offer[1])
            self.renew()

    def _enable(self) -> None:
        super()._enable()
        # The choices hold only for the machine and the drive that they were made for.
        current = self._offer is not None and self._offer[0] == self.workspace.bench
        self.adopt.setEnabled(current and not self.station.busy)
        bench = self.workspace.bench
        self.onward.setEnabled(bench is not None and bench.drive.measured is not None and not current)
