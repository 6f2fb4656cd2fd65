"""The three studies. Each is imported when it is run, in its own thread, so that the window opens quickly."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from PyQt5.QtWidgets import QCheckBox, QLineEdit

from hilbench.bench.overrides import flattened
from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.sessions.describe import drive_text
from ui import dialogs, theme
from ui.control.leash import Leash
from ui.control.station import Station
from ui.studies.view import Findings, StudyView, Use
from ui.widgets import Choice, Label, Table, Toned, button, outcome, row
from ui.workspace import Workspace

_SHOWN_MOTORS = 20


class SizingView(StudyView):
    def __init__(self, workspace: Workspace, station: Station, use: Use) -> None:
        super().__init__(workspace, station, use)
        about = (
            "Judges the bench's motor on its move, and suggests a gear ratio. No drive is involved. "
            "The cycle, the margins and a catalogue of motors are under Set-up, Sizing."
        )
        self.arrange(about, row(), Table(["Check", "Needed", "Available", "Margin"]))

    def work(self, bench: Bench) -> Callable[[Leash], Findings]:
        def size(leash: Leash) -> Findings:
            from hilbench.studies.size import size

            result = size(bench)
            leash.progress(1.0)
            found = result.to_json()
            rows: list[Sequence[Any]] = [
                (
                    _words(check["name"]).capitalize().replace("Rms", "RMS"),
                    *(f"{check[key]:.4g} {check['unit']}" for key in ("needed", "available")),
                    _margin(check),
                )
                for check in found["checks"]
            ]
            rows += [
                (f"Catalogue: {motor['name']}", "", "", _margin(motor))
                for motor in found["catalogue"][:_SHOWN_MOTORS]
            ]
            reason = f"{found['verdict'].upper()}: margin {_margin(found).text}"
            reason += f", limited by {_words(found['limited_by'])}."
            if best := found.get("best_gearing"):
                reason += (
                    f" The best gear ratio is {best['gear_ratio']:g}, with a margin of {_margin(best).text}."
                )
            return Findings(reason, theme.outcome_tone(found["verdict"]), rows, result.figure)

        return size


class BodeView(StudyView):
    def __init__(self, workspace: Workspace, station: Station, use: Use) -> None:
        super().__init__(workspace, station, use)
        self.signal = Choice(["multisine", "chirp"])
        self.numbers: dict[str, QLineEdit] = {}
        self._place = Label()
        options = row(Label("Signal"), self.signal)
        for key, label, usual in (
            ("angle", self._place, "mid-travel"),
            ("amplitude_rpm", Label("Amplitude (rpm)"), "derived"),
            ("from_hz", Label("From (Hz)"), "derived"),
            ("to_hz", Label("To (Hz)"), "derived"),
        ):
            self.numbers[key] = editor = QLineEdit()
            editor.setPlaceholderText(usual)
            editor.setFixedWidth(90)
            options.addSpacing(8)
            options.addWidget(label)
            options.addWidget(editor)
        options.addStretch(1)
        about = "Excites the chosen drive, and measures the plant's modes and the loops' margins."
        self.arrange(about, options, Table(["Figure", "Value"]))
        workspace.changed.connect(self._show_unit)
        self._show_unit()

    def _show_unit(self) -> None:
        self._place.say(f"At ({self.workspace.unit})")

    def work(self, bench: Bench) -> Callable[[Leash], Findings]:
        options: dict[str, Any] = {key: _number(editor.text()) for key, editor in self.numbers.items()}
        options |= {"signal": self.signal.currentText(), "log": self.workspace.log_folder}
        realtime = self.station.realtime

        def measure(leash: Leash) -> Findings:
            from hilbench.studies.bode import bode

            result = bode(bench, realtime=realtime, confirm=leash.confirm, progress=leash.progress, **options)
            found = result.to_json()
            shown = ("resonance_hz", "antiresonance_hz", "speed_loop", "position_loop", "suggested")
            rows: list[Sequence[Any]] = [
                (key.replace(".", ": "), f"{value:.4g}" if isinstance(value, float) else value)
                for key, value in flattened({key: found[key] for key in shown}).items()
            ]
            info = result.session.info
            against = f"Measured against {drive_text(info) if info.profile else 'the built-in servo'}."
            return Findings(" ".join([against, *found["notes"]]), "", rows, result.figure)

        return measure


class SuiteView(StudyView):
    def __init__(self, workspace: Workspace, station: Station, use: Use) -> None:
        super().__init__(workspace, station, use)
        self.file, self.connected = QLineEdit(), QCheckBox("Use the drive chosen under Connection")
        self.file.setPlaceholderText("A suite file (.toml)")
        self.connected.setChecked(True)
        self.connected.setToolTip(
            "With the limits under Set-up, Safety. Otherwise the suite runs on the drive that its file names."
        )
        options = row(self.file, button("Choose…", self._choose), self.connected, grow=self.file)
        about = "Runs every case of a suite, on the suite's own bench. The logs appear under History."
        self.arrange(about, options, Table(["Case", "Verdict", "Reason"], wide=2), pictured=False)

    def _choose(self) -> None:
        folder = self.workspace.document.folder
        dialogs.choose_file(
            self, "Suite", folder, "Suites (*.toml)", lambda path: self.file.setText(str(path))
        )

    def work(self, bench: Bench) -> Callable[[Leash], Findings]:
        if not self.file.text().strip():
            raise InputError("Choose a suite file first.")
        path, folder = Path(self.file.text().strip()).expanduser(), self.workspace.log_folder
        lender = bench if self.connected.isChecked() else None
        realtime = self.station.realtime

        def run(leash: Leash) -> Findings:
            from hilbench.studies.suite import run_suite

            result = run_suite(
                path,
                drive_from=lender,
                log=folder,
                realtime=realtime,
                confirm=leash.confirm,
                progress=leash.progress,
            )
            rows: list[Sequence[Any]] = [
                (case.name, outcome(case.verdict), case.reason) for case in result.cases
            ]
            return Findings(
                f"{result.verdict.upper()}: {result.reason} {result.scope}",
                theme.outcome_tone(result.verdict),
                rows,
            )

        return run


def _words(name: str) -> str:
    return name.replace("_", " ").replace("rms", "RMS")


def _margin(judged: dict[str, Any]) -> Toned:
    return Toned(f"{judged['margin_percent']:+.1f} %", "good" if judged["margin_percent"] >= 0 else "bad")


def _number(text: str) -> float | None:
    try:
        return float(text) if text.strip() else None
    except ValueError:
        raise InputError(
            f"{text[:60]!r} is not a number. Write it with a decimal point and no unit."
        ) from None
