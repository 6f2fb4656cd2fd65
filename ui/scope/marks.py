"""What is marked on the scope beside its curves: limits, events, and the stretches that are not judged."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from PyQt5.QtCore import QLineF, QPointF, QRectF, Qt

from hilbench.sessions.channels import Column, channels_for
from hilbench.sessions.record import Event, RunInfo
from ui import theme
from ui.scope.sheet import Frame, Span

EVENT_TONES = {"trip": "bad", "fault": "warn", "warning": "warn", "operator": "accent"}

_MOST_MARKS = 200
_LABEL_CHARACTERS = 22


class Band(NamedTuple):
    low: float
    high: float
    name: str

    @property
    def levels(self) -> list[float]:
        return [end for end in (self.low, self.high) if math.isfinite(end)]

    def __str__(self) -> str:
        ends = (
            f"±{self.high:g}" if self.low == -self.high else " and ".join(f"{end:g}" for end in self.levels)
        )
        return f"{self.name} {ends}"


def error_band(info: RunInfo) -> Band | None:
    """The tightest limit that holds for the whole move; without one, a trip level that the bench states."""
    error = channels_for(info.load)[Column.ERROR]
    lows, highs = [], []
    for limit in info.bench.get("limit", []):
        if "from_s" in limit or "to_s" in limit:
            continue
        statistic = limit.get("statistic", "every") if limit.get("channel") == error.name else None
        if "max" in limit and (limit.get("metric") == f"max_{error.name}" or statistic == "peak"):
            lows.append(-limit["max"])
            highs.append(limit["max"])
        lows += [limit["min"]] if "min" in limit and statistic in ("every", "min") else []
        highs += [limit["max"]] if "max" in limit and statistic in ("every", "max") else []
    if lows or highs:
        return Band(max(lows, default=-math.inf), min(highs, default=math.inf), "limit")
    trip = info.bench.get("safety", {}).get(f"following_{error.name}")
    return Band(-trip, trip, "trip") if trip else None


def retuned_at(events: Sequence[Event], before_s: float) -> float | None:
    """When the operator last changed a gain."""
    changes = (each.time_s for each in events if each.kind == "operator" and each.text.startswith("set "))
    return max((time_s for time_s in changes if time_s < before_s), default=None)


def stopped_at(events: Sequence[Event]) -> float:
    """When the operator pressed Stop; infinite if never."""
    return min((each.time_s for each in events if each.text == "controlled stop"), default=math.inf)


def paint_band(frame: Frame, band: Band, span: Span) -> None:
    # Dashes are counted from one fixed place, so that a strip painted later joins up with them.
    first, last = max(frame.x(span[0]), 0), min(frame.x(span[1]), frame.width)
    for level in band.levels if first < last else ():
        frame.rule(QLineF(first, frame.y(level), last, frame.y(level)), "bad", Qt.DashLine)


def paint_unjudged(frame: Frame, stretches: list[Span]) -> None:
    for start, end in stretches:
        first, last = max(frame.x(start), frame.first), min(frame.x(end), frame.last)
        if first < last:
            frame.painter.fillRect(QRectF(first, 0, last - first, frame.height), theme.colour("shade"))


def paint_events(frame: Frame, events: Sequence[Event], worded: bool) -> None:
    """A line at each, and its first words if `worded`."""
    painter, (start, end) = frame.painter, frame.across
    free_from = [0.0] * 2
    for event in [each for each in events if start <= each.time_s <= end][-_MOST_MARKS:]:
        x, role = round(frame.x(event.time_s)), EVENT_TONES.get(event.kind, "muted")
        if frame.first <= x <= frame.last:
            frame.rule(QLineF(x, 0, x, frame.height), role, Qt.DotLine)
        # An injection is followed by the fault's own event, which says the same.
        if worded and event.kind != "state" and not event.text.startswith("inject "):
            font = painter.font()
            font.setPointSizeF(8)
            painter.setFont(font)
            text = event.text[:_LABEL_CHARACTERS] + "…" * (len(event.text) > _LABEL_CHARACTERS)
            metrics = painter.fontMetrics()
            width = metrics.horizontalAdvance(text)
            left = x + 3 if x + 3 + width < frame.width else x - 3 - width
            line = next((n for n, free in enumerate(free_from) if free <= left), None)
            if line is not None:
                painter.setPen(theme.colour(role))
                painter.drawText(QPointF(left, metrics.height() * (line + 1)), text)
                free_from[line] = left + width + 6
