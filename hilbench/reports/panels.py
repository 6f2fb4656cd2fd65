"""A run's curves against time, each with its limits. Users' text stays out of the pictures."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hilbench.files.pictures import COLOURS
from hilbench.judging.metrics import FIDELITY
from hilbench.reports.bounds import DrawnLimit, curve_of
from hilbench.reports.page import AMBER, GREEN, RED, embedded, new_panel
from hilbench.reports.plots import draw_curve
from hilbench.sessions.channels import Column, Phase
from hilbench.sessions.describe import no_hardware
from hilbench.sessions.record import Session
from hilbench.sessions.wording import channel_words, metric_unit, metric_words, quantity

_PLANNED: dict[str, Any] = {"color": "black", "linestyle": (0, (4, 3)), "linewidth": 0.8}
_INKS = {"pass": GREEN, "marginal": AMBER, "fail": RED}
_UNJUDGED_INK = "#57606a"
_MOST_EVENTS, _MOST_MARKS, _MOST_TOLD = 50, 400, 4
# A bound that is this many times the curve's own height away would flatten it.
_OFF_THE_SCALE = 12.0


class Remark(NamedTuple):
    number: int
    outcome: str
    text: str


class Panel(NamedTuple):
    title: str
    picture: str
    remarks: list[Remark]


def motion_panels(session: Session, limits: Sequence[DrawnLimit], *, brief: bool = False) -> list[Panel]:
    """The four usual curves and any other with a limit. `brief` keeps the error and those with a limit."""
    usual = (Column.ERROR,) if brief else (Column.POSITION, Column.ERROR, Column.SPEED, Column.TORQUE)
    names = [*(session.channel(each).name for each in usual), *(limit.curve for limit in limits)]
    if not len(session.column(Column.TIME)):
        return []
    return [panel(session, name, limits) for name in dict.fromkeys(names) if brief or name != FIDELITY]


def panel(session: Session, name: str, limits: Sequence[DrawnLimit]) -> Panel:
    figure, axes = new_panel()
    time = session.column(Column.TIME)
    for label, values, style in _curves(session, name):
        draw_curve(axes, time, values, label=label, **style)
    units = {channel.name: channel.unit for channel in session.info.channels}
    unit = units.get(name, metric_unit(name))
    height = axes.get_ylim()
    own = [limit for limit in limits if limit.curve == name]
    remarks = [_draw_limit(axes, limit, order, height, unit) for order, limit in enumerate(own)]
    _finish(figure, axes, session)
    title = channel_words(name) if name in units else metric_words(name)
    title = "The drive's speed less the model's" if name == FIDELITY else title
    return Panel(f"{title}, {'degrees' if unit == 'deg' else unit}".rstrip(", "), embedded(figure), remarks)


def _curves(session: Session, name: str) -> list[tuple[str, Any, dict[str, Any]]]:
    info, column = session.info, session.column
    values = curve_of(session, name)
    planned = "commanded" if info.served or (info.steered and not info.move_s) else "planned"
    if name == session.channel(Column.POSITION).name:
        return [("model", values, {}), (planned, column(Column.POSITION_REF), _PLANNED)]
    if name == session.channel(Column.SPEED).name:
        return [("model", values, {}), ("commanded", column(Column.SPEED_CMD), _PLANNED)]
    if name != session.channel(Column.TORQUE).name:
        return [("", values, {"linewidth": 0.9})]
    source = "simulated" if info.mode == "simulation" else "emulated" if no_hardware(info) else "measured"
    predicted = ("predicted, not felt by the drive", column(Column.TORQUE_MODEL), {"color": COLOURS[3]})
    return [
        ("needed", column(Column.TORQUE_REF), {"color": "0.72", "linewidth": 3.0}),
        (source, values, {"color": COLOURS[0], "linewidth": 0.9}),
        *([predicted] if info.coupling == "shadow" else []),
    ]


def _draw_limit(axes: Axes, limit: DrawnLimit, order: int, height: tuple[float, float], unit: str) -> Remark:
    ink, reach = _INKS.get(limit.outcome, _UNJUDGED_INK), _OFF_THE_SCALE * (height[1] - height[0])
    near = [
        level
        for level in limit.bounds[:_MOST_MARKS]
        if height[0] - reach <= level.value <= height[1] + reach or limit.outcome == "fail"
    ]
    if near:
        starts, ends, values = zip(*near, strict=True)
        axes.hlines(values, starts, ends, ink, "--", linewidth=1.2, zorder=3, gid=f"limit-{limit.number}")
        top = max(near, key=lambda level: level.value)
        tag = {"boxstyle": "round,pad=0.2", "facecolor": ink, "linewidth": 0}
        # A short line would be hidden by its tag, which therefore stands before it.
        short = top.to_s - top.from_s < np.ptp(axes.get_xlim()) / 5
        shift = (14 + 15 * (order % 6)) * (-1 if short else 1)
        style: dict[str, Any] = {"color": "white", "size": 7, "weight": "bold", "va": "center", "bbox": tag}
        if short:
            style["arrowprops"] = {"arrowstyle": "-", "color": ink, "linewidth": 0.5}
        axes.annotate(
            str(limit.number), (top.from_s, top.value), (shift, 0), textcoords="offset points", **style
        )
    if limit.figure:
        level = limit.figure
        axes.hlines(level.value, level.from_s, level.to_s, ink, linewidth=2.0, zorder=4)
    for deadline in limit.deadlines[:_MOST_EVENTS]:
        axes.axvline(deadline, color=ink, linestyle=":", linewidth=1.2)
    if limit.breaches:
        # Where there are more than can be told apart, the marks are spread over all of them.
        step = -(-len(limit.breaches) // _MOST_MARKS)
        breaches, worst_s = limit.breaches[::step], limit.worst_s[::step]
        spans = [(each.from_s, each.to_s - each.from_s) for each in breaches]
        shade: dict[str, Any] = {"color": ink, "alpha": 0.1, "linewidth": 0}
        axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **shade)
        marks: dict[str, Any] = {"marker": "x", "linestyle": "", "markersize": 6, "markeredgewidth": 1.6}
        values = tuple(each.value for each in breaches)
        draw_curve(axes, np.array(worst_s), np.array(values), color=ink, zorder=5, **marks)
    return Remark(limit.number, limit.outcome, _told(limit, unit, bool(near)))


def _told(limit: DrawnLimit, unit: str, drawn: bool) -> str:
    said = [] if drawn or not limit.bounds else ["The bound lies far outside this plot."]
    if limit.figure:
        said.append(f"The solid line is the figure that was measured, {quantity(limit.measured, unit)}.")
    if limit.deadlines:
        said.append("The dashed band must hold from the dotted line on.")
    if breaches := sorted(limit.breaches):
        ends = [
            (quantity(each.from_s, "s", 4), quantity(each.to_s, "s", 4)) for each in breaches[:_MOST_TOLD]
        ]
        spans = [f"at {first}" if first == last else f"from {first} to {last}" for first, last in ends]
        often = f" {len(breaches)} times:" if len(breaches) > 1 else ""
        more = (
            f", and so on until {quantity(breaches[-1].to_s, 's', 4)}" if len(breaches) > _MOST_TOLD else ""
        )
        said.append(f"{'Broken' if limit.outcome == 'fail' else 'Crossed'}{often} {', '.join(spans)}{more}.")
    return " ".join(said)


def _finish(figure: Figure, axes: Axes, session: Session) -> None:
    time, phase = session.column(Column.TIME), session.column(Column.PHASE)
    for span in filter(len, (time[phase == Phase.TAKE_UP], time[phase >= Phase.RELEASE])):
        axes.axvspan(span[0], span[-1], color="0.92", linewidth=0, zorder=0)
    marked = [event for event in session.events if event.kind in ("fault", "trip")][:_MOST_EVENTS]
    for kind, label, ink in (("fault", "injected fault", COLOURS[4]), ("trip", "trip", RED)):
        for number, event in enumerate(each for each in marked if each.kind == kind):
            axes.axvline(event.time_s, color=ink, linewidth=1, label="" if number else label)
    axes.margins(x=0.005, y=0.1)
    figure.text(0.005, 0.035, "time, s", size=8, color=_UNJUDGED_INK)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=5,
            frameon=False,
            borderaxespad=0,
            borderpad=0.1,
            fontsize=8,
        )
