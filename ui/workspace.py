"""The bench file that is open, checked after every edit, and the folder that takes the logs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QObject, pyqtSignal

from hilbench.bench.document import BenchDocument, Problem
from hilbench.bench.schema import MACHINES, Bench
from hilbench.bench.template import bench_template
from hilbench.bench.wiring import wiring_of
from hilbench.errors import InputError
from ui.staleness import INVALID, Inputs, bench_files, bench_keys, file_stamps

_FIRST_LIMIT = {"name": "Tracking error", "metric": "max_error_deg", "max": 0.05}


def reference_document() -> BenchDocument:
    """What `hilbench init` writes, with one limit, so that a first run has something to pass."""
    draft = BenchDocument(bench_template())
    draft.edit({"limit[1]": _FIRST_LIMIT})
    return BenchDocument(draft.text)


class Workspace(QObject):
    changed = pyqtSignal()
    blamed = pyqtSignal()
    """`problem` has changed."""
    flushing = pyqtSignal()
    """Whatever has been typed must be handed over now."""
    logs_changed = pyqtSignal()
    revisited = pyqtSignal()
    """The bench, or a file outside the window, may have changed: results check that they still hold."""

    def __init__(self, log_folder: Path) -> None:
        super().__init__()
        self.log_folder = log_folder
        self.bench: Bench | None = None
        """None while the document is invalid."""
        self.problem: Problem | None = None
        self.unit = "deg"
        """Of the load, when the document was last valid."""
        self.trusted: set[str] = set()
        """The files of code that the user has allowed, until the window closes."""
        self._keys: Inputs | None = None
        self.changed.connect(self.revisited)
        self.show(reference_document())

    def show(self, document: BenchDocument) -> None:
        self.flushing.emit()
        self.document = document
        self.check()

    def edit(self, changes: Mapping[str, Any]) -> None:
        try:
            self.document.edit(changes)
        except InputError as error:
            self.check()
            self.blame(error)
        else:
            self.check()

    def check(self) -> None:
        self.bench = self.problem = self._keys = None
        try:
            self.bench = self.document.bench()
            self.unit = self.bench.coordinate.unit
            wiring_of(self.bench)
        except InputError as error:
            self.problem = self.document.problem(error)
        self.changed.emit()
        self.blamed.emit()

    def checked_bench(self) -> Bench:
        """With the last keystroke in it, and its tables of points read afresh."""
        self.flushing.emit()
        if (bench := self.document.bench()) != self.bench:
            self.check()
        return bench

    def inputs(self) -> Inputs:
        """What a result of this bench depends on."""
        if self.bench is None:
            return INVALID
        self._keys = self._keys or bench_keys(self.bench)
        return self._keys | file_stamps(bench_files(self.bench))

    def undo(self) -> None:
        self.flushing.emit()
        self.document.undo()
        self.check()

    def blame(self, error: InputError) -> None:
        """For what only a closer look finds, such as a motor that is too weak."""
        self.problem = self.document.problem(error)
        self.blamed.emit()

    def move_logs_to(self, folder: Path) -> None:
        self.log_folder = folder
        self.logs_changed.emit()

    @property
    def machine_table(self) -> str:
        return next((name for name in MACHINES[1:] if self.document.get(name) is not None), "axis")

    @property
    def mode(self) -> str:
        """As a run's `mode`, but known even while the document is invalid."""
        get = self.document.get
        if get("drive.simulate") is True:
            return "simulation"
        if get("drive.emulate") is True:
            return "emulated"
        return "real" if any(get(f"drive.{key}") for key in ("profile", "can", "serial")) else "simulation"
