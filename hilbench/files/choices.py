"""The user's word on which column is which: ROLE=NAME[*FACTOR][:UNIT]."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from hilbench.errors import InputError

ColumnNames = Mapping[str, str | int] | Iterable[str] | str | None
"""By role, or as `--column` takes them."""

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FACTOR = re.compile(rf"([*/])\s*({_NUMBER})\s*$", re.ASCII)
_LONGEST = 300


class Reading(NamedTuple):
    name: str
    factor: float | None
    unit: str


@dataclass(frozen=True)
class Choices:
    columns: dict[str, str] = field(default_factory=dict)
    sample_time: float | None = None
    key: str = ""
    """The bench file's key that holds them, if they do not come from the command line."""

    def spelt(self, role: str, text: str) -> str:
        """As the user would type it."""
        if self.key:
            return f"{self.key}.{role} = " + (f"'{text}'" if '"' in text or "\\" in text else f'"{text}"')
        plain = re.fullmatch(r"[\w.:/-]+", text)
        return f"--column {role}={text}" if plain else f'--column "{role}={text}"'

    @property
    def sample_time_spelt(self) -> str:
        return f"{self.key.rpartition('.')[0]}.sample_time_s = 0.001" if self.key else "--sample-time 0.001"


def choices_of(columns: ColumnNames, sample_time: float | None = None, key: str = "") -> Choices:
    blame, found = key or "--column", {}
    if isinstance(columns, Mapping):
        columns = [f"{role}={text}" for role, text in columns.items()]
    if not isinstance(columns, Iterable | None):
        raise InputError(f'{blame}: write it as {{ time = "t:s", position = "angle:deg" }}.')
    for each in [columns] if isinstance(columns, str) else columns or ():
        role, _, text = (part.strip() for part in str(each).partition("="))
        role = re.sub(r"[ -]", "_", role.lower())
        if not text or len(text) > _LONGEST:
            raise InputError(f"{blame} {str(each)[:80]}: write ROLE=NAME[*FACTOR][:UNIT], such as time=t:ms.")
        if role in found:
            raise InputError(f"{blame}: {role} is named twice. Keep one.")
        found[role] = text
    choices = Choices(found, sample_time, key)
    number = isinstance(sample_time, int | float) and not isinstance(sample_time, bool)
    if sample_time is not None and not (number and 1e-9 <= sample_time <= 1e6):
        raise InputError(f"The sample time must be in seconds, above 0, as in {choices.sample_time_spelt}.")
    if sample_time is not None and "time" in found:
        raise InputError(f"{choices.spelt('time', found['time'])}: a sample time is given too. Keep one.")
    return choices


def readings(text: str) -> Iterator[Reading]:
    """The longest name first, since a name may hold a colon, a star or a slash of its own."""
    before, colon, unit = text.rpartition(":")
    for rest, stated in [(text, ""), *([(before, unit.strip())] if colon else [])]:
        yield Reading(rest.strip(), None, stated)
        factor = 1.0
        while found := _FACTOR.search(rest):
            rest, number = rest[: found.start()], float(found[2])
            factor = factor * number if found[1] == "*" else factor / number if number else math.inf
            yield Reading(rest.strip(), factor, stated)
