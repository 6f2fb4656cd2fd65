"""The real-time loop, with logging on, beside a bare spin loop."""

import runpy
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import hilbench
from benchmarks.figures import Figure

ROUNDS = 3
# Overruns are to be counted here, and must not end the run.
KEYS = {"model": "two-mass", "loop.overrun_budget_percent": 100}


def _bare_spin_p99_us(seconds=18, period=1e-3):
    """Skips missed deadlines, as the bench does."""
    lateness, deadline, clock = [], time.perf_counter() + period, time.perf_counter
    end = deadline + seconds
    while deadline < end:
        while (now := clock()) < deadline:
            pass
        lateness.append(now - deadline)
        deadline += period * (1 + int((now - deadline) / period))
    return float(np.percentile(lateness, 99)) * 1e6


def _timing(profile, rate_hz, **link):
    keys = {"drive": {"profile": profile, "rate_hz": rate_hz, **(link or {"emulate": True})}}
    with tempfile.TemporaryDirectory() as folder:
        session = hilbench.run(None, KEYS | keys, log=folder, realtime=True, confirm=True)
    assert session.verdict == "pass", session.result.reason
    return session.result.timing


@contextmanager
def emulating(*arguments):
    command = [sys.executable, "-m", "hilbench", "emulate", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()
            server.communicate()


def _median(runs, key):
    return statistics.median(run[key] for run in runs)


def lateness():
    rounds = [(_bare_spin_p99_us(), _timing("native-serial", 1000)) for _ in range(ROUNDS)]
    bare, runs = statistics.median(spin for spin, _ in rounds), [run for _, run in rounds]
    yield Figure("1 kHz: lateness p99, bare spin loop", bare, "µs")
    yield Figure(
        "1 kHz: lateness p99, hilbench", _median(runs, "lateness_p99_us"), "µs", at_most=2 * bare + 20
    )
    yield Figure("1 kHz: worst lateness, hilbench", max(run["lateness_max_us"] for run in runs), "µs")
    yield Figure(
        "1 kHz: median tick, outside the link's calls", _median(runs, "tick_cost_median_us"), "µs", at_most=50
    )


def rates():
    runs = [_timing("native-serial", 5000) for _ in range(ROUNDS)]
    yield Figure("5 kHz, emulator in the process: overruns", _median(runs, "overrun_percent"), "%", at_most=1)
    with emulating("native-serial") as port:
        runs = [_timing("native-serial", 2000, serial=port) for _ in range(ROUNDS)]
    yield Figure("2 kHz over a pseudo-terminal: overruns", _median(runs, "overrun_percent"), "%", at_most=1)
    with emulating("native-can") as port:
        runs = [_timing("native-can", 1000, can=f"slcan:{port}") for _ in range(ROUNDS)]
    yield Figure("1 kHz through slcan on a pseudo-terminal: overruns", _median(runs, "overrun_percent"), "%")


def own_model():
    """Each beside the built-in plant, through the same emulator."""
    examples = Path(__file__).parents[1] / "examples" / "own-model"
    keys = {"drive": {"profile": "native-serial", "emulate": True}, "loop.overrun_budget_percent": 100}
    yield Figure("1 kHz, built-in plant: overruns", _timing("native-serial", 1000)["overrun_percent"], "%")
    with tempfile.TemporaryDirectory() as folder:
        fmu = runpy.run_path(str(examples / "fmu" / "build.py"))["build"](Path(folder, "pendulum.fmu"))
        for name, file, more in (
            ("MuJoCo joint", "arm.toml", {}),
            ("compiled FMU", "fmu.toml", {"plant.file": fmu}),
        ):
            settings = keys | more | {"move.duration_s": 16}
            session = hilbench.run(examples / file, settings, log=folder, realtime=True, allow_code=True)
            assert session.verdict == "pass", session.result.reason
            yield Figure(f"1 kHz, {name}: overruns", session.result.timing["overrun_percent"], "%", at_most=1)
            yield Figure(f"1 kHz, {name}: median tick", session.result.timing["tick_cost_median_us"], "µs")
