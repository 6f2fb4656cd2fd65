"""The bench keys that a fit adjusts, and the bench with other values for them."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from hilbench.bench.keys import find_key
from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from plant.linear import antiresonances

MOST_KEYS = 12
EFFICIENCY = "axis.screw.efficiency"
ELASTIC_AXIS = ("axis.screw.stiffness_n_m", "axis.screw.damping_n_s_m")

_RIGID_AXIS = ("axis.inertia_kg_m2", "axis.mass_kg", "axis.friction.coulomb_nm", "axis.friction.viscous_nm_s")
_INERTIAS = ("density_kg_m3", "mass_kg", "inertia_kg_m2")
_STIFFNESSES = ("stiffness_n_m", "stiffness_nm_rad", "modulus_gpa")
_DAMPINGS = ("damping_n_s_m", "damping_ratio")


def usual_keys(bench: Bench) -> list[str]:
    """Inertia, load, friction, stiffness and damping. A train's are its heaviest, last and softest parts'."""
    if not bench.train:
        return [*_RIGID_AXIS, EFFICIENCY, *ELASTIC_AXIS]
    parts = [f"train.part[{number}]" for number in range(1, len(bench.train.part) + 1)]
    last, kind = parts[-1], bench.train.part[-1].kind
    inertias = _given(bench, [f"{part}.{key}" for part in parts[1:] or parts for key in _INERTIAS])
    slides = kind == "mass" and bench.load == "linear"
    loads = (
        ("load_n", "friction_n", "viscous_n_s_m") if slides else ("load_nm", "friction_nm", "viscous_nm_s")
    )
    keys = _weightiest(bench, inertias, _total_inertia)
    keys += [] if kind == "rope" else [f"{last}.{key}" for key in loads]
    if springs := _given(bench, [f"{part}.{key}" for part in parts for key in _STIFFNESSES]):
        keys += [*_weightiest(bench, springs, slowest_mode), "train.damping_ratio"]
    return keys


def _weightiest(bench: Bench, keys: list[str], figure: Callable[[Bench], float]) -> list[str]:
    """The one key, if there is any, that raises the figure most."""
    return sorted(keys, key=lambda key: figure(changed(bench, {key: 1.1 * value_of(bench, key)})))[-1:]


def _total_inertia(bench: Bench) -> float:
    return sum(bench.new_plant().extremes()[0].inertias)


def checked_keys(bench: Bench, keys: list[str]) -> list[str]:
    keys = list(dict.fromkeys(keys))
    if len(keys) > MOST_KEYS:
        raise InputError(f"--key: a fit adjusts at most {MOST_KEYS} keys, not {len(keys)}. Name fewer.")
    for key in keys:
        if find_key(key, "--key").kind is not float or not key.startswith(f"{bench.machine_table}."):
            raise InputError(f"--key {key}: only a measure of the [{bench.machine_table}] can be fitted.")
        try:
            float(value_of(bench, key))
        except (AttributeError, IndexError, TypeError):
            raise InputError(f"--key {key}: the bench has no value to start from. Give it one.") from None
    return keys


def is_stiffness(key: str) -> bool:
    return key.endswith(_STIFFNESSES) and "equilibrator" not in key


def is_elastic(key: str) -> bool:
    return is_stiffness(key) or key.endswith(_DAMPINGS)


def slowest_mode(bench: Bench) -> float:
    """With the motor held, in rad/s; 0 for a rigid machine."""
    return min(
        (float(mode) for chain in bench.new_plant().extremes() for mode in antiresonances(chain)), default=0
    )


def value_of(bench: Bench, key: str) -> float:
    place: Any = bench
    for step in _steps(key):
        place = place[int(step) - 1] if step.isdecimal() else getattr(place, step)
    return place


def changed(bench: Bench, values: Mapping[str, float]) -> Bench:
    """Unchecked, since the way to a possible machine may lead through impossible ones."""
    for key, value in values.items():
        bench = _replaced(bench, _steps(key), value)
    return bench


def _replaced(place: Any, steps: list[str], value: float) -> Any:
    if not steps:
        return value
    if steps[0].isdecimal():
        index = int(steps[0]) - 1
        return [*place[:index], _replaced(place[index], steps[1:], value), *place[index + 1 :]]
    return place.model_copy(update={steps[0]: _replaced(getattr(place, steps[0]), steps[1:], value)})


def _steps(key: str) -> list[str]:
    if "[0" in key:
        raise IndexError(key)
    return re.findall(r"\w+", key)


def _given(bench: Bench, keys: list[str]) -> list[str]:
    return [key for key in keys if value_of(bench, key)]
