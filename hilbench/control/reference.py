"""Kernels that say where the load should be: the run's phases, the move, and an operator's requests."""

import math

import numpy as np
from numpy.typing import NDArray

from hilbench.control.state import BRAKE, FOLLOW_MOVE
from hilbench.sessions.channels import Phase
from plant.jit import inner
from plant.machines.record import Record
from plant.machines.statics import clamp, sign
from plant.profile import Motion, motion_in, segment_at


@inner
def phase_at(c: Record, time: float) -> int:
    if time < 0:
        return Phase.TAKE_UP.value
    if time > c.release_at:
        return Phase.RELEASE.value
    return Phase.MOVE.value if time <= c.move_time else Phase.HOLD.value


@inner
def load_share_at(c: Record, time: float) -> tuple[float, float]:
    """How much of its weight the load has, and how fast that changes. It comes and goes smoothly."""
    rising = time < 0
    x = (time + c.take_up_time if rising else c.release_at + c.ramp_time - time) / c.ramp_time
    if x >= 1:
        return 1.0, 0.0
    x = max(x, 0.0)
    return x * x * (3 - 2 * x), (6 if rising else -6) * x * (1 - x) / c.ramp_time


@inner
def next_reference(
    c: Record, segments: NDArray[np.void], time: float, elapsed: float
) -> tuple[Motion, Motion]:
    """The reference now, and the one that a command sent now will meet."""
    if c.source != FOLLOW_MOVE:
        now = ahead = _steered(c, time, elapsed)
    else:
        now = ahead = _of_move(c, segments, time)
        if c.look_ahead > 0:
            ahead = _of_move(c, segments, time + c.look_ahead)
    c.reference, c.reference_rate = now.position, now.rate
    return now, ahead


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
