"""Where each firmware family keeps the properties that the bench uses, below `axis0.` or `axis1.`."""

from dataclasses import dataclass

from hilbench.drives.odrive.status import Family

STATE = "current_state"
REQUESTED_STATE = "requested_state"
INPUT_MODE = "controller.config.input_mode"
SPEED_LIMIT = "controller.config.vel_limit"
WATCHDOG_ENABLED = "config.enable_watchdog"
WATCHDOG_TIME = "config.watchdog_timeout"
DIRECTION_05 = "encoder.config.direction"


@dataclass(frozen=True)
class FamilyProperties:
    torque: str
    """In amperes on 0.5.x and in N·m on 0.6.x."""
    torque_constant: str
    current_limit: str
    position: str
    errors: dict[str, str]
    """By the name of the error word."""


PROPERTIES: dict[Family, FamilyProperties] = {
    "0.5": FamilyProperties(
        "motor.current_control.Iq_measured",
        "motor.config.torque_constant",
        "motor.config.current_lim",
        "encoder.pos_estimate",
        # motor.error is left out: the firmware cannot print a 64-bit number, and always answers "lu".
        {"axis": "error", "encoder": "encoder.error", "controller": "controller.error"},
    ),
    "0.6": FamilyProperties(
        "motor.torque_estimate",
        "config.motor.torque_constant",
        "config.motor.current_soft_max",
        "pos_estimate",
        {"active": "active_errors", "disarm": "disarm_reason"},
    ),
}
