"""The one place where a user's file becomes bytes and text."""

import codecs
import os
import stat
from pathlib import Path

from hilbench.errors import InputError

MIB = 1 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_path(value: object, argument: str) -> Path:
    """A path that a script passed as `argument`."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{argument}: it cannot be of type {type(value).__name__}. Pass a path.")
    if "\0" in str(value):
        raise InputError(f"{argument}: a path cannot hold a null character. Check the name.")
    return Path(value)


def file_size(path: Path) -> int:
    """The size of an ordinary file; anything else is refused, since reading it might never end."""
    try:
        status = path.stat()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Check the name and its permissions.") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a folder or a device. Name a file.")
    return status.st_size


def read_bytes(path: Path, max_bytes: int, first: int = -1) -> bytes:
    """`first` asks for only so many."""
    if file_size(path) > max_bytes:
        raise InputError(
            f"{path} is larger than the limit of {max_bytes / MIB:g} MiB for this kind of file. "
            "Check that it is the right file, or shorten it."
        )
    try:
        with path.open("rb") as file:
            return file.read(first)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check its permissions.") from None


def decode_text(data: bytes, source: str) -> str:
    """Text with LF line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = "".join(map(_decoded_line, data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)))
    if "\0" in text:
        raise InputError(f"{source} is not a text file. Check that it is the right file, saved as UTF-8.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, max_bytes: int = MIB) -> str:
    return decode_text(read_bytes(path, max_bytes), str(path))


def _decoded_line(line: bytes) -> str:
    """Each line by itself, so that one pasted from another program does not garble the rest."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        # Every code page agrees on ASCII, which is all that keys and numbers use.
        return line.decode("cp1252", errors="replace")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark shows as a zero in every other byte.
    head = data[:512]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8"
