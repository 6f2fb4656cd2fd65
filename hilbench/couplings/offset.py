"""`offset`: the load is sent as a torque offset, which the drive's speed loop works against."""

from dataclasses import replace

from hilbench.control.gains import Gains
from hilbench.couplings.base import DRIVE_LOOP_DELAY, FASTER, UNSTABLE_PHASE, Coupling, track
from hilbench.errors import InputError
from hilbench.units import MS
from plant.friction import clamp
from plant.jit import inner
from plant.records import Field, Record

OFFSET = 2

_HISTORY = 64
_PHASE = 0.6
_ZERO_PHASE = 0.05
_LONGEST_DELAY = 10e-3
_UNSTABLE_ROTORS = 8.0
# Beyond this ratio of the real rotor to the modelled mass, the offset overcorrects and grows.
_HEAVIEST_ROTOR = 2.0

FIELDS = [
    Field("offset_delay", "", "Cycles from sending an offset to the sample that it acts in", "i8"),
    Field("offsets_sent", "", "So far", "i8"),
    Field("offsets", "N·m", "The last of them", shape=(_HISTORY,)),
    Field("rotor_inertia", "kg·m²", "The bench motor's, as the machine sees it"),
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
        if self.link_delay > _LONGEST_DELAY * (1 + 1e-9) or self.delay.cycles >= _HISTORY:
            raise InputError(
                f"drive.coupling: offset is stable only up to a delay of {_LONGEST_DELAY / MS:g} ms or "
                f"{_HISTORY - 1} cycles, and not with {self.measured}. {FASTER}"
            )
        if (share := self.plan.rotor_inertia / self.plan.lightest_first_mass) > _HEAVIEST_ROTOR:
            raise InputError(
                f"drive.rotor_inertia_kg_m2: after scaling, the bench motor's rotor is {share:.3g} times the "
                f"mass that it stands for, and offset is stable only up to {_HEAVIEST_ROTOR:g}. Raise "
                "drive.torque_scale, lower drive.speed_scale, or use the shadow coupling."
            )
        self._require_stable(gains)
        return self._unknown_gain_warnings(gains)

    def settings(self) -> dict[str, object]:
        own = {"offset_delay": self.delay.cycles, "rotor_inertia": self.plan.rotor_inertia}
        return super().settings() | own

    def _added_rotors(self, speed_gain: float) -> float:
        """Through the delay, the drive's speed gain acts as inertia: this many rotors' worth."""
        return speed_gain * self.link_delay / self.plan.rotor_inertia


@inner
def offset_in_sample(c: Record) -> float:
    """The offset that was in force when this torque was measured, not the newest."""
    return c.offsets[(c.offsets_sent - c.offset_delay) % _HISTORY]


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
    c.offsets[c.offsets_sent % _HISTORY] = c.offset
    c.offsets_sent += 1
