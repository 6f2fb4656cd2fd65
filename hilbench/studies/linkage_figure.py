"""A four-bar in one pose with its coupler curve, beside its motion and its loads."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hilbench.files.pictures import COLOURS, new_figure
from hilbench.units import DEG, MM
from plant.machines.fourbar import Forces, Linkage


def draw_fourbar(linkage: Linkage, columns: dict[str, np.ndarray], pose_deg: float) -> Figure:
    figure, (pose, *panels) = new_figure(2, 3, size_in=(14, 8))
    _draw_pose(pose, linkage, pose_deg)
    pose.plot(columns["point_x_mm"], columns["point_y_mm"], ":", color=COLOURS[3], label="coupler curve")
    pose.legend(fontsize=8)
    links = ("crank", "coupler", "rocker")
    curves = {
        "Angle, °": ("_angle_deg", (*links, "transmission")),
        "Speed, rad/s": ("_speed_rad_s", links),
        "Acceleration, rad/s²": ("_accel_rad_s2", links),
        "Crank torque, N·m": ("_torque_nm", ("crank",)),
        "Joint force, N": ("_force_n", Forces._fields[1:]),
    }
    for panel, (label, (suffix, names)) in zip(panels, curves.items(), strict=True):
        for name in names:
            panel.plot(columns["time_s"], columns[name + suffix], label=name.replace("_", " "))
        panel.set(xlabel="Time, s", ylabel=label)
        if len(names) > 1:
            panel.legend(fontsize=8)
    return figure


def _draw_pose(panel: Axes, linkage: Linkage, pose_deg: float) -> None:
    crank, coupler, _ = linkage.motion(np.array(pose_deg * DEG), np.array(0.0), np.array(0.0))
    a, b, point = (coupler.point(local).position for local in (0, linkage.coupler.length, linkage.point))
    pins = np.array([crank.pin.position, a, b, linkage.ground]) / MM
    plate = np.array([a, b, point]) / MM
    panel.fill(plate.real, plate.imag, color=COLOURS[1], alpha=0.15)
    for first, name in enumerate(("crank", "coupler", "rocker")):
        ends = pins[first : first + 2]
        panel.plot(ends.real, ends.imag, "o-", color=COLOURS[first], linewidth=3, label=name)
    panel.plot(pins[::3].real, pins[::3].imag, "^--", color="grey", markersize=12, zorder=1)
    panel.plot(plate[2].real, plate[2].imag, "o", color=COLOURS[3])
    panel.set(xlabel="x, mm", ylabel="y, mm", title=f"{linkage.grashof_class()}, crank at {pose_deg:.4g}°")
    panel.set_aspect("equal", adjustable="datalim")
