"""Which column plays which role, and in what unit. Nothing is guessed: what is missing is said."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from hilbench.errors import InputError
from hilbench.files.choices import Choices, Reading, readings
from hilbench.files.headings import Heading, words_of
from hilbench.files.quantities import RAW, unit_of
from hilbench.files.roles import TIME, Likeness, Role, size_of
from hilbench.files.stamps import DATE_ORDERS

_SHOWN_COLUMNS = 24


class Constant(NamedTuple):
    """What one ampere or one per cent stands for."""

    dimension: str
    size: float
    key: str


@dataclass(frozen=True)
class Request:
    needs: Sequence[tuple[Role, ...]]
    """Of each, one role must be found. The first that is there is taken."""
    optional: Sequence[Role] = ()
    """Taken if a heading names them."""
    extras: Sequence[Role] = ()
    """Taken only if the user names them."""
    choices: Choices = field(default_factory=Choices)
    constants: Mapping[str, Constant] = field(default_factory=dict)

    def __post_init__(self) -> None:
        known = list(dict.fromkeys(role.name for role in self.roles))
        for name, text in self.choices.columns.items():
            if name not in known:
                raise InputError(
                    f"{self.choices.spelt(name[:40], text)}: no such role here. "
                    f"Choose from: {', '.join(known)}."
                )

    @property
    def roles(self) -> list[Role]:
        return [*(role for need in self.needs for role in need), *self.optional, *self.extras]


class Pick(NamedTuple):
    role: Role
    place: int
    key: str
    factor: float = 1.0
    """To the key's unit."""
    date_order: str | None = None
    """For date-and-time stamps; empty if they must show it themselves."""
    note: str = ""


class Lack(NamedTuple):
    problem: str
    remedy: str
    near: bool = True
    """Some heading is meant for it."""


@dataclass
class Match:
    headings: Sequence[Heading]
    request: Request
    own_time: bool = False
    """Each channel brings its times."""
    picks: list[Pick] = field(default_factory=list)
    lacks: list[Lack] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        request, chosen = self.request, self.request.choices.columns
        for role in {role.name: role for role in request.roles if role.name in chosen}.values():
            self._take(self._chosen(role, chosen[role.name]))
        named = {pick.place for pick in self.picks}
        self._free = [place for place in range(len(self.headings)) if place not in named]
        timed = self.own_time or request.choices.sample_time is not None
        for need in request.needs:
            if not any(role.name in chosen for role in need) and not (timed and need == (TIME,)):
                found = [each for role in need if (each := self._by_heading(role))]
                usable = [each for each in found if isinstance(each[0], Pick)]
                self._take(*(usable[0] if usable else [each[0] for each in found] or [self._absent(need)]))
        for role in request.optional:
            for result in [] if role.name in chosen else self._by_heading(role):
                if isinstance(result, Pick):
                    self._take(result)
                else:
                    self.notes.append(f"{result.problem}, so it is not used. To use it: {result.remedy}")

    @property
    def score(self) -> int:
        """How much like the header these headings look."""
        return 2 * len(self.picks) + sum(lack.near for lack in self.lacks)

    def refusal(self, where: str, found: str = "The columns are") -> InputError:
        problems = "; ".join(dict.fromkeys(lack.problem for lack in self.lacks))
        names = [repr(each.text) for each in self.headings if each.text]
        more = f" and {len(names) - _SHOWN_COLUMNS} more" if len(names) > _SHOWN_COLUMNS else ""
        listed = f" {found} {', '.join(names[:_SHOWN_COLUMNS])}{more}." if names else ""
        additions = [lack.remedy for lack in self.lacks if not lack.remedy.endswith(".")]
        sentences = [lack.remedy for lack in self.lacks if lack.remedy.endswith(".")]
        if additions:
            joint = ", " if self.request.choices.key else " "
            sentences.append(f"Say which column is which, each with its true unit: {joint.join(additions)}")
        return InputError(f"{where}: {problems}.{listed} {' '.join(dict.fromkeys(sentences))}")

    def _take(self, *found: Pick | Lack) -> None:
        self.picks += [each for each in found if isinstance(each, Pick)]
        self.lacks += [each for each in found if isinstance(each, Lack)]

    def _chosen(self, role: Role, text: str) -> Pick | Lack:
        spelt = self.request.choices.spelt(role.name, text)
        for reading in readings(text):
            places = self._named(reading.name)
            if len(places) > 1:
                numbers = " or ".join(str(place + 1) for place in places[:4])
                return Lack(
                    f"{len(places)} columns are called {reading.name!r}", f"Name its number, {numbers}."
                )
            if (
                places
                and reading.factor is not None
                and not (reading.factor and math.isfinite(reading.factor))
            ):
                return Lack(f"{spelt} has a factor of {reading.factor:g}", "Correct the factor.")
            if places:
                return self._in_unit(role, places[0], None, reading)
        return Lack(
            f"{spelt} names no column",
            "Name one of them, or its number from 1; a factor has a decimal point.",
            near=False,
        )

    def _named(self, name: str) -> list[int]:
        words = words_of(name)
        for same in (
            lambda each: each.text == name,
            lambda each: each.name == name,
            lambda each: words and words in (words_of(each.text), each.words),
        ):
            if places := [place for place, each in enumerate(self.headings) if name and same(each)]:
                return places
        numbered = name.isascii() and name.isdecimal() and 0 < int(name) <= len(self.headings)
        return [int(name) - 1] if numbered else []

    def _by_heading(self, role: Role) -> list[Pick | Lack]:
        found: dict[int, tuple[Likeness, Pick | Lack]] = {}
        for place in self._free:
            likeness, key = role.likeness(self.headings[place])
            if likeness or (role == TIME and "clock" in self.headings[place].stamps):
                found[place] = likeness, self._in_unit(role, place, key, Reading("", None, ""))

        def rank(place: int) -> tuple[bool, bool, bool, Likeness, bool]:
            (likeness, result), stamps = found[place], self.headings[place].stamps
            usable = isinstance(result, Pick) or likeness == Likeness.EXACT
            direct = isinstance(result, Pick) and not result.note
            # Numbers come before stamps, and a date beside the time of day is only a part of it.
            return usable, not stamps, stamps != "date", likeness, direct

        best = max(map(rank, found), default=None)
        rivals = {place: result for place, (_, result) in found.items() if rank(place) == best}
        picks = [result for _, result in found.values() if isinstance(result, Pick)]
        if role.wary and (leading := [result for result in rivals.values() if isinstance(result, Pick)]):
            return self._with_rivals(leading, picks)
        if len(rivals) < 2 or not (best and best[0]):
            return list(rivals.values())[:1]
        first, second, *_ = (self.headings[place].text for place in rivals)
        example = self.request.choices.spelt(role.name, str(min(rivals) + 1) if first == second else first)
        return [
            Lack(f"two columns could be the {role.name.replace('_', ' ')}, {first!r} and {second!r}", example)
        ]

    def _with_rivals(self, leading: list[Pick], picks: list[Pick]) -> list[Pick | Lack]:
        """A heading that is spelt as a key outranks the others, unless they are called the motor's."""
        first, headings = leading[0], self.headings
        spelt = headings[first.place].text.lower() == first.key
        rivals = [
            pick._replace(key=f"rival {pick.place} {pick.key}")
            for pick in picks
            if pick != first
            and size_of(pick.key)[0] == size_of(first.key)[0]
            and (pick in leading or (not pick.note and (not spelt or "motor" in headings[pick.place].words)))
        ]
        return [first, *rivals]

    def _in_unit(self, role: Role, place: int, key: str | None, reading: Reading) -> Pick | Lack:
        heading, choices = self.headings[place], self.request.choices
        if not size_of(role.keys[0])[0]:
            return Pick(role, place, role.keys[0])
        order = reading.unit.lower()
        if role == TIME and heading.stamps:
            return Pick(role, place, role.keys[0], date_order=order if order in DATE_ORDERS else "")
        name = heading.text or str(place + 1)
        shown, written = (
            repr(heading.text) if heading.text else f"column {name}",
            reading.unit or heading.unit,
        )
        unit, own = unit_of(written), unit_of(heading.unit)
        scaled = "" if reading.factor is None else f"*{reading.factor:.12g}"
        usual = choices.spelt(role.name, f"{name}{scaled}:{role.usual_unit}")
        if heading.clash and not reading.unit:
            return Lack(f"{shown} is in {heading.unit}, but its unit is also given as {heading.clash}", usual)
        for each in [key] if key else role.keys:
            dimension, size = size_of(each)
            if dimension in unit:
                if reading.factor is None and not math.isclose(
                    own.get(dimension, unit[dimension]), unit[dimension]
                ):
                    return Lack(
                        f"the file gives {shown} in {heading.unit}, not in {written}",
                        "Leave the unit out, or overrule the file with "
                        f"{choices.spelt(role.name, f'{name}*1:{written}')}.",
                    )
                return Pick(role, place, each, (reading.factor or 1.0) * (unit[dimension] / size))
        raw = next((dimension for dimension in RAW if dimension in unit), None)
        if raw and (constant := self.request.constants.get(raw)) and (reading.factor is None or reading.unit):
            for each in role.keys:
                if size_of(each)[0] == constant.dimension:
                    factor = (reading.factor or 1.0) * unit[raw] * constant.size / size_of(each)[1]
                    return Pick(role, place, each, factor, note=f"{shown} is converted by {constant.key}.")
        if raw and reading.factor is None:
            with_factor = choices.spelt(role.name, f"{name}*FACTOR:{role.usual_unit}")
            return Lack(
                f"{shown} is in {written}, which needs a constant",
                f"Add {with_factor}, where FACTOR is the {role.usual_unit} for one {written}.",
            )
        if not written or raw:
            return Lack(f"{shown} has no unit" + (" after its factor" if raw else ""), usual)
        kinds = " or ".join(dict.fromkeys(size_of(each)[0] for each in role.keys))
        remedy = choices.spelt(role.name, f"{name}{scaled}:UNIT")
        return Lack(f"{shown} is in {written[:40]!r}, which is no unit of {kinds} that is known", remedy)

    def _absent(self, need: tuple[Role, ...]) -> Lack:
        role, choices = need[0], self.request.choices
        example = choices.spelt(role.name, "NAME" if role.text else f"NAME:{role.usual_unit}")
        if role == TIME:
            remedy = f"Give the seconds between rows, as in {choices.sample_time_spelt}, or add {example}."
            return Lack("there is no time column", remedy, near=False)
        names = " or ".join(dict.fromkeys(each.name.rpartition("motor_")[2] for each in need))
        return Lack(f"no heading names the {names.replace('_', ' ')}", example, False)
