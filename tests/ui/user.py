"""Works the window with mouse and keyboard."""

import threading

import pyqtgraph as pg
from PyQt5.QtCore import QEvent, QPoint, QPointF, QSettings, Qt
from PyQt5.QtGui import QMouseEvent, QWheelEvent
from PyQt5.QtWidgets import QApplication, QDialog, QLineEdit

from hilbench.logs.reader import open_session
from ui.window import Window

EMULATED = {"drive.profile": "native-can", "drive.emulate": True}
LONG_MOVE = {"move.duration_s": 600}
# A slow loop that no stall of a busy test machine can trip.
PATIENT_REAL_TIME = {
    "loop.rate_hz": 100,
    "loop.overrun_budget_percent": 100,
    "safety.watchdog_s": 5,
    "safety.stale_feedback_s": 5,
    "safety.following_error_deg": 90,
    "safety.overspeed_rpm": 1e6,
    "safety.brake_s": 0.05,
    "axis.overtravel_deg": 15,
    "move.from_deg": 30,
    "move.to_deg": 40,
    **LONG_MOVE,
}
_GIVE_UP_MS = 120_000

# pyqtgraph would drop a move of the mouse that comes within 10 ms of the last.
pg.setConfigOption("mouseRateLimit", 0)


def _no_task_runs():
    return all(thread.name != "hilbench task" for thread in threading.enumerate())


class User:
    def __init__(self, qtbot, folder, pace=8.0):
        self.qtbot, self.folder = qtbot, folder
        self.window = Window(QSettings(str(folder / "window.ini"), QSettings.IniFormat), pace)
        self.window.resize(1358, 728)
        self.window.show()
        self.station, self.page, self.scope = self.window.station, self.window.run, self.window.run.scope

    def leave(self):
        self.window.quit()
        self.until(lambda: not self.window.isVisible())
        # The answer of one task may start the next.
        while True:
            self.until(_no_task_runs)
            QApplication.sendPostedEvents(None, QEvent.MetaCall)
            if _no_task_runs():
                break
        self.window.deleteLater()
        QApplication.sendPostedEvents(None, QEvent.DeferredDelete)

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=_GIVE_UP_MS)

    def click(self, widget):
        assert widget.isVisible() and widget.isEnabled()
        corner = widget.rect().topLeft() + type(widget.pos())(8, widget.height() // 2)
        self.qtbot.mouseClick(widget, Qt.LeftButton, pos=corner)

    def type(self, editor, text, enter=True):
        editor.selectAll()
        self.qtbot.keyClick(editor, Qt.Key_Delete)
        self.qtbot.keyClicks(editor, text)
        if enter:
            self.qtbot.keyClick(editor, Qt.Key_Return)

    def pick(self, choice, text):
        choice.showPopup()
        choice.view().setCurrentIndex(choice.model().index(choice.findText(text), 0))
        self.qtbot.keyClick(choice.view(), Qt.Key_Return)
        assert choice.currentText() == text

    def dialogs(self):
        return [dialog for dialog in self.window.findChildren(QDialog) if dialog.isVisible()]

    def dialog(self):
        self.until(self.dialogs)
        return self.dialogs()[-1]

    def answer(self, text):
        self.click(next(each for each in self.dialog().buttons() if each.text().replace("&", "") == text))

    def name_file(self, name):
        dialog = self.dialog()
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(name))
        dialog.accept()

    def field(self, section, key):
        self.window.go_to("Set-up")
        self.window.setup.open_section(section)
        form = self.window.setup.forms[section]
        return getattr(form, "form", form).fields[key]

    def start(self, keys):
        self.window.workspace.edit(keys)
        self.click(self.window.start)

    def study(self, view):
        self.window.go_to("Studies")
        self.window.studies.setCurrentWidget(view)
        self.click(view.run)
        return view

    def open(self, log):
        """Returns once the scope has drawn it."""
        self.window.files.open(log)
        self.until(lambda: self.page.session and self.scope.panels[0].vb.width() > 400)
        self.qtbot.wait(1)
        self.scope.refresh()

    def pixel(self, plot, x, y):
        """Where on its canvas a plot shows this point."""
        return plot.scene().views()[0].mapFromScene(plot.vb.mapViewToScene(QPointF(x, y)))

    def colours_near(self, plot, x, y, reach=1):
        """Those on the screen, above and below this point."""
        image, at = plot.scene().views()[0].grab().toImage(), self.pixel(plot, x, y)
        return {image.pixelColor(at.x(), at.y() + step).name() for step in range(-reach, reach + 1)}

    def mouse(self, plot, kind, at, buttons=Qt.NoButton, keys=Qt.NoModifier):
        viewport = plot.scene().views()[0].viewport()
        pressed = Qt.NoButton if kind == QEvent.MouseMove else Qt.LeftButton
        event = QMouseEvent(kind, QPointF(at), QPointF(viewport.mapToGlobal(at)), pressed, buttons, keys)
        QApplication.sendEvent(viewport, event)

    def drag(self, plot, start, end, keys=Qt.NoModifier):
        start, end = self.pixel(plot, *start), self.pixel(plot, *end)
        self.mouse(plot, QEvent.MouseMove, start, keys=keys)
        self.mouse(plot, QEvent.MouseButtonPress, start, Qt.LeftButton, keys)
        for at in ((start + end) / 2, end):
            self.mouse(plot, QEvent.MouseMove, at, Qt.LeftButton, keys)
        self.mouse(plot, QEvent.MouseButtonRelease, end, keys=keys)

    def wheel(self, plot, at, keys=Qt.NoModifier):
        viewport = plot.scene().views()[0].viewport()
        places = QPointF(at), QPointF(viewport.mapToGlobal(at))
        turn = QWheelEvent(*places, QPoint(), QPoint(0, 600), Qt.NoButton, keys, Qt.NoScrollPhase, False)
        QApplication.sendEvent(viewport, turn)

    def until_time(self, time_s):
        def reached():
            # A trace with no row yet ends at 0, which is later than the start of a run.
            return self.station.running and self.scope.trace.count and self.scope.trace.span[1] > time_s

        self.until(lambda: not self.station.busy or reached())
        assert self.station.running, self.page.reason.text()

    def logged(self):
        """Waits for the run's end, and reads its log from the disk."""
        self.until(lambda: not self.station.busy)
        session = open_session(max(self.folder.glob("*.mcap"), key=lambda path: path.stat().st_mtime_ns))
        assert not session.damage
        return session


def acts(session):
    return [event.text for event in session.events if event.kind == "operator"]


def by_heading(table):
    """Its columns by their headings. An overlay's column is named after the one before it."""
    names = [table.horizontalHeaderItem(place).text() for place in range(table.columnCount())]
    names = [f"{names[n - 1]} overlay" if name == "overlay" else name for n, name in enumerate(names)]
    return dict(zip(names, map(list, zip(*table.texts(), strict=True)), strict=True))
