"""Serving a virtual axis, for the command, the window and users' tests."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hilbench.bench.faults import Fault
from hilbench.bench.load import BenchSource, load_bench
from hilbench.bench.overrides import Overrides
from hilbench.bench.own_code import require_allowed
from hilbench.bench.schema import Bench
from hilbench.bench.wiring import with_link_keys
from hilbench.drives.registry import load_profile
from hilbench.errors import HilbenchError, InputError
from hilbench.files.schema import BadKey, suggestion, validate
from hilbench.files.text import as_path
from hilbench.loop.job import ClearFaults, Inject, Job, Request, Serving
from hilbench.runs.live import LiveRun
from hilbench.runs.messages import INTERRUPTED, OWNER_FAILED
from hilbench.runs.run import Log, reserve
from hilbench.sessions.record import Event, RunInfo, Session

_POLL_S = 0.005
_LONGEST_WITHOUT_LOG_S = 3600.0


def serving_job(
    profile: str | os.PathLike[str],
    bench: Bench,
    *,
    can: str | None = None,
    serial: str | None = None,
    tcp: bool = False,
    join: str | None = None,
    eds: Path | None = None,
    logged: bool = True,
) -> Job:
    """The bench's own drive.can and drive.serial are never opened: a real drive may be on them."""
    require_allowed(bench)
    drive = with_link_keys(load_profile(os.fspath(profile)), bench.drive)
    places = [
        flag
        for flag, given in {"--can": can, "--serial": serial, "--tcp": tcp, "--join": join}.items()
        if given
    ]
    if len(places) > 1:
        raise InputError(f"{' and '.join(places)} exclude each other. Give one of them.")
    if serial if drive.can else can:
        link, usage = ("CAN", "--can INTERFACE:CHANNEL") if drive.can else ("serial", "--serial PORT")
        raise InputError(f"{places[0]}: {drive.name} is a {link} drive. Give {usage}.")
    longest_s = math.inf if logged else _LONGEST_WITHOUT_LOG_S
    serving = Serving(drive, can or serial, tcp, join, eds, longest_s)
    return Job(bench, None, realtime=True, manual=True, serving=serving)


class VirtualAxis:
    """A virtual axis that is being served. `virtual_axis` makes one."""

    def __init__(self, live: LiveRun, info: RunInfo) -> None:
        self._live, self._info, link = live, info, info.link or {}
        self.port: str = link["address"]
        """A serial port or its URL, which for a CAN drive is an slcan adapter; or the real adapter."""
        self.bus: str | None = link["bus"]
        """What another axis joins. None if the protocol has one drive on each line."""
        self.warnings = info.warnings
        self._newest: Any = None

    @property
    def session(self) -> Session:
        """Once the block has been left."""
        if self._live.state != "ended":
            raise InputError("session: the virtual axis is still being served. Leave its `with` block first.")
        return self._live.outcome()

    @property
    def events(self) -> list[Event]:
        return list(self._live.events)

    def __getitem__(self, channel: str) -> float:
        """The machine's true state, such as `axis["angle_deg"]`, as last logged."""
        names = [each.name for each in self._info.channels]
        if channel not in names:
            raise InputError(f"{channel!r:.60} is not a channel. {suggestion(str(channel), names)}")
        if len(rows := self._live.new_rows()):
            self._newest = rows[-1]
        return float(self._newest[names.index(channel)])

    def inject(self, kind: str, **keys: Any) -> None:
        """A fault with the keys of a [[fault]] table. Without `at_s` or `when`, it acts on return."""
        fault = validate(Fault, {"kind": kind, "at_s": 0.0} | keys, "inject")
        try:
            fault.check(self._info.load)
            fault.condition(self._info.channels)
        except BadKey as error:
            raise InputError(f"inject: {error}") from None
        self._ask(Inject(fault))

    def clear_faults(self) -> None:
        """End every injected fault that acts. A drive that has tripped waits for its master's reset."""
        self._ask(ClearFaults())

    def wait(self, timeout_s: float | None = None) -> bool:
        """Whether it has ended by itself, as when its adapter is lost."""
        return self._live.wait(timeout_s)

    def _ask(self, request: Request) -> None:
        live, seen = self._live, len(self._live.events)

        def answer() -> Event | None:
            answers = (
                e for e in live.events[seen:] if e.kind == "operator" or e.text.startswith("request refused")
            )
            return next(answers, None)

        live.request(request)
        _wait(live, answer)
        if (event := answer()) is None or live.state == "ended":
            raise HilbenchError(f"the virtual axis has ended: {live.outcome().result.reason}")
        if event.kind != "operator":
            raise InputError(event.text)
        _wait(live, lambda: (live.time_s or 0.0) > event.time_s + 1.5 / self._info.rate_hz)


@contextmanager
def virtual_axis(
    profile: str | os.PathLike[str],
    bench: BenchSource = None,
    overrides: Overrides | None = None,
    *,
    log: Log = None,
    can: str | None = None,
    serial: str | None = None,
    tcp: bool = False,
    join: VirtualAxis | str | None = None,
    eds: str | os.PathLike[str] | None = None,
    allow_code: bool = False,
    plant: Any = None,
) -> Iterator[VirtualAxis]:
    """Serve an emulated drive on the bench's machine, in a process of its own, while the block runs.

    It is on a new pseudo-terminal or, with `tcp`, a loopback socket; on the real adapter `can` or `serial`;
    or on the bus of the axis `join`. `log` is as for `run`. `eds` gives a CiA 402 drive a vendor's objects.
    After the block, `session` has the verdict. If the block raises, that is "aborted".
    """
    checked = load_bench(bench, overrides, allow_code=allow_code, plant=plant)
    if isinstance(join, VirtualAxis) and (join := join.bus) is None:
        raise InputError(
            "join: that axis's protocol has one drive on each line. Give this one a port of its own."
        )
    vendor_file = None if eds is None else as_path(eds, "eds")
    job = serving_job(
        profile, checked, can=can, serial=serial, tcp=tcp, join=join, eds=vendor_file, logged=log is not None
    )
    live, why = LiveRun(job, reserve(log), patience_s=math.inf), OWNER_FAILED
    try:
        _wait(live, lambda: live.state == "ready")
        live.enable()
        _wait(live, lambda: live.time_s is not None)
        if live.time_s is None or live.info is None:
            raise HilbenchError(live.outcome().result.reason)
        yield VirtualAxis(live, live.info)
        why = INTERRUPTED
    finally:
        live.abort(why)
        while not live.wait(_POLL_S):
            pass


def _wait(live: LiveRun, condition: Callable[[], object]) -> None:
    while not (condition() or live.wait(_POLL_S)):
        pass


def eds_text(
    profile: str | os.PathLike[str],
    bench: BenchSource = None,
    overrides: Overrides | None = None,
    *,
    allow_code: bool = False,
) -> str:
    """The EDS file of the virtual axis with this CiA 402 profile. Its defaults are those for this bench."""
    from hilbench.drives.cia402 import Cia402Profile, eds_of_emulator

    checked = load_bench(bench, overrides, allow_code=allow_code)
    drive = load_profile(os.fspath(profile))
    if not isinstance(drive, Cia402Profile):
        raise InputError(f"An EDS file describes a CANopen drive, and {drive.name} is not one. Use cia402.")
    from hilbench.virtual.installation import drive_settings

    return eds_of_emulator(drive, drive_settings(checked))
