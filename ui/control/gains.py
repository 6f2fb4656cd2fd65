"""Gains that can be changed while the loop runs."""

from PyQt5.QtWidgets import QGridLayout, QLineEdit, QMessageBox, QWidget

from hilbench.bench.loop import Loop
from hilbench.bench.overrides import parse_value
from hilbench.errors import InputError
from hilbench.files.schema import validate
from hilbench.loop.job import Retune
from hilbench.sessions.record import RunInfo
from ui import dialogs
from ui.control.station import Station
from ui.forms.section import sections_by_name
from ui.widgets import Label, Lines, button, column, row, tip
from ui.workspace import Workspace

_NAMES = {
    "position_gain_per_s": "Position",
    "speed_gain_nm_s": "Speed",
    "speed_integral_gain_nm": "Speed integral",
    "notch_hz": "Notch",
    "notch_width": "Notch width",
    "notch_depth_db": "Notch depth",
}
_IN_THE_DRIVE = ("speed_gain_nm_s", "speed_integral_gain_nm")
_POSITION = "position_gain_per_s"
# The derived gain has a margin of 3.
_UNASKED_RAISE = 2.0

Values = dict[str, float | None]


class GainControls(QWidget):
    """An empty field means the derived value, which it shows in grey."""

    def __init__(self, workspace: Workspace, station: Station) -> None:
        super().__init__()
        self._workspace, self._station = workspace, station
        self.editors = {name: QLineEdit() for name in _NAMES}
        self._info: RunInfo | None = None
        self._applied: list[Values] = []
        """The run's own first, and those in use last."""
        self._question: QMessageBox | None = None
        keys, grid = {key.name: key for key in sections_by_name()["loop"].keys}, QGridLayout()
        grid.setVerticalSpacing(3)
        for number, (name, editor) in enumerate(self.editors.items()):
            editor.setToolTip(tip(f"loop.{name}: {keys[name].meaning}"))
            editor.returnPressed.connect(self._apply)
            for place, part in enumerate((Label(_NAMES[name]), editor, Label(keys[name].unit, "muted"))):
                grid.addWidget(part, number, place)
        self.apply = button("Apply", self._apply, "Change the running loop (Enter).", "primary")
        self.keep = button("Keep in bench", self._keep, "Put these gains into the open bench file.")
        self.back = button("Go back", self._go_back, "Return to the gains before the last change.")
        self.problem = Lines(2, "", "bad")
        self.setLayout(column(grid, row(self.apply, self.back), self.keep, self.problem, None, margin=4))
        station.began.connect(self._show_run)
        station.changed.connect(self._enable)
        self._enable()

    def _enable(self) -> None:
        tunable = self._station.running and not self._station.served
        self.apply.setEnabled(tunable)
        self.back.setEnabled(tunable and len(self._applied) > 1)
        self.keep.setEnabled(bool(self._applied))
        if self._question and not self._station.running:
            self._question.reject()
        for name, editor in self.editors.items():
            editor.setEnabled(tunable and not (self._station.enabled and name in _IN_THE_DRIVE))

    def _show_run(self, info: RunInfo) -> None:
        self._info, self._applied = info, [{name: info.bench["loop"].get(name) for name in _NAMES}]
        for name, value in self._applied[0].items():
            derived = f"{info.gains[name]:.4g}" if name in info.gains and value is None else "derived"
            self.editors[name].setPlaceholderText(derived if name in info.gains else "none")
        self._show_applied()

    def _show_applied(self) -> None:
        self.problem.say("")
        for name, value in self._applied[-1].items():
            self.editors[name].setText("" if value is None else f"{value:.12g}")
        self._enable()

    def _typed(self) -> Values | None:
        texts = {name: editor.text().strip() for name, editor in self.editors.items()}
        values = {name: parse_value(f"loop.{name}", text) for name, text in texts.items() if text}
        try:
            validate(Loop, values, "loop")
        except InputError as error:
            self.problem.say(str(error).removeprefix("loop: "))
            return None
        self.problem.say("")
        return {name: values.get(name) for name in _NAMES}

    def _apply(self) -> None:
        if self._question or not (self._station.running and self._info and (typed := self._typed())):
            return
        if self._info.mode == "real" and (risk := _risk(self._info, self._applied[-1], typed)):
            text = f"{risk} The real motor may shake or run away until a trip stops it."
            answers = {"Apply it": lambda: self._answer(typed)}
            self._question = dialogs.ask(
                self, "Change a live gain", text, answers, lambda: self._answer(None)
            )
        else:
            self._answer(typed)

    def _answer(self, wanted: Values | None) -> None:
        self._question = None
        if wanted and self._station.running:
            self._send(self._applied[-1], wanted)
            self._applied += [wanted] if wanted != self._applied[-1] else []
        self._show_applied()

    def _go_back(self) -> None:
        self._send(self._applied.pop(), self._applied[-1])
        self._show_applied()

    def _send(self, present: Values, wanted: Values) -> None:
        """All that differ from the run's start too, since an earlier change may have been refused."""
        start = self._applied[0]
        if changed := {name: new for name, new in wanted.items() if not new == present[name] == start[name]}:
            self._station.request(Retune(changed))

    def _keep(self) -> None:
        if typed := self._typed():
            self._workspace.edit({f"loop.{name}": value for name, value in typed.items()})


def _risk(info: RunInfo, present: Values, wanted: Values) -> str | None:
    """A derived position gain follows the notch, and is always safe."""
    if (gain := wanted[_POSITION]) is None:
        return None
    start, derived = info.gains[_POSITION], info.bench["loop"].get(_POSITION) is None
    if gain != present[_POSITION] and gain > start * (_UNASKED_RAISE if derived else 1):
        above = f"{gain / start:.3g} times" if start else "above"
        which = "that was derived as safe" if derived else "that this run began with"
        return f"A position gain of {gain:g} is {above} the {start:.3g} {which}."
    if any(wanted[name] != present[name] for name in _NAMES if name.startswith("notch")):
        return f"With another notch, the position gain of {gain:g} may no longer be stable."
    return None
