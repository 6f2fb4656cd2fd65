"""A bench file being edited. Its comments and layout stay, and it may be invalid meanwhile."""

import json
import os
import re
import shutil
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, Self

import tomlkit
from tomlkit.exceptions import TOMLKitError

from hilbench.bench.load import anchor_paths, bench_from
from hilbench.bench.overrides import key_steps, set_key
from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.files.output import new_file
from hilbench.files.schema import parse_toml
from hilbench.files.text import MIB, decode_text, read_bytes

_UNDO_STEPS = 200
_MARK = "hilbench-removes-this-value"
_BLAMED_KEY = re.compile(r"([\w.\[\]-]+)(?: \(--\w+\)|(?:, [\w.]+)*:) (.*)", re.DOTALL)


class Problem(NamedTuple):
    key: str
    """Dotted, as in `limit[2].max`; empty if no key is to blame."""
    text: str


class BenchDocument:
    """Keys are dotted, and tables in a list count from 1."""

    def __init__(self, text: str, path: Path | None = None) -> None:
        self.text, self.path = text, path
        self._saved_text = text
        self._on_disk: bytes | None = None
        self._earlier: list[str] = []
        self._parsed: tuple[str, dict[str, Any]] = ("", {})

    @classmethod
    def open(cls, path: Path) -> Self:
        data = read_bytes(path, MIB)
        document = cls(decode_text(data, str(path)), path.absolute())
        document._on_disk = data
        return document

    @property
    def name(self) -> str:
        return self.path.name if self.path else "untitled"

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path.cwd()

    @property
    def modified(self) -> bool:
        return self.text != self._saved_text

    def bench(self) -> Bench:
        return bench_from(parse_toml(self.text, self.name), self.folder, self.name)

    def problem(self, error: InputError) -> Problem:
        """Which key an error about this document blames."""
        text = str(error).removeprefix(f"{self.name}: ")
        found = _BLAMED_KEY.fullmatch(text)
        return Problem(found[1], found[2]) if found else Problem("", text)

    def get(self, key: str) -> Any:
        """What the file states; None if it does not, or if it is not TOML at present."""
        if self._parsed[0] != self.text:
            self._parsed = self.text, _data_or_nothing(self.text)
        return _find(self._parsed[1], key)

    def edit(self, changes: Mapping[str, Any]) -> None:
        """One step for `undo`. None removes a key or a table."""
        parse_toml(self.text, self.name)
        text = self.text
        for key, value in changes.items():
            try:
                text = _without(text, key) if value is None else _with(text, key, value)
                tomllib.loads(text)
            except (TOMLKitError, TypeError, ValueError) as error:
                raise InputError(
                    f"{key}: it cannot be changed here ({error}). Edit the file's text."
                ) from None
        self.replace_text(text)

    def replace_text(self, text: str) -> None:
        if text != self.text:
            self._earlier = [*self._earlier[-_UNDO_STEPS:], self.text]
            self.text = text

    def undo(self) -> None:
        if self._earlier:
            self.text = self._earlier.pop()

    def save(self, path: Path, overwrite: bool = False) -> None:
        """Its own file needs `overwrite` only if another program has changed it."""
        path, text = path.absolute(), self.text
        if path == self.path and path.exists() and not overwrite:
            if read_bytes(path, MIB) != self._on_disk:
                raise InputError(f"{path} was changed by another program. Open it again, or use Save as.")
            overwrite = True
        if path.parent != self.folder:
            for key, target in _relative_paths(_data_or_nothing(text), self.folder):
                text = _with(text, key, _seen_from(path.parent, target))
        line_end = "\r\n" if b"\r" in (self._on_disk or b"") else "\n"
        data = text.replace("\n", line_end).encode(errors="replace")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{path} is read-only. Make it writable, or use Save as.")
        with new_file(path.resolve(), overwrite) as scratch:
            scratch.write_bytes(data)
            if path.exists():
                shutil.copymode(path, scratch)
        self.path, self.text, self._saved_text, self._on_disk = path, text, text, data


def _data_or_nothing(text: str) -> dict[str, Any]:
    try:
        return parse_toml(text, "")
    except InputError:
        return {}


def _find(place: Any, key: str) -> Any:
    for step in key_steps(key):
        if isinstance(step, str) and isinstance(place, dict):
            place = place.get(step)
        elif isinstance(step, int) and isinstance(place, list) and 0 <= step < len(place):
            place = place[step]
        else:
            return None
    return place


def _with(text: str, key: str, value: Any) -> str:
    stated = _find(_data_or_nothing(text), key)
    if stated == value and isinstance(stated, bool) == isinstance(value, bool):
        return text
    if stated is None and not isinstance(value, dict):
        # A line "# key =   # meaning" is the key's own place, if it stands in the right table.
        name = str(key_steps(key)[-1])
        for found in re.finditer(rf"(?m)^([ \t]*)# ?{name} =([ \t]+#.*)?$", text):
            setting = f"{found[1]}{name} = {tomlkit.item(value).as_string()}"
            comment = (found[2] or "").lstrip()
            line = f"{setting:<{len(found[0]) - len(comment) - 1}} {comment}" if comment else setting
            filled = text[: found.start()] + line + text[found.end() :]
            if _find(_data_or_nothing(filled), key) == value:
                return filled
    # tomlkit would join a new table to a last line that has no end.
    document = tomlkit.parse(text.removesuffix("\n") + "\n" if text else "")
    wanted, parent = document.unwrap(), key.rpartition("[")[0]
    begins_list = key.endswith("]") and not _find(wanted, parent)
    for data in (document, wanted):
        set_key(data, *((parent, [value]) if begins_list else (key, value)))
    # Among dotted keys, tomlkit opens a new table that takes in the keys below it.
    for edited in chain([document.as_string()], _with_dotted_line(text, key, value)):
        with suppress(tomllib.TOMLDecodeError):
            if _canonical(tomllib.loads(edited)) == _canonical(wanted):
                return edited
    raise ValueError("that would move other keys")


def _with_dotted_line(text: str, key: str, value: Any) -> Iterator[str]:
    """The text with the key added, in each place where it might belong."""
    steps, lines = key.split("."), text.split("\n")
    for start in range(len(steps) - 1):
        for number in reversed(range(len(lines))):
            if lines[number].lstrip().startswith(f"{steps[start]}."):
                line = f"{'.'.join(steps[start:])} = {tomlkit.item(value).as_string()}"
                yield "\n".join([*lines[: number + 1], line, *lines[number + 1 :]])


def _canonical(data: Mapping[str, Any]) -> str:
    return json.dumps(data, sort_keys=True, default=str)


def _without(text: str, key: str) -> str:
    stated = _find(_data_or_nothing(text), key)
    if stated is None:
        return text
    if not isinstance(stated, dict | list):
        # The comment beside a key outlives its value.
        marked, name = _with(text, key, _MARK), key_steps(key)[-1]
        if found := re.search(rf'(?m)^([ \t]*){name}[ \t]*=[ \t]*"{_MARK}"([ \t]*)(#.*)$', marked):
            width = len(text.split("\n")[marked.count("\n", 0, found.start())]) - len(found[3]) - 1
            line = f"{f'{found[1]}# {name} =':<{width}} {found[3]}"
            return marked[: found.start()] + line + marked[found.end() :]
    document = tomlkit.parse(text)
    set_key(document, key, None)
    return document.as_string()


def _relative_paths(place: Any, folder: Path, key: str = "") -> Iterator[tuple[str, str]]:
    """Each key that holds a relative path, with the file that it means."""
    if isinstance(place, list):
        for number, item in enumerate(place, start=1):
            yield from _relative_paths(item, folder, f"{key}[{number}]")
    elif isinstance(place, dict):
        for name, item in place.items():
            anchored, dotted = {name: item}, f"{key}.{name}".lstrip(".")
            if not isinstance(item, str):
                yield from _relative_paths(item, folder, dotted)
            elif not item.startswith("~") and not Path(item).is_absolute():
                anchor_paths(anchored, folder)
                if anchored[name] != item:
                    yield dotted, anchored[name]


def _seen_from(folder: Path, target: str) -> str:
    try:
        return Path(os.path.relpath(target, folder)).as_posix()
    except ValueError:
        # On Windows, another drive.
        return target
