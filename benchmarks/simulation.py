"""Pure simulation and a sweep, beside other simulators."""

import os
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import hilbench
from benchmarks import peers
from benchmarks.figures import Figure

ROUNDS = 15


def _timed(call):
    began = time.perf_counter()
    result = call()
    return time.perf_counter() - began, result


def reference_move():
    """Medians of rounds in which every simulator takes its turn, so that a busy spell hits them alike."""
    calls = {
        "MuJoCo, rigid": peers.mujoco_move(),
        "SciPy LSODA": peers.lsoda_move(),
        "python-control": peers.python_control_move(),
    }
    times = {name: [] for name in (*calls, "hilbench, the loop", "hilbench, all of run()")}
    hilbench.run(peers.BENCH)
    for _ in range(ROUNDS):
        for name, call in calls.items():
            seconds, error_deg = _timed(call)
            assert error_deg < 0.02, f"{name} did not track, so its time means nothing"
            times[name].append(seconds)
        for _ in range(5):
            seconds, session = _timed(lambda: hilbench.run(peers.BENCH))
            assert session.metrics["max_error_deg"] < 0.02
            times["hilbench, all of run()"].append(seconds)
            times["hilbench, the loop"].append(session.result.timing["loop_s"])
    medians = {name: statistics.median(seconds) for name, seconds in times.items()}
    quickest = min(medians["MuJoCo, rigid"], medians["SciPy LSODA"])
    for name, seconds in medians.items():
        yield Figure(f"Reference move: {name}", seconds * 1e3, "ms")
    yield Figure("Loop against the quicker peer", quickest / medians["hilbench, the loop"], "×", at_least=10)
    yield Figure(
        "All of run() against that peer", quickest / medians["hilbench, all of run()"], "×", at_least=12
    )


def sweep():
    mujoco, ratios = peers.mujoco_move(), []
    with ProcessPoolExecutor(os.cpu_count(), get_context("spawn")) as pool:

        def thousand(runs=1000):
            result = hilbench.sweep(peers.BENCH, vary=["axis.mass_kg=5500:6500"], runs=runs, executor=pool)
            assert result.pass_rate == 1

        thousand(200)
        for _ in range(3):
            ours, theirs = _timed(thousand)[0], _timed(lambda: [mujoco() for _ in range(100)])[0]
            ratios.append((ours / theirs, ours, theirs))
    ratio, ours, theirs = sorted(ratios)[1]
    yield Figure("Sweep of 1,000 moves, all cores", ours, "s")
    yield Figure("100 MuJoCo moves, one core", theirs, "s")
    yield Figure("Sweep against MuJoCo", ratio, "×", at_most=1)
