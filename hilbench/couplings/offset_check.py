"""Proof, before the move, that a drive adds all of the torque offset that it is sent.

The bench subtracts the offset that it sent. If less was applied, the bench's own loop carries the plant,
and a crippled drive tracks better than a healthy one. So the rotor turns slowly under a small wave of
offset, whose response gives the offset's gain. The wave then rides on a ramp to the run's peak.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hilbench.clock import Clock
from hilbench.control.halt import Halt
from hilbench.couplings.speed_loop import PERIOD, Array, Fitted, Response, fit_loop, response_of, wave
from hilbench.drives.base import Command, Driver
from hilbench.units import RPM

_FIRST_SHARE_OF_RATED = 0.01
_MOST_SHARE_OF_RATED = 0.2
_MOST_GROWTH = 6.0
_PERIODS = 5
_LEAST_CLARITY = 4.0
_MOST_PERIODS = 30
_WANTED_CLARITY = 25.0
_LONGEST_RAMP_S = 1.5
_LEAST_RAMP_S = 0.1
_BISECTIONS = 4
_ALIVE_SHARE = 0.6


@dataclass(frozen=True)
class Desk:
    """A drive that is enabled and at rest, in its own terms."""

    driver: Driver
    clock: Clock
    cycle_time: float
    ticks_per_cycle: int
    delay_cycles: int
    rated_torque: float
    creep_speed: float
    """The rotor turns at this speed, and is kept under twice it."""
    trip_speed: float
    stale_time: float
    check_stop: Callable[[], None]


class Reach(NamedTuple):
    """In one direction."""

    torque: float
    """Up to this, the offset was seen to act."""
    clamped: bool
    """It was seen not to, a little beyond."""


class OffsetCheck:
    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._speed = self._torque = self._command = self._bias = self._amplitude = 0.0
        self._due = self._heard_at = desk.clock.now()
        self._cycles = 0

    def measure(self) -> Fitted:
        desk = self._desk
        for share in np.linspace(0, 1, PERIOD // 2):
            self._command = share * desk.creep_speed
            self._cycle()
        self._amplitude, most = (
            share * desk.rated_torque for share in (_FIRST_SHARE_OF_RATED, _MOST_SHARE_OF_RATED)
        )
        while (growth := min(self._room_to_grow(), most / self._amplitude, _MOST_GROWTH)) > 1.2:
            self._amplitude *= growth
        self._amplitude *= max(growth, 0.2)
        self._periods(1)
        samples = self._periods(_PERIODS)
        while (response := response_of(samples, self._amplitude)).clarity < _WANTED_CLARITY:
            if len(samples) >= _MOST_PERIODS * PERIOD:
                break
            samples = np.concatenate([samples, self._periods(_PERIODS)])
        if response.clarity < _LEAST_CLARITY:
            raise Halt(
                "not-valid",
                f"the rotor does not respond to a torque offset of ±{self._amplitude:.3g} N·m, so the drive "
                "would not feel the load. Check that the shaft is free and that the drive's torque offset "
                "input is on, or use --coupling shadow.",
            )
        self._free = response
        self._fitted = fit_loop(response, desk.cycle_time, desk.delay_cycles, self._keep_fed)
        return self._fitted

    def reach(self, wanted: float) -> Reach:
        """After `measure`. It leaves the offset at zero."""
        reached = self._ramp_to(wanted)
        clamped, alive, dead = not self._responds(), 0.0, reached
        for _ in range(_BISECTIONS if clamped else 0):
            middle = self._ramp_to((alive + dead) / 2)
            alive, dead = (middle, dead) if self._responds() else (alive, middle)
        self._ramp_to(0.0, patience=20)
        return Reach(abs(alive if clamped else reached), clamped)

    def come_to_rest(self) -> None:
        self._amplitude = 0.0
        for share in np.append(np.linspace(1, 0, PERIOD // 2), np.zeros(PERIOD // 2)):
            self._command = share * self._desk.creep_speed
            self._cycle()

    def _room_to_grow(self) -> float:
        """The factor by which the wave may grow before the rotor would stop, or turn at twice its speed."""
        return 1.2 * self._desk.creep_speed / max(float(np.ptp(self._periods(1)[:, 0])), 1e-12)

    def _responds(self) -> bool:
        """Whether the wave still moves the rotor as it did with no bias."""
        free, self._cycles = self._free, 0
        self._periods(1)
        count = int(np.clip(_PERIODS * (8 / free.clarity) ** 2, 1, _MOST_PERIODS))
        now = response_of(self._periods(count), self._amplitude)
        return _likeness(now, free) > _ALIVE_SHARE

    def _ramp_to(self, target: float, patience: int = 1) -> float:
        """As fast as the drive's integral can follow, and never while the rotor strays. Returns the bias."""
        desk, loop = self._desk, self._fitted.loop
        amplitude, self._amplitude = self._amplitude, 0.0
        gain = max(abs(loop.offset_gain), 0.1)
        slope = (loop.integral_gain + loop.gain * 10) * desk.creep_speed / gain
        step = min(slope, abs(target - self._bias) / _LEAST_RAMP_S) * desk.cycle_time
        for _ in range(round(patience * _LONGEST_RAMP_S / desk.cycle_time)):
            if self._bias == target:
                break
            change = min(max(target - self._bias, -step), step)
            if (self._speed - self._command) * math.copysign(1.0, change) < 0.7 * desk.creep_speed:
                self._bias = target if abs(change) < step else self._bias + change
            self._cycle()
        self._amplitude = amplitude
        return self._bias

    def _periods(self, count: int) -> Array:
        self._cycles = 0
        return np.array([self._cycle() for _ in range(count * PERIOD)])

    def _keep_fed(self) -> None:
        if self._desk.clock.now() >= self._due:
            amplitude, self._amplitude = self._amplitude, 0.0
            self._cycle(wait=False)
            self._amplitude = amplitude

    def _cycle(self, wait: bool = True) -> tuple[float, float]:
        """The newest speed and torque at its end."""
        desk, clock = self._desk, self._desk.clock
        desk.check_stop()
        desk.driver.send(Command(self._command, self._bias + self._amplitude * wave()[self._cycles % PERIOD]))
        self._cycles += 1
        self._due = max(self._due, clock.now() - desk.cycle_time / 4)
        for _ in range(desk.ticks_per_cycle):
            self._due += desk.cycle_time / desk.ticks_per_cycle
            if wait:
                clock.sleep(max(self._due - clock.now(), 0.0))
            if sample := desk.driver.receive():
                self._speed, self._torque, self._heard_at = sample.speed, sample.torque, clock.now()
        self._check()
        return self._speed, self._torque

    def _check(self) -> None:
        desk = self._desk
        if not abs(self._speed) <= desk.trip_speed:
            raise Halt(
                "overspeed",
                f"overspeed {abs(self._speed) / RPM:.4g} rpm of the bench motor, while its torque offset was "
                "checked. Check that the drive's speed loop is stable on the bare rotor.",
            )
        if desk.clock.now() - self._heard_at > desk.stale_time:
            raise Halt("stale-feedback", "stale feedback: the drive or its link fell silent before the move")


def _likeness(response: Response, usual: Response) -> float:
    """1 for the usual response of the speed, and 0 for none. The lowest line may hold the ramp's tail."""
    weights = (np.conj(usual.values[0]) / usual.noise[0] ** 2)[1:]
    return float((weights @ response.values[0][1:]).real / (weights @ usual.values[0][1:]).real)
