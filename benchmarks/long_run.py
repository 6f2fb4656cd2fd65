"""Memory and time over long logged runs, and the start-up of the command. Linux only."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import hilbench
from benchmarks.figures import Figure

_UP_AND_DOWN = """
[move]
kind = "sequence"
segment = [{ to_deg = 75, duration_s = 18 }, { to_deg = -5, duration_s = 18 }]
"""
# The command's own peak: the kernel's figure for a child starts at its parent's.
_MEASURED_COMMAND = """
import atexit, pathlib, sys
from hilbench.cli.app import main
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text(), file=sys.stderr))
main()
"""
# pip leaves bytecode beside every module that it installs.
_AS_INSTALLED = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def _command(folder, *arguments):
    """Wall time, and peak memory in MB."""
    began = time.perf_counter()
    command = [sys.executable, "-c", _MEASURED_COMMAND, *arguments]
    done = subprocess.run(command, cwd=folder, env=_AS_INSTALLED, capture_output=True, text=True, check=True)
    return time.perf_counter() - began, int(re.search(r"VmHWM:\s*(\d+)", done.stderr)[1]) * 1024 / 1e6


def _import_numba():
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import numba"], env=_AS_INSTALLED, check=True)
    return time.perf_counter() - began


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        rounds = [
            (_command(folder, "--help")[0], _command(folder, "run")[0], _import_numba()) for _ in range(9)
        ]
    help_s, run_s, numba_s = map(statistics.median, zip(*rounds, strict=True))
    yield Figure("hilbench --help, start to exit", help_s, "s", at_most=0.5)
    yield Figure("hilbench run, start to exit", run_s, "s")
    yield Figure('python -c "import numba"', numba_s, "s")
    yield Figure("hilbench run against that", run_s / numba_s, "×", at_most=3)


def hour():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bench.toml").write_text(_UP_AND_DOWN)

        def logged(repeats):
            arguments = ("run", "bench.toml", "--plant=two-mass", f"--set=move.repeats={repeats}")
            return _command(folder, *arguments, f"--out={repeats}.mcap")

        (_, tenth_mb), (hour_s, hour_mb) = logged(10), logged(100)
        log = Path(folder, "100.mcap")
        began = time.perf_counter()
        session = hilbench.open_session(log)
        opening_s = time.perf_counter() - began
        assert session["time_s"][-1] > 3600
        yield Figure("One simulated hour, logged", hour_s, "s")
        yield Figure("Its peak memory", hour_mb, "MB")
        yield Figure("That against six minutes' peak memory", hour_mb / tenth_mb, "×", at_most=1.1)
        yield Figure("Its log", log.stat().st_size / 1e6, "MB")
        yield Figure("Opening its log, with every channel", opening_s, "s", at_most=10)

    def per_tick(duration_s):
        began = time.perf_counter()
        ticks = hilbench.run(None, {"move.duration_s": duration_s}).result.timing["ticks"]
        return (time.perf_counter() - began) / ticks

    growth = statistics.median(per_tick(160) / per_tick(16) for _ in range(21))
    yield Figure("run(), per tick, at ten times the length", growth, "×", at_most=1.2)
