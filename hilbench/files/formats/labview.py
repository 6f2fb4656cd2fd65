"""LabVIEW measurement files (.lvm), through `lvm_read`."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hilbench.errors import InputError
from hilbench.files import stamps
from hilbench.files.formats.signals import Array, Signal, library_errors
from hilbench.files.headings import heading_of

_MARK, _TIMES = "LabVIEW Measurement", "X_Value"

Segment = dict[str, Any]


def recognises(text: str) -> bool:
    return text.startswith(_MARK) and "\nChannels" in text


def signals_of(text: str, path: Path) -> list[Signal]:
    import lvm_read

    def joined(place: int) -> Array:
        with library_errors(path, "LabVIEW file"):
            return np.concatenate([_column(segment, place) for segment in segments])

    def times(place: int) -> Array:
        with library_errors(path, "LabVIEW file"):
            return _times(segments, place)

    with library_errors(path, "LabVIEW file"):
        # Its `read` would load and write pickles beside the file.
        content = lvm_read.read_str(text.rstrip() + "\n")
        segments = [content[n] for n in range(content["Segments"]) if len(content[n].get("data", ()))]
        first, names = segments[0], segments[0]["Channel names"]
        if any(segment["Channel names"] != names for segment in segments):
            raise InputError(f"{path}: its segments hold different channels. Keep those of one record.")
        signals = []
        for place, name in enumerate(names[: -1 if names[-1] == "Comment" else None]):
            timed = (_fact(first, "X_Dimension", place) or "Time").startswith("Time")
            unit = _fact(first, "Y_Unit_Label", place) or ""
            if name == _TIMES:
                unit = "s" if timed else ""
            signals.append(
                Signal(
                    heading_of(name).with_unit(unit),
                    partial(joined, place),
                    partial(times, place) if timed else None,
                )
            )
    return signals


def _fact(segment: Segment, key: str, place: int) -> Any:
    """From the segment's header, whose cells begin after the first X column."""
    names, facts = segment["Channel names"], segment.get(key, [])
    place = place + (names[place] == _TIMES) - (names[0] == _TIMES)
    return facts[place] if place < len(facts) else None


def _column(segment: Segment, place: int) -> Array:
    """A channel with fewer samples ends in empty cells."""
    values = segment["data"][:, place]
    return values[: np.flatnonzero(~np.isnan(values)).max(initial=-1) + 1]


def _times(segments: list[Segment], place: int) -> Array:
    parts = []
    for segment in segments:
        count = len(_column(segment, place))
        clocks = [n for n, name in enumerate(segment["Channel names"][: place + 1]) if name == _TIMES]
        if clocks:
            parts.append(segment["data"][:count, clocks[-1]])
        else:
            parts.append(_fact(segment, "X0", place) + _fact(segment, "Delta_X", place) * np.arange(count))
    if len(parts) > 1 and parts[1][0] == parts[0][0]:
        # Each segment counts from its own start.
        starts = [f"{_fact(each, 'Date', place)} {_fact(each, 'Time', place)}" for each in segments]
        parts = [part + start for part, start in zip(parts, stamps.seconds(starts), strict=True)]
    return np.concatenate(parts)
