"""The keys of a bench file, as the schema documents them: for the template, the manual and the window."""

import re
import typing
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import BaseModel

from hilbench.bench.labels import key_unit
from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.files.meanings import meanings
from hilbench.files.schema import suggestion, tables_in


@dataclass(frozen=True)
class Key:
    name: str
    meaning: str
    default: Any
    """None if it has none."""
    required: bool
    kind: type
    """bool, int, float, str, list or dict."""
    choices: tuple[Any, ...]
    low: float | None
    high: float | None

    @property
    def unit(self) -> str:
        return key_unit(self.name)


@dataclass(frozen=True)
class Section:
    """One table of the file."""

    name: str
    """Dotted; empty for the keys above the first table."""
    meaning: str
    repeated: bool
    """Written [[name]], any number of times."""
    keys: tuple[Key, ...]


def sections() -> list[Section]:
    """Every table, each before those inside it."""
    return list(_sections(Bench, "", "", False, Bench.model_validate({})))


def find_key(name: str, option: str) -> Key:
    """The key of a dotted name such as `train.part[2].mass_kg`, which the user gave to `option`."""
    known = {f"{part.name}.{key.name}".lstrip("."): key for part in sections() for key in part.keys}
    if key := known.get(re.sub(r"\[\d+\]", "", name)):
        return key
    offer = suggestion(name, known)
    remedy = offer if offer.endswith("?") else "`hilbench init` writes a file with the keys."
    raise InputError(f"{option} {name[:80]}: unknown key. {remedy}")


def _sections(
    model: type[BaseModel], name: str, meaning: str, repeated: bool, defaults: Any
) -> Iterator[Section]:
    fields, meant = model.model_fields.items(), meanings(model)
    inner = {attribute: next(tables_in(field.annotation), None) for attribute, field in fields}
    yield Section(
        name,
        meaning,
        repeated,
        tuple(_key(at, field, meant.get(at, ""), defaults) for at, field in fields if not inner[at]),
    )
    for attribute, field in fields:
        if table := inner[attribute]:
            is_list = typing.get_origin(field.annotation) is list
            path = f"{name}.{field.alias or attribute}".lstrip(".")
            yield from _sections(
                table, path, meant.get(attribute, ""), is_list, getattr(defaults, attribute, None)
            )


def _key(name: str, field: Any, meaning: str, defaults: Any) -> Key:
    options = list(_options(field.annotation))
    choices = tuple(option for option in options if not isinstance(option, type))
    bounds = {
        side: getattr(rule, side)
        for rule in field.metadata
        for side in ("ge", "gt", "le", "lt")
        if hasattr(rule, side)
    }
    required = field.is_required()
    default = None if required else field.get_default(call_default_factory=True)
    return Key(
        name=field.alias or name,
        meaning=meaning,
        default=getattr(defaults, name) if isinstance(defaults, BaseModel) else default,
        required=required,
        kind=type(choices[0]) if choices else options[0],
        choices=choices,
        low=bounds.get("ge", bounds.get("gt")),
        high=bounds.get("le", bounds.get("lt")),
    )


def _options(annotation: Any) -> Iterator[Any]:
    """The plain types and the literal values that an annotation allows, without None."""
    origin = typing.get_origin(annotation)
    if origin is Literal:
        yield from typing.get_args(annotation)
    elif origin in (list, dict):
        yield origin
    elif origin is not None:
        for argument in typing.get_args(annotation)[: 1 if origin is typing.Annotated else None]:
            yield from _options(argument)
    elif annotation is not type(None):
        yield annotation
