"""What the cursors and the mouse read. Where a run has no sample, they read nothing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hilbench.sessions.channels import Column
from ui.scope.panels import Panel
from ui.scope.trace import Trace
from ui.widgets import Toned, figure

CURSOR_ROWS = ("A", "B", "B − A", "Min", "Max", "RMS")


def between_cursors(
    panels: Sequence[Panel], trace: Trace, overlay: Trace | None, a: float, b: float
) -> tuple[list[str], list[Sequence[Any]]]:
    """The headings and the rows of the cursors' table."""
    rate = f"{1 / abs(b - a):.4g} Hz" if b != a else "–"
    headings = ["", "Time (s)"]
    columns: list[Sequence[Any]] = [
        [Toned(name, "muted") for name in CURSOR_ROWS],
        [f"{a:.4f}", f"{b:.4f}", f"{b - a:.4f}", "", Toned("1/Δt:", "muted"), Toned(rate, "muted")],
    ]
    for place, name in {place: name for panel in panels for place, name in panel.read.items()}.items():
        channel = trace.channels[place]
        headings.append(name if name == channel.name else f"{name.split()[-1].capitalize()} ({channel.unit})")
        columns.append([_short(value) for value in _figures(trace, place, a, b)])
        if overlay:
            headings.append("overlay")
            found = _figures(overlay, overlay.place_of(channel), a, b)
            columns.append([Toned(_short(value), "purple") for value in found])
    return headings, list(zip(*columns, strict=True))


def under_mouse(panel: Panel, trace: Trace, overlay: Trace | None, at: float) -> list[str]:
    found = [
        (curve.name or panel.title, trace.value_at(place, at), trace.channels[place].unit)
        for place, curve in panel.lines.items()
    ]
    if overlay:
        channel = trace.channels[panel.measured]
        found.append(("overlay", overlay.value_at(overlay.place_of(channel), at), channel.unit))
    lines = [f"{name}  {figure(value)} {unit}".rstrip() for name, value, unit in found if value is not None]
    first, last = trace.judged
    unjudged = trace.value_at(Column.TIME, at) is not None and not first <= at <= last
    return [f"{at:.4f} s{', not judged' * unjudged}", *lines] if lines else []


def _short(value: float | None) -> str:
    return f"{value:.3g}" if value is not None and abs(value) < 0.01 else figure(value)


def _figures(trace: Trace, place: int | None, a: float, b: float) -> list[float | None]:
    """In the order of CURSOR_ROWS."""
    first, second = trace.value_at(place, a), trace.value_at(place, b)
    found = [first, second, None if first is None or second is None else second - first]
    (start, end), (earliest, latest) = sorted((a, b)), trace.span
    values = np.empty(0)
    if place is not None and trace.count and start <= latest and end >= earliest:
        values = trace[place][trace.row_at(start) : trace.row_at(end) + 1]
    if not len(values := values[~np.isnan(values)]):
        return [*found, None, None, None]
    with np.errstate(over="ignore"):
        return [*found, float(values.min()), float(values.max()), float(np.sqrt(np.square(values).mean()))]
