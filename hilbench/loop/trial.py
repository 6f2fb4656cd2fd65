"""A run with the user's own code, tried in simulation before any drive is asked to follow it in real time."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hilbench.control.gains import Delay
from hilbench.control.halt import Halt
from hilbench.control.plan import Plan
from hilbench.control.trips import Status
from hilbench.couplings.tuning import tune
from hilbench.errors import InputError
from hilbench.loop.run_state import RunState
from hilbench.units import MS

_USUAL_SHARE = 0.8
_USUAL_PERCENTILE = 98


def try_out(plan: Plan, check_stop: Callable[[], None]) -> list[str]:
    """Raises `InputError` unless the move ends well and keeps up with the rate. Returns warnings."""
    bench, period = plan.bench, 1 / plan.rate_hz
    loop = bench.loop.model_copy(update={"rate_hz": plan.rate_hz})
    alone = replace(plan, bench=bench.model_copy(update={"loop": loop}), wiring=None, manual=False)
    table = "plant" if bench.plant else "controller"
    costs = _costs(alone, table, check_stop)
    if costs.max() > period:
        # A pause of the computer does not come twice at the same tick; a slow step does.
        again = _costs(alone, table, check_stop)
        costs = np.minimum(costs[: len(again)], again[: len(costs)])
    usual, slowest = float(np.percentile(costs, _USUAL_PERCENTILE)), float(costs.max())
    if usual > _USUAL_SHARE * period:
        raise InputError(
            f"loop.rate_hz: with the {table}, a tick takes {usual / MS:.3g} ms of the {period / MS:.3g} "
            f"that it has. Lower the rate to {_USUAL_SHARE / usual:.3g} Hz or less, or make it quicker."
        )
    if slowest > (longest := max(10 * period, 0.1 * bench.safety.watchdog_s)):
        raise InputError(
            f"{table}: its slowest step takes {slowest / MS:.3g} ms, and a drive may go without control for "
            f"{longest / MS:.3g}. Make that step quicker, or lower loop.rate_hz."
        )
    late = f"The {table}'s slowest step takes {slowest / MS:.3g} ms, so some deadlines will be missed."
    return [late] if slowest > period else []


def _costs(plan: Plan, table: str, check_stop: Callable[[], None]) -> np.ndarray:
    state = RunState(plan, Delay(), tune(plan, Delay()))
    tick, costs = state.tick_alone(np.zeros((1, len(plan.bench.channels)))), []
    status, number = Status.RUNNING.value, state.first_tick
    while status == Status.RUNNING:
        check_stop()
        began = time.perf_counter()
        try:
            status = tick(0, number / plan.rate_hz)
        except Halt as halt:
            raise InputError(halt.reason) from None
        costs.append(time.perf_counter() - began)
        number += 1
    if status != Status.DONE and not (plan.bench.expect and not plan.bench.fault):
        raise InputError(
            f"{table}: tried in simulation, the move tripped at {number / plan.rate_hz:.3f} s "
            f"({state.explain(Status(status))[1]}). Mend that first, with --drive none."
        )
    return np.array(costs[1:] or costs)
