"""hilbench emulate"""

from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from hilbench.cli import options
from hilbench.cli.drive_flags import overrides_from
from hilbench.cli.output import print_json, warn
from hilbench.errors import HilbenchError, InputError

_MACHINE = "Virtual axis"
_POLL_S = 0.05
# So that a pipe which nobody reads never fills.
_MOST_EVENTS_SHOWN = 300


def _of_machine(flag: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=_MACHINE)


def register(app: typer.Typer) -> None:
    app.command()(emulate)


def emulate(
    profile: Annotated[str, typer.Argument(metavar="PROFILE", help="A profile's name, or a profile file.")],
    bench: options.BenchFile = None,
    settings: options.Settings = None,
    tcp: Annotated[bool, typer.Option("--tcp", help="Serve on a loopback socket, as on Windows.")] = False,
    eds: Annotated[
        Path | None, typer.Option(metavar="FILE", help="CiA 402: take the objects from this EDS or DCF.")
    ] = None,
    node: options.Node = None,
    unit: options.Unit = None,
    bitrate: options.Bitrate = None,
    baud: options.Baud = None,
    parity: options.Parity = None,
    machine: Annotated[
        bool, _of_machine("--machine", "Join the motor to the bench's machine; log and judge its master.")
    ] = False,
    out: Annotated[
        Path | None, _of_machine("--out", "The session log, or a folder for one with a dated name.", "FILE")
    ] = None,
    can: Annotated[
        str | None, _of_machine("--can", "Serve on a real CAN adapter.", "INTERFACE:CHANNEL")
    ] = None,
    serial: Annotated[str | None, _of_machine("--serial", "Serve on a real serial port.", "PORT")] = None,
    join: Annotated[
        str | None, _of_machine("--join", "Share the bus of another virtual axis.", "BUS")
    ] = None,
    plant: options.Plant = None,
    as_json: options.Json = False,
    allow_code: options.AllowCode = False,
) -> None:
    """Serve an emulated drive, bare or on the machine, until Ctrl-C. The first line printed is its port."""
    overrides = overrides_from(locals() | {"can": None, "serial": None})
    from hilbench.bench.load import load_bench

    if machine:
        checked = load_bench(bench, overrides, allow_code=allow_code)
        keys = {"log": out or Path(), "can": can, "serial": serial, "tcp": tcp, "join": join, "eds": eds}
        _serve_machine(profile, checked, keys, as_json)
    for flag, given in {
        "--out": out,
        "--can": can,
        "--serial": serial,
        "--join": join,
        "--json": as_json,
    }.items():
        if given:
            raise InputError(f"{flag} is for a virtual axis. Add --machine, or leave it out.")
    from hilbench.runs.emulate import serve_emulator

    def announce(port: str, advice: str) -> None:
        print(port, flush=True)
        warn(f"Emulating {profile}; no hardware. In another terminal:\n  {advice}", "")

    serve_emulator(profile, load_bench(bench, overrides), announce, tcp=tcp, eds=eds)


def _serve_machine(profile: str, bench: Any, keys: dict[str, Any], as_json: bool) -> NoReturn:
    from hilbench.cli.result import exit_status, print_result, result_json
    from hilbench.runs.signals import on_signals
    from hilbench.runs.virtual_axis import virtual_axis

    caught: list[str] = []
    axis = None

    def stop(name: str) -> None:
        caught.append(name)
        if axis is None and len(caught) == 1:
            raise KeyboardInterrupt

    try:
        with on_signals(stop), virtual_axis(profile, bench, **keys) as axis:
            print(axis.port, flush=True)
            joining = f"\nFor another axis on its bus: --join {axis.bus}" if axis.bus else ""
            warn(f"A virtual axis with an emulated {profile}; no hardware. Ctrl-C ends it.{joining}", "")
            for warning in axis.warnings:
                warn(f"Warning: {warning}")
            told = 0
            while not (caught or axis.wait(_POLL_S)):
                for event in (events := axis.events)[told:_MOST_EVENTS_SHOWN]:
                    warn(f"{event.time_s:9.3f} s  {event.text}", "")
                told = len(events)
    except KeyboardInterrupt:
        raise HilbenchError("interrupted before the virtual axis was served.") from None
    if as_json:
        print_json(result_json(axis.session))
    else:
        print_result(axis.session)
    raise typer.Exit(exit_status(axis.session.verdict))
