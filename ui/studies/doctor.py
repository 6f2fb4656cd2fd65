"""The tab that says how well this computer keeps time, and what to change."""

from collections.abc import Callable, Sequence
from typing import Any

from hilbench.bench.load import load_bench
from hilbench.bench.schema import Bench
from hilbench.sessions.wording import metric_text, metric_words
from ui.control.leash import Leash
from ui.control.station import Station
from ui.studies.options import NumberOption
from ui.studies.view import Findings, StudyView, Use
from ui.widgets import Table, Toned, capital, row
from ui.workspace import Workspace

_ABOUT = (
    "Times an empty loop in a process of its own, as a real-time run has, and looks over this computer's "
    "settings. It changes nothing, and opens no port."
)
_USUAL_S = 3.0


class DoctorView(StudyView):
    ignores = tuple(table for table in Bench.fields_by_key() if table != "loop")
    flags = (("--seconds", "Time"), ("--rate", "Rate"))

    def __init__(self, workspace: Workspace, station: Station, use: Use) -> None:
        # It loads no model, and is wanted most when something else is wrong.
        super().__init__(workspace, station, lambda act: _with_any_bench(workspace, act))
        self.seconds, self.rate = (
            NumberOption("Time (s)", f"{_USUAL_S:g}"),
            NumberOption("Rate (Hz)", "the loop's"),
        )
        self.arrange(_ABOUT, row(self.seconds, self.rate, None), Table(["Check", "Finding"], wide=1))

    def work(self, bench: Bench) -> Callable[[Leash], Findings]:
        seconds, rate = self.seconds.value(), self.rate.value()
        rate_hz = bench.loop.rate_hz if rate is None else rate

        def examine(leash: Leash) -> Findings:
            from hilbench.studies.doctor.apart import doctor_apart

            found = doctor_apart(_USUAL_S if seconds is None else seconds, rate_hz, leash.progress)
            safe, checks = found.max_safe_rate_hz, sorted(found.checks, key=lambda check: not check.advice)
            rows: list[Sequence[Any]] = [
                (
                    Toned(f"⚠ {_words(check.name)}", "warn") if check.advice else _words(check.name),
                    f"{capital(check.finding)}. {check.advice or ''}".strip(),
                )
                for check in checks
            ]
            rows += [
                (metric_words(key), metric_text(key, value)) for key, value in found.latency.figures().items()
            ]
            advised = sum(bool(check.advice) for check in checks)
            advice = f"Things to look at: {advised}." if advised else "Nothing needs changing."
            reason = (
                f"Highest safe rate: {f'{safe} Hz' if safe else 'none'}, measured at {rate_hz:g} Hz. "
                f"The link may allow less. {advice}"
            )
            tone = "bad" if (safe or 0) < rate_hz else "warn" if advised else "good"
            return Findings(reason, tone, rows, found.figure)

        return examine


def _with_any_bench(workspace: Workspace, act: Callable[[Bench], object]) -> None:
    workspace.flushing.emit()
    act(workspace.bench or load_bench())


def _words(name: str) -> str:
    return capital(name.replace("_", " ").replace("cpu", "CPU").replace("usb", "USB"))
