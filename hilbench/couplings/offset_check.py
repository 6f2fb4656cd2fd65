"""Proof that a drive really adds the torque offset that it is sent.

If it ignored the offset, the bench would take its own offset for the drive's torque, and the run would
pass without the drive ever having felt the load. So the offset is flipped a few times at standstill, and
the rotor must twitch the right way each time.
"""

from collections.abc import Callable
from statistics import fmean

from hilbench.bench.wiring import Wiring
from hilbench.clock import Clock
from hilbench.control.plan import Plan
from hilbench.drives.base import Command, Driver
from hilbench.errors import DriveError

_FLIPS = 24
# Noise alone gets this many right in one try out of 7,000.
_NEEDED = 21
_TRIES = 3
_HOLD_S = 0.008
_LEAST_HOLD_CYCLES = 4
_SHARE_OF_RATED_TORQUE = 0.2
_SHARE_OF_TOP_SPEED = 0.05


def check_offset(
    driver: Driver,
    plan: Plan,
    wiring: Wiring,
    delay_cycles: int,
    clock: Clock,
    check_stop: Callable[[], None],
) -> None:
    """The drive is enabled and at rest."""
    hold = max(_LEAST_HOLD_CYCLES, round(_HOLD_S / wiring.cycle_time))
    # Even a rotor that no speed loop holds must stay slow.
    gentle = _SHARE_OF_TOP_SPEED * plan.max_speed * plan.rotor_inertia / (hold * wiring.cycle_time)
    torque = (
        min(_SHARE_OF_RATED_TORQUE * plan.bench.motor.rated_torque_nm, gentle) * plan.bench.drive.torque_scale
    )
    offsets = [torque * (-1) ** (cycle // hold) for cycle in range((_FLIPS + 1) * hold)] + [0.0] * 3 * hold
    for _ in range(_TRIES):
        speeds = _play(driver, offsets + [0.0] * delay_cycles, wiring, clock, check_stop)[delay_cycles - 1 :]
        flips = range(hold, (_FLIPS + 1) * hold, hold)
        twitches = [(fmean(speeds[at : at + 3]) - fmean(speeds[at - 2 : at])) * offsets[at] for at in flips]
        if sum(twitch > 0 for twitch in twitches) >= _NEEDED:
            return
    raise DriveError(
        f"the rotor does not respond to a torque offset of ±{torque:.3g} N·m, so the drive would not "
        "feel the load. Check that the shaft is free and that the drive's torque offset input is on, or "
        "use --coupling shadow."
    )


def _play(
    driver: Driver, offsets: list[float], wiring: Wiring, clock: Clock, check_stop: Callable[[], None]
) -> list[float]:
    """The newest speed at the end of each cycle."""
    speeds, speed = [], 0.0
    for offset in offsets:
        check_stop()
        driver.send(Command(torque_offset=offset))
        for _ in range(wiring.ticks_per_cycle):
            clock.sleep(wiring.cycle_time / wiring.ticks_per_cycle)
            if sample := driver.receive():
                speed = sample.speed
        speeds.append(speed)
    return speeds
