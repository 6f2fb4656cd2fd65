"""How late this computer wakes a loop, and the highest rate that follows from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hilbench.bench.loop import Loop
from hilbench.clock import WallClock
from hilbench.loop.pacing import Pacer, no_collection
from hilbench.sessions.record import Pacing
from hilbench.units import US

RATES_HZ = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000)
BIN_EDGES_US = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000)
TICK_ALLOWANCE_US = 50
MOST_MISSED_PERCENT = 1
RULE = (
    f"the 99th percentile of lateness plus {TICK_ALLOWANCE_US} µs of work fits in half a period, "
    f"and the stalls seen would cost under {MOST_MISSED_PERCENT} % of the deadlines"
)


@dataclass(frozen=True)
class Latency:
    """How late each tick of an empty loop began."""

    rate_hz: float
    seconds: float
    lateness_us: NDArray[np.float64]
    pacing: Pacing | None = None

    def percentile_us(self, percent: float) -> float:
        return float(np.percentile(self.lateness_us, percent, method="higher"))

    def missed_percent(self, rate_hz: float) -> float:
        """The share of its deadlines that a loop at this rate would have lost to the same stalls."""
        missed = np.floor(self.lateness_us * (rate_hz * US) + 1e-9).sum()
        return float(100 * missed / (self.seconds * rate_hz))

    @property
    def max_safe_rate_hz(self) -> int | None:
        """By RULE; None if no rate meets it."""
        busy = (self.percentile_us(99) + TICK_ALLOWANCE_US) * US
        safe = (hz for hz in RATES_HZ if busy <= 0.5 / hz and self.missed_percent(hz) < MOST_MISSED_PERCENT)
        return max(safe, default=None)

    def histogram(self) -> list[dict[str, Any]]:
        """Each bin holds its lower edge. The last has no upper one."""
        bins = np.searchsorted(BIN_EDGES_US, self.lateness_us, side="right")
        counts = np.bincount(bins, minlength=len(BIN_EDGES_US) + 1).tolist()
        edges = zip((0, *BIN_EDGES_US), (*BIN_EDGES_US, None), counts, strict=True)
        return [{"from_us": low, "below_us": high, "ticks": ticks} for low, high, ticks in edges]

    def figures(self) -> dict[str, float]:
        """Named as in a run's timing."""
        return {
            "ticks": len(self.lateness_us),
            "overrun_percent": self.missed_percent(self.rate_hz),
            "lateness_median_us": self.percentile_us(50),
            "lateness_p99_us": self.percentile_us(99),
            "lateness_max_us": self.percentile_us(100),
        }


def measure_latency(seconds: float, rate_hz: float) -> Latency:
    """Waits as the loop does by default, and like it skips the deadlines that have passed."""
    deadlines, period = round(seconds * rate_hz), 1 / rate_hz
    lateness = np.full(deadlines, 0.0)
    number = ticks = 0
    with no_collection(), Pacer(period, Loop(), WallClock()) as pacer, pacer.ticking():
        zero = WallClock.now() + period
        while number < deadlines:
            deadline = zero + number * period
            lateness[ticks] = late = pacer.wait(deadline) - deadline
            number += 1 + int(late * rate_hz)
            ticks += 1
    return Latency(rate_hz, number * period, lateness[:ticks] / US, pacer.summary)
