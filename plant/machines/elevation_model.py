"""The elevation axis's equations, in the symbols of docs/model.md."""

import math
from typing import Any, NamedTuple

import numpy as np

from plant.chain import Chain
from plant.friction import Loading, acceleration, clamp, needed_torque, sign, spring_torque
from plant.interface import Array
from plant.jit import inner, kernel, version
from plant.links import Link, body_of, chatters, judders, loss_of, steady_inertia
from plant.machines import built_in
from plant.machines.built_in import BuiltInPlant, Gearing, Inputs, Need, Response, State, stop_torque
from plant.machines.elevation import GRAVITY, ElevationAxis
from plant.machines.equilibrator import Gas, Measured, Share, Spring
from plant.records import Field, Record, layout
from plant.surroundings import Surroundings

NO_LAW, SHARE_LAW, SPRING_LAW, GAS_LAW, TABLE_LAW = range(5)
TABLE_POINTS = 1024

AXIS = layout(
    built_in.FIELDS,
    [
        Field("J_R", "kg·m²", "The rotor"),
        Field("loss_G", "", "λ of the gearbox"),
        Field("J_max_G", "kg·m²", "See Link"),
        Field("J_S", "kg·m²", "The screws, at the motor"),
        Field("loss_S", "", "λ of the screws"),
        Field("J_max_S", "kg·m²", "See Link"),
        Field("J_L", "kg·m²", "The mass, about the trunnion"),
        Field("tau_C", "N·m", "Dry friction at the trunnion"),
        Field("tau_A", "N·m", "What stiction adds to it"),
        Field("b", "N·m·s", "Viscous friction at the trunnion"),
        Field("F_C", "N", "Dry friction of the equilibrators' seals"),
        Field("mgx", "N·m", "Weight × the centre of gravity's distance ahead"),
        Field("mgy", "N·m", "Weight × its height"),
        Field("n", "rad/m", "Motor angle per stroke of the screws"),
        Field("L_0", "m", "The screws' length at zero motor angle"),
        Field("squares_S", "m²", "b² + c² of the screws' triangle"),
        Field("cos_S", "m²", "bc·cos γ"),
        Field("sin_S", "m²", "bc·sin γ"),
        Field("squares_E", "m²", "b² + c² of the equilibrators' triangle"),
        Field("cos_E", "m²", "bc·cos φ"),
        Field("sin_E", "m²", "bc·sin φ"),
        Field("law", "", "Which of the equilibrators' laws holds", "i8"),
        Field("share_0", "", "share: of the gravity moment, at zero elevation"),
        Field("share_slope", "1/rad", "share: its change with elevation"),
        Field("L_E0", "m", "spring: the free length. gas: the length when charged. table: the first length"),
        Field("k_E", "N/m", "spring: the stiffness"),
        Field("F_0", "N", "gas: the force when charged"),
        Field("swept", "1/m", "gas: the share of the volume that a metre of stroke sweeps"),
        Field("exponent", "", "gas: polytropic"),
        Field("rows_per_metre", "1/m", "table: of the even grid"),
        Field("forces", "N", "table: on that grid", shape=(TABLE_POINTS,)),
        Field("known_angle", "rad", "The last elevation whose sine and cosine were worked out in full"),
        Field("known_sin", "", "Its sine"),
        Field("known_cos", "", "Its cosine"),
    ],
)

# Keeps a gas spring finite if the mass is driven through its stop.
_LEAST_GAS_VOLUME = 1e-3
_SERIES_REACH = 0.005


class Pose(NamedTuple):
    """What follows from the elevation alone."""

    theta_M: float
    N: float
    dN: float
    tau_G: float
    tau_E: float
    F_E: float
    tau_C: float
    """Of the trunnion and the seals."""


@inner
def two_mass(p: Record, x: State, u: Inputs, at: Pose, tau_L: float) -> Response:
    """The screws are a spring between the motor's mass and the load."""
    tau_S = spring_torque(x.theta_M - at.theta_M, x.w_M - at.N * x.w_L, p.k_S, p.c_S, p.play_S)
    load = (Link(p.J_L, tau_L, at.tau_C + u.tau_F, p.tau_A, p.b, 0.0, math.inf),)
    d_w_M, J_felt = acceleration(_drive(p), 0, 2, Loading(tau_S, 1.0, u.tau_B, 0.0), u.tau_M, x.w_M, u.h)
    d_w_L, _ = acceleration(load, 0, 1, Loading(0.0, 1.0, 0.0, 0.0), at.N * tau_S, x.w_L, u.h)
    return Response(d_w_M, 0.0, d_w_L, J_felt, tau_S * p.n, at.F_E * u.support_share * u.share)


@inner
def rigid(p: Record, x: State, u: Inputs, at: Pose, tau_L: float) -> Response:
    """One body, whose ratio N changes as it moves."""
    body = _body(p, at, tau_L, u.tau_F, x.w_L)
    d_w_M, J_felt = acceleration(body, 0, 3, Loading(0.0, 1.0, u.tau_B, 0.0), u.tau_M, at.N * x.w_L, u.h)
    d_w_L = (d_w_M - at.dN * x.w_L * x.w_L) / at.N
    # At rest, friction carries whatever the motor does not.
    tau_A, tau_C = p.J_L * d_w_L + tau_L + p.b * x.w_L, at.tau_C + u.tau_F
    moment = clamp(at.N * (u.tau_M - (p.J_R + p.J_S) * d_w_M), tau_A - tau_C, tau_A + tau_C)
    if abs(x.w_L + d_w_L * u.h) > abs(x.w_L) / 2:
        moment = tau_A + tau_C * sign(x.w_L)
    return Response(d_w_M, 0.0, d_w_L, J_felt, moment / at.N * p.n, at.F_E * u.support_share * u.share)


@version(built_in.dynamics, AXIS)
def _dynamics(p: Record, x: State, u: Inputs) -> Response:
    at = pose_at(p, x.theta_L)
    tau_L = u.share * (at.tau_G - u.support_share * at.tau_E) + u.tau_X + stop_torque(p, x)
    return rigid(p, x, u, at, tau_L) if p.masses == 1 else two_mass(p, x, u, at, tau_L)


@version(built_in.statics, AXIS)
def _statics(p: Record, theta_L: float, w_L: float, d_w_L: float, tau_X: float, share: float) -> Need:
    at = pose_at(p, theta_L)
    tau_L = share * (at.tau_G - at.tau_E) + tau_X
    d_w_M = at.N * d_w_L + at.dN * w_L * w_L
    tau_M = needed_torque(_body(p, at, tau_L, 0.0, w_L), 3, Loading(0.0, 1.0, 0.0, 0.0), at.N * w_L, d_w_M)
    return Need(tau_M, tau_L / at.N, Gearing(at.theta_M, at.N, at.dN))


@version(built_in.gearing, AXIS)
def _gearing(p: Record, theta_L: float) -> Gearing:
    at = pose_at(p, theta_L)
    return Gearing(at.theta_M, at.N, at.dN)


@version(built_in.read, AXIS)
def _read(p: Record, port: Record) -> None:
    """The axis's forces are standard channels."""


@inner
def _drive(p: Record) -> tuple[Link, Link]:
    return Link(p.J_R, 0.0, 0.0, 0.0, 0.0, p.loss_G, p.J_max_G), Link(
        p.J_S, 0.0, 0.0, 0.0, 0.0, p.loss_S, p.J_max_S
    )


@inner
def _body(p: Record, at: Pose, tau_L: float, tau_F: float, w_L: float) -> tuple[Link, Link, Link]:
    """Rotor, screws and load, at the motor. As N changes, the load accelerates at a steady motor speed."""
    i = 1 / at.N
    tau_N = -p.J_L * at.dN * w_L * w_L * i
    rotor, screws = _drive(p)
    load = Link(
        p.J_L * i * i, (tau_L + tau_N) * i, (at.tau_C + tau_F) * i, p.tau_A * i, p.b * i * i, 0.0, math.inf
    )
    return rotor, screws, load


@inner
def pose_at(p: Record, theta: float) -> Pose:
    sin, cos = _sin_cos(p, theta)
    bc_cos, bc_sin = p.cos_S * cos - p.sin_S * sin, p.sin_S * cos + p.cos_S * sin
    L = math.sqrt(p.squares_S - 2 * bc_cos)
    per_L = 1 / L
    r = bc_sin * per_L
    tau_G = p.mgx * cos - p.mgy * sin
    tau_E, F_E, tau_seals = _equilibrators(p, theta, sin, cos, tau_G)
    return Pose(
        p.n * (L - p.L_0), p.n * r, p.n * (bc_cos - r * r) * per_L, tau_G, tau_E, F_E, p.tau_C + tau_seals
    )


@inner
def _equilibrators(
    p: Record, theta: float, sin: float, cos: float, tau_G: float
) -> tuple[float, float, float]:
    """Their moment, their force, and their seals' friction as a moment."""
    if p.law == NO_LAW:
        return 0.0, 0.0, 0.0
    L_E = math.sqrt(p.squares_E - 2 * (p.cos_E * cos + p.sin_E * sin))
    r_E = (p.sin_E * cos - p.cos_E * sin) / L_E
    tau_seals = p.F_C * r_E if p.F_C else 0.0
    if p.law == SHARE_LAW:
        tau_E = (p.share_0 + p.share_slope * theta) * tau_G
        return tau_E, tau_E / r_E, tau_seals
    if p.law == SPRING_LAW:
        F_E = p.k_E * (L_E - p.L_E0)
    elif p.law == GAS_LAW:
        F_E = p.F_0 * max(1 - p.swept * (L_E - p.L_E0), _LEAST_GAS_VOLUME) ** -p.exponent
    else:
        place = min((L_E - p.L_E0) * p.rows_per_metre, TABLE_POINTS - 1.0) if L_E > p.L_E0 else 0.0
        row = min(int(place), TABLE_POINTS - 2)
        F_E = p.forces[row] + (place - row) * (p.forces[row + 1] - p.forces[row])
    return F_E * r_E, F_E, tau_seals


@inner
def _sin_cos(p: Record, angle: float) -> tuple[float, float]:
    """Near the last angle that was worked out in full, a short series is exact to rounding, and quicker."""
    if not abs(angle - p.known_angle) <= _SERIES_REACH:
        p.known_angle, p.known_sin, p.known_cos = angle, math.sin(angle), math.cos(angle)
    turn = angle - p.known_angle
    square = turn * turn
    turn_sin = turn * (1 - square * (1 / 6 - square * (1 / 120)))
    turn_cos = 1 - square * (0.5 - square * (1 / 24))
    return p.known_sin * turn_cos + p.known_cos * turn_sin, p.known_cos * turn_cos - p.known_sin * turn_sin


@kernel
def _moments(p: Record, angles: Array) -> Array:
    rows = np.empty((3, len(angles)))
    for index in range(len(angles)):
        at = pose_at(p, angles[index])
        rows[0, index], rows[1, index], rows[2, index] = at.tau_G, at.tau_E, at.F_E
    return rows


class Moments(NamedTuple):
    gravity: Array
    equilibrator: Array
    equilibrator_force: Array


class AxisPlant(BuiltInPlant):
    def __init__(self, axis: ElevationAxis, around: Surroundings) -> None:
        self.axis = axis = axis.carrying(around.inertia)
        low, high = axis.extremes()
        bodies = [(chain, _first_mass(axis, chain)) for chain in (low, high)]
        lossy = (each for chain, body in bodies for each in built_in.with_losses(chain, body))
        super().__init__(AXIS, _fields(axis) | _law_fields(axis), (low, high, *lossy), around)
        self.overtravel = axis.overtravel
        if any(chatters(body) for _, body in bodies):
            self.warnings += (built_in.CHATTER,)
        if any(judders([body, [Link(c.inertias[-1])]], c.stiffnesses, c.dampings) for c, body in bodies):
            self.warnings += (built_in.JUDDER,)
        if axis.backlash and not axis.elastic:
            self.warnings += ('The rigid model leaves out the backlash. Set model = "two-mass".',)

    def linearised(self, position: float) -> Chain:
        return self.axis.linearised(position)

    def moments(self, angles: Array) -> Moments:
        return Moments(*_moments(self.record, np.require(angles, float, ["C", "W"])))


def _first_mass(axis: ElevationAxis, chain: Chain) -> tuple[Link, ...]:
    rotor = Link(axis.rotor_inertia, loss=loss_of(axis.gear_efficiency))
    screws = Link(axis.motor_inertia - axis.rotor_inertia, loss=loss_of(axis.efficiency))
    return body_of([rotor, screws, Link(chain.inertias[0] - axis.motor_inertia)])


def _fields(axis: ElevationAxis) -> dict[str, Any]:
    n, loss_G, loss_S = axis.motor_angle_per_stroke, loss_of(axis.gear_efficiency), loss_of(axis.efficiency)
    fields = {
        "masses": 2 if axis.elastic else 1,
        "J_R": axis.rotor_inertia,
        "loss_G": loss_G,
        "J_max_G": steady_inertia(axis.rotor_inertia, loss_G),
        "J_S": axis.screw_inertia / axis.gear_ratio**2,
        "loss_S": loss_S,
        "J_max_S": steady_inertia(axis.motor_inertia, loss_S),
        "k_S": axis.stiffness / n**2,
        "c_S": axis.damping / n**2,
        "play_S": axis.backlash / 2 * n,
        "J_L": axis.inertia,
        "tau_C": axis.coulomb_friction,
        "tau_A": max(axis.stiction - axis.coulomb_friction, 0.0),
        "b": axis.viscous_friction,
        "F_C": axis.seal_friction,
        "mgx": axis.mass * GRAVITY * axis.cg_x,
        "mgy": axis.mass * GRAVITY * axis.cg_y,
        "n": n,
        "L_0": axis.screw.length(axis.min_angle),
        "known_cos": 1.0,
    }
    for name, triangle in (("S", axis.screw), ("E", axis.equilibrator)):
        fields[f"squares_{name}"] = triangle.arm**2 + triangle.anchor**2
        fields[f"cos_{name}"] = triangle.arm * triangle.anchor * math.cos(triangle.angle)
        fields[f"sin_{name}"] = triangle.arm * triangle.anchor * math.sin(triangle.angle)
    stops = (axis.min_angle - axis.overtravel, axis.max_angle + axis.overtravel)
    return fields | built_in.stop_fields(*stops, axis.inertia)


def _law_fields(axis: ElevationAxis) -> dict[str, Any]:
    match axis.law:
        case Share(at_min, at_max):
            slope = (at_max - at_min) / (axis.max_angle - axis.min_angle)
            return {"law": SHARE_LAW, "share_0": at_min - slope * axis.min_angle, "share_slope": slope}
        case Spring(stiffness, free_length):
            return {"law": SPRING_LAW, "k_E": stiffness, "L_E0": free_length}
        case Gas(pressure, area, volume, exponent):
            return {
                "law": GAS_LAW,
                "F_0": pressure * area,
                "swept": area / volume,
                "L_E0": axis.equilibrator.length(axis.max_angle),
                "exponent": exponent,
            }
        case Measured(lengths, forces):
            # An even grid over the travel makes the look-up one multiplication.
            stops = [axis.max_angle + axis.overtravel, axis.min_angle - axis.overtravel]
            shortest, longest = axis.equilibrator.length(stops)
            grid = np.linspace(shortest, longest, TABLE_POINTS)
            return {
                "law": TABLE_LAW,
                "L_E0": grid[0],
                "rows_per_metre": 1 / (grid[1] - grid[0]),
                "forces": np.interp(grid, lengths, forces),
            }
    return {"law": NO_LAW}
