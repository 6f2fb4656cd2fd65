"""One flat record that holds any plant for the kernels: its parameters, its state and its outputs.

Every plant is a load in its own coordinate, driven through a ratio by up to two more masses, which are
referred to the motor. An elevation axis differs from a drive train only in that its ratio and its load
depend on its position.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plant.chain import Chain
from plant.jit import depends_on
from plant.linear import resonances
from plant.machines.elevation import GRAVITY, ElevationAxis
from plant.machines.equilibrator import Gas, Measured, Share, Spring

depends_on(__name__)

Machine = ElevationAxis | Chain
Plant = NDArray[np.void]
"""An array of one PLANT record."""
Record = Any
"""One element of a structured array, as a kernel sees it."""

NO_LAW, SHARE_LAW, SPRING_LAW, GAS_LAW, TABLE_LAW = range(5)
TABLE_POINTS = 1024

_STOP_FREQUENCY = 2 * math.pi * 30
_STOP_DAMPING_RATIO = 0.5
# Radians of the stiffest mode per substep. RK4 then loses 5e-6 of that mode's energy in a substep.
_PHASE_PER_SUBSTEP = 0.3

_FIELDS = (
    # The load, and the spring that drives it.
    "inertia steady_load coulomb viscous ratio stiffness damping half_backlash loss "
    "stop_low stop_high stop_stiffness stop_damping max_substep "
    # The motor's mass, and the middle mass with the spring between them.
    "motor_inertia motor_steady_load motor_coulomb motor_viscous "
    "middle_inertia middle_steady_load middle_coulomb middle_viscous first_stiffness first_damping "
    # The elevation axis.
    "weight_x weight_y angle_per_stroke zero_length "
    "screw_squares screw_product screw_cos screw_sin support_squares support_product support_cos support_sin "
    "law_offset law_slope law_length law_exponent "
    "known_angle known_sin known_cos "
    # Inputs that a run changes.
    "load_share support_share disturbance extra_coulomb "
    # State.
    "position rate motor_angle motor_speed middle_angle middle_speed "
    # Outputs.
    "present_ratio felt_inertia felt_load passed_torque support_force"
)
PLANT = np.dtype(
    [("masses", "i8"), ("linked", "i8"), ("law", "i8")]
    + [(name, "f8") for name in _FIELDS.split()]
    + [("law_table", "f8", (TABLE_POINTS,))],
    align=True,
)


@lru_cache(maxsize=8)
def extremes(machine: Machine) -> tuple[Chain, ...]:
    """The linear models that bound the machine's behaviour over its travel."""
    return machine.extremes() if isinstance(machine, ElevationAxis) else (machine,)


def new_plant(machine: Machine) -> Plant:
    return _pristine_plant(machine).copy()


@lru_cache(maxsize=8)
def _pristine_plant(machine: Machine) -> Plant:
    plant = np.zeros(1, PLANT)
    values = _axis_fields(machine) if isinstance(machine, ElevationAxis) else _chain_fields(machine)
    values |= {"load_share": 1.0, "support_share": 1.0, "max_substep": max_substep(machine)}
    for name, value in values.items():
        plant[name] = value
    return plant


@lru_cache(maxsize=8)
def max_substep(machine: Machine) -> float:
    """The longest integration step that resolves the stiffest mode."""
    fastest = _STOP_FREQUENCY
    for chain in extremes(machine):
        links = np.convolve((0.0, *chain.dampings), (1.0, 1.0))[1:]
        decay = float(np.sum((links + chain.viscous) / chain.inertias))
        # A decay needs only to be stable and roughly right; an oscillation needs its phase.
        fastest = max(fastest, decay * _PHASE_PER_SUBSTEP, *resonances(chain))
    return _PHASE_PER_SUBSTEP / fastest


def _chain_fields(chain: Chain) -> dict[str, Any]:
    ratio, masses = chain.ratio, len(chain.inertias)
    if masses > 3:
        raise ValueError("a plant has at most three masses; reduce the chain first")
    fields = {
        "masses": masses,
        "ratio": ratio,
        "inertia": chain.inertias[-1] * ratio**2,
        "steady_load": chain.loads[-1] * ratio,
        "coulomb": chain.frictions[-1] * ratio,
        "viscous": chain.viscous[-1] * ratio**2,
        "stop_low": -math.inf,
        "stop_high": math.inf,
    }
    for index, name in enumerate(("motor", "middle")[: masses - 1]):
        fields[f"{name}_inertia"] = chain.inertias[index]
        fields[f"{name}_steady_load"] = chain.loads[index]
        fields[f"{name}_coulomb"] = chain.frictions[index]
        fields[f"{name}_viscous"] = chain.viscous[index]
    if masses > 1:
        fields |= {"stiffness": chain.stiffnesses[-1], "damping": chain.dampings[-1]}
    if masses > 2:
        fields |= {"first_stiffness": chain.stiffnesses[0], "first_damping": chain.dampings[0]}
    return fields


def _axis_fields(axis: ElevationAxis) -> dict[str, Any]:
    per_stroke = axis.motor_angle_per_stroke
    fields = {
        "masses": 2 if axis.elastic else 1,
        "linked": 1,
        "known_cos": 1.0,
        "inertia": axis.inertia,
        "coulomb": axis.coulomb_friction,
        "viscous": axis.viscous_friction,
        "stiffness": axis.stiffness / per_stroke**2,
        "damping": axis.damping / per_stroke**2,
        "half_backlash": axis.backlash / 2 * per_stroke,
        "loss": 1 / axis.efficiency - 1,
        "stop_low": axis.min_angle - axis.overtravel,
        "stop_high": axis.max_angle + axis.overtravel,
        "stop_stiffness": axis.inertia * _STOP_FREQUENCY**2,
        "stop_damping": 2 * _STOP_DAMPING_RATIO * axis.inertia * _STOP_FREQUENCY,
        "motor_inertia": axis.motor_inertia,
        "weight_x": axis.mass * GRAVITY * axis.cg_x,
        "weight_y": axis.mass * GRAVITY * axis.cg_y,
        "angle_per_stroke": per_stroke,
        "zero_length": axis.screw.length(axis.min_angle),
    }
    for name, triangle in (("screw", axis.screw), ("support", axis.equilibrator)):
        fields[f"{name}_squares"] = triangle.arm**2 + triangle.anchor**2
        fields[f"{name}_product"] = triangle.arm * triangle.anchor
        fields[f"{name}_cos"] = math.cos(triangle.angle)
        fields[f"{name}_sin"] = math.sin(triangle.angle)
    return fields | _law_fields(axis)


def _law_fields(axis: ElevationAxis) -> dict[str, Any]:
    match axis.law:
        case Share(at_min, at_max):
            slope = (at_max - at_min) / (axis.max_angle - axis.min_angle)
            return {"law": SHARE_LAW, "law_offset": at_min - slope * axis.min_angle, "law_slope": slope}
        case Spring(stiffness, free_length):
            return {"law": SPRING_LAW, "law_slope": stiffness, "law_length": free_length}
        case Gas(pressure, area, volume, exponent):
            return {
                "law": GAS_LAW,
                "law_offset": pressure * area,
                "law_slope": area / volume,
                "law_length": axis.equilibrator.length(axis.max_angle),
                "law_exponent": exponent,
            }
        case Measured(lengths, forces):
            # An even grid over the travel makes the look-up one multiplication.
            stops = [axis.max_angle + axis.overtravel, axis.min_angle - axis.overtravel]
            shortest, longest = axis.equilibrator.length(stops)
            grid = np.linspace(shortest, longest, TABLE_POINTS)
            return {
                "law": TABLE_LAW,
                "law_length": grid[0],
                "law_slope": 1 / (grid[1] - grid[0]),
                "law_table": np.interp(grid, lengths, forces),
            }
    return {"law": NO_LAW}
