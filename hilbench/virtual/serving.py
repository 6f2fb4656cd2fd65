"""A virtual axis's course: set up, open the port, and answer the master in real time until told to end."""

import gc
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from hilbench.bench.own_code import blaming, explained, model_files, require_allowed
from hilbench.clock import Clock, WallClock
from hilbench.control import trips
from hilbench.control.halt import Halt
from hilbench.errors import LinkError
from hilbench.loop.description import describe
from hilbench.loop.job import ClearFaults, Host, Inject, Job, Serving, Stop
from hilbench.loop.journal import Journal
from hilbench.loop.pacing import Pacer
from hilbench.loop.priority import claim_host
from hilbench.loop.ring import DROPPED
from hilbench.loop.steering import Steering
from hilbench.sessions.record import Ending, Event, RunInfo
from hilbench.units import MS, RPM
from hilbench.virtual.axis import MachineAxis
from hilbench.virtual.bus import Bus, Guest
from hilbench.virtual.installation import Installed, install
from hilbench.virtual.ports import AdapterPort, OwnPort
from hilbench.virtual.stalls import Pace
from plant.adapters.model import ModelError

_ATTEND_EVERY_S = 0.004
_NOTABLE_STALL_S = 0.05
_ON_AN_ADAPTER = (
    "This is a real adapter, and its master will take the virtual axis for a real one. No real drive on it "
    "may have the same number, and nothing real may depend on where this axis says it is."
)
_ENDED = "the virtual axis was stopped"


def serve(job: Job, host: Host) -> Ending:
    """Raises only before the port is served; after that, every way out is an `Ending`."""
    assert job.serving
    require_allowed(job.bench)
    with ExitStack() as stack:
        with blaming("plant", model_files(job.bench).get("plant.file")):
            installed = install(job.bench)
            stack.callback(installed.plan.plant.close)
            server = Server(job, job.serving, installed, host)
        bus = _open(job.serving, stack, server)
        link = {"address": bus.port_name, "bus": bus.name}
        warnings = [_ON_AN_ADAPTER] * bool(job.serving.address) + claim_host(job.bench.loop)
        host.ready(describe_axis(job, installed, link, warnings))
        # What has been made so far stays, so that a collection has little to look at.
        gc.freeze()
        return server.run(bus, WallClock())


def describe_axis(job: Job, installed: Installed, link: dict[str, Any], warnings: list[str]) -> RunInfo:
    assert job.serving
    info = describe(job, installed.plan, None, installed.gains, [*installed.warnings, *warnings])
    return replace(
        info,
        mode="emulated",
        served=True,
        profile=job.serving.profile.model_dump(exclude_none=True),
        link=link,
        tuned_by_bench=not installed.settings.own_gains and job.bench.loop.speed_gain_nm_s is None,
        motor=info.motor | {"most_rpm": trips.trip_speed(installed.plan) / RPM},
    )


def _open(serving: Serving, stack: ExitStack, server: "Server") -> Bus | Guest:
    profile = serving.profile
    if serving.join:
        return Guest(serving.join, profile, stack)
    if serving.address:
        return Bus(AdapterPort(serving.address, profile, stack, server.warn), profile, stack)
    return Bus(OwnPort(profile.can is not None, serving.tcp, stack), profile, stack)


class Server:
    def __init__(self, job: Job, serving: Serving, installed: Installed, host: Host) -> None:
        self._bench, self._longest_s, self._host = job.bench, serving.longest_s, host
        host.ring.lay_out(len(job.bench.channels))
        self.axis = axis = MachineAxis(installed, serving.profile, host.ring, self._log, serving.eds)
        self._journal = Journal(host, axis)
        self._journal.zero = 0.0
        if job.bench.session.record_traffic:
            axis.tap.record = self._journal.record
        self._steering = Steering(axis.state, None, axis.injector, host.event)
        self._dropping = False

    def warn(self, text: str) -> None:
        self._log(Event(self.axis.now(), "warning", text))

    def run(self, bus: Bus | Guest, clock: Clock) -> Ending:
        with Pacer(self.axis.period, self._bench.loop, clock) as pacer, pacer.ticking(asleep=True):
            end = self._run_to_end(bus, clock, pacer)
        return replace(self.ending(end), pacing=pacer.summary)

    def ending(self, end: Halt) -> Ending:
        axis = self.axis
        self._host.stopping()
        self._journal.pass_on_traffic()
        completed = end.cause == "completed"
        kind: Any = "state" if completed else "operator" if end.cause == "operator" else "trip"
        self._host.event(Event(axis.now(), kind, end.reason))
        return Ending(
            *(end.cause, end.reason, axis.now(), None, axis.ticks, axis.now()),
            dropped_samples=self._host.ring.counters[DROPPED],
            unused_faults=axis.injector.unused(completed),
            changes=self._steering.changes,
            failures=axis.watch.failures,
            remarks=axis.watch.remarks,
        )

    def _run_to_end(self, bus: Bus | Guest, clock: Clock, pacer: Pacer) -> Halt:
        try:
            self._answer(bus, clock, pacer)
        except Halt as halt:
            # A virtual axis has no end of its own, so a signal is its ordinary one.
            return Halt("completed", _ENDED) if halt.interrupted else halt
        except ModelError as error:
            return Halt("bench-error", explained(error, "plant", model_files(self._bench).get("plant.file")))
        except FloatingPointError:
            return Halt("travel", "the load has gone where its model does not hold")
        except LinkError as error:
            return Halt("link-lost", str(error))
        except Exception as error:
            return Halt("bench-error", f"the bench failed: {type(error).__name__}: {error}")
        return Halt("completed", _ENDED)

    def _answer(self, bus: Bus | Guest, clock: Clock, pacer: Pacer) -> None:
        axis, pace, attend_at = self.axis, Pace(clock, self.axis.period), 0.0
        reply_time = cost = 0.0
        while True:
            due = axis.wake_at
            messages = pacer.listen(bus.read, max(due - pace.now(), 0.0))
            woke = clock.now()
            now, arrivals = pace.place(len(messages), due)
            axis.timing = (reply_time, pace.lateness, cost, pace.missed)
            replies = []
            for message, arrival in zip(messages, arrivals, strict=True):
                replies += axis.receive(message, arrival)
            bus.write(replies + axis.advance(now))
            cost = clock.now() - woke
            reply_time = cost if replies else reply_time
            if pace.lateness > _NOTABLE_STALL_S:
                self.warn(f"the computer stalled the virtual axis for {pace.lateness / MS:.0f} ms")
            if now >= attend_at:
                attend_at = now + _ATTEND_EVERY_S
                if self._attend(now, pace):
                    return

    def _attend(self, now: float, pace: Pace) -> bool:
        """Whether it is asked to end."""
        for request in self._host.attend(now):
            if isinstance(request, Stop):
                return True
            if isinstance(request, Inject | ClearFaults):
                self._steering.obey(request, now)
            else:
                self.warn("request refused: only its master steers a virtual axis")
        self._journal.pass_on_traffic()
        if not self._dropping and self._host.ring.counters[DROPPED]:
            self._dropping = True
            self.warn("the log fell behind, and samples were dropped")
        budget = self._bench.loop.overrun_budget_percent
        if pace.is_beyond(budget):
            raise Halt(
                "overruns",
                f"the machine fell {pace.lost:.3g} s behind the clock, beyond loop.overrun_budget_percent = "
                f"{budget:g}. The run is not valid. Close other programs, or lower loop.rate_hz.",
            )
        if now > self._longest_s:
            raise Halt(
                "bench-error", f"without a log, a virtual axis runs for {self._longest_s:g} s. Give it one."
            )
        return False

    def _log(self, event: Event) -> None:
        self._journal.log(event)
