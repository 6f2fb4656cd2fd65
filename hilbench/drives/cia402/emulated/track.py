"""What the emulated drive's modes share: its counts, its limits, and the room that the motor has to move."""

import math

from hilbench.drives.cia402 import objects
from hilbench.drives.cia402.dictionary import Dictionary
from hilbench.drives.cia402.objects import Entry
from hilbench.drives.cia402.scales import Scales
from hilbench.drives.servo import Servo
from hilbench.units import REV

LIMITS = {
    entry.address
    for entry in (
        *(objects.MAX_MOTOR_SPEED, objects.MAX_PROFILE_SPEED, objects.MAX_TORQUE, objects.MAX_CURRENT),
        *(objects.POSITIVE_TORQUE_LIMIT, objects.NEGATIVE_TORQUE_LIMIT),
        *(objects.LOWEST_POSITION, objects.HIGHEST_POSITION),
    )
}
"""After a change to one of these, call `Track.read_limits`."""

_SPAN = 1 << 32
_NO_RAMP = 1e9
# A switch that lets go at the very edge where it holds the motor must not let the motor run on again.
_SWITCH_HYSTERESIS = REV / 8


def wrapped(counts: int) -> int:
    """As a 32-bit position holds it."""
    return (counts + _SPAN // 2) % _SPAN - _SPAN // 2


class Track:
    """Angles are the encoder's, which homing leaves alone. Counts are the master's, which it moves."""

    def __init__(self, found: Dictionary, servo: Servo, scales: Scales) -> None:
        self.found, self.servo, self.scales = found, servo, scales
        self.count = REV / servo.settings.counts_per_rev
        self.homed = False
        self._zero = 0.0
        self._fences: dict[int, float] = {}
        """By side, the angle at which a limit switch was met."""
        self.read_limits()

    def counts_at(self, angle: float) -> int:
        return wrapped(round((angle - self._zero) / self.count))

    def angle_at(self, counts: int, near: float) -> float:
        """On the same lap of the counter as `near`."""
        here = round((near - self._zero) / self.count)
        return self._zero + (here - wrapped(here) + counts) * self.count

    def set_home(self, angle: float) -> None:
        self._zero, self.homed = angle - self.found.value(objects.HOME_OFFSET) * self.count, True
        self._find_room()

    def speed(self, entry: Entry) -> float:
        return self.found.value(entry) * self.scales.speed

    def ramp(self, entry: Entry | None) -> float:
        """One that is 0 or absent is no ramp at all."""
        stated = self.speed(entry) if entry else 0.0
        return stated if stated > 0 else _NO_RAMP

    def stop_ramp(self, option: Entry, absent: int = 2) -> float:
        """The one that an option code names."""
        ramps = {1: objects.DECELERATION, 2: objects.QUICK_STOP_DECELERATION}
        return self.ramp(ramps.get(self.found.value(option, absent) % 4))

    def within(self, angle: float) -> float:
        return max(self.low, min(angle, self.high))

    def speeds_allowed(self) -> tuple[float, float]:
        """Those from which a quick stop ends inside the room. Beyond it, they lead back."""
        if self.low == -math.inf and self.high == math.inf:
            return -self.fastest, self.fastest
        angle, ramp = self.servo.measured_angle(), self.ramp(objects.QUICK_STOP_DECELERATION)

        def towards(room: float) -> float:
            # Half the ramp, and no faster than the position loop would, since the motor lags its command.
            return min(self.fastest, self.servo.position_gain * room, math.sqrt(ramp * max(room, 0.0)))

        return -towards(angle - self.low), towards(self.high - angle)

    def watch_switches(self) -> None:
        pressed, fences = self.servo.shaft.pressed_switch, self._fences
        if not (pressed or fences):
            return
        angle = self.servo.measured_angle()
        for side, fence in list(fences.items()):
            if side != pressed and side * (fence - angle) > _SWITCH_HYSTERESIS:
                del fences[side]
        if pressed:
            fences.setdefault(pressed, angle)
        self._find_room()

    def read_limits(self) -> None:
        found, servo, scales = self.found, self.servo, self.scales

        def limit(entry: Entry, scale: float) -> float:
            return abs(found.value(entry)) * scale if found.has(entry) else math.inf

        self.fastest = min(
            servo.settings.max_speed,
            limit(objects.MAX_MOTOR_SPEED, scales.max_speed),
            limit(objects.MAX_PROFILE_SPEED, scales.speed),
        )
        servo.torque_limit = min(
            servo.settings.peak_torque,
            limit(objects.MAX_TORQUE, scales.torque),
            limit(objects.MAX_CURRENT, scales.torque),
        )
        servo.forward_limit = limit(objects.POSITIVE_TORQUE_LIMIT, scales.torque)
        servo.backward_limit = limit(objects.NEGATIVE_TORQUE_LIMIT, scales.torque)
        self._find_room()

    def _find_room(self) -> None:
        """Software limits that leave none are off, as is one at the end of the counter."""
        low, high = (self.found.value(entry) for entry in (objects.LOWEST_POSITION, objects.HIGHEST_POSITION))
        most = objects.HIGHEST_POSITION.highest
        lowest = self._zero + low * self.count if -most < low < high else -math.inf
        highest = self._zero + high * self.count if low < high < most else math.inf
        self.low = max(lowest, self._fences.get(-1, -math.inf))
        self.high = min(highest, self._fences.get(1, math.inf))
