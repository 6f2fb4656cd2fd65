"""Motor sizing: the bench's cycle against its motor, against other gear ratios and against a catalogue."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hilbench.bench.envelope import bench_envelope, envelope_table
from hilbench.bench.load import BenchSource, load_bench
from hilbench.bench.overrides import Overrides
from hilbench.bench.schema import Bench
from hilbench.bench.sizing import Sizing
from hilbench.control.plan import samples_for
from hilbench.errors import InputError
from hilbench.files.choices import ColumnNames, choices_of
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
    notes: list[str] = field(default_factory=list)
    """What the sizing leaves out."""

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
            torques["peak_torque_nm"] = max(torques.values())
        return {
            **_verdict(self.checks),
            "checks": [_check_json(check) for check in self.checks],
            "cycle_s": float(duty.weights.sum()),
            **torques,
            "move_peak_torque_nm": float(np.abs(duty.cycle_torque).max()),
            "notes": self.notes,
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
    columns: ColumnNames = None,
    allow_code: bool = False,
) -> MotorSizing:
    """Judge the bench's motor on its cycle.

    `catalogue` and `columns` replace `sizing.catalogue_file` and `sizing.catalogue_columns`.
    """
    bench = load_bench(bench, overrides, allow_code=allow_code)
    settings, envelope = bench.sizing, bench_envelope(bench)
    motors, notes = _catalogue(settings, catalogue, columns)
    notes += table.notes if (table := envelope_table(bench)) else []
    mechanism = best = None
    if settings.segment:
        steps = [(step.duration_s, step.torque_nm, step.speed_rpm * RPM) for step in settings.segment]
        duty = duties.stated_duty(*zip(*steps, (settings.dwell_s, 0.0, 0.0), strict=True))
        rules = Rules(settings.safety_factor, None, must_hold=False)
    else:
        move, around = bench.build_move(), bench.surroundings()
        mechanism = _mechanism(bench, move, around.inertia)
        notes += bench.table_notes(move)
        cycle = (settings.dwell_s, settings.round_trip, settings.brake)
        duty = duties.cycle_duty(mechanism, move, *cycle, around.against_time[:, 0])
        rules = Rules(
            settings.safety_factor,
            settings.max_inertia_ratio,
            not settings.brake,
            bench.brake.torque_nm if bench.brake else None,
        )
        if factor := sizing.best_gearing(duty, envelope, rules):
            best = float(f"{factor * mechanism.gear_ratio:.3g}")
    judged = [
        (motor, check_motor(replace(duty, rotor_inertia=motor.inertia), motor.envelope, rules))
        for motor in motors
    ]
    checks, ranked = check_motor(duty, envelope, rules), sorted(judged, key=_rank)
    return MotorSizing(
        duty, envelope, rules, checks, mechanism, best, ranked, notes + _notes(bench, mechanism)
    )


def _catalogue(
    settings: Sizing, file: str | os.PathLike[str] | None, columns: ColumnNames
) -> tuple[list[Motor], list[str]]:
    path = file or settings.catalogue_file
    if not path and columns:
        raise InputError(
            "--column names a catalogue's columns. Add --catalogue, or set move.columns for a move."
        )
    by_flag = columns or (file and not settings.catalogue_columns)
    choices = (
        choices_of(columns)
        if by_flag
        else choices_of(settings.catalogue_columns, key="sizing.catalogue_columns")
    )
    return read_catalogue(Path(path), choices) if path else ([], [])


def _mechanism(bench: Bench, move: Move, carried: float) -> Mechanism:
    require_no_step(move)
    positions = (
        crank_motion(bench.fourbar.linkage(), move)
        if bench.fourbar
        else duties.sample_move(move, samples_for(bench, move))
    ).position
    plant, rotor = bench.new_plant(), bench.rotor_inertia
    # From here on, only what was measured of a foreign model is read.
    plant.close()
    if bench.train:
        mechanism = duties.train_mechanism(plant, bench.train.elements(), bench.train.gear_index, carried)
        return replace(mechanism, samples=len(positions))
    if bench.fourbar:
        motor = bench.fourbar.motor
        return duties.geared_mechanism(plant, "linkage", rotor, motor.gear_ratio, motor.efficiency, positions)
    if own := bench.plant:
        return duties.geared_mechanism(plant, "model", rotor, own.gear_ratio, own.efficiency, positions)
    return duties.axis_mechanism(plant, bench.axis.machine().carrying(carried), positions)


def _notes(bench: Bench, mechanism: Mechanism | None) -> list[str]:
    notes = [*mechanism.plant.notes, *mechanism.plant.warnings] if mechanism else []
    if kinds := ", ".join(dict.fromkeys(fault.kind for fault in bench.fault)):
        notes.append(
            f"Left out: the bench's faults ({kinds}). `hilbench run` injects them; to size for a "
            "disturbance, make it a [[load]]."
        )
    if bench.loads and mechanism is None:
        notes.append("Left out: the [[load]] tables, since sizing.segment states the whole duty.")
    return notes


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
