"""One table of the bench file as a form, made from the schema."""

import re
from collections.abc import Collection
from functools import cache
from typing import Any

from PyQt5.QtWidgets import QWidget

from hilbench.bench.keys import Key, Section, sections
from hilbench.bench.labels import table_words
from hilbench.bench.parts import keys_of_kind
from hilbench.reports.limit_text import label_words
from ui.forms.fields import Field
from ui.widgets import Choice, Label, button, column, holder, row
from ui.workspace import Workspace

_NEW_TABLES: dict[str, dict[str, Any]] = {
    "limit": {"metric": "peak_motor_torque_nm", "max": 20},
    "fault": {"kind": "drop", "at_s": 1, "probability": 0.05},
    "move.segment": {"kind": "dwell", "duration_s": 1},
    "train.part": {"kind": "coupling"},
    "load": {"kind": "time", "points": [[0, 0], [1, 0]]},
    "sizing.segment": {"duration_s": 1, "torque_nm": 1},
}
_SELECTORS = ("kind", "law")
_ONLY_FOR = re.compile(r"([\w, -]+): ")


@cache
def sections_by_name() -> dict[str, Section]:
    return {section.name: section for section in sections() if section.name}


class Form(QWidget):
    """Keys that the chosen kind or law does not use are hidden, unless they are at fault."""

    def __init__(self, workspace: Workspace, table: str, keys: Collection[Key]) -> None:
        super().__init__()
        self._workspace, self._table = workspace, table
        self.fields = {key.name: Field(workspace, table, key) for key in keys}
        self.setLayout(column(*self.fields.values()))
        workspace.blamed.connect(self._hide_unused)
        self._hide_unused()

    def _hide_unused(self) -> None:
        problem = self._workspace.problem
        for field in self.fields.values():
            field.setVisible(self._is_used(field.key) or (problem is not None and problem.key == field.path))

    def _is_used(self, key: Key) -> bool:
        get = self._workspace.document.get
        if self._table.startswith("train.part") and (taken := keys_of_kind(str(get(f"{self._table}.kind")))):
            return key.name in taken or get(f"{self._table}.{key.name}") is not None
        selector = next((self.fields[name] for name in _SELECTORS if name in self.fields), None)
        if selector and (only := _ONLY_FOR.match(key.meaning)):
            kinds = set(only[1].split(", "))
            if (
                kinds <= set(selector.key.choices)
                and str(get(selector.path) or selector.key.default) not in kinds
            ):
                return False
        stem, _, unit = key.name.rpartition("_")
        has_twin = unit in ("deg", "mm") and {f"{stem}_deg", f"{stem}_mm"} <= set(self.fields)
        return not has_twin or unit == self._workspace.unit or get(f"{self._table}.{key.name}") is not None


class ListForm(QWidget):
    """A list of tables, one at a time."""

    def __init__(self, workspace: Workspace, section: Section) -> None:
        super().__init__()
        self._workspace, self._section = workspace, section
        self.form: Form | None = None
        self._shown = -1
        self.entries = Choice()
        self.entries.currentIndexChanged.connect(self._show_entry)
        self.add = button("Add", self._add, "Add one at the end.")
        self.remove = button("Remove", self._remove, "Remove this one. Ctrl+Z brings it back.")
        self._empty = Label("There are none yet.", "muted")
        self._layout = column(row(self.entries, self.add, self.remove, grow=self.entries), self._empty)
        self.setLayout(self._layout)
        workspace.changed.connect(self._list)
        self._list()

    def _list(self) -> None:
        stated = self._workspace.document.get(self._section.name)
        tables = (
            [each if isinstance(each, dict) else {} for each in stated] if isinstance(stated, list) else []
        )
        names = [
            next((str(table[key]) for key in ("name", "kind", "metric", "channel") if table.get(key)), "")
            for table in tables
        ]
        chosen = min(max(self.entries.currentIndex(), 0), len(names) - 1)
        self.entries.blockSignals(True)
        self.entries.clear()
        self.entries.addItems(
            [f"{number} of {len(names)}:  {label_words(name)}" for number, name in enumerate(names, 1)]
        )
        self.entries.setCurrentIndex(chosen)
        self.entries.blockSignals(False)
        self.remove.setEnabled(bool(names))
        self._empty.setVisible(not names)
        self._show_entry(chosen)

    def _show_entry(self, index: int) -> None:
        if index == self._shown:
            return
        if self.form:
            self.form.hide()
            self.form.deleteLater()
        self._shown, self.form = index, None
        if index >= 0:
            self.form = Form(self._workspace, f"{self._section.name}[{index + 1}]", self._section.keys)
            self._layout.addWidget(self.form)

    def _add(self) -> None:
        name = self._section.name
        self._workspace.edit({f"{name}[{self.entries.count() + 1}]": _NEW_TABLES.get(name, {})})
        self.entries.setCurrentIndex(self.entries.count() - 1)

    def _remove(self) -> None:
        self._workspace.flushing.emit()
        self._workspace.edit({f"{self._section.name}[{self._shown + 1}]": None})


def section_page(workspace: Workspace, section: Section) -> tuple[QWidget, Form | ListForm]:
    form = ListForm(workspace, section) if section.repeated else Form(workspace, section.name, section.keys)
    title = f"[[{section.name}]]" if section.repeated else f"[{section.name}]"
    heading = row(Label(table_words(section.name), "heading"), Label(title, "muted"), None)
    meaning = Label(section.meaning.replace("`", ""), wrap=True)
    return holder(column(heading, meaning, form, None, margin=6)), form
