"""The record, and the torque that the model needs to follow it."""

from matplotlib.figure import Figure

from hilbench.files.pictures import COLOURS, literal, new_figure
from hilbench.studies.fit.result import Traces
from hilbench.units import MM, RPM


def draw_fit(name: str, traces: Traces, force_per_torque: float | None) -> Figure:
    """With `force_per_torque`, as the load's speed and force."""
    figure, (motion, torques, rest) = new_figure(3, size_in=(11, 8), share_x=True)
    time, ratio = traces.time, force_per_torque or 1.0
    torque, start_misfit, misfit = (
        ratio * each for each in (traces.torque, traces.start_misfit, traces.misfit)
    )
    labels = (
        ("Speed, mm/s", "Force, N", "N")
        if force_per_torque
        else ("Motor speed, rpm", "Motor torque, N·m", "N·m")
    )
    motion.plot(time, traces.speed / (ratio * MM if force_per_torque else RPM), linewidth=1)
    motion.set(ylabel=labels[0], title=literal(name))
    torques.plot(time, torque + start_misfit, color=COLOURS[4], linewidth=1, label="model at the start")
    torques.plot(time, torque, color=COLOURS[5], linewidth=3, label="recorded")
    torques.plot(time, torque + misfit, color="black", linewidth=0.8, label="fitted model")
    torques.set(ylabel=labels[1])
    torques.legend(fontsize=8, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    rest.plot(time, misfit, color="black", linewidth=0.8)
    rest.set(xlabel="Time, s", ylabel=f"Misfit, {labels[2]}")
    return figure
