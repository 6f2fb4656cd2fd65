"""Recorded CAN frames through python-can's writers, and any traffic as text."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

from hilbench.errors import InputError
from hilbench.logs.reader import read_traffic
from hilbench.logs.writer import start_time_s
from hilbench.sessions.record import Session, Traffic

TRAFFIC_SUFFIXES = (".asc", ".blf", ".log", ".trc", ".txt")
_LARGEST_STANDARD_ID = 0x7FF
_CLASSIC_BYTES = 8


def export_traffic(session: Session, path: Path) -> None:
    traffic = read_traffic(session.path) if session.path else iter(())
    first = next(traffic, None)
    if first is None:
        raise InputError(
            f"{session.path or 'This session'} holds no CAN or serial traffic. "
            "Repeat the run against a drive with --set session.record_traffic=true, or export to .csv."
        )
    if path.suffix.lower() == ".txt":
        _write_text(chain([first], traffic), path)
    elif first.can_id is None:
        raise InputError(
            f"{session.path} holds serial traffic, and {path.suffix} is for CAN. Export to .txt."
        )
    else:
        _write_can(chain([first], traffic), path, start_time_s(session.info))


def _write_can(traffic: Iterable[Traffic], path: Path, start_s: float) -> None:
    import can

    # The TRC writer has no remote frames, and would log a warning for each.
    takes_remote = path.suffix.lower() != ".trc"
    with can.Logger(path) as logger:
        for item in traffic:
            if item.can_id is not None and (takes_remote or not item.remote):
                message = can.Message(
                    timestamp=start_s + item.time_s,
                    arbitration_id=item.can_id,
                    is_extended_id=item.can_id > _LARGEST_STANDARD_ID,
                    is_remote_frame=item.remote,
                    is_fd=len(item.data) > _CLASSIC_BYTES,
                    is_rx=not item.sent,
                    channel=0,
                    data=item.data,
                )
                logger.on_message_received(message)


def _write_text(traffic: Iterable[Traffic], path: Path) -> None:
    with path.open("w", encoding="ascii") as file:
        for item in traffic:
            if item.can_id is None:
                letters = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in item.data)
                content = f"{item.data.hex(' ')}  |{letters}|"
            else:
                content = f"{item.can_id:03X}  {'remote' if item.remote else item.data.hex(' ')}"
            file.write(f"{item.time_s:12.6f}  {'TX' if item.sent else 'RX'}  {content}\n")
