"""Kernels that say where the load should be: the run's phases, the move, and an operator's requests."""

import math

import numpy as np
from numpy.typing import NDArray

from hilbench.sessions.channels import Phase
from plant.friction import clamp, sign
from plant.jit import inner
from plant.profile import Motion, motion_in, segment_at
from plant.records import Field, Record

FOLLOW_MOVE, SEEK, BRAKE = range(3)

FIELDS = [
    Field("source", "", "The move, or an operator who asks for a place or for a standstill", "i8"),
    Field("segment", "", "Of the move, at the last look-up", "i8"),
    Field("stopping", "", "Whether a controlled stop was asked for", "i8"),
    Field("halted", "", "Whether the run has tripped, and only its stop is being followed", "i8"),
    Field("rate_hz", "Hz", "Of the ticks"),
    Field("ramp_start", "s", "When the load begins to come on; negative"),
    Field("ramp_time", "s", "How long it takes to come on, and to go"),
    Field("take_up_time", "s", "From the first tick to the start of the move"),
    Field("move_time", "s", "The move's duration"),
    Field("hold_time", "s", "How long the load is held after a controlled stop"),
    Field("release_at", "s", "When the load begins to go"),
    Field("end_position", "rad or m", "Where the move ends"),
    Field("look_ahead", "s", "From sending a command until it acts"),
    Field("reference", "rad or m", "Where the load should be now"),
    Field("reference_rate", "rad/s or m/s", "Its speed"),
    Field("ahead", "rad or m", "The reference that a command sent now will meet"),
    Field("ahead_rate", "rad/s or m/s", "Its speed"),
    Field("share_rate", "1/s", "How fast the load comes on"),
    Field("target", "rad or m", "Where the operator wants the load"),
    Field("seek_speed", "rad/s or m/s", "How fast it may go there"),
    Field("seek_acceleration", "rad/s² or m/s²", "And how hard it may start and stop"),
    Field("brake_acceleration", "rad/s² or m/s²", "Of a controlled stop"),
    Field("seek_until", "s", "When the operator's request lapses"),
    Field("travel_low", "rad or m", "The reference stays above this"),
    Field("travel_high", "rad or m", "And below this"),
]


@inner
def phase_at(c: Record, time: float) -> int:
    if c.halted:
        return Phase.STOP.value
    if time < 0:
        return Phase.TAKE_UP.value
    if time > c.release_at:
        return Phase.RELEASE.value
    return Phase.MOVE.value if time <= c.move_time else Phase.HOLD.value


@inner
def load_share_at(c: Record, time: float) -> tuple[float, float]:
    """How much of its weight the load has, and how fast that changes. It comes and goes smoothly."""
    rising = time < 0
    x = (time - c.ramp_start if rising else c.release_at + c.ramp_time - time) / c.ramp_time
    if x >= 1:
        return 1.0, 0.0
    x = max(x, 0.0)
    return x * x * (3 - 2 * x), (6 if rising else -6) * x * (1 - x) / c.ramp_time


@inner
def next_reference(c: Record, port: Record, segments: NDArray[np.void], time: float, elapsed: float) -> None:
    """Tell the plant the time, how much of its load it has, and where it should be."""
    port.time, port.duration = time, elapsed
    if c.halted:
        return
    if c.source != FOLLOW_MOVE:
        now = ahead = _steered(c, time, elapsed)
    else:
        now = ahead = _of_move(c, segments, time)
        if c.look_ahead > 0:
            ahead = _of_move(c, segments, time + c.look_ahead)
    c.reference, c.reference_rate, c.ahead, c.ahead_rate = now.position, now.rate, ahead.position, ahead.rate
    port.wanted_position, port.wanted_rate, port.wanted_acceleration = now
    port.load_share, c.share_rate = load_share_at(c, time)


@inner
def _of_move(c: Record, segments: NDArray[np.void], time: float) -> Motion:
    if time < 0:
        return Motion(c.reference, 0.0, 0.0)
    if time > c.move_time:
        return Motion(c.end_position, 0.0, 0.0)
    c.segment = segment_at(segments, c.segment, time)
    return motion_in(segments[c.segment], time)


@inner
def _steered(c: Record, time: float, elapsed: float) -> Motion:
    """The quickest way to the target, or to rest, within a speed and an acceleration."""
    if time > c.seek_until:
        c.source = BRAKE
    wanted, change = 0.0, c.brake_acceleration * elapsed
    if c.source != BRAKE and time >= 0:
        distance = abs(c.target - c.reference)
        gentle = c.seek_acceleration * elapsed
        stoppable = math.sqrt(gentle * gentle / 4 + 2 * c.seek_acceleration * distance) - gentle / 2
        wanted = sign(c.target - c.reference) * min(c.seek_speed, stoppable, distance / elapsed)
        if abs(wanted) > abs(c.reference_rate) and wanted * c.reference_rate >= 0:
            change = gentle
    rate = clamp(wanted, c.reference_rate - change, c.reference_rate + change)
    if c.stopping and rate == 0 and c.release_at > time + c.hold_time:
        c.release_at = max(time, 0.0) + c.hold_time
    position = clamp(c.reference + rate * elapsed, c.travel_low, c.travel_high)
    return Motion(position, rate, (rate - c.reference_rate) / elapsed)
