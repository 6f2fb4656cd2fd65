"""Menus from a table of their entries."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from PyQt5.QtWidgets import QAction, QMainWindow, QMenu


class Submenu(NamedTuple):
    title: str
    entries: "list[Entry]"


Entry = tuple[str, str, Callable[[], object]] | Submenu | None
"""The text, the shortcut and what it does. None is a separator."""


def add_menus(window: QMainWindow, menus: dict[str, list[Entry]]) -> dict[str, QAction]:
    """Returns the actions by their plain text."""
    actions: dict[str, QAction] = {}
    for title, entries in menus.items():
        actions |= _filled(window.menuBar().addMenu(title), entries)
    return actions


def _filled(menu: QMenu, entries: list[Entry]) -> dict[str, QAction]:
    actions: dict[str, QAction] = {}
    for entry in entries:
        if entry is None:
            menu.addSeparator()
        elif isinstance(entry, Submenu):
            actions |= _filled(menu.addMenu(entry.title), entry.entries)
        else:
            text, shortcut, act = entry
            actions[text.replace("&", "")] = action = menu.addAction(text)
            action.setShortcut(shortcut)
            action.triggered.connect(partial(_call, act))
    return actions


def _call(act: Callable[[], object], checked: bool = False) -> None:
    act()
