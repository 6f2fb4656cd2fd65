"""Fitting one machine to one record: which keys are tried, and what comes of them."""

import cmath
from collections.abc import Callable
from dataclasses import replace

from hilbench.bench.schema import MOST_LOADS, Bench
from hilbench.bench.surroundings import Load
from hilbench.studies.fit.excitation import ONE_WAY, hopeless
from hilbench.studies.fit.findings import (
    axis_unbalance,
    could_be_a_spring,
    estimates_of,
    matches,
    misfit_note,
    train_unbalance,
)
from hilbench.studies.fit.keys import (
    changed,
    checked_keys,
    further_keys,
    unbalance_keys,
    usual_keys,
    value_of,
    with_weighed_load,
)
from hilbench.studies.fit.plain import first_guess
from hilbench.studies.fit.recording import Recording
from hilbench.studies.fit.replay import Circumstances, Replay, plant_of
from hilbench.studies.fit.result import Estimate, Fit, Traces
from hilbench.studies.fit.rivals import UNBALANCE
from hilbench.studies.fit.search import Solution, search
from hilbench.units import DEG

Tick = Callable[[], None]

# Shares of the misfit: that an unbalance must seem to explain to be tried, and may leave to be kept.
_UNBALANCED_SHARE, _LEFT_BY_UNBALANCE = 0.3, 0.8
_WELL_EXPLAINED = 0.98

_SPRINGY = "over so small a swing an unbalance cannot be told from a spring; if it is one, give it a [[load]]"


def attempt(recording: Recording, start: Bench, named: list[str], tick: Tick) -> Fit:
    named = checked_keys(start, named)
    start = start if named else with_weighed_load(start)
    further = [] if named else further_keys(start)
    wanted = named or [*usual_keys(start), *further]
    held = hopeless(wanted, start, recording, bool(named))
    # What was measured beyond a spring says nothing of that spring.
    bench = changed(start, {f"{start.machine_table}.model": "rigid"}) if recording.at_load else start
    estimates = {key: Estimate(value_of(start, key), reason=held.get(key)) for key in wanted}
    if not (free := [key for key in wanted if key not in held]):
        replay = Replay(recording, plant_of(bench))
        return Fit(
            recording.name, start, estimates, None, None, _traces(replay, bench, None), [*recording.notes]
        )
    solution, notes = search(bench, free, recording, tick), list(recording.notes)
    springy: list[str] = []
    if not named and (swinging := _with_unbalance(solution, tick)):
        if not unbalance_keys(start) and could_be_a_spring(swinging):
            springy = [
                key for key in swinging.problem.keys if key.startswith("load[") or key.endswith("load_nm")
            ]
        solution, start = swinging, _with_place_for_unbalance(start)
        notes.append("The torque follows the angle, so an unbalance was fitted too.")
    found = estimates_of(solution)
    if matches(solution) and (open_keys := [key for key in further if key in free and found[key].reason]):
        # Left free, they would only widen the others' intervals.
        kept = [key for key in solution.problem.keys if key not in open_keys]
        solution = search(solution.problem.bench, kept, recording, tick)
        found |= estimates_of(solution)
        stated = " and ".join(f"{key} = {value_of(start, key):g}" for key in open_keys)
        notes.append(f"The values hold for {stated}, as the bench has it. The record does not show that.")
    found |= {key: Estimate(0.0, reason=_SPRINGY) for key in springy if not found[key].reason}
    estimates |= {key: replace(each, start=value_of(start, key)) for key, each in found.items()}
    unbalance, angle = None, None
    if not start.train:
        unbalance, angle = axis_unbalance(solution)
    elif (keys := unbalance_keys(start)) and keys[0] in found:
        unbalance, angle = train_unbalance(solution, estimates[keys[0]])
    notes += [*filter(None, [misfit_note(solution)]), *_assumptions(start, estimates)]
    traces = _traces(solution.problem.replay, bench, solution)
    return Fit(recording.name, start, estimates, unbalance, angle, traces, notes, solution.explained)


def _traces(replay: Replay, start: Bench, solution: Solution | None) -> Traces:
    before = replay.misfit(plant_of(start), Circumstances())
    speed, torque = replay.binned(replay.speed[1:]), replay.binned(replay.torque)
    return Traces(replay.time, speed, torque, before, solution.errors if solution else before)


def _with_place_for_unbalance(bench: Bench) -> Bench:
    if unbalance_keys(bench):
        return bench
    return bench.model_copy(update={"loads": [*bench.loads, Load(kind="unbalance", moment_nm=0.0)]})


def _with_unbalance(solution: Solution, tick: Tick) -> Solution | None:
    """The better solution, if the load swings under gravity in a way that the bench does not say."""
    problem, recording = solution.problem, solution.problem.replay.recording
    likely = (
        solution.explained < _WELL_EXPLAINED or solution.rivals.shares.get(UNBALANCE, 0.0) > _UNBALANCED_SHARE
    )
    if problem.bench.load != "rotary" or len(problem.bench.loads) == MOST_LOADS or not likely:
        return None
    bench = _with_place_for_unbalance(problem.bench)
    ratio, (size, angle) = plant_of(bench).extremes()[0].ratio, unbalance_keys(bench)
    guess = first_guess(recording, ratio).unbalance * ratio
    values = {angle: cmath.phase(guess) / DEG} | ({} if value_of(bench, size) else {size: abs(guess)})
    found = search(changed(bench, values), list(dict.fromkeys([*problem.keys, size, angle])), recording, tick)
    better = matches(found) and 1 - found.explained < _LEFT_BY_UNBALANCE * (1 - solution.explained)
    # Two more keys improve any poor match, so the unbalance must also show itself.
    return (
        found
        if better and (found.explained > _WELL_EXPLAINED or not estimates_of(found)[size].reason)
        else None
    )


def _assumptions(bench: Bench, estimates: dict[str, Estimate]) -> list[str]:
    notes = []
    mass = estimates.get("axis.mass_kg")
    if mass and mass.value and bench.axis.equilibrator.law != "none":
        notes.append(
            "The motor feels only the unbalanced moment. axis.mass_kg is the mass that gives it with the "
            "bench's centre of gravity and equilibrator; an error in those goes into the mass."
        )
    notes += [
        f"The values hold for {key} = {each.start:g}, and scale with it. Record a move both ways to have it "
        "fitted too."
        for key, each in estimates.items()
        if each.reason == ONE_WAY
    ]
    return notes
