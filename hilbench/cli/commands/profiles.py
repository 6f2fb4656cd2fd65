"""hilbench profiles"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hilbench.cli import options
from hilbench.cli.output import print_json, print_table, say, writing

ProfileName = Annotated[str, typer.Argument(metavar="PROFILE", help="A profile file, or a profile's name.")]


def register(app: typer.Typer) -> None:
    profiles = typer.Typer(invoke_without_command=True)
    profiles.callback()(list_profiles)
    profiles.command("from-eds")(from_eds)
    profiles.command()(eds)
    profiles.command()(check)
    profiles.command()(show)
    app.add_typer(profiles, name="profiles", rich_help_panel="Drives")


def list_profiles(context: typer.Context, as_json: options.Json = False) -> None:
    """List the drive profiles; or show, draft or check one, or write its EDS."""
    if context.invoked_subcommand:
        return
    from hilbench.drives.registry import load_profile, profile_names

    profiles = [load_profile(name) for name in profile_names()]
    if as_json:
        shown = {"name", "protocol", "description", "couplings", "rate_hz", "tested_against", "unverified"}
        listed = [
            each.model_dump(include=shown) | {"link": "can" if each.can else "serial"} for each in profiles
        ]
        print_json({"profiles": listed})
        return
    rows = (
        (each.name, "CAN" if each.can else "serial", ", ".join(each.couplings), each.description)
        for each in profiles
    )
    print_table("", ("Profile", "Link", "Couplings", "Drive"), rows)
    say("\nNone has been run on a physical drive.")
    say("`hilbench profiles show NAME` says what each was tested against.")


def show(name: Annotated[str, typer.Argument(metavar="NAME", help="A profile's name, or a file.")]) -> None:
    """Print a profile's file. A shipped one is a start for your own."""
    from hilbench.drives.registry import profile_text

    _print_file(profile_text(name))


def from_eds(file: Annotated[Path, typer.Argument(metavar="FILE", help="A vendor's EDS or DCF.")]) -> None:
    """Draft a CiA 402 profile from a vendor's file, on standard output."""
    from hilbench.drives.cia402 import draft_profile

    _print_file(draft_profile(file))


def eds(
    profile: ProfileName,
    bench: options.BenchFile = None,
    settings: options.Settings = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="In place of standard output.")] = None,
    force: options.Force = False,
    allow_code: options.AllowCode = False,
) -> None:
    """Write the EDS file of a CiA 402 virtual axis, with the defaults that it has on this bench."""
    from hilbench.files.output import check_file_of_kind, new_file
    from hilbench.runs.virtual_axis import eds_text

    if out:
        check_file_of_kind(out, ".eds", force)
    text = eds_text(profile, bench, settings, allow_code=allow_code)
    if out is None:
        _print_file(text)
    else:
        with new_file(out, force) as scratch:
            scratch.write_text(text, encoding="ascii")
        say(f"Wrote {out}.")


def check(profile: ProfileName, as_json: options.Json = False) -> None:
    """Validate a profile, and run it against the emulator. Exits with 1 if a run does not pass."""
    from hilbench.drives.registry import load_profile

    load_profile(profile)
    from hilbench.studies.profile_check import check_profile

    result = check_profile(profile)
    if as_json:
        print_json(result.to_json())
    else:
        rows = ((trial.coupling, trial.verdict, trial.max_error_deg, trial.reason) for trial in result.trials)
        print_table(f"{result.name}, emulated", ("Coupling", "Verdict", "Largest error, °", ""), rows)
        for warning in dict.fromkeys(warning for trial in result.trials for warning in trial.warnings):
            say(f"Warning: {warning}", "yellow")
        say("The emulator follows the same file: check each address and scale against the drive's manual.")
    raise typer.Exit(0 if result.passed else 1)


def _print_file(text: str) -> None:
    """As UTF-8 whatever the terminal's encoding, since it is meant to be redirected into a file."""
    with writing(sys.stdout):
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode(errors="replace"))
        sys.stdout.buffer.flush()
