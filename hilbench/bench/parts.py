"""One part of a drive train: its keys, and the elements that it stands for."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from hilbench.files.schema import BadKey, Table
from hilbench.units import DEG, MM, REV
from plant.machines.drivetrain import Element
from plant.machines.elevation import GRAVITY

_GPA = 1e9

_TURNING = ("inertia_kg_m2", "load_nm", "friction_nm", "stiction_nm", "viscous_nm_s")
_SLIDING = ("load_n", "friction_n", "stiction_n", "viscous_n_s_m", "incline_deg", "friction_coefficient")
_CYLINDER = (*_TURNING, "mass_kg", "diameter_mm", "bore_mm", "length_mm", "density_kg_m3")


class _Kind(NamedTuple):
    keys: tuple[str, ...]
    required: tuple[str, ...] = ()


_KINDS = {
    "rotor": _Kind(_CYLINDER),
    "disc": _Kind(_CYLINDER),
    "coupling": _Kind((*_CYLINDER, "stiffness_nm_rad", "backlash_deg")),
    "shaft": _Kind((*_CYLINDER, "stiffness_nm_rad", "modulus_gpa")),
    "gear": _Kind((*_CYLINDER, "ratio", "efficiency", "stiffness_nm_rad", "backlash_deg"), ("ratio",)),
    "screw": _Kind(
        (*_CYLINDER, "lead_mm", "efficiency", "stiffness_n_m", "backlash_mm", "preload_n", "preload_factor"),
        ("lead_mm",),
    ),
    "drum": _Kind((*_CYLINDER, "efficiency"), ("diameter_mm",)),
    "belt": _Kind(
        (
            *_TURNING,
            "mass_kg",
            "diameter_mm",
            "driven_diameter_mm",
            "efficiency",
            "stiffness_n_m",
            "backlash_mm",
        ),
        ("diameter_mm",),
    ),
    "rope": _Kind(
        ("mass_kg", "stiffness_n_m", "diameter_mm", "length_mm", "modulus_gpa", "falls", "efficiency")
    ),
    "mass": _Kind((*_TURNING, *_SLIDING, "mass_kg", "radius_mm", "count"), ("mass_kg",)),
}


def keys_of_kind(kind: str) -> tuple[str, ...] | None:
    """The keys that a part of this kind takes; None if there is no such kind."""
    return ("kind", "name", *_KINDS[kind].keys) if kind in _KINDS else None


class Part(Table):
    kind: Literal["rotor", "coupling", "shaft", "gear", "screw", "drum", "belt", "rope", "disc", "mass"]
    """What the part is. A screw, a drum or a belt with no driven pulley turns rotation into travel."""
    name: str = Field("", max_length=60)
    """Shown in tables and pictures, in place of the kind."""
    inertia_kg_m2: float | None = Field(None, ge=0, le=1e9)
    """About its own axis. For a gear, at its input; for a belt, of the pulleys at the driving shaft."""
    mass_kg: float | None = Field(None, ge=0, le=1e9)
    """Of a mass, a rope or a belt; or of a cylinder, with diameter_mm, to give its inertia."""
    diameter_mm: float | None = Field(None, ge=1e-3, le=1e5)
    """Of a cylinder or a rope; the pitch diameter of a drum or of a belt's driving pulley."""
    bore_mm: float = Field(0.0, ge=0, le=1e5)
    """Inside diameter of a hollow cylinder."""
    length_mm: float | None = Field(None, ge=1e-3, le=1e7)
    """Of a cylinder, with diameter_mm, to give its inertia; of a rope, from the drum to its end."""
    density_kg_m3: float = Field(7850.0, ge=1, le=25_000)
    """Of a cylinder given by its diameter and length."""
    modulus_gpa: float | None = Field(None, ge=1e-3, le=2000)
    """A shaft's shear modulus (80, steel, if left out), or a rope's tensile one over its full circle."""
    stiffness_nm_rad: float | None = Field(None, ge=1e-6, le=1e15)
    """Torsional, of a coupling, a shaft, or a gear at its output. Rigid if left out."""
    stiffness_n_m: float | None = Field(None, ge=1e-6, le=1e15)
    """Axial, of a screw, a belt or a rope's whole length. Rigid if left out."""
    backlash_deg: float = Field(0.0, ge=0, le=180)
    """Total play of a coupling, or of a gear at its output. It needs a stiffness."""
    backlash_mm: float = Field(0.0, ge=0, le=1000)
    """Total play of a screw or a belt. It needs a stiffness."""
    ratio: float | None = Field(None, ge=1e-4, le=1e5)
    """A gear's input turns per output turn."""
    lead_mm: float | None = Field(None, ge=1e-3, le=1e4)
    """A screw's travel per turn."""
    driven_diameter_mm: float | None = Field(None, ge=1e-3, le=1e5)
    """Of a belt's driven pulley, if the next part turns with it. Left out, the belt carries the load."""
    falls: int = Field(1, ge=1, le=64)
    """Rope travel per travel of the load."""
    efficiency: float = Field(1.0, ge=0.05, le=1)
    """Of a gear, screw, drum, belt or rope, when the motor drives the load. Up to 0.5, it locks itself."""
    preload_n: float = Field(0.0, ge=0, le=1e9)
    """Of a screw's nut."""
    preload_factor: float = Field(0.2, ge=0, le=10)
    """The nut's drag torque is this factor × preload × lead / 2π."""
    radius_mm: float = Field(0.0, ge=0, le=1e5)
    """From the shaft to a mass that goes round it, in a level plane."""
    count: int = Field(1, ge=1, le=100_000)
    """Number of equal masses. Each has the mass, inertia, load and friction given."""
    incline_deg: float = Field(0.0, ge=-90, le=90)
    """Slope of a sliding mass's travel: 0 is level, 90 lifts it."""
    friction_coefficient: float = Field(0.0, ge=0, le=10)
    """Of a sliding mass on its guide."""
    load_nm: float = Field(0.0, ge=-1e10, le=1e10)
    """Steady torque on a turning part, at its input. Positive opposes positive motion."""
    friction_nm: float = Field(0.0, ge=0, le=1e10)
    """Coulomb friction of a turning part, at its input."""
    stiction_nm: float = Field(0.0, ge=0, le=1e10)
    """Its friction at rest, in all, where that is higher."""
    viscous_nm_s: float = Field(0.0, ge=0, le=1e10)
    """Viscous friction of a turning part, at its input, per rad/s."""
    load_n: float = Field(0.0, ge=-1e10, le=1e10)
    """Steady force on a sliding mass, beside its weight. Positive opposes positive motion."""
    friction_n: float = Field(0.0, ge=0, le=1e10)
    """Coulomb friction of a sliding mass."""
    stiction_n: float = Field(0.0, ge=0, le=1e10)
    """Its friction at rest, in all, where that is higher."""
    viscous_n_s_m: float = Field(0.0, ge=0, le=1e10)
    """Viscous friction of a sliding mass."""

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        kind = _KINDS[self.kind]
        for key in self._given():
            if key not in kind.keys:
                raise BadKey(key, f"a {self.kind} has no such key. It takes: {', '.join(kind.keys)}.")
        for key in kind.required:
            self._require(key, f"a {self.kind}")
        for play, spring in (("backlash_deg", "stiffness_nm_rad"), ("backlash_mm", "stiffness_n_m")):
            if getattr(self, play):
                self._require(spring, f"a {self.kind} with backlash")
        if self.kind == "rope":
            self._check_rope()
        elif "bore_mm" in kind.keys:
            self._check_cylinder()
        return self

    def _given(self) -> list[str]:
        """By value, so that a bench written out with all its defaults reads back."""
        fields = type(self).model_fields.items()
        return [
            key
            for key, field in fields
            if key not in ("kind", "name") and getattr(self, key) != field.default
        ]

    def _require(self, key: str, needed_by: str) -> None:
        if getattr(self, key) is None:
            raise BadKey(key, f"{needed_by} needs this key. Add it.")

    def _check_rope(self) -> None:
        sizes = ("diameter_mm", "length_mm", "modulus_gpa")
        if given := [key for key in sizes if key in self._given()]:
            if self.stiffness_n_m is not None:
                raise BadKey(given[0], "stiffness_n_m already gives the stiffness. Remove one of the two.")
            for key in sizes:
                self._require(key, "a rope given by its dimensions")

    def _check_cylinder(self) -> None:
        given = self._given()
        sources = [key for key in ("inertia_kg_m2", "mass_kg", "length_mm") if key in given]
        if self.kind == "shaft" and len(sources) > 1 and "length_mm" in sources:
            sources.remove("length_mm")  # It still gives the stiffness.
        if len(sources) > 1:
            raise BadKey(sources[1], f"{sources[0]} already gives the inertia. Remove one of the two.")
        if not sources and self.kind in ("rotor", "disc"):
            self._require("inertia_kg_m2", f"a {self.kind} with no mass_kg or length_mm")
        for key in ("mass_kg", "length_mm", "bore_mm"):
            if key in given:
                self._require("diameter_mm", key)
        for key in ("density_kg_m3", "modulus_gpa"):
            if key in given:
                self._require("length_mm", key)
        if not sources and self.diameter_mm is not None and self.kind != "drum":
            self._require("length_mm", "diameter_mm, without mass_kg,")
        if self.diameter_mm is not None and self.bore_mm >= self.diameter_mm:
            raise BadKey("bore_mm", f"it must be less than diameter_mm, {self.diameter_mm:g}.")

    @property
    def starts_sliding(self) -> bool:
        return self.kind in ("screw", "drum") or (self.kind == "belt" and self.driven_diameter_mm is None)

    def check_place(self, sliding: bool) -> None:
        """`sliding` says whether the part before this one moves in a line."""
        key, at_rest = ("stiction_n", self.stiction_n) if sliding else ("stiction_nm", self.stiction_nm)
        if at_rest and at_rest < (moving := self.elements("", sliding)[0].friction / self.count):
            raise BadKey(key, f"it is below the friction in motion, {moving:.4g}. Raise it, or remove it.")
        if self.kind == "mass":
            for key in (*_TURNING, "radius_mm") if sliding else _SLIDING:
                if key in self._given():
                    motion = "slides" if sliding else "turns, with no screw, drum or belt before it"
                    raise BadKey(key, f"this mass {motion}, so the key does not apply. Remove it.")
            if not sliding and not self.radius_mm and self.inertia_kg_m2 is None:
                raise BadKey(
                    "radius_mm", "this mass turns. Add its radius, or a screw, drum or belt before it."
                )
        elif sliding and self.kind != "rope":
            raise BadKey("kind", f"a {self.kind} turns, but the part before it slides. Move it up the list.")
        elif not sliding and self.kind == "rope":
            raise BadKey("kind", "a rope needs a drum before it. Add one.")

    def elements(self, name: str, sliding: bool) -> list[Element]:
        first, *rest = self._elements(name, sliding)
        at_rest = self.count * (self.stiction_n + self.stiction_nm)
        return [replace(first, stiction=max(at_rest - first.friction, 0.0)), *rest]

    def _elements(self, name: str, sliding: bool) -> list[Element]:
        if self.kind == "mass":
            return [self._mass(name, sliding)]
        if self.kind == "rope":
            return [self._strand(name, self.falls)]
        if self.kind == "belt":
            output = _si(self.driven_diameter_mm) / 2 or 1.0
            pulley = self._turning(name, self.inertia_kg_m2 or 0.0, 2 / _si(self.diameter_mm))
            return [pulley, self._strand(name, output)]
        return [self._cylinder(name)]

    def _turning(self, name: str, inertia: float, ratio: float = 1.0) -> Element:
        return Element(
            name,
            inertia * self.count,
            load=self.load_nm * self.count,
            friction=self.friction_nm * self.count,
            viscous=self.viscous_nm_s * self.count,
            ratio=ratio,
        )

    def _mass(self, name: str, sliding: bool) -> Element:
        mass = self.mass_kg or 0.0
        if not sliding:
            return self._turning(name, (self.inertia_kg_m2 or 0.0) + mass * _si(self.radius_mm) ** 2)
        weight, slope = mass * GRAVITY, self.incline_deg * DEG
        return Element(
            name,
            self.count * mass,
            load=self.count * (self.load_n + weight * math.sin(slope)),
            friction=self.count * (self.friction_n + self.friction_coefficient * weight * math.cos(slope)),
            viscous=self.count * self.viscous_n_s_m,
        )

    def _strand(self, name: str, ratio: float) -> Element:
        stiffness = self.stiffness_n_m or math.inf
        if self.modulus_gpa:
            stiffness = (
                self.modulus_gpa * _GPA * math.pi / 4 * _si(self.diameter_mm) ** 2 / _si(self.length_mm)
            )
        mass = self.mass_kg or 0.0
        return Element(
            name,
            mass,
            stiffness,
            True,
            ratio=ratio,
            efficiency=self.efficiency,
            backlash=self.backlash_mm * MM,
        )

    def _cylinder(self, name: str) -> Element:
        outer, inner, length = _si(self.diameter_mm), _si(self.bore_mm), _si(self.length_mm)
        polar_moment = math.pi / 32 * (outer**4 - inner**4)
        inertia = self.density_kg_m3 * length * polar_moment
        if self.inertia_kg_m2 is not None:
            inertia = self.inertia_kg_m2
        elif self.mass_kg is not None:
            inertia = self.mass_kg * (outer**2 + inner**2) / 8
        ratio = self.ratio or 1.0
        if self.starts_sliding:
            ratio = REV / _si(self.lead_mm) if self.kind == "screw" else 2 / outer
        stiffness = self.stiffness_nm_rad or self.stiffness_n_m or math.inf
        if self.kind == "shaft" and length and self.stiffness_nm_rad is None:
            stiffness = (self.modulus_gpa or 80.0) * _GPA * polar_moment / length
        return Element(
            name,
            inertia,
            stiffness / ratio**2,
            distributed=self.kind in ("coupling", "shaft"),
            load=self.load_nm,
            friction=self.friction_nm + self.preload_factor * self.preload_n / ratio,
            viscous=self.viscous_nm_s,
            ratio=ratio,
            efficiency=self.efficiency,
            backlash=(self.backlash_deg * DEG + self.backlash_mm * MM) * ratio,
        )


def _si(millimetres: float | None) -> float:
    return (millimetres or 0.0) * MM
