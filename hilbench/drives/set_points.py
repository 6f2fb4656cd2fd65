"""Where an emulated drive's position loop is told to be: on a profile of its own, or on a master's stream."""

import math
from collections import deque
from typing import NamedTuple

_CATCH_UP_TIME = 0.05
"""With which a stream's demand closes on its master's set-point. Jitter that is quicker is not passed on."""
_LEAST_PATIENCE = 0.01
_LONGEST_CYCLE = 0.25
_REMEMBERED_INTERVALS = 64
_BELIEVED = (0.7, 1.1)


class SetPoint:
    """One that stays where it is put. Radians and rad/s, at the motor."""

    def __init__(self, angle: float, speed: float = 0.0) -> None:
        self.angle = angle
        self.speed = speed

    @property
    def asked(self) -> float:
        """Where the master wants the motor now. `angle` is what the loop is given."""
        return self.angle

    def advance(self, step: float) -> None:
        pass


class Ramps(NamedTuple):
    speed: float
    acceleration: float
    deceleration: float


class Profile(SetPoint):
    """Trapezoids of speed. Each call starts from the present angle and speed."""

    def __init__(self, angle: float, speed: float = 0.0) -> None:
        super().__init__(angle, speed)
        self._legs: list[tuple[float, float]] = []
        """The time that is left of each, and the speed at its end."""
        self._end: float | None = None

    @property
    def done(self) -> bool:
        return not self._legs

    @property
    def acceleration(self) -> float:
        left, final = self._legs[0] if self._legs else (0.0, 0.0)
        return (final - self.speed) / left if left else 0.0

    def run(self, speed: float, acceleration: float) -> None:
        """Ramp to a speed, and keep it."""
        self._legs, self._end = [(abs(speed - self.speed) / acceleration, speed)], None

    def go_to(self, target: float, ramps: Ramps) -> None:
        """As soon as the ramps allow. A target that is too near to stop at is passed, and returned to."""
        top, up, down = ramps
        if top <= 0:
            self.run(0.0, down)
            return
        legs, speed, distance = [], self.speed, target - self.angle
        stopping = speed * abs(speed) / (2 * down)
        if speed * distance < 0 or abs(stopping) > abs(distance):
            legs.append((abs(speed) / down, 0.0))
            speed, distance = 0.0, distance - stopping
        way, speed, distance = math.copysign(1.0, distance), abs(speed), abs(distance)
        peak = min(top, math.sqrt((2 * distance + speed * speed / up) / (1 / up + 1 / down)))
        if peak:
            first, last = abs(peak - speed) / (up if peak > speed else down), peak / down
            cruise = (distance - (speed + peak) / 2 * first - peak / 2 * last) / peak
            legs += [(first, way * peak), (max(cruise, 0.0), way * peak), (last, 0.0)]
        self._legs, self._end = legs, target

    def advance(self, step: float) -> None:
        legs = self._legs
        while legs:
            left, final = legs[0]
            if left > step:
                speed = self.speed + (final - self.speed) * step / left
                self.angle += (self.speed + speed) / 2 * step
                self.speed, legs[0] = speed, (left - step, final)
                return
            self.angle += (self.speed + final) / 2 * left
            self.speed, step = final, step - left
            del legs[0]
        self.angle = self.angle + self.speed * step if self._end is None else self._end


class Stream(SetPoint):
    """Interpolates cyclic targets, each of which is due one cycle after it arrives.

    A master on an ordinary computer is never on time. So the speed is taken from the targets and not from
    their arrival, and one that is late or lost is bridged at that speed.
    """

    def __init__(self, angle: float) -> None:
        super().__init__(angle)
        self.target = angle
        self.top_speed = math.inf
        self._asked = angle
        self._slope = self._closing = self._patience = 0.0
        self._waited = math.inf
        self._intervals: deque[float] = deque(maxlen=_REMEMBERED_INTERVALS)

    @property
    def asked(self) -> float:
        return self._asked

    def aim(self, target: float, stated_cycle: float) -> None:
        stride, waited, cycle = target - self.target, self._waited, stated_cycle
        if waited > max(2 * cycle, _LONGEST_CYCLE):
            self._slope = 0.0
        else:
            self._intervals.append(waited)
            cycle = self._true_cycle(stated_cycle)
            # A frame may be late, or those before it lost. The speed that goes on more smoothly says which.
            slopes = (stride / cycle, stride / cycle / max(round(waited / cycle), 1))
            self._slope = min(slopes, key=lambda slope: abs(slope - self._slope))
        self._slope = max(-self.top_speed, min(self._slope, self.top_speed))
        self.target, self._asked, self._waited = target, target - self._slope * cycle, 0.0
        self._patience = cycle + max(2 * cycle, _LEAST_PATIENCE)

    def _true_cycle(self, stated: float) -> float:
        """The stated one, unless the middle half of the last intervals is clearly another."""
        quarter = len(self._intervals) // 4
        middle = sorted(self._intervals)[quarter : len(self._intervals) - quarter]
        found, (shortest, longest) = sum(middle) / len(middle), _BELIEVED
        return stated if shortest * stated < found < longest * stated or not found else found

    def stop_at(self, target: float) -> None:
        self.target, self._asked, self._slope = target, target, 0.0

    def advance(self, step: float) -> None:
        self._waited += step
        if self._waited > self._patience:
            self._asked, self._slope = self.target, 0.0
        # Critically damped.
        closing = max(-self.top_speed, min((self._asked - self.angle) / _CATCH_UP_TIME, self.top_speed))
        self._closing += (closing - self._closing) * step * 4 / _CATCH_UP_TIME
        self.speed = speed = max(-self.top_speed, min(self._slope + self._closing, self.top_speed))
        self._asked += self._slope * step
        self.angle += speed * step
