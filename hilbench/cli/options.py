"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

_DRIVE = "Drive"

BenchFile = Annotated[
    Path | None, Argument(metavar="BENCH", help="Bench file. Without one, the reference axis.")
]
SessionFile = Annotated[Path, Argument(metavar="SESSION", help="Session log (.mcap).")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="TABLE.KEY=VALUE", help="Override a bench key. Repeatable.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Plot = Annotated[Path | None, Option("--plot", metavar="FILE", help="Draw a picture: .png, .svg or .pdf.")]
Force = Annotated[bool, Option("--force", help="Replace output files that exist.")]
AllowCode = Annotated[
    bool,
    Option("--allow-code", help="Load the Python files and FMUs that the bench names. They can do anything."),
]
Plant = Annotated[
    str | None,
    Option("--plant", metavar="MODEL", help="rigid or two-mass; for a drive train, also three-mass."),
]

Drive = Annotated[
    str | None,
    Option("--drive", metavar="PROFILE", help="A profile's name, or a profile file.", rich_help_panel=_DRIVE),
]
Emulate = Annotated[bool, Option("--emulate", help="Use the emulated drive.", rich_help_panel=_DRIVE)]
Can = Annotated[
    str | None,
    Option("--can", metavar="INTERFACE:CHANNEL", help="A real drive's CAN bus.", rich_help_panel=_DRIVE),
]
Serial = Annotated[
    str | None, Option("--serial", metavar="PORT", help="A real drive's port or URL.", rich_help_panel=_DRIVE)
]
Node = Annotated[int | None, Option("--node", help="CAN node number.", rich_help_panel=_DRIVE)]
Bitrate = Annotated[int | None, Option("--bitrate", help="CAN bus speed, bit/s.", rich_help_panel=_DRIVE)]
Baud = Annotated[int | None, Option("--baud", help="Serial speed.", rich_help_panel=_DRIVE)]
Parity = Annotated[
    str | None, Option("--parity", metavar="N|E|O", help="Serial parity.", rich_help_panel=_DRIVE)
]
Unit = Annotated[int | None, Option("--unit", help="Modbus unit, or ODrive axis.", rich_help_panel=_DRIVE)]
Coupling = Annotated[
    str | None, Option("--coupling", help="feedback, offset, dyno or shadow.", rich_help_panel=_DRIVE)
]
Rate = Annotated[
    float | None,
    Option("--rate", metavar="HZ", help="Exchanges with the drive per second.", rich_help_panel=_DRIVE),
]
Realtime = Annotated[bool, Option("--realtime", help="Run on the wall clock, as a real drive always does.")]
Yes = Annotated[
    bool, Option("--yes", "-y", help="Enable a real drive without asking.", rich_help_panel=_DRIVE)
]
Columns = Annotated[
    list[str] | None,
    Option(
        "--column",
        metavar="ROLE=NAME",
        help="Name a column, as in time=t:ms or torque=iq*0.12:Nm. Repeatable.",
    ),
]
