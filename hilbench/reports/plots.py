"""The figure of a comparison, and curves that are safe to draw."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hilbench.files.pictures import COLOURS, literal, new_figure, save_figure
from hilbench.judging.statistics import Samples
from hilbench.logs.reader import check_output
from hilbench.reports.compare import Comparison
from hilbench.reports.decimate import decimate
from hilbench.sessions.channels import Column
from hilbench.sessions.describe import coupling_text, drive_text, printable

_COMPARED_PANELS = 6
_LARGEST_DRAWN = 1e100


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
        draw_curve(overlay, time_a, a[each.channel], label="A")
        draw_curve(overlay, time_b, b[each.channel], label="B", linestyle="--")
        overlay.set_title(each.channel, loc="left", fontsize="medium")
        overlay.set_ylabel(each.unit)
        difference = b[each.channel] - np.interp(time_b, time_a, a[each.channel], np.nan, np.nan)
        draw_curve(gap, time_b, difference, color=COLOURS[2 if each.matches else 1])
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


def draw_curve(panel: Axes, time: Samples, values: Samples, **style: Any) -> None:
    time, values = decimate(time, values)
    # The last samples of a diverged plant would overflow the axis.
    panel.plot(time, values.clip(-_LARGEST_DRAWN, _LARGEST_DRAWN), **{"linewidth": 1.2, **style})
