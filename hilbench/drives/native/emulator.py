"""A drive that speaks the native protocol.

Its encoder is the one in each command, and no shaft turns. Installed on a machine, it has the machine's.
"""

import math
from typing import Any

from hilbench.drives.emulator import Emulator
from hilbench.drives.native import codec
from hilbench.drives.native.codec import Action, Nameplate, Setup, State
from hilbench.drives.native.framing import framing_for
from hilbench.drives.profile import DriveProfile
from hilbench.drives.servo import Servo
from hilbench.units import US

_TORQUE_STEPS = 2**15
"""From zero to the torque limit, as a 16-bit current measurement would have."""


class NativeEmulator(Emulator[Any]):
    def __init__(self, profile: DriveProfile, servo: Servo) -> None:
        super().__init__(servo)
        self._framing = framing_for(profile)
        self._setup = Setup(0.0, 0.0, 0.0, 0.0, 0.0, 0)
        self._sequence = 0
        self._torque_step = 0.0
        self._mean_share = 0.0
        self._turns = servo.settings.installation is not None
        self.restart(0.0)

    @property
    def fault(self) -> str:
        return codec.fault_words(self._state | self._faults)

    def receive(self, message: Any, now: float) -> list[Any]:
        self.advance(now)
        replies = []
        for kind, sequence, body in self._framing.decode(message):
            if kind == codec.COMMAND:
                replies += self._command(sequence, body, now)
            elif kind == codec.CONTROL:
                replies += self._status(sequence, accepted=self._control(body[0], sequence, now))
            elif kind == codec.SETUP:
                accepted = self._set_up(Setup(*codec.SETUP_BODY.unpack(body)))
                replies += self._status(sequence, accepted=accepted)
            elif kind == codec.HELLO:
                self._greeted = body[0] == codec.VERSION
                plate = Nameplate(
                    codec.VERSION, b"\1\0\0", 0, self.servo.settings.claimed_peak_torque, b"hilbench emu"
                )
                replies += self._framing.encode(codec.IDENTITY, sequence, codec.IDENTITY_BODY.pack(*plate))
        return replies

    def advance(self, now: float) -> list[Any]:
        if now >= self.wake_at:
            self._turn(self.wake_at)
            self._switch_off(self._faults | codec.WATCHDOG)
        self._turn(now)
        return []

    def trip(self, now: float) -> None:
        self.advance(now)
        self._switch_off(self._faults | codec.OVER_TEMPERATURE)

    def restart(self, now: float) -> None:
        self._greeted = False
        self._switch_off(0)

    def _turn(self, now: float) -> None:
        if self._turns:
            self.servo.shaft.advance(now)

    def _switch_off(self, faults: int) -> None:
        self._faults = faults
        self._state = State.FAULT if faults else State.DISABLED
        self.servo.power(False)
        self.servo.target_speed = 0.0
        self.wake_at = math.inf

    def _status(self, sequence: int, torque: float = 0.0, *, accepted: bool = True) -> list[Any]:
        word = self._state | self._faults | (0 if accepted else codec.REFUSED)
        return self._framing.encode(codec.STATUS, sequence, codec.STATUS_BODY.pack(word, torque))

    def _feed_watchdog(self, sequence: int, now: float) -> None:
        self._sequence = sequence
        self.wake_at = now + self._setup.watchdog_us * US

    def _control(self, action: int, sequence: int, now: float) -> bool:
        if action == Action.ENABLE:
            if self._state == State.READY:
                self._state = State.ENABLED
                self.servo.power(True)
                self._feed_watchdog(sequence, now)
            elif self._state == State.ENABLED and codec.is_newer(sequence, self._sequence):
                self._feed_watchdog(sequence, now)
            return self._state == State.ENABLED
        if action == Action.DISABLE:
            self._switch_off(self._faults)
        elif action == Action.RESET and self._state == State.FAULT:
            self._switch_off(0)
        return action in (Action.QUERY, Action.DISABLE, Action.RESET)

    def _set_up(self, setup: Setup) -> bool:
        sound = (
            all(0 <= value < math.inf for value in setup)
            and min(setup.max_torque, setup.max_speed, setup.cycle_time) > 0
            and codec.MIN_WATCHDOG_US <= setup.watchdog_us <= codec.MAX_WATCHDOG_US
        )
        if not (sound and self._greeted and self._state in (State.DISABLED, State.READY)):
            return False
        servo = self.servo
        servo.tune(setup.speed_gain, setup.speed_integral_gain)
        servo.torque_limit = setup.max_torque
        self._torque_step = min(setup.max_torque, servo.settings.peak_torque) / _TORQUE_STEPS
        # The mean of a first-order lag over one cycle lies this far from its start towards its end.
        lags = setup.cycle_time / servo.settings.current_lag
        self._mean_share = -1 / math.expm1(-lags) - 1 / lags
        self._setup = setup
        self._state = State.READY
        return True

    def _command(self, sequence: int, body: bytes, now: float) -> list[Any]:
        if self._state != State.ENABLED:
            return self._status(sequence)
        if not codec.is_newer(sequence, self._sequence):
            return []
        target, speed, _ = codec.COMMAND_BODY.unpack(body)
        if not math.isfinite(target + speed):
            self._switch_off(codec.BAD_COMMAND)
            return self._status(sequence)
        self._feed_watchdog(sequence, now)
        servo, setup = self.servo, self._setup
        servo.target_speed = max(-setup.max_speed, min(target, setup.max_speed))
        start = servo.torque
        end = start if self._turns else servo.control(speed, setup.cycle_time)
        noise = servo.measured_torque() - end
        mean = start + (end - start) * self._mean_share
        return self._status(sequence, round((mean + noise) / self._torque_step) * self._torque_step)
