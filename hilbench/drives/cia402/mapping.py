"""Putting the cycle's objects into the drive's PDOs, and believing only what is read back."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from hilbench.drives.cia402 import codec
from hilbench.drives.cia402.codes import Abort
from hilbench.drives.cia402.objects import Entry, Pdo
from hilbench.drives.cia402.port import Port, Refusal
from hilbench.errors import DriveError, InputError

PREDEFINED_PDOS = 4
_MOST_PDOS = 512
_MOST_SLOTS = 8


class MappedPdo(NamedTuple):
    can_id: int
    entries: tuple[Entry, ...]

    @property
    def size(self) -> int:
        return sum(entry.size for entry in self.entries)


class NotMappable(InputError):
    def __init__(self, node: int, entry: Entry) -> None:
        super().__init__(
            f"Node {node} cannot carry {entry} in a PDO, and the bench exchanges it every cycle. "
            "Ask the vendor for firmware that can map it."
        )
        self.entry = entry

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)


def map_pdos(port: Port, to_drive: bool, wanted: Sequence[Entry], spare: Sequence[Entry]) -> list[MappedPdo]:
    """Map `wanted` into as few PDOs as the drive allows, and switch all others off.

    A map that cannot be changed is used if it holds nothing beyond `wanted` and `spare`.
    """
    known = {entry.mapping: entry for entry in (*wanted, *spare)}
    left = list(wanted)
    mapped = []
    for pdo, cob_id in _switch_all_off(port, to_drive):
        if not left or pdo.number >= PREDEFINED_PDOS:
            break
        _write_map(port, pdo, left, filler=wanted[0])
        words = _read_map(port, pdo)
        entries = tuple(known[word] for word in words if word in known)
        found = MappedPdo(pdo.default_id(port.node), entries)
        if len(entries) == len(words) and found.size <= codec.FRAME_BYTES and set(entries) & set(left):
            _switch_on(port, pdo, cob_id & codec.PDO_NO_RTR | found.can_id)
            left = [entry for entry in left if entry not in entries]
            mapped.append(found)
    if left:
        raise NotMappable(port.node, left[0])
    return mapped


def _switch_all_off(port: Port, to_drive: bool) -> list[tuple[Pdo, int]]:
    """A factory RPDO also holds the controlword, and a factory TPDO loads the bus."""
    found = []
    for number in range(_MOST_PDOS):
        pdo = Pdo(to_drive, number)
        cob_id = port.read_optional(pdo.cob_id)
        if cob_id is None:
            if number >= PREDEFINED_PDOS:
                break
            continue
        if not cob_id & codec.PDO_OFF:
            port.write(pdo.cob_id, cob_id | codec.PDO_OFF)
        found.append((pdo, cob_id))
    return found


def _write_map(port: Port, pdo: Pdo, entries: Sequence[Entry], filler: Entry) -> None:
    if port.write_optional(pdo.length, 0):
        port.write_optional(pdo.length, _write_slots(port, pdo, entries))
        return
    # The length is fixed, so the state word fills any slot that is left over.
    length = min(port.read_optional(pdo.length) or 0, _MOST_SLOTS)
    padded = itertools.chain(entries, itertools.repeat(filler))
    _write_slots(port, pdo, list(itertools.islice(padded, length)))


def _write_slots(port: Port, pdo: Pdo, entries: Sequence[Entry]) -> int:
    """How many of the entries the drive took."""
    for taken, entry in enumerate(entries):
        try:
            port.write(pdo.slot(taken + 1), entry.mapping)
        except Refusal as refusal:
            if refusal.code == Abort.NOT_MAPPABLE:
                raise NotMappable(port.node, entry) from None
            return taken
    return len(entries)


def _read_map(port: Port, pdo: Pdo) -> list[int]:
    length = min(port.read_optional(pdo.length) or 0, _MOST_SLOTS + 1)
    words = [port.read_optional(pdo.slot(sub + 1)) for sub in range(length)]
    return [-1 if word is None else word for word in words if word != 0]


def _switch_on(port: Port, pdo: Pdo, cob_id: int) -> None:
    if port.read(pdo.transmission) != codec.EVERY_SYNC:
        port.write(pdo.transmission, codec.EVERY_SYNC)
    # On an RPDO this is a deadline, which would expire while the operator confirms.
    port.write_optional(pdo.event_timer, 0)
    if not pdo.to_drive and port.read_optional(pdo.inhibit_time):
        # A factory value would hold samples back, and read as a slow link. It can change only now.
        port.write_optional(pdo.inhibit_time, 0)
    port.write(pdo.cob_id, cob_id)
    for entry, value in ((pdo.transmission, codec.EVERY_SYNC), (pdo.cob_id, cob_id)):
        held = port.read(entry)
        if (held ^ value) & ~codec.PDO_NO_RTR:
            raise DriveError(
                f"Node {port.node} took 0x{value:X} for {entry} but reads back 0x{held:X}. "
                "Check in its manual that it has synchronous PDOs."
            )
