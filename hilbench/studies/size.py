"""Motor sizing: the bench's cycle against its motor, against other gear ratios and against a catalogue."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hilbench.bench.envelope import bench_envelope
from hilbench.bench.load import BenchSource, load_bench
from hilbench.bench.overrides import Overrides
from hilbench.bench.schema import Bench
from hilbench.studies.linkage_analysis import crank_motion, require_no_step
from hilbench.studies.motors import Motor, read_catalogue
from hilbench.units import RPM
from plant import duty as duties
from plant import sizing
from plant.duty import Duty, Mechanism
from plant.moves import Move
from plant.sizing import Check, Envelope, Rules, check_motor, tightest_check

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNITS = {"speed": ("rpm", RPM), "inertia_ratio": ("", 1.0)}


@dataclass(frozen=True)
class MotorSizing:
    duty: Duty
    envelope: Envelope
    rules: Rules
    checks: list[Check]
    mechanism: Mechanism | None
    """None for a duty that was stated at the motor."""
    best_gear_ratio: float | None
    catalogue: list[tuple[Motor, list[Check]]]
    """Those that pass, the smallest first; then those that fail, the nearest miss first."""

    @property
    def passed(self) -> bool:
        return tightest_check(self.checks).margin >= 0

    def to_json(self) -> dict[str, Any]:
        duty = self.duty
        power = sizing.shaft_power(duty)
        torques = {
            "peak_torque_nm": float(np.abs(duty.cycle_torque).max()),
            "rms_torque_nm": sizing.rms_torque(duty),
        }
        if self.mechanism:
            torques["running_torque_nm"] = sizing.greatest_torque(duty, duty.running)
            torques["holding_torque_nm"] = sizing.greatest_torque(duty, duty.standing)
        return {
            **_verdict(self.checks),
            "checks": [_check_json(check) for check in self.checks],
            "cycle_s": float(duty.weights.sum()),
            **torques,
            "safety_factor": self.rules.safety_factor,
            "with_safety_factor": {key: value * self.rules.safety_factor for key, value in torques.items()},
            "peak_speed_rpm": float(np.abs(duty.cycle.speed).max()) / RPM,
            "mean_speed_rpm": sizing.mean_speed(duty) / RPM,
            "peak_power_w": max(0.0, float(power.max())),
            "peak_regenerated_power_w": max(0.0, -float(power.min())),
            "regenerated_energy_j": sizing.regenerated_energy(duty),
            **(self._mechanism_json(self.mechanism) if self.mechanism else {}),
            "catalogue": [
                {
                    "name": motor.name,
                    "rated_torque_nm": motor.envelope.rated_torque,
                    **_verdict(checks),
                    "checks": [_check_json(check) for check in checks],
                }
                for motor, checks in self.catalogue
            ],
        }

    def _mechanism_json(self, mechanism: Mechanism) -> dict[str, Any]:
        duty, best = self.duty, None
        if self.best_gear_ratio is not None:
            regeared = duty.regeared(self.best_gear_ratio / mechanism.gear_ratio)
            best = {
                "gear_ratio": self.best_gear_ratio,
                **_verdict(check_motor(regeared, self.envelope, self.rules)),
            }
        return {
            "rotor_inertia_kg_m2": duty.rotor_inertia,
            "reflected_inertia_kg_m2": duty.load_inertia,
            "total_inertia_kg_m2": duty.rotor_inertia + duty.load_inertia,
            "inertia_ratio": sizing.inertia_ratio(duty),
            "part_inertias_kg_m2": mechanism.inertias,
            "gear_ratio": mechanism.gear_ratio,
            "best_gearing": best,
        }

    def figure(self) -> "Figure":
        from hilbench.studies.size_figure import draw_sizing

        gear_ratio = self.mechanism.gear_ratio if self.mechanism else None
        return draw_sizing(self.duty, self.envelope, self.rules, gear_ratio, self.best_gear_ratio)


def size(
    bench: BenchSource = None,
    overrides: Overrides | None = None,
    *,
    catalogue: str | os.PathLike[str] | None = None,
) -> MotorSizing:
    """Judge the bench's motor on its cycle. `catalogue` replaces `sizing.catalogue_file`."""
    bench = load_bench(bench, overrides)
    settings, envelope = bench.sizing, bench_envelope(bench)
    catalogue = catalogue or settings.catalogue_file
    motors = read_catalogue(Path(catalogue)) if catalogue else []
    mechanism = best = None
    if settings.segment:
        steps = [(step.duration_s, step.torque_nm, step.speed_rpm * RPM) for step in settings.segment]
        duty = duties.stated_duty(*zip(*steps, (settings.dwell_s, 0.0, 0.0), strict=True))
        rules = Rules(settings.safety_factor, None, must_hold=False)
    else:
        move = bench.build_move()
        mechanism = _mechanism(bench, move)
        duty = duties.cycle_duty(mechanism, move, settings.dwell_s, settings.round_trip, settings.brake)
        rules = Rules(settings.safety_factor, settings.max_inertia_ratio, must_hold=not settings.brake)
        if factor := sizing.best_gearing(duty, envelope, rules):
            best = float(f"{factor * mechanism.gear_ratio:.3g}")
    judged = [
        (motor, check_motor(replace(duty, rotor_inertia=motor.inertia), motor.envelope, rules))
        for motor in motors
    ]
    return MotorSizing(
        duty, envelope, rules, check_motor(duty, envelope, rules), mechanism, best, sorted(judged, key=_rank)
    )


def _mechanism(bench: Bench, move: Move) -> Mechanism:
    require_no_step(move)
    if bench.train:
        return duties.train_mechanism(bench.train.elements(), bench.train.gear_index)
    if bench.fourbar:
        linkage, motor = bench.fourbar.linkage(), bench.fourbar.motor
        angles = crank_motion(linkage, move)[1].position
        return duties.linkage_mechanism(
            linkage, angles, motor.inertia_kg_m2, motor.gear_ratio, motor.efficiency
        )
    return duties.axis_mechanism(bench.axis.machine(), duties.sample_move(move)[1].position)


def _rank(judged: tuple[Motor, list[Check]]) -> tuple[bool, float, float]:
    motor, margin = judged[0], tightest_check(judged[1]).margin
    return margin < 0, motor.envelope.rated_torque if margin >= 0 else 0.0, -margin


def _verdict(checks: list[Check]) -> dict[str, Any]:
    tightest = tightest_check(checks)
    verdict = "pass" if tightest.margin >= 0 else "fail"
    return {"verdict": verdict, "margin_percent": 100 * tightest.margin, "limited_by": tightest.name}


def _check_json(check: Check) -> dict[str, Any]:
    unit, si = _UNITS.get(check.name, ("N·m", 1.0))
    return {
        "name": check.name,
        "needed": check.needed / si,
        "available": check.available / si,
        "unit": unit,
        "margin_percent": 100 * check.margin,
        "outcome": "pass" if check.margin >= 0 else "fail",
    }
