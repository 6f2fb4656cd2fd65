"""The master's set-point, whatever its mode, as the reference of the machine's load."""

import math

from hilbench.drives.servo import Servo
from hilbench.rig.machine_shaft import MachineShaft
from hilbench.virtual.installation import Installed

_SMOOTHING_TIME = 0.01
"""Twice over, on the set-point's speed, before its acceleration is taken."""
_BEYOND_THE_ENDS = 0.02
"""Of the span. The linkage may have no pose much further out, so the reference stops there."""
_FASTEST = 2.0
"""Of the motor's top speed."""


class Reference:
    """A position is taken as it is, and a speed is integrated. With neither, it stays with the load."""

    def __init__(self, installed: Installed, servo: Servo, shaft: MachineShaft) -> None:
        plan, (low, high) = installed.plan, installed.ends
        self._servo, self._shaft, self._port = servo, shaft, plan.plant.port
        self._low, self._high = low - _BEYOND_THE_ENDS * plan.span, high + _BEYOND_THE_ENDS * plan.span
        self._fastest = _FASTEST * plan.max_speed
        self._unwound = float(self._port["needed_motor_angle"])
        """Where a rigid machine would have its motor at the start, when the encoder reads 0."""
        self._angle = self._speed = self._smooth_speed = 0.0
        self.position = plan.move.start

    def follow(self, elapsed: float) -> None:
        """Tells the plant what is wanted of it. Its next step works out the torque for that."""
        servo, shaft, port, ratio = self._servo, self._shaft, self._port, float(self._port["needed_ratio"])
        if not servo.enabled or servo.target_torque is not None:
            self._angle, speed, self.position = shaft.angle, shaft.speed, float(port["position"])
        else:
            if servo.set_point:
                self._angle, speed = servo.set_point.asked, servo.set_point.speed
            else:
                speed = servo.target_speed
                self._angle += speed * elapsed
            # One of Newton's steps, from the last reference.
            rest = self._angle / shaft.speed_scale + self._unwound - float(port["needed_motor_angle"])
            self.position = max(self._low, min(float(port["wanted_position"]) + rest / ratio, self._high))
        share, before = -math.expm1(-elapsed / _SMOOTHING_TIME), self._smooth_speed
        speed = max(-self._fastest, min(speed / shaft.speed_scale, self._fastest))
        self._speed += (speed - self._speed) * share
        self._smooth_speed += (self._speed - self._smooth_speed) * share
        rate, gain = speed / ratio, (self._smooth_speed - before) / elapsed * servo.enabled
        port["wanted_position"], port["wanted_rate"] = self.position, rate
        port["wanted_acceleration"] = (gain - float(port["needed_ratio_slope"]) * rate * rate) / ratio
