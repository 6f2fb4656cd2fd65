"""What ends a run before its time."""

from hilbench.control.plan import Plan
from hilbench.control.tuning import Delay


def stale_time(plan: Plan, delay: Delay) -> float:
    cycle = plan.wiring.cycle_time if plan.wiring else 1 / plan.rate_hz
    return plan.bench.safety.stale_feedback_s or max(0.1, 6 * cycle, 2 * delay.round_trip)
