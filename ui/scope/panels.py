"""One of the scope's panels. While a run grows in a view that stands still, only its new end is drawn."""

import math
from typing import NamedTuple

import numpy as np

from hilbench.judging.statistics import Samples
from hilbench.sessions.channels import Channel, Column
from hilbench.sessions.record import Event
from ui.scope.axes import Axis
from ui.scope.layouts import Layout
from ui.scope.marks import Band, paint_band, paint_events, paint_unjudged, retuned_at
from ui.scope.plots import Plot, draw, fitting_range, label_axis
from ui.scope.sheet import EVERYWHERE, Curve, Frame, Span
from ui.scope.trace import Trace

SIDE_AXIS_WIDTH = 54

_ADDED_COLOURS = ("green", "text", "gold", "sky", "warn")
# New rows are drawn as they come, and thinned with the rest once there are this many.
_MOST_RAW_ROWS = 2000
_IDEAL_POINTS = 1000


class Scene(NamedTuple):
    """All that the panels draw. Whatever else changes it, a trace only grows."""

    trace: Trace
    overlay: Trace | None = None
    ideal: dict[Column, Samples] | None = None
    """The analytical profile, which is drawn ahead of the run."""
    band: Band | None = None
    events: tuple[Event, ...] = ()
    until: float = math.inf
    growing: bool = False
    period: float | None = None
    """Of a move that repeats. Under each cycle lies the last with other gains, or else the one before."""


class _SideScale:
    """An axis on the right, for the curves whose unit is not the plot's."""

    def __init__(self, axis: Axis) -> None:
        self.axis = axis
        self.curves: list[Curve] = []
        self.range: Span = (-1.0, 1.0)


class Panel(Plot):
    def __init__(self, layout: Layout, channels: tuple[Channel, ...], *, first: bool) -> None:
        self.measured, self._first = layout.measured, first
        self._scene: Scene | None = None
        self._band: Band | None = None
        self._sides: dict[str, _SideScale] = {}
        super().__init__(layout.title, _unit(channels, layout.measured))
        self.read = {self.measured: layout.title} | {place: channels[place].name for place in layout.added}
        """The channels that the cursors read, with their names."""
        self.lines: dict[int, Curve] = {}
        colours = iter(_ADDED_COLOURS)
        for number, (place, name) in enumerate(layout.curves.items()):
            role = ("blue", "orange")[number] if number < 2 else next(colours)
            name = name or (channels[place].name if layout.added else "")
            self.lines[place] = self.add_curve(name, role, broad=number == 1, depth=(0, 4, 1)[number])
        for place in (each for each in layout.added if each not in self.lines):
            self.lines[place] = curve = self.add_curve(channels[place].name, next(colours), depth=1)
            if (unit := _unit(channels, place)) != self.unit:
                self._side(unit, curve.role).curves.append(curve)
        self.overlay = self.add_curve("", "purple", depth=2)
        self._before, self._ahead = (self.add_curve("", role, depth=3) for role in ("faint", "pale_orange"))
        for curve in self.sheet.curves:
            curve.in_order = True
        self.sheet.backdrop, self.sheet.marks = self._paint_backdrop, self._paint_marks
        self._drawn_for: object = None
        self._thinned_to = self._drawn_to = 0
        self._judged, self._unjudged = EVERYWHERE, list[Span]()
        self.vb.setLimits(xMin=-1e6, xMax=1e7, minXRange=1e-4)
        self.vb.sigYRangeChanged.connect(self._number_sides)

    @property
    def side_axes(self) -> int:
        return len(self._sides)

    def heading_words(self) -> list[tuple[str, str]]:
        scene, words = self._scene, []
        words += [("━ overlay", "purple")] if scene and scene.overlay else []
        if scene and scene.period and self._first:
            retuned = retuned_at(scene.events, math.inf) is not None
            words.append(("━ before the change" if retuned else "━ the cycle before", "muted"))
        words += [(f"╍ {self._band}", "bad")] if self._band else []
        words += [("▒ not judged", "muted")] if self._first and not (scene and scene.period) else []
        return super().heading_words() + words

    def refresh(self, scene: Scene) -> None:
        trace, before, self._scene = scene.trace, self._scene, scene
        # The scene is kept, so none of these identities can be given to another object.
        drawn_for = (
            *(id(trace), id(scene.overlay), id(scene.ideal), *scene[3:], trace.span[0], trace.judged[1]),
            *(*self.vb.state["viewRange"][0], self.vb.width(), self.held, trace.has_moved),
        )
        if before is None or before.overlay is not scene.overlay or before[3:] != scene[3:]:
            self._band = scene.band if self.measured == Column.ERROR else None
            self.write_heading()
        self._mark_judged(scene)
        if drawn_for != self._drawn_for or not self._extend(scene):
            self._drawn_for = drawn_for
            self._redraw(scene)

    def _mark_judged(self, scene: Scene) -> None:
        trace = scene.trace
        self._judged = first, last = trace.judged
        self._unjudged = (
            [(trace.span[0], first), (last, min(trace.span[1], scene.until))] if trace.count else []
        )
        for curve in self.lines.values():
            curve.coloured = self._judged
        self._ahead.shown = min(trace.span[1], scene.until), math.inf

    def _extend(self, scene: Scene) -> bool:
        """Whether adding the new rows was enough."""
        trace, new = scene.trace, slice(self._drawn_to, scene.trace.count)
        if new.start == new.stop:
            return True
        if not new.start or new.stop - self._thinned_to > _MOST_RAW_ROWS:
            return False
        times, (low, high) = trace[Column.TIME], self.y_range
        self._drawn_to = new.stop
        if times[new.start - 1] > self.vb.state["viewRange"][0][1]:
            return True
        for place, curve in self.lines.items():
            values = trace[place][new]
            # A NaN is never outside, so a channel that the run lacks does not force a redrawing.
            least, most = (end * curve.scale + curve.offset for end in (values.min(), values.max()))
            if not self.held and (least < low or most > high):
                return False
            curve.extend(times[new], values)
        self.sheet.update_between(float(times[new.start - 1]), float(times[-1]))
        return True

    def _redraw(self, scene: Scene) -> None:
        trace, overlay, (start, end) = scene.trace, scene.overlay, self.vb.state["viewRange"][0]
        self._thinned_to = self._drawn_to = trace.count
        pixels, nothing = max(int(self.vb.width()), 100), (np.empty(0), np.empty(0))
        last = min(end, scene.until)
        # A run that fills a quarter of the view needs only a quarter of the points.
        filled = max(int(pixels * (min(last, trace.span[1]) - max(start, trace.span[0])) / (end - start)), 8)
        for place, curve in self.lines.items():
            draw(curve, *trace.curve(place, start, last, filled))
        same = overlay.place_of(trace.channels[self.measured]) if overlay else None
        draw(self.overlay, *(overlay.curve(same, start, end, pixels) if overlay and same else nothing))
        self.overlay.coloured = overlay.judged if overlay else EVERYWHERE
        draw(self._before, *(self._earlier_cycle(scene, pixels) or nothing))
        ideal = scene.ideal if scene.ideal and scene.growing and trace.count else {}
        planned = next((ideal[each] for each in ideal if each in self.lines and each not in self.read), None)
        if planned is None:
            draw(self._ahead, *nothing)
        else:
            ahead = slice(*ideal[Column.TIME].searchsorted((start, end)) + np.array([0, 1]))
            step = max(1, len(planned[ahead]) // _IDEAL_POINTS)
            draw(self._ahead, ideal[Column.TIME][ahead][::step], planned[ahead][::step])
        self._fit(scene, zoomed=end - start < 0.5 * (trace.span[1] - trace.span[0]))
        self.sheet.update()

    def _earlier_cycle(self, scene: Scene, pixels: int) -> tuple[Samples, Samples] | None:
        if not (period := scene.period):
            return None
        start, end = self.vb.state["viewRange"][0]
        shown = math.floor((start + end) / 2 / period)
        changed_s = retuned_at(scene.events, (shown + 1) * period)
        if (earlier := (shown if changed_s is None else math.floor(changed_s / period)) - 1) < 0:
            return None
        rows = (earlier * period, (earlier + 0.999) * period)
        times, values = scene.trace.curve(self.measured, *rows, pixels)
        return times + (shown - earlier) * period, values

    def _fit(self, scene: Scene, zoomed: bool) -> None:
        aside = [curve for side in self._sides.values() for curve in side.curves]
        heights = [curve.yData for curve in self.sheet.curves if curve not in aside]
        # Zoomed in, the detail matters more than a distant limit.
        heights += [np.array(self._band.levels)] if self._band and not zoomed else []
        self.fit_height(heights, steady=scene.growing)
        low, high = self.y_range
        for side in self._sides.values():
            curves = side.curves
            if not self.held or (curves[0].scale, curves[0].offset) == (1.0, 0.0):
                wanted = fitting_range((each.yData for each in curves), side.range if scene.growing else None)
                bottom, top = side.range = wanted or side.range
                for curve in curves:
                    curve.scale = (high - low) / (top - bottom)
                    curve.offset = low - bottom * curve.scale
        self._number_sides()

    def _side(self, unit: str, role: str) -> _SideScale:
        if unit not in self._sides:
            axis = Axis("right", self.vb)
            axis.setWidth(SIDE_AXIS_WIDTH)
            label_axis(axis, "", role)
            self.layout.addItem(axis, 2, 3 + len(self._sides))
            self._sides[unit] = _SideScale(axis)
        return self._sides[unit]

    def _number_sides(self) -> None:
        for side in self._sides.values():
            curve = side.curves[0]
            side.axis.setRange(*((end - curve.offset) / curve.scale for end in self.y_range))

    def _paint_backdrop(self, frame: Frame) -> None:
        paint_unjudged(frame, self._unjudged)

    def _paint_marks(self, frame: Frame) -> None:
        if band := self._band:
            # A limit with no window of its own never holds before the move.
            limited = max(self._judged[0], 0.0), self._judged[1]
            paint_band(frame, band, limited if band.name == "limit" else EVERYWHERE)
        if self._scene and self._scene.events:
            paint_events(frame, self._scene.events, self._first)


def _unit(channels: tuple[Channel, ...], place: int) -> str:
    return channels[place].unit or ("code" if place == Column.PHASE else "count")
