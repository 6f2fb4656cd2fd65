"""A step that repeats while the gains are changed, and the figures of each answer to it."""

import math
from collections.abc import Callable, Sequence

from PyQt5.QtWidgets import QWidget

from hilbench.bench.schema import Bench
from hilbench.sessions.channels import Column
from hilbench.sessions.record import Event
from hilbench.studies.steps import LASTS_S, StepResponse, step_response, usual_step
from ui.control.station import Station
from ui.scope.marks import retuned_at
from ui.scope.trace import Trace
from ui.widgets import Label, Number, button, column, row
from ui.workspace import Workspace

# Of half a period: each step's rows are taken from this long before it, or from three ticks.
_LEAD = 0.02


class StepControls(QWidget):
    def __init__(
        self, workspace: Workspace, station: Station, use: Callable[[Callable[[Bench], object]], None]
    ) -> None:
        super().__init__()
        self._workspace, self._station = workspace, station
        self._machine: object = None
        self.size_field, self.period = Number(0, -1e6, 1e6, decimals=5), Number(2, 0.2, 60, "s", 2)
        self.size_field.setToolTip("From where the bench's move starts.")
        self.period.setToolTip("There and back.")
        self.period.setMinimumWidth(56)
        hint = f"To and fro while you change the gains: until Stop, or for {LASTS_S / 60:g} minutes (Ctrl+T)."
        self.repeat = button("Repeat a step", lambda: use(self._start), hint)
        fields = row(Label("Step"), self.size_field, Label("every"), self.period, grow=self.size_field)
        self.setLayout(column(fields, self.repeat))
        self.layout().setSpacing(3)
        station.changed.connect(self._enable)
        workspace.changed.connect(self._suggest)
        self._suggest()

    def _start(self, bench: Bench) -> None:
        for each in (self.size_field, self.period):
            each.interpretText()
        self._station.start_steps(bench, self.size_field.value(), self.period.value())

    def _enable(self) -> None:
        for each in (self.size_field, self.period, self.repeat):
            each.setEnabled(not self._station.busy)

    def _suggest(self) -> None:
        """A size that was typed stays, until the machine or its starting place changes."""
        if bench := self._workspace.bench:
            machine = usual_step(bench), bench.coordinate.unit
            if machine != self._machine:
                self._machine = machine
                self.size_field.setValue(machine[0])
                self.size_field.setSingleStep(abs(machine[0]) / 2)
                self.size_field.setSuffix(f" {machine[1]}")


def steps_text(trace: Trace, period_s: float, events: Sequence[Event], until_s: float) -> str:
    """The last step that was over by then, and the last before the gains were changed."""
    latest, changed_s = _last_step(trace, period_s, until_s), retuned_at(events, until_s)
    earlier = None if changed_s is None else _last_step(trace, period_s, changed_s)
    words = [f"Step {latest[0]}: {_worded(latest[1])}."] if latest else []
    if earlier and earlier != latest:
        words.append(f"Before the change: {_worded(earlier[1])}.")
    return " ".join(words)


def _last_step(trace: Trace, period_s: float, until_s: float) -> tuple[int, StepResponse] | None:
    """Only steps out count, since friction and weight make the step back a different one."""
    number = math.floor(until_s / period_s - 0.5)
    start, half = number * period_s, period_s / 2
    lead = max(_LEAD * half, 3 * (trace.span[1] - trace.span[0]) / max(trace.count, 1))
    rows = trace.rows_between(start - lead, start + half - lead)
    channels = (trace[each][rows] for each in (Column.TIME, Column.POSITION_REF, Column.ERROR))
    found = step_response(*channels) if number >= 0 else None
    return (number + 1, found) if found else None


def _worded(found: StepResponse) -> str:
    rise = f"rise {1000 * found.rise_s:.0f} ms" if math.isfinite(found.rise_s) else "short of 90 %"
    settled = f"within 2 % after {1000 * found.settling_s:.0f} ms"
    settled = settled if math.isfinite(found.settling_s) else "not settled"
    return f"{rise}, overshoot {found.overshoot_percent:.1f} %, {settled}"
