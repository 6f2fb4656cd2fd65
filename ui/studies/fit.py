"""The tab that fits the model to a log or to a record of the real machine."""

import math
import os
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PyQt5.QtWidgets import QCheckBox, QLineEdit

from hilbench.bench.labels import key_unit, setting_words
from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.sessions.wording import quantity, rounded, rounded_beside
from ui import dialogs
from ui.control.leash import Leash
from ui.control.station import Station
from ui.staleness import Inputs, file_stamps
from ui.studies.options import NumberOption
from ui.studies.view import Findings, StudyView, Use
from ui.widgets import Label, Table, Toned, button, column, row
from ui.workspace import Workspace

if TYPE_CHECKING:
    from hilbench.studies.fit.result import Estimate, Fit

_ABOUT = (
    "Estimates inertia, unbalance, friction and stiffness from a run's log, or from a record of the real "
    "machine's motion and torque. No drive is involved."
)


class FitView(StudyView):
    ignores = ("limit", "fault", "expect", "safety", "session", "checks")
    flags = (
        ("--plant", "the model"),
        ("--column", "under Columns:"),
        ("--sample-time", "Sample time"),
        ("--start-angle", "Load starts at"),
    )

    def __init__(self, workspace: Workspace, station: Station, use: Use) -> None:
        super().__init__(workspace, station, use)
        self._found: tuple[Fit, Bench | None] | None = None
        """With the open bench, if the fit started from that."""
        self.file, self.columns = QLineEdit(), QLineEdit()
        self.file.setPlaceholderText("A log (.mcap), or a record: CSV, MATLAB, MDF, a scope's file")
        self.columns.setPlaceholderText("found by their headings; or as  time=t:ms torque=iq*0.12:Nm")
        self.sample_time = NumberOption("Sample time (s)", "in the file")
        self.start_at = NumberOption("Load starts at", "found")
        self.from_open = QCheckBox("Start from the open bench")
        self.from_open.setChecked(True)
        self.from_open.setToolTip(
            "Otherwise a log starts from its own bench, and a record from a plain mass."
        )
        self.adopt = button("Use in this bench", self._adopt, "Sets the fitted keys. Undo takes them back.")
        self.write = button("Save as a bench…", self._choose_name, "The fitted bench, in a file of its own.")
        options = column(
            row(self.file, button("Choose…", self._choose), self.from_open, grow=self.file),
            row(
                *(Label("Columns"), self.columns, self.sample_time, self.start_at, self.adopt, self.write),
                grow=self.columns,
            ),
        )
        self.arrange(_ABOUT, options, Table(["Quantity", "Start", "Fitted", "95 % within"]))
        workspace.changed.connect(self._enable)

    def inputs(self) -> Inputs:
        return super().inputs() | file_stamps([os.path.expanduser(self.file.text().strip())])  # noqa: PTH111

    def work(self, bench: Bench) -> Callable[[Leash], Findings]:
        self._found = None
        if not self.file.text().strip():
            raise InputError("Choose a log or a record first.")
        path, start = (
            Path(self.file.text().strip()).expanduser(),
            bench if self.from_open.isChecked() else None,
        )
        opened = self.workspace.bench if start else None
        try:
            columns = shlex.split(self.columns.text())
        except ValueError:
            raise InputError("Columns: a quotation mark is not closed. Close it, or take it out.") from None
        options: dict[str, Any] = {
            "start_angle": self.start_at.value(),
            "sample_time_s": self.sample_time.value(),
        }

        def estimate(leash: Leash) -> Findings:
            from hilbench.studies.fit import fit

            result = fit(path, start, columns=columns, progress=leash.progress, **options)
            self._found = (result, opened) if result.values else None
            tone = "bad" if not result.values else "warn" if result.notes or result.undetermined else "good"
            return Findings(_account(result), tone, _rows(result), result.figure)

        return estimate

    def _choose(self) -> None:
        dialogs.choose_file(
            self,
            "Log or record",
            self.workspace.log_folder,
            "All files (*)",
            lambda path: self.file.setText(str(path)),
        )

    def _adopt(self) -> None:
        from hilbench.studies.fit.keys import with_stiction_above_friction

        if self._found:
            result = self._found[0]
            values = {key: float(f"{value:.6g}") for key, value in result.values.items()}
            self.workspace.edit(with_stiction_above_friction(result.start, values))
            self.renew()

    def _choose_name(self) -> None:
        if self._found is None:
            return
        result = self._found[0]

        def write(path: Path) -> None:
            dialogs.attempt(self, "Not saved", lambda: result.write_bench(path, overwrite=True))

        suggested = self.workspace.document.folder / "fitted.toml"
        dialogs.choose_new_file(self, "Save the fitted bench", suggested, {".toml": "Bench file"}, write)

    def _enable(self) -> None:
        super()._enable()
        found = None if self.station.busy else self._found
        of_this_bench = found is not None and found[1] is not None and found[1] == self.workspace.bench
        self.adopt.setEnabled(of_this_bench and self.is_current)
        self.write.setEnabled(found is not None)


def _account(result: "Fit") -> str:
    said = [] if result.values else ["Nothing could be determined."]
    if result.explained is not None:
        effort = "force" if result.force_per_torque else "torque"
        said.append(
            f"The model explains {math.floor(1000 * result.explained) / 10:g} % of the {effort}'s variation."
        )
    by_reason: dict[str, list[str]] = {}
    for key, reason in result.undetermined.items():
        by_reason.setdefault(reason, []).append(setting_words(key))
    said += [f"Not determined ({'; '.join(names)}): {reason}." for reason, names in by_reason.items()]
    return " ".join([*said, *result.notes])


def _rows(result: "Fit") -> list[Sequence[Any]]:
    rows = [_row(setting_words(key), key_unit(key), each) for key, each in result.estimates.items()]
    if result.unbalance:
        rows.append(
            _row(f"Unbalance at {quantity(result.unbalance_angle_deg, 'deg')}", "N·m", result.unbalance)
        )
    return rows


def _row(words: str, unit: str, found: "Estimate") -> Sequence[Any]:
    name, start = f"{words} ({unit})" if unit else words, rounded(found.start, 4)
    if found.value is None:
        return name, start, Toned("not found", "warn"), ""
    ends = (rounded_beside(end, found.value) for end in (found.low, found.high))
    return name, start, rounded(found.value, 4), " to ".join(ends)
