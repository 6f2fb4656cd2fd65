"""A structure of texts in a version 5 MAT file, as MATLAB writes it.

scipy writes UTF-8 with a length in characters. Octave takes that length for bytes, and cuts the text short.
"""

import struct
from collections.abc import Mapping

_INT8, _INT32, _UINT32, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 14, 17, 18
_STRUCTURE, _CHARACTERS = 2, 4
_FIELD_BYTES = 32


def text_structure(name: str, texts: Mapping[str, str]) -> bytes:
    fields = b"".join(field.encode().ljust(_FIELD_BYTES, b"\0") for field in texts)
    # Readers expect the fields' length in the short form of an element.
    content = struct.pack("=Ii", 4 << 16 | _INT32, _FIELD_BYTES) + _element(_INT8, fields)
    return _matrix(_STRUCTURE, (1, 1), name, content + b"".join(map(_text, texts.values())))


def _text(text: str) -> bytes:
    # Readers disagree on the length of a character that takes two units of UTF-16, such as an emoji.
    kind, encoding = (_UTF32, "utf-32") if max(text, default="") > "\uffff" else (_UTF16, "utf-16")
    data = text.encode(encoding, "replace").removeprefix("".encode(encoding))
    return _matrix(_CHARACTERS, (min(len(text), 1), len(text)), "", _element(kind, data))


def _matrix(kind: int, shape: tuple[int, int], name: str, content: bytes) -> bytes:
    head = _element(_UINT32, struct.pack("=II", kind, 0)) + _element(_INT32, struct.pack("=ii", *shape))
    return _element(_MATRIX, head + _element(_INT8, name.encode()) + content)


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)
