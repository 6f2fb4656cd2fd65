"""The window's frame rate, its cost to the loop, and panning an hour's log.

The window fills the screen that it is given. With no display it draws offscreen, at 1920 × 1080.
"""

import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

from PyQt5.QtCore import QEvent, QEventLoop, QObject, QSettings, QTimer
from PyQt5.QtWidgets import QApplication

from benchmarks.figures import Figure
from hilbench.runs.run import run
from ui.window import Window

_RUN = {"drive.profile": "native-can", "drive.emulate": True, "loop.overrun_budget_percent": 100}
_HOUR = {
    "move.kind": "sequence",
    "move.segment": [{"to_deg": 75, "duration_s": 18}, {"to_deg": -5, "duration_s": 18}],
    "move.repeats": 100,
}
_PAIRS = 3
_PAN_FRAMES = 100


class _Frames(QObject):
    """When the scope's curves were painted."""

    def __init__(self, window):
        super().__init__()
        self.times = []
        window.run.scope.canvas.viewport().installEventFilter(self)

    def eventFilter(self, watched, event):
        if event.type() == QEvent.Paint:
            self.times.append(time.perf_counter())
        return False


def _until(condition):
    loop, timer = QEventLoop(), QTimer()
    timer.timeout.connect(lambda: condition() and loop.quit())
    timer.start(20)
    loop.exec()


def _overrun_percent(session):
    assert session.result.ending.cause == "completed", session.result.reason
    timing = session.result.timing
    return 100 * timing["overruns"] / (timing["ticks"] + timing["overruns"])


def _live(window, frames, folder):
    rates, costs, with_window, without = [], [], [], []
    window.workspace.edit(_RUN)
    window.station.realtime = True
    for _ in range(_PAIRS):
        without.append(_overrun_percent(run(None, _RUN, log=folder, realtime=True)))
        window.start.click()
        _until(lambda: window.station.running or not window.station.busy)
        frames.times.clear()
        worked = time.thread_time()
        _until(lambda: not window.station.running)
        costs.append(1000 * (time.thread_time() - worked) / len(frames.times))
        rates.append((len(frames.times) - 1) / (frames.times[-1] - frames.times[0]))
        _until(lambda: not window.station.busy)
        with_window.append(_overrun_percent(window.run.session))
    alone, watched = statistics.median(without), statistics.median(with_window)
    yield Figure("Window: frames during a 1 kHz real-time run", statistics.median(rates), "/s", at_least=60)
    yield Figure("Window: processor time of a frame", statistics.median(costs), "ms")
    yield Figure("Window: overruns without it", alone, "%")
    yield Figure("Window: overruns with it", watched, "%")
    yield Figure("Window: rise in overruns", watched - alone, "%", at_most=0.3)


def _panning(window, frames, folder):
    log = run(None, _HOUR, log=folder).path
    window.files.open(log)
    _until(lambda: window.run.session and window.run.session.path == log)
    rates = []
    for span_s in (3000, 600, 60, 2):
        frames.times.clear()
        began = time.perf_counter()
        for step in range(_PAN_FRAMES):
            start = step * min(span_s / 50, 6)
            window.run.scope.zoom(start, start + span_s)
            while len(frames.times) <= step:
                QApplication.processEvents()
        rates.append(_PAN_FRAMES / (time.perf_counter() - began))
    yield Figure("Window: panning an hour's log, slowest of four zooms", min(rates), "/s", at_least=20)


def window_figures():
    if sys.platform == "linux" and not os.getenv("DISPLAY"):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application = QApplication.instance() or QApplication([])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        window = Window(QSettings(str(folder / "window.ini"), QSettings.IniFormat))
        window.workspace.move_logs_to(folder)
        offscreen, room = application.platformName() == "offscreen", window.screen().availableGeometry()
        window.resize(*((1920, 1080) if offscreen else (room.width(), room.height())))
        window.show()
        frames = _Frames(window)
        yield from _live(window, frames, folder)
        yield from _panning(window, frames, folder)
        window.quit()
