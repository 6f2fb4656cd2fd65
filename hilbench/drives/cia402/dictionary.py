"""An object dictionary, as an EDS file describes one and an emulated drive holds one."""

from dataclasses import dataclass
from itertools import takewhile

from hilbench.drives.cia402 import objects
from hilbench.drives.cia402.codec import VELOCITY_MODES, Mode
from hilbench.drives.cia402.objects import Address, Entry, integer_range


@dataclass(slots=True)
class Variable:
    size: int
    """In bytes. Text, and anything else that is no integer, has size 0 and lives in `text`."""
    signed: bool = False
    access: str = "rw"
    """As an EDS has it: ro, wo, rw, const, rww (for RPDOs) or rwr (for TPDOs)."""
    mappable: bool = False
    value: int = 0
    low: int | None = None
    high: int | None = None
    text: bytes = b""
    name: str = ""

    @property
    def writable(self) -> bool:
        return self.access not in ("ro", "const")

    @property
    def data(self) -> bytes:
        return self.value.to_bytes(self.size, "little", signed=self.signed) if self.size else self.text

    def decode(self, data: bytes) -> int:
        return int.from_bytes(data, "little", signed=self.signed)

    def fits_pdo(self, to_drive: bool) -> bool:
        directions = ("rw", "rww", "wo") if to_drive else ("rw", "rwr", "ro", "const")
        return self.mappable and self.size > 0 and self.access in directions

    def saturate(self, value: float) -> None:
        low, high = integer_range(self.size, self.signed)
        self.value = round(low if value < low else high if value > high else value)

    def wrap(self, value: int) -> None:
        self.value = self.decode((value % (1 << 8 * self.size)).to_bytes(self.size, "little"))


class Dictionary(dict[Address, Variable]):
    def add(self, entry: Entry, value: int = 0, access: str = "rw", mappable: bool = False) -> None:
        self[entry.address] = Variable(entry.size, entry.signed, access, mappable, value, name=entry.name)

    def has(self, entry: Entry) -> bool:
        return entry.address in self

    def value(self, entry: Entry, absent: int = 0) -> int:
        variable = self.get(entry.address)
        return absent if variable is None else variable.value

    def put(self, entry: Entry, value: float) -> None:
        """Does nothing if the object is absent."""
        if (variable := self.get(entry.address)) is not None:
            variable.saturate(value)

    def push(self, first: Entry, value: int) -> None:
        """Onto a list whose sub-index 0 is its length. The oldest member makes room."""
        members = list(takewhile(self.has, map(first.at, range(1, 255))))
        values = [value, *map(self.value, members[: max(self.value(first.at(0)), 0)])][: len(members)]
        for member, each in zip([first.at(0), *members], [len(values), *values], strict=False):
            self.put(member, each)

    def can_map(self, entry: Entry, to_drive: bool) -> bool:
        return self.has(entry) and self[entry.address].fits_pdo(to_drive)


def likely_modes(found: Dictionary) -> list[Mode]:
    """From 6502; where that is empty, 60C2 is the sign of a cyclic mode."""
    if stated := found.value(objects.SUPPORTED_MODES):
        return [mode for mode in Mode if stated & mode.bit]
    return list(VELOCITY_MODES) if found.has(objects.CYCLE_VALUE) else [Mode.PROFILE_VELOCITY]
