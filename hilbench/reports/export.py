"""A session's channels in other programs' formats, with their units."""

import json
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np

from hilbench.errors import InputError
from hilbench.files.columns import write_csv
from hilbench.files.extras import import_extra
from hilbench.files.output import new_file
from hilbench.logs.reader import Source, as_session, check_output
from hilbench.reports.mat_text import text_structure
from hilbench.reports.traffic import TRAFFIC_SUFFIXES, export_traffic
from hilbench.sessions.channels import Column
from hilbench.sessions.describe import facts, printable
from hilbench.sessions.record import Session


def export_session(source: Source, path: Path | str, overwrite: bool = False) -> Path:
    """The suffix chooses the format: one for the channels, or one for the recorded traffic."""
    path, session = Path(path), as_session(source)
    suffix = path.suffix.lower()
    if suffix not in (*_WRITERS, *TRAFFIC_SUFFIXES):
        raise InputError(
            f"{path}: the name must end in {', '.join(_WRITERS)} for the channels, "
            f"or in {', '.join(TRAFFIC_SUFFIXES)} for recorded traffic."
        )
    check_output(path, overwrite, session)
    with new_file(path, overwrite) as scratch:
        _WRITERS.get(suffix, export_traffic)(session, scratch)
    return path


def _about(session: Session) -> dict[str, str]:
    """What travels with the numbers, where the format has a place for it."""
    about = {label.lower(): text for label, text in facts(session).items()}
    return about | {
        "verdict": session.verdict,
        "reason": session.result.reason,
        "notes": "\n".join(session.notes),
    }


def _write_mat(session: Session, path: Path) -> None:
    from scipy.io import savemat

    units = {channel.name: channel.unit for channel in session.info.channels}
    with path.open("wb") as file:
        savemat(file, dict(session.channels), oned_as="column")
        file.write(text_structure("units", units) + text_structure("session", _about(session)))


def _write_parquet(session: Session, path: Path) -> None:
    parquet, arrow = import_extra("pyarrow.parquet", "parquet"), import_extra("pyarrow", "parquet")
    fields = [
        arrow.field(
            channel.name, arrow.float64(), metadata={"unit": channel.unit, "meaning": channel.meaning}
        )
        for channel in session.info.channels
    ]
    schema = arrow.schema(fields, metadata={"hilbench": json.dumps(_about(session))})
    with path.open("wb") as file:
        parquet.write_table(arrow.table(dict(session.channels), schema=schema), file)


def _write_mdf(session: Session, path: Path) -> None:
    asammdf = import_extra("asammdf", "mdf")
    time = np.ascontiguousarray(session.column(Column.TIME))
    signals = [
        asammdf.Signal(
            np.ascontiguousarray(session[channel.name]),
            time,
            name=channel.name,
            unit=channel.unit,
            comment=printable(channel.meaning),
            master_metadata=("time_s", 1),
        )
        for channel in session.info.channels
        if channel.name != "time_s"
    ]
    about = "\n".join(f"{label}: {text}" for label, text in _about(session).items())
    # An open file, since asammdf changes the suffix of a path.
    with asammdf.MDF(version="4.10") as mdf, path.open("w+b") as file:
        mdf.header.start_time = datetime.fromisoformat(session.info.started)
        # The comment is XML, which cannot hold control codes.
        mdf.header.description = printable(about)
        mdf.append(signals, common_timebase=True)
        mdf.save(file)


_WRITERS: dict[str, Callable[[Session, Path], None]] = {
    ".csv": lambda session, path: write_csv(session.channels, path),
    ".mat": _write_mat,
    ".parquet": _write_parquet,
    ".mf4": _write_mdf,
    ".mdf": _write_mdf,
}
