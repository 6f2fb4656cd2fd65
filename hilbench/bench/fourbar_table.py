"""The [fourbar] table: a planar linkage whose crank the motor turns."""

import cmath
from typing import Literal, Self

from pydantic import Field, model_validator

from hilbench.bench.motor import MotorRating
from hilbench.errors import InputError
from hilbench.files.schema import BadKey, Table
from hilbench.units import DEG, MM
from plant.machines import fourbar
from plant.machines.elevation import GRAVITY
from plant.machines.fourbar import DrivenLinkage, Linkage


class Bar(Table):
    length_mm: float = Field(ge=1e-3, le=1e6)
    """From pin to pin."""
    mass_kg: float = Field(0.0, ge=0, le=1e7)
    """The link's mass."""
    cg_x_mm: float | None = Field(None, ge=-1e6, le=1e6)
    """Centre of gravity along the link, from its ground pivot (coupler: the crank pin). Else the middle."""
    cg_y_mm: float = Field(0.0, ge=-1e6, le=1e6)
    """Centre of gravity to the left of that line."""
    inertia_kg_m2: float | None = Field(None, ge=0, le=1e9)
    """About the centre of gravity. If left out, a slender bar's: mass × length² / 12."""

    def place(self, x_mm: float | None, y_mm: float) -> complex:
        return complex(self.length_mm / 2 if x_mm is None else x_mm, y_mm) * MM

    def link(self) -> fourbar.Bar:
        length = self.length_mm * MM
        inertia = self.mass_kg * length**2 / 12 if self.inertia_kg_m2 is None else self.inertia_kg_m2
        return fourbar.Bar(length, self.mass_kg, self.place(self.cg_x_mm, self.cg_y_mm), inertia)


class CouplerPoint(Table):
    x_mm: float | None = Field(None, ge=-1e6, le=1e6)
    """Along the coupler from the crank pin. The middle if left out."""
    y_mm: float = Field(0.0, ge=-1e6, le=1e6)
    """To the left of that line."""


class OutsideLoad(Table):
    force_x_n: float = Field(0.0, ge=-1e9, le=1e9)
    """On the coupler point, to the right."""
    force_y_n: float = Field(0.0, ge=-1e9, le=1e9)
    """On the coupler point, upwards."""
    rocker_torque_nm: float = Field(0.0, ge=-1e9, le=1e9)
    """On the rocker, counter-clockwise."""


class CrankState(Table):
    angle_deg: float = Field(ge=-1e6, le=1e6)
    """Of the crank, counter-clockwise from the horizontal."""
    speed_rad_s: float = Field(0.0, ge=-1e5, le=1e5)
    """Of the crank, counter-clockwise."""
    accel_rad_s2: float = Field(0.0, ge=-1e8, le=1e8)
    """Of the crank, counter-clockwise."""


class CrankMotor(MotorRating):
    gear_ratio: float = Field(1.0, ge=1e-3, le=1e5)
    """Motor turns per crank turn."""
    efficiency: float = Field(1.0, ge=0.05, le=1)
    """Of the gearbox."""
    inertia_kg_m2: float = Field(0.0015, ge=1e-12, le=1e6)
    """Of the rotor."""


class FourBar(Table):
    ground_mm: float = Field(ge=1e-3, le=1e6)
    """From the crank's pivot to the rocker's."""
    ground_angle_deg: float = Field(0.0, ge=-360, le=360)
    """Of that line, counter-clockwise from the horizontal."""
    assembly: Literal["open", "crossed"] = "open"
    """Open has the rocker pin to the left of the line from the crank pin to the rocker's pivot."""
    gravity: bool = True
    """Whether weight acts, downwards. False for a linkage in a level plane."""
    crank: Bar
    """The driven link."""
    coupler: Bar
    """The link from the crank pin to the rocker pin."""
    rocker: Bar
    """The link from the second ground pivot to the rocker pin."""
    point: CouplerPoint = CouplerPoint()
    """The point of the coupler that is traced, and that takes the outside force."""
    load: OutsideLoad = OutsideLoad()
    """What the linkage works against."""
    at: CrankState | None = None
    """One instant that `analyze` reports in full. If left out, that of the move's highest crank torque."""
    motor: CrankMotor = CrankMotor()
    """The motor and gearbox."""

    @model_validator(mode="after")
    def _can_close(self) -> Self:
        lengths = {
            f"{name}.length_mm": getattr(self, name).length_mm for name in ("crank", "coupler", "rocker")
        }
        lengths["ground_mm"] = self.ground_mm
        key = max(lengths, key=lengths.__getitem__)
        others = sum(lengths.values()) - lengths[key]
        if lengths[key] >= others:
            raise BadKey(
                key, f"the linkage cannot close. It must be under the other three together, {others:g}."
            )
        return self

    def linkage(self) -> Linkage:
        return Linkage(
            ground=cmath.rect(self.ground_mm * MM, self.ground_angle_deg * DEG),
            crank=self.crank.link(),
            coupler=self.coupler.link(),
            rocker=self.rocker.link(),
            crossed=self.assembly == "crossed",
            gravity=-1j * GRAVITY * self.gravity,
            point=self.coupler.place(self.point.x_mm, self.point.y_mm),
            point_force=complex(self.load.force_x_n, self.load.force_y_n),
            rocker_torque=self.load.rocker_torque_nm,
        )

    def machine(self, low: float, high: float) -> DrivenLinkage:
        """For a move between these crank angles."""
        linkage, motor = self.linkage(), self.motor
        require_assembly(linkage, low, high, "move")
        return DrivenLinkage(linkage, motor.inertia_kg_m2, motor.gear_ratio, motor.efficiency, (low, high))


def require_assembly(linkage: Linkage, low: float, high: float, key: str) -> None:
    if linkage.can_sweep(low, high):
        return
    asked = f"at {low / DEG:g}°" if low == high else f"all the way from {low / DEG:g}° to {high / DEG:g}°"
    ranges = " or ".join(f"{start / DEG:.2f}° and {end / DEG:.2f}°" for start, end in linkage.crank_ranges())
    raise InputError(
        f"{key}: the four-bar cannot assemble, or locks at a dead centre, with its crank turned {asked}. "
        f"Keep the crank between {ranges}, or change the lengths."
    )
