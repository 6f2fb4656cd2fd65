"""Where a key of the bench file lies on the drawing of a linkage."""

import cmath
import math

import numpy as np

from hilbench.bench.axis import Axis
from hilbench.bench.fourbar_table import FourBar
from hilbench.bench.schema import Bench
from hilbench.studies.shapes import Shape, angle_between, dimension

_ALONG_AN_ACTUATOR = ("free_length_mm", "max_stroke_mm")


def position_marked(bench: Bench, key: str) -> float | None:
    """In radians or metres, if the key is an end of the travel or of the move."""
    unit, machine, (low, high) = bench.coordinate.unit, bench.machine_table, bench.travel
    place = {f"{machine}.min_{unit}": low, f"{machine}.max_{unit}": high}.get(key)
    if key in (f"move.from_{unit}", f"move.to_{unit}"):
        stated = getattr(bench.move, key.partition(".")[2])
        place = None if stated is None else stated * bench.coordinate.si
    return place if place is not None and math.isfinite(place) else None


def axis_marks(axis: Axis, key: str, angle: float) -> list[Shape]:
    machine, turn = axis.machine(), cmath.rect(1, angle)
    table, _, name = key.rpartition(".")
    if table in ("axis.screw", "axis.equilibrator"):
        link = machine.screw if table == "axis.screw" else machine.equilibrator
        bearing = -link.sense * link.angle
        pin, anchor = link.arm * turn, cmath.rect(link.anchor, bearing)
        if name == "angle_deg":
            return angle_between(min(link.arm, link.anchor), bearing, 0.0)
        if name == "min_clearance_mm":
            share = ((-anchor) / (pin - anchor)).real
            return dimension(0j, anchor + min(max(share, 0.0), 1.0) * (pin - anchor))
        spans = {"arm_mm": (0j, pin), "anchor_mm": (0j, anchor)}
        spans |= dict.fromkeys(_ALONG_AN_ACTUATOR, (anchor, pin))
        return dimension(*spans[name]) if name in spans else [Shape("line", "mark", [anchor, pin])]
    if table == "axis.friction" or key == "axis.inertia_kg_m2":
        return [Shape("pin", "mark", [0j])]
    return _offsets(name, 0j, turn, complex(machine.cg_x, machine.cg_y)) if table == "axis" else []


def fourbar_marks(fourbar: FourBar, key: str, angle: float) -> list[Shape]:
    linkage = fourbar.linkage()
    table, _, name = key.removeprefix("fourbar.").rpartition(".")
    if not key.startswith("fourbar.") or not linkage.can_sweep(angle, angle):
        return []
    if name == "ground_mm":
        return dimension(0j, linkage.ground)
    if name == "ground_angle_deg":
        return angle_between(abs(linkage.ground) / 2, 0.0, cmath.phase(linkage.ground))
    coupler = linkage.motion(np.array([angle]), np.zeros(1), np.zeros(1)).coupler
    crank_pin, rocker_pin, traced = (
        complex(coupler.point(local).position[0]) for local in (0, linkage.coupler.length, linkage.point)
    )
    if table == "load":
        return [Shape("pin", "mark", [linkage.ground if name == "rocker_torque_nm" else traced])]
    links = {
        "crank": (0j, crank_pin, linkage.crank.centre),
        "coupler": (crank_pin, rocker_pin, linkage.coupler.centre),
        "rocker": (linkage.ground, rocker_pin, linkage.rocker.centre),
        "point": (crank_pin, rocker_pin, linkage.point),
    }
    if table not in links:
        return []
    first, second, centre = links[table]
    if name == "length_mm":
        return dimension(first, second)
    return _offsets(name, first, (second - first) / abs(second - first), centre)


def _offsets(name: str, origin: complex, turn: complex, point: complex) -> list[Shape]:
    """Of a point in a body's own frame: a centre of gravity, or the coupler point."""
    foot, place = origin + point.real * turn, origin + point * turn
    ring = [Shape("pin", "mark", [place])]
    if name.endswith(("x_mm", "y_mm")):
        return [*dimension(*((origin, foot) if name.endswith("x_mm") else (foot, place))), *ring]
    return ring if name in ("mass_kg", "inertia_kg_m2") else []
