"""Runs made of closed forms, so that every figure has a known value."""

from dataclasses import replace

import numpy as np

from hilbench.judging.judge import Judge
from hilbench.logs.writer import SessionWriter, reserve_log
from hilbench.sessions.channels import Column, Phase
from hilbench.sessions.record import Ending, Event, RunInfo

EVENTS = [Event(-0.5, "state", "enabled"), Event(1.0, "warning", "20 °C, ±5 µs")]
HOSTILE = "=1+1 <script>alert(1)</script> [bold] $x^$ {{7*7}} \x1b[2J"


def make_info(bench=None, **changes):
    started = "2026-03-01T12:00:00+01:00"
    return replace(
        RunInfo(bench or {}, "elevation", "simulation", False, 1000.0, 2.0, started, {}),
        **{"channels": ()} | changes,
    )


def hostile_info():
    """A real-time shadow run that fails, with markup in every text."""
    bench = {
        "session": {"name": HOSTILE, "operator": HOSTILE, "notes": HOSTILE},
        "limit": [{"name": HOSTILE, "metric": "peak_motor_torque_nm", "max": 5}],
    }
    drive = {"profile": {"name": HOSTILE}, "identity": {"product": HOSTILE}, "warnings": [HOSTILE]}
    return make_info(bench, mode="emulated", realtime=True, coupling="shadow", **drive)


def table_of(session):
    return np.column_stack(list(session.channels.values()))


def make_rows(rate_hz=1000):
    """0.5 s of take-up, a 2 s ramp to 10°, 1 s of hold and 0.5 s of release."""
    time = np.arange(-rate_hz // 2, rate_hz * 7 // 2) / rate_hz
    rows = np.zeros((len(time), len(Column)))
    wave = np.sin(2 * np.pi * time)
    phase = np.searchsorted([0, 2, 3], time, side="right")
    rows[:, Column.TIME] = time
    rows[:, Column.PHASE] = phase
    rows[:, Column.POSITION_REF] = np.clip(5 * time, 0, 10)
    rows[:, Column.ERROR] = 0.01 * wave
    rows[:, Column.POSITION] = rows[:, Column.POSITION_REF] - rows[:, Column.ERROR]
    rows[:, Column.SPEED] = rows[:, Column.SPEED_CMD] = -200 * wave**2
    rows[:, Column.SPEED_DRIVE] = rows[:, Column.SPEED] + 3
    rows[:, Column.TORQUE] = np.where(np.isin(phase, [Phase.MOVE, Phase.HOLD]), 4 + 2 * wave, 50)
    rows[:, Column.POWER] = 100 * wave
    return rows


def make_ending(cause="completed", **changes):
    return replace(Ending(cause, f"Ended by {cause}", 3.5, True, 4000, 0.004), **changes)


def judged(rows, info=None, ending=None, events=(), block=None):
    judge = Judge(info or make_info())
    for first in range(0, len(rows), block or len(rows)):
        judge.add(rows[first : first + (block or len(rows))])
    for event in events:
        judge.add_event(event)
    return judge.finish(ending or make_ending())


def write_log(path, rows=None, info=None, events=EVENTS, traffic=(), block=100, ending=None):
    rows = make_rows() if rows is None else rows
    info = info or make_info()
    writer = SessionWriter(reserve_log(path), info)
    for event in events:
        writer.write_event(event)
    writer.write_traffic(traffic)
    for first in range(0, len(rows), block):
        writer.write_rows(rows[first : first + block])
        writer.flush()
    writer.finish(judged(rows, info, ending, events))
    return path
