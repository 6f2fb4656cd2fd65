"""The verdict campaign: `python -m tests.verdicts.campaign`. Exit status 1 if a verdict is wrong.

Each pair of a drive and a machine is run in every coupling, and joined directly, which is the truth.
"""

import argparse
import math
import multiprocessing
import sys
from collections import Counter
from typing import NamedTuple

import numpy as np

import hilbench
from hilbench.sessions.record import PROPERTIES
from tests.joined import TICK, joined

SIZE = 504
FLAWS = {
    "weak": "torque",
    "hot": "heating",
    "voltage-limited": "torque",
    "soft": "tuning",
    "unstable": "tuning",
    "clamped": "tuning",
}
COUPLINGS = {
    "feedback": ["native-can"],
    **dict.fromkeys(("offset", "dyno", "shadow"), ("cia402", "odrive-0.6")),
}
CLEARLY = 1.2


class Truth(NamedTuple):
    error_deg: float
    heat: float
    ripple: float
    """The RMS torque beside what the move needs, of the rated torque."""


def truth(bench):
    run, motor, heat = joined(bench, bench.loop.position_gain_per_s), bench.motor, [0.0]
    for square in run.mean_square:
        heat.append(heat[-1] + (square / motor.rated_torque_nm**2 - heat[-1]) * TICK / motor.thermal_time_s)
    ripple = float(np.std(run.torque - run.needed)) / motor.rated_torque_nm
    return Truth(math.degrees(np.abs(run.error).max()), max(heat), ripple)


def pair(number):
    """The bench of a sound drive, and the keys of its flaw, if it has one."""
    luck = np.random.default_rng(number)
    rated, ratio, heavier = math.exp(luck.uniform(0, 2.7)), luck.uniform(10, 60), luck.uniform(1, 4)
    rotor = 1.2e-4 * rated
    gear = {"kind": "gear", "ratio": ratio, "efficiency": luck.uniform(0.8, 1)}
    if elastic := luck.random() < 0.5:
        gear["stiffness_nm_rad"] = heavier * rotor * ratio**2 * luck.uniform(150, 400) ** 2
    load = {
        "kind": "disc",
        "inertia_kg_m2": heavier * rotor * ratio**2,
        "load_nm": luck.uniform(0.3, 0.55) * rated * ratio,
    }
    rpm, bandwidth = luck.uniform(1500, 2600), luck.uniform(50, 80)
    gain = bandwidth * rotor * (1 + heavier)
    tables = {
        "train": {
            "model": "two-mass" if elastic else "rigid",
            "motor": {"rated_torque_nm": rated, "peak_torque_nm": 3 * rated, "max_rpm": 3000},
            "part": [{"kind": "rotor", "inertia_kg_m2": rotor}, gear, load],
        },
        "move": {
            "kind": "s-curve",
            "from_deg": 0,
            "to_deg": 6 * rpm / ratio * 0.6,
            "duration_s": 1,
            "accel_s": 0.4,
            "decel_s": 0.4,
        },
        "loop": {"position_gain_per_s": bandwidth / 8, "hold_s": 0.3, "seed": number},
        "emulator": {
            "speed_gain_nm_s": gain,
            "speed_integral_gain_nm": gain * bandwidth / 5,
            "speed_filter_ms": luck.uniform(0, 0.6),
            "torque_filter_ms": luck.uniform(0, 1),
        },
    }
    soft = {
        "emulator.speed_gain_nm_s": gain * (less := luck.uniform(0.3, 0.5)),
        "emulator.speed_integral_gain_nm": gain * bandwidth / 5 * less**1.5,
    }
    cut = [
        {"emulator.offset_gain": luck.uniform(0.2, 0.6)},
        {"emulator.offset_limit_percent": luck.uniform(5, 25)},
    ]
    flaws = {
        "weak": {"emulator.peak_torque_percent": luck.uniform(3, 14)},
        "hot": {
            "train.motor.rated_torque_nm": rated * luck.uniform(0.15, 0.3),
            "train.motor.thermal_time_s": luck.uniform(0.5, 2),
        },
        "voltage-limited": {"emulator.corner_rpm": rpm * luck.uniform(0.04, 0.12)},
        "soft": soft,
        "unstable": {
            "emulator.speed_gain_nm_s": gain * luck.uniform(15, 40),
            "emulator.speed_filter_ms": 4,
            "emulator.current_lag_ms": 1,
        },
        "clamped": soft | cut[number // 12 % 2],
    }
    flaw = list(FLAWS)[number // 2 % len(FLAWS)] if number % 2 else None
    return hilbench.load_bench(tables), flaw, flaws.get(flaw, {})


class Outcome(NamedTuple):
    number: int
    coupling: str
    flaw: str | None
    standing: str
    """By the truth: fit, unfit, or borderline."""
    verdict: str
    not_proved: list[str]
    reason: str

    @property
    def wrong_pass(self):
        return self.standing == "unfit" and self.verdict == "pass" and FLAWS[self.flaw] not in self.not_proved

    @property
    def wrong_failure(self):
        return self.standing == "fit" and self.verdict == "fail"

    @property
    def left_open(self):
        """A fit drive got no verdict, since the coupling could not be true."""
        return self.standing == "fit" and self.verdict not in ("pass", "fail")


def outcomes_of(number):
    sound, flaw, keys = pair(number)
    usual = truth(sound)
    limit = 1.5 * usual.error_deg
    bench = hilbench.load_bench(sound, keys | {"limit": [{"metric": "max_error_deg", "max": limit}]})
    found = truth(bench) if flaw else usual
    missed = max(found.error_deg / limit, found.heat, found.ripple / 0.25)
    standing = "unfit" if missed > CLEARLY else "borderline" if flaw else "fit"
    # Native firmware takes its gains from the bench.
    gains = {
        f"loop.{key}": getattr(bench.emulator, key) for key in ("speed_gain_nm_s", "speed_integral_gain_nm")
    }
    outcomes = []
    for coupling, profiles in COUPLINGS.items():
        drive = {"profile": profiles[number // 24 % len(profiles)], "coupling": coupling, "emulate": True}
        try:
            session = hilbench.run(bench, {"drive": drive} | (gains if coupling == "feedback" else {}))
            judged = (session.verdict, session.not_proved, session.result.reason)
        except hilbench.InputError as error:
            judged = ("refused", list(PROPERTIES), str(error))
        outcomes.append(Outcome(number, coupling, flaw, standing, *judged))
    return outcomes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=SIZE, help="pairs")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    options, outcomes = parser.parse_args(), []
    with multiprocessing.get_context("spawn").Pool(options.jobs) as pool:
        for found in pool.imap(outcomes_of, range(options.size)):
            outcomes += found
            for each in filter(lambda each: each.wrong_pass or each.wrong_failure or each.left_open, found):
                print(each.number, each.coupling, each.flaw, each.verdict, each.reason, flush=True)
    print(dict(Counter(each.standing for each in outcomes[:: len(COUPLINGS)])))
    wrong = False
    for coupling in COUPLINGS:
        own = [each for each in outcomes if each.coupling == coupling]
        fit, passes = (
            [each for each in own if each.standing == "fit"],
            [each for each in own if each.verdict == "pass"],
        )
        failures, false = sum(each.wrong_failure for each in own), sum(each.wrong_pass for each in own)
        print(f"\n{coupling}: {false} wrong passes; {failures} of {len(fit)} fit drives failed")
        print(f"  fit, and no verdict: {sum(each.left_open for each in own)}")
        print("  unfit:", dict(Counter(each.verdict for each in own if each.standing == "unfit")))
        print("  unfit, and passed:", dict(Counter(each.flaw for each in passes if each.standing == "unfit")))
        print(
            f"  not proved in {len(passes)} passes:",
            dict(Counter(w for each in passes for w in each.not_proved)),
        )
        wrong |= false > 0 or failures > 0.02 * len(fit)
    return int(wrong)


if __name__ == "__main__":
    sys.exit(main())
