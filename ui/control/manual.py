"""Steering by hand: hold-to-run jog, and go to a position."""

import math
from collections.abc import Callable
from pathlib import Path

from PyQt5.QtCore import QTimer
from PyQt5.QtWidgets import QPushButton, QWidget

from hilbench.bench.load import bench_from
from hilbench.loop.job import JOG_LASTS_S, GoTo, Jog
from hilbench.sessions.channels import Column, channels_for
from hilbench.sessions.record import RunInfo
from hilbench.studies.steps import top_jog_speed
from ui.control.station import Station
from ui.tasks import Tasks
from ui.widgets import Label, Number, button, column, holder, row

_USUAL_SHARE = 0.25


class ManualControls(QWidget):
    def __init__(self, station: Station, take_control: Callable[[], object]) -> None:
        super().__init__()
        self._station, self._tasks = station, Tasks(newest_only=True)
        self._top: float | None = None
        """The speed at 100 %, once it is known for this run's machine."""
        self._run: object = None
        self._earlier_top: tuple[float, str] | None = None
        self.take = button(
            "Take manual control", take_control, "Enable the drive and hold the load (Shift+F5)."
        )
        self.speed, self.target = Number(0, 0, 1e9), Number(30, -1e9, 1e9, "deg")
        self.speed.setSpecialValueText("–")
        self.jogs = {-1: QPushButton("▼ Jog down"), 1: QPushButton("▲ Jog up")}
        # The loop lets each jog lapse, so one ends by itself if this timer stops.
        self._repeat = QTimer(self)
        self._repeat.setInterval(round(1000 * JOG_LASTS_S / 4))
        self._repeat.timeout.connect(self._jog)
        for jog in self.jogs.values():
            jog.setMinimumHeight(34)
            jog.setToolTip("Moves only while it is held, by the mouse or by the space bar.")
            jog.pressed.connect(self._jog)
            jog.released.connect(self._jog)
        self.go = button("Go to", self._go_to)
        self.top_speed = Label("", "muted")
        speed = row(Label("Speed"), self.speed, self.top_speed, grow=self.speed)
        self._steering = holder(
            column(speed, row(*self.jogs.values()), row(self.target, self.go, grow=self.target))
        )
        hint = Label("Hold a jog button to move. Stop ends manual control.", "muted", wrap=True)
        self.setLayout(column(self.take, self._steering, hint, None, margin=4))
        station.changed.connect(self._find_top_speed)
        station.changed.connect(self._enable)
        station.began.connect(self._show_unit)
        self._enable()

    @property
    def _speed_percent(self) -> float:
        assert self._top
        self.speed.interpretText()
        return min(float(f"{100 * self.speed.value() / self._top:.5g}"), 100.0)

    def _jog(self) -> None:
        held = sum(way for way, jog in self.jogs.items() if jog.isDown() and jog.isVisible())
        if (held or self._repeat.isActive()) and self._top:
            self._station.request(Jog(held, self._speed_percent))
        self._repeat.start() if held else self._repeat.stop()

    def _go_to(self) -> None:
        self.target.interpretText()
        self._station.request(GoTo(self.target.value(), self._speed_percent))

    def _enable(self) -> None:
        self.take.setEnabled(not self._station.busy)
        self._steering.setEnabled(self._station.running and self._station.manual and self._top is not None)

    def _show_unit(self, info: RunInfo) -> None:
        self.target.setSuffix(f" {channels_for(info.load)[Column.POSITION].unit}")

    def _find_top_speed(self) -> None:
        """While the drive is still being connected, so that the work takes no time from the loop."""
        if (live := self._station.live) and live is not self._run and self._station.manual:
            self._run, self._top, tables = live, None, live.job.bench.to_dict()
            self._tasks.start(
                lambda: top_jog_speed(bench_from(tables, Path.cwd(), "bench")),
                self._offer_speeds,
                lambda error: self.top_speed.say(str(error), "bad"),
            )

    def _offer_speeds(self, found: tuple[float, str]) -> None:
        """A speed that was chosen for another machine does not carry over."""
        self._top, unit = found
        if found != self._earlier_top:
            self._earlier_top, decimals = found, max(0, 3 - math.floor(math.log10(self._top)))
            self.speed.setSpecialValueText("")
            self.speed.setDecimals(decimals)
            self.speed.setRange(10.0**-decimals, math.floor(self._top * 10**decimals) / 10**decimals)
            self.speed.setValue(float(f"{_USUAL_SHARE * self._top:.1e}"))
            self.speed.setSingleStep(10.0 ** (2 - decimals))
            self.speed.setSuffix(f" {unit}")
            self.top_speed.say(f"of {self.speed.maximum():g}", "muted")
        self._enable()
