"""The session logs in a folder."""

from pathlib import Path
from typing import NamedTuple

from hilbench.errors import InputError
from hilbench.logs.reader import read_summary
from hilbench.logs.writer import start_time_s
from hilbench.sessions.record import Session


class Listing(NamedTuple):
    sessions: list[Session]
    """Oldest first. Their channels load at first use."""
    unreadable: list[str]
    """One message for each .mcap file that could not be opened."""


def list_sessions(folder: Path | str) -> Listing:
    """The logs in a folder, oldest first, and the files that could not be read. No channel is loaded."""
    try:
        paths = sorted(path for path in Path(folder).iterdir() if path.suffix.lower() == ".mcap")
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed ({error.strerror}). Name a folder.") from None
    listing = Listing([], [])
    for path in paths:
        try:
            listing.sessions.append(read_summary(path))
        except InputError as error:
            listing.unreadable.append(str(error))
    listing.sessions.sort(key=lambda session: start_time_s(session.info))
    return listing
