"""The run that measures a response, sized against speed, torque and travel before anything is enabled.

At a standstill dry friction would swallow a small signal. So the load drifts up through the chosen place
and down again, fast enough never to reverse: friction is then a constant, which no harmonic contains.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hilbench.bench.load import load_bench
from hilbench.bench.schema import Bench
from hilbench.control.gains import Delay
from hilbench.control.plan import Plan, make_plan
from hilbench.couplings.registry import coupling_of
from hilbench.couplings.tuning import tune
from hilbench.errors import InputError
from hilbench.files.schema import chosen, suggestion
from hilbench.loop.job import Job
from hilbench.studies.bode.signals import SIGNALS, Array
from hilbench.units import RPM
from plant import moves
from plant.chain import Chain
from plant.linear import speed_responses
from plant.profile import analytical_profile, reach_of

PERIODS = 4
MOST_TICKS = 5_000_000

_LOWEST_HZ = 0.01
_USUAL_FROM_HZ = (0.1, 0.5)
_LEAST_HARMONICS = 20
_HIGHEST_SHARE_OF_RATE = 0.48
_DRIFT_OVER_SWING = 1.3
# The shares of each limit that an amplitude of our own choice takes. A linkage changes as it travels.
_USUAL_SHARES = {"speed": 0.05, "torque": 0.3, "travel": 0.5}
_LINKAGE_TRAVEL_SHARE = 0.03
_ALLOWED_SHARE = 0.9
# Far below this share of the allowed amplitude, only rounding errors would be measured.
_LEAST_SHARE = 1e-6


class Timeline(NamedTuple):
    """One leg of the drift, in ticks: ramp, settling, the measured periods, fade and ramp."""

    period: int
    ramp: int
    settling: int
    fade: int

    @property
    def leg(self) -> int:
        return 2 * self.ramp + self.settling + PERIODS * self.period + self.fade

    @property
    def measured_from(self) -> tuple[int, int]:
        return self.ramp + self.settling, self.leg + self.ramp + self.settling


@dataclass(frozen=True)
class Experiment:
    """SI, with speeds at the motor."""

    job: Job
    plan: Plan
    position: float
    span: float
    """The load's travel about that position."""
    signal: str
    wave: Array
    highest_harmonic: int
    amplitude: float
    drift: float
    timeline: Timeline

    @property
    def chain(self) -> Chain:
        return self.plan.plant.linearised(self.position)

    def describe(self) -> str:
        coordinate = self.job.bench.coordinate
        low, high = ((self.position + side * self.span / 2) / coordinate.si for side in (-1, 1))
        return (
            f"The load drifts from {low:.4g} to {high:.4g} {coordinate.unit} and back in "
            f"{self.plan.move.duration:.0f} s, with the motor at {self.drift / RPM:.3g} rpm and a "
            f"{self.signal} of ±{self.amplitude / RPM:.3g} rpm on top."
        )


class _Need(NamedTuple):
    per_amplitude: float
    available: float
    source: str


def design(
    job: Job,
    at: float | None,
    signal: str,
    amplitude_rpm: float | None,
    from_hz: float | None,
    to_hz: float | None,
) -> Experiment:
    """`at` is in the load's own unit."""
    signal = chosen(str(signal), list(SIGNALS))
    if signal not in SIGNALS:
        raise InputError(f"--signal: {signal[:40]!r} is no signal. {suggestion(signal, SIGNALS)}")
    bench = job.bench
    low, high = _room(bench, at)
    position = (low + high) / 2 if at is None else at * bench.coordinate.si
    # The bench's own move is not run, so the motor need not be able to do it.
    resting = replace(job, bench=_with_move(bench, position, [{"kind": "dwell"}]))
    plan = make_plan(resting.bench, job.wiring)
    timeline, highest = _timeline(plan, from_hz, to_hz)
    wave = SIGNALS[signal](timeline.period, highest)
    chain = plan.plant.linearised(position)
    swing, torque = _peaks(plan, chain, wave)

    drift = _DRIFT_OVER_SWING * swing
    span = drift / chain.ratio * (timeline.leg - timeline.ramp) / plan.rate_hz
    torque += sum(chain.inertias) * drift * plan.rate_hz / timeline.ramp
    needs = _needs(plan, position, drift + swing, torque, span, high - low)
    amplitude = _amplitude(plan, needs, amplitude_rpm, min(position - low, high - position))
    span *= amplitude
    # The excitation swings the load a little beyond the ends of the drift.
    clearance = span / 2 / _ALLOWED_SHARE
    position = min(max(position, low + clearance), high - clearance)

    ramp_s, coordinate = timeline.ramp / plan.rate_hz, bench.coordinate
    times = {"duration_s": timeline.leg / plan.rate_hz, "accel_s": ramp_s, "decel_s": ramp_s}
    legs = [{coordinate.key("to"): (position + side * span / 2) / coordinate.si, **times} for side in (1, -1)]
    drifting = _with_move(bench, position - span / 2, legs)
    excited = replace(job, bench=drifting, excitation=amplitude * np.tile(_leg(wave, timeline), 2))
    plan = make_plan(drifting, job.wiring)
    return Experiment(
        excited, plan, position, span, signal, wave, highest, amplitude, drift * amplitude, timeline
    )


def _room(bench: Bench, at: float | None) -> tuple[float, float]:
    """Where the load may go. With no end to its travel, as far as its own move goes."""
    (low, high), coordinate = bench.travel, bench.coordinate
    if at is not None and not (math.isfinite(at) and low - 1e-9 <= at * coordinate.si <= high + 1e-9):
        raise InputError(
            f"--angle: {at:g} {coordinate.unit} is outside the travel of {low / coordinate.si:g} to "
            f"{high / coordinate.si:g}. Choose a place inside it."
        )
    if math.isfinite(high - low):
        return low, high
    first, last = reach_of(bench.build_move())
    if last == first:
        ends = (f"{bench.machine_table}.{coordinate.key(end)}" for end in ("min", "max"))
        keys = "move" if bench.fourbar else ", ".join(ends)
        raise InputError(f"{keys}: the load must drift a little. State its travel, or give the bench a move.")
    shift = 0.0 if at is None else at * coordinate.si - (first + last) / 2
    return max(low, first + shift), min(high, last + shift)


def _with_move(bench: Bench, start: float, segments: list[dict[str, Any]]) -> Bench:
    """Its limits go too, since they were written for another move."""
    begin = f"move.{bench.coordinate.key('from')}"
    move = {"move.kind": "sequence", begin: start / bench.coordinate.si, "move.segment": segments}
    return load_bench(bench, {"limit": None, "expect": None, "move": None, **move})


def _timeline(plan: Plan, from_hz: float | None, to_hz: float | None) -> tuple[Timeline, int]:
    """Also the highest harmonic."""
    wiring = plan.wiring
    exchange_hz, per_cycle = (
        (wiring.exchange_rate_hz, wiring.ticks_per_cycle) if wiring else (plan.rate_hz, 1)
    )
    top_hz = _HIGHEST_SHARE_OF_RATE * exchange_hz
    if to_hz is not None and not _LEAST_HARMONICS * _LOWEST_HZ <= to_hz <= top_hz:
        raise InputError(
            f"--to-hz: at a rate of {exchange_hz:g} Hz it must be from {_LEAST_HARMONICS * _LOWEST_HZ:g} to "
            f"{top_hz:g}, not {to_hz:g}. Change it, or raise --rate."
        )
    to_hz = to_hz or top_hz
    if from_hz is None:
        # Well below the position loop's crossover, and fine enough to resolve the slowest mode.
        wanted = min(tune(plan, Delay()).position / 3 or math.inf, plan.slowest_mode / 20) / math.tau
        from_hz = min(float(np.clip(wanted, *_USUAL_FROM_HZ)), to_hz / _LEAST_HARMONICS)
    elif not _LOWEST_HZ <= from_hz <= to_hz / _LEAST_HARMONICS:
        raise InputError(
            f"--from-hz: it must be from {_LOWEST_HZ:g} to {to_hz / _LEAST_HARMONICS:g}, a twentieth of the "
            f"highest frequency, not {from_hz:g}."
        )
    # Whole exchanges, so that the drive is sent the same commands in every period.
    period = per_cycle * round(exchange_hz / from_hz)
    second = round(plan.rate_hz)
    timeline = Timeline(period, max(period // 4, second // 2), max(period // 2, second), period // 8)
    if 2 * timeline.leg > MOST_TICKS:
        raise InputError(
            f"--from-hz: from {from_hz:g} Hz the run takes {2 * timeline.leg:.3g} ticks, and the limit is "
            f"{MOST_TICKS:.0e}. Raise it, or lower --rate."
        )
    return timeline, math.floor(to_hz * period / plan.rate_hz + 1e-9)


def _peaks(plan: Plan, chain: Chain, wave: Array) -> tuple[float, float]:
    """The highest speed of the command or of any mass, and the highest torque, per unit of amplitude."""
    gains, spectrum = tune(plan, Delay()), np.fft.rfft(wave)[1:]
    frequency = math.tau * np.fft.rfftfreq(len(wave), 1 / plan.rate_hz)[1:]
    motor, load = speed_responses(chain, frequency)
    s = 1j * frequency
    servo = (gains.speed + gains.speed_integral / s) * np.exp(
        -s * coupling_of(plan, Delay()).speed_loop_delay
    )
    torque = spectrum * servo / (1 + servo * motor)

    def peak(lines: np.ndarray) -> float:
        return float(np.abs(np.fft.irfft(np.append(0, lines), len(wave))).max())

    return max(1.0, peak(torque * motor), peak(torque * load)), peak(torque)


def _needs(
    plan: Plan, position: float, speed: float, torque: float, span: float, room: float
) -> dict[str, _Need]:
    bench, table = plan.bench, plan.bench.machine_table
    crawl = moves.trapezoid(position - 1e-6, position + 1e-6, 4.0, 1.0, 1.0)
    holding = abs(float(analytical_profile(plan.plant, crawl, [2.0]).motor_torque[0]))
    top_rpm, rpm_key = min(
        (bench.motor.max_rpm, f"{table}.motor.max_rpm"),
        (bench.safety.overspeed_rpm or math.inf, "safety.overspeed_rpm"),
    )
    top_torque, torque_key = min(
        (bench.motor.peak_torque_nm, f"{table}.motor.peak_torque_nm"),
        (bench.safety.over_torque_nm or math.inf, "safety.over_torque_nm"),
    )
    if holding >= top_torque:
        raise InputError(
            f"{torque_key}: the load alone takes {holding:.4g} N·m here, which leaves nothing of "
            f"{top_torque:g} for an excitation. Raise it, or choose another --angle."
        )
    return {
        "speed": _Need(speed, top_rpm * RPM, rpm_key),
        "torque": _Need(torque, top_torque - holding, torque_key),
        "travel": _Need(span, room, "the travel"),
    }


def _amplitude(plan: Plan, needs: dict[str, _Need], amplitude_rpm: float | None, to_end: float) -> float:
    """`to_end` is the distance from the chosen place to the nearer end of the travel."""
    most = {name: need.available / need.per_amplitude for name, need in needs.items()}
    if amplitude_rpm is None:
        linked = not plan.bench.train
        shares = _USUAL_SHARES | ({"travel": _LINKAGE_TRAVEL_SHARE} if linked else {})
        # Near an end the drift must move inwards. A shorter one stays nearer to the chosen place.
        fitting = 2 * _ALLOWED_SHARE * to_end / needs["travel"].available
        shares["travel"] = min(shares["travel"], max(fitting, shares["travel"] / 4))
        return min(shares[name] * most[name] for name in most)
    tightest = min(most, key=lambda name: most[name])
    allowed = _ALLOWED_SHARE * most[tightest] / RPM
    least = _LEAST_SHARE * allowed
    if not least <= amplitude_rpm <= allowed:
        raise InputError(
            f"--amplitude: it must be {least:.2g} or more, and {needs[tightest].source} allows "
            f"{allowed:.4g} rpm at the most, not {amplitude_rpm:g}. Change it, or leave it out."
        )
    return amplitude_rpm * RPM


def _leg(wave: Array, timeline: Timeline) -> Array:
    ticks = np.arange(timeline.leg)
    first, last = timeline.ramp, timeline.leg - timeline.ramp
    envelope = np.interp(ticks, [first, first + timeline.fade, last - timeline.fade, last], [0, 1, 1, 0])
    return envelope * wave[(ticks - timeline.measured_from[0]) % timeline.period]
