"""The bench file as a form, or as text, beside what it describes."""

import re

from PyQt5.QtCore import Qt, pyqtSlot
from PyQt5.QtGui import QFontDatabase
from PyQt5.QtWidgets import (
    QApplication,
    QListWidget,
    QListWidgetItem,
    QPlainTextEdit,
    QScrollArea,
    QSplitter,
    QStackedWidget,
    QWidget,
)

from hilbench.bench.labels import table_words
from hilbench.bench.schema import MACHINES
from ui.control.station import Station
from ui.forms.fields import Field
from ui.forms.section import Form, ListForm, section_page, sections_by_name
from ui.machine.preview import Preview
from ui.widgets import Message, button, column, delayed, holder, row, scrolling
from ui.workspace import Workspace

TEXT = "(text)"

_BLAMED_TABLE = re.compile(r"([\w.]+?)(?:\[(\d+)\])?(?:\.(\w+))?")
_TYPING_PAUSE_MS = 600
_LIST_MARGIN = 18
_IN_USE = (
    "A run keeps the values that it began with. Safety is locked, and any other edit is for the next run."
)


class TextView(QPlainTextEdit):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self.setFont(QFontDatabase.systemFont(QFontDatabase.FixedFont))
        self.setLineWrapMode(QPlainTextEdit.NoWrap)
        self._pause = delayed(self, self._commit, _TYPING_PAUSE_MS)
        self.textChanged.connect(self._pause.start)
        workspace.flushing.connect(self._commit)
        workspace.changed.connect(self._load)
        self._load()

    def _commit(self) -> None:
        if self.document().isModified():
            self.document().setModified(False)
            self._workspace.document.replace_text(self.toPlainText())
            self._workspace.check()

    def _load(self) -> None:
        if self.toPlainText() != self._workspace.document.text:
            self.setPlainText(self._workspace.document.text)
            self.document().setModified(False)


class SetupPage(QWidget):
    def __init__(self, workspace: Workspace, station: Station) -> None:
        super().__init__()
        self._workspace, self._station = workspace, station
        self._pages: dict[str, QWidget] = {}
        self.forms: dict[str, Form | ListForm] = {}
        self.names = [*sections_by_name(), TEXT]
        self.list, self._stack, self.preview = QListWidget(), QStackedWidget(), Preview(workspace)
        self.list.setObjectName("sections")
        for name in self.names:
            title = "File as text" if name == TEXT else table_words(name)
            self.list.addItem(QListWidgetItem("    " * name.count(".") + title))
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarAlwaysOff)
        bar = self.list.verticalScrollBar().sizeHint().width()
        self.list.setFixedWidth(self.list.sizeHintForColumn(0) + bar + _LIST_MARGIN)
        self.list.currentRowChanged.connect(self._show_section)
        self.problem, self.in_use = Message(), Message("warn")
        self._reveal = button("Show", self.reveal_problem, "Go to the key that is at fault.")
        notice = row(self.problem, self._reveal, grow=self.problem)
        self.split = QSplitter(Qt.Horizontal)
        self.split.addWidget(
            holder(row(self.list, column(self._stack, self.in_use, notice, grow=self._stack)))
        )
        self.split.addWidget(self.preview)
        self.split.setChildrenCollapsible(False)
        self.split.setSizes([6400, 3600])
        self.setLayout(column(self.split, margin=6))
        workspace.changed.connect(self._list_sections)
        workspace.blamed.connect(self._show_problem)
        station.changed.connect(self._lock)
        if isinstance(application := QApplication.instance(), QApplication):
            application.focusChanged.connect(self._follow_focus)
        self._list_sections()
        self._show_problem()

    def open_section(self, name: str) -> None:
        self.list.setCurrentRow(self.names.index(name))

    def reveal_problem(self) -> None:
        """A key that has no field, such as a misspelt one, is shown in the text."""
        problem = self._workspace.problem
        found = _BLAMED_TABLE.fullmatch(problem.key) if problem else None
        section = sections_by_name().get(found[1]) if found else None
        if not (found and section and found[3] in {key.name for key in section.keys}):
            self.open_section(TEXT)
            return
        self.open_section(section.name)
        form: Form | ListForm | None = self.forms[section.name]
        if isinstance(form, ListForm):
            form.entries.setCurrentIndex(int(found[2] or 1) - 1)
            form = form.form
        area = self._pages[section.name]
        if form and isinstance(area, QScrollArea):
            field = form.fields[found[3]]
            field.editor.setFocus()
            area.ensureWidgetVisible(field)

    @pyqtSlot("QWidget*", "QWidget*")
    def _follow_focus(self, _: QWidget | None, focused: QWidget | None) -> None:
        """The mark stays while the slider is dragged, or another window is in front."""
        while focused is not None and not isinstance(focused, Field):
            focused = focused.parentWidget()
        if focused is not None and self.isAncestorOf(focused):
            self.preview.mark(focused.path)

    def _list_sections(self) -> None:
        machine = self._workspace.machine_table
        for number, name in enumerate(self.names):
            table = name.partition(".")[0]
            self.list.item(number).setHidden(table in MACHINES and table != machine)
        if self.list.currentRow() < 0 or self.list.currentItem().isHidden():
            self.open_section(machine)

    def _show_section(self, number: int) -> None:
        """Forms are made when they are first wanted, since there are some 300 keys."""
        self._workspace.flushing.emit()
        self.preview.mark("")
        name = self.names[number]
        if name not in self._pages:
            if name == TEXT:
                self._pages[name] = TextView(self._workspace)
            else:
                page, self.forms[name] = section_page(self._workspace, sections_by_name()[name])
                self._pages[name] = scrolling(column(page))
            self._stack.addWidget(self._pages[name])
        self._stack.setCurrentWidget(self._pages[name])
        self._lock()

    def _lock(self) -> None:
        """Nobody must believe that a limit typed now guards the motor that is turning."""
        in_use = self._station.live is not None or self._station.leash is not None
        self.in_use.say(_IN_USE if in_use else "")
        if "safety" in self.forms:
            self.forms["safety"].setEnabled(not in_use)

    def _show_problem(self) -> None:
        problem = self._workspace.problem
        self.problem.say(f"{problem.key}: {problem.text}".removeprefix(": ") if problem else "")
        self._reveal.setVisible(problem is not None)
