"""A whole bench file: the machine, the move, the drive and what is asked of them."""

import math
from typing import Any, Self

from pydantic import Field, model_validator

from hilbench.bench.axis import Axis
from hilbench.bench.coordinate import TRAVELLING, TURNING, Coordinate
from hilbench.bench.drive import Drive, EmulatedMotor
from hilbench.bench.faults import Fault
from hilbench.bench.fourbar_table import FourBar
from hilbench.bench.loop import Loop, Safety, SessionNotes
from hilbench.bench.motor import MotorRating
from hilbench.bench.move import Move, Travel
from hilbench.bench.sizing import Sizing
from hilbench.bench.train import Train
from hilbench.errors import InputError
from hilbench.files.schema import BadKey, Table, within
from hilbench.judging.expectation import Expect
from hilbench.judging.limits import Limit, check_limits
from hilbench.sessions.channels import Channel, LoadKind, channels_for
from hilbench.units import DEG
from plant import moves
from plant.chain import Chain
from plant.machines.elevation import ElevationAxis

BENCH_FORMAT_VERSION = 1
MOST_FAULTS = 64

_REFERENCE_MOVE = {"from_deg": -5.0, "to_deg": 75.0}


class Bench(Table):
    """A checked bench file. `load_bench` makes one; its attributes are the file's tables and keys."""

    format_version: int = Field(BENCH_FORMAT_VERSION, ge=1, le=BENCH_FORMAT_VERSION)
    """The version of this file's format."""
    axis: Axis = Axis()
    """The elevation axis."""
    train: Train | None = None
    """A drive train, in place of the axis."""
    fourbar: FourBar | None = None
    """A four-bar linkage, in place of the axis; for `analyze` and `size`."""
    move: Move = Move()
    """What the load is asked to do."""
    loop: Loop = Loop()
    """The loop's rate, gains and timing."""
    safety: Safety = Safety()
    """What trips a run. A trip zeroes and disables the drive."""
    drive: Drive = Drive()
    """The drive under test. With no profile, a run is pure simulation."""
    emulator: EmulatedMotor = EmulatedMotor()
    """The motor behind an emulated drive."""
    session: SessionNotes = SessionNotes()
    """What goes into the log beside the channels."""
    sizing: Sizing = Sizing()
    """How `size` judges a motor."""
    limit: list[Limit] = Field([], max_length=200)
    """What a run must meet to pass."""
    fault: list[Fault] = Field([], max_length=MOST_FAULTS)
    """Faults to inject."""
    expect: Expect | None = None
    """A trip that the run must end in."""

    @model_validator(mode="before")
    @classmethod
    def _reference_move_by_default(cls, data: Any) -> Any:
        """Only the elevation axis has a default start and end."""
        if not isinstance(data, dict) or data.get("train") is not None or data.get("fourbar") is not None:
            return data
        move = data.get("move", {})
        return {**data, "move": _REFERENCE_MOVE | move} if isinstance(move, dict) else data

    @model_validator(mode="after")
    def _hangs_together(self) -> Self:
        machines = [name for name in ("axis", "train", "fourbar") if name in self.model_fields_set]
        if len(machines) > 1:
            raise BadKey(machines[0], f"this file's machine is a [{machines[1]}]. Remove [{machines[0]}].")
        # A duty that is known at the motor needs no move.
        if not (self.sizing.segment and self.train):
            with within("move"):
                self.move.build(self.coordinate, self.travel)
        with within("safety"):
            self.coordinate.value(self.safety, "following_error")
        for number, fault in enumerate(self.fault, start=1):
            with within(f"fault[{number}]"):
                fault.check(self.load)
                fault.condition(self.channels)
        check_limits(self.limit, self.load, self.channels)
        if self.loop.notch_hz is not None and self.loop.notch_hz > 0.4 * self.loop.rate_hz:
            raise BadKey(
                "loop.notch_hz", f"it must be at most {0.4 * self.loop.rate_hz:g}, 40 % of the rate."
            )
        return self

    @property
    def load(self) -> LoadKind:
        return self.train.load if self.train else "rotary" if self.fourbar else "elevation"

    @property
    def channels(self) -> tuple[Channel, ...]:
        """What a run logs, and so what limits and the conditions of faults may name."""
        return channels_for(self.load)

    @property
    def coordinate(self) -> Coordinate:
        return TRAVELLING if self.load == "linear" else TURNING

    @property
    def travel(self) -> Travel:
        """In radians or metres; infinite where there is no end."""
        if self.fourbar:
            return -math.inf, math.inf
        return self.train.travel if self.train else (self.axis.min_deg * DEG, self.axis.max_deg * DEG)

    @property
    def motor(self) -> MotorRating:
        return (self.train or self.fourbar or self.axis).motor

    @property
    def machine_table(self) -> str:
        """The name of the table that describes the machine."""
        return "train" if self.train else "fourbar" if self.fourbar else "axis"

    @property
    def rotor_inertia(self) -> float:
        if self.train:
            return self.train.elements()[0].inertia
        return (self.fourbar or self.axis).motor.inertia_kg_m2

    def machine(self) -> ElevationAxis | Chain:
        """The plant that a run simulates."""
        if self.fourbar:
            raise InputError("fourbar: a four-bar cannot be run. Use `hilbench analyze` or `hilbench size`.")
        return self.train.chain() if self.train else self.axis.machine()

    def build_move(self) -> moves.Move:
        try:
            return self.move.build(self.coordinate, self.travel)
        except BadKey as error:
            raise InputError(f"move.{error}") from None

    def to_dict(self) -> dict[str, Any]:
        """Every key with its value, which validates to an equal bench."""
        return self.model_dump(exclude_none=True, exclude=set() if self.machine_table == "axis" else {"axis"})
