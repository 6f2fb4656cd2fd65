"""A drive train's equations, in the symbols of docs/model.md. All is referred to the motor."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from plant.chain import Chain
from plant.friction import Loading, acceleration, needed_torque, spring_torque
from plant.jit import inner, version
from plant.links import LINK, Link, body_of, chatters, judders
from plant.machines import built_in
from plant.machines.built_in import BuiltInPlant, Gearing, Inputs, Need, Response, State, stop_torque
from plant.machines.drivetrain import DriveTrain
from plant.records import Field, Record, layout
from plant.surroundings import Surroundings

MOST_LINKS = 104

TRAIN = layout(
    built_in.FIELDS,
    [
        Field("N", "1 or rad/m", "Motor speed over load speed"),
        Field("tau_L", "N·m", "The steady load of the last mass"),
        Field("middle", "", "The first link of the middle mass", "i8"),
        Field("last", "", "The first link of the last mass", "i8"),
        Field("end", "", "How many links there are", "i8"),
        Field("links", "", "From the rotor to the load", LINK, (MOST_LINKS,)),
    ],
)


@inner
def one_mass(p: Record, x: State, u: Inputs, tau_X: float) -> Response:
    on = Loading(tau_X, u.share, u.tau_B, u.tau_F / p.N)
    d_w_M, J_felt = acceleration(p.links, 0, p.end, on, u.tau_M, p.N * x.w_L, u.h)
    return Response(d_w_M, 0.0, d_w_M / p.N, J_felt, u.tau_M, _steady(p, u))


@inner
def two_mass(p: Record, x: State, u: Inputs, tau_X: float) -> Response:
    tau_S = spring_torque(x.theta_M - p.N * x.theta_L, x.w_M - p.N * x.w_L, p.k_S, p.c_S, p.play_S)
    d_w_M, J_felt = _motor_mass(p, x, u, tau_S)
    d_w_L = _load_mass(p, x, u, tau_S, tau_X)
    return Response(d_w_M, 0.0, d_w_L, J_felt, tau_S, _steady(p, u))


@inner
def three_mass(p: Record, x: State, u: Inputs, tau_X: float) -> Response:
    tau_1 = spring_torque(x.theta_M - x.theta_2, x.w_M - x.w_2, p.k_1, p.c_1, p.play_1)
    tau_S = spring_torque(x.theta_2 - p.N * x.theta_L, x.w_2 - p.N * x.w_L, p.k_S, p.c_S, p.play_S)
    d_w_M, J_felt = _motor_mass(p, x, u, tau_1)
    d_w_2, _ = acceleration(p.links, p.middle, p.last, Loading(tau_S, u.share, 0.0, 0.0), tau_1, x.w_2, u.h)
    d_w_L = _load_mass(p, x, u, tau_S, tau_X)
    return Response(d_w_M, d_w_2, d_w_L, J_felt, tau_1, _steady(p, u))


@inner
def _motor_mass(p: Record, x: State, u: Inputs, tau_out: float) -> tuple[float, float]:
    return acceleration(p.links, 0, p.middle, Loading(tau_out, u.share, u.tau_B, 0.0), u.tau_M, x.w_M, u.h)


@inner
def _load_mass(p: Record, x: State, u: Inputs, tau_S: float, tau_X: float) -> float:
    on = Loading(tau_X, u.share, 0.0, u.tau_F / p.N)
    return acceleration(p.links, p.last, p.end, on, tau_S, p.N * x.w_L, u.h)[0] / p.N


@inner
def _steady(p: Record, u: Inputs) -> float:
    return p.tau_L * u.share + u.tau_X / p.N


@version(built_in.dynamics, TRAIN)
def _dynamics(p: Record, x: State, u: Inputs) -> Response:
    tau_X = (u.tau_X + stop_torque(p, x)) / p.N
    if p.masses == 1:
        return one_mass(p, x, u, tau_X)
    return two_mass(p, x, u, tau_X) if p.masses == 2 else three_mass(p, x, u, tau_X)


@version(built_in.statics, TRAIN)
def _statics(p: Record, theta_L: float, w_L: float, d_w_L: float, tau_X: float, share: float) -> Need:
    tau_M = needed_torque(p.links, p.end, Loading(tau_X / p.N, share, 0.0, 0.0), p.N * w_L, p.N * d_w_L)
    return Need(tau_M, p.tau_L * share + tau_X / p.N, Gearing(p.N * theta_L, p.N, 0.0))


@version(built_in.gearing, TRAIN)
def _gearing(p: Record, theta_L: float) -> Gearing:
    return Gearing(p.N * theta_L, p.N, 0.0)


@version(built_in.read, TRAIN)
def _read(p: Record, port: Record) -> None:
    """A train's torques are standard channels."""


class TrainPlant(BuiltInPlant):
    def __init__(self, train: DriveTrain, around: Surroundings) -> None:
        if len(train.inertias) > 3:
            raise ValueError("a plant has at most three masses; reduce the train first")
        carried = around.inertia / train.ratio**2
        self._chain = chain = replace(train, inertias=(*train.inertias[:-1], train.inertias[-1] + carried))
        bodies = [body_of(links) for links in (*train.links[:-1], (*train.links[-1], Link(carried)))]
        fields, stop_frequency = _fields(train, bodies), built_in.STOP_FREQUENCY
        if train.overtravel is not None:
            low, high = train.travel[0] - train.overtravel, train.travel[1] + train.overtravel
            fields |= built_in.stop_fields(low, high, sum(chain.inertias) * train.ratio**2)
            # A load that is light beside the whole train bounces faster, and is damped harder.
            stop_frequency *= max(math.sqrt(lighter := sum(chain.inertias) / chain.inertias[-1]), lighter / 3)
        super().__init__(
            TRAIN, fields, (chain, *built_in.with_losses(chain, bodies[0])), around, stop_frequency
        )
        self.overtravel = train.overtravel
        if any(chatters(body) for body in bodies):
            self.warnings += (built_in.CHATTER,)
        if judders(bodies, train.stiffnesses, train.dampings):
            self.warnings += (built_in.JUDDER,)
        if train.lost_backlash:
            self.warnings += ('The rigid model leaves out the backlash. Set model = "two-mass".',)

    def linearised(self, position: float) -> Chain:
        return self._chain


def _fields(train: DriveTrain, bodies: list[tuple[Link, ...]]) -> dict[str, Any]:
    rows = [tuple(link) for body in bodies for link in body]
    links = np.zeros(MOST_LINKS, LINK)
    links[: len(rows)] = rows
    fields = {
        "masses": len(bodies),
        "N": train.ratio,
        "tau_L": train.loads[-1],
        "middle": len(bodies[0]),
        "last": len(rows) - len(bodies[-1]),
        "end": len(rows),
        "links": links,
    }
    for name, spring in zip("S1", reversed(range(len(train.stiffnesses))), strict=False):
        fields[f"k_{name}"], fields[f"c_{name}"] = train.stiffnesses[spring], train.dampings[spring]
        fields[f"play_{name}"] = train.backlashes[spring] / 2
    return fields
