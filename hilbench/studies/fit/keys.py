"""The bench keys that a fit adjusts, and the bench with other values for them."""

import itertools
import math
import re
from collections.abc import Mapping
from typing import Any

from hilbench.bench.keys import find_key
from hilbench.bench.parts import Part
from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.units import MM
from plant.linear import antiresonances

MOST_KEYS = 12
EFFICIENCY = "axis.screw.efficiency"
ELASTIC_AXIS = ("axis.screw.stiffness_n_m", "axis.screw.damping_n_s_m")

_RIGID_AXIS = ("axis.inertia_kg_m2", "axis.mass_kg", "axis.friction.coulomb_nm", "axis.friction.viscous_nm_s")
_INERTIAS = ("mass_kg", "inertia_kg_m2")
_STIFFNESSES = ("stiffness_n_m", "stiffness_nm_rad", "modulus_gpa")
_DAMPINGS = ("damping_n_s_m", "damping_ratio")
_STICTIONS = ("stiction_n", "stiction_nm")
_BACKLASHES = ("backlash_deg", "backlash_mm")


def usual_keys(bench: Bench) -> list[str]:
    """Inertia, load, friction, stiffness and damping. A train's are its load's, and its softest part's."""
    if not bench.train:
        return [*_RIGID_AXIS, EFFICIENCY, *ELASTIC_AXIS]
    parts = _parts(bench)
    last, kind = parts[-1], bench.train.part[-1].kind
    slides = kind == "mass" and bench.load == "linear"
    loads = (
        ("load_n", "friction_n", "viscous_n_s_m") if slides else ("load_nm", "friction_nm", "viscous_nm_s")
    )
    keys = _given(bench, [f"{part}.{key}" for part in parts for key in _INERTIAS])[-1:]
    keys += [] if kind == "rope" else [f"{last}.{key}" for key in loads]
    keys += unbalance_keys(bench)[:1]
    if springs := _given(bench, [f"{part}.{key}" for part in parts for key in _STIFFNESSES]):
        softest = max(
            springs, key=lambda key: slowest_mode(changed(bench, {key: 1.1 * value_of(bench, key)}))
        )
        keys += [softest, "train.damping_ratio"]
    return keys


def further_keys(bench: Bench) -> list[str]:
    """The stiction, backlash and efficiency that the bench states. Few records show them."""
    if not bench.train:
        return _given(bench, ["axis.friction.stiction_nm", "axis.screw.backlash_mm"])
    parts = _parts(bench)
    lossiest = min((f"{part}.efficiency" for part in parts), key=lambda key: value_of(bench, key))
    stictions, plays = (
        _given(bench, [f"{part}.{key}" for part in parts for key in kind])
        for kind in (_STICTIONS, _BACKLASHES)
    )
    return [*stictions[-1:], *plays[-1:], *[lossiest] * (value_of(bench, lossiest) < 1)]


def unbalance_keys(bench: Bench) -> list[str]:
    """The size and the angle of the last unbalanced load."""
    for number, load in reversed(list(enumerate(bench.loads, start=1))):
        if load.kind == "unbalance":
            return [
                f"load[{number}].{key}"
                for key in ("moment_nm" if load.mass_kg is None else "mass_kg", "angle_deg")
            ]
    return []


def with_weighed_load(bench: Bench) -> Bench:
    """A last cylinder that is given by its dimensions gets its mass instead, which can be fitted."""
    for index, part in reversed(list(enumerate(bench.train.part if bench.train else []))):
        if part.mass_kg or part.inertia_kg_m2:
            break
        if bench.train and part.length_mm and part.diameter_mm and part.kind not in ("shaft", "rope"):
            volume = math.pi / 4 * (part.diameter_mm**2 - part.bore_mm**2) * part.length_mm * MM**3
            usual = {key: Part.model_fields[key].default for key in ("length_mm", "density_kg_m3")}
            values = {"mass_kg": part.density_kg_m3 * volume, **usual}
            return changed(bench, {f"train.part[{index + 1}].{key}": value for key, value in values.items()})
    return bench


def with_stiction_above_friction(bench: Bench, values: dict[str, float]) -> dict[str, float]:
    """A stiction that the fitted friction has overtaken would make the bench impossible, and does nothing."""
    fitted, raised = changed(bench, values), {}
    for part, key in itertools.product(_parts(bench) or ["axis.friction"], _STICTIONS[not bench.train :]):
        if fitted.train:
            moving = value_of(fitted, part).elements("", key == "stiction_n")[0]
            overtaken = not moving.stiction
        else:
            overtaken = fitted.axis.friction.stiction_nm <= fitted.axis.friction.coulomb_nm
        if value_of(fitted, f"{part}.{key}") and overtaken:
            raised[f"{part}.{key}"] = 0.0
    return values | raised


def _parts(bench: Bench) -> list[str]:
    return [f"train.part[{number}]" for number in range(1, len(bench.train.part if bench.train else ()) + 1)]


def checked_keys(bench: Bench, keys: list[str]) -> list[str]:
    keys = list(dict.fromkeys(keys))
    if len(keys) > MOST_KEYS:
        raise InputError(f"--key: a fit adjusts at most {MOST_KEYS} keys, not {len(keys)}. Name fewer.")
    for key in keys:
        if find_key(key, "--key").kind is not float or not key.startswith(
            (f"{bench.machine_table}.", "load[")
        ):
            raise InputError(
                f"--key {key}: only a measure of the [{bench.machine_table}] or of a [[load]] can be fitted."
            )
        try:
            float(value_of(bench, key))
        except (AttributeError, IndexError, TypeError):
            raise InputError(f"--key {key}: the bench has no value to start from. Give it one.") from None
    return keys


def is_stiffness(key: str) -> bool:
    return key.endswith(_STIFFNESSES) and "equilibrator" not in key


def is_elastic(key: str) -> bool:
    return is_stiffness(key) or key.endswith(_DAMPINGS + _BACKLASHES)


def is_threshold(key: str) -> bool:
    """It only decides when something happens, so the misfit changes with it in steps."""
    return key.endswith(_STICTIONS + _BACKLASHES)


def is_efficiency(key: str) -> bool:
    return key.endswith("efficiency")


def is_inertia(key: str) -> bool:
    return key.endswith((*_INERTIAS, "density_kg_m3"))


def is_direction(key: str) -> bool:
    return key.startswith("load[") and key.endswith("angle_deg")


def slowest_mode(bench: Bench) -> float:
    """With the motor held, in rad/s; 0 for a rigid machine."""
    return min(
        (float(mode) for chain in bench.new_plant().extremes() for mode in antiresonances(chain)), default=0
    )


def value_of(bench: Bench, key: str) -> Any:
    place: Any = bench
    for step in _steps(key):
        place = place[int(step) - 1] if step.isdecimal() else getattr(place, step)
    return place


def changed(bench: Bench, values: Mapping[str, Any]) -> Bench:
    """Unchecked, since the way to a possible machine may lead through impossible ones."""
    for key, value in values.items():
        bench = _replaced(bench, _steps(key), value)
    return bench


def _replaced(place: Any, steps: list[str], value: Any) -> Any:
    if not steps:
        return value
    if steps[0].isdecimal():
        index = int(steps[0]) - 1
        return [*place[:index], _replaced(place[index], steps[1:], value), *place[index + 1 :]]
    return place.model_copy(update={steps[0]: _replaced(getattr(place, steps[0]), steps[1:], value)})


def _steps(key: str) -> list[str]:
    if "[0" in key:
        raise IndexError(key)
    return re.findall(r"\w+", re.sub(r"^load\b", "loads", key))


def _given(bench: Bench, keys: list[str]) -> list[str]:
    return [key for key in keys if value_of(bench, key)]
