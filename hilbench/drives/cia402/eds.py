"""Reading a vendor's EDS or DCF file.

The `canopen` package's reader stops at a misspelt comment, a key in another letter case or a repeated
section, and drops a bad number silently. Vendors' files have all of these, so it serves only as a test peer.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hilbench.drives.cia402 import objects
from hilbench.drives.cia402.dictionary import Dictionary, Variable
from hilbench.drives.cia402.objects import Address
from hilbench.errors import InputError
from hilbench.files.text import MIB, read_text

MAX_EDS_BYTES = 4 * MIB
MAX_OBJECTS = 50_000

_OBJECT_SECTION = re.compile(r"([0-9a-f]{4})(?:sub([0-9a-f]{1,2}))?")
_NUMBER = re.compile(r"([-+]?)(?:0x([0-9a-f]{1,16})|(\d{1,20}))", re.ASCII)
_ACCESS = ("ro", "wo", "rw", "rww", "rwr", "const")
_SIGNED_SIZES = {0x02: 1, 0x03: 2, 0x04: 4, 0x10: 3, 0x15: 8}
_UNSIGNED_SIZES = {0x01: 1, 0x05: 1, 0x06: 2, 0x07: 4, 0x16: 3, 0x1B: 8}
_FIRST_OBJECT = 0x1000
_VISIBLE_STRING = 0x09
_REAL32 = 0x08
_MOST_MEMBERS = 254
_USED = {entry.address[0] for entry in vars(objects).values() if isinstance(entry, objects.Entry)}
_PDO_OBJECTS = range(0x1400, 0x1C00)


class Eds(NamedTuple):
    vendor: str
    product: str
    vendor_id: int | None
    bitrates: list[int]
    dictionary: Dictionary
    """With the factory values. A DCF's ParameterValue is one user's setting, and is left out."""


class _Section(dict[str, tuple[str, int]]):
    """Each key in lower case, with its value and its line."""

    def __init__(self, path: Path, name: str, line: int) -> None:
        super().__init__()
        self._path = path
        self._name = name
        self._line = line

    def text(self, key: str) -> str:
        return self.get(key.lower(), ("", 0))[0]

    def word(self, key: str) -> str:
        """A value without its trailing comment, quotes or spaces."""
        return "".join(self.text(key).partition(";")[0].lower().split()).strip('"')

    def number(self, key: str) -> int | None:
        return _number(self.word(key))

    def required_number(self, key: str) -> int:
        value = self.number(key)
        if value is None:
            raise self.mistake(key, "a number such as 0x0007")
        return value

    def mistake(self, key: str, wanted: str) -> InputError:
        value, line = self.get(key.lower(), ("", self._line))
        problem = f"is {value[:40]!r}" if value else "is missing"
        return InputError(
            f"{self._path}, line {line}: {key} of [{self._name.upper()}] {problem}. Make it {wanted}, "
            "or get a fresh copy of the file from the vendor."
        )


def read_eds(path: Path, node: int = 1) -> Eds:
    sections = _sections(path)
    variables = _variable_sections(sections)
    if not variables:
        raise InputError(
            f"{path} describes no CANopen object: it has no section such as [6040]. "
            "Name the drive's CANopen EDS or DCF file; XDD, ESI and EtherNet/IP files are not read."
        )
    info = sections.get("deviceinfo", _Section(path, "", 0))
    rates = (re.fullmatch(r"baudrate_(\d{2,4})", key, re.ASCII) for key in info if info.number(key))
    bitrates = sorted(int(rate[1]) * 1000 for rate in rates if rate)
    dictionary = Dictionary()
    for (index, sub), section in variables.items():
        try:
            variable = _variable(section, _data_type(section, sections), node)
        except InputError:
            # A slip in an object that the bench never touches must not cost the whole file.
            if index in _USED or index in _PDO_OBJECTS:
                raise
            continue
        members = 0 if sub else min(section.number("CompactSubObj") or 0, _MOST_MEMBERS)
        dictionary[index, sub] = Variable(1, access="ro", value=members) if members else variable
        dictionary.update({(index, member + 1): replace(variable) for member in range(members)})
        if len(dictionary) > MAX_OBJECTS:
            raise InputError(f"{path} has more than {MAX_OBJECTS} objects. Check that it is the right file.")
    return Eds(
        info.text("VendorName"), info.text("ProductName"), info.number("VendorNumber"), bitrates, dictionary
    )


def _number(word: str) -> int | None:
    """Decimal, hexadecimal, or octal with a leading zero, as CiA 306 has them."""
    found = _NUMBER.fullmatch(word)
    if not found:
        return None
    sign, hexadecimal, digits = found.groups()
    base = 16 if hexadecimal else 8 if re.fullmatch("0[0-7]+", digits) else 10
    return int(sign + (hexadecimal or digits), base)


def _sections(path: Path) -> dict[str, _Section]:
    sections: dict[str, _Section] = {}
    section = _Section(path, "", 0)
    for number, line in enumerate(read_text(path, MAX_EDS_BYTES).split("\n"), start=1):
        line = line.strip()
        if line.startswith("[") and "]" in line:
            name = "".join(line[1 : line.index("]")].lower().split())
            section = sections.setdefault(name, _Section(path, name, number))
        elif "=" in line and not line.startswith((";", "#")):
            key, _, value = line.partition("=")
            section[key.strip().lower()] = value.strip(), number
    return sections


def _variable_sections(sections: dict[str, _Section]) -> dict[Address, _Section]:
    """Without the sections that only head an array or a record."""
    named = [
        (found, section) for name, section in sections.items() if (found := _OBJECT_SECTION.fullmatch(name))
    ]
    headings = {found[1] for found, _ in named if found[2]}
    variables = {}
    for found, section in named:
        index = int(found[1], 16)
        heading = not found[2] and (found[1] in headings or section.number("ObjectType") in (2, 5, 6, 8, 9))
        if index >= _FIRST_OBJECT and (not heading or section.number("CompactSubObj")):
            variables[index, int(found[2] or "0", 16)] = section
    return variables


def _data_type(section: _Section, sections: dict[str, _Section]) -> int:
    """CanFestival's editor gives an object with limits a type of its own, which names the real one."""
    stated = section.required_number("DataType")
    definition = sections.get(f"{stated:x}sub1")
    return (definition.number("DefaultValue") or stated) if definition else stated


def _variable(section: _Section, data_type: int, node: int) -> Variable:
    access = section.word("AccessType")
    if access not in _ACCESS:
        raise section.mistake("AccessType", f"one of {', '.join(_ACCESS)}")
    size = _SIGNED_SIZES.get(data_type) or _UNSIGNED_SIZES.get(data_type, 0)
    if not size:
        text = (
            section.text("DefaultValue").encode("ascii", "replace") if data_type == _VISIBLE_STRING else b""
        )
        return Variable(0, access=access, text=bytes(4) if data_type == _REAL32 else text)
    mappable = section.word("PDOMapping") in ("true", "yes") or bool(section.number("PDOMapping"))
    variable = Variable(size, data_type in _SIGNED_SIZES, access, mappable)
    variable.low, variable.high = (_limit(section, key, variable) for key in ("LowLimit", "HighLimit"))
    if variable.low is not None and variable.high is not None and variable.low >= variable.high:
        variable.low = variable.high = None
    variable.wrap(_default(section, node))
    return variable


def _limit(section: _Section, key: str, variable: Variable) -> int | None:
    """A negative limit is often written as its bits, such as 0xFD for −3."""
    value = section.number(key)
    span = 1 << 8 * variable.size
    if (
        value is not None
        and variable.signed
        and section.word(key).startswith("0x")
        and span // 2 <= value < span
    ):
        return value - span
    return value


def _default(section: _Section, node: int) -> int:
    terms = [term for term in section.word("DefaultValue").split("+") if term]
    values = [node if term == "$nodeid" else _number(term) for term in terms]
    if None in values:
        raise section.mistake("DefaultValue", "a whole number such as 100, 0x64 or $NODEID+0x200")
    return sum(value for value in values if value)
