"""An emulated motor joined directly to the machine: the virtual axis, and the truth for every coupling."""

import math

from hilbench.bench.drive import Drive
from hilbench.drives.shaft import CONTROL_STEP, Shaft
from plant.interface import Plant


class MachineShaft(Shaft):
    """The plant must be placed first: the encoder reads 0 there. The brake is set while no servo is on.

    Time passes only in whole control steps, and the plant takes `steps_at_once` of them together.
    """

    def __init__(self, plant: Plant, scales: Drive, steps_at_once: int = 1) -> None:
        super().__init__()
        self.plant = plant
        self.torque_scale, self.speed_scale = scales.torque_scale, scales.speed_scale
        self.origin = float(plant.port["motor_angle"])
        self.switches = (-math.inf, math.inf)
        """The load's positions beyond which a limit switch is pressed."""
        self._steps_at_once = steps_at_once
        self._first: float | None = None
        self._steps = self._pending = 0
        self._pending_torque = self._torques = self._squares = 0.0
        # A plain array is read and written several times faster than the record that it lies in.
        port = plant.port
        self._values = memoryview(port.base.view("u1")).cast("d")
        self._at = {name: port.dtype.fields[name][1] // 8 for name in port.dtype.names}

    def fit_switches(self, low: float, high: float) -> None:
        self.switches = (low, high)
        self.switch_sides = tuple(side for side, at in ((-1, low), (1, high)) if math.isfinite(at))
        self._feel_switches(self.plant.port["position"])

    def take_torques(self) -> tuple[float, float]:
        """The mean and the mean square since the last call, at the machine's motor."""
        steps = max(self._steps, 1)
        found = self._torques / steps, self._squares / steps
        self._steps, self._torques, self._squares = 0, 0.0, 0.0
        return found

    def advance(self, now: float) -> None:
        if self._first is None:
            self._first = now
        self.plant.port["brake_wanted"] = not any(servo.enabled for servo in self._servos)
        super().advance(math.floor((now - self._first) / CONTROL_STEP + 1e-4) * CONTROL_STEP)

    def move(self, torque: float, step: float) -> None:
        torque /= self.torque_scale
        self._steps += 1
        self._torques += torque
        self._squares += torque * torque
        self._pending += 1
        self._pending_torque += torque
        if self._pending < self._steps_at_once:
            self.angle += self.speed * step
            return
        values, at, duration = self._values, self._at, self._pending * CONTROL_STEP
        values[at["torque"]], values[at["duration"]] = self._pending_torque / self._pending, duration
        values[at["time"]] += duration
        self._pending, self._pending_torque = 0, 0.0
        self.plant.advance()
        self.angle = (values[at["motor_angle"]] - self.origin) * self.speed_scale
        self.speed = values[at["motor_speed"]] * self.speed_scale
        self._feel_switches(values[at["position"]])
        if not math.isfinite(self.angle + self.speed):
            raise FloatingPointError("the machine's state is no longer a number")

    def coast(self, elapsed: float) -> None:
        for _ in range(round(elapsed / CONTROL_STEP)):
            self.move(0.0, CONTROL_STEP)

    def _feel_switches(self, position: float) -> None:
        low, high = self.switches
        self.pressed_switch = -1 if position < low else 1 if position > high else 0
