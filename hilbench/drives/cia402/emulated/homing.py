"""The emulated drive's homing mode."""

import math
from collections.abc import Iterator, Set

from hilbench.drives.cia402 import objects
from hilbench.drives.cia402.emulated.modes import BIT_12, BIT_13, TARGET_REACHED
from hilbench.drives.cia402.emulated.positioning import START, Profiled
from hilbench.drives.cia402.objects import Address
from hilbench.drives.set_points import Ramps
from hilbench.units import REV

HERE = (35, 37)
METHODS = {1: (-1, 1), 2: (1, -1), 17: (-1, 0), 18: (1, 0), 33: (0, -1), 34: (0, 1)} | dict.fromkeys(
    HERE, (0, 0)
)
"""The side of the limit switch that each seeks, and the way that it then goes to an index pulse."""

_INDEX = REV / 2
"""From where the motor stands at the start."""


class Homing(Profiled):
    """The limits do not hold it back."""

    def begin(self, speed: float) -> None:
        super().begin(speed)
        self._search: Iterator[None] | None = None
        self._failed = False

    def obey(self, written: Set[Address], raised: int) -> None:
        if self.halted or not self.controlword & START:
            self._stop()
        elif raised & START:
            self._search, self._failed, self.track.homed = self._searching(), False, False
        self.advance(0.0)

    def advance(self, elapsed: float) -> None:
        if self._search and next(self._search, True):
            self._stop()
        super().advance(elapsed)

    @property
    def status(self) -> int:
        rests = self._search is None and self._at_rest
        return TARGET_REACHED * rests | BIT_12 * self.track.homed | BIT_13 * self._failed

    def _stop(self) -> None:
        if self._search:
            self._search = None
            self._profile.run(0.0, self.track.ramp(objects.HOMING_ACCELERATION))

    def _searching(self) -> Iterator[None]:
        """Yields while it waits."""
        track, shaft, profile = self.track, self.servo.shaft, self._profile
        method, ramp = self.found.value(objects.HOMING_METHOD), track.ramp(objects.HOMING_ACCELERATION)
        fast, slow = (
            min(abs(track.speed(entry)), track.fastest)
            for entry in (objects.SWITCH_SEARCH_SPEED, objects.ZERO_SEARCH_SPEED)
        )
        side, way = METHODS.get(method, (0, 0))
        cannot_seek = side and not (side in shaft.switch_sides and fast)
        if method not in METHODS or cannot_seek or ((side or way) and not slow):
            self._failed = True
            return
        home = profile.angle
        if side:
            profile.run(side * fast, ramp)
            while shaft.pressed_switch != side:
                yield
            profile.run(-side * slow, ramp)
            while shaft.pressed_switch == side:
                yield
            home = self.servo.measured_angle()
        if way:
            home = _INDEX + way * REV * (math.floor(way * (home - _INDEX) / REV) + 1)
        if side or way:
            profile.go_to(home, Ramps(slow, ramp, ramp))
            yield
            while not self._arrived:
                if way and shaft.pressed_switch == way:
                    self._failed = True
                    return
                yield
        track.set_home(home)
