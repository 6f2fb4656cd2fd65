"""A four-bar linkage over the bench's move: its motion, its crank torque and its joint forces."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from hilbench.bench.fourbar_table import require_assembly
from hilbench.bench.schema import Bench
from hilbench.errors import InputError
from hilbench.studies.curves import peak, rms
from hilbench.units import DEG, MM, REV
from plant.duty import SAMPLES, sample_move
from plant.interface import States
from plant.machines.fourbar import Forces, Linkage
from plant.moves import Move
from plant.profile import reach_of
from plant.surroundings import Surroundings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

JOINTS = Forces._fields[1:]
MOST_TURNS = 500
_SAMPLES_PER_TURN = 360


@dataclass(frozen=True)
class FourBarAnalysis:
    linkage: Linkage
    columns: dict[str, np.ndarray]
    """Every quantity over one repeat of the move, from `time_s` on. Names end in their unit."""
    at: dict[str, float]
    """The same quantities at one instant."""
    notes: list[str] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        columns = self.columns
        time, torque = columns["time_s"], columns["crank_torque_nm"]
        return {
            "grashof_class": self.linkage.grashof_class(),
            "assembly": "crossed" if self.linkage.crossed else "open",
            "min_transmission_angle_deg": float(columns["transmission_angle_deg"].min()),
            "max_transmission_angle_deg": float(columns["transmission_angle_deg"].max()),
            "rocker_swing_deg": float(np.ptp(columns["rocker_angle_deg"])),
            "peak_crank_torque_nm": peak(torque),
            "rms_crank_torque_nm": rms(torque, time),
            **{f"peak_{joint}_force_n": float(columns[f"{joint}_force_n"].max()) for joint in JOINTS},
            "at": self.at,
            "notes": self.notes,
        }

    def figure(self) -> "Figure":
        from hilbench.studies.linkage_figure import draw_fourbar

        return draw_fourbar(self.linkage, self.columns, self.at["crank_angle_deg"])


def analyze_fourbar(bench: Bench) -> FourBarAnalysis:
    """Solve the bench's four-bar over its move. Raises `InputError` where it cannot assemble."""
    if bench.fourbar is None:
        raise InputError("This bench has no four-bar linkage. Describe one in a [fourbar] table.")
    linkage = bench.fourbar.linkage()
    states, around = crank_motion(linkage, bench.build_move()), bench.surroundings()
    columns = _quantities(linkage, states, around)
    if (at := bench.fourbar.at) is None:
        hardest = [np.argmax(np.abs(columns["crank_torque_nm"]))]
        instant = States(*(values[hardest] for values in states))
    else:
        instant = States(*np.array([[0.0], [at.angle_deg * DEG], [at.speed_rad_s], [at.accel_rad_s2]]))
        require_assembly(linkage, at.angle_deg * DEG, at.angle_deg * DEG, "fourbar.at.angle_deg")
    values = {name: float(column[0]) for name, column in _quantities(linkage, instant, around).items()}
    return FourBarAnalysis(
        linkage, {"time_s": states.time, **columns}, values, bench.table_notes(bench.build_move())
    )


def crank_motion(linkage: Linkage, move: Move) -> States:
    """Samples of a move that the linkage can follow."""
    require_no_step(move)
    require_assembly(linkage, *reach_of(move), "move")
    states = sample_move(move)
    turns = np.abs(states.rate).max() * states.time[-1] / REV
    if turns > MOST_TURNS:
        raise InputError(f"move: at its top speed the crank would make over {MOST_TURNS} turns. Shorten it.")
    return sample_move(move, max(SAMPLES, int(turns * _SAMPLES_PER_TURN)))


def require_no_step(move: Move) -> None:
    if move.largest_step:
        raise InputError("move.kind: a step would take infinite torque. Use a trapezoid or an s-curve.")


def _quantities(linkage: Linkage, states: States, around: Surroundings) -> dict[str, np.ndarray]:
    motion = linkage.motion(*states[1:])
    forces = linkage.forces(motion)
    found = {}
    for name, link in motion._asdict().items():
        found[f"{name}_angle_deg"] = (link.angle if name == "crank" else np.unwrap(link.angle)) / DEG
        found[f"{name}_speed_rad_s"] = link.speed
        found[f"{name}_accel_rad_s2"] = link.acceleration
    point = motion.coupler.point(linkage.point)
    for name, vector in (
        ("{}_mm", point.position / MM),
        ("v{}_m_s", point.velocity),
        ("a{}_m_s2", point.acceleration),
    ):
        found["point_" + name.format("x")], found["point_" + name.format("y")] = vector.real, vector.imag
    found["transmission_angle_deg"] = motion.transmission_angle / DEG
    found["crank_torque_nm"] = (
        forces.crank_torque
        + around.load_at(states.time, states.position)
        + around.inertia * states.acceleration
    )
    for joint in JOINTS:
        force = getattr(forces, joint)
        found |= {f"{joint}_force_n": abs(force), f"{joint}_x_n": force.real, f"{joint}_y_n": force.imag}
    return found
