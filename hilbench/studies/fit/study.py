"""`fit`: choose the record and the keys, search, and say what the data did and did not determine."""

import itertools
import math
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from hilbench.bench.load import BenchSource, bench_from, load_bench
from hilbench.bench.overrides import Overrides
from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.files.text import as_path
from hilbench.logs.reader import as_session
from hilbench.runs.run import Progress
from hilbench.sessions.record import Session
from hilbench.studies.fit.findings import estimates_of, misfit_note, unbalance_of
from hilbench.studies.fit.keys import EFFICIENCY, checked_keys, is_elastic, slowest_mode, usual_keys, value_of
from hilbench.studies.fit.recording import Recording, from_session, from_table, noise_level
from hilbench.studies.fit.replay import Circumstances, Replay, plant_of
from hilbench.studies.fit.result import Estimate, Fit, Traces
from hilbench.studies.fit.search import search
from hilbench.units import RPM

_USUAL_REPLAYS = 200
_POOLED = 10
_LEAST_RETURN_SHARE = 0.05
# Of the motor's top speed. Below it, a shaft is only trembling in its friction.
_LEAST_SPEED_SHARE = 1e-3

_UNLOADED = "in shadow with a free shaft the measured torque holds no load"
_STILL = "the motor hardly moves in this record"
_RIGID = "the model is rigid; add --plant two-mass"
_ONE_WAY = "the record moves one way only, so the screws' loss looks like more load"


def fit(
    source: Session | str | os.PathLike[str],
    bench: BenchSource = None,
    overrides: Overrides | None = None,
    *,
    keys: Iterable[str] | None = None,
    start_angle: float | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Adjust `bench` to a session, its log (.mcap), or a table of time, speed and torque.

    Without `bench`, a session starts from its own bench and a table from the reference axis. `keys` replace
    the usual ones. `start_angle` is where the load is at the first sample, in degrees or mm.
    """
    recording, start, notes = _opened(source, bench, overrides)
    if start.machine_table not in ("axis", "train"):
        raise InputError(f"{start.machine_table}: only an [axis] or a [train] can be fitted. Start from one.")
    position = _start_position(recording, start, start_angle, notes)
    named = checked_keys(start, [keys] if isinstance(keys, str) else list(keys or ()))
    wanted = named or usual_keys(start)
    held = {key: why for key in wanted if (why := _hopeless(key, start, recording, bool(named)))}
    estimates = {key: Estimate(value_of(start, key), reason=held.get(key)) for key in wanted}
    replay, unbalance, angle = Replay(recording, position, plant_of(start)), None, None
    misfit = None
    if free := [key for key in wanted if key not in held]:
        replays = itertools.count()

        def tick() -> None:
            if progress:
                progress(1 - math.exp(-next(replays) / _USUAL_REPLAYS))

        solution = search(start, free, recording, position, tick)
        estimates |= estimates_of(solution)
        replay, misfit = solution.problem.replay, solution.errors
        if not start.train:
            unbalance, angle = unbalance_of(solution)
        notes += [*filter(None, [misfit_note(solution)]), *_assumptions(start, estimates)]
    if progress:
        progress(1.0)
    before = replay.misfit(plant_of(start), Circumstances())
    traces = Traces(
        replay.time,
        replay.binned(replay.speed[1:]),
        replay.binned(replay.torque),
        before,
        before if misfit is None else misfit,
    )
    return Fit(recording.name, start, estimates, unbalance, angle, traces, notes)


def _opened(
    source: Session | str | os.PathLike[str], bench: BenchSource, overrides: Overrides | None
) -> tuple[Recording, Bench, list[str]]:
    if not isinstance(source, Session) and as_path(source, "source").suffix.lower() != ".mcap":
        start = load_bench(bench, overrides)
        return from_table(Path(source), start), start, []
    session = as_session(source if isinstance(source, Session) else Path(source))
    name = str(session.path or "the session")
    own = bench_from(dict(session.info.bench), Path.cwd(), name)
    start = load_bench(own if bench is None else bench, overrides)
    if start.load != own.load:
        raise InputError(
            f"{name}: its load is {own.load}, and the bench's is {start.load}. Use another bench."
        )
    notes = [f"The log is damaged, and only its good part was used: {damage}" for damage in session.damage]
    if session.info.coupling != "shadow":
        notes.append("The load in this session was simulated, so the fit describes that simulation.")
    if any(fault.kind != "noise" for fault in own.fault):
        notes.append("Faults were injected in this session, and the fit does not allow for them.")
    return from_session(session, own), start, notes


def _start_position(recording: Recording, bench: Bench, stated: float | None, notes: list[str]) -> float:
    coordinate, (low, high) = bench.coordinate, bench.travel
    position = recording.position if stated is None else stated * coordinate.si
    if position is None:
        position = bench.build_move().start
        if not bench.train:
            notes.append(
                f"The record has no angle_deg, so it was taken to start at {position / coordinate.si:g}°, as "
                "the bench's move does. If it does not, give --start-angle."
            )
    slack = 0.0 if bench.train else bench.axis.overtravel_deg * coordinate.si
    if not (math.isfinite(position) and low - slack <= position <= high + slack):
        raise InputError(
            f"{recording.name} starts at {position / coordinate.si:g} {coordinate.unit}, outside the "
            f"travel of {low / coordinate.si:g} to {high / coordinate.si:g}. Give the right --start-angle."
        )
    return position


def _hopeless(key: str, bench: Bench, recording: Recording, named: bool) -> str | None:
    """Why it is not worth trying to fit this key, if that is plain beforehand."""
    if recording.unloaded or not recording.rms_torque:
        return _UNLOADED if recording.unloaded else "the recorded torque is zero throughout"
    # Means over a few samples keep noise from passing for motion.
    speeds = recording.speed[: len(recording.speed) // _POOLED * _POOLED].reshape(-1, _POOLED).mean(axis=1)
    least = max(_LEAST_SPEED_SHARE * bench.motor.max_rpm * RPM, 2 * noise_level(recording.speed))
    speeds = speeds[np.abs(speeds) > least]
    if not len(speeds):
        return _STILL
    if is_elastic(key) and not slowest_mode(bench):
        return _RIGID
    one_way = (
        min(speeds.clip(min=0).sum(), -speeds.clip(max=0).sum()) < _LEAST_RETURN_SHARE * abs(speeds).sum()
    )
    return _ONE_WAY if key == EFFICIENCY and one_way and not named else None


def _assumptions(bench: Bench, estimates: dict[str, Estimate]) -> list[str]:
    notes = []
    mass = estimates.get("axis.mass_kg")
    if mass and mass.value and bench.axis.equilibrator.law != "none":
        notes.append(
            "The motor feels only the unbalanced moment. axis.mass_kg is the mass that gives it with the "
            "bench's centre of gravity and equilibrator; an error in those goes into the mass."
        )
    if EFFICIENCY in estimates and estimates[EFFICIENCY].reason == _ONE_WAY:
        notes.append(
            f"The values hold for {EFFICIENCY} = {bench.axis.screw.efficiency:g}, and scale with it. "
            "Record a move up and down to have it fitted too."
        )
    return notes
