"""The stretch of time that the scope shows, while nobody has zoomed it."""

import math

from hilbench.sessions.record import RunInfo
from ui.scope.marks import stopped_at
from ui.scope.panels import Scene
from ui.scope.sheet import Span
from ui.widgets import Choice

_SPANS_S = {"whole run": math.inf, "last 60 s": 60.0, "last 10 s": 10.0, "last 2 s": 2.0}
_CYCLE = "each cycle"
_SHARE_BEFORE_CYCLE = 0.05


class SpanChoice(Choice):
    def __init__(self) -> None:
        super().__init__(_SPANS_S)
        self.setMinimumContentsLength(6)
        self._period: float | None = None
        self._usual = self.currentText()

    @property
    def period(self) -> float | None:
        """While the view holds one cycle of a move that repeats."""
        return self._period if self.currentText() == _CYCLE else None

    def offer_cycles(self, period: float | None) -> None:
        self._usual = self._usual if self.period else self.currentText()
        self._period = period
        self.removeItem(self.findText(_CYCLE))
        self.addItems([_CYCLE] if period else [])
        self.setCurrentText(_CYCLE if period else self._usual)

    def following(self, scene: Scene, info: RunInfo | None) -> Span:
        first, last = scene.trace.span
        now = min(last, scene.until)
        if period := self.period:
            # Once the run is over, the cycle of the last step out that it completed.
            cycles = now / period if scene.growing else min(now, _steps_end(scene, info)) / period - 0.5
            start = period * max(math.floor(cycles), 0)
            return start - _SHARE_BEFORE_CYCLE * period, start + period
        if math.isfinite(span := _SPANS_S[self.currentText()]):
            return max(now - span, first), max(now, first + span)
        if scene.overlay:
            first, last = min(first, scene.overlay.span[0]), max(last, scene.overlay.span[1])
        if scene.growing and scene.until == math.inf and info:
            # The axis is laid out for the whole move, and grows in steps if the run outlasts it.
            planned = info.move_s + 1.5 if info.move_s else 20.0
            last = planned * 1.5 ** math.ceil(math.log(max(last / planned, 1), 1.5))
        return first, last if last > first else first + 10


def _steps_end(scene: Scene, info: RunInfo | None) -> float:
    return min(stopped_at(scene.events), scene.trace.judged[1], info.move_s if info else math.inf)
