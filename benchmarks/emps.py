"""A physical machine: the EMPS ball-screw axis (Janot, Gautier and Brunot, 2019), replayed in simulation.

python -m benchmarks.emps DATA_EMPS.mat [picture.png]
"""

import math
import sys

import numpy as np
from scipy.io import loadmat

import hilbench
from hilbench.files.pictures import new_figure

# The published model is one mass, so any lead does, with a weightless rotor.
LEAD_MM = 10
METRES_PER_RADIAN = LEAD_MM / 1000 / math.tau
MASS = {"mass_kg": 95.1089, "viscous_n_s_m": 203.5034, "friction_n": 20.3935, "load_n": -3.1648}


def replay(data):
    """The times, and the tracking error in mm: the rig's, and the bench's."""
    time, reference = data["t"] - data["t"][0], 1000 * data["qg"]
    parts = [
        {"kind": "rotor", "inertia_kg_m2": 1e-12},
        {"kind": "screw", "lead_mm": LEAD_MM},
        {"kind": "mass", **MASS},
    ]
    session = hilbench.run(
        {
            "train": {"part": parts},
            "move": {"kind": "table", "points": np.column_stack([time, reference]), "lead_s": 0},
            "loop": {
                "feed_forward_percent": 0,
                "position_gain_per_s": float(data["kp"]),
                "speed_gain_nm_s": float(data["gtau"] * data["kv"]) * METRES_PER_RADIAN**2,
                "speed_integral_gain_nm": 0,
            },
        }
    )
    return time, reference - 1000 * data["qm"], np.interp(time, session["time_s"], session["error_mm"])


if __name__ == "__main__":
    time, measured, predicted = replay(loadmat(sys.argv[1], squeeze_me=True))
    figure, (whole, gap) = new_figure(2, 1, size_in=(9, 4.5), share_x=True)
    for name, error, style in (("the rig", measured, "-"), ("hilbench", predicted, "--")):
        print(f"{name}: {np.abs(error).max():.3f} mm at most, {np.sqrt(np.mean(error**2)):.3f} mm RMS")
        whole.plot(time, error, style, label=name)
    print(f"difference: {np.sqrt(np.mean((predicted - measured) ** 2)):.4f} mm RMS")
    gap.plot(time, 1000 * (predicted - measured), color="grey")
    whole.set(ylabel="Tracking error, mm", title="EMPS data: Janot, Gautier and Brunot, 2019")
    gap.set(ylabel="Difference, µm", xlabel="Time, s")
    whole.legend(loc="upper right")
    if sys.argv[2:]:
        figure.savefig(sys.argv[2], dpi=100)
