"""The emulated drive's modes of position: profile position, and cyclic synchronous position."""

import math
from collections.abc import Set

from hilbench.drives.cia402 import objects
from hilbench.drives.cia402.emulated.modes import BIT_12, TARGET_REACHED, Operation
from hilbench.drives.cia402.emulated.track import wrapped
from hilbench.drives.cia402.objects import Address
from hilbench.drives.set_points import Profile, Ramps, SetPoint, Stream
from hilbench.units import MS, REV

# Bits of the controlword.
START, _AT_ONCE, _RELATIVE = 0x10, 0x20, 0x40

_USUAL_WINDOW = REV / 100
_CYCLE_EXPONENTS = range(-6, 1)


class Positioning(Operation):
    """Closes the position loop, and watches its following error."""

    def _follow(self, set_point: SetPoint) -> None:
        self.servo.set_point = self._set_point = set_point
        self._astray_for = self._near_for = -math.inf
        """Negative while it is not so."""

    def advance(self, elapsed: float) -> None:
        found, track = self.found, self.track
        self.servo.speed_range = (-track.fastest, track.fastest)
        error = abs(self._set_point.asked - self.servo.measured_angle())
        window = found.value(objects.FOLLOWING_WINDOW)
        astray = 0 < window < objects.FOLLOWING_WINDOW.highest and error > window * track.count
        self._astray_for = max(self._astray_for + elapsed, 0.0) if astray else -math.inf
        self.lost_track = self._astray_for >= found.value(objects.FOLLOWING_TIME) * MS
        near = self._at_rest and error <= (
            found.value(objects.POSITION_WINDOW) * track.count or _USUAL_WINDOW
        )
        self._near_for = max(self._near_for + elapsed, 0.0) if near else -math.inf

    @property
    def busy(self) -> bool:
        return True

    @property
    def _at_rest(self) -> bool:
        """Whether the set-point is."""
        return False

    @property
    def _arrived(self) -> bool:
        return self._near_for >= self.found.value(objects.POSITION_WINDOW_TIME) * MS


class Profiled(Positioning):
    def begin(self, speed: float) -> None:
        self._profile = Profile(self.servo.measured_angle(), speed)
        self._follow(self._profile)
        self._profile.run(0.0, self.track.ramp(objects.DECELERATION))

    @property
    def _at_rest(self) -> bool:
        return self._profile.done and not self._profile.speed


class ProfilePosition(Profiled):
    """One set-point is under way, and one more may wait for it."""

    def begin(self, speed: float) -> None:
        super().begin(speed)
        self._move: tuple[float, Ramps] | None = None
        self._waiting: tuple[float, Ramps] | None = None
        self._planned: tuple[float, Ramps] | None = None
        self._acknowledged = False

    def obey(self, written: Set[Address], raised: int) -> None:
        at_once = self.controlword & _AT_ONCE
        if raised & START and (at_once or self._waiting is None):
            self._acknowledged = True
            if at_once or self._move is None or self._finished:
                self._move, self._waiting = self._asked(self._move), None
            else:
                self._waiting = self._asked(self._move)
        self.advance(0.0)

    def advance(self, elapsed: float) -> None:
        if self._waiting and self._finished:
            self._move, self._waiting = self._waiting, None
        self._acknowledged &= bool(self.controlword & START or self._waiting)
        self._plan()
        super().advance(elapsed)

    @property
    def status(self) -> int:
        # With no profile speed, the set-point rests short of its target.
        short = self.limited or (self._planned is not None and self._planned[0] != self._profile.angle)
        reached = self._at_rest and self.stands if self.halted else self._arrived and not short
        return TARGET_REACHED * reached | BIT_12 * self._acknowledged

    @property
    def _finished(self) -> bool:
        return self._profile.done and not self.halted

    def _asked(self, before: tuple[float, Ramps] | None) -> tuple[float, Ramps]:
        """A relative move counts from the target before it, as far as that could be reached."""
        track, counts, here = self.track, self.found.value(objects.TARGET_POSITION), self._profile.angle
        origin = track.within(before[0]) if before else here
        target = (
            origin + counts * track.count if self.controlword & _RELATIVE else track.angle_at(counts, here)
        )
        speed = abs(track.speed(objects.PROFILE_SPEED))
        return target, Ramps(speed, track.ramp(objects.ACCELERATION), track.ramp(objects.DECELERATION))

    def _plan(self) -> None:
        """Afresh whenever the move, the halt bit or a limit has changed."""
        if self._move is None:
            return
        track, profile, (asked, ramps) = self.track, self._profile, self._move
        target = track.within(asked)
        self.limited = target != asked
        ramps = ramps._replace(speed=min(ramps.speed, track.fastest))
        if self.halted:
            ramps = ramps._replace(speed=0.0, deceleration=track.stop_ramp(objects.HALT_OPTION, absent=1))
        if (target, ramps) == self._planned:
            return
        self._planned = target, ramps
        stops_at = profile.angle + profile.speed * abs(profile.speed) / (2 * ramps.deceleration)
        if track.within(stops_at) != stops_at:
            quick = track.ramp(objects.QUICK_STOP_DECELERATION)
            ramps = ramps._replace(deceleration=max(quick, ramps.deceleration))
        profile.go_to(target, ramps)


class CyclicPosition(Positioning):
    """It holds its place until a target is written, whatever 607A was left at."""

    def begin(self, speed: float) -> None:
        self._wanted = self.servo.measured_angle()
        self._counts: int | None = None
        self._stream = Stream(self._wanted)
        self._follow(self._stream)

    def obey(self, written: Set[Address], raised: int) -> None:
        found, track = self.found, self.track
        counts = found.value(objects.TARGET_POSITION) + found.value(objects.POSITION_OFFSET)
        if objects.TARGET_POSITION.address in written or self._counts not in (None, counts):
            self._counts = counts
            # The short way round, so that an endless axis can run through the end of the counter.
            last = track.counts_at(self._wanted)
            self._wanted = track.angle_at(last + wrapped(counts - last), self._wanted)
            self._aim()
        self._feed_torque_forward()
        self.advance(0.0)

    def advance(self, elapsed: float) -> None:
        if self.track.within(self._stream.target) != self._stream.target:
            self._aim()
        super().advance(elapsed)

    @property
    def status(self) -> int:
        return BIT_12 * (not self.limited)

    def _aim(self) -> None:
        found, stream, target = self.found, self._stream, self.track.within(self._wanted)
        exponent = found.value(objects.CYCLE_EXPONENT, absent=-3)
        cycle = found.value(objects.CYCLE_VALUE) * 10.0**exponent if exponent in _CYCLE_EXPONENTS else 0.0
        self.limited, stream.top_speed = target != self._wanted, self.track.fastest
        if self.limited:
            stream.stop_at(target)
        else:
            stream.aim(target, cycle if cycle > 0 else MS)
