"""The machine of a record that comes without one: a single inertia, or a single mass."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hilbench.bench.load import bench_from
from hilbench.bench.schema import Bench
from hilbench.studies.fit.recording import Recording

# A bench's motor turns, so a mass is carried by a rotor and a screw that weigh nothing and lose nothing.
_CARRIER = [
    {"kind": "rotor", "name": "stand-in rotor", "inertia_kg_m2": 0.0},
    {"kind": "screw", "name": "stand-in screw", "lead_mm": 10.0},
]
_MOST_POINTS = 20_000


class Guess(NamedTuple):
    inertia: float
    """At the motor."""
    unbalance: complex
    """At the motor: the load is the real part of this × e^(i·position)."""


def plain_bench(linear: bool, inertia: float = 1.0, move: dict[str, Any] | None = None) -> Bench:
    """`inertia` is a mass if it is `linear`."""
    inertia = min(max(float(f"{inertia:.3g}"), 1e-9 if linear else 1e-14), 1e9)
    parts = (
        [*_CARRIER, {"kind": "mass", "mass_kg": inertia}]
        if linear
        else [{"kind": "rotor", "inertia_kg_m2": inertia}]
    )
    return bench_from({"train": {"part": parts}, "move": move or {"kind": "dwell"}}, Path.cwd(), "the record")


def plain_start(recording: Recording, linear: bool) -> Bench:
    """With a first guess of the inertia, and a move over the record's range."""
    unit = plain_bench(linear)
    ratio, coordinate = unit.new_plant().linearised(0.0).ratio, unit.coordinate
    places = (recording.position + recording.turned / ratio) / coordinate.si
    duration = min(max(float(f"{np.ptp(recording.time):.3g}"), 0.01), 1e4)
    ends = np.clip([places.min(), places.max()], -1e9, 1e9)
    move = {coordinate.key(stem): float(f"{end:.4g}") for stem, end in zip(("from", "to"), ends, strict=True)}
    move |= {"duration_s": duration, "accel_s": duration / 4, "decel_s": duration / 4}
    return plain_bench(linear, first_guess(recording, None if linear else ratio).inertia * ratio**2, move)


def first_guess(recording: Recording, ratio: float | None) -> Guess:
    """Least squares on smoothed signals. `ratio` is given for a load that may be unbalanced."""
    count = min(len(recording.time), _MOST_POINTS)
    time = np.linspace(recording.time[0], recording.time[-1], count)
    speed, torque, turned = (
        np.interp(time, recording.time, values)
        for values in (recording.speed, recording.torque, recording.turned)
    )
    columns = [np.gradient(speed, time[1] - time[0]), speed, np.sign(speed), np.ones(count)]
    if ratio:
        angle = recording.position + turned / ratio
        columns += [np.cos(angle), -np.sin(angle)]
    found = []
    # Noise in the acceleration shrinks the inertia, so the smoothing that explains most is taken.
    for width in np.geomspace(1, max(count / 100, 2), 5):
        *smooth, effort = gaussian_filter1d([*columns, torque], width, mode="nearest")
        sizes = np.linalg.norm(smooth, axis=1) + 1e-300
        weights = np.linalg.lstsq(np.transpose(smooth) / sizes, effort, rcond=1e-4)[0] / sizes
        left = np.var(effort - weights @ smooth) / (np.var(effort) + 1e-300)
        rough = float(np.std(effort) / (np.std(smooth[0]) + 1e-300))
        inertia = float(weights[0]) if weights[0] > rough / 100 else rough
        found.append((left, Guess(inertia if 0 < inertia < math.inf else 1.0, complex(*weights[4:]))))
    return min(found, key=lambda each: each[0])[1]
