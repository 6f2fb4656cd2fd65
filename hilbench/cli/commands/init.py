"""hilbench init"""

from pathlib import Path
from typing import Annotated

import typer

from hilbench.bench.starters import MACHINE_KINDS
from hilbench.cli import options
from hilbench.cli.output import say


def register(app: typer.Typer) -> None:
    app.command()(init)


def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")] = Path("bench.toml"),
    machine: Annotated[
        str, typer.Option(metavar="KIND", help=f"One of: {', '.join(MACHINE_KINDS)}.")
    ] = "elevation-axis",
    force: options.Force = False,
) -> None:
    """Write a commented bench file to start from: the reference axis, or another kind of machine."""
    from hilbench.bench.template import starting_file
    from hilbench.files.output import check_file_of_kind, new_file

    text = starting_file(machine)
    check_file_of_kind(file, ".toml", force)
    with new_file(file, force) as scratch:
        scratch.write_text(text, encoding="utf-8")
    say(f"Wrote {file}. Edit it, then: hilbench run {file}")
