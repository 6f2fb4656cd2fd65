"""hilbench probe, and hilbench reset"""

from typing import TYPE_CHECKING, Any

import typer

from hilbench.cli import options
from hilbench.cli.drive_flags import LINK_FLAGS, overrides_from, with_flags
from hilbench.cli.output import print_json, print_table, say

if TYPE_CHECKING:
    from hilbench.runs.drive_tools import Probe


def register(app: typer.Typer) -> None:
    app.command("probe", help=_PROBE)(_command)
    app.command("reset", help=_RESET)(_command)


_PROBE = "Read a drive's identity and state, and time its link. Never enables. With no port, lists the ports."
_RESET = "Clear a drive's latched fault. The drive stays disabled."


@with_flags(LINK_FLAGS)
def _command(
    context: typer.Context,
    bench: options.BenchFile = None,
    settings: options.Settings = None,
    as_json: options.Json = False,
    **drive_flags: Any,
) -> None:
    overrides = overrides_from(locals() | drive_flags)
    from hilbench.bench.load import load_bench
    from hilbench.drives.registry import load_profile
    from hilbench.runs.drive_tools import probe, reset_fault

    checked, resetting = load_bench(bench, overrides), context.info_name == "reset"
    if not (resetting or checked.drive.address or checked.drive.emulate):
        if checked.drive.profile:
            load_profile(checked.drive.profile)
        (print_json if as_json else _print_ports)(_ports())
    elif as_json:
        print_json((reset_fault if resetting else probe)(checked).to_json())
    else:
        _print_probe((reset_fault if resetting else probe)(checked))


def _ports() -> dict[str, Any]:
    from hilbench.links.ports import can_interfaces, serial_ports

    return {
        kind: [{"address": address, "description": description} for address, description in found]
        for kind, found in (("serial_ports", serial_ports()), ("can_interfaces", can_interfaces()))
    }


def _print_ports(ports: dict[str, Any]) -> None:
    for title, kind in (("Serial ports", "serial_ports"), ("CAN interfaces", "can_interfaces")):
        print_table(title, ("", ""), [tuple(port.values()) for port in ports[kind]] or [("none found", "")])
        say()
    say("Probe one with --drive PROFILE and --serial PORT or --can INTERFACE:CHANNEL.")
    say("A CAN adapter that shows as a serial port is slcan:PORT.")


def _print_probe(found: "Probe") -> None:
    identity = found.identity
    rows = {
        "Profile": found.drive,
        "Link": found.address,
        "Product": identity.product,
        "Firmware": identity.firmware,
        "Serial number": identity.serial_number,
        **identity.details,
        "State": identity.state,
        "Enabled": "YES: the motor is powered" if identity.enabled else "no",
        "Fault": f"{identity.fault} (`hilbench reset` clears it)" if identity.fault else "none",
        "Round trip": f"{found.round_trip_ms:.3g} ms",
        "Highest safe rate": f"{found.max_rate_hz:.0f} Hz",
        "Couplings": ", ".join(found.couplings),
    }
    print_table("", ("", ""), ((label, text) for label, text in rows.items() if text))
