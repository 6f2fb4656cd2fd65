"""Kernels for a machine's `Surroundings`, on a record that has their fields."""

import math

from plant.jit import inner
from plant.records import Record
from plant.surroundings import Points


@inner
def outside_load(p: Record, table: Points, theta_L: float, time: float) -> float:
    """τ_X: the [[load]] tables together."""
    tau_X = 0.0
    if p.time_rows:
        p.time_row, load = _looked_up(table, 0, p.time_rows, p.time_row, time)
        tau_X += load
    if p.position_rows:
        p.position_row, load = _looked_up(table, p.time_rows, len(table), p.position_row, theta_L)
        tau_X += load
    if p.unbalance_cos != 0 or p.unbalance_sin != 0:
        tau_X += p.unbalance_cos * math.cos(theta_L) - p.unbalance_sin * math.sin(theta_L)
    return tau_X


@inner
def _looked_up(table: Points, first: int, end: int, row: int, place: float) -> tuple[int, float]:
    """The search begins at `row`, where the last one ended."""
    row = min(max(row, first), end - 2)
    while row < end - 2 and table[row + 1, 0] <= place:
        row += 1
    while row > first and table[row, 0] > place:
        row -= 1
    share = min(max((place - table[row, 0]) / (table[row + 1, 0] - table[row, 0]), 0.0), 1.0)
    return row, table[row, 1] + share * (table[row + 1, 1] - table[row, 1])


@inner
def brake_torque(p: Record, wanted: int, duration: float) -> float:
    """τ_B over the coming step. The brake obeys once it has been told for its delay."""
    if p.brake_set == wanted:
        p.brake_waited = 0.0
    elif p.brake_waited + duration / 2 >= (p.brake_set_time if wanted else p.brake_release_time):
        p.brake_set, p.brake_waited = wanted, 0.0
    else:
        p.brake_waited += duration
    return p.brake_rating if p.brake_set else 0.0
