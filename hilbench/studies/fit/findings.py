"""From a solution to estimates: each with its interval, or with the reason why it has none."""

import math

import numpy as np

from hilbench.studies.fit.estimation import slopes
from hilbench.studies.fit.keys import is_elastic, is_stiffness
from hilbench.studies.fit.recording import Array, rms
from hilbench.studies.fit.result import Estimate
from hilbench.studies.fit.search import STIFFNESS_RANGE, Solution
from hilbench.units import DEG
from plant import moves
from plant.interface import Plant
from plant.linear import antiresonances
from plant.profile import analytical_profile

# An interval that reaches further than this share of the value says nothing of use.
_WIDEST_SHARE = 0.5
# Stiffness acts through a frequency, so a wide interval of it is not even right.
_WIDEST_STIFFNESS_SHARE = 0.2
_CONFOUNDED, _INSEPARABLE = 0.97, 0.9999
_LEAST_SAMPLES_PER_PERIOD = 5
# Slow misfit, as a share of the RMS torque: worth a warning, and beyond all trust.
_DOUBTFUL_SHARE = 0.005
_HOPELESS_SHARE = 0.2
_STRETCHES = 40
# The RMS of Gaussian noise is 1.5 times its median size.
_BURSTY = 3.0

_NO_MATCH = "the model does not match the record"
_CHECK = "Check the units and signs, the starting angle, the gear ratio, the linkage and the equilibrator."


def estimates_of(solution: Solution) -> dict[str, Estimate]:
    problem, found = solution.problem, {}
    reasons = [_reason(solution, index) for index in range(len(problem.keys))]
    no_spring = any(why for key, why in zip(problem.keys, reasons, strict=True) if is_stiffness(key))
    for index, (key, reason) in enumerate(zip(problem.keys, reasons, strict=True)):
        start, scale, value = (
            float(each[index]) for each in (problem.starts, problem.scales, solution.vector)
        )
        if no_spring and is_elastic(key) and not is_stiffness(key):
            reason = reason or "it cannot be known without the stiffness"
        if reason:
            found[key] = Estimate(start, reason=reason)
            continue
        half = _half_width(solution, index)
        low, high = max(value - half, problem.low[index]), min(value + half, problem.high[index])
        # The search only ever nears a bound, such as a friction of zero.
        value = next((end for end in (low, high) if abs(value - end) < 1e-3 * half), value)
        value, low, high = (float(f"{each * scale:.7g}") for each in (value, low, high))
        found[key] = Estimate(start, value, low, high)
    return found


def unbalance_of(solution: Solution) -> tuple[Estimate, float]:
    """At the middle of the angles that the record covers, which is also returned, in degrees."""
    problem = solution.problem
    visited = problem.positions(solution.vector)
    angle_deg = round(float(visited.min() + visited.max()) / 2 / DEG, 1)

    def moment(machine: Plant) -> Array:
        held = analytical_profile(machine, moves.dwell(angle_deg * DEG, 1.0), [0.0])
        return held.holding_torque * held.ratio

    start, value = (
        float(moment(m)[0]) for m in (problem.bench.new_plant(), problem.machine(solution.vector))
    )
    slope = slopes(
        lambda vector: moment(problem.machine(vector)), solution.vector, problem.low, problem.high
    )[0]
    half = solution.half_width(slope)
    if _slow_misfit(solution) > _HOPELESS_SHARE:
        return Estimate(start, reason=_NO_MATCH), angle_deg
    if not slope.any():
        return Estimate(start, reason="no fitted key changes it"), angle_deg
    if half > _WIDEST_SHARE * max(abs(value), abs(start)):
        return Estimate(start, reason="the record cannot tell it from friction"), angle_deg
    return Estimate(start, value, value - half, value + half), angle_deg


def misfit_note(solution: Solution) -> str | None:
    errors, torque = solution.errors, solution.problem.replay.recording.rms_torque
    doubt = "so the values may be further off than their intervals say."
    if (share := _slow_misfit(solution)) > _DOUBTFUL_SHARE:
        return f"The model misses the recorded torque by {100 * share:.2g} %, beyond noise, {doubt} {_CHECK}"
    if rms(errors) > max(_DOUBTFUL_SHARE * torque, _BURSTY * float(np.median(np.abs(errors)))):
        return (
            f"The model misses the recorded torque in bursts, {doubt} See --plot: ringing calls for "
            "--plant two-mass, and knocks at reversals for backlash."
        )
    return None


def _reason(solution: Solution, index: int) -> str | None:
    problem, value = solution.problem, solution.vector[index]
    key = problem.keys[index]
    if _slow_misfit(solution) > _HOPELESS_SHARE:
        return _NO_MATCH
    if is_stiffness(key):
        chain = problem.machine(solution.vector).extremes()[0]
        if math.tau / antiresonances(chain)[0] < _LEAST_SAMPLES_PER_PERIOD * problem.replay.recording.step:
            return "the record shows no ringing that its sampling rate could resolve"
        if not 1.1 / STIFFNESS_RANGE < value < STIFFNESS_RANGE / 1.1:
            return f"the record shows no ringing for a stiffness within a factor of {STIFFNESS_RANGE:g}"
        if _half_width(solution, index) > _WIDEST_STIFFNESS_SHARE * value:
            return "the record holds too little ringing; fit the log of `hilbench bode`"
    correlations = solution.correlations(index)
    # A narrow interval means nothing if it rests on a twin that could be anything.
    bound = [n for n in range(len(problem.keys)) if n == index or correlations[n] > _INSEPARABLE]
    if all(_half_width(solution, n) <= _WIDEST_SHARE * max(abs(solution.vector[n]), 1.0) for n in bound):
        return None
    twins = [other for n, other in enumerate(problem.keys) if n != index and correlations[n] > _CONFOUNDED]
    if twins:
        return f"the record cannot tell it from {' and '.join(twins)}"
    return "in this record its effect is lost in the noise, or is that of other keys together"


def _half_width(solution: Solution, index: int) -> float:
    return solution.half_width(np.eye(len(solution.vector))[index])


def _slow_misfit(solution: Solution) -> float:
    """The share of the RMS torque that is left in the means of stretches, beyond what noise would leave."""
    errors = solution.errors
    means = np.array([stretch.mean() for stretch in np.array_split(errors, _STRETCHES)])
    # Neighbouring errors are alike, since they are smoothed: about three count as one.
    by_chance = rms(errors[3:] - errors[:-3]) / math.sqrt(2 * len(errors) / 3 / _STRETCHES)
    return max(rms(means) - 2 * by_chance, 0.0) / solution.problem.replay.recording.rms_torque
