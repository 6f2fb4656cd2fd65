"""What emulated servos turn: their bare rotors, or in a subclass a whole machine."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hilbench.drives.servo import Servo

CONTROL_STEP = 125e-6
"""The period at which an encoder is read, and the longest step of a servo's loops."""
_SAME_INSTANT = 1e-9


class Shaft:
    """The rotors of one servo, or of two that are joined.

    To join a machine in their place, override `move` and `coast`, and keep `speed` and `angle` the motor's.
    """

    switch_sides: tuple[int, ...] = ()
    """The ends of the travel that have a limit switch: −1, +1 or both."""

    def __init__(self) -> None:
        self.pressed_switch = 0
        """−1 or +1 while the load is on that side's limit switch."""
        self.speed = 0.0
        self.angle = 0.0
        self.inertia = 0.0
        self.friction = 0.0
        """Of the rotors alone, as `inertia` is."""
        self.since_reading = 0.0
        """The time since the encoders were last read."""
        self._servos: list[Servo] = []
        self._time: float | None = None

    def join(self, servo: "Servo") -> None:
        self._servos.append(servo)
        self.inertia += servo.settings.rotor_inertia
        self.friction += servo.settings.bearing_friction

    def advance(self, now: float) -> None:
        left = 0.0 if self._time is None else now - self._time
        if left < 0:
            return
        self._time = now
        driving = [servo for servo in self._servos if servo.enabled]
        if not driving:
            self.coast(left)
            return
        move, since_reading = self.move, self.since_reading
        while left > _SAME_INSTANT:
            step = CONTROL_STEP - since_reading
            reading_due = step < left + _SAME_INSTANT
            if not reading_due:
                step = left
            torque = 0.0
            for servo in driving:
                counted = servo.counted_speed
                torque += servo.control(self.speed if counted is None else counted, step)
            move(torque, step)
            left -= step
            since_reading = 0.0 if reading_due else since_reading + step
            if reading_due:
                for servo in driving:
                    if servo.counted_speed is not None:
                        servo.read_encoder()
        self.since_reading = since_reading

    def move(self, torque: float, step: float) -> None:
        """Let `step`, at most `CONTROL_STEP`, pass under the servos' torque."""
        speed = self.speed + torque * step / self.inertia
        braking = self.friction * step / self.inertia
        speed = speed - braking if speed > braking else speed + braking if speed < -braking else 0.0
        self.speed = speed
        self.angle += speed * step

    def coast(self, elapsed: float) -> None:
        """Let any length of time pass with every power stage off."""
        deceleration = self.friction / self.inertia
        speed = math.copysign(max(abs(self.speed) - deceleration * elapsed, 0.0), self.speed)
        turning = min(elapsed, abs(self.speed) / deceleration) if deceleration else elapsed
        self.angle += (self.speed + speed) / 2 * turning
        self.speed = speed
