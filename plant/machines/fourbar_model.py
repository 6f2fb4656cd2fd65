"""The four-bar's equation, by Lagrange, in the symbols of docs/model.md. Its coordinate is the crank's."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from plant.chain import Chain
from plant.friction import Loading, acceleration, needed_torque
from plant.jit import inner, version
from plant.links import Link, body_of, chatters, loss_of, steady_inertia
from plant.machines import built_in
from plant.machines.built_in import BuiltInPlant, Gearing, Inputs, Need, Response, State
from plant.machines.fourbar import READINGS, DrivenLinkage
from plant.records import Field, Record, layout
from plant.surroundings import Surroundings

BAR = layout(
    [
        Field("length", "m", "From pin to pin"),
        Field("m", "kg", "Its mass"),
        Field("centre", "m", "Of gravity, in its own frame", "c16"),
        Field("J", "kg·m²", "About that centre"),
    ]
)
FOURBAR = layout(
    built_in.FIELDS,
    [
        Field("J_R", "kg·m²", "The rotor"),
        Field("N", "", "The gearbox's ratio"),
        Field("loss_G", "", "Its λ"),
        Field("J_max_G", "kg·m²", "See Link"),
        Field("J_X", "kg·m²", "Of unbalanced masses on the crank"),
        Field("ground", "m", "The rocker's pivot", "c16"),
        Field("crank", "", "From the origin to pin A", BAR),
        Field("coupler", "", "From pin A to pin B", BAR),
        Field("rocker", "", "From its pivot to pin B", BAR),
        Field("side", "", "+1 for the open assembly, and −1 for the crossed one"),
        Field("g", "m/s²", "Gravity", "c16"),
        Field("point", "m", "In the coupler's frame", "c16"),
        Field("F_P", "N", "On that point", "c16"),
        Field("tau_R", "N·m", "On the rocker"),
    ],
)

_DEAD_CENTRE_MARGIN = math.radians(0.5)


class Pose(NamedTuple):
    J: float
    """The linkage's inertia at the crank."""
    half_dJ: float
    """½·dJ/dθ."""
    tau_G: float
    """The crank torque that holds it."""
    rocker: complex
    """Its direction."""


@version(built_in.dynamics, FOURBAR)
def four_bar(p: Record, x: State, u: Inputs) -> Response:
    """J·θ̈ + ½·J′·θ̇² + τ_G + τ_X is the crank's torque."""
    at = pose_at(p, x.theta_L)
    tau_L = at.half_dJ * x.w_L * x.w_L + u.share * at.tau_G + u.tau_X
    on = Loading(0.0, 1.0, u.tau_B, u.tau_F / p.N)
    d_w_M, J_felt = acceleration(_body(p, at, tau_L), 0, 2, on, u.tau_M, p.N * x.w_L, u.h)
    d_w_L = d_w_M / p.N
    return Response(
        d_w_M, 0.0, d_w_L, J_felt, (at.J * d_w_L + tau_L) / p.N, (u.share * at.tau_G + u.tau_X) / p.N
    )


@version(built_in.statics, FOURBAR)
def _statics(p: Record, theta_L: float, w_L: float, d_w_L: float, tau_X: float, share: float) -> Need:
    at = pose_at(p, theta_L)
    tau_hold = share * at.tau_G + tau_X
    body = _body(p, at, at.half_dJ * w_L * w_L + tau_hold)
    tau_M = needed_torque(body, 2, Loading(0.0, 1.0, 0.0, 0.0), p.N * w_L, p.N * d_w_L)
    return Need(tau_M, tau_hold / p.N, Gearing(p.N * theta_L, p.N, 0.0))


@version(built_in.gearing, FOURBAR)
def _gearing(p: Record, theta_L: float) -> Gearing:
    return Gearing(p.N * theta_L, p.N, 0.0)


@version(built_in.read, FOURBAR)
def _read(p: Record, port: Record) -> None:
    port.readings[0] = port.actuator * p.N
    port.readings[1] = math.degrees(cmath.phase(pose_at(p, p.theta_L).rocker))


@inner
def _body(p: Record, at: Pose, tau_L: float) -> tuple[Link, Link]:
    rotor = Link(p.J_R, 0.0, 0.0, 0.0, 0.0, p.loss_G, p.J_max_G)
    return rotor, Link(at.J / (p.N * p.N), tau_L / p.N, 0.0, 0.0, 0.0, 0.0, math.inf)


@inner
def pose_at(p: Record, theta: float) -> Pose:
    """Speeds w, v and accelerations d_w, a are those at a steady crank speed of 1."""
    e_2 = complex(math.cos(theta), math.sin(theta))
    A = p.crank.length * e_2
    diagonal = p.ground - A
    square = _dot(diagonal, diagonal)
    along = (p.coupler.length**2 - p.rocker.length**2 + square) / (2 * square)
    r_3 = complex(along, p.side * math.sqrt(p.coupler.length**2 / square - along * along)) * diagonal
    r_4 = r_3 - diagonal
    e_3, e_4 = r_3 * (1 / p.coupler.length), r_4 * (1 / p.rocker.length)
    area = _dot(1j * r_3, r_4)
    w_3, w_4 = -_dot(1j * A, r_4) / area, -_dot(1j * A, r_3) / area
    centripetal = -A - w_3 * w_3 * r_3 + w_4 * w_4 * r_4
    d_w_3, d_w_4 = -_dot(centripetal, r_4) / area, -_dot(centripetal, r_3) / area

    J_2, half_dJ_2, tau_2 = _bar(p.crank, e_2, 1.0, 0.0, 0j, 0j, p.g)
    J_3, half_dJ_3, tau_3 = _bar(p.coupler, e_3, w_3, d_w_3, 1j * A, -A, p.g)
    J_4, half_dJ_4, tau_4 = _bar(p.rocker, e_4, w_4, d_w_4, 0j, 0j, p.g)
    tau_G = tau_2 + tau_3 + tau_4 - _dot(p.F_P, 1j * (A + w_3 * p.point * e_3)) - p.tau_R * w_4
    return Pose(J_2 + J_3 + J_4 + p.J_X, half_dJ_2 + half_dJ_3 + half_dJ_4, tau_G, e_4)


@inner
def _bar(
    bar: Record, e: complex, w: float, d_w: float, v_pin: complex, a_pin: complex, g: complex
) -> tuple[float, float, float]:
    """Its shares of J, ½·J′ and τ_G, from its direction e and the motion of its first pin."""
    v = v_pin + 1j * w * bar.centre * e
    a = a_pin + complex(-w * w, d_w) * bar.centre * e
    return bar.m * _dot(v, v) + bar.J * w * w, bar.m * _dot(v, a) + bar.J * w * d_w, -bar.m * _dot(g, v)


@inner
def _dot(one: complex, other: complex) -> float:
    return one.real * other.real + one.imag * other.imag


class FourBarPlant(BuiltInPlant):
    channels = READINGS

    def __init__(self, machine: DrivenLinkage, around: Surroundings) -> None:
        self._machine, self._carried = machine, around.inertia
        low, high = machine.reach
        inertias = machine.linkage.inertia_at_crank(np.linspace(low, min(high, low + math.tau), 181))
        chains = [self._chain(float(inertia)) for inertia in (inertias.min(), inertias.max())]
        rotor = Link(machine.rotor_inertia, loss=loss_of(machine.efficiency))
        bodies = [body_of([rotor, Link(chain.inertias[0] - rotor.J)]) for chain in chains]
        lossy = [each for pair in zip(chains, bodies, strict=True) for each in built_in.with_losses(*pair)]
        super().__init__(FOURBAR, _fields(machine) | {"J_X": around.inertia}, (*chains, *lossy), around)
        first, last = machine.linkage.range_around(low)
        self.travel = (min(first + _DEAD_CENTRE_MARGIN, low), max(last - _DEAD_CENTRE_MARGIN, high))
        if any(chatters(body) for body in bodies):
            self.warnings += (built_in.CHATTER,)

    def linearised(self, position: float) -> Chain:
        return self._chain(float(self._machine.linkage.inertia_at_crank(np.array([position]))[0]))

    def _chain(self, at_crank: float) -> Chain:
        ratio = self._machine.gear_ratio
        inertia = self._machine.rotor_inertia + (at_crank + self._carried) / ratio**2
        return Chain((inertia,), (), (), (0.0,), (0.0,), (0.0,), ratio)


def _fields(machine: DrivenLinkage) -> dict[str, Any]:
    linkage, loss = machine.linkage, loss_of(machine.efficiency)
    bars = {"crank": linkage.crank, "coupler": linkage.coupler, "rocker": linkage.rocker}
    return {name: (bar.length, bar.mass, bar.centre, bar.inertia) for name, bar in bars.items()} | {
        "J_R": machine.rotor_inertia,
        "N": machine.gear_ratio,
        "loss_G": loss,
        "J_max_G": steady_inertia(machine.rotor_inertia, loss),
        "ground": linkage.ground,
        "side": -1.0 if linkage.crossed else 1.0,
        "g": linkage.gravity,
        "point": linkage.point,
        "F_P": linkage.point_force,
        "tau_R": linkage.rocker_torque,
    }
