"""Buttons that inject a fault into the run."""

from typing import Any

from PyQt5.QtWidgets import QCheckBox, QGridLayout, QWidget

from hilbench.bench.faults import DRIVE_FAULTS, ONE_OFF_FAULTS, Fault
from hilbench.loop.job import ClearFaults, Inject
from ui.control.station import Station
from ui.widgets import Label, Number, button, column, row

_FAULTS: dict[str, tuple[str, dict[str, Any]]] = {
    "Drop 20 %": ("Lose a fifth of the messages.", {"kind": "drop", "probability": 0.2}),
    "Corrupt 20 %": ("Damage a fifth of the messages.", {"kind": "corrupt", "probability": 0.2}),
    "Delay 5 ms": ("Hold each message back.", {"kind": "delay", "delay_ms": 5}),
    "Cut the link": ("Lose every message.", {"kind": "cut"}),
    "Lose pressure": (
        "The equilibrators keep 80 % of their force.",
        {"kind": "pressure-loss", "remaining_percent": 80},
    ),
    "Jam": ("The load cannot move.", {"kind": "jam"}),
    "Stuck sensor": ("The position reading stops changing.", {"kind": "stuck", "sensor": "position"}),
    "Torque noise": (
        "Noise of 1 N·m on the reported torque.",
        {"kind": "noise", "sensor": "torque", "value_nm": 1},
    ),
    "Drive trip": ("The emulated drive latches a fault.", {"kind": "trip"}),
    "Derate 50 %": (
        "The emulated drive makes half its peak torque.",
        {"kind": "derate", "remaining_percent": 50},
    ),
}


class FaultControls(QWidget):
    def __init__(self, station: Station) -> None:
        super().__init__()
        self._station = station
        self.duration = Number(1, 0, 3600, "s")
        self.duration.setSpecialValueText("until cleared")
        self.buttons, grid = {}, QGridLayout()
        grid.setSpacing(3)
        for number, (name, (hint, keys)) in enumerate(_FAULTS.items()):
            self.buttons[name] = button(name, lambda keys=keys: self._inject(keys), hint)  # type: ignore[misc]
            grid.addWidget(self.buttons[name], number // 2, number % 2)
        self.clear = button("Clear", lambda: station.request(ClearFaults()), "End every injected fault.")
        self.arm = QCheckBox("Arm one fault on the real drive")
        self.arm.toggled.connect(self._enable)
        self.setLayout(
            column(
                self.arm,
                grid,
                row(Label("For"), self.duration, self.clear, grow=self.duration),
                None,
                margin=4,
            )
        )
        station.changed.connect(self._enable)
        self._enable()

    def hideEvent(self, event: object) -> None:
        self.arm.setChecked(False)

    def _inject(self, keys: dict[str, Any]) -> None:
        self.duration.interpretText()
        duration_s = None if keys["kind"] in ONE_OFF_FAULTS else self.duration.value() or None
        self._station.request(Inject(Fault(at_s=0, duration_s=duration_s, **keys)))
        self.arm.setChecked(False)

    def _enable(self) -> None:
        live = self._station.live
        info = live.info if live and self._station.running else None
        real = info is not None and info.mode == "real"
        self.clear.setEnabled(info is not None)
        self.arm.setEnabled(real)
        self.arm.setChecked(real and self.arm.isChecked())
        for name, (_, keys) in _FAULTS.items():
            impossible = info is None or (
                (real and (keys["kind"] in DRIVE_FAULTS or not self.arm.isChecked()))
                or (keys["kind"] == "pressure-loss" and info.load != "elevation")
                or (keys["kind"] == "delay" and info.mode == "simulation")
            )
            self.buttons[name].setEnabled(not impossible)
