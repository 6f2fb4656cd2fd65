"""Kernels for injected faults: when each acts, and what it does to a sensor."""

import math

import numpy as np
from numpy.typing import NDArray

from plant.jit import inner, kernel
from plant.records import Field, Record, layout

POSITION_SENSOR, SPEED_SENSOR, TORQUE_SENSOR = range(3)
HEALTHY, STUCK_AT_LAST, STUCK = range(3)
WAITING, ACTIVE, OVER = range(3)

FIELDS = [
    Field("fault_count", "", "How many triggers are in use", "i8"),
    Field("sensors_faulty", "", "Whether any fault acts on a sensor", "i8"),
    Field("random", "", "The generator's state", "u8"),
    Field("sensor_state", "", "HEALTHY, or stuck", "i8", (3,)),
    Field("sensor_offset", "SI", "Added to each sensor's reading", shape=(3,)),
    Field("sensor_noise", "SI", "The standard deviation of its noise", shape=(3,)),
    Field("sensor_held", "SI", "What it reads while it is stuck", shape=(3,)),
]

TRIGGER = layout(
    [
        Field("state", "", "WAITING, ACTIVE or OVER", "i8"),
        Field("column", "", "Of the channel that its condition reads", "i8"),
        Field("earliest", "s", "It does not begin before this"),
        Field("sense", "", "It begins once sense × (channel − threshold) > 0"),
        Field("threshold", "", "In the channel's unit"),
        Field("duration", "s", "For how long it acts"),
        Field("began", "s", "When it began"),
    ]
)
"""When one fault acts."""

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


@kernel
def read_sensor(c: Record, sensor: int, value: float) -> float:
    return sensed(c, sensor, value)


@inner
def uniform(c: Record) -> float:
    """Knuth's 64-bit generator. Its state is in the record, so that a seed repeats a run exactly."""
    c.random = c.random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(c.random >> np.uint64(11)) / 2.0**53
