"""The logs in a folder, with their verdicts, and what can be done with one."""

from functools import partial
from pathlib import Path

from PyQt5.QtCore import QItemSelectionModel, Qt, QTimer, pyqtSignal
from PyQt5.QtWidgets import QAbstractItemView, QLineEdit, QSizePolicy, QSplitter, QWidget

from hilbench.errors import HilbenchError
from hilbench.logs.listing import Listing, list_sessions
from hilbench.logs.notes import add_note
from hilbench.logs.reader import read_summary
from hilbench.reports.export import export_session
from hilbench.sessions.record import Session
from ui import dialogs
from ui.control.station import Station
from ui.pages import run_rows
from ui.pages.restoring import offer_to_restore
from ui.reporting import ReportOptions, open_report
from ui.tasks import Tasks
from ui.widgets import (
    Label,
    Message,
    Table,
    button,
    column,
    delayed,
    holder,
    row,
    tip,
)
from ui.workspace import Workspace

_EXPORTS = {
    ".csv": "Comma-separated values",
    ".parquet": "Parquet",
    ".mf4": "ASAM MDF 4",
    ".mat": "MATLAB",
}


class HistoryPage(QWidget):
    opening = pyqtSignal(object, object)
    """The path of a log, and that of one to lay over it, or None."""
    overlaying = pyqtSignal(object)
    opening_bench = pyqtSignal(object)
    """A run's bench, as a new BenchDocument."""

    def __init__(self, workspace: Workspace, station: Station) -> None:
        super().__init__()
        self._workspace, self._station = workspace, station
        self._listing, self._writing = Tasks(newest_only=True), Tasks()
        self._all: list[Session] = []
        self.sessions: list[Session] = []
        """As the table lists them: the newest first."""
        self._stale = True
        self._folder, self.filter = Label("", "muted"), QLineEdit()
        self._folder.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Preferred)
        self.filter.setPlaceholderText("Filter")
        self.filter.setClearButtonEnabled(True)
        self.filter.textChanged.connect(self._fill)
        self.table = Table(run_rows.HEADINGS, wide=5)
        self.table.setSelectionMode(QAbstractItemView.ExtendedSelection)
        self.table.itemSelectionChanged.connect(self._show_chosen)
        self.table.activated.connect(self._open)
        self.details, self.status = Table(["", ""], wide=1), Message("muted")
        self.details.horizontalHeader().hide()
        self.details.setWordWrap(True)
        self.open = button(
            "Open", self._open, "In the scope. Of two, the older is laid over the newer.", "primary"
        )
        self.overlay = button(
            "Overlay", self._overlay, "Lay it over the run in the scope, or over the other chosen."
        )
        self.comparison = Table(["", "Older", "Newer", "Change"])
        self.comparison.setWordWrap(True)
        self.comparison.hide()
        # A long path or note must leave the other columns their room.
        for table, letters in ((self.table, 27), (self.details, 24), (self.comparison, 15)):
            header = table.horizontalHeader()
            header.setMaximumSectionSize(letters * self.fontMetrics().averageCharWidth())
            if table.wordWrap():
                header.sectionResized.connect(partial(_start, delayed(table, table.resizeRowsToContents)))
        self.restore = button("Restore bench…", self._restore, "Go back to the settings that this run had.")
        self.report_options = ReportOptions(self, self._wrote)
        self.report = button(
            "Report", lambda: open_report(self, self._log, self._wrote), "Opens it in your browser."
        )
        self.save_report = button(
            "Save report…",
            lambda: self.report_options.offer(self._log),
            "With a title, a logo and a sign-off.",
        )
        self.export = button("Export…", self._export, "The channels, for other programs.")
        self.note = QLineEdit()
        self.note.setPlaceholderText("A note on this run")
        self.note.returnPressed.connect(self._add_note)
        self.add_note = button("Add note", self._add_note)
        change = button("Folder…", self._choose_folder, "Where new logs go, and whose logs are listed.")
        top = row(change, button("Refresh", self.refresh), self._folder, self.filter, grow=self._folder)
        actions = row(self.open, self.overlay, self.restore, None, self.report, self.save_report, self.export)
        hint = Label("Ctrl-click a second run to compare the two.", "muted")
        right = column(self.details, self.comparison, hint, row(self.note, self.add_note))
        self.split = QSplitter(Qt.Horizontal)
        self.split.addWidget(holder(column(top, self.table, self.status, actions, grow=self.table)))
        self.split.addWidget(holder(right))
        self.split.setChildrenCollapsible(False)
        self.split.setSizes([6400, 3600])
        self.setLayout(column(self.split, margin=6))
        workspace.logs_changed.connect(self.refresh)
        station.changed.connect(self._enable)
        self._enable()

    def showEvent(self, event: object) -> None:
        if self._stale:
            self.refresh()

    def refresh(self) -> None:
        self._stale, folder = not self.isVisible(), self._workspace.log_folder
        self._folder.say(f"The folder “{folder.name or folder}”")
        self._folder.setToolTip(tip(str(folder)))
        if not self._stale:
            self._listing.start(lambda: list_sessions(folder), self._show_listing, self._failed)

    @property
    def chosen(self) -> list[Session]:
        rows = sorted(index.row() for index in self.table.selectionModel().selectedRows())
        return [self.sessions[number] for number in rows if number < len(self.sessions)]

    def _show_listing(self, listing: Listing) -> None:
        self._all = listing.sessions[::-1]
        if listing.unreadable:
            self.status.say(f"Not listed: {len(listing.unreadable)}. {listing.unreadable[0]}", "warn")
        else:
            self.status.say(
                "" if self._all else "No runs yet. Each run leaves its log in this folder.", "muted"
            )
        self._fill()

    def _fill(self) -> None:
        kept, wanted = {session.path for session in self.chosen}, self.filter.text().lower()
        rows = [(session, run_rows.listed(session)) for session in self._all]
        rows = [(session, cells) for session, cells in rows if wanted in f"{cells}{session.notes}".lower()]
        self.table.clearSelection()
        self.sessions = [session for session, _ in rows]
        self.table.fill(cells for _, cells in rows)
        for number in [n for n, each in enumerate(self.sessions) if each.path in kept] or [0] * bool(rows):
            index = self.table.model().index(number, 0)
            self.table.selectionModel().setCurrentIndex(
                index, QItemSelectionModel.Select | QItemSelectionModel.Rows
            )

    def _show_chosen(self) -> None:
        chosen = self.chosen
        self.details.setVisible(len(chosen) != 2)
        self.comparison.setVisible(len(chosen) == 2)
        self.details.fill(run_rows.details(chosen[0]) if chosen else [])
        self.comparison.fill(run_rows.compared(*reversed(chosen)) if len(chosen) == 2 else [])
        self._enable()

    def _enable(self) -> None:
        count = len(self.chosen)
        self.open.setEnabled(count in (1, 2) and self._station.live is None)
        self.overlay.setEnabled(count == 1 or self.open.isEnabled())
        self.restore.setEnabled(count == 1 and not self._station.busy)
        for each in (self.report, self.save_report, self.export, self.note, self.add_note):
            each.setEnabled(count == 1)

    def _open(self) -> None:
        if self.open.isEnabled():
            first, *others = self.chosen
            self.opening.emit(first.path, others[0].path if others else None)

    def _overlay(self) -> None:
        if len(self.chosen) == 2:
            self._open()
        else:
            self.overlaying.emit(self.chosen[0].path)

    def _add_note(self) -> None:
        def added(_: None) -> None:
            self.note.clear()
            self.refresh()

        path, text = self.chosen[0].path, self.note.text()
        if path and not self._writing.busy:
            self._writing.start(lambda: add_note(path, text), added, self._failed)

    @property
    def _log(self) -> Path:
        path = self.chosen[0].path
        assert path
        return path

    def _restore(self) -> None:
        def restored(text: str) -> None:
            self.status.say(text, "good")

        offer_to_restore(
            self, self._workspace, self._station, self.chosen[0], restored, self.opening_bench.emit
        )

    def _export(self) -> None:
        log = self._log

        def start(path: Path) -> None:
            self.status.say(f"Writing {path.name}…", "muted")
            self._writing.start(
                lambda: export_session(read_summary(log), path, overwrite=True), self._wrote, self._failed
            )

        dialogs.choose_new_file(self, "Export", log.with_suffix(""), _EXPORTS, start)

    def _wrote(self, path: Path) -> None:
        self.status.say(f"Wrote {path}", "good")

    def _choose_folder(self) -> None:
        dialogs.choose_folder(
            self, "Folder for logs", self._workspace.log_folder, self._workspace.move_logs_to
        )

    def _failed(self, error: HilbenchError) -> None:
        self.status.say(str(error), "bad")


def _start(timer: QTimer, *_: int) -> None:
    """The signal's numbers must not be taken for a delay."""
    timer.start()
