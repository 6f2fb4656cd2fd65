"""Opening and saving bench files, without ever losing an edit unasked."""

from collections.abc import Callable
from pathlib import Path

from PyQt5.QtCore import QObject, QSettings, pyqtSignal
from PyQt5.QtWidgets import QWidget

from hilbench.bench.document import BenchDocument
from hilbench.bench.template import starting_file
from ui import dialogs
from ui.workspace import Workspace, reference_document

_RECENT = 8
_KINDS = "Bench files and session logs (*.toml *.mcap);;All files (*)"


class Files(QObject):
    bench_opened = pyqtSignal()
    log_chosen = pyqtSignal(object)
    recent_changed = pyqtSignal(list)

    def __init__(self, window: QWidget, workspace: Workspace, settings: QSettings) -> None:
        super().__init__(window)
        self._window, self._workspace, self._settings = window, workspace, settings

    @property
    def recent(self) -> list[str]:
        return [str(path) for path in self._settings.value("recent", [], list)]

    def new(self, machine: str = "elevation-axis") -> None:
        document = (
            reference_document() if machine == "elevation-axis" else BenchDocument(starting_file(machine))
        )
        self.take(document)

    def take(self, document: BenchDocument) -> None:
        self.unless_unsaved(lambda: self._show(document))

    def choose(self) -> None:
        dialogs.choose_file(self._window, "Open", self._workspace.document.folder, _KINDS, self.open)

    def open(self, path: Path) -> None:
        def read() -> None:
            dialogs.attempt(self._window, "Not opened", lambda: self._show(BenchDocument.open(path)))

        if path.suffix.lower() == ".mcap":
            self.log_chosen.emit(path)
        else:
            self.unless_unsaved(read)

    def save(self, then: Callable[[], object] = lambda: None) -> None:
        if path := self._workspace.document.path:
            self._write(path, then, overwrite=False)
        else:
            self.save_as(then)

    def save_as(self, then: Callable[[], object] = lambda: None) -> None:
        document = self._workspace.document
        dialogs.choose_new_file(
            *(self._window, "Save the bench file", document.path or document.folder / "bench.toml"),
            {".toml": "Bench file"},
            lambda path: self._write(path, then, overwrite=True),
        )

    def unless_unsaved(self, then: Callable[[], object]) -> None:
        self._workspace.flushing.emit()
        document = self._workspace.document
        if document.modified:
            answers = {"Save": lambda: self.save(then), "Discard the changes": then}
            dialogs.ask(
                self._window, "Unsaved changes", f"The bench file {document.name} has changed.", answers
            )
        else:
            then()

    def _show(self, document: BenchDocument) -> None:
        self._workspace.show(document)
        self._remember()
        self.bench_opened.emit()

    def _write(self, path: Path, then: Callable[[], object], *, overwrite: bool) -> None:
        self._workspace.flushing.emit()
        if dialogs.attempt(self._window, "Not saved", lambda: self._workspace.document.save(path, overwrite)):
            self._workspace.check()
            self._remember()
            then()

    def _remember(self) -> None:
        if path := self._workspace.document.path:
            self._settings.setValue("recent", list(dict.fromkeys([str(path), *self.recent]))[:_RECENT])
            self.recent_changed.emit(self.recent)
