"""The two loops around the tick: compiled for pure simulation, and in Python for everything else."""

import math
import time
from collections.abc import Callable
from functools import partial

from hilbench.clock import Clock
from hilbench.control.halt import Halt
from hilbench.control.trips import Status
from hilbench.loop.injector import Injector
from hilbench.loop.pacing import Pacer
from hilbench.loop.ring import DROPPED, TAKEN, WRITTEN, Ring
from hilbench.loop.run_state import RunState
from hilbench.rig.rig import Rig
from hilbench.units import MS

_ATTEND_EVERY_S = 0.004
# A stall of this share of the stale time leaves the plant without control for long enough to matter.
_UPSETTING_SHARE = 0.25
_UPSET_LASTS_S = 0.3
_INVALID = "The run is not valid. Close other programs or lower the rate; `hilbench doctor` tests the host."


class Scheduler:
    """`attend` is called every few ticks, and stops the loop by raising."""

    def __init__(
        self, state: RunState, rig: Rig | None, injector: Injector, ring: Ring, attend: Callable[[], None]
    ) -> None:
        self._state, self._rig, self._injector, self._ring, self._attend = state, rig, injector, ring, attend
        self._plan = state.plan
        self.time = state.first_tick / state.plan.rate_hz
        self.ticks = 0
        self.loop_time = 0.0
        self._upset = (-math.inf, 0.0)

    def run_compiled(self, rows_per_call: int | None) -> int:
        ring, number, rate_hz = self._ring, self._state.first_tick, self._plan.rate_hz
        while True:
            self._attend()
            first = ring.counters[WRITTEN] % ring.capacity
            count = min(ring.capacity - first, ring.capacity - ring.waiting, rows_per_call or ring.capacity)
            began = time.perf_counter()
            status, count = self._state.simulate(ring.rows[first : first + count], number)
            self.loop_time += time.perf_counter() - began
            ring.counters[WRITTEN] += count
            self.ticks += count
            number += count
            self.time = (number - 1) / rate_hz
            if status == Status.FAULT_CHANGED:
                self._injector.update(self.time)
            elif status != Status.RUNNING:
                return status

    def run(self, clock: Clock, zero: float, pacer: Pacer | None) -> int:
        """The same for lockstep and real time. `zero` is what `clock` reads at the start of the move."""
        rig, state, rate_hz = self._rig, self._state, self._plan.rate_hz
        tell, tick = state.tell, state.ticker(self._ring.rows)
        counters, capacity = self._ring.counters, self._ring.capacity
        period, wall, realtime = 1 / rate_hz, time.perf_counter, pacer is not None
        wait = pacer.wait if pacer else partial(_skip_to, clock)
        ticks_per_cycle = rig.wiring.ticks_per_cycle if rig else 1
        cycle_time, attend_every = ticks_per_cycle * period, max(1, round(_ATTEND_EVERY_S * rate_hz))
        per_speed, per_torque = rig.to_machine if rig else (1.0, 1.0)
        driver, taps = (rig.tested.driver, [drive.tap for drive in rig.drives]) if rig else (None, [])
        fault_changed, nan = Status.FAULT_CHANGED.value, math.nan
        number = next_send = next_attend = first = state.first_tick
        previous, round_trip = zero + (first - 1) * period, 0.0
        elapsed, lateness, cost, in_link, stalled, overruns, link_errors = period, 0.0, 0.0, 0.0, 0.0, 0, 0
        began = wall()
        try:
            while True:
                deadline = zero + number * period
                now = wait(deadline)
                if realtime:
                    lateness, elapsed, previous = now - deadline, now - previous, now
                    self.time = now - zero
                    if lateness >= period:
                        number += int(lateness * rate_hz)
                        overruns += int(lateness * rate_hz)
                        stalled += lateness
                        self._check_timing(lateness, overruns)
                else:
                    self.time = number / rate_hz
                speed = torque = nan
                if rig and driver:
                    if sample := rig.receive():
                        speed, torque = sample.speed * per_speed, sample.torque * per_torque
                        round_trip, stalled = sample.round_trip, 0.0
                    link_errors = driver.link_errors
                written = counters[WRITTEN]
                room = written - counters[TAKEN] < capacity
                sending = number >= next_send
                row, cycle = written % capacity if room else capacity, cycle_time if sending else 0.0
                tell(
                    row,
                    self.time,
                    elapsed,
                    cycle,
                    speed,
                    torque,
                    link_errors,
                    round_trip,
                    lateness,
                    cost,
                    overruns,
                )
                status, command, offset, encoder_speed, encoder_angle = tick()
                self.ticks += 1
                counters[WRITTEN if room else DROPPED] += 1
                if status > fault_changed:
                    if realtime and status != Status.DONE:
                        self._check_blame(Status(status), stalled)
                    return status
                if status:
                    self._injector.update(self.time)
                if rig and sending:
                    next_send = number + ticks_per_cycle
                    rig.send(command, offset, encoder_speed, encoder_angle)
                if number >= next_attend:
                    next_attend = number + attend_every
                    self._attend()
                number += 1
                if realtime:
                    before, in_link = in_link, 0.0
                    for tap in taps:
                        in_link += tap.busy
                    cost = max(wall() - now - (in_link - before), 0.0)
        finally:
            self.loop_time = wall() - began

    def _check_timing(self, lateness: float, overruns: int) -> None:
        """Before the drive is read, so that a stall of ours is not blamed on it."""
        plan, budget_percent = self._plan, self._plan.bench.loop.overrun_budget_percent
        if lateness > (self._rig.longest_stall if self._rig else plan.bench.safety.watchdog_s):
            raise _stall(lateness)
        if lateness > _UPSETTING_SHARE * self._state["trip_age"]:
            self._upset = (self.time, lateness)
        # Manual control has no planned length, so its budget grows with it.
        ticks = max(self.ticks + overruns, 60 * plan.rate_hz) if plan.manual else self._state.planned_ticks
        if overruns > ticks * budget_percent / 100:
            budget = f"loop.overrun_budget_percent = {budget_percent:g}"
            raise Halt("overruns", f"{overruns} deadlines were missed, beyond {budget}. {_INVALID}")

    def _check_blame(self, trip: Status, stalled: float) -> None:
        """A trip that a stall of ours may have caused is not the drive's failure."""
        # A drive that was not asked cannot have answered.
        if self._rig and trip == Status.STALE_FEEDBACK and stalled > self._state["trip_age"] / 2:
            raise _stall(stalled)
        upset_at, lateness = self._upset
        if trip != Status.STALE_FEEDBACK and self.time - upset_at < _UPSET_LASTS_S:
            raise _stall(lateness, f", and the run then tripped ({self._state.explain(trip)[1]})")


def _skip_to(clock: Clock, deadline: float) -> float:
    clock.sleep(deadline - clock.now())
    return deadline


def _stall(seconds: float, sequel: str = "") -> Halt:
    return Halt("overruns", f"the computer stalled the loop for {seconds / MS:.0f} ms{sequel}. {_INVALID}")
