"""Pictures of the analytical profile."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from hilbench.files.pictures import new_figure

# The axis label, the factor from the column's unit to that label's, and the curves.
Panels = tuple[tuple[str, float, dict[str, str]], ...]

_PANELS: Panels = (
    ("Angle, °", 1, {"angle_deg": ""}),
    ("Rate, °/s", 1, {"rate_deg_s": ""}),
    ("Acceleration, °/s²", 1, {"acceleration_deg_s2": ""}),
    ("Stroke, mm", 1e3, {"screw_stroke_m": "screw", "equilibrator_stroke_m": "equilibrator"}),
    ("Gear ratio, screw to axis", 1, {"gear_ratio": ""}),
    ("Screw speed, rpm", 1, {"screw_rpm": ""}),
    (
        "Moment, kN·m",
        1e-3,
        {
            "gravity_torque_nm": "gravity",
            "total_torque_nm": "total",
            "equilibrator_torque_nm": "equilibrator",
            "actuator_torque_nm": "actuator",
        },
    ),
    ("Force, kN", 1e-3, {"equilibrator_force_n": "equilibrators", "screw_force_n": "screws"}),
    ("Torque, N·m", 1, {"screw_torque_nm": "screw, loss-free", "motor_torque_nm": "motor"}),
)


def draw_profile(columns: Mapping[str, NDArray[np.float64]]) -> Figure:
    return _draw(columns, _PANELS)


def draw_motor_profile(columns: Mapping[str, NDArray[np.float64]]) -> Figure:
    position, rate, acceleration = list(columns)[1:4]
    name, unit = ("Angle", "°") if position == "angle_deg" else ("Position", "mm")
    panels: Panels = (
        (f"{name}, {unit}", 1, {position: ""}),
        (f"Rate, {unit}/s", 1, {rate: ""}),
        (f"Acceleration, {unit}/s²", 1, {acceleration: ""}),
        ("Motor speed, rpm", 1, {"motor_rpm": ""}),
        ("Motor torque, N·m", 1, {"motor_torque_nm": "needed", "holding_torque_nm": "loss-free, at rest"}),
        ("Motor power, W", 1, {"motor_power_w": ""}),
    )
    return _draw(columns, panels)


def _draw(columns: Mapping[str, NDArray[np.float64]], contents: Panels) -> Figure:
    rows = len(contents) // 3
    figure, panels = new_figure(rows, 3, size_in=(12, 8 * rows / 3), share_x=True)
    for panel, (label, factor, curves) in zip(panels, contents, strict=True):
        for name, legend in curves.items():
            panel.plot(columns["time_s"], columns[name] * factor, label=legend)
        panel.set_ylabel(label)
        if len(curves) > 1:
            panel.legend(fontsize="small")
    for panel in panels[-3:]:
        panel.set_xlabel("Time, s")
    figure.suptitle("Analytical profile")
    return figure
