"""`hilbench export`: a session's channels or traffic in another format."""

from pathlib import Path
from typing import Annotated

import typer

from hilbench.cli.options import Force, SessionFile

_FORMATS = "Channels: .csv, .mat, .parquet or .mf4. Recorded traffic: .asc, .blf, .log, .trc or .txt."


def register(app: typer.Typer) -> None:
    app.command()(export)


def export(
    log: SessionFile, out: Annotated[Path, typer.Argument(metavar="OUT", help=_FORMATS)], force: Force = False
) -> None:
    """Write a session's channels, or its recorded traffic, in the format that the suffix names."""
    from hilbench.cli.result import print_written
    from hilbench.logs.reader import read_summary
    from hilbench.reports.export import export_session

    session = read_summary(log)
    print_written(session, export_session(session, out, force))
