"""`hilbench compare`: one run against a baseline."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hilbench.cli.options import Force, Json, Plot
from hilbench.cli.output import plain, print_json, print_table, say
from hilbench.errors import InputError

if TYPE_CHECKING:
    from hilbench.reports.compare import Comparison

Channels = Annotated[
    list[str] | None, typer.Option("--channel", metavar="NAME", help="Compare only this channel. Repeatable.")
]
Absolute = Annotated[
    list[str] | None,
    typer.Option("--abs", metavar="[CHANNEL=]X", help="Tolerance in the channel's unit. Repeatable."),
]
Relative = Annotated[
    list[str] | None,
    typer.Option("--rel", metavar="[CHANNEL=]X", help="Tolerance as a share of A: 0.01 is 1 %. Repeatable."),
]


def register(app: typer.Typer) -> None:
    app.command()(compare)


def compare(
    baseline: Annotated[Path, typer.Argument(metavar="A", help="The baseline's session log.")],
    other: Annotated[Path, typer.Argument(metavar="B", help="The session log to check against it.")],
    channels: Channels = None,
    absolute: Absolute = None,
    relative: Relative = None,
    time_s: Annotated[
        float, typer.Option("--time", metavar="SECONDS", help="Tolerance of lead or lag.")
    ] = 0.0,
    from_s: Annotated[float | None, typer.Option("--from", metavar="SECONDS", help="Start here.")] = None,
    to_s: Annotated[float | None, typer.Option("--to", metavar="SECONDS", help="End here.")] = None,
    plot: Plot = None,
    json: Json = False,
    force: Force = False,
) -> None:
    """Compare two sessions channel by channel. Exit status 0 if they match, and 1 if not."""
    from hilbench.cli.result import result_json
    from hilbench.reports.compare import compare_sessions
    from hilbench.reports.differences import metrics_between, settings_between

    comparison = compare_sessions(
        baseline,
        other,
        channels=channels,
        absolute=_tolerances("--abs", absolute),
        relative=_tolerances("--rel", relative),
        time_s=time_s,
        from_s=-math.inf if from_s is None else from_s,
        to_s=math.inf if to_s is None else to_s,
    )
    if plot:
        from hilbench.reports.plots import plot_comparison

        plot_comparison(comparison, plot, force)
    runs = comparison.baseline, comparison.other
    if json:
        print_json(
            {
                "matches": comparison.matches,
                "reason": comparison.reason,
                "channels": [asdict(each) for each in comparison.differences],
                "settings": [_pair(each) for each in settings_between(*runs)],
                "metrics": [_pair(each) for each in metrics_between(*runs)],
                "a": result_json(comparison.baseline),
                "b": result_json(comparison.other),
            }
        )
    else:
        _print(comparison)
    raise typer.Exit(0 if comparison.matches else 1)


def _tolerances(option: str, given: list[str] | None) -> dict[str, float]:
    tolerances = {}
    for text in given or []:
        channel, _, number = text.rpartition("=")
        try:
            tolerances[channel.strip() or "*"] = float(number)
        except ValueError:
            raise InputError(
                f"{option} {text}: write a number with a decimal point, as 0.01 or angle_deg=0.01."
            ) from None
    return tolerances


def _pair(difference: tuple[str, object, object]) -> dict[str, object]:
    return dict(zip(("key", "a", "b"), difference, strict=True))


def _print(comparison: "Comparison") -> None:
    from hilbench.reports.differences import metrics_between, settings_between
    from hilbench.sessions.describe import coupling_text, drive_text

    for letter, run in (("A", comparison.baseline), ("B", comparison.other)):
        say(f"{letter}: {run.path} ({run.verdict})")
        say(f"   Drive {drive_text(run.info)}. Coupling {coupling_text(run.info)}.")
    runs = comparison.baseline, comparison.other
    if settings := settings_between(*runs):
        say()
        listed = ((each.words, *each.texts, each.key) for each in settings)
        print_table("Settings that differ", ("", "A", "B", "key"), listed)
    if metrics := metrics_between(*runs):
        say()
        listed = ((each.words, *each.texts, each.change) for each in metrics)
        print_table("Figures that differ", ("", "A", "B", "change"), listed)
    rows = [
        (
            each.channel,
            each.max_difference,
            each.at_s if each.max_difference else None,
            each.rms_difference,
            plain("within", "green")
            if each.matches
            else plain(f"outside from {each.first_outside_s:.4g} s", "bold red"),
        )
        for each in comparison.differences
    ]
    say()
    print_table("", ("channel", "largest", "at, s", "RMS", "tolerance"), rows)
    say()
    word, style = ("MATCH", "bold green") if comparison.matches else ("DIFFERENT", "bold red")
    say(f"{word}: {comparison.reason}", style)
