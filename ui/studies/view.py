"""What every study's tab has: a Run button, progress, Cancel, and room for a table and a picture."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from PyQt5.QtCore import QRect, Qt, QTimer
from PyQt5.QtGui import QImage, QPainter, QPaintEvent
from PyQt5.QtWidgets import QCheckBox, QComboBox, QLayout, QLineEdit, QProgressBar, QSplitter, QWidget

from hilbench.bench.schema import Bench
from hilbench.errors import HilbenchError
from hilbench.runs.messages import INTERRUPTED
from ui import dialogs
from ui.control.leash import Cancelled, Leash
from ui.control.narration import run_name
from ui.control.station import Station
from ui.staleness import Inputs, changed
from ui.tasks import Failed, Tasks
from ui.widgets import Label, Message, Table, button, capital, column, delayed, row, set_tone
from ui.workspace import Workspace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Use = Callable[[Callable[[Bench], object]], None]
"""Calls its argument with the open bench, or shows what is wrong with that."""

_EDITORS = (
    (QLineEdit, "text", "textChanged"),
    (QComboBox, "currentText", "activated"),
    (QCheckBox, "isChecked", "toggled"),
)
_DPI = 80
_FADED = 0.35
_RESIZE_PAUSE_MS = 250
_PICTURES = {".png": "PNG picture", ".svg": "SVG drawing", ".pdf": "PDF"}


class Findings(NamedTuple):
    reason: str
    tone: str
    rows: list[Sequence[Any]]
    figure: "Callable[[], Figure] | None" = None


class Picture(QWidget):
    """A figure, drawn in another thread at the size that it is shown."""

    def __init__(self, failed: Failed) -> None:
        super().__init__()
        self.image = QImage()
        self._figure: Callable[[], Figure] | None = None
        self._failed, self._tasks = failed, Tasks(newest_only=True)
        self._settled = delayed(self, self._draw, _RESIZE_PAUSE_MS)

    def show_figure(self, figure: "Callable[[], Figure] | None") -> None:
        self._figure, self.image = figure, QImage()
        self.update()
        self._draw()

    def resizeEvent(self, event: object) -> None:
        self._settled.start()

    def _draw(self) -> None:
        if (make := self._figure) is None:
            return
        inches = (max(self.width(), 700) / _DPI, max(self.height(), 440) / _DPI)
        dpi = _DPI * self.devicePixelRatioF()

        def draw() -> QImage:
            figure, data = make(), io.BytesIO()
            figure.set_size_inches(*inches)
            figure.savefig(data, format="png", dpi=dpi)
            return QImage.fromData(data.getvalue())

        def show(image: QImage) -> None:
            if self._figure is make:
                self.image = image
                self.update()

        self._tasks.start(draw, show, self._failed)

    def paintEvent(self, event: QPaintEvent) -> None:
        if not self.image.isNull():
            painter = QPainter(self)
            painter.setRenderHint(QPainter.SmoothPixmapTransform)
            painter.setOpacity(1.0 if self.isEnabled() else _FADED)
            place = QRect(self.rect().topLeft(), self.image.size().scaled(self.size(), Qt.KeepAspectRatio))
            place.moveCenter(self.rect().center())
            painter.drawImage(place, self.image)


class StudyView(QWidget):
    """A subclass gives `work`, which reads its options now and returns what another thread runs.

    Every run that this thread makes is shown on the Run page. Rows that it puts in the leash's `so_far` fill
    the table meanwhile. The findings are marked out of date whenever `inputs` differs from what it was.
    """

    title = ""
    """For the Run page. If left out, the class's name without "View"."""
    ignores: tuple[str, ...] = ()
    """The bench's tables that the findings do not depend on."""
    flags: tuple[tuple[str, str], ...] = ()
    """The command's flags that its errors may name, each with what the window calls it."""

    def __init__(self, workspace: Workspace, station: Station, use: Use) -> None:
        super().__init__()
        self.workspace, self.station = workspace, station
        self.findings: Findings | None = None
        self._leash: Leash | None = None
        self._tasks = Tasks()
        self._inputs: Inputs | None = None
        self._options: list[Callable[[], object]] = []
        self.outdated = Message("")
        self.outdated.setObjectName("outdated")
        self.watch = button("Watch", station.look_asked.emit, "The running case, with its live traces.")
        self.run = button("Run", lambda: use(self._start), tone="primary")
        self.run.setMinimumWidth(100)
        self.cancel = button("Cancel", lambda: station.abort(INTERRUPTED))
        self.save = button("Save picture…", self._choose_picture)
        self.progress, self.message, self.picture = QProgressBar(), Message(""), Picture(self._fail)
        self._timer = QTimer(self)
        self._timer.setInterval(100)
        self._timer.timeout.connect(self._show_progress)
        station.changed.connect(self._enable)
        workspace.revisited.connect(self.check_date)

    def arrange(
        self,
        about: str,
        options: QLayout,
        table: Table,
        *,
        pictured: bool = True,
        plot: QWidget | None = None,
    ) -> None:
        """`plot` takes the place of the picture, which can still be saved."""
        self.table = table
        table.setWordWrap(True)
        split = QSplitter(Qt.Horizontal)
        split.addWidget(table)
        split.addWidget(plot or self.picture)
        self._drawn = pictured and plot is None
        split.setSizes([3600, 6400])
        self.picture.setVisible(self._drawn)
        self.save.setVisible(pictured)
        self.controls = controls = row(
            self.run, self.cancel, self.watch, self.progress, self.save, grow=self.progress
        )
        self.setLayout(
            column(
                Label(about, "muted", wrap=True),
                options,
                controls,
                self.outdated,
                self.message,
                split,
                grow=split,
                margin=6,
            )
        )
        for kind, read, change in _EDITORS:
            for editor in (each for each in self.findChildren(kind) if not split.isAncestorOf(each)):
                self._options.append(getattr(editor, read))
                getattr(editor, change).connect(lambda *_: self.check_date())
        self._enable()

    def work(self, bench: Bench) -> Callable[[Leash], Findings]:
        raise NotImplementedError

    def inputs(self) -> Inputs:
        """A subclass adds any files of its own."""
        found = self.workspace.inputs().items()
        keys = {key: value for key, value in found if key.partition(".")[0] not in self.ignores}
        return keys | {"the options above": [read() for read in self._options]}

    def show_findings(self, findings: Findings | None) -> None:
        """None as the work begins."""
        self.findings = findings
        self.table.fill(findings.rows if findings else [])
        self.picture.show_figure(findings.figure if findings and self._drawn else None)

    def renew(self) -> None:
        """For a view that has just written its findings into the bench, if they still hold for that."""
        self._inputs = self.inputs()
        self.check_date()

    @property
    def is_current(self) -> bool:
        """Whether there are findings, and they are of the bench as it is now."""
        return self.findings is not None and not self.outdated.text()

    def check_date(self) -> None:
        ended = self._leash is None and (self.findings or self.table.rowCount())
        changes = changed(self._inputs, self.inputs()) if self._inputs is not None and ended else ""
        self.outdated.say(changes and f"OUT OF DATE. Changed since this was run: {changes}. Run it again.")
        self.table.dim(bool(changes))
        self.picture.setEnabled(not changes)
        if self.findings:
            set_tone(self.message, "muted" if changes else self.findings.tone)
        self._enable()

    def showEvent(self, event: object) -> None:
        self.check_date()

    def _start(self, bench: Bench) -> None:
        if self.station.busy:
            return
        self.show_findings(None)
        try:
            work = self.work(bench)
        except HilbenchError as error:
            self._fail(error)
            return

        def show(findings: Findings) -> None:
            self._finish()
            self.progress.setValue(self.progress.maximum())
            self.message.say(findings.reason, findings.tone)
            self.show_findings(findings)
            self.check_date()

        self._inputs = self.inputs()
        self.message.say("Working…", "muted")
        self.station.study(work, show, self._fail, self.title or type(self).__name__.removesuffix("View"))
        self._leash = self.station.leash
        self._timer.start()
        self.check_date()

    def _show_progress(self) -> None:
        share = self._leash.share if self._leash else 0.0
        # With nothing to go by yet, the bar only shows that work goes on.
        self.progress.setMaximum(100 if share else 0)
        self.progress.setValue(round(100 * share))
        if self._leash:
            self.table.fill(self._leash.so_far)
        if run := self.station.watched:
            self.message.say(f"Working: {run_name(run)}…")
        self._enable()

    def _fail(self, error: HilbenchError) -> None:
        if self._leash:
            self.table.fill(self._leash.so_far)
        self._finish()
        self.check_date()
        self.progress.reset()
        said = str(error)
        for flag, words in self.flags:
            said = said.replace(flag, words)
        self.message.say(capital(said), "warn" if isinstance(error, Cancelled) else "bad")

    def _finish(self) -> None:
        self._timer.stop()
        self._leash = None
        self.progress.setMaximum(100)
        self.workspace.logs_changed.emit()

    def _enable(self) -> None:
        self.run.setEnabled(not self.station.busy)
        self.cancel.setEnabled(self._leash is not None)
        self.watch.setVisible(self._leash is not None and self.station.watched is not None)
        self.save.setEnabled(self.findings is not None and self.findings.figure is not None)

    def _choose_picture(self) -> None:
        figure = self.findings.figure if self.findings else None
        assert figure

        def write(path: Path) -> None:
            from hilbench.files.pictures import save_figure

            save_figure(figure(), path, overwrite=True)

        def start(path: Path) -> None:
            self._tasks.start(
                lambda: write(path), lambda _: None, lambda error: dialogs.tell(self, "Not saved", str(error))
            )

        dialogs.choose_new_file(self, "Save a picture", self.workspace.log_folder / "study", _PICTURES, start)
