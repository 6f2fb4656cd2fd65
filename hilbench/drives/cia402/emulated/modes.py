"""The emulated drive's modes of speed and of torque, and what every mode has in common."""

import math
from collections.abc import Set

from hilbench.drives.cia402 import codec, objects
from hilbench.drives.cia402.emulated.track import Track
from hilbench.drives.cia402.objects import Address, Entry
from hilbench.units import RPM

STANDSTILL = 5 * RPM

# Bits of the statusword. The last two mean something else in each mode.
TARGET_REACHED, LIMIT_ACTIVE, BIT_12, BIT_13 = 0x0400, 0x0800, 0x1000, 0x2000


class Operation:
    """A mode while the power stage is on. It takes over the motor as it turns; this one holds it still."""

    def __init__(self, track: Track, speed: float) -> None:
        self.track, self.found, self.servo = track, track.found, track.servo
        self.controlword = 0
        self.limited = False
        """Whether a software limit or a limit switch holds the set-point back."""
        self.lost_track = False
        """Whether the following error has been too large for too long."""
        servo = self.servo
        if servo.target_torque is not None and servo.enabled:
            servo.carry(servo.torque)
        servo.set_point = servo.target_torque = None
        servo.target_speed = servo.torque_offset = 0.0
        self.begin(speed)

    def begin(self, speed: float) -> None:
        pass

    def obey(self, written: Set[Address], raised: int) -> None:
        """`raised` has the bits of the controlword that have just gone from 0 to 1."""
        self.advance(0.0)

    def advance(self, elapsed: float) -> None:
        pass

    @property
    def busy(self) -> bool:
        """Whether it must be advanced although nothing is written."""
        return False

    @property
    def status(self) -> int:
        return 0

    @property
    def halted(self) -> bool:
        return bool(self.controlword & codec.HALT)

    @property
    def stands(self) -> bool:
        return abs(self.servo.shaft.speed) < self._window(objects.SPEED_THRESHOLD)

    def _window(self, entry: Entry) -> float:
        return self.track.speed(entry) or STANDSTILL

    def _feed_torque_forward(self) -> None:
        self.servo.torque_offset = self.found.value(objects.TORQUE_OFFSET) * self.track.scales.torque


class _Ramped(Operation):
    def begin(self, speed: float) -> None:
        self.servo.target_speed = self._goal = speed

    def _approach(self, wanted: float, ramp: float, elapsed: float) -> None:
        track, servo = self.track, self.servo
        lowest, highest = track.speeds_allowed()
        lowest, highest = min(lowest, 0.0), max(highest, 0.0)
        self._goal = goal = max(lowest, min(wanted, highest))
        self.limited = goal != wanted and abs(goal) < track.fastest
        if self.limited and not lowest <= servo.target_speed <= highest:
            ramp = track.ramp(objects.QUICK_STOP_DECELERATION)
        gap, step = goal - servo.target_speed, ramp * elapsed if ramp < math.inf else ramp
        servo.target_speed = goal if abs(gap) <= step else servo.target_speed + math.copysign(step, gap)

    @property
    def busy(self) -> bool:
        return self.servo.target_speed != self._goal


class Stop(_Ramped):
    """A quick stop or a fault reaction, on the ramp that `option` names."""

    option = objects.QUICK_STOP_OPTION

    def advance(self, elapsed: float) -> None:
        self._approach(0.0, self.track.stop_ramp(self.option), elapsed)

    @property
    def status(self) -> int:
        return TARGET_REACHED * self.stands


class FaultReaction(Stop):
    option = objects.FAULT_OPTION


class ProfileVelocity(_Ramped):
    def advance(self, elapsed: float) -> None:
        track, present = self.track, self.servo.target_speed
        if self.halted:
            self._approach(0.0, track.stop_ramp(objects.HALT_OPTION, absent=1), elapsed)
            return
        wanted = track.speed(objects.TARGET_SPEED)
        slowing = (wanted - present) * present < 0
        self._approach(wanted, track.ramp(objects.DECELERATION if slowing else objects.ACCELERATION), elapsed)

    @property
    def status(self) -> int:
        near = abs(self.servo.shaft.speed - self._goal) < self._window(objects.SPEED_WINDOW)
        return BIT_12 * self.stands | TARGET_REACHED * (near and not self.limited)


class CyclicVelocity(_Ramped):
    def advance(self, elapsed: float) -> None:
        track = self.track
        self._approach(
            track.speed(objects.TARGET_SPEED) + track.speed(objects.SPEED_OFFSET), math.inf, elapsed
        )
        self._feed_torque_forward()

    @property
    def status(self) -> int:
        return BIT_12


class CyclicTorque(Operation):
    def advance(self, elapsed: float) -> None:
        track, servo = self.track, self.servo
        servo.target_torque = self.found.value(objects.TARGET_TORQUE) * track.scales.torque
        servo.speed_range = lowest, highest = track.speeds_allowed()
        # The servo cuts the torque to what its speed gain would make at the ends of that range.
        reached = servo.shaft.speed + servo.target_torque / servo.speed_gain
        self.limited = reached > highest < track.fastest or reached < lowest > -track.fastest
        self._feed_torque_forward()

    @property
    def status(self) -> int:
        return BIT_12
