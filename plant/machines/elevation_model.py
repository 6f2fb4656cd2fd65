"""The elevation axis's equations, in the symbols of docs/model.md."""

import math
from typing import Any

import numpy as np

from plant.chain import Chain
from plant.friction import Loading, acceleration, clamp, needed_torque, sign, spring_torque
from plant.interface import Array
from plant.jit import inner, version
from plant.links import Link, body_of, chatters, judders, loss_of, steady_inertia
from plant.machines import built_in
from plant.machines.built_in import BuiltInPlant, Gearing, Inputs, Need, Response, State, stop_torque
from plant.machines.elevation import ElevationAxis, Pose
from plant.records import Field, Record, layout
from plant.surroundings import Surroundings

# A cubic over each piece follows the geometry to about 1e-11, with no root or sine in the loop.
_PIECES = 512
_NODES = np.linspace(0, 1, 4)
_TO_CUBIC = np.linalg.inv(np.vander(_NODES, increasing=True))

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
        Field("tau_A", "N·m", "What stiction adds to the trunnion's dry friction"),
        Field("b", "N·m·s", "Viscous friction at the trunnion"),
        Field("n", "rad/m", "Motor angle per stroke of the screws"),
        Field("first_angle", "rad", "Where the table of poses begins: at the lower stop"),
        Field("pieces_per_angle", "1/rad", "Of that table"),
        Field(
            "poses",
            "",
            "A cubic for each piece and part of the Pose",
            shape=(_PIECES, 4, len(Pose._fields)),
        ),
    ],
)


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
    d_w_L = (d_w_M - at.dN * x.w_L * x.w_L) * at.i
    # At rest, friction carries whatever the motor does not.
    tau_A, tau_C = p.J_L * d_w_L + tau_L + p.b * x.w_L, at.tau_C + u.tau_F
    moment = clamp(at.N * (u.tau_M - (p.J_R + p.J_S) * d_w_M), tau_A - tau_C, tau_A + tau_C)
    if abs(x.w_L + d_w_L * u.h) > abs(x.w_L) / 2:
        moment = tau_A + tau_C * sign(x.w_L)
    return Response(d_w_M, 0.0, d_w_L, J_felt, moment * at.i * p.n, at.F_E * u.support_share * u.share)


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
    return Need(tau_M, tau_L * at.i, Gearing(at.theta_M, at.N, at.dN))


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
    i = at.i
    tau_N = -p.J_L * at.dN * w_L * w_L * i
    rotor, screws = _drive(p)
    load = Link(
        p.J_L * i * i, (tau_L + tau_N) * i, (at.tau_C + tau_F) * i, p.tau_A * i, p.b * i * i, 0.0, math.inf
    )
    return rotor, screws, load


@inner
def pose_at(p: Record, theta_L: float) -> Pose:
    """`ElevationAxis.pose`, from the table. Beyond the stops the geometry goes on, and the forces stay."""
    place = (theta_L - p.first_angle) * p.pieces_per_angle
    piece = int(min(place, _PIECES - 1.0)) if place > 0 else 0
    cubics, x = p.poses[piece], place - piece
    near = clamp(x, -1.0, 2.0)
    return Pose(
        _cubic(cubics, 0, x),
        _cubic(cubics, 1, x),
        _cubic(cubics, 2, x),
        _cubic(cubics, 3, x),
        _cubic(cubics, 4, x),
        _cubic(cubics, 5, near),
        _cubic(cubics, 6, near),
        _cubic(cubics, 7, near),
    )


@inner
def _cubic(cubics: Array, part: int, x: float) -> float:
    return cubics[0, part] + x * (cubics[1, part] + x * (cubics[2, part] + x * cubics[3, part]))


class AxisPlant(BuiltInPlant):
    def __init__(self, axis: ElevationAxis, around: Surroundings) -> None:
        self.axis = axis = axis.carrying(around.inertia)
        low, high = axis.extremes()
        bodies = [(chain, _first_mass(axis, chain)) for chain in (low, high)]
        lossy = (each for chain, body in bodies for each in built_in.with_losses(chain, body))
        super().__init__(AXIS, _fields(axis), (low, high, *lossy), around)
        self.overtravel = axis.overtravel
        if any(chatters(body) for _, body in bodies):
            self.warnings += (built_in.CHATTER,)
        if any(judders([body, [Link(c.inertias[-1])]], c.stiffnesses, c.dampings) for c, body in bodies):
            self.warnings += (built_in.JUDDER,)
        if axis.backlash and not axis.elastic:
            self.warnings += ('The rigid model leaves out the backlash. Set model = "two-mass".',)

    def linearised(self, position: float) -> Chain:
        return self.axis.linearised(position)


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
        "tau_A": max(axis.stiction - axis.coulomb_friction, 0.0),
        "b": axis.viscous_friction,
        "n": n,
    }
    low, high = axis.min_angle - axis.overtravel, axis.max_angle + axis.overtravel
    per_angle = _PIECES / (high - low)
    poses = np.stack(axis.pose(low + np.add.outer(np.arange(_PIECES), _NODES) / per_angle), axis=-1)
    table = {"first_angle": low, "pieces_per_angle": per_angle, "poses": _TO_CUBIC @ poses}
    return fields | table | built_in.stop_fields(low, high, axis.inertia)
