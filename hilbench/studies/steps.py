"""What tuning by hand needs: a step that repeats, the figures of each answer to it, and a jog's top speed."""

import math
from typing import NamedTuple

import numpy as np

from hilbench.bench.load import load_bench
from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.judging.settling import Settling
from hilbench.judging.statistics import Samples
from hilbench.units import RPM

NAME = "Repeating step"
LASTS_S = 600.0
"""Unless it is stopped, so that a motor that is forgotten comes to rest."""

_USUAL_SHARE_OF_TRAVEL = 1e-3


class StepResponse(NamedTuple):
    """A time is infinite if the load had not got there by the next step."""

    rise_s: float
    """From 10 to 90 %."""
    overshoot_percent: float
    settling_s: float
    """Into 2 %."""


def usual_step(bench: Bench) -> float:
    """In the load's own unit, away from the nearer end, and so small that the motor is seldom at a limit."""
    (low, high), move = bench.travel, bench.build_move()
    span = high - low if math.isfinite(high - low) else abs(move.end - move.start)
    size = float(f"{_USUAL_SHARE_OF_TRAVEL * span / bench.coordinate.si:.0e}") or 0.1
    return -size if high - move.start < move.start - low else size


def stepping(bench: Bench, size: float, period_s: float) -> Bench:
    """From the start of the bench's move by `size` and back, again and again.

    Its limits go, since they were written for another move. Its trips stay.
    """
    coordinate = bench.coordinate
    start, (low, high) = (
        bench.build_move().start / coordinate.si,
        (end / coordinate.si for end in bench.travel),
    )
    if not size:
        raise InputError("The step has no size. Give it one.")
    if not low - 1e-9 <= start + size <= high + 1e-9:
        raise InputError(
            f"A step of {size:g} {coordinate.unit} from {start:g} leaves the travel of {low:g} to {high:g}. "
            "Make it smaller, or change its sign."
        )
    steps = [
        {"kind": "step", coordinate.key("to"): end, "duration_s": period_s / 2}
        for end in (start + size, start)
    ]
    move = {"kind": "sequence", coordinate.key("from"): start, "segment": steps}
    keys = {f"move.{key}": value for key, value in move.items()} | {"session.name": NAME}
    repeats = max(1, round(LASTS_S / period_s))
    return load_bench(bench, {"limit": None, "expect": None, "move": None, **keys, "move.repeats": repeats})


def step_response(time: Samples, reference: Samples, error: Samples) -> StepResponse | None:
    """Of the rows from a little before one step until a little before the next. None if they hold no step."""
    if not len(jumps := np.flatnonzero(np.diff(reference))):
        return None
    before, after = jumps[0], slice(jumps[0] + 1, None)
    settling = Settling()
    settling.start_from(time[before], reference[before], error[before])
    settling.add(time[after], reference[after], error[after])
    if not (found := settling.figures()):
        return None
    share = 1 - error[after] / (reference[-1] - reference[before])
    began, arrived = (np.flatnonzero(share >= level) for level in (0.1, 0.9))
    rise_s = float(time[after][arrived[0]] - time[after][began[0]]) if len(arrived) else math.inf
    return StepResponse(rise_s, found["overshoot_percent"], found["settling_time_s"])


def top_jog_speed(bench: Bench) -> tuple[float, str]:
    """A jog at 100 %, with its unit: the load's, or the motor's if the machine is the user's code."""
    from hilbench.control.plan import make_plan
    from hilbench.loop.steering import USABLE_SPEED

    rpm = USABLE_SPEED * bench.motor.max_rpm
    try:
        plan = make_plan(bench, None, manual=True)
    except InputError:
        return rpm, "rpm"
    plan.plant.close()
    return rpm * RPM / plan.highest_ratio / bench.coordinate.si, f"{bench.coordinate.unit}/s"
