"""The logs in a folder, with their verdicts, and what can be done with one."""

from collections.abc import Callable
from pathlib import Path

from PyQt5.QtCore import QItemSelectionModel, Qt, pyqtSignal
from PyQt5.QtWidgets import QAbstractItemView, QLineEdit, QSizePolicy, QSplitter, QWidget

from hilbench.errors import HilbenchError
from hilbench.logs.listing import Listing, list_sessions
from hilbench.logs.notes import add_note
from hilbench.logs.reader import read_summary
from hilbench.reports.export import export_session
from hilbench.sessions.channels import Column, channels_for
from hilbench.sessions.describe import facts, profile_name, session_key, warnings_of
from hilbench.sessions.record import Session
from ui import dialogs
from ui.control.station import Station
from ui.tasks import Tasks
from ui.widgets import (
    Label,
    Message,
    Table,
    Toned,
    button,
    capital,
    column,
    figure,
    holder,
    outcome,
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
        self.table = Table(["Started", "Verdict", "Drive", "Max error", "Name or note", "Log"], wide=4)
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
        self.report = button("Report…", self._report, "One HTML page.")
        self.export = button("Export…", self._export, "The channels, for other programs.")
        self.note = QLineEdit()
        self.note.setPlaceholderText("A note on this run")
        self.note.returnPressed.connect(self._add_note)
        self.add_note = button("Add note", self._add_note)
        change = button("Folder…", self._choose_folder, "Where new logs go, and whose logs are listed.")
        top = row(change, button("Refresh", self.refresh), self._folder, self.filter, grow=self._folder)
        actions = row(self.open, self.overlay, None, self.report, self.export)
        self.split = QSplitter(Qt.Horizontal)
        self.split.addWidget(holder(column(top, self.table, self.status, grow=self.table)))
        self.split.addWidget(
            holder(column(actions, self.details, row(self.note, self.add_note), grow=self.details))
        )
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
        rows = [(session, _row(session)) for session in self._all]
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
        self.details.fill(
            (Toned(name, "muted"), value) for each in self.chosen[:1] for name, value in _details(each)
        )
        self._enable()

    def _enable(self) -> None:
        count = len(self.chosen)
        self.open.setEnabled(count in (1, 2) and self._station.live is None)
        self.overlay.setEnabled(count == 1 or self.open.isEnabled())
        for each in (self.report, self.export, self.note, self.add_note):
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

    def _report(self) -> None:
        def write(session: Session, path: Path) -> Path:
            from hilbench.reports.report import write_report

            return write_report(session, path, overwrite=True)

        self._write("Write a report", {".html": "Web page"}, write)

    def _export(self) -> None:
        self._write("Export", _EXPORTS, lambda session, path: export_session(session, path, overwrite=True))

    def _write(self, title: str, kinds: dict[str, str], write: Callable[[Session, Path], Path]) -> None:
        log = self.chosen[0].path
        assert log

        def start(path: Path) -> None:
            self.status.say(f"Writing {path.name}…", "muted")
            self._writing.start(
                lambda: write(read_summary(log), path),
                lambda _: self.status.say(f"Wrote {path}", "good"),
                self._failed,
            )

        dialogs.choose_new_file(self, title, log.with_suffix(""), kinds, start)

    def _choose_folder(self) -> None:
        dialogs.choose_folder(
            self, "Folder for logs", self._workspace.log_folder, self._workspace.move_logs_to
        )

    def _failed(self, error: HilbenchError) -> None:
        self.status.say(str(error), "bad")


def _row(session: Session) -> tuple[object, ...]:
    info, error = session.info, channels_for(session.info.load)[Column.ERROR]
    kind = ", virtual axis" if info.served else ", emulated" * (info.mode == "emulated")
    drive = f"{profile_name(info.profile)}{kind}" if info.profile else "simulation"
    worst = session.metrics.get(f"max_{error.name}")
    return (
        info.started[:19].replace("T", " "),
        outcome(session.verdict),
        drive,
        None if worst is None else f"{worst:.3g} {error.unit}",
        session_key(info, "name") or " ".join(session.notes[-1:]),
        session.path.name if session.path else "",
    )


def _details(session: Session) -> list[tuple[str, object]]:
    result = session.result
    return [
        ("Verdict", outcome(result.verdict)),
        ("Reason", capital(result.reason)),
        *(("Note", note) for note in session.notes),
        *((name, text) for name, text in facts(session).items() if name != "Log"),
        *(("Warning", Toned(text, "warn")) for text in warnings_of(session) + session.damage),
        *(
            ("Limit", f"{each.name}: {figure(each.value)} {each.unit}, {each.outcome}")
            for each in result.limits
        ),
        *result.metrics.items(),
        *result.timing.items(),
    ]
