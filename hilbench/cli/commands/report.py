"""`hilbench report`: a session as one HTML page."""

from pathlib import Path
from typing import Annotated

import typer

from hilbench.cli.options import Force, SessionFile


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    log: SessionFile,
    out: Annotated[Path, typer.Argument(metavar="OUT.html", help="The page to write.")],
    force: Force = False,
) -> None:
    """Write a self-contained HTML report of a session."""
    from hilbench.cli.result import print_written
    from hilbench.logs.reader import read_summary
    from hilbench.reports.report import write_report

    session = read_summary(log)
    print_written(session, write_report(session, out, force))
