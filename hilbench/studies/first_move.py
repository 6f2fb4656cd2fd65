"""A short, slow move there and back: the first thing to ask of a drive that has just been connected."""

import numpy as np

from hilbench.bench.load import load_bench
from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.units import RPM
from plant.profile import analytical_profile

FIRST_MOVE = "First move"

_LEG = {"kind": "s-curve", "duration_s": 2.0, "accel_s": 0.5, "decel_s": 0.5}
_AT_SPEED_S = 1.5
_OF_THE_WAY, _OF_TOP_SPEED, _OF_MOVE_SPEED = 0.2, 0.1, 0.5
_INSTANTS = 400


def first_move(bench: Bench) -> Bench:
    """It starts where the bench's move does, and stays within that move. [safety] and the checks hold.

    The limits, the faults and any expected trip were written for the other move, and are left out.
    """
    move, plant = bench.build_move(), bench.new_plant()
    try:
        profile = analytical_profile(plant, move, move.sample_times(_INSTANTS))
    finally:
        plant.close()
    ways = np.append(profile.position, move.end) - move.start
    way = float(ways[np.abs(ways).argmax()])
    if not way:
        raise InputError(
            "move.kind: this move goes nowhere, so no first move can be taken from it. Give it an end."
        )
    top, fastest = bench.motor.max_rpm * RPM, float(np.abs(profile.motor_speed).max())
    speed = min(_OF_TOP_SPEED * top, _OF_MOVE_SPEED * fastest or top)
    distance = min(_OF_THE_WAY * abs(way), speed / float(np.abs(profile.ratio).max()) * _AT_SPEED_S)
    coordinate = bench.coordinate
    start, far = (
        place / coordinate.si for place in (move.start, move.start + float(np.sign(way)) * distance)
    )
    start = round(start, 9)
    changes = {
        **dict.fromkeys(("limit", "fault", "expect", "move")),
        "move.kind": "sequence",
        f"move.{coordinate.key('from')}": start,
        "move.segment": [{**_LEG, coordinate.key("to"): end} for end in (far, start)],
        "session.name": FIRST_MOVE,
    }
    return load_bench(bench, changes)
