"""One key of the bench file: its editor, its unit, its meaning, and what is wrong with it."""

from typing import Any

import tomlkit
from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QCheckBox, QComboBox, QLineEdit, QWidget

from hilbench.bench.keys import Key
from hilbench.bench.overrides import parse_value
from ui.widgets import Choice, Label, Message, capital, column, delayed, row, set_tone, tip
from ui.workspace import Workspace

_TYPING_PAUSE_MS = 500
_NAME_WIDTH, _EDITOR_WIDTH, _UNIT_WIDTH = 190, 130, 56
_UNSET = "(not set)"
_LONGEST_TEXT = 1 << 20


class Field(QWidget):
    """An empty field leaves the key out of the file, and shows its default in grey."""

    def __init__(self, workspace: Workspace, table: str, key: Key) -> None:
        super().__init__()
        self.key, self.path = key, f"{table}.{key.name}"
        self._workspace = workspace
        self._pause = delayed(self, self.commit, _TYPING_PAUSE_MS)
        self.editor = self._editor()
        self.editor.setAccessibleName(self.path)
        self.error = Message()
        name, unit = Label(key.name), Label(key.unit, "muted")
        name.setFixedWidth(max(_NAME_WIDTH, name.sizeHint().width()))
        unit.setFixedWidth(_UNIT_WIDTH)
        wide = key.kind in (str, list, dict) and not key.choices
        self.editor.setFixedWidth(_EDITOR_WIDTH + (_UNIT_WIDTH + 6) * wide)
        meaning = Label(key.meaning.replace("`", ""), "muted", wrap=True)
        line = row(name, self.editor, *(() if wide else (unit,)), meaning, grow=meaning)
        self.error.setIndent(_NAME_WIDTH + 6)
        self.setLayout(column(line, self.error))
        bounds = f"\nFrom {key.low:g} to {key.high:g}." if None not in (key.low, key.high) else ""
        self.setToolTip(tip(self.path + bounds))
        workspace.changed.connect(self._load)
        workspace.blamed.connect(self._show_problem)
        workspace.flushing.connect(self.commit)
        self._load()
        self._show_problem()

    def commit(self) -> None:
        """Hands over what was typed and is still waiting for a pause."""
        if isinstance(self.editor, QLineEdit) and self.editor.isModified():
            self._pause.stop()
            self.editor.setModified(False)
            text = self.editor.text().strip()
            self._set(parse_value(self.path, text) if text else None)

    def _editor(self) -> QWidget:
        key = self.key
        if key.kind is bool:
            box = QCheckBox()
            box.clicked.connect(self._set)
            return box
        if key.choices:
            choice = Choice([_UNSET] * (key.default is None) + [str(each) for each in key.choices])
            choice.textActivated.connect(lambda text: self._set(None if text == _UNSET else text))
            return choice
        line = QLineEdit()
        line.setMaxLength(_LONGEST_TEXT)
        line.setPlaceholderText(_as_text(key.default))
        line.setAlignment(Qt.AlignLeft if key.kind in (str, list, dict) else Qt.AlignRight)
        line.textEdited.connect(lambda: self._pause.start())
        line.editingFinished.connect(self.commit)
        return line

    def _set(self, value: Any) -> None:
        changes = {self.path: value}
        if self.key.name == "file":
            changes[self.path.removesuffix("file") + "points"] = None
        self._workspace.edit(changes)

    def _load(self) -> None:
        stated, editor = self._workspace.document.get(self.path), self.editor
        value = self.key.default if stated is None else stated
        if isinstance(editor, QCheckBox):
            editor.setChecked(value is True)
        elif isinstance(editor, QComboBox):
            editor.setCurrentIndex(editor.findText(_UNSET if value is None else str(value)))
        elif isinstance(editor, QLineEdit) and not editor.isModified():
            shown = editor.text().strip()
            # "1e3" stays as it was typed, and the cursor with it.
            if (parse_value(self.path, shown) if shown else None) != stated:
                editor.setText(_as_text(stated))
                editor.setCursorPosition(0)

    def _show_problem(self) -> None:
        problem = self._workspace.problem
        text = problem.text if problem and problem.key == self.path else ""
        self.error.say(capital(text))
        set_tone(self.editor, "bad" if text else "")


def _as_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update(value)
        return table.as_string()
    return "" if value is None else value if isinstance(value, str) else tomlkit.item(value).as_string()
