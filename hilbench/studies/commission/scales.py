"""How the bench motor stands in for the machine's: by inertia in `offset`, and otherwise by rating."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from hilbench.control.plan import Plan
from hilbench.studies.commission.plate import Plate

_SAME = 0.1
_HEADROOM = 1.3
_MOST_NOISE_OF_RATED = 0.08
_LEAST_SPEED_SCALE = 0.05


@dataclass(frozen=True)
class Scales:
    torque: float
    speed: float
    least_torque: float = 0.0
    """Below this, the noise of the torque report drowns the load."""
    most_torque: float = math.inf
    notes: list[str] = field(default_factory=list)


def scales_for(
    plan: Plan, coupling: str, plate: Plate, found: Mapping[str, float], speed: float | None
) -> Scales:
    """`speed` is the user's scale, if one was given."""
    motor, notes = plan.bench.motor, []
    # A lower scale in the file may guard something, so it is never raised unasked.
    allowed, in_file = figures(min(plate.top_rpm / motor.max_rpm, 1.0)), plan.bench.drive.speed_scale
    speed_is_free, speed = speed is None, speed or min(allowed, in_file)
    if speed_is_free and in_file < allowed:
        notes.append(f"drive.speed_scale is kept to the file's {in_file:g}. The motor allows {allowed:g}.")
    by_rating = plate.rated_torque / motor.rated_torque_nm
    same_motor = abs(by_rating - 1) <= _SAME and speed == 1 and coupling != "feedback"
    most = by_rating if plate.torque_limit is None else plate.torque_limit / motor.peak_torque_nm
    continuous = plate.rated_torque / (plan.rms_torque + 1e-300)
    most = 1.0 if same_motor else figures(min(most, max(by_rating, continuous)))
    if coupling != "offset":
        # A stronger motor need make no more than the machine's.
        return Scales(1.0 if same_motor else figures(min(by_rating, most, 1.0)), speed, notes=notes)
    if cut := found.get("offset_limit_nm"):
        most = min(most, figures(cut / (_HEADROOM * float(np.abs(plan.profile.motor_torque).max()) + 1e-300)))
        notes.append(f"The drive cuts its torque offset at about {cut:.3g} N·m.")
    inertia, first_mass = found["rotor_inertia_kg_m2"], plan.lightest_first_mass
    by_inertia = speed * inertia / (plan.bench.rotor_inertia or first_mass)
    least = torque_noise(found, plan.cycle_time) / (_MOST_NOISE_OF_RATED * motor.rated_torque_nm)
    torque = most if same_motor else min(figures(max(by_inertia, least)), most)
    if torque > (1 + _SAME) * by_inertia and not same_motor:
        notes.append(
            f"The noise of the drive's torque sets torque_scale, at {torque / by_inertia:.2g} times what "
            "would match the rotors, so the drive acts that much softer on the machine. A finer encoder or "
            "a longer speed filter would make it quieter."
        )
    if speed_is_free and inertia * speed / torque > (1 + 3 * _SAME) * first_mass:
        speed = max(figures(first_mass * torque / inertia), _LEAST_SPEED_SCALE)
        notes.append(
            "The bench motor's rotor is heavy for its torque, so speed_scale is lowered to let it keep up."
        )
    rotors = inertia * speed / torque / (plan.bench.rotor_inertia or first_mass)
    if rotors > 1 + 3 * _SAME and not same_motor:
        notes.append(
            f"The drive's limit sets torque_scale, so its rotor stands for {rotors:.2g} times the machine's, "
            "and the drive acts that much stiffer than it would on the machine's own motor."
        )
    return Scales(torque, speed, least, most, notes)


def torque_noise(found: Mapping[str, float], cycle: float) -> float:
    """As the plant gets it: undoing the report's filter raises whatever noise came after that filter."""
    memory = math.exp(-cycle / max(found["torque_lag_ms"] * 1e-3, 1e-9))
    return math.hypot(
        found["torque_ripple_nm"], found["torque_jitter_nm"] * math.sqrt(2 * memory) / (1 - memory)
    )


def figures(value: float, count: int = 3) -> float:
    """Rounded down, since a scale is held under a limit."""
    step = 10.0 ** (math.floor(math.log10(value)) - count + 1)
    return float(f"{math.floor(value / step + 1e-6) * step:.{count}g}")
