"""Kernels for injected faults: when each acts, and what it does to a sensor."""

import math

import numpy as np
from numpy.typing import NDArray

from hilbench.control.state import ACTIVE, OVER, STUCK, STUCK_AT_LAST, WAITING
from plant.jit import inner
from plant.machines.record import Record

# Ticks fall on round times only to within rounding.
_SAME_TIME = 1e-9


@inner
def update_triggers(c: Record, triggers: NDArray[np.void], row: NDArray[np.float64], time: float) -> bool:
    """Whether any fault began or ended on this tick."""
    changed = False
    for index in range(c.fault_count):
        trigger = triggers[index]
        if trigger.state == WAITING and time >= trigger.earliest - _SAME_TIME:
            if trigger.sense * (row[trigger.column] - trigger.threshold) > 0:
                trigger.state, trigger.began, changed = ACTIVE, time, True
        elif trigger.state == ACTIVE and time >= trigger.began + trigger.duration - _SAME_TIME:
            trigger.state, changed = OVER, True
    return changed


@inner
def sensed(c: Record, sensor: int, value: float) -> float:
    if not c.sensors_faulty:
        return value
    if c.sensor_state[sensor] == STUCK_AT_LAST:
        c.sensor_state[sensor], c.sensor_held[sensor] = STUCK, value
    if c.sensor_state[sensor] == STUCK:
        return c.sensor_held[sensor]
    gaussian = math.sqrt(-2 * math.log(1 - uniform(c))) * math.cos(2 * math.pi * uniform(c))
    return value + c.sensor_offset[sensor] + c.sensor_noise[sensor] * gaussian


@inner
def uniform(c: Record) -> float:
    """Knuth's 64-bit generator. Its state is in the record, so that a seed repeats a run exactly."""
    c.random = c.random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(c.random >> np.uint64(11)) / 2.0**53
