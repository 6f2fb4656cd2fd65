"""The emulated drive's CiA 402 side: the state machine, and which mode has the servo."""

import math
from collections.abc import Set

from hilbench.drives.cia402 import objects
from hilbench.drives.cia402.codec import FAULTED, POWERED, Control, Mode, State
from hilbench.drives.cia402.codes import Emergency
from hilbench.drives.cia402.dictionary import Dictionary, likely_modes
from hilbench.drives.cia402.emulated import modes, positioning
from hilbench.drives.cia402.emulated.homing import Homing
from hilbench.drives.cia402.emulated.modes import BIT_12, BIT_13, LIMIT_ACTIVE, Operation
from hilbench.drives.cia402.emulated.track import LIMITS, Track
from hilbench.drives.cia402.objects import Address, Entry
from hilbench.drives.cia402.scales import Scales
from hilbench.drives.servo import Servo

RAMP_STEP = 1e-3

_SETTLING_TIME = 0.1
"""A stop ends this long after its ramp, even if something else keeps the shaft turning."""
_VOLTAGE_AND_REMOTE = 0x0210
_FIRST_HOLDING_OPTION = 5
_SWITCH_INPUTS = {-1: 0x1, 0: 0x0, 1: 0x2}

_OFF, _READY, _ON = State.SWITCH_ON_DISABLED, State.READY_TO_SWITCH_ON, State.SWITCHED_ON
_ENABLED, _STOPPING = State.OPERATION_ENABLED, State.QUICK_STOP_ACTIVE
_TRANSITIONS = {
    Control.DISABLE_VOLTAGE: {_READY: _OFF, _ON: _OFF, _ENABLED: _OFF, _STOPPING: _OFF},
    Control.QUICK_STOP: {_READY: _OFF, _ON: _OFF, _ENABLED: _STOPPING},
    Control.SHUTDOWN: {_OFF: _READY, _ON: _READY, _ENABLED: _READY},
    Control.SWITCH_ON: {_READY: _ON, _ENABLED: _ON},
    Control.ENABLE_OPERATION: {_READY: _ENABLED, _ON: _ENABLED, _STOPPING: _ENABLED},
}
_OPERATIONS: dict[int, type[Operation]] = {
    Mode.PROFILE_POSITION: positioning.ProfilePosition,
    Mode.PROFILE_VELOCITY: modes.ProfileVelocity,
    Mode.HOMING: Homing,
    Mode.CYCLIC_SYNCHRONOUS_POSITION: positioning.CyclicPosition,
    Mode.CYCLIC_SYNCHRONOUS_VELOCITY: modes.CyclicVelocity,
    Mode.CYCLIC_SYNCHRONOUS_TORQUE: modes.CyclicTorque,
}
_STOPS: dict[State, type[Operation]] = {
    _STOPPING: modes.Stop,
    State.FAULT_REACTION_ACTIVE: modes.FaultReaction,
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
    """Call `advance` before anything else at a new time, and `obey` after objects have been written."""

    def __init__(self, found: Dictionary, servo: Servo, scales: Scales, torque_entry: Entry) -> None:
        self.state = _OFF
        self.modes = likely_modes(found)
        self.wake_at = math.inf
        self._found, self._servo, self._torque_entry = found, servo, torque_entry
        self._controlword = 0
        self._mode = found.value(objects.MODE_DISPLAY)
        self._time = 0.0
        self._stop_ends_at = math.inf
        self._lost_track = False
        servo.power(False)
        self._track = Track(found, servo, scales)
        self._operation = Operation(self._track, 0.0)

    def advance(self, now: float) -> Emergency | None:
        """Returns the cause, if the drive has just faulted."""
        servo, operation = self._servo, self._operation
        servo.shaft.advance(now)
        elapsed, self._time = now - self._time, now
        if self.wake_at == math.inf:
            return None
        self._track.watch_switches()
        operation.advance(max(elapsed, 0.0))
        if operation.lost_track:
            self._lost_track = True
            self.fault(at_once=False)
            return Emergency.FOLLOWING_ERROR
        if self._ends_by_itself() and servo.target_speed == 0:
            self._stop_ends_at = min(self._stop_ends_at, now + _SETTLING_TIME)
            if operation.stands or now >= self._stop_ends_at:
                self._enter(_OFF if self.state is _STOPPING else State.FAULT)
        self._schedule()
        return None

    def obey(self, written: Set[Address]) -> None:
        found, raised = self._found, 0
        if not LIMITS.isdisjoint(written):
            self._track.read_limits()
        mode = found.value(objects.MODE)
        if mode != self._mode and (mode == 0 or mode in self.modes):
            self._mode = mode
            found.put(objects.MODE_DISPLAY, mode)
            if self.state is _ENABLED:
                self._hand_over()
        if objects.CONTROLWORD.address in written:
            word = found.value(objects.CONTROLWORD)
            raised, self._controlword = word & ~self._controlword, word
            if not word & Control.FAULT_RESET:
                self._follow(_command(word))
            elif self.state is State.FAULT and raised & Control.FAULT_RESET:
                self._lost_track = False
                self._enter(_OFF)
        self._operation.controlword = self._controlword
        self._operation.obey(written, raised)
        self._schedule()

    def fault(self, at_once: bool) -> None:
        brakes = self.state in POWERED and not at_once and self._found.value(objects.FAULT_OPTION) > 0
        self._enter(State.FAULT_REACTION_ACTIVE if brakes else State.FAULT)

    def lose_master(self) -> None:
        """React as 6007 says; a drive without it is taken to fault."""
        option = self._found.value(objects.ABORT_OPTION, absent=1)
        if option == 1 and self.state not in FAULTED:
            self.fault(at_once=False)
        elif option in (2, 3):
            self._follow(Control.DISABLE_VOLTAGE if option == 2 else Control.QUICK_STOP)

    @property
    def statusword(self) -> int:
        operation = self._operation
        word = self.state.value[1] | _VOLTAGE_AND_REMOTE | operation.status | BIT_13 * self._lost_track
        if self.state is not _ENABLED and self._mode == Mode.HOMING:
            word |= BIT_12 * self._track.homed
        elif self.state is not _ENABLED and self._mode == Mode.PROFILE_VELOCITY:
            word |= BIT_12 * operation.stands
        return word | LIMIT_ACTIVE * bool(operation.limited or self._servo.shaft.pressed_switch)

    def sample(self) -> None:
        found, servo, track = self._found, self._servo, self._track
        found.put(objects.STATUSWORD, self.statusword)
        found.put(objects.SPEED, servo.measured_speed() / track.scales.speed)
        found.put(self._torque_entry, servo.measured_torque() / track.scales.torque)
        angle, set_point = servo.measured_angle(), servo.set_point
        found.put(objects.POSITION, counts := track.counts_at(angle))
        found.put(objects.POSITION_DEMAND, track.counts_at(set_point.asked) if set_point else counts)
        found.put(objects.FOLLOWING_ERROR, (set_point.asked - angle) / track.count if set_point else 0)
        found.put(objects.SPEED_DEMAND, self._demanded_speed / track.scales.speed)
        found.put(objects.DIGITAL_INPUTS, _SWITCH_INPUTS[servo.shaft.pressed_switch])

    @property
    def _demanded_speed(self) -> float:
        servo = self._servo
        return servo.set_point.speed if servo.set_point else servo.target_speed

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
        self.state, self._stop_ends_at = state, math.inf
        self._hand_over()
        self._servo.power(state in POWERED)

    def _hand_over(self) -> None:
        """To whatever runs the servo in this state and mode. A free motor is caught at its own speed."""
        servo = self._servo
        follows = servo.enabled and servo.target_torque is None and not self._operation.lost_track
        kind = _OPERATIONS.get(self._mode) if self.state is _ENABLED else _STOPS.get(self.state)
        self._track.watch_switches()
        self._operation = (kind or Operation)(
            self._track, self._demanded_speed if follows else servo.shaft.speed
        )
        self._operation.controlword = self._controlword
        self._operation.advance(0.0)
        self._schedule()

    def _schedule(self) -> None:
        track = self._track
        bounded = self._servo.shaft.switch_sides or track.low > -math.inf or track.high < math.inf
        busy = self.state in POWERED and (bounded or self._operation.busy or self._ends_by_itself())
        self.wake_at = self._time + RAMP_STEP if busy else math.inf
