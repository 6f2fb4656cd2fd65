"""The figures of reports and comparisons."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hilbench.files.pictures import COLOURS, literal, new_figure, save_figure
from hilbench.judging.metrics import DURATIONS, has_rotor
from hilbench.judging.statistics import Samples
from hilbench.logs.reader import check_output
from hilbench.reports.compare import Comparison
from hilbench.reports.decimate import decimate
from hilbench.sessions.channels import Column, Phase
from hilbench.sessions.describe import coupling_text, drive_text, no_hardware, printable
from hilbench.sessions.record import Session

_ANALYTICAL: dict[str, Any] = {"color": "black", "linestyle": (0, (4, 3)), "linewidth": 0.9}
_MARKED_EVENTS = 50
_COMPARED_PANELS = 6
_LARGEST_DRAWN = 1e100


def motion_figure(session: Session) -> Figure:
    """The run against the analytical profile."""
    figure, (position, error, speed, torque) = new_figure(4, size_in=(9, 8.6), share_x=True)
    _channel(position, session, Column.POSITION, "plant")
    _channel(position, session, Column.POSITION_REF, "analytical", **_ANALYTICAL)
    _channel(error, session, Column.ERROR, "analytical less plant")
    _channel(speed, session, Column.SPEED, "plant")
    _channel(speed, session, Column.SPEED_CMD, "commanded", **_ANALYTICAL)
    _channel(torque, session, Column.TORQUE, "drive model" if no_hardware(session.info) else "measured")
    if session.info.coupling == "shadow":
        _channel(torque, session, Column.TORQUE_MODEL, "predicted (not felt by the drive)")
    _channel(torque, session, Column.TORQUE_REF, "analytical", **_ANALYTICAL)
    _finish([position, error, speed, torque], session)
    return figure


def fidelity_figure(session: Session) -> Figure | None:
    """How closely the drive's own rotor and the plant kept together."""
    if not has_rotor(session.info):
        return None
    figure, (panel,) = new_figure(1, size_in=(9, 2.4))
    with np.errstate(all="ignore"):
        stray = session.column(Column.SPEED_DRIVE) - session.column(Column.SPEED)
    _curve(panel, session.column(Column.TIME), stray, label="drive's speed less plant's")
    panel.set_ylabel("rpm")
    _finish([panel], session)
    return figure


def timing_figure(session: Session) -> Figure | None:
    if not session.info.realtime:
        return None
    figure, panels = new_figure(1, len(DURATIONS), size_in=(9, 2.6))
    for panel, column in zip(panels, DURATIONS.values(), strict=True):
        values = session.column(column)
        values = values[np.isfinite(values) & ((values > 0) | (column == Column.LATENESS))].clip(0.1, None)
        panel.set_xlabel(session.channel(column).name)
        if len(values):
            counts, edges = np.histogram(values, np.geomspace(values.min() / 2, values.max() * 2, 50))
            panel.stairs(counts, edges, fill=True)
            panel.set(xscale="log", yscale="log", ylim=(0.5, 2 * counts.max()))
            panel.tick_params(which="minor", labelbottom=False, labelleft=False)
        else:
            panel.text(0.5, 0.5, "not measured", ha="center", transform=panel.transAxes)
    panels[0].set_ylabel("ticks")
    return figure


def plot_comparison(comparison: Comparison, path: Path | str, overwrite: bool = False) -> None:
    """Overlays and differences of up to six channels, those outside tolerance first."""
    a, b = comparison.baseline, comparison.other
    check_output(Path(path), overwrite, a, b)
    shown = sorted(comparison.differences, key=lambda each: (each.matches, not each.max_difference))
    shown = shown[:_COMPARED_PANELS]
    rows = max(len(shown), 1)
    figure, panels = new_figure(rows, 2, size_in=(12, 1.6 + 1.7 * rows), share_x=True)
    time_a, time_b = a.column(Column.TIME), b.column(Column.TIME)
    for each, overlay, gap in zip(shown, panels[::2], panels[1::2], strict=False):
        _curve(overlay, time_a, a[each.channel], label="A")
        _curve(overlay, time_b, b[each.channel], label="B", linestyle="--")
        overlay.set_title(each.channel, loc="left", fontsize="medium")
        overlay.set_ylabel(each.unit)
        difference = b[each.channel] - np.interp(time_b, time_a, a[each.channel], np.nan, np.nan)
        _curve(gap, time_b, difference, color=COLOURS[2 if each.matches else 1])
        state = "within tolerance" if each.matches else f"outside tolerance from {each.first_outside_s:.4g} s"
        gap.set_title(f"B − A: {state}", loc="left", fontsize="medium")
    if shown:
        panels[0].legend()
    for panel in panels[-2:]:
        panel.set_xlabel("time_s")
    lines = [
        f"{letter}: {run.path.name if run.path else 'unsaved run'}. Drive: {drive_text(run.info)}. "
        f"Coupling: {coupling_text(run.info)}."
        for letter, run in (("A", a), ("B", b))
    ]
    title = "\n".join(textwrap.fill(printable(line), 160) for line in [*lines, *comparison.problems])
    figure.suptitle(literal(title), x=0.01, ha="left", fontsize="small")
    save_figure(figure, Path(path), overwrite)


def _curve(panel: Axes, time: Samples, values: Samples, **style: Any) -> None:
    time, values = decimate(time, values)
    # The last samples of a diverged plant would overflow the axis.
    panel.plot(time, values.clip(-_LARGEST_DRAWN, _LARGEST_DRAWN), **{"linewidth": 1.2, **style})


def _channel(panel: Axes, session: Session, column: Column, label: str, **style: Any) -> None:
    _curve(panel, session.column(Column.TIME), session.column(column), label=label, **style)
    if not panel.get_ylabel():
        panel.set_ylabel(session.channel(column).name)


def _finish(panels: list[Axes], session: Session) -> None:
    time, phase = session.column(Column.TIME), session.column(Column.PHASE)
    unjudged = [time[phase == each] for each in (Phase.TAKE_UP, Phase.RELEASE)]
    marks = [event for event in session.events if event.kind in ("fault", "trip")][:_MARKED_EVENTS]
    for panel in panels:
        for span in filter(len, unjudged):
            panel.axvspan(span[0], span[-1], color="0.93", linewidth=0, zorder=0)
        for event in marks:
            panel.axvline(event.time_s, color="#b3261e" if event.kind == "trip" else COLOURS[4], linewidth=1)
        panel.margins(x=0.005)
        panel.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0, borderpad=0.1
        )
    panels[-1].set_xlabel("time_s")
