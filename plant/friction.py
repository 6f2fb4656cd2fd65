"""Kernels for the one law of losses and dry friction, by which every rigid body is driven and sized.

A body is `links[first:end]`: a tuple of `Link`s, or an array of LINK records. The symbols are those of
docs/model.md, and s is the direction of motion.
"""

import math
from typing import Any, NamedTuple

from plant.jit import inner

Links = Any

# A move that began less than this long ago is still breaking away.
_BREAKAWAY_TIME = 1e-4
_LEAST_INERTIA = 1e-30


class Loading(NamedTuple):
    """What acts on a body from outside, beside the torque that drives it."""

    tau_out: float
    """Taken from its far end, beyond the last link's stage."""
    share: float
    """Of the links' steady loads."""
    tau_B: float
    """Dry friction on its first link: the brake."""
    tau_F: float
    """Dry friction at its far end: a fault."""


class Drive(NamedTuple):
    tau: float
    J: float
    """Its slope against the acceleration."""
    least_tau: float
    most_J: float
    """That any stage passes on. So none changes sign within least_tau / most_J of this acceleration."""


@inner
def clamp(value: float, low: float, high: float) -> float:
    """Lets NaN through, so that it trips a limit and is not mistaken for one."""
    return low if value < low else high if value > high else value


@inner
def sign(value: float) -> float:
    return 1.0 if value > 0 else -1.0 if value < 0 else 0.0


@inner
def driving_torque(
    links: Links, first: int, end: int, on: Loading, w: float, d_w: float, s: float, stuck: float, rigid: bool
) -> Drive:
    """The torque that gives a body the acceleration d_w.

    Each stage takes τ + λ·|τ|·s to pass on τ. `stuck` is 1 where stiction counts, and `rigid` says that
    the result is to be solved for d_w, so that `J_max` holds.
    """
    tau, J, least_tau, most_J = on.tau_out + on.tau_F * s, 0.0, math.inf, 0.0
    for index in range(end - 1, first - 1, -1):
        link = links[index]
        gain = 1 + link.loss if tau * s > 0 else 1 - link.loss
        if link.loss:
            least_tau, most_J = min(least_tau, abs(tau)), max(most_J, abs(J))
        tau_lock = J_lock = 0.0
        if link.loss >= 1:
            gain, least_tau = max(gain, 0.0), 0.0
            J_back = min(J, link.J_max) if rigid else J
            tau_back = tau - (J - J_back) * d_w
            if tau_back * s < 0:
                tau_lock, J_lock = (1 - link.loss) * tau_back, (1 - link.loss) * J_back
        elif s == 0:
            gain = 1.0
        tau_own = link.J * d_w
        if link.b or link.tau_L or link.tau_C or link.tau_A:
            tau_own += link.b * w + link.tau_L * on.share + (link.tau_C + link.tau_A * stuck) * s
        tau, J = gain * tau + tau_lock + tau_own, gain * J + J_lock + link.J
    return Drive(tau + on.tau_B * s, J, least_tau, most_J)


@inner
def needed_torque(links: Links, end: int, on: Loading, w: float, d_w: float) -> float:
    """Inverse dynamics. At rest no friction acts, and a stage that locks itself passes nothing."""
    breaking_away = 0 < w * sign(d_w) < abs(d_w) * _BREAKAWAY_TIME
    return driving_torque(links, 0, end, on, w, d_w, sign(w), 1.0 if breaking_away else 0.0, False).tau


@inner
def acceleration(
    links: Links, first: int, end: int, on: Loading, tau_in: float, w: float, h: float
) -> tuple[float, float]:
    """Forward dynamics: d_w under the torque tau_in, and the inertia that this torque feels.

    A body sticks if friction at rest can stop it within the substep h. So it does not creep, and friction
    adds no stiff mode.
    """
    s = -1.0 if w < 0 else 1.0
    d_w, J_felt = _sliding(links, first, end, on, tau_in, w, s)
    J = tau_A = 0.0
    for index in range(first, end):
        J, tau_A = J + links[index].J, tau_A + links[index].tau_A
    if tau_A == 0 and (w + d_w * h) * s > 0:
        return d_w, J_felt
    for turned in range(2):
        if turned:
            d_w, J_felt = _sliding(links, first, end, on, tau_in, w, s)
        slides = not (w + d_w * h) * s <= 0
        if slides and tau_A > 0:
            slides = not tau_in * s <= driving_torque(links, first, end, on, w, -w / h, s, 1.0, True).tau * s
        if slides:
            return d_w, J_felt
        s = -s
    return -w / h, J


@inner
def _sliding(
    links: Links, first: int, end: int, on: Loading, tau_in: float, w: float, s: float
) -> tuple[float, float]:
    """The torque is linear in d_w until a stage's load changes sign, so Newton's method ends exactly."""
    d_w, left = 0.0, end - first
    while True:
        at = driving_torque(links, first, end, on, w, d_w, s, 0.0, True)
        change = (tau_in - at.tau) * (1 / max(at.J, _LEAST_INERTIA))
        d_w, left = d_w + change, left - 1
        if at.least_tau >= at.most_J * abs(change) or not left:
            return d_w, at.J


@inner
def contact(depth: float, closing_speed: float, k: float, c: float) -> float:
    """Two faces can push each other, but never pull."""
    return max(k * depth + c * closing_speed, 0.0) if depth > 0 else 0.0


@inner
def spring_torque(delta: float, d_delta: float, k: float, c: float, play: float) -> float:
    """Of a spring and damper twisted by delta, with `play` of backlash to each side."""
    if play == 0:
        return k * delta + c * d_delta
    return contact(delta - play, d_delta, k, c) - contact(-delta - play, -d_delta, k, c)
