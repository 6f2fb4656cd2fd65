"""The cycle of set-points and untagged replies that both protocols run."""

import math
from collections import deque
from collections.abc import Callable
from statistics import median

from hilbench.clock import Clock
from hilbench.drives.base import Command, DriveSetup, Feedback, LinkCapacity
from hilbench.errors import DriveError, RateTooHigh
from hilbench.units import MS, REV

MAX_CYCLES_IN_FLIGHT = 4
_TIMED_EXCHANGES = 15
_ABSURD = 10
"""A value this many times the run's limit is damage, not a measurement."""


def measure_capacity(clock: Clock, exchange: Callable[[], bool], wire_rate_hz: float) -> LinkCapacity:
    """Time `exchange`, which says whether the drive answered."""
    times = []
    for attempt in range(_TIMED_EXCHANGES):
        start = clock.now()
        if exchange():
            times.append(clock.now() - start)
        elif attempt - len(times) >= _TIMED_EXCHANGES // 2:
            raise DriveError(
                "The ODrive does not answer requests for its speed and torque with numbers. "
                "Check the wiring, and in odrivetool that the encoder is set up and calibrated."
            )
    round_trip = median(times)
    return LinkCapacity(round_trip, min(wire_rate_hz, MAX_CYCLES_IN_FLIGHT / round_trip))


def check_rate(setup: DriveSetup, capacity: LinkCapacity, link: str, flag: str) -> None:
    if setup.cycle_time * capacity.max_rate_hz >= 1 - 1e-9:
        return
    ticks = math.ceil(1 / (capacity.max_rate_hz * setup.tick_time))
    rate = math.floor(100 / (ticks * setup.tick_time)) / 100
    raise RateTooHigh(
        f"{link}, with a round trip of {capacity.round_trip / MS:.1f} ms, cannot carry "
        f"{1 / setup.cycle_time:g} Hz. Use --rate {rate:g}, or set the ODrive to a higher {flag}."
    )


class Cycle:
    """Turns commands into the drive's units, and its replies into checked, timed samples."""

    def __init__(self, setup: DriveSetup, exchange_time: float, round_trip: float) -> None:
        """`exchange_time` is that of the polls alone, and `round_trip` that of a whole cycle."""
        self.setup = setup
        self.round_trip = round_trip
        self._quickest_reply = max(0.75 * exchange_time, round_trip - setup.cycle_time / 2)
        self.in_flight = int(self.round_trip / setup.cycle_time)
        """Earlier cycles that are normally still unanswered when a new one starts."""
        self.delay_cycles = 2 + self.in_flight
        self._started: deque[float] = deque(maxlen=2 * MAX_CYCLES_IN_FLIGHT)

    def start(self, command: Command, now: float) -> tuple[float, float]:
        """The speed in rev/s and the torque feed-forward in N·m."""
        speed, offset, limit = command.speed, command.torque_offset, self.setup.max_speed
        if not (math.isfinite(speed) and abs(offset) < 1e9):
            raise DriveError(f"The ODrive cannot be sent {speed:g} rad/s with {offset:g} N·m.")
        self._started.append(now)
        return max(-limit, min(limit, speed)) / REV, offset

    def sample(self, speed_rev_s: float, torque: float, now: float) -> Feedback | None:
        """None if a value is absurd or not a number."""
        speed, setup = speed_rev_s * REV, self.setup
        if not (abs(speed) <= _ABSURD * setup.max_speed and abs(torque) <= _ABSURD * setup.max_torque):
            return None
        # Replies carry no tag, and some get lost: take the newest request that can have been answered.
        age = self.round_trip
        for started in reversed(self._started):
            age = now - started
            if age >= self._quickest_reply:
                break
        return Feedback(speed, torque, age)
