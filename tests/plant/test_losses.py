"""Losses, self-locking, backlash and stiction, against closed forms and independent integrations."""

import math
from pathlib import Path

import mujoco
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hilbench
from hilbench import InputError, load_bench
from plant.friction import contact
from plant.interface import States
from plant.jit import interpreted
from plant.machines.built_in import JUDDER

MACHINES = Path(__file__).parents[1] / "fixtures" / "machines"
STRONG = {"rated_torque_nm": 1e4, "peak_torque_nm": 3e4, "max_rpm": 1e5}


def at(session, time_s, channel="motor_torque_nm"):
    return float(np.interp(time_s, session["time_s"], session[channel]))


def train(parts, **tables):
    model = tables.pop("model", "rigid")
    move = {"from_deg": 0, "to_deg": 90, "duration_s": 3, "accel_s": 0.5, "decel_s": 0.5}
    return load_bench({"train": {"model": model, "motor": STRONG, "part": parts}, "move": move} | tables)


def play(bench, torques, position=0.0, field="position"):
    plant = bench.new_plant()
    plant.place(position)
    return np.array([getattr(plant.step(torque, 1e-3), field) for torque in torques])


def test_each_stage_of_a_lift_passes_its_share_back():
    session, sized = (
        hilbench.run(MACHINES / "two-stage-lift.toml"),
        hilbench.size(MACHINES / "two-stage-lift.toml"),
    )
    closed_form = 200 * 9.81 * 0.02 / math.tau / 10 * (2 - 1 / 0.7) * (2 - 1 / 0.6)
    assert at(session, 3) == pytest.approx(closed_form, rel=1e-3) == pytest.approx(0.119, abs=5e-4)
    assert session.metrics["energy_regenerated_j"] == pytest.approx(187, rel=0.02)
    assert sized.to_json()["regenerated_energy_j"] == pytest.approx(187, rel=0.02)


def test_an_index_table_pays_its_losses_on_acceleration():
    with pytest.raises(InputError, match=r"needs 3\.5[12]\d* N·m.*has 3\.2"):
        hilbench.run(MACHINES / "index-table.toml")
    session = hilbench.run(MACHINES / "index-table.toml", {"train.motor.peak_torque_nm": 6})
    assert at(session, 0.125) == pytest.approx(3.52, rel=0.02)


def test_wind_on_a_tracker_costs_its_losses():
    wind = {"fault": [{"kind": "disturbance", "at_s": 0, "value_nm": 4000}]}
    assert hilbench.run(MACHINES / "solar-tracker.toml", wind).verdict != "pass"
    session = hilbench.run(MACHINES / "solar-tracker.toml", wind | {"train.motor.peak_torque_nm": 2})
    assert at(session, 4) == pytest.approx(4200 / 12000 / 0.35, rel=1e-3)


@pytest.mark.parametrize("gust", [12_000, -12_000])
def test_a_worm_holds_a_gust_with_no_torque(gust):
    keys = {"move.kind": "dwell", "fault": [{"kind": "disturbance", "at_s": 1, "value_nm": gust}]}
    session = hilbench.run(MACHINES / "solar-tracker.toml", keys)
    assert session.verdict == "pass"
    assert session.metrics["peak_motor_torque_nm"] < 1e-9 and session.metrics["max_error_deg"] < 1e-9


def test_a_peak_is_never_below_the_running_or_the_holding_torque():
    sized = hilbench.size(MACHINES / "tail-lift.toml").to_json()
    assert sized["peak_torque_nm"] >= max(sized["running_torque_nm"], sized["holding_torque_nm"]) > 5.9
    assert sized["checks"][0]["needed"] == pytest.approx(sized["peak_torque_nm"])


@pytest.mark.parametrize("model", ["rigid", "two-mass"])
def test_a_self_locking_axis_holds_and_must_be_driven_down(model):
    keys = {"axis.model": model, "axis.screw.efficiency": 0.4, "axis.motor.inertia_kg_m2": 0.05}
    keys |= {"move.from_deg": 60, "move.to_deg": 55, "axis.motor.rated_torque_nm": 25}
    bench = load_bench(None, keys)
    assert np.ptp(play(bench, np.zeros(3000), 0.6)[-500:]) < 1e-5
    session = hilbench.run(bench)
    states = States(*np.array([[0.0], [math.radians(at(session, 8, "angle_deg"))], [0.0], [0.0]]))
    loss_free = bench.new_plant().needed(states).holding_torque[0]
    lowering = session["motor_torque_nm"][np.abs(session["time_s"] - 8) < 1].mean()
    assert lowering == pytest.approx((2 - 1 / 0.4) * loss_free, rel=0.01) and lowering < 0


def seeded_train(seed, model, lowest_efficiency=0.3):
    """Three stages, and each one's efficiency, ratio and friction at its input."""
    random = np.random.default_rng(seed)
    stages = [
        (random.uniform(lowest_efficiency, 1), random.uniform(1.5, 6), random.uniform(0, 0.02) * 3**n)
        for n in range(3)
    ]
    parts = [{"kind": "rotor", "inertia_kg_m2": 0.02}]
    for n, (efficiency, ratio, friction) in enumerate(stages):
        spring = {"stiffness_nm_rad": 2e4 * 8**n} if n else {}
        keys = {
            "ratio": ratio,
            "efficiency": efficiency,
            "friction_nm": friction,
            "inertia_kg_m2": 2e-3 * 4**n,
        }
        parts.append({"kind": "gear", **keys, **spring})
    load = random.uniform(20, 80) * random.choice([-1, 1])
    parts.append({"kind": "disc", "inertia_kg_m2": random.uniform(0.1, 1), "load_nm": load})
    return train(parts, model=model), stages, load


@pytest.mark.parametrize("model", ["rigid", "two-mass", "three-mass"])
@pytest.mark.parametrize("seed", range(12))
def test_steady_torque_is_the_closed_form_both_ways(seed, model):
    bench, stages, load = seeded_train(seed, model)
    # A train that judders has no steady torque while it lowers its load.
    for way in (np.sign(load),) if JUDDER in bench.new_plant().warnings else (1, -1):
        torque = load
        for efficiency, ratio, friction in reversed(stages):
            torque = (
                torque / ratio * (1 / efficiency if torque * way > 0 else 2 - 1 / efficiency) + friction * way
            )
        session = hilbench.run(
            bench, {"move.to_deg": 270 * way, "move.duration_s": 8, "loop.position_gain_per_s": 5}
        )
        cruise = session["motor_torque_nm"][(session["time_s"] > 6) & (session["time_s"] < 7.4)]
        assert cruise.mean() == pytest.approx(torque, rel=0.005)


@pytest.mark.parametrize("model", ["rigid", "two-mass", "three-mass"])
@pytest.mark.parametrize("seed", range(12))
def test_no_stage_creates_energy(seed, model):
    bench, _, load = seeded_train(seed, model)
    plant, random = bench.new_plant(), np.random.default_rng(seed)
    plant.place(0.0)
    chain, p, work, turned = plant.linearised(0.0), plant.record, 0.0, 0.0
    for torque in np.repeat(random.normal(0, 40, 40), 25):
        before = float(plant.port["motor_angle"])
        now = plant.step(torque, 1e-3)
        work, turned = (
            work + torque * (now.motor_angle - before),
            turned + abs(torque * (now.motor_angle - before)),
        )
        kept = {1: [0], 2: [0, 2], 3: [0, 1, 2]}[len(chain.inertias)]
        speeds = np.array([p["w_M"], p["w_2"], p["w_L"] * chain.ratio])[kept]
        twists = np.diff(np.array([p["theta_M"], p["theta_2"], p["theta_L"] * chain.ratio])[kept])
        energy = speeds**2 @ chain.inertias / 2 + twists**2 @ chain.stiffnesses / 2 + load * now.position
        assert energy <= work + 1e-6 * turned + 1e-9
    assert turned > 1e-3


@pytest.mark.parametrize("seed", range(25))
def test_rigid_run_and_size_agree(seed):
    bench = load_bench(
        seeded_train(seed, "rigid")[0], {"move.kind": "s-curve", "move.to_deg": 90 * (-1) ** seed}
    )
    session, sized = hilbench.run(bench, {"loop.hold_s": 0}), hilbench.size(bench).to_json()
    # The speed loop overshoots for a moment as the load breaks away.
    moving = (session["time_s"] > 0.15) & (session["time_s"] < 2.95)
    torque = session["motor_torque_nm"][moving]
    assert np.abs(torque).max() == pytest.approx(sized["move_peak_torque_nm"], rel=0.02)
    assert session.metrics["rms_motor_torque_nm"] == pytest.approx(sized["rms_torque_nm"], rel=0.02)


def test_a_train_that_judders_says_so():
    def lowered(screw_inertia):
        screw = {
            "kind": "gear",
            "ratio": 2,
            "efficiency": 0.3,
            "stiffness_nm_rad": 4e3,
            "inertia_kg_m2": screw_inertia,
        }
        parts = [
            {"kind": "rotor", "inertia_kg_m2": 1e-3},
            {"kind": "coupling", "stiffness_nm_rad": 3e3},
            screw,
        ]
        bench = train([*parts, {"kind": "disc", "inertia_kg_m2": 0.02, "load_nm": -5}], model="three-mass")
        session = hilbench.run(bench)
        cruise = session["motor_torque_nm"][(session["time_s"] > 2) & (session["time_s"] < 2.4)]
        return JUDDER in session.info.warnings, bool(np.ptp(cruise) > 0.1)

    assert (lowered(1e-3), lowered(0.05)) == ((True, True), (False, False))


def test_the_end_of_a_move_does_not_turn_friction_round():
    bench = load_bench(seeded_train(11, "rigid")[0], {"move.kind": "s-curve", "move.to_deg": -90})
    assert hilbench.run(bench)["motor_torque_ref_nm"].max() <= 0


def test_backlash_matches_an_independent_integration():
    gear = {"kind": "gear", "ratio": 10, "stiffness_nm_rad": 2000, "backlash_deg": 1}
    parts = [{"kind": "rotor", "inertia_kg_m2": 1e-3}, gear, {"kind": "disc", "inertia_kg_m2": 0.2}]
    times = np.arange(1, 601) * 1e-3
    torques = 0.05 * np.sign(np.sin(20 * (times - 5e-4)))
    damper = 2 * 0.05 * math.sqrt(2000 * 0.1 * 0.2 / 0.3)

    def slopes(time, state, torque):
        twist, rate = state[0] / 10 - state[2], state[1] / 10 - state[3]
        depth = abs(twist) - math.radians(0.5)
        push = max(2000 * depth + damper * rate * np.sign(twist), 0) * np.sign(twist) if depth > 0 else 0
        return state[1], (torque - push / 10) / 1e-3, state[3], push / 0.2

    state, theirs = np.zeros(4), []
    for torque in torques:
        state = solve_ivp(slopes, (0, 1e-3), state, args=(torque,), rtol=1e-8, atol=1e-11).y[:, -1]
        theirs.append(state[2])
    ours = play(train(parts, model="two-mass"), torques)
    assert np.abs(ours - theirs).max() < 0.02 * np.ptp(theirs) and ours[30] == 0


def test_stick_slip_matches_the_closed_form():
    """A block that a spring pulls slowly: it slips for half a period, and twice the drop in friction."""
    block = {"kind": "disc", "inertia_kg_m2": 0.1, "friction_nm": 2, "stiction_nm": 3}
    parts = [{"kind": "rotor", "inertia_kg_m2": 1e6}, {"kind": "coupling", "stiffness_nm_rad": 100}, block]
    plant = load_bench(train(parts, model="two-mass"), {"train.damping_ratio": 0}).new_plant()
    plant.place(0.0)
    plant.record["w_M"], mode = (speed := 0.01), math.sqrt(100 / 0.1)
    angles = np.array([plant.step(0.0, 1e-3).position for _ in range(8000)])
    starts = np.flatnonzero(np.diff((np.diff(angles) > 1e-9).astype(int)) == 1) * 1e-3
    period = 2 * (3 - 2) / (100 * speed) + 2 * (math.pi - math.atan((3 - 2) * mode / (100 * speed))) / mode
    assert starts[0] == pytest.approx(3 / (100 * speed), rel=0.02)
    assert np.diff(starts) == pytest.approx([period] * 2, rel=0.02)


def test_an_unbalanced_mass_swings_as_in_mujoco():
    parts = [
        {"kind": "rotor", "inertia_kg_m2": 1e-4},
        {"kind": "gear", "ratio": 20},
        {"kind": "disc", "inertia_kg_m2": 0.05},
    ]
    bench = train(parts, load=[{"kind": "unbalance", "mass_kg": 2, "radius_mm": 300, "angle_deg": 20}])
    x, z = 0.3 * math.cos(math.radians(20)), 0.3 * math.sin(math.radians(20))
    model = mujoco.MjModel.from_xml_string(
        f"""<mujoco><option timestep="0.001" integrator="RK4"/><worldbody><body>
        <joint axis="0 -1 0" armature="0.04"/><inertial pos="{x} 0 {z}" mass="2" diaginertia=".05 .05 .05"/>
        </body></worldbody></mujoco>"""
    )
    data, torques, theirs = mujoco.MjData(model), 0.1 * np.sin(np.arange(3000) * 4e-3), []
    for torque in torques:
        data.qfrc_applied[0] = 20 * torque
        mujoco.mj_step(model, data)
        theirs.append(data.qpos[0])
    assert np.abs(play(bench, torques) - theirs).max() < 1e-3 * np.ptp(theirs) and np.ptp(theirs) > 2


@pytest.mark.parametrize("torque", [1, -1])
def test_a_train_has_end_stops(torque):
    parts = [{"kind": "rotor", "inertia_kg_m2": 0.1}, {"kind": "gear", "ratio": 5}]
    bench = load_bench(train(parts), {"train.min_deg": -10, "train.max_deg": 90, "train.overtravel_deg": 2})
    assert np.degrees(play(bench, np.full(12_000, torque))[-1]) == pytest.approx(
        92 if torque > 0 else -12, abs=0.01
    )


def test_the_axis_breaks_away_at_its_stiction():
    keys = {"axis.cg_x_mm": 0, "axis.cg_y_mm": 0, "axis.screw.efficiency": 1, "axis.equilibrator.law": "none"}
    bench = load_bench(None, keys | {"axis.friction.coulomb_nm": 1000, "axis.friction.stiction_nm": 3000})
    ratio = bench.new_plant().linearised(0.5).ratio
    assert np.ptp(play(bench, np.full(200, 2950 / ratio), 0.5)) == 0
    assert (
        play(bench, np.append(np.full(20, 3050 / ratio), np.full(200, 1500 / ratio)), 0.5, "rate")[-1] > 1e-3
    )


def test_the_gearbox_and_the_seals_of_the_axis_cost_torque():
    plain, geared = (at(hilbench.run(None, {"axis.motor.efficiency": eta}), 8) for eta in (1, 0.8))
    assert geared == pytest.approx(plain / 0.8, rel=1e-3)
    sealed = hilbench.run(None, {"axis.equilibrator.seal_friction_n": 2000})
    axis, angle = load_bench().machine(), math.radians(at(sealed, 8, "angle_deg"))
    lever = abs(axis.equilibrator.moment_arm(angle)) / axis.linearised(angle).ratio
    assert at(sealed, 8) - plain == pytest.approx(2 * 2000 * lever / 0.9, rel=1e-3)


def test_cold_gas_carries_less():
    warm, cold = (
        hilbench.analyze(None, {"axis.equilibrator.law": "gas", "axis.equilibrator.temperature_c": celsius})
        for celsius in (20, -30)
    )
    forces = cold.columns["equilibrator_force_n"] / warm.columns["equilibrator_force_n"]
    assert forces == pytest.approx(243.15 / 293.15)


def test_faces_that_part_faster_than_their_spring_opens_do_not_pull():
    torques = [interpreted(contact)(0.001, speed, 1000.0, 10.0) for speed in (0.05, -0.05, -0.2)]
    assert torques == pytest.approx([1.5, 0.5, 0])


def test_while_the_trunnion_sticks_the_screws_carry_what_the_motor_gives():
    move = {"from_deg": 30, "to_deg": 31, "duration_s": 1, "accel_s": 0.4, "decel_s": 0.4}
    session = hilbench.run(None, {"move": move, "axis.friction.coulomb_nm": 5000, "axis.screw.efficiency": 1})
    held = (session["phase"] == 2) & (np.abs(session["screw_rpm"]) < 1e-6)
    per_torque = 10 * math.tau / 0.02
    assert held.any()
    assert session["screw_force_n"][held] == pytest.approx(
        per_torque * session["motor_torque_nm"][held], rel=1e-3
    )
