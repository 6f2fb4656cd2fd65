"""Opening the link to each drive, real or emulated, and putting a driver on it."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

from hilbench.bench.schema import Bench
from hilbench.bench.wiring import Endpoint
from hilbench.clock import Clock
from hilbench.drives.base import Driver, MotorFacts
from hilbench.drives.emulator import Emulator
from hilbench.drives.profile import DriveProfile
from hilbench.drives.registry import protocol_named
from hilbench.drives.servo import Servo, ServoSettings, Shaft
from hilbench.links.base import Link
from hilbench.links.lock import claim, is_claimed_by_node
from hilbench.links.shared import BusBranch, split_bus
from hilbench.links.simulated import Timeline, simulated_can, simulated_serial
from hilbench.links.tap import Tap
from hilbench.units import MS, RPM

EmulatorFactory = Callable[[DriveProfile, Servo], Emulator[Any]]

# A dyno's load drive must be stronger and much stiffer than the drive under test.
_LOAD_DRIVE_STRENGTH = 1.5
_LOAD_DRIVE_PHASE = 0.3
# A bare rotor's speed loop, for a drive that no run has tuned.
_UNTUNED_BANDWIDTH = 400.0


@dataclass(eq=False)
class Attached:
    """A drive with an open link."""

    endpoint: Endpoint
    driver: Driver
    tap: Tap[Any]
    facts: MotorFacts
    emulator: Emulator[Any] | None = None
    branch: BusBranch | None = None
    catch_up: Callable[[], object] = lambda: None
    """Brings an emulator up to the present."""
    refused_frames: Callable[[], int] = lambda: 0
    """How many a CAN adapter could not take. On a shared bus, the tested drive counts for both."""


def servo_settings(bench: Bench) -> ServoSettings:
    """The bench motor behind an emulated drive: the machine's, through the two scales."""
    drive, motor, emulated = bench.drive, bench.motor, bench.emulator
    stated_inertia = drive.rotor_inertia_kg_m2 or bench.rotor_inertia * drive.torque_scale / drive.speed_scale
    inertia = emulated.rotor_inertia_kg_m2 or stated_inertia or 1e-9
    rated = drive.rated_torque_nm or motor.rated_torque_nm * drive.torque_scale
    max_speed = motor.max_rpm * RPM * drive.speed_scale
    usual = ServoSettings()
    return ServoSettings(
        rotor_inertia=inertia,
        rated_torque=rated,
        peak_torque=motor.peak_torque_nm * drive.torque_scale * emulated.peak_torque_percent / 100,
        max_speed=max_speed,
        speed_gain=inertia * _UNTUNED_BANDWIDTH,
        speed_integral_gain=inertia * _UNTUNED_BANDWIDTH**2 / 30,
        current_lag=emulated.current_lag_ms * MS,
        bearing_friction=rated * emulated.bearing_friction_percent / 100,
        torque_noise=rated * emulated.torque_noise_percent / 100,
        speed_noise=usual.speed_noise * max_speed / usual.max_speed,
        torque_constant=abs(drive.torque_constant_nm_a or rated / (drive.rated_current_a or 24.0)),
        counts_per_rev=drive.counts_per_rev or usual.counts_per_rev,
        seed=bench.loop.seed,
    )


def connect(
    bench: Bench,
    endpoints: list[Endpoint],
    clock: Clock,
    stack: ExitStack,
    emulator_factory: EmulatorFactory | None = None,
) -> list[Attached]:
    """The tested drive first. `stack` closes the links and gives up the claims."""
    if endpoints[0].address is None:
        return _emulated(bench, endpoints, clock, emulator_factory)
    if len(endpoints) == 2 and endpoints[0].address == endpoints[1].address:
        bus = _open(endpoints, stack)
        tested, load = (
            replace(_attach(bench, endpoint, branch, clock), branch=branch)
            for endpoint, branch in zip(endpoints, split_bus(bus), strict=True)
        )
        return [replace(tested, refused_frames=_refusals(bus)), load]
    return [_attach(bench, endpoint, _open([endpoint], stack), clock) for endpoint in endpoints]


def _attach(bench: Bench, endpoint: Endpoint, link: Link[Any], clock: Clock) -> Attached:
    tap = Tap(link, clock, bench.loop.seed)
    driver = protocol_named(endpoint.profile.protocol).driver(endpoint.profile, tap, clock)
    return Attached(endpoint, driver, tap, endpoint.keys.motor_facts, refused_frames=_refusals(link))


def _refusals(link: Link[Any]) -> Callable[[], int]:
    return lambda: getattr(link, "dropped_frames", 0)


def _open(endpoints: list[Endpoint], stack: ExitStack) -> Link[Any]:
    """One link, for one drive or for two on a bus."""
    address, profile = endpoints[0].address or "", endpoints[0].profile
    nodes = [endpoint.profile.can.node if endpoint.profile.can else None for endpoint in endpoints]
    for node in nodes if is_claimed_by_node(address) else nodes[:1]:
        stack.callback(claim(address, node).release)
    link: Link[Any]
    if profile.can:
        from hilbench.links.can import open_can

        link = open_can(address, profile.can.bitrate)
    else:
        from hilbench.links.serial import open_serial

        assert profile.serial
        link = open_serial(address, profile.serial.settings)
    stack.callback(link.close)
    return link


def _emulated(
    bench: Bench, endpoints: list[Endpoint], clock: Clock, factory: EmulatorFactory | None
) -> list[Attached]:
    timeline, shaft, tested = Timeline(clock), Shaft(), servo_settings(bench)
    latency = bench.emulator.latency_ms * MS / 2
    drives = []
    for endpoint, settings in zip(endpoints, (tested, _load_motor(bench, tested)), strict=False):
        profile = endpoint.profile
        emulator = (factory or protocol_named(profile.protocol).emulator)(profile, Servo(settings, shaft))
        link: Link[Any]
        if profile.can:
            link = simulated_can(timeline, emulator, profile.can.bitrate, latency)
        else:
            assert profile.serial
            link = simulated_serial(timeline, emulator, profile.serial.settings, latency)
        drive = _attach(bench, endpoint, link, clock)
        drives.append(replace(drive, emulator=emulator, facts=settings.facts, catch_up=timeline.catch_up))
    return drives


def _load_motor(bench: Bench, tested: ServoSettings) -> ServoSettings:
    bandwidth = _LOAD_DRIVE_PHASE / max(tested.current_lag, ServoSettings.current_lag)
    gain = 2 * tested.rotor_inertia * bandwidth
    return replace(
        tested,
        peak_torque=_LOAD_DRIVE_STRENGTH * bench.motor.peak_torque_nm * bench.drive.torque_scale,
        speed_gain=gain,
        speed_integral_gain=gain * bandwidth / 5,
        seed=tested.seed + 1,
    )
