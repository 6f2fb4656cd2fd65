"""Stranger drives: `python -m tests.strangers.campaign`. Exit status 1 if a target is missed.

Each is commissioned and then makes the reference move, which is compared with the same drive joined directly
to the machine. The bench may not tune any of them.
"""

import argparse
import math
import multiprocessing
import sys
from typing import NamedTuple
from unittest import mock

import numpy as np

import hilbench
from hilbench.drives.servo import Servo
from tests.joined import joined

SIZE = 300
_SMOOTHING_TICKS = 20
"""An encoder's noise is not the same in any two runs."""


class Outcome(NamedTuple):
    number: int
    ending: str
    """complete, refused (before the move) or tripped."""
    reason: str
    most_of_rated: float
    inertia: float = math.inf
    """This and the rest are errors, as shares."""
    gain: float = math.inf
    torque: float = math.nan
    tracking: float = math.nan


def stranger(number):
    luck = np.random.default_rng(number)
    rated = math.exp(luck.uniform(math.log(50), math.log(5000))) / (3000 * math.tau / 60)
    # Through catalogue figures: 2.6e-6 kg·m² at 50 W, 3e-5 at 400 W and 1.2e-3 at 5 kW.
    rotor = 2.6e-5 * rated**1.33 * math.exp(luck.uniform(-0.4, 0.7))
    bandwidth = math.tau * math.exp(luck.uniform(math.log(10), math.log(100)))
    emulator = {
        "rated_torque_nm": rated,
        "rotor_inertia_kg_m2": rotor,
        "speed_gain_nm_s": rotor * bandwidth,
        "speed_integral_gain_nm": rotor * bandwidth**2 / luck.uniform(8, 40),
        "speed_filter_ms": luck.uniform(0, 5),
        "torque_filter_ms": luck.uniform(0, 5),
        "encoder_bits": int(luck.integers(12, 24)),
        "latency_ms": luck.uniform(0, 4),
    }
    profile = ("cia402", "odrive-0.6", "cia402", "odrive-0.5")[number % 4]
    model = ("rigid", "two-mass")[number // 4 % 2]
    return {
        "axis": {"model": model},
        "drive": {"profile": profile, "emulate": True},
        "emulator": emulator,
        "loop": {"seed": number},
    }


def outcome_of(number):
    tables, torques, control = stranger(number), [0.0], Servo.control
    true = tables["emulator"]

    def watched(servo, speed, step):
        torque = control(servo, speed, step)
        torques[0] = max(torques[0], abs(torque))
        return torque

    try:
        with mock.patch.object(Servo, "control", watched):
            found = hilbench.commission(tables)
    except hilbench.HilbenchError as error:
        return Outcome(number, "refused", str(error), torques[0] / true["rated_torque_nm"])
    errors = [
        abs(found.measured.get(key, math.inf) / true[key] - 1)
        for key in ("rotor_inertia_kg_m2", "speed_gain_nm_s")
    ]
    outcome = Outcome(number, "refused", found.problem, torques[0] / true["rated_torque_nm"], *errors)
    if found.problem:
        return outcome
    session = hilbench.run(found.bench)
    time, ending = session["time_s"], session.result.ending
    if ending.cause != "completed" or session.verdict == "aborted":
        return outcome._replace(ending="tripped" if len(time) else "refused", reason=session.result.reason)
    take_up_s = -float(time[0])
    truth = joined(
        found.bench, session.info.gains["position_gain_per_s"], take_up_s, max(take_up_s - 2, take_up_s / 2)
    )
    gap = np.interp(truth.time, time, session["motor_torque_nm"]) - truth.torque
    gap = np.convolve(gap, np.ones(_SMOOTHING_TICKS) / _SMOOTHING_TICKS, "valid")
    return outcome._replace(
        ending="complete",
        reason=session.result.reason if session.verdict != "pass" else "",
        torque=float(np.sqrt(np.mean(gap**2)) / np.abs(truth.needed).max()),
        tracking=abs(session.metrics["max_error_deg"] / math.degrees(np.abs(truth.error).max()) - 1),
    )


def figures(outcomes):
    """Each with its value, and the least and the most that it may be."""
    complete = [each for each in outcomes if each.ending == "complete"]
    torques = [each.torque for each in complete]
    return {
        "complete": (len(complete) / len(outcomes), 0.9, 1),
        "tripped": (np.mean([each.ending == "tripped" for each in outcomes]), 0, 0),
        "most torque in commissioning, of rated": (max(each.most_of_rated for each in outcomes), 0, 1),
        "inertia within 5 %": (np.mean([each.inertia <= 0.05 for each in outcomes]), 0.95, 1),
        "speed gain within 10 %": (np.mean([each.gain <= 0.1 for each in outcomes]), 0.95, 1),
        "torque's error, median": (np.median(torques), 0, 0.01),
        "torque's error, 95th percentile": (np.percentile(torques, 95), 0, 0.03),
        "tracking within 15 %": (np.mean([each.tracking <= 0.15 for each in complete]), 0.9, 1),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=SIZE, help="drives")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    options, outcomes = parser.parse_args(), []
    with multiprocessing.get_context("spawn").Pool(options.jobs) as pool:
        for each in pool.imap(outcome_of, range(options.size)):
            outcomes.append(each)
            print(each.number, each.ending, *(f"{share:.1%}" for share in each[3:]), each.reason, flush=True)
    missed = False
    for name, (value, least, most) in figures(outcomes).items():
        missed |= (miss := not least <= value <= most)
        print(f"{name}: {value:.2%}{'  MISSED' * miss}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
