"""An ODrive on a serial port, with one working axis."""

from itertools import takewhile

from hilbench.drives.odrive.axis import BUS_VOLTAGE, AxisEmulator, SavedConfig, saved_in
from hilbench.drives.odrive.status import (
    POSITION_CONTROL,
    TORQUE_CONTROL,
    TRAJECTORY,
    VELOCITY_CONTROL,
    Family,
)
from hilbench.drives.odrive_ascii import codec, properties
from hilbench.drives.odrive_ascii.profile import OdriveAsciiProfile
from hilbench.drives.servo import Servo

_BAD_FORMAT = "invalid command format"
_CONTROL_MODES = {"c": TORQUE_CONTROL, "v": VELOCITY_CONTROL} | dict.fromkeys("pqt", POSITION_CONTROL)
_LARGEST_FLOAT = 3.4e38
_CONTROL_MODE, _INPUT_POSITION = "controller.config.control_mode", "controller.input_pos"
_OF_THE_CONTROLLER: dict[str, tuple[str, type]] = {
    _CONTROL_MODE: ("control_mode", int),
    properties.INPUT_MODE: ("input_mode", int),
    properties.SPEED_LIMIT: ("limit_rev_s", float),
    _INPUT_POSITION: ("input_rev", float),
    "controller.input_vel": ("input_rev_s", float),
    "controller.input_torque": ("input_torque", float),
    "controller.config.inertia": ("inertia", float),
    "controller.config.vel_ramp_rate": ("ramp_rev_s2", float),
    "controller.config.torque_ramp_rate": ("torque_ramp", float),
    "controller.config.input_filter_bandwidth": ("filter_bandwidth", float),
    "trap_traj.config.vel_limit": ("path_rev_s", float),
    "trap_traj.config.accel_limit": ("path_up_rev_s2", float),
    "trap_traj.config.decel_limit": ("path_down_rev_s2", float),
}


class OdriveAsciiEmulator(AxisEmulator[bytes]):
    def __init__(
        self,
        profile: OdriveAsciiProfile,
        servo: Servo,
        saved: SavedConfig | None = None,
        firmware: str = "0.5.6",
    ) -> None:
        family: Family = "0.5" if firmware.startswith("0.5") else "0.6"
        # The bench switches the watchdog on over this protocol, so a drive needs none saved.
        super().__init__(family, servo, saved or saved_in(servo, SavedConfig(watchdog_time=None)))
        self.other_axis_error = 0
        self._firmware = firmware
        self._number = profile.serial.unit
        self._lines = codec.LineSplitter(b"\r\n!")
        self._properties = properties.PROPERTIES[family]
        self._error_words = {path: word for word, path in self._properties.errors.items()}
        self._settings = _OF_THE_CONTROLLER | {
            "controller.config.pos_gain": ("position_gain", float),
            "controller.config.vel_gain": ("speed_gain", float),
            "controller.config.vel_integrator_gain": ("speed_integral_gain", float),
            properties.WATCHDOG_ENABLED: ("watchdog_enabled", int),
            properties.WATCHDOG_TIME: ("watchdog_time", float),
            self._properties.current_limit: ("current_limit_a", float),
        }

    def receive(self, message: bytes, now: float) -> list[bytes]:
        self.axis.advance(now)
        replies = []
        for line in self._lines.feed(message):
            body, star, digits = line.partition(b";")[0].partition(b"*")
            if star and digits.strip() != b"%d" % codec.checksum(body):
                continue
            end = b"" if star and self._firmware == "0.5.2" else b"\r\n"
            replies += [
                codec.encode(text, bool(star), end) for text in self._run(body.decode("latin-1"), now)
            ]
        self.axis.apply()
        self.wake_at = max(self.axis.wake_at, now)
        return replies

    def advance(self, now: float) -> list[bytes]:
        self.axis.advance(now)
        self.wake_at = self.axis.wake_at
        return []

    def restart(self, now: float) -> None:
        super().restart(now)
        self._lines.discard()

    def _run(self, line: str, now: float) -> list[str]:
        letter, words = line[:1], line[1:].split()
        if letter in (*_CONTROL_MODES, "f", "u"):
            return self._run_on_axis(letter, words, now)
        if letter == "r":
            return [self._read(words[0]) if words else _BAD_FORMAT]
        if letter == "w":
            return self._write(words[0], words[1], now) if len(words) > 1 else [_BAD_FORMAT]
        if letter == "i":
            hardware = "3.6-56V" if self.axis.family == "0.5" else "4.4-58V"
            return [
                f"Hardware version: {hardware}",
                f"Firmware version: {self._firmware}",
                "Serial number: 0",
            ]
        if letter != "s":
            return [codec.UNKNOWN_COMMAND]
        if line[1:2] == "c":
            self.axis.clear_errors()
            self.other_axis_error = 0
        elif line[1:2] in ("s", "e"):
            self.eeprom_writes += 1
        return []

    def _run_on_axis(self, letter: str, words: list[str], now: float) -> list[str]:
        axis = self.axis
        number = codec.parse_integer(words[0]) if words else None
        values = [_finite(word) for word in words[1:4]]
        if number is None or (letter in _CONTROL_MODES and (not values or values[0] is None)):
            return [_BAD_FORMAT]
        if number != self._number:
            return [f"invalid motor {number}"]
        if letter == "f":
            return ["{:f} {:f}".format(*axis.estimates())]
        axis.feed(now)
        if letter in _CONTROL_MODES:
            self._take_set_point(
                letter, [value or 0.0 for value in takewhile(lambda v: v is not None, values)]
            )
        return []

    def _take_set_point(self, letter: str, values: list[float]) -> None:
        """Values that are left out stay as they were."""
        controller = self.axis.controller
        controller.control_mode = _CONTROL_MODES[letter]
        if letter == "t":
            controller.input_mode = TRAJECTORY
        if letter in "pqt":
            controller.go_to(values.pop(0))
        inputs = {"c": ["input_torque"], "q": ["limit_rev_s"], "t": []}.get(
            letter, ["input_rev_s", "input_torque"]
        )
        for name, value in zip(inputs, values, strict=False):
            setattr(controller, name, value)
        if letter == "q" and len(values) > 1:
            self.axis.torque_limit = values[1]

    def _read(self, path: str) -> str:
        if self.axis.family == "0.5" and self._name(path) == "motor.error":
            return "lu"
        value = self._value(path)
        if value is None:
            return codec.INVALID_PROPERTY
        if self._firmware == "0.5.2" and path.endswith(".error"):
            return f"{value:d}d"
        return (f"{value:f}" if isinstance(value, float) else f"{value:d}")[: codec.VALUE_WIDTH]

    def _value(self, path: str) -> float | None:
        axis, name, old = self.axis, self._name(path), self.axis.family == "0.5"
        if name == self._properties.torque:
            torque = self.servo.measured_torque()
            return axis.current(torque) if old else torque
        if name == self._properties.position:
            return axis.estimates()[0]
        if name == "controller.trajectory_done":
            return int(axis.controller.trajectory_done)
        if name == properties.STATE:
            return axis.state
        if name in self._error_words:
            return axis.errors[self._error_words[name]]
        if name in self._settings:
            attribute, kind = self._settings[name]
            return kind(getattr(self._owner(name), attribute))
        if name == self._properties.torque_constant:
            return float(axis.torque_constant)
        if old and name == properties.DIRECTION_05:
            return axis.direction if axis.saved.calibrated else 0
        if old and path == f"axis{self._number ^ 1}.error":
            return self.other_axis_error
        return BUS_VOLTAGE if path == "vbus_voltage" else None

    def _write(self, path: str, text: str, now: float) -> list[str]:
        name, value = self._name(path), _finite(text)
        if name != properties.REQUESTED_STATE and self._value(path) is None:
            return [codec.INVALID_PROPERTY]
        if value is not None and name == properties.REQUESTED_STATE:
            self.axis.request_state(int(value), now)
        elif value is not None and name in self._settings:
            attribute, kind = self._settings[name]
            setattr(self._owner(name), attribute, kind(value))
            if name == _CONTROL_MODE:
                self.axis.controller.mode_changed()
            elif name == _INPUT_POSITION:
                self.axis.controller.go_to(value)
        else:
            return ["not implemented"]
        return []

    def _owner(self, name: str) -> object:
        return self.axis.controller if name in _OF_THE_CONTROLLER else self.axis

    def _name(self, path: str) -> str:
        """The path below this axis; empty if it lies elsewhere."""
        head, _, name = path.partition(".")
        return name if head == f"axis{self._number}" else ""


def _finite(text: str) -> float | None:
    try:
        value = float(text)
    except ValueError:
        return None
    return value if abs(value) <= _LARGEST_FLOAT else None
