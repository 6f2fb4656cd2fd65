"""Opens session logs: whole, cut short or damaged."""

import json
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hilbench.errors import InputError
from hilbench.files.output import check_writable
from hilbench.files.schema import check_format_version
from hilbench.files.text import MIB, as_path, file_size
from hilbench.judging.judge import Judge
from hilbench.judging.metrics import Rows
from hilbench.logs import layout
from hilbench.logs.container import MAGIC, MESSAGE_HEAD
from hilbench.logs.scanner import Attachment, Chunk, Scanner, payloads
from hilbench.sessions.record import Event, Result, RunInfo, Session, Traffic

Source = Session | Path | str
"""A session, or the path of its log."""

_LIBRARY_END = 34
"""Where the header has said who wrote the file."""
_ROW_OFFSET = MESSAGE_HEAD.itemsize + len(layout.CDR)


def open_session(path: Path | str) -> Session:
    """The session with all its channels. Of a damaged log, the good part, as `incomplete`."""
    with _opened(as_path(path, "session")) as log:
        summary = log.summary()
        return replace(summary, channels=_columns(summary.info, log.all_rows()))


def read_summary(path: Path | str) -> Session:
    """As `open_session`, every checksum included, but the channels load only at their first use."""
    with _opened(as_path(path, "session")) as log:
        return log.summary()


def as_session(source: Source) -> Session:
    return source if isinstance(source, Session) else read_summary(source)


def check_output(path: Path, overwrite: bool, *sessions: Session) -> None:
    """As `check_writable`, and not even --force replaces the log that is being read."""
    check_writable(path, overwrite)
    for session in sessions:
        if session.path and session.path.exists() and path.exists() and path.samefile(session.path):
            raise InputError(f"{path} is the session log itself. Choose another name.")


def read_traffic(path: Path) -> Iterator[Traffic]:
    """The recorded CAN frames or serial bytes, in the order in which they were logged."""
    with _opened(path) as log:
        for part in log.scanner.scan():
            if isinstance(part, Chunk) and part.channel == layout.TRAFFIC.id:
                yield from map(layout.decode_traffic, payloads(part))


def session_from_rows(
    info: RunInfo, result: Result, rows: Rows, events: list[Event], path: Path | None = None
) -> Session:
    """Its channels are views of `rows`."""
    return Session(info, result, _columns(info, rows), events, path, _bench_notes(info))


def lazy_session(info: RunInfo, result: Result, events: list[Event], path: Path) -> Session:
    """Its channels load from `path` at their first use."""
    return Session(info, result, _LazyChannels(path.absolute(), info), events, path, _bench_notes(info))


def _columns(info: RunInfo, rows: Rows) -> dict[str, NDArray[np.float64]]:
    return {channel.name: rows[:, index] for index, channel in enumerate(info.channels)}


def _bench_notes(info: RunInfo) -> list[str]:
    notes = (info.bench.get("session") or {}).get("notes") or []
    return [notes] if isinstance(notes, str) else [str(note) for note in notes]


class _LazyChannels(Mapping[str, NDArray[np.float64]]):
    def __init__(self, path: Path, info: RunInfo) -> None:
        self._path = path
        self._info = info

    @cached_property
    def _loaded(self) -> dict[str, NDArray[np.float64]]:
        with _opened(self._path) as log:
            return _columns(self._info, log.all_rows())

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        return self._loaded[name]

    def __contains__(self, name: object) -> bool:
        return name in tuple(self)

    def __iter__(self) -> Iterator[str]:
        return (channel.name for channel in self._info.channels)

    def __len__(self) -> int:
        return len(self._info.channels)


@contextmanager
def _opened(path: Path) -> Iterator["_Log"]:
    if not file_size(path):
        raise InputError(f"{path} is empty: no run was logged in it. Name another session log.")
    try:
        with path.open("rb") as file:
            yield _Log(path, Scanner(file))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None
    except MemoryError:
        raise InputError(f"{path} does not fit in memory. Open it on a larger machine.") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, struct.error):
        raise InputError(
            f"{path}: its checksums hold, but hilbench did not write these contents. Use the original log."
        ) from None


class _Log:
    """One open file."""

    def __init__(self, path: Path, scanner: Scanner) -> None:
        self._path = path
        self.scanner = scanner
        head = scanner.read(0, 256)
        # Any two of three marks, since one of them may be the damaged part.
        if head.startswith(MAGIC) + (b"hilbench " in head) + (layout.INFO.encode() in head) < 2:
            if MAGIC.startswith(head[: len(MAGIC)]) and len(head) < _LIBRARY_END:
                raise self._nothing_left()
            raise InputError(f"{path} is not a hilbench session log. Name a .mcap file that hilbench wrote.")
        infos = (layout.INFO, layout.SPARE_INFO)
        part = next(
            (each for each in scanner.scan() if isinstance(each, Attachment) and each.name in infos), None
        )
        if part is None:
            raise self._nothing_left()
        described = json.loads(part.data)
        check_format_version(described, layout.FORMAT_VERSION, str(path))
        self._info = layout.decode_info(described)
        self._width = len(self._info.channels)
        self._message_size = _ROW_OFFSET + 8 * self._width

    def all_rows(self) -> Rows:
        # The file's size bounds the count, and pages that are never touched cost nothing.
        rows = np.empty((self.scanner.size // self._message_size, self._width), order="F")
        filled = 0
        for part in self._parts():
            if isinstance(part, np.ndarray):
                rows[filled : filled + len(part)] = part
                filled += len(part)
        return rows[:filled]

    def summary(self) -> Session:
        whole = self.scanner.is_whole()
        judge = None if whole else Judge(self._info)
        events: list[Event] = []
        notes: list[str] = []
        recorded = None
        for part in self._parts(skip=(layout.TICKS_ID, layout.TRAFFIC.id) if whole else ()):
            if isinstance(part, Attachment):
                if part.name == layout.RESULT:
                    recorded = _decode_result(part.data)
                elif part.name == layout.NOTE:
                    notes.append(str(json.loads(part.data)["text"]))
            elif isinstance(part, Chunk):
                if part.channel == layout.EVENTS.id:
                    events.extend(map(layout.decode_event, payloads(part)))
            elif judge:
                judge.add(part)
        damage = [] if whole else self._damage()
        result = _salvaged(judge, recorded, damage) if judge else recorded
        if result is None:
            raise LookupError(layout.RESULT)
        session = lazy_session(self._info, result, events, self._path)
        return replace(session, notes=session.notes + notes, damage=damage)

    def _parts(self, skip: tuple[int, ...] = ()) -> Iterator[Rows | Chunk | Attachment]:
        """Ticks come as rows, many chunks at once: a real-time log has ten small ones a second."""
        ticks = bytearray()
        for part in self.scanner.scan(skip):
            if isinstance(part, Attachment) or part.channel != layout.TICKS_ID:
                yield part
                continue
            ticks += part.data
            if len(ticks) >= MIB:
                yield self._rows(ticks)
                ticks = bytearray()
        if ticks:
            yield self._rows(ticks)

    def _rows(self, ticks: bytearray) -> Rows:
        messages = np.frombuffer(ticks, np.uint8).reshape(-1, self._message_size)
        return messages[:, _ROW_OFFSET:].view("<f8")

    def _damage(self) -> list[str]:
        damage = []
        if rejected := self.scanner.rejected:
            damage.append(
                f"Blocks left out for a bad checksum: {len(rejected)}, the first at byte {rejected[0]}."
            )
        if not self.scanner.has_end():
            damage.append(
                f"The log stops at byte {self.scanner.size} without its end: "
                "the run was killed or is still going, or the file was cut short."
            )
        return damage or ["The file's checksum is wrong: bytes have changed, and samples may be missing."]

    def _nothing_left(self) -> InputError:
        return InputError(
            f"{self._path} is cut short or damaged before its first sample, so nothing can be read. "
            "Use another copy, or repeat the run."
        )


def _decode_result(data: bytes) -> Result:
    stored = json.loads(data)
    result = layout.decode_record(Result, stored)
    # Counts stay whole numbers.
    counts = {name: value for name, value in stored["timing"].items() if isinstance(value, int)}
    return replace(result, timing=result.timing | counts)


def _salvaged(judge: Judge, recorded: Result | None, damage: list[str]) -> Result:
    sentences = [*damage, "The figures cover what could be read."]
    if recorded:
        sentences.append(f"The run itself recorded the verdict {recorded.verdict}: {recorded.reason}")
    return replace(judge.finish(None), reason=" ".join(sentences))
