"""Notes added to a log after its run."""

import os
import shutil
import time
from pathlib import Path

from hilbench.errors import InputError
from hilbench.files.output import new_file
from hilbench.logs import layout
from hilbench.logs.container import Container
from hilbench.logs.reader import read_summary

MAX_NOTE_CHARACTERS = 100_000


def add_note(path: Path | str, text: str) -> None:
    """Add a note to a finished log. A copy replaces the log only once it has been read back."""
    path = Path(path).resolve()
    if not 0 < len(text.strip()) <= MAX_NOTE_CHARACTERS:
        raise InputError(f"{path}: a note must have 1 to {MAX_NOTE_CHARACTERS} characters. Rewrite it.")
    if read_summary(path).damage:
        raise InputError(
            f"{path} is incomplete, and a run may still be writing it, so it is left as it is. "
            "Keep the note beside it."
        )
    if not os.access(path, os.W_OK):
        raise InputError(f"{path} is read-only. Make it writable to add a note.")
    size = path.stat().st_size
    note = layout.encode_json({"text": text.strip().encode(errors="replace").decode()})
    with new_file(path, overwrite=True) as scratch:
        shutil.copy(path, scratch)
        with scratch.open("r+b") as file:
            container = Container.resume(file)
            container.attach(layout.NOTE, note, time.time_ns())
            container.finish()
            os.fsync(file.fileno())
        if read_summary(scratch).damage or path.stat().st_size != size:
            raise InputError(f"{path} changed while the note was being added. Add the note again.")
