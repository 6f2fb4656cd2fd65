"""What the bench asks of any simulated machine: torque in, motion out, and the torque that a motion needs.

The load's own coordinate is in radians or metres. Torques are at the motor unless they are said to be on
the load, where they are forces if it travels.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from plant.chain import Chain
from plant.records import Field, Record, layout, new_record

Array = NDArray[np.float64]

MOST_READINGS = 16

PORT = layout(
    [
        Field("torque", "N·m", "In: of the motor, held over the step"),
        Field("duration", "s", "In: of the step"),
        Field("time", "s", "In: at the end of the step, from the start of the move"),
        Field("load_share", "", "In: how much of its weight and outside loads the machine has"),
        Field("brake_wanted", "", "In: whether the holding brake is told to set", "i8"),
        Field("disturbance", "N·m or N", "Fault: on the load, against positive motion"),
        Field("added_friction", "N·m or N", "Fault: dry friction on the load"),
        Field("support_share", "", "Fault: what is left of the equilibrators' force"),
        Field("wanted_position", "rad or m", "In: the reference, for which the needed_ fields are given"),
        Field("wanted_rate", "rad/s or m/s", "In: its speed"),
        Field("wanted_acceleration", "rad/s² or m/s²", "In: its acceleration"),
        Field("position", "rad or m", "Out: of the load"),
        Field("rate", "rad/s or m/s", "Out: of the load"),
        Field("motor_angle", "rad", "Out: from the same origin as needed_motor_angle"),
        Field("motor_speed", "rad/s", "Out"),
        Field("felt_inertia", "kg·m²", "Out: what a change of torque would accelerate at this instant"),
        Field("felt_load", "N·m", "Out: the part of the torque that does not accelerate it"),
        Field("actuator", "N or N·m", "Out: what the motor's mass passes on, for the log"),
        Field("support", "N or N·m", "Out: the equilibrators' force, or the steady load, for the log"),
        Field("brake_torque", "N·m", "Out: what the holding brake can hold at present"),
        Field("stop_depth", "rad or m", "Out: how far the load is into an end stop; negative at the lower"),
        Field("readings", "", "Out: one value for each of the plant's channels", shape=(MOST_READINGS,)),
        Field("needed_motor_angle", "rad", "Out: see Demand"),
        Field("needed_ratio", "1 or rad/m", "Out: see Demand"),
        Field("needed_ratio_slope", "1/rad or rad/m²", "Out: see Demand"),
        Field("needed_torque", "N·m", "Out: see Demand"),
        Field("needed_wind_up", "rad", "Out: see Demand"),
    ]
)
"""All that passes between the tick and a plant."""


class Reading(NamedTuple):
    """A channel that a plant adds to the log."""

    name: str
    unit: str
    meaning: str


class Outputs(NamedTuple):
    position: float
    rate: float
    motor_angle: float
    motor_speed: float
    felt_inertia: float
    felt_load: float


class States(NamedTuple):
    """Of the load, at some instants."""

    time: Array
    position: Array
    rate: Array
    acceleration: Array


class Demand(NamedTuple):
    """What the healthy machine, taken as rigid, needs of its motor at some `States`."""

    motor_angle: Array
    ratio: Array
    """N: motor speed over load speed."""
    ratio_slope: Array
    """dN/dθ."""
    torque: Array
    """With every loss. At rest, the loss-free holding torque; 0 behind a stage that locks itself."""
    holding_torque: Array
    """Loss-free, of the weight and the outside loads alone."""
    wind_up: Array
    """How far the motor turns to put that torque on the springs."""


class Plant(ABC):
    """One machine with its state. `Bench.new_plant` makes one."""

    channels: tuple[Reading, ...] = ()
    travel: tuple[float, float] = (-math.inf, math.inf)
    """Beyond it the model means nothing, whatever the bench file allows."""
    overtravel: float | None = None
    """From each limit of the travel to an end stop, if there are any."""
    max_substep: float = math.inf
    """The longest step of integration, by which the cost of a run is bounded."""
    warnings: tuple[str, ...] = ()
    """What the model leaves out of this machine."""
    notes: tuple[str, ...] = ()
    """How a foreign model is used."""

    def __init__(self) -> None:
        self.port: Record = new_record(PORT, {"load_share": 1.0, "support_share": 1.0})

    @abstractmethod
    def place(self, position: float) -> None:
        """Start afresh, at rest, with the brake as `port` wants it, and write the outputs to `port`."""

    @abstractmethod
    def advance(self) -> None:
        """One step by the inputs in `port`. Writes its outputs, and what its wanted motion needs."""

    @abstractmethod
    def needed(self, states: States) -> Demand: ...

    @abstractmethod
    def linearised(self, position: float) -> Chain:
        """Small motions about one place, without backlash or dry friction."""

    @abstractmethod
    def extremes(self) -> tuple[Chain, ...]:
        """The linear models that bound its behaviour, for the gains."""

    def close(self) -> None:  # noqa: B027
        """Give up whatever the model holds."""

    def reset(self, position: float, time: float) -> None:
        """As a run finds it: healthy, at rest, without its load, and with its brake just told to let go."""
        for name in PORT.names or ():
            self.port[name] = 0
        self.port["support_share"], self.port["time"], self.port["brake_wanted"] = 1.0, time, True
        self.place(position)
        self.port["brake_wanted"] = False

    def step(self, torque: float, duration: float, load_share: float = 1.0) -> Outputs:
        """Hold a motor torque for a time."""
        port = self.port
        port["torque"], port["duration"], port["load_share"] = torque, duration, load_share
        port["time"] += duration
        self.advance()
        return Outputs(*(float(port[name]) for name in Outputs._fields))
