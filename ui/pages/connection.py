"""What the run is against: the bench file's [drive] table, beside the first steps with that drive."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QButtonGroup, QCheckBox, QRadioButton, QWidget

from hilbench.bench.drive import CHOOSING_A_DRIVE
from hilbench.bench.labels import key_words
from hilbench.bench.schema import Bench
from hilbench.drives.profile import DriveProfile
from hilbench.drives.registry import is_profile_path, load_profile, profile_names
from hilbench.errors import InputError
from hilbench.links.ports import can_interfaces, serial_ports
from ui import dialogs
from ui.control.station import Station
from ui.forms.fields import NAME_WIDTH, Name
from ui.forms.section import Form, sections_by_name
from ui.pages.steps import Steps
from ui.tasks import Tasks
from ui.widgets import Choice, Label, Message, button, card, column, holder, row, scrolling, tip
from ui.workspace import Workspace

MODES = {
    "simulation": (
        "Pure simulation",
        "A built-in servo drives the plant. Proves the machine, the move and the gains.",
    ),
    "emulated": (
        "Emulated drive",
        "The real protocol, to a model of the drive. Proves the profile and the link's rate.",
    ),
    "real": (
        "Real drive",
        "A drive on CAN or serial. Proves the drive itself. A motor can turn, after you confirm.",
    ),
}
COUPLINGS = {
    "feedback": "The plant is the drive's encoder; no motor needed. Proves the firmware's speed loop.",
    "offset": "A torque offset loads a free shaft. Proves a stock drive's speed loop, but not its heating.",
    "dyno": "A second drive (Set-up, Load drive) loads the shaft. Proves drive and motor under real torque.",
    "shadow": "The drive feels no simulated load. Proves link and speed tracking, and predicts the torque.",
}
_NO_DRIVE = "Pure simulation needs none of these steps. Choose an emulated or a real drive."
_LINK_KEYS = {"can": ("node", "bitrate"), "serial": ("baud", "parity", "unit")}


class ConnectionPage(QWidget):
    def __init__(
        self, workspace: Workspace, station: Station, use: Callable[[Callable[[Bench], object]], None]
    ) -> None:
        super().__init__()
        self._workspace, self._station, self._tasks = workspace, station, Tasks(newest_only=True)
        self._profile: DriveProfile | None = None
        self._ports: dict[str, list[tuple[str, str]]] | None = None
        self.problem = Message()
        self._choices = holder(
            column(self._mode_card(), self._drive_card(), self._plant_card(), self.problem, None)
        )
        self.steps = steps = Steps(workspace, station, use)
        self.probe, self.reset, self.answer, self.findings = (
            steps.probe,
            steps.reset,
            steps.answer,
            steps.findings,
        )
        layout = row(scrolling(column(self._choices)), steps, margin=6)
        layout.setStretch(0, 5)
        layout.setStretch(1, 3)
        self.setLayout(layout)
        workspace.blamed.connect(self._load)
        station.changed.connect(self._enable)
        self._load()

    def _mode_card(self) -> QWidget:
        self.modes = {mode: QRadioButton(title) for mode, (title, _) in MODES.items()}
        self._mode_group, lines = QButtonGroup(self), []
        for mode, radio in self.modes.items():
            radio.clicked.connect(lambda _, mode=mode: self._choose_mode(mode))
            self._mode_group.addButton(radio)
            lines.append(_explained(radio, MODES[mode][1]))
        self.realtime, self.kept = QCheckBox("Real time"), Message("muted")
        self.realtime.clicked.connect(lambda on: setattr(self._station, "realtime", on))
        clock = "Run on the wall clock and count late ticks. Otherwise time is simulated, and only paced."
        return card(Label("Run against", "heading"), *lines, _explained(self.realtime, clock), self.kept)

    def _drive_card(self) -> QWidget:
        self.profile, self.port, self.coupling = Choice(), Choice(), Choice()
        self.profile.textActivated.connect(self._choose_profile)
        self.coupling.textActivated.connect(lambda name: self._workspace.edit({"drive.coupling": name}))
        self.port.setEditable(True)
        self.port.setInsertPolicy(Choice.NoInsert)
        self.port.setCompleter(None)
        self.port.activated.connect(self._choose_port)
        self.port.lineEdit().editingFinished.connect(self._choose_port)
        self._workspace.flushing.connect(self._hand_over_port)
        self._port_name, self._proves = Name("", ""), Label("", "muted", wrap=True)
        own = button("From a file…", self._choose_profile_file, "A profile of your own.")
        refresh = button("Look again", self._list_ports, "List this computer's ports.")
        self._port_row = holder(_named(self._port_name, self.port, refresh))
        keys = {key.name: key for key in sections_by_name()["drive"].keys}
        self._links = {
            link: Form(self._workspace, "drive", [keys[name] for name in (*names, "rate_hz")])
            for link, names in _LINK_KEYS.items()
        }
        self._proves.setIndent(NAME_WIDTH + 6)
        self._drive = card(
            *(
                Label("Drive", "heading"),
                _named(Name("Profile", "profile"), self.profile, own),
                self._port_row,
            ),
            *(_named(Name("Coupling", "coupling"), self.coupling), self._proves, *self._links.values()),
        )
        return self._drive

    def _plant_card(self) -> QWidget:
        self.plants = {
            table: Form(
                self._workspace, table, [key for key in sections_by_name()[table].keys if key.name == "model"]
            )
            for table in ("axis", "train")
        }
        self._plant = card(Label("Plant", "heading"), *self.plants.values())
        return self._plant

    def showEvent(self, event: object) -> None:
        self._load()

    def _load(self) -> None:
        workspace, get = self._workspace, self._workspace.document.get
        mode, name, problem = workspace.mode, str(get("drive.profile") or ""), workspace.problem
        self._profile = profile = self._profile_named(name)
        link = "can" if profile and profile.can else "serial"
        self.modes[mode].setChecked(True)
        self.realtime.setChecked(mode == "real" or self._station.realtime)
        self.realtime.setEnabled(mode != "real")
        self._drive.setVisible(mode != "simulation")
        _offer(self.profile, list(dict.fromkeys([*profile_names(), name])), name)
        coupling = str(get("drive.coupling") or (profile.default_coupling if profile else ""))
        _offer(self.coupling, list(profile.couplings) if profile else [], coupling)
        self._proves.say(COUPLINGS.get(coupling, ""))
        self._port_row.setVisible(mode == "real")
        self._port_name.words.say(key_words(link))
        self._port_name.hint.say(link)
        self._offer_ports(link, str(get(f"drive.{link}") or ""))
        defaults = (profile.can or profile.serial) if profile else None
        for key in _LINK_KEYS[link]:
            if editor := self._links[link].fields[key].line:
                editor.setPlaceholderText(str(getattr(defaults, key, "")))
        for forms, shown in ((self._links, link), (self.plants, workspace.machine_table)):
            for key, form in forms.items():
                form.setVisible(key == shown)
        self._plant.setVisible(workspace.machine_table in self.plants)
        if problem and problem.key == f"drive.{link}" and not get(problem.key):
            self.problem.say("Choose the drive's port from the list, or type it.", "warn")
        else:
            self.problem.say(f"{problem.key}: {problem.text}".removeprefix(": ") if problem else "", "bad")
        about = _about(profile) if profile else ""
        self.steps.about.say(_NO_DRIVE if mode == "simulation" else about)
        port = get("drive.can") or get("drive.serial")
        kept = f"The file keeps the drive {name}{f', on {port}' if port else ''}, for the way back."
        self.kept.say(kept if mode == "simulation" and name else "")
        if mode == "real" and self._ports is None and self.isVisible():
            self._list_ports()
        self._enable()

    def _enable(self) -> None:
        self._choices.setEnabled(not self._station.busy)

    def _profile_named(self, name: str) -> DriveProfile | None:
        try:
            return load_profile(self._workspace.document.folder / name if is_profile_path(name) else name)
        except InputError:
            return None

    def _choose_mode(self, mode: str) -> None:
        """Pure simulation leaves the drive's profile and port in the file."""
        get = self._workspace.document.get
        if mode == "simulation":
            self._edit({"simulate": True if any(get(f"drive.{key}") for key in CHOOSING_A_DRIVE) else None})
        else:
            profile = get("drive.profile") or "native-can"
            self._edit(
                {"profile": profile, "emulate": True if mode == "emulated" else None, "simulate": None}
            )

    def _choose_profile(self, name: str) -> None:
        profile, keys = self._profile_named(name), dict[str, Any](profile=name)
        if profile:
            other = "serial" if profile.can else "can"
            keys |= dict.fromkeys((other, *_LINK_KEYS[other]))
            if self._workspace.document.get("drive.coupling") not in profile.couplings:
                keys["coupling"] = None
        self._edit(keys)

    def _choose_profile_file(self) -> None:
        def chosen(path: Path) -> None:
            self._choose_profile(path.as_posix())

        dialogs.choose_file(
            self, "Drive profile", self._workspace.document.folder, "Profiles (*.toml)", chosen
        )

    def _choose_port(self) -> None:
        self.port.lineEdit().setModified(False)
        link = "can" if self._profile and self._profile.can else "serial"
        port = self.port.currentText().strip() or None
        if port != self._workspace.document.get(f"drive.{link}"):
            self._edit({"can": None, "serial": None, link: port})

    def _hand_over_port(self) -> None:
        if self.port.lineEdit().isModified():
            self._choose_port()

    def _edit(self, keys: dict[str, Any]) -> None:
        self.steps.forget_answer()
        self._workspace.edit({f"drive.{key}": value for key, value in keys.items()})

    def _list_ports(self) -> None:
        def find() -> dict[str, list[tuple[str, str]]]:
            serial = serial_ports()
            adapters = [(f"slcan:{port}", f"{text}, if it is an slcan adapter") for port, text in serial]
            return {"serial": serial, "can": can_interfaces() + adapters}

        def found(ports: dict[str, list[tuple[str, str]]]) -> None:
            self._ports = ports
            self._load()

        self._ports = {}
        self._tasks.start(find, found, lambda error: self.problem.say(str(error), "bad"))

    def _offer_ports(self, link: str, stated: str) -> None:
        ports, line = (self._ports or {}).get(link, []), self.port.lineEdit()
        if line.isModified():
            return
        _offer(self.port, [address for address, _ in ports], stated)
        for number, (_, description) in enumerate(ports):
            self.port.setItemData(number, tip(description), Qt.ToolTipRole)
        line.setText(stated)
        line.setPlaceholderText("such as socketcan:can0" if link == "can" else "such as COM3")


def _explained(control: QWidget, text: str) -> QWidget:
    control.setFixedWidth(max(NAME_WIDTH, control.sizeHint().width()))
    words = Label(text, "muted", wrap=True)
    return holder(row(control, words, grow=words))


def _named(name: Name, choice: Choice, *more: QWidget) -> Any:
    choice.setFixedWidth(260)
    return row(name, choice, *more, None)


def _offer(choice: Choice, items: list[str], chosen: str) -> None:
    if items != [choice.itemText(number) for number in range(choice.count())]:
        choice.clear()
        choice.addItems(items)
    choice.setCurrentIndex(choice.findText(chosen))


def _about(profile: DriveProfile) -> str:
    unverified = (
        f"\nFacts that no source confirmed: {len(profile.unverified)}. They are shown before enabling."
    )
    tested = f"Tested against: {profile.tested_against.rstrip('.')}."
    return f"{profile.description.rstrip('.')}.\n{tested}{unverified if profile.unverified else ''}"
