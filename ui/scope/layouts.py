"""Which channels the scope shows, on which panels, and the menus that choose them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from PyQt5.QtCore import QObject, pyqtSignal
from PyQt5.QtWidgets import QMenu

from hilbench.sessions.channels import Channel, Column, LoadKind
from ui.widgets import tip

MOST_PANELS = 8
MOST_ADDED = 4

_USUAL = "POSITION ERROR SPEED TORQUE"


class Layout(NamedTuple):
    title: str
    curves: dict[int, str]
    """By their places among the channels. The first is the measured one, and the second its reference."""
    added: tuple[int, ...] = ()
    """The user's choice of other channels."""

    @property
    def measured(self) -> int:
        return next(iter(self.curves))


def standard_layouts(load: LoadKind, coupling: str | None) -> list[Layout]:
    predicted = {Column.TORQUE_MODEL: "predicted"} if coupling == "shadow" else {}
    return [
        Layout(
            "Position" if load == "linear" else "Angle",
            {Column.POSITION: "plant", Column.POSITION_REF: "analytical"},
        ),
        Layout("Tracking error", {Column.ERROR: ""}),
        Layout(
            "Screw speed" if load == "elevation" else "Motor speed",
            {Column.SPEED: "measured", Column.SPEED_CMD: "commanded"},
        ),
        Layout(
            "Motor torque",
            dict([(Column.TORQUE, "measured"), (Column.TORQUE_REF, "analytical"), *predicted.items()]),
        ),
    ]


class Arrangement(QObject):
    """A channel goes by its role, so that a choice holds for any machine; a plant's own, by its name."""

    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self._chosen = _parsed(_USUAL)
        self._channels: tuple[Channel, ...] = ()
        self._offered: dict[int, Layout] = {}

    def __str__(self) -> str:
        return " ".join("+".join([first, *added]) for first, added in self._chosen.items())

    def choose(self, text: str) -> None:
        """As `str` gives it."""
        if chosen := _parsed(text):
            self._chosen = chosen
            self.changed.emit()

    def offer(self, channels: tuple[Channel, ...], load: LoadKind, coupling: str | None) -> None:
        self._channels = channels
        self._offered = {layout.measured: layout for layout in standard_layouts(load, coupling)}
        for place in range(1, len(channels)):
            self._offered.setdefault(place, Layout(channels[place].name, {place: ""}))

    def key(self, place: int) -> str:
        return Column(place).name if place < len(Column) else self._channels[place].name

    @property
    def layouts(self) -> list[Layout]:
        places = {self.key(place): place for place in self._offered}
        chosen = self._chosen if places.keys() & self._chosen.keys() else _parsed(_USUAL)
        return [
            layout._replace(added=tuple(places[key] for key in chosen[self.key(place)] if key in places))
            for place, layout in self._offered.items()
            if self.key(place) in chosen
        ]

    def list_panels(self, menu: QMenu) -> None:
        menu.clear()
        layouts = self.layouts
        shown = [layout.measured for layout in layouts]
        together = menu.addMenu("Add to the plot of")
        for layout in layouts:
            self.list_additions(together.addMenu(layout.title), layout)
        menu.addSeparator()
        for place, layout in self._offered.items():
            allowed = len(shown) > 1 if place in shown else len(shown) < MOST_PANELS
            self._entry(menu, layout.title, place, place in shown, allowed, partial(self.switch_panel, place))

    def list_additions(self, menu: QMenu, layout: Layout) -> None:
        for place in range(1, len(self._channels)):
            if place not in layout.curves:
                on, act = place in layout.added, partial(self.switch_addition, layout.measured, place)
                self._entry(
                    menu, self._channels[place].name, place, on, on or len(layout.added) < MOST_ADDED, act
                )

    def switch_panel(self, place: int) -> None:
        chosen = self._present()
        if chosen.pop(self.key(place), None) is None:
            chosen[self.key(place)] = []
        self.changed.emit()

    def switch_addition(self, panel: int, place: int) -> None:
        added, key = self._present()[self.key(panel)], self.key(place)
        added.remove(key) if key in added else added.append(key)
        self.changed.emit()

    def _present(self) -> dict[str, list[str]]:
        """Forgets the channels that only another machine had."""
        self._chosen = {self.key(each.measured): [*map(self.key, each.added)] for each in self.layouts}
        return self._chosen

    def _entry(
        self, menu: QMenu, text: str, place: int, on: bool, allowed: bool, act: Callable[[], None]
    ) -> None:
        menu.setToolTipsVisible(True)
        action = menu.addAction(text)
        action.setCheckable(True)
        action.setChecked(on)
        action.setEnabled(allowed)
        action.setToolTip(tip(self._channels[place].meaning))
        action.triggered.connect(lambda: act())


def _parsed(text: str) -> dict[str, list[str]]:
    groups = [list(dict.fromkeys(group.split("+"))) for group in text.split()[:MOST_PANELS]]
    return {first: added[:MOST_ADDED] for first, *added in groups}
