"""`hilbench report`: a session as one HTML page."""

from pathlib import Path
from typing import Annotated

import typer

from hilbench.cli.options import Force, SessionFile

_PANEL = "Report"

Title = Annotated[
    str | None, typer.Option("--title", metavar="TEXT", help="The report's title.", rich_help_panel=_PANEL)
]
Logo = Annotated[
    Path | None, typer.Option("--logo", metavar="FILE", help="A PNG, JPEG or SVG.", rich_help_panel=_PANEL)
]
SignOff = Annotated[
    list[str] | None,
    typer.Option(
        "--sign-off", metavar="TEXT", help='Who signs, as "Approved by". Repeatable.', rich_help_panel=_PANEL
    ),
]


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    log: SessionFile,
    out: Annotated[
        Path | None,
        typer.Argument(metavar="OUT.html", help="The page. Without it, the log's name with .html."),
    ] = None,
    title: Title = None,
    logo: Logo = None,
    sign_off: SignOff = None,
    force: Force = False,
) -> None:
    """Write a self-contained HTML report of a session."""
    from hilbench.cli.result import print_written
    from hilbench.logs.reader import read_summary
    from hilbench.reports.report import write_report

    session = read_summary(log)
    print_written(session, write_report(session, out, force, title=title, logo=logo, sign_off=sign_off))
