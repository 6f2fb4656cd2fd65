"""The [[load]] and [brake] tables: what acts on any machine from outside."""

import cmath
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hilbench.bench.axis import MOST_POINTS, Point
from hilbench.bench.coordinate import TURNING, Coordinate
from hilbench.bench.table_keys import Columns
from hilbench.files.schema import BadKey, Table
from hilbench.units import DEG, MM, MS
from plant import surroundings
from plant.machines.elevation import GRAVITY
from plant.surroundings import Points, Surroundings, summed, wind_speeds

_KEYS = {
    "time": ("file", "columns", "sample_time_s", "points"),
    "position": ("file", "columns", "points"),
    "unbalance": ("mass_kg", "radius_mm", "moment_nm", "angle_deg"),
    "wind": (
        *("mean_speed_m_s", "area_m2", "arm_mm", "drag_coefficient"),
        *("turbulence_percent", "length_scale_m", "air_density_kg_m3"),
    ),
}
_REQUIRED = {"unbalance": ("mass_kg", "radius_mm"), "wind": ("mean_speed_m_s", "area_m2")}
_LARGEST_LOAD = 1e12
_WIND_STEP_S = 0.02


class Load(Table):
    kind: Literal["time", "position", "unbalance", "wind"]
    """A table against time or position, a mass that gravity pulls on, or gusty wind."""
    file: str | None = Field(None, min_length=1)
    """time, position: a column time_s, angle_deg or position_mm; and one of load_nm or load_n."""
    columns: Columns | None = None
    """time, position: which column is which, as { time = "t:ms", load = "Fz:kN" }."""
    sample_time_s: float | None = Field(None, ge=1e-6, le=1e6)
    """time: between the rows of a file that has no time column."""
    points: list[Point] | None = Field(None, min_length=2, max_length=MOST_POINTS)
    """time, position: those pairs, in place of a file. Linear between them, and level beyond."""
    mass_kg: float | None = Field(None, ge=0, le=1e9)
    """unbalance: the load is mass × g × radius × cos(angle). Its inertia, mass × radius², is added too."""
    radius_mm: float | None = Field(None, ge=0, le=1e6)
    """unbalance: from the load's axis."""
    moment_nm: float | None = Field(None, ge=0, le=1e12)
    """unbalance: mass × g × radius, in place of those two. It adds no inertia."""
    angle_deg: float = Field(0.0, ge=-360, le=360)
    """unbalance: how far the mass is above level when the load is at 0°."""
    mean_speed_m_s: float | None = Field(None, ge=-150, le=150)
    """wind: positive blows against positive motion."""
    area_m2: float | None = Field(None, ge=0, le=1e6)
    """wind: that it meets."""
    arm_mm: float | None = Field(None, ge=0, le=1e6)
    """wind: from the axis of a load that turns to the centre of pressure."""
    drag_coefficient: float = Field(1.2, ge=0, le=10)
    """wind: the force is ½ × density × this × area × speed²."""
    turbulence_percent: float = Field(15.0, ge=0, le=100)
    """wind: the gusts' standard deviation, of the mean speed."""
    length_scale_m: float = Field(55.0, ge=0.1, le=2000)
    """wind: of the Kaimal spectrum. IEC 61400-1 gives 5.67 × the height above ground, up to 340."""
    air_density_kg_m3: float = Field(1.225, gt=0, le=2000)
    """wind: at sea level and 15 °C unless stated."""

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        for key, field in type(self).model_fields.items():
            if key not in ("kind", *_KEYS[self.kind]) and getattr(self, key) != field.default:
                raise BadKey(
                    key, f"a {self.kind} load has no such key. It takes: {', '.join(_KEYS[self.kind])}."
                )
        for key in _REQUIRED.get(self.kind, ()):
            if self.moment_nm is not None:
                if getattr(self, key) is not None:
                    raise BadKey(key, "moment_nm already gives the unbalance. Remove one of the two.")
            elif getattr(self, key) is None:
                raise BadKey(key, f"this key is required for a load of kind {self.kind}. Add it.")
        if self.kind in ("time", "position"):
            self._check_points()
        return self

    def _check_points(self) -> None:
        if self.points is None:
            raise BadKey("points", f"a load against {self.kind} needs points, or a file. Add one.")
        key = "file" if self.file else "points"
        for (before, _), (place, _) in pairwise(self.points):
            if place <= before:
                raise BadKey(key, f"{place:g} follows {before:g}. The {self.kind}s must rise; sort them.")
        if max(abs(value) for point in self.points for value in point) > _LARGEST_LOAD:
            raise BadKey(key, f"a value is beyond {_LARGEST_LOAD:g}. Check its unit.")

    def check(self, coordinate: Coordinate) -> None:
        turns = coordinate == TURNING
        if self.kind == "unbalance" and not turns:
            raise BadKey("kind", "only a load that turns can be unbalanced. Give the mass an incline_deg.")
        if self.kind == "wind" and turns != (self.arm_mm is not None):
            raise BadKey(
                "arm_mm", "a load that turns needs it. Add it." if turns else "this load travels. Remove it."
            )

    @property
    def unbalance(self) -> complex:
        """Weight × radius, as a vector at zero angle."""
        weighed = (self.mass_kg or 0.0) * GRAVITY * (self.radius_mm or 0.0) * MM
        return cmath.rect(self.moment_nm or weighed, self.angle_deg * DEG)

    def wind(self, duration: float, seed: int) -> Points:
        mean, step = self.mean_speed_m_s or 0.0, max(_WIND_STEP_S, duration / MOST_POINTS)
        if not mean:
            return np.array([[0.0, 0.0], [1.0, 0.0]])
        times, speeds = wind_speeds(
            abs(mean), self.turbulence_percent / 100, self.length_scale_m, duration, step, seed
        ).T
        drag = self.air_density_kg_m3 / 2 * self.drag_coefficient * (self.area_m2 or 0.0)
        arm = 1.0 if self.arm_mm is None else self.arm_mm * MM
        return np.column_stack([times, math.copysign(drag * arm, mean) * speeds * np.abs(speeds)])


class Brake(Table):
    torque_nm: float = Field(ge=1e-6, le=1e8)
    """What it holds, and slips at, on the motor's shaft."""
    set_delay_ms: float = Field(0.0, ge=0, le=5000)
    """From disabling the drive until it grips."""
    release_delay_ms: float = Field(0.0, ge=0, le=5000)
    """From enabling the drive until it is free."""


def surroundings_of(
    loads: Sequence[Load],
    brake: Brake | None,
    coordinate: Coordinate,
    duration: float,
    seed: int,
    lead_in: float,
) -> Surroundings:
    """Wind blows for `duration`, and then stays as it is. A table's time begins after `lead_in`."""
    against_time = [np.add(load.points or [], [lead_in, 0.0]) for load in loads if load.kind == "time"]
    against_time += [load.wind(duration, seed + n) for n, load in enumerate(loads) if load.kind == "wind"]
    return Surroundings(
        summed(against_time),
        summed([np.array(load.points) * [coordinate.si, 1] for load in loads if load.kind == "position"]),
        sum((load.unbalance for load in loads), 0j),
        sum((load.mass_kg or 0.0) * ((load.radius_mm or 0.0) * MM) ** 2 for load in loads),
        surroundings.Brake(brake.torque_nm, brake.set_delay_ms * MS, brake.release_delay_ms * MS)
        if brake
        else surroundings.Brake(),
    )
