"""Reports from the window. Another thread writes them, since a frozen window stops a running drive."""

import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PyQt5.QtCore import Qt, QUrl
from PyQt5.QtGui import QDesktopServices
from PyQt5.QtWidgets import QApplication, QDialog, QFormLayout, QLineEdit, QWidget

from hilbench.errors import HilbenchError
from hilbench.sessions.record import Session
from ui import dialogs
from ui.tasks import Tasks
from ui.widgets import button, column, row

if TYPE_CHECKING:
    from hilbench.studies.suite.result import SuiteResult


def open_report(
    parent: QWidget,
    source: "Session | SuiteResult | Path",
    written: Callable[[Path], object] = lambda _: None,
) -> None:
    """Writes the report beside its log, replacing nothing, and shows it in the browser."""

    def write() -> Path:
        from hilbench.reports.report import report_to_read

        return report_to_read(source, _spare_folder)

    _write_and_show(parent, write, written)


class ReportOptions(QDialog):
    """A title, a logo and who signs. It keeps what was typed for the next report."""

    def __init__(self, parent: QWidget, written: Callable[[Path], object]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Save a report")
        self.setMinimumWidth(520)
        self._written, self._log = written, Path()
        self.title, self.logo, self.signers = QLineEdit(), QLineEdit(), QLineEdit("Tested by; Approved by")
        self.title.setPlaceholderText("the run's name")
        self.logo.setPlaceholderText("none; or a PNG, JPEG or SVG file")
        self.signers.setPlaceholderText("no lines to sign on")
        self.signers.setToolTip("A line to sign on for each, with semicolons between them.")
        self.save = button("Save as…", self._choose_name, tone="primary")
        form = QFormLayout()
        form.addRow("Title", self.title)
        form.addRow("Logo", row(self.logo, button("Choose…", self._choose_logo), grow=self.logo))
        form.addRow("Sign-off", self.signers)
        self.setLayout(column(form, row(None, button("Cancel", self.reject), self.save), margin=12))

    def offer(self, log: Path) -> None:
        self._log = log
        self.show()

    def _choose_logo(self) -> None:
        kinds = "Pictures (*.png *.jpg *.jpeg *.svg)"
        dialogs.choose_file(self, "Logo", self._log.parent, kinds, lambda path: self.logo.setText(str(path)))

    def _choose_name(self) -> None:
        log, logo, page = self._log, self.logo.text().strip(), self.parentWidget()
        letterhead: dict[str, Any] = {
            "title": self.title.text().strip() or None,
            "logo": Path(logo).expanduser() if logo else None,
            "sign_off": [each.strip() for each in self.signers.text().split(";")],
        }

        def write(path: Path) -> Path:
            from hilbench.reports.report import write_report

            return write_report(log, path, overwrite=True, **letterhead)

        def start(path: Path) -> None:
            _write_and_show(page, lambda: write(path), self._written)

        self.accept()
        dialogs.choose_new_file(page, "Save a report", log.with_suffix(""), {".html": "Web page"}, start)


def _write_and_show(parent: QWidget, write: Callable[[], Path], written: Callable[[Path], object]) -> None:
    def show(path: Path) -> None:
        QApplication.restoreOverrideCursor()
        written(path)
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(path.absolute()))):
            dialogs.tell(parent, "No browser", f"The report is written, but no browser opened it: {path}")

    def fail(error: HilbenchError) -> None:
        QApplication.restoreOverrideCursor()
        dialogs.tell(parent, "No report", str(error))

    QApplication.setOverrideCursor(Qt.BusyCursor)
    _writer().start(write, show, fail)


@cache
def _writer() -> Tasks:
    """One for all, so that two clicks cannot race for one name."""
    return Tasks()


@cache
def _spare_folder() -> Path:
    return Path(tempfile.mkdtemp(prefix="hilbench-reports-"))
