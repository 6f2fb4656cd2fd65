"""What the built-in machines share: their state, its integration, and the `Plant` around their kernels.

A machine adds its own fields to FIELDS, and gives a `version` of `gearing`, `dynamics` and `statics` for
that layout. The symbols are those of docs/model.md.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from plant import surroundings
from plant.chain import Chain
from plant.friction import contact, sign
from plant.interface import Array, Demand, Plant, States
from plant.jit import bound, generic, inner, kernel
from plant.linear import resonances
from plant.links import Link, inertia_range
from plant.outside import brake_torque, outside_load
from plant.records import Field, Record, new_record
from plant.surroundings import Points, Surroundings

FIELDS = [
    Field("theta_M", "rad", "The motor's angle"),
    Field("w_M", "rad/s", "Its speed"),
    Field("theta_2", "rad", "The angle of the middle one of three masses, at the motor"),
    Field("w_2", "rad/s", "Its speed"),
    Field("theta_L", "rad or m", "The load's position"),
    Field("w_L", "rad/s or m/s", "Its speed"),
    Field("masses", "", "1 for a rigid model", "i8"),
    Field("k_S", "N·m/rad", "The spring that drives the load, at the motor"),
    Field("c_S", "N·m·s", "Its damping"),
    Field("play_S", "rad", "Half its backlash"),
    Field("k_1", "N·m/rad", "The spring between the first two of three masses"),
    Field("c_1", "N·m·s", "Its damping"),
    Field("play_1", "rad", "Half its backlash"),
    Field("stop_low", "rad or m", "Where the load meets the lower end stop"),
    Field("stop_high", "rad or m", "And the upper one"),
    Field("k_H", "N·m/rad or N/m", "The stops' stiffness"),
    Field("c_H", "N·m·s or N·s/m", "Their damping"),
    Field("max_substep", "s", "The longest step of integration"),
    *surroundings.FIELDS,
]

STOP_FREQUENCY = math.tau * 30
CHATTER = (
    "A self-locking stage brakes more inertia than turns before it, so a real one may chatter as it slows or "
    "lowers the load. A rigid model cannot show that: try the two-mass model, or add a flywheel to the motor."
)
JUDDER = (
    "A self-locking stage brakes more inertia, through a spring, than turns before it. So it judders as it "
    "slows or lowers the load, and takes more torque than `size` says. Add inertia before that stage."
)

_STOP_DAMPING_RATIO = 0.5
# Radians of the stiffest mode per substep. RK4 then loses 5e-6 of that mode's energy in a substep.
_PHASE_PER_SUBSTEP = 0.3
# Losses that change the felt inertia by less than this factor are within the gains' margins.
_NOTABLE_CHANGE = 1.4


class State(NamedTuple):
    theta_M: float
    w_M: float
    theta_2: float
    w_2: float
    theta_L: float
    w_L: float


class Inputs(NamedTuple):
    """Held over one substep."""

    tau_M: float
    tau_B: float
    """The brake's, at the motor."""
    tau_X: float
    """From outside, on the load."""
    tau_F: float
    """A fault's dry friction, on the load."""
    share: float
    """Of the machine's own weight."""
    support_share: float
    h: float


class Response(NamedTuple):
    d_w_M: float
    d_w_2: float
    d_w_L: float
    J_felt: float
    actuator: float
    support: float


class Gearing(NamedTuple):
    theta_M: float
    """Where the motor would be if nothing were elastic."""
    N: float
    dN: float
    """dN/dθ_L."""


class Need(NamedTuple):
    tau_M: float
    tau_hold: float
    """Loss-free, of the weight and τ_X alone."""
    gearing: Gearing


@generic
def gearing(p: Record, theta_L: float) -> Gearing:
    raise NotImplementedError


@generic
def dynamics(p: Record, x: State, u: Inputs) -> Response:
    raise NotImplementedError


@generic
def statics(p: Record, theta_L: float, w_L: float, d_w_L: float, tau_X: float, share: float) -> Need:
    """Inverse dynamics of the machine taken as rigid."""
    raise NotImplementedError


@generic
def read(p: Record, port: Record) -> None:
    """Fill `port.readings`, after a step."""
    raise NotImplementedError


@inner
def stop_torque(p: Record, x: State) -> float:
    """τ_H: of the end stops on the load, against positive motion."""
    return contact(x.theta_L - p.stop_high, x.w_L, p.k_H, p.c_H) - contact(
        p.stop_low - x.theta_L, -x.w_L, p.k_H, p.c_H
    )


@inner
def advance(p: Record, table: Points, port: Record) -> None:
    """`Plant.advance`, for the compiled loop."""
    integrate(p, table, port)
    fill_needed(p, table, port)


@inner
def fill_needed(p: Record, table: Points, port: Record) -> None:
    tau_X = port.load_share * outside_load(p, table, port.wanted_position, port.time)
    need = statics(
        p, port.wanted_position, port.wanted_rate, port.wanted_acceleration, tau_X, port.load_share
    )
    port.needed_motor_angle, port.needed_ratio, port.needed_ratio_slope = need.gearing
    port.needed_torque = need.tau_M
    if p.masses > 1 and 0 < port.load_share < 1:
        port.needed_wind_up = _wind_up(p, need.tau_hold / port.load_share)


@inner
def integrate(p: Record, table: Points, port: Record) -> None:
    """The step alone."""
    substeps = 1 if port.duration <= p.max_substep else math.ceil(port.duration / p.max_substep)
    h = port.duration / substeps
    tau_B = port.brake_torque = brake_torque(p, port.brake_wanted, port.duration)
    x = State(p.theta_M, p.w_M, p.theta_2, p.w_2, p.theta_L, p.w_L)
    for left in range(substeps, 0, -1):
        # Taken in the middle of the substep, the outside load is right to second order.
        tau_X = port.disturbance + outside_load(
            p, table, x.theta_L + x.w_L * h / 2, port.time - (left - 0.5) * h
        )
        share = port.load_share
        u = Inputs(port.torque, tau_B, share * tau_X, port.added_friction, share, port.support_share, h)
        x, response = _runge_kutta(p, x, u)
    p.theta_M, p.w_M, p.theta_2, p.w_2, p.theta_L, p.w_L = x
    if p.masses == 1:
        rigid = gearing(p, p.theta_L)
        p.theta_M, p.w_M = rigid.theta_M, rigid.N * p.w_L
    port.position, port.rate, port.motor_angle, port.motor_speed = p.theta_L, p.w_L, p.theta_M, p.w_M
    port.felt_inertia, port.felt_load = response.J_felt, port.torque - response.J_felt * response.d_w_M
    port.actuator, port.support = response.actuator, response.support
    port.stop_depth = max(p.theta_L - p.stop_high, 0.0) + min(p.theta_L - p.stop_low, 0.0)
    read(p, port)


@inner
def _runge_kutta(p: Record, x_1: State, u: Inputs) -> tuple[State, Response]:
    """Fourth order. The response is the last stage's, which is taken at the end of the substep."""
    h = u.h
    k_1 = dynamics(p, x_1, u)
    x_2 = _moved(x_1, x_1, k_1, h / 2)
    k_2 = dynamics(p, x_2, u)
    x_3 = _moved(x_1, x_2, k_2, h / 2)
    k_3 = dynamics(p, x_3, u)
    x_4 = _moved(x_1, x_3, k_3, h)
    k_4 = dynamics(p, x_4, u)
    end = _moved(_moved(x_1, x_1, k_1, h * (1 / 6)), x_2, k_2, h * (1 / 3))
    return _moved(_moved(end, x_3, k_3, h * (1 / 3)), x_4, k_4, h * (1 / 6)), k_4


@inner
def _moved(start: State, at: State, by: Response, time: float) -> State:
    return State(
        start.theta_M + at.w_M * time,
        start.w_M + by.d_w_M * time,
        start.theta_2 + at.w_2 * time,
        start.w_2 + by.d_w_2 * time,
        start.theta_L + at.w_L * time,
        start.w_L + by.d_w_L * time,
    )


@inner
def _wind_up(p: Record, tau: float) -> float:
    last = tau / p.k_S + sign(tau) * p.play_S if p.masses > 1 else 0.0
    return last + (tau / p.k_1 + sign(tau) * p.play_1 if p.masses > 2 else 0.0)


@kernel
def _advance(p: Record, table: Points, port: Record) -> None:
    advance(p, table, port)


@kernel
def _needed(
    p: Record, table: Points, time: Array, theta_L: Array, w_L: Array, d_w_L: Array, rows: Array
) -> None:
    for at in range(len(time)):
        need = statics(p, theta_L[at], w_L[at], d_w_L[at], outside_load(p, table, theta_L[at], time[at]), 1.0)
        rows[0, at], rows[1, at], rows[2, at] = need.gearing
        rows[3, at], rows[4, at], rows[5, at] = need.tau_M, need.tau_hold, _wind_up(p, need.tau_hold)


def needed_at(p: Record, table: Points, states: States) -> Demand:
    time, position, rate, acceleration = (np.require(values, float, ["C", "W"]) for values in states)
    _needed(p, table, time, position, rate, acceleration, rows := np.empty((len(Demand._fields), len(time))))
    return Demand(*rows)


class BuiltInPlant(Plant):
    """It can run in the compiled loop, on `record` and `table`."""

    def __init__(
        self,
        dtype: np.dtype[np.void],
        fields: dict[str, Any],
        chains: tuple[Chain, ...],
        around: Surroundings,
        stop_frequency: float = STOP_FREQUENCY,
    ) -> None:
        super().__init__()
        self.surroundings, self.table, self._chains = around, around.table, chains
        self.max_substep = _max_substep(chains, stop_frequency, around.stiffness)
        usual = {"masses": 1, "stop_low": -math.inf, "stop_high": math.inf, "max_substep": self.max_substep}
        self.record = new_record(dtype, usual | around.fields() | fields)

    def place(self, position: float, rate: float = 0.0, torque: float = 0.0) -> None:
        """`torque` is what its springs carry."""
        p, port = self.record, self.port
        there = self.needed(States(*np.array([[0.0], [position], [0.0], [0.0]])))
        angle, ratio = float(there.motor_angle[0]), float(there.ratio[0])
        p["theta_L"], p["w_L"], p["w_2"], p["w_M"] = position, rate, ratio * rate, ratio * rate
        twists = [torque / p[f"k_{n}"] + np.sign(torque) * p[f"play_{n}"] for n in "S1"[: p["masses"] - 1]]
        p["theta_2"], p["theta_M"] = angle + sum(twists[:1]), angle + sum(twists)
        p["brake_set"], p["brake_waited"] = port["brake_wanted"], 0.0
        port["position"], port["rate"], port["wanted_position"] = position, rate, position
        port["motor_angle"], port["motor_speed"] = p["theta_M"], p["w_M"]
        port["felt_inertia"], port["felt_load"] = self.linearised(position).inertias[0], torque

    def advance(self) -> None:
        self._advance()

    @cached_property
    def _advance(self) -> Callable[[], None]:
        return bound(_advance, self.record, self.table, self.port)

    def __getstate__(self) -> dict[str, Any]:
        """A copy must bind its own records."""
        return {name: value for name, value in vars(self).items() if name != "_advance"}

    def needed(self, states: States) -> Demand:
        return needed_at(self.record, self.table, states)

    def extremes(self) -> tuple[Chain, ...]:
        return self._chains


def stop_fields(low: float, high: float, inertia: float) -> dict[str, float]:
    """End stops on which this inertia, at the load, bounces at STOP_FREQUENCY."""
    stiffness, damping = inertia * STOP_FREQUENCY**2, 2 * _STOP_DAMPING_RATIO * inertia * STOP_FREQUENCY
    return {"stop_low": low, "stop_high": high, "k_H": stiffness, "c_H": damping}


def with_losses(chain: Chain, first_mass: Sequence[Link]) -> list[Chain]:
    """The chain as the motor feels it while power flows one way or the other, where that differs notably."""
    return [
        replace(chain, inertias=(inertia, *chain.inertias[1:]))
        for inertia in inertia_range(first_mass)
        if inertia > 0 and not 1 / _NOTABLE_CHANGE < inertia / chain.inertias[0] < _NOTABLE_CHANGE
    ]


def _max_substep(chains: Sequence[Chain], stop_frequency: float, load_stiffness: float) -> float:
    """The longest integration step that resolves the stiffest mode."""
    fastest = stop_frequency
    for chain in chains:
        dampers = np.convolve((0.0, *chain.dampings), (1.0, 1.0))[1:]
        decay = float(np.sum((dampers + chain.viscous) / chain.inertias))
        # The outside load is held over a substep, so its own mode needs shorter ones.
        outside = 3 * math.sqrt(load_stiffness / chain.inertias[-1]) / abs(chain.ratio)
        # A decay needs only to be stable and roughly right; an oscillation needs its phase.
        fastest = max(fastest, outside, decay * _PHASE_PER_SUBSTEP, *resonances(chain))
    return _PHASE_PER_SUBSTEP / fastest
