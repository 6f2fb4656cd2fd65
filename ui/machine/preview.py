"""What the bench file describes, before any run: the drawing, the analytical profile and its main figures."""

from typing import Any, NamedTuple

import numpy as np
from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QSizePolicy, QSlider, QWidget

from hilbench.bench.labels import setting_words
from hilbench.bench.own_code import code_files
from hilbench.bench.schema import Bench
from hilbench.control.plan import make_plan
from hilbench.errors import HilbenchError, InputError
from hilbench.judging.statistics import Samples
from hilbench.sessions.channels import Column, channels_for
from hilbench.studies.analyze import analyze
from hilbench.studies.drawing import Draughtsman, ideal_channels
from ui.machine.drawing import Drawing
from ui.scope.plots import Canvas, Plot, draw
from ui.tasks import Tasks
from ui.widgets import Label, Message, card, column, row
from ui.workspace import Workspace

_SLIDER_STEPS = 1000
_FIGURES = {
    "screw_stroke_m": "screw stroke {:.4g} m",
    "equilibrator_stroke_m": "equilibrator stroke {:.4g} m",
    "peak_screw_rpm": "peak screw speed {:.4g} rpm",
    "peak_motor_torque_nm": "peak motor torque {:.4g} N·m",
    "grashof_class": "a {}",
    "min_transmission_angle_deg": "least transmission angle {:.4g}°",
    "peak_crank_torque_nm": "peak crank torque {:.4g} N·m",
}


class _Computed(NamedTuple):
    bench: Bench
    draughtsman: Draughtsman
    channels: dict[Column, Samples]
    figures: dict[str, Any]
    refusal: InputError | None
    """Why a run would be refused."""


def _compute(bench: Bench) -> _Computed:
    channels, refusal = ideal_channels(bench), None
    figures = analyze(bench).to_json() if bench.machine_table in ("axis", "fourbar") else {}
    try:
        make_plan(bench, None)
    except InputError as error:
        refusal = error
    return _Computed(bench, Draughtsman(bench, with_parts=True), channels, figures, refusal)


class Preview(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self.channels: dict[Column, Samples] = {}
        self.drawing, self.figures, self.broken = (
            Drawing(),
            Label("Working out the profile…", "muted", wrap=True),
            Message(),
        )
        self._workspace, self._tasks = workspace, Tasks(newest_only=True)
        self._stale = True
        self.slider, self._time = QSlider(Qt.Horizontal), Label("", "muted")
        self.slider.setRange(0, _SLIDER_STEPS)
        self.slider.setToolTip("Drag to take the drawing through the move.")
        self.slider.valueChanged.connect(self._pose)
        self._time.setMinimumWidth(70)
        canvas = Canvas()
        canvas.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Ignored)
        self._plots = [Plot("", "", across) for across in ("", "", "time (s)")]
        self._curves = [plot.add_curve("", "blue") for plot in self._plots]
        for number, plot in enumerate(self._plots):
            canvas.stack(plot, number, plot is self._plots[-1])
        machine = card(self.drawing, row(self.slider, self._time), grow=self.drawing, margin=4)
        layout = column(machine, card(canvas, margin=3), self.figures, self.broken)
        layout.setStretch(0, 4)
        layout.setStretch(1, 5)
        self.setLayout(layout)
        workspace.changed.connect(self._follow)

    def showEvent(self, event: object) -> None:
        if self._stale:
            self._follow()

    def mark(self, key: str) -> None:
        """Shows on the drawing what this key measures."""
        self.drawing.mark(key, setting_words(key))

    def _follow(self) -> None:
        self._stale = not self.isVisible()
        if (bench := self._workspace.bench) is None:
            self.figures.say("The drawing and the curves show the last valid bench.", "warn")
        elif "plant.file" in code_files(bench):
            self.channels = {}
            self.drawing.show_machine(Draughtsman(bench, with_parts=True))
            for curve in self._curves:
                draw(curve, np.zeros(0), np.zeros(0))
            self.figures.say(
                "The model is code, so it is not loaded for a preview. See Sizing, or Run.", "muted"
            )
        elif not self._stale:
            self._tasks.start(lambda: _compute(bench), self._show, lambda error: self._refuse(bench, error))

    def _refuse(self, bench: Bench, error: HilbenchError) -> None:
        if bench is self._workspace.bench and isinstance(error, InputError):
            self._workspace.blame(error)
        elif bench is self._workspace.bench:
            self.broken.say(str(error))

    def _show(self, computed: _Computed) -> None:
        if (bench := computed.bench) is not self._workspace.bench:
            return
        self.channels = computed.channels
        self.drawing.show_machine(computed.draughtsman)
        self._pose()
        titles = {
            Column.POSITION_REF: bench.coordinate.name.title(),
            Column.SPEED_CMD: "Screw speed" if bench.load == "elevation" else "Motor speed",
            Column.TORQUE_REF: "Motor torque",
        }
        shown, times = [each for each in titles if each in self.channels], self.channels[Column.TIME]
        for plot, curve, each in zip(self._plots, self._curves, shown, strict=True):
            plot.set_unit(titles[each], channels_for(bench.load)[each].unit)
            draw(curve, times, self.channels[each])
            plot.vb.setXRange(times[0], times[-1], padding=0.01)
            plot.fit_height([self.channels[each]])
        found = computed.figures
        words = [form.format(found[key]) for key, form in _FIGURES.items() if key in found]
        self.figures.say(f"Analytical profile{': ' if words else ''}{', '.join(words)}.", "muted")
        self.broken.say(
            " ".join(
                f"{setting_words(check['key'])}, {check['limit_mm']:g} mm, is broken from "
                f"{check['angle_deg']:.2f}°: "
                f"the move gives {check['value_mm']:.1f} mm."
                for check in found.get("checks", ())
                if check["outcome"] == "fail"
            )
        )
        if computed.refusal:
            self._refuse(bench, computed.refusal)

    def _pose(self) -> None:
        if not self.channels:
            return
        times = self.channels[Column.TIME]
        at = float(times[-1]) * self.slider.value() / _SLIDER_STEPS
        forces = [
            float(np.interp(at, times, self.channels[each])) if each in self.channels else None
            for each in (Column.ACTUATOR, Column.SUPPORT)
        ]
        self.drawing.pose(float(np.interp(at, times, self.channels[Column.POSITION_REF])), *forces)
        self._time.say(f"at {at:.2f} s")
