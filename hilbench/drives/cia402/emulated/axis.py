"""The emulated drive's CiA 402 side: the state machine, the two velocity modes, and the servo."""

import math

from hilbench.drives.cia402 import codec, objects
from hilbench.drives.cia402.codec import FAULTED, POWERED, Control, Mode, State
from hilbench.drives.cia402.dictionary import Dictionary, likely_modes
from hilbench.drives.cia402.objects import Entry
from hilbench.drives.cia402.scales import Scales
from hilbench.drives.servo import Servo
from hilbench.units import REV, RPM

RAMP_STEP = 1e-3
LIMITS = {
    entry.address
    for entry in (
        objects.MAX_MOTOR_SPEED,
        objects.MAX_PROFILE_SPEED,
        objects.MAX_TORQUE,
        objects.MAX_CURRENT,
        objects.POSITIVE_TORQUE_LIMIT,
        objects.NEGATIVE_TORQUE_LIMIT,
    )
}
"""After a change to one of these, call `Axis.read_limits`."""

_STANDSTILL = 5 * RPM
_SETTLING_TIME = 0.1
"""A stop ends this long after its ramp, even if something else keeps the shaft turning."""
_VOLTAGE_AND_REMOTE = 0x0210
_TARGET_REACHED = 0x0400
_FOLLOWING_OR_STILL = 0x1000
_FIRST_HOLDING_OPTION = 5

_OFF, _READY, _ON = State.SWITCH_ON_DISABLED, State.READY_TO_SWITCH_ON, State.SWITCHED_ON
_ENABLED, _STOPPING = State.OPERATION_ENABLED, State.QUICK_STOP_ACTIVE
_TRANSITIONS = {
    Control.DISABLE_VOLTAGE: {_READY: _OFF, _ON: _OFF, _ENABLED: _OFF, _STOPPING: _OFF},
    Control.QUICK_STOP: {_READY: _OFF, _ON: _OFF, _ENABLED: _STOPPING},
    Control.SHUTDOWN: {_OFF: _READY, _ON: _READY, _ENABLED: _READY},
    Control.SWITCH_ON: {_READY: _ON, _ENABLED: _ON},
    Control.ENABLE_OPERATION: {_READY: _ENABLED, _ON: _ENABLED, _STOPPING: _ENABLED},
}


def _command(controlword: int) -> Control:
    if not controlword & 2:
        return Control.DISABLE_VOLTAGE
    if not controlword & 4:
        return Control.QUICK_STOP
    if not controlword & 1:
        return Control.SHUTDOWN
    return Control.ENABLE_OPERATION if controlword & 8 else Control.SWITCH_ON


class Axis:
    """Call `advance` before anything else at a new time, and `obey` after an object has changed."""

    def __init__(self, found: Dictionary, servo: Servo, scales: Scales, torque_entry: Entry) -> None:
        self.state = _OFF
        self.modes = likely_modes(found)
        self.wake_at = math.inf
        self._found = found
        self._servo = servo
        self._scales = scales
        self._torque_entry = torque_entry
        self._controlword = 0
        self._mode = found.value(objects.MODE_DISPLAY)
        self._goal = 0.0
        self._ramp = math.inf
        self._time = 0.0
        self._stop_ends_at = math.inf
        servo.power(False)
        servo.target_speed = servo.torque_offset = 0.0
        self.read_limits()

    def advance(self, now: float) -> None:
        servo = self._servo
        servo.shaft.advance(now)
        elapsed, self._time = now - self._time, now
        if self.wake_at == math.inf:
            return
        gap = self._goal - servo.target_speed
        step = self._ramp * elapsed if elapsed > 0 else 0.0
        servo.target_speed = self._goal if abs(gap) <= step else servo.target_speed + math.copysign(step, gap)
        if self._ends_by_itself() and servo.target_speed == 0:
            self._stop_ends_at = min(self._stop_ends_at, now + _SETTLING_TIME)
            if abs(servo.shaft.speed) < _STANDSTILL or now >= self._stop_ends_at:
                self._enter(_OFF if self.state is _STOPPING else State.FAULT)
        self._steer()

    def read_limits(self) -> None:
        found, servo, scales = self._found, self._servo, self._scales

        def limit(entry: Entry, scale: float) -> float:
            return abs(found.value(entry)) * scale if found.has(entry) else math.inf

        self._fastest = min(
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

    def obey(self, new_controlword: bool) -> None:
        found = self._found
        mode = found.value(objects.MODE)
        if mode != self._mode and (mode == 0 or mode in self.modes):
            self._mode = mode
            found.put(objects.MODE_DISPLAY, mode)
        if new_controlword:
            word, before = found.value(objects.CONTROLWORD), self._controlword
            self._controlword = word
            if not word & Control.FAULT_RESET:
                self._follow(_command(word))
            elif self.state is State.FAULT and not before & Control.FAULT_RESET:
                self._enter(_OFF)
        self._steer()

    def fault(self, at_once: bool) -> None:
        brakes = self.state in POWERED and not at_once and self._found.value(objects.FAULT_OPTION) > 0
        self._enter(State.FAULT_REACTION_ACTIVE if brakes else State.FAULT)
        self._steer()

    def lose_master(self) -> None:
        """React as 6007 says; a drive without it is taken to fault."""
        option = self._found.value(objects.ABORT_OPTION, absent=1)
        if option == 1 and self.state not in FAULTED:
            self.fault(at_once=False)
        elif option in (2, 3):
            self._follow(Control.DISABLE_VOLTAGE if option == 2 else Control.QUICK_STOP)
            self._steer()

    def sample(self) -> None:
        found, servo = self._found, self._servo
        found.put(objects.STATUSWORD, self._statusword())
        found.put(objects.SPEED, servo.measured_speed() / self._scales.speed)
        found.put(self._torque_entry, servo.measured_torque() / self._scales.torque)
        if (position := found.get(objects.POSITION.address)) is not None:
            position.wrap(round(servo.measured_angle() / REV * servo.settings.counts_per_rev))

    def _statusword(self) -> int:
        word = self.state.value[1] | _VOLTAGE_AND_REMOTE
        speed = self._servo.shaft.speed
        if self._mode == Mode.CYCLIC_SYNCHRONOUS_VELOCITY:
            word |= _FOLLOWING_OR_STILL * (self.state is _ENABLED)
        elif self._mode == Mode.PROFILE_VELOCITY:
            word |= _FOLLOWING_OR_STILL * (abs(speed) < _STANDSTILL)
            word |= _TARGET_REACHED * (abs(speed - self._goal) < _STANDSTILL)
        return word

    def _follow(self, command: Control) -> None:
        state = _TRANSITIONS[command].get(self.state)
        if state is None or (state is _ENABLED and self._ends_by_itself()):
            return
        coasts = state is _STOPPING and self._found.value(objects.QUICK_STOP_OPTION, absent=2) == 0
        self._enter(_OFF if coasts else state)

    def _ends_by_itself(self) -> bool:
        if self.state is _STOPPING:
            return self._found.value(objects.QUICK_STOP_OPTION, absent=2) < _FIRST_HOLDING_OPTION
        return self.state is State.FAULT_REACTION_ACTIVE

    def _enter(self, state: State) -> None:
        servo = self._servo
        if state in POWERED and not servo.enabled:
            servo.target_speed = servo.shaft.speed
        self.state = state
        self._stop_ends_at = math.inf
        servo.power(state in POWERED)

    def _steer(self) -> None:
        """Work out where the speed should go, and how fast."""
        found, servo, scales = self._found, self._servo, self._scales
        counts, offset, ramp = 0, 0, 0
        if self.state is _ENABLED:
            if self._mode == Mode.CYCLIC_SYNCHRONOUS_VELOCITY:
                counts = found.value(objects.TARGET_SPEED) + found.value(objects.SPEED_OFFSET)
                offset = found.value(objects.TORQUE_OFFSET)
            elif self._mode == Mode.PROFILE_VELOCITY:
                counts = 0 if self._controlword & codec.HALT else found.value(objects.TARGET_SPEED)
                slowing = (counts * scales.speed - servo.target_speed) * servo.target_speed < 0
                ramp = found.value(objects.DECELERATION if slowing else objects.ACCELERATION)
        elif servo.enabled:
            option = objects.QUICK_STOP_OPTION if self.state is _STOPPING else objects.FAULT_OPTION
            ramps = {1: objects.DECELERATION, 2: objects.QUICK_STOP_DECELERATION}
            entry = ramps.get(found.value(option, absent=2) % 4)
            ramp = found.value(entry) if entry else 0

        fastest = self._fastest
        self._goal = max(-fastest, min(counts * scales.speed, fastest))
        self._ramp = ramp * scales.speed if ramp > 0 else math.inf
        if ramp <= 0:
            servo.target_speed = self._goal
        servo.torque_offset = offset * scales.torque
        busy = servo.target_speed != self._goal or self._ends_by_itself()
        self.wake_at = self._time + RAMP_STEP if busy else math.inf
