"""What can be done to a drive without a run: probing it, resetting its fault, and disabling it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from hilbench.bench.load import BenchSource, load_bench
from hilbench.bench.overrides import Overrides
from hilbench.bench.schema import Bench
from hilbench.bench.wiring import Endpoint, tested_endpoint, wiring_of
from hilbench.clock import SimulatedClock, WallClock
from hilbench.drives.base import Identity, MotorFacts
from hilbench.errors import DriveError
from hilbench.rig.connecting import Attached, connect
from hilbench.rig.shutdown import disable_or_explain, unconfirmed_warning
from hilbench.units import MS

if TYPE_CHECKING:
    from hilbench.rig.preparation import Prepared


@dataclass(frozen=True)
class Probe:
    """What a drive said of itself, and how fast its link is."""

    drive: str
    address: str
    identity: Identity
    round_trip_ms: float
    max_rate_hz: float
    couplings: list[str]

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


def probe(bench: BenchSource = None, overrides: Overrides | None = None) -> Probe:
    """Identify the drive of the bench's [drive] table and time its link. Changes nothing on it."""
    checked = load_bench(bench, overrides)
    with _attached(checked, tested_endpoint(checked)) as drive:
        return _probe(drive, drive.driver.identify())


def reset_fault(bench: BenchSource = None, overrides: Overrides | None = None) -> Probe:
    """Disable the drive, clear its latched fault, and probe it again."""
    checked = load_bench(bench, overrides)
    with _attached(checked, tested_endpoint(checked)) as drive:
        drive.driver.identify()
        drive.driver.disable()
        drive.driver.reset_fault()
        return _probe(drive, drive.driver.identify())


def read_plate(bench: Bench) -> tuple[Identity, MotorFacts]:
    """What the drive says of itself, and what the bench is told of its motor."""
    with _attached(bench, tested_endpoint(bench)) as drive:
        return drive.driver.identify(), drive.facts


def rehearse(bench: Bench, judge: bool = True) -> "Prepared":
    """All that a run does before it asks. Raises what would refuse the run, and enables nothing.

    Without `judge`, the coupling's stability is left to the caller.
    """
    from hilbench.control.plan import make_plan
    from hilbench.rig.rig import Rig

    wiring = wiring_of(bench)
    assert wiring
    with ExitStack() as stack:
        plan = make_plan(bench, wiring)
        stack.callback(plan.plant.close)
        return Rig(
            plan, wiring, SimulatedClock() if wiring.emulated else WallClock(), stack, None, judge
        ).prepared


def force_disable(bench: Bench, drives: list[Endpoint], link: dict[str, Any]) -> dict[str, str]:
    """Connect afresh and disable each drive. Returns a warning, by its table, for each that did not confirm.

    `link` is the run's `RunInfo.link`.
    """
    warnings = {}
    for endpoint in drives:
        watchdog_time = link.get("load_watchdog_s" if endpoint.table == "drive.load" else "watchdog_s")
        try:
            with _attached(bench, endpoint) as drive:
                # A drive whose answers are lost may still hear that it must stop.
                with suppress(DriveError):
                    drive.driver.identify()
                warning = disable_or_explain(drive, watchdog_time)
        except Exception as error:
            warning = unconfirmed_warning(endpoint, error, watchdog_time)
        if warning:
            warnings[endpoint.table] = warning
    return warnings


@contextmanager
def _attached(bench: Bench, endpoint: Endpoint) -> Iterator[Attached]:
    with ExitStack() as stack:
        yield connect(bench, [endpoint], WallClock() if endpoint.address else SimulatedClock(), stack)[0]


def _probe(drive: Attached, identity: Identity) -> Probe:
    round_trip, max_rate_hz = drive.driver.measure_link()
    profile, address = drive.endpoint.profile, drive.endpoint.address or "emulated"
    return Probe(profile.name, address, identity, round_trip / MS, max_rate_hz, list(profile.couplings))
