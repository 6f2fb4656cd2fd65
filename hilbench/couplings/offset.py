"""`offset`: the load is sent as a torque offset, which the drive's speed loop works against."""

import math
from dataclasses import replace

import numpy as np

from hilbench.control.gains import Gains
from hilbench.couplings.base import DRIVE_LOOP_DELAY, FASTER, UNSTABLE_PHASE, Coupling, track
from hilbench.couplings.speed_loop import SpeedLoop
from hilbench.errors import InputError
from hilbench.units import MS
from plant.friction import clamp
from plant.jit import inner
from plant.records import Field, Record

OFFSET = 2

_HISTORY = 128
_MOST_CYCLES = 63
_TAPS = 4
_PHASE = 0.6
_ZERO_PHASE = 0.05
_LONGEST_DELAY = 10e-3
_UNSTABLE_ROTORS = 8.0
_USELESS_SOFTNESS = 10.0
# Beyond this ratio of the real rotor to the modelled mass, the offset overcorrects and grows.
_HEAVIEST_ROTOR = 2.0

FIELDS = [
    Field("first_tap", "", "Cycles from sending an offset to the first sample that it acts in", "i8"),
    Field("taps", "", "Its share in that sample and in the next ones", shape=(_TAPS,)),
    Field("report_memory", "", "What the drive's torque filter keeps of one sample in the next"),
    Field("last_report", "N·m", "The last sample's torque"),
    Field("offsets_sent", "", "So far", "i8"),
    Field("offsets", "N·m", "The last of them", shape=(_HISTORY,)),
    Field("rotor_inertia", "kg·m²", "The bench motor's, as the machine sees it"),
    Field("offset_low", "N·m", "Below this, the drive is known to cut the offset"),
    Field("offset_high", "N·m", "And above this"),
    Field("cut_for", "s", "For how long it has been beyond either"),
    Field("smooth_torque", "N·m", "load_torque, smoothed"),
]


class Offset(Coupling):
    name, code = "offset", OFFSET

    @property
    def speed_loop_delay(self) -> float:
        return self.current_lag + DRIVE_LOOP_DELAY

    @property
    def highest_gain(self) -> float:
        on_rotor = UNSTABLE_PHASE * self.plan.rotor_inertia / self.speed_loop_delay
        return min(on_rotor, _UNSTABLE_ROTORS / self._added_rotors(1.0))

    def completed(self, gains: Gains) -> Gains:
        # The drive's own speed loop damps the rotor, so a stiffer drive lets the offset pull harder.
        phase = _PHASE + min(_PHASE, self._added_rotors(gains.speed) / 4)
        return replace(
            gains,
            look_ahead=self.link_delay - self.plan.cycle_time / 2,
            tracker=phase / self.link_delay,
            tracker_zero=_ZERO_PHASE / self.link_delay,
        )

    def check(self, gains: Gains) -> list[str]:
        if self.link_delay > _LONGEST_DELAY * (1 + 1e-9) or self.delay.cycles > _MOST_CYCLES:
            raise InputError(
                f"drive.coupling: offset is stable only up to a delay of {_LONGEST_DELAY / MS:g} ms or "
                f"{_MOST_CYCLES} cycles, and not with {self.measured}. {FASTER}"
            )
        if (share := self.plan.rotor_inertia / self.plan.lightest_first_mass) > _HEAVIEST_ROTOR:
            raise InputError(
                f"drive.rotor_inertia_kg_m2: after scaling, the bench motor's rotor is {share:.3g} times the "
                f"mass that it stands for, and offset is stable only up to {_HEAVIEST_ROTOR:g}. Raise "
                "drive.torque_scale, lower drive.speed_scale, or use the shadow coupling."
            )
        self._require_stable(gains)
        return self._unknown_gain_warnings(gains)

    def cure_for_softness(self, factor: float) -> str | None:
        if factor < _USELESS_SOFTNESS:
            return None
        plan, keys = self.plan, self.plan.bench.drive
        added = min(factor / 2 * plan.rotor_inertia, plan.lightest_first_mass) - plan.rotor_inertia
        return (
            f"The inertia ratio, {plan.total_inertia / plan.rotor_inertia - 1:.3g} to 1, is too high for "
            f"offset. Add a flywheel of {added * keys.torque_scale / keys.speed_scale:.2g} kg·m² to the "
            "bench motor and to drive.rotor_inertia_kg_m2, or use --coupling shadow."
        )

    def settings(self) -> dict[str, object]:
        own = {
            "first_tap": self.delay.cycles,
            "taps": np.eye(_TAPS)[0],
            "rotor_inertia": self.plan.rotor_inertia,
        }
        return super().settings() | own | {"offset_low": -math.inf, "offset_high": math.inf}

    def _added_rotors(self, speed_gain: float) -> float:
        """Through the delay, the drive's speed gain acts as inertia: this many rotors' worth."""
        return speed_gain * self.link_delay / self.plan.rotor_inertia


def report_settings(loop: SpeedLoop, cycle: float) -> dict[str, object]:
    """Undo a measured filter on the drive's torque report. Nothing, if that settles within a cycle."""
    slow, fast = max(loop.torque_lag, loop.current_lag) * 1.001, min(loop.torque_lag, loop.current_lag)
    if slow < cycle / 2:
        return {}
    first, memory = math.floor(loop.delay / cycle) + 1, math.exp(-cycle / slow)
    times = (first + np.arange(_TAPS)) * cycle - loop.delay
    step = 1 - (slow * np.exp(-times / slow) - fast * np.exp(-times / fast)) / (slow - fast)
    unfiltered = (step - memory * np.append(0.0, step[:-1])) / (1 - memory)
    return {
        "first_tap": first,
        "taps": np.diff(unfiltered / unfiltered[-1], prepend=0.0),
        "report_memory": memory,
    }


@inner
def without_offset(c: Record, report: float) -> float:
    """The speed loop's own torque: less the offsets in force when it was measured, not the newest."""
    torque, c.last_report = (report - c.report_memory * c.last_report) / (1 - c.report_memory), report
    for tap in range(_TAPS):
        torque -= c.taps[tap] * c.offsets[(c.offsets_sent - c.first_tap - tap) % _HISTORY]
    return torque


@inner
def available(c: Record, torque: float) -> float:
    """No current flows for the load, so the drive's limits do not act by themselves."""
    return clamp(torque, -c.torque_limit, c.torque_limit)


@inner
def send_offset(c: Record, port: Record, cycle: float) -> None:
    """The offset that makes the bare rotor move as the plant's motor does."""
    # While samples are missing, the last gap is no guide.
    gap = port.motor_speed - c.drive_speed if c.age < cycle else 0.0
    # Smoothing keeps a sample that is matched to the wrong offset from feeding back on itself.
    c.smooth_torque += (c.load_torque - c.smooth_torque) / 2
    acceleration = (available(c, c.smooth_torque) - port.felt_load) / port.felt_inertia
    offset = c.rotor_inertia * (acceleration + track(c, gap, cycle)) - c.smooth_torque
    c.offset = clamp(offset, -c.trip_torque, c.trip_torque)
    c.cut_for = 0.0 if c.offset_low <= c.offset <= c.offset_high else c.cut_for + cycle
    c.offsets[c.offsets_sent % _HISTORY] = c.offset
    c.offsets_sent += 1
