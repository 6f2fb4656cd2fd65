"""`hilbench size`: whether the motor can do the bench's cycle."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hilbench.cli import options
from hilbench.cli.output import print_json, print_table, say

_SHOWN_MOTORS = 20
_NAMES = {
    "peak_torque": "Peak torque",
    "rms_torque": "RMS torque",
    "running_torque": "Running torque",
    "holding_torque": "Holding torque",
    "brake_torque": "Brake torque",
    "speed": "Speed",
    "inertia_ratio": "Inertia ratio",
}
_CYCLE = (
    ("Duration", "cycle_s", "s"),
    ("Peak speed", "peak_speed_rpm", "rpm"),
    ("Mean speed", "mean_speed_rpm", "rpm"),
    ("Peak power", "peak_power_w", "W"),
    ("Peak regenerated power", "peak_regenerated_power_w", "W"),
    ("Regenerated energy", "regenerated_energy_j", "J"),
)


def register(app: typer.Typer) -> None:
    app.command()(size)


def size(
    bench_file: options.BenchFile = None,
    catalogue: Annotated[
        Path | None, typer.Option("--catalogue", metavar="FILE", help="Rank the motors of this table.")
    ] = None,
    columns: options.Columns = None,
    settings: options.Settings = None,
    as_json: options.Json = False,
    plot: options.Plot = None,
    force: options.Force = False,
    allow_code: options.AllowCode = False,
) -> None:
    """Size the motor for the move, and suggest a gear ratio. Exits with 1 if the motor fails."""
    from hilbench.studies import size as study

    result = study.size(bench_file, settings, catalogue=catalogue, columns=columns, allow_code=allow_code)
    if plot:
        from hilbench.files.pictures import save_figure

        save_figure(result.figure(), plot, force)
    (print_json if as_json else _print_sizing)(result.to_json())
    raise typer.Exit(0 if result.passed else 1)


def _print_sizing(data: dict[str, Any]) -> None:
    if "part_inertias_kg_m2" in data:
        inertias = [
            *((name, inertia) for name, inertia in data["part_inertias_kg_m2"].items() if inertia),
            ("Reflected", data["reflected_inertia_kg_m2"]),
            ("Rotor", data["rotor_inertia_kg_m2"]),
            ("Total", data["total_inertia_kg_m2"]),
        ]
        rows = [(name, f"{inertia:.4e}") for name, inertia in inertias]
        _section("Inertia at the motor, over the efficiencies", ("Part", "kg·m²"), rows)
    factored = data["with_safety_factor"]
    torques = [(_NAMES[key.removesuffix("_nm")], data[key], value) for key, value in factored.items()]
    _section("Torque at the motor", ("", "N·m", f"× safety factor {data['safety_factor']:g}"), torques)
    _section("Cycle", ("", "", ""), [(name, data[key], unit) for name, key, unit in _CYCLE])
    checks = [
        (
            _NAMES[check["name"]],
            check["needed"],
            check["available"],
            check["unit"],
            _margin(check),
            check["outcome"],
        )
        for check in data["checks"]
    ]
    _section("The bench's motor", ("Check", "Needed", "Available", "Unit", "Margin", "Outcome"), checks)
    if motors := data["catalogue"]:
        shown = [
            (
                motor["name"],
                motor["rated_torque_nm"],
                motor["verdict"],
                _margin(motor),
                _NAMES[motor["limited_by"]],
            )
            for motor in motors[:_SHOWN_MOTORS]
        ]
        more = f" ({len(shown)} of {len(motors)}; --json has all)" if len(shown) < len(motors) else ""
        _section(
            f"Catalogue, best first{more}", ("Motor", "Rated, N·m", "Verdict", "Margin", "Limited by"), shown
        )
    for note in data["notes"]:
        say(f"Note: {note}")
    if best := data.get("best_gearing"):
        say(f"Best gear ratio: {best['gear_ratio']:g} (now {data['gear_ratio']:g}), {_limit(best)}")
    say(
        f"{data['verdict'].upper()}: {_limit(data)}",
        "bold green" if data["verdict"] == "pass" else "bold red",
    )


def _section(title: str, header: tuple[str, ...], rows: list[Any]) -> None:
    print_table(title, header, rows)
    say()


def _margin(judged: dict[str, Any]) -> str:
    return f"{judged['margin_percent']:+.1f} %"


def _limit(judged: dict[str, Any]) -> str:
    return (
        f"margin {_margin(judged)}, limited by {_NAMES[judged['limited_by']].lower().replace('rms', 'RMS')}."
    )
