"""A run, live or from its log: the controls, the scope, the machine and the verdict."""

import math
import time
from collections.abc import Callable
from pathlib import Path

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QSplitter, QTabWidget, QWidget

from hilbench.bench.load import bench_from
from hilbench.bench.schema import Bench
from hilbench.errors import HilbenchError
from hilbench.judging.statistics import Samples
from hilbench.logs.reader import Source, as_session
from hilbench.runs.drive_tools import Probe
from hilbench.sessions.channels import Column
from hilbench.sessions.describe import clock_text, coupling_text, drive_text, warnings_of
from hilbench.sessions.record import Event, RunInfo, Session
from hilbench.studies.drawing import ideal_channels
from ui import theme
from ui.control.faults import FaultControls
from ui.control.gains import GainControls
from ui.control.manual import ManualControls
from ui.control.serving import ServingControls
from ui.control.station import Station
from ui.machine.panel import MachinePanel
from ui.scope.panels import EVENT_TONES, standard_layouts
from ui.scope.replay import ReplayBar
from ui.scope.scope import Scope
from ui.scope.trace import LiveTrace, Trace
from ui.tasks import Tasks
from ui.widgets import Label, Lines, Message, Table, Toned, button, capital, card, column, holder, row, tip
from ui.workspace import Workspace

_PHASES = ("Taking up the load", "Moving", "Holding", "Releasing the load", "Stopping")
_WORDS_EVERY_S = 0.2
_MOST_EVENTS = 500


def _loaded(source: Source) -> tuple[Session, Trace]:
    session = as_session(source)
    layouts = standard_layouts(session.info.load, session.info.coupling)
    return session, Trace.of(session).prepared([each for layout in layouts for each in layout.curves])


class RunPage(QWidget):
    def __init__(
        self, workspace: Workspace, station: Station, use: Callable[[Callable[[Bench], object]], None]
    ) -> None:
        super().__init__()
        self._workspace, self._station = workspace, station
        self._loading, self._profiling = Tasks(), Tasks(newest_only=True)
        self.session: Session | None = None
        """The finished run that is on screen."""
        self._live: LiveTrace | None = None
        self._worded_at = 0.0
        self.scope, self.replay, self.machine = Scope(), ReplayBar(), MachinePanel()
        self.manual = ManualControls(station, lambda: use(lambda bench: station.start(bench, manual=True)))
        self.gains, self.faults = GainControls(workspace, station), FaultControls(station)
        self.tabs = QTabWidget()
        self.serving = ServingControls(workspace, station, use)
        tabs = {"Manual": self.manual, "Gains": self.gains, "Inject": self.faults, "Serve": self.serving}
        for name, controls in tabs.items():
            self.tabs.addTab(controls, name)
        self.reset = button(
            "Reset drive fault", lambda: use(station.reset_fault), "The drive stays disabled."
        )
        self.drive_fault = Message()
        self.events = Table(["s", "Event"], wide=1)
        self.events.setWordWrap(True)
        self.verdict, self.reason = (
            Label("READY", "muted"),
            Lines(2, "Press Start to run the bench's move."),
        )
        self.verdict.setObjectName("verdict")
        self.reason.setTextInteractionFlags(Qt.TextSelectableByMouse)
        self.against = Lines(1, "", "muted")
        self.last_verdict = Label("", "muted")
        words = column(self.reason, self.against)
        words.setSpacing(0)
        headline = row(self.verdict, words, self.last_verdict, self.scope.overlay_button, grow=words)
        headline.setSpacing(14)
        self.split = QSplitter(Qt.Horizontal)
        self.split.addWidget(
            holder(column(self.tabs, self.reset, self.drive_fault, self.events, grow=self.events))
        )
        self.split.addWidget(holder(column(self.scope, self.replay, grow=self.scope)))
        self.split.addWidget(self.machine)
        self.split.setCollapsible(1, False)
        self.split.setSizes([1900, 5700, 2400])
        self.setLayout(column(card(headline, margin=6), self.split, grow=self.split, margin=6))
        self.replay.hide()
        self.replay.reached.connect(self._replay_to)
        self.scope.pointed.connect(self._point_at)
        station.began.connect(self._begin)
        station.polled.connect(self._advance)
        station.ended.connect(self._end)
        station.failed.connect(self._fail)
        station.probed.connect(self._show_fault)
        station.outdated.connect(self._mark_stale)
        station.changed.connect(self._show_state)
        workspace.changed.connect(self._show_state)
        self._show_state()

    def open_log(self, source: Source, overlay: Source | None = None) -> None:
        def show(loaded: tuple[Session, Trace]) -> None:
            if self._station.live is None:
                session, trace = loaded
                self.scope.show_overlay(None)
                self._show_trace(trace, session.info, growing=False)
                self._show_result(session)

        self._say("OPENING", "muted", "Reading the log…")
        self._loading.start(lambda: _loaded(source), show, lambda error: self._fail(error, "NOT OPENED"))
        if overlay:
            self.overlay_log(overlay)

    def overlay_log(self, source: Source) -> None:
        def show(loaded: tuple[Session, Trace]) -> None:
            try:
                self.scope.show_overlay(loaded[1], loaded[0].path.name if loaded[0].path else "overlay")
            except HilbenchError as error:
                refuse(error)

        def refuse(error: HilbenchError) -> None:
            self.against.say(f"No overlay. {error}", "bad")

        self._loading.start(lambda: _loaded(source), show, refuse)

    def _show_trace(self, trace: Trace, info: RunInfo, *, growing: bool) -> None:
        self.replay.offer(0, 0)
        self.session = None
        self.scope.show_trace(trace, info, growing=growing)
        self.machine.show_run(info)
        self._show_events([])
        shadow = f" Coupling {coupling_text(info)}." if info.coupling == "shadow" else ""
        coupling = f", {info.coupling} coupling" if info.coupling and not shadow else ""
        drive = "Pure simulation" if info.mode == "simulation" else f"Drive {drive_text(info)}"
        self.against.say(f"{drive}{coupling}; {clock_text(info)}.{shadow}", "muted")

    def _begin(self, info: RunInfo) -> None:
        def show_ideal(channels: dict[Column, Samples]) -> None:
            if self._live is trace:
                self.scope.show_ideal(channels)

        self._live = trace = LiveTrace(info.load)
        self.drive_fault.say("")
        self._show_trace(trace, info, growing=True)
        if not info.steered:
            self._profiling.start(
                lambda: ideal_channels(bench_from(dict(info.bench), Path.cwd(), "bench")),
                show_ideal,
                lambda _: None,
            )

    def _advance(self, rows: Samples) -> None:
        live, trace = self._station.live, self._live
        if live is None or trace is None:
            return
        trace.append(rows)
        events = list(live.events)
        self.scope.advance(events)
        if self.isVisible():
            self.machine.show_instant(trace, math.inf, moving=True)
        if trace.count and live.info and time.monotonic() - self._worded_at > _WORDS_EVERY_S:
            self._worded_at = time.monotonic()
            self._show_events(events)
            self.machine.show_limits(live.limits)
            phase = _PHASES[int(trace[Column.PHASE][-1])]
            if served := self._station.served:
                waiting = "" if phase == "Moving" else " No master has enabled the drive yet."
                words = f"A virtual axis is on {(served.link or {})['address']}.{waiting}"
            elif self._station.manual:
                words = "Under manual control." if phase == "Moving" else f"{phase}."
            else:
                words = f"{phase}: {max(trace.span[1], 0):.1f} of {live.info.move_s:g} s."
            if self._station.running:
                self._say("SERVING" if served else "RUNNING", "", " ".join([words, *live.info.warnings[:1]]))

    def _end(self, session: Session) -> None:
        trace, self._live = self._live, None
        self.scope.advance(session.events, growing=False)
        self._show_result(session)
        self.last_verdict.say(f"Last run: {session.verdict.upper()}", theme.outcome_tone(session.verdict))
        self.last_verdict.setToolTip(tip(session.result.reason))
        ending = session.result.ending
        if ending and ending.cause == "drive-fault":
            self.drive_fault.say(ending.reason, "bad")
        if trace and session.path and trace.dropped:
            self.open_log(session)

    def _show_result(self, session: Session) -> None:
        self.session, warnings = session, warnings_of(session) + session.damage
        more = f" Warnings: {len(warnings)}, among the events." if warnings else ""
        self._say(session.verdict.upper(), theme.outcome_tone(session.verdict), session.result.reason + more)
        log = f" Log {session.path.name}" if session.path else ""
        self.against.say(f"{session.result.scope} {self.against.text()}{log}")
        told = {event.text for event in session.events}
        untold = [Event(self.scope.trace.span[0], "warning", text) for text in warnings if text not in told]
        self._show_events(untold + session.events)
        self.machine.show_limits(session.result.limits, session.result.checks)
        self.replay.offer(*self.scope.trace.span)

    def _fail(self, error: HilbenchError, headline: str = "NOT RUN") -> None:
        if self._station.live is None:
            self._live = None
            self._say(headline, "bad", str(error))
            self.against.say("")
            self.events.fill([("", Toned(self.reason.text(), "bad"))])

    def _mark_stale(self, words: str) -> None:
        self.drive_fault.say(words, "warn")

    def _show_state(self) -> None:
        station = self._station
        self.reset.setEnabled(not station.busy and self._workspace.mode != "simulation")
        if station.live and self._live is None:
            self._say("CONNECTING", "muted", "Checking the bench and the drive. Nothing is enabled yet.")
            self.against.say("")
        elif station.live and station.live.state == "stopping":
            self._say("STOPPING", "warn", "Zeroing and disabling the drive.")

    def _show_fault(self, probe: Probe | HilbenchError) -> None:
        if isinstance(probe, HilbenchError):
            self.drive_fault.say(str(probe), "bad")
        elif probe.identity.fault:
            self.drive_fault.say(f"The drive reports: {probe.identity.fault}", "bad")
        else:
            self.drive_fault.say(f"No fault. State: {probe.identity.state}.", "good")

    def _show_events(self, events: list[Event]) -> None:
        before = self.events.rowCount()
        self.events.fill(
            (f"{event.time_s:.2f}", Toned(event.text, EVENT_TONES.get(event.kind, "text")))
            for event in events[-_MOST_EVENTS:]
        )
        if self.events.rowCount() != before:
            self.events.scrollToBottom()

    def _replay_to(self, at: float, more: bool) -> None:
        if self.session:
            self.scope.advance(self.session.events, at if more else math.inf, growing=more)
            self.machine.show_instant(self.scope.trace, at, moving=more and self.replay.play.isChecked())

    def _point_at(self, at: float) -> None:
        if self.session:
            self.machine.show_instant(self.scope.trace, at)

    def _say(self, headline: str, tone: str, reason: str) -> None:
        self.verdict.say(headline, tone)
        self.reason.say(capital(reason))
