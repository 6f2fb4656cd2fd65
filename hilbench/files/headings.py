"""Column headings as people write them: "Time (ms)", time_ms and TimeMs all name a time in milliseconds."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

from hilbench.files.quantities import unit_of

_BRACKETED = re.compile(r"(.*?)\s*[(\[{<（]([^\[\]]*)[)\]}>）]:?", re.DOTALL)
_GAP = re.compile(r"[\s_/,:.-]+|(?<=[a-z]{2})(?=[A-Z])|(?<=\w)(?=[°º%])")
_IN = re.compile(r"(.+?)[ _]+in[ _]+(.+)", re.IGNORECASE)
_INCH_TORQUE = re.compile(r"(torque|moment|load).*in[ _]+(lb|oz)", re.IGNORECASE)
_NO_UNIT = ("", "-", "–", "none")


@dataclass(frozen=True)
class Heading:
    text: str
    """As the file has it, and as the user names it."""
    name: str
    """The same without its unit."""
    unit: str = ""
    """As it is written, whether it is known or not."""
    stamps: str = ""
    """What the cells are if they are no numbers: "date", "clock" or "date and clock"."""
    clash: str = ""
    """Another unit, in the row of units."""

    @property
    def words(self) -> list[str]:
        return words_of(self.name)

    def with_unit(self, cell: str) -> "Heading":
        """With what a row of units, or the file's own field for it, says."""
        unit = bare_unit(cell)
        if unit.lower() in _NO_UNIT:
            return self
        if not unit_of(unit):
            # The second line of a heading, or a unit that is not known.
            joined = heading_of(f"{self.text} {cell}")
            if unit_of(joined.unit) and not unit_of(self.unit):
                return replace(joined, text=self.text)
            return replace(self, clash=unit) if unit_of(self.unit) else replace(self, unit=unit)
        own, stated = unit_of(self.unit), unit_of(unit)
        if own.keys() & stated.keys():
            return self if own.items() & stated.items() else replace(self, clash=unit)
        return replace(self, name=self.text if own else self.name, unit=unit)


@lru_cache(maxsize=4096)
def heading_of(text: str) -> Heading:
    if (found := _BRACKETED.fullmatch(text)) and found[1]:
        return Heading(text, found[1], "" if found[2].strip().lower() in _NO_UNIT else bare_unit(found[2]))
    if (found := _IN.fullmatch(text)) and unit_of(found[2]) and not _INCH_TORQUE.search(text):
        return Heading(text, found[1], found[2])
    for gap in _GAP.finditer(text):
        name, unit = text[: gap.start()], text[gap.end() :]
        if words_of(name) and unit_of(unit):
            return Heading(text, name, unit)
    return Heading(text, text)


def words_of(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return re.findall(r"[^\W_]+", text.lower())


def bare_unit(cell: str) -> str:
    return re.sub(r"^in\s+(?!lb|oz)", "", cell.strip().strip("()[]{}<>").strip())
