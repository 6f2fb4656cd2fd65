"""Serving the bench's machine as a virtual axis, for a master of the user's own."""

from collections.abc import Callable

from PyQt5.QtWidgets import QApplication, QLineEdit, QWidget

from hilbench.bench.schema import Bench
from hilbench.drives.registry import is_profile_path, profile_names
from ui.control.station import Station
from ui.widgets import Choice, Label, button, column, row
from ui.workspace import Workspace

_USUAL_PROFILE = "cia402"


class ServingControls(QWidget):
    def __init__(
        self, workspace: Workspace, station: Station, use: Callable[[Callable[[Bench], object]], None]
    ) -> None:
        super().__init__()
        self._workspace, self._station = workspace, station
        self._stated: str | None = None
        self.profile, self.adapter, self.port = Choice(), QLineEdit(), QLineEdit()
        self.adapter.setPlaceholderText("none: make a port")
        self.adapter.setToolTip("A real adapter to serve on, such as socketcan:can0 or COM3.")
        self.port.setReadOnly(True)
        self.port.setPlaceholderText("the master's port")
        self.serve = button(
            "Serve a virtual axis", lambda: use(self._serve), "An emulated drive on this machine (Ctrl+F5)."
        )
        self.copy = button("Copy", lambda: QApplication.clipboard().setText(self.port.text()))
        hint = Label("Your own controller commands it. Stop ends it, and judges the run.", "muted", wrap=True)
        self.setLayout(
            column(
                row(Label("Drive"), self.profile, grow=self.profile),
                row(Label("Adapter"), self.adapter, grow=self.adapter),
                *(self.serve, row(self.port, self.copy, grow=self.port), hint, None),
                margin=4,
            )
        )
        station.changed.connect(self._show_state)
        workspace.changed.connect(self._offer_profiles)
        self._offer_profiles()
        self._show_state()

    def _serve(self, bench: Bench) -> None:
        name = self.profile.currentText()
        profile = self._workspace.document.folder / name if is_profile_path(name) else name
        self._station.serve(bench, profile, self.adapter.text().strip() or None)

    def _offer_profiles(self) -> None:
        """The bench's own is chosen whenever that changes."""
        stated = str(self._workspace.document.get("drive.profile") or _USUAL_PROFILE)
        if stated != self._stated and not self._station.busy:
            self._stated = stated
            self.profile.clear()
            self.profile.addItems(list(dict.fromkeys([*profile_names(), stated])))
            self.profile.setCurrentText(stated)

    def _show_state(self) -> None:
        station = self._station
        for each in (self.profile, self.adapter, self.serve):
            each.setEnabled(not station.busy)
        info = station.served if station.running else None
        self.port.setText((info.link or {})["address"] if info else "")
        self.copy.setEnabled(info is not None)
