"""A drive's safety limits go with it into every case of a suite."""

from collections.abc import Iterable, Mapping
from typing import Any

from hilbench.bench.loop import Safety
from hilbench.bench.schema import Bench
from hilbench.files.schema import validate

# For all the others, the lower value is the tighter one; False is lower than True.
_NO_LIMITS = ("brake_s",)
_NAMING_A_DRIVE = ("drive.profile", "drive.can", "drive.serial")
_PREFIX = "safety."

Keys = Mapping[str, Any]
"""Dotted bench keys."""


def names_a_drive(keys: Keys) -> bool:
    return any(keys.get(key) for key in _NAMING_A_DRIVE)


def tightened(bench: Bench, binding: Iterable[Keys]) -> tuple[Bench, list[str]]:
    """The bench with the tightest of its own limits and those in `binding`, and a note on each change."""
    unit_key = bench.coordinate.key("following_error")
    tighter: dict[str, Any] = {}
    for keys in binding:
        stated = {key.removeprefix(_PREFIX): value for key, value in keys.items() if key.startswith(_PREFIX)}
        checked = validate(
            Safety, {key: value for key, value in stated.items() if value is not None}, "safety"
        )
        for key, value in checked.model_dump(exclude_unset=True, exclude=set(_NO_LIMITS)).items():
            if key.startswith("following_error") and key != unit_key:
                continue
            present = tighter.get(key, _stated(bench.safety, key))
            if present is None or value < present:
                tighter[key] = value
    notes = [
        f"safety.{key} stays at {str(value).lower()}, which is tighter than {str(looser).lower()}."
        for key, value in tighter.items()
        if (looser := _stated(bench.safety, key)) is not None
    ]
    return bench.model_copy(update={"safety": bench.safety.model_copy(update=tighter)}), notes


def _stated(safety: Safety, key: str) -> Any:
    return getattr(safety, key) if key in safety.model_fields_set else None
