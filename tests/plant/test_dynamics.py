import math

import mujoco
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from hilbench.bench.load import load_bench
from plant.linear import antiresonances, resonances, speed_responses
from plant.links import Link
from plant.machines.drivetrain import DriveTrain
from plant.moves import dwell
from plant.profile import analytical_profile
from plant.surroundings import Surroundings
from tests.plant.axes import LOSS_FREE, SMALL_AXIS, machine
from tests.plant.mujoco_model import mujoco_axis

TWO_MASS = {"axis.model": "two-mass"}
SPRING = {"axis.equilibrator.law": "spring"}
WEIGHTLESS = {"axis.cg_x_mm": 0, "axis.cg_y_mm": 0, "axis.equilibrator.law": "none"}


def start(axis, position, rate=0.0):
    plant = axis.plant(Surroundings())
    plant.place(position, rate)
    return plant


def play(plant, torques, field="position", tick=1e-3):
    values = []
    for torque in torques:
        values.append(getattr(plant.step(torque, tick), field))
    return np.array(values)


def holding_torque(axis, angle):
    return analytical_profile(start(axis, angle), dwell(angle, 1), [0]).motor_torque[0]


@pytest.mark.parametrize(("base", "keys"), [(None, SPRING), (SMALL_AXIS, {})], ids=["reference", "small"])
def test_rigid_model_agrees_with_mujoco(base, keys):
    bench = load_bench(base, LOSS_FREE | keys)
    axis, move = bench.machine(), bench.build_move()
    # The profile's own torque, open loop, while the axis gathers speed; then a shake on top.
    times = np.arange(0, min(move.duration / 2, 3), 1e-3)
    torques = analytical_profile(start(axis, 0), move, times + 5e-4).motor_torque * (
        1 + 0.1 * np.sin(25 * times) ** 2
    )
    model, data = mujoco_axis(axis)
    data.qpos[0] = move.start
    theirs = []
    for torque in torques:
        data.ctrl[0] = torque
        mujoco.mj_step(model, data)
        theirs.append(data.qpos[0])
    ours = play(start(axis, move.start), torques)
    assert np.ptp(ours) > math.radians(10) and axis.min_angle <= ours.min() and ours.max() < axis.max_angle
    assert np.abs(ours - theirs).max() < 1e-7


@pytest.mark.parametrize("model", ["rigid", "two-mass"])
@pytest.mark.parametrize("law", ["share", "spring", "gas"])
def test_energy_is_conserved_without_losses(model, law):
    axis = machine(LOSS_FREE, {"axis.model": model, "axis.equilibrator.law": law})
    plant = start(axis, 0.3)
    p, work, hold = plant.port, 0.0, holding_torque(axis, 0.3)
    for index in range(2000):
        # The torque comes on gently, as in a run, so that the work is not lost among the ringing.
        torque, before = (hold + 1.5) * min(index / 100, 1), p["motor_angle"]
        plant.step(torque, 1e-3)
        work += torque * (p["motor_angle"] - before)

    def unbalance(angle):
        return axis.pose(angle).tau_G - axis.pose(angle).tau_E

    stretch = p["motor_angle"] / axis.motor_angle_per_stroke - (
        axis.screw.length(p["position"]) - axis.screw.length(axis.min_angle)
    )
    energy = (
        quad(unbalance, 0.3, p["position"], epsrel=1e-11)[0]
        + axis.inertia * p["rate"] ** 2 / 2
        + axis.motor_inertia * p["motor_speed"] ** 2 / 2
        + axis.stiffness * stretch**2 / 2
    )
    assert work > 500
    assert energy == pytest.approx(work, rel=1e-6)


def ringing_hz(values):
    values = np.diff(values)
    values = values - values.mean()
    up = np.flatnonzero((values[:-1] < 0) & (values[1:] >= 0))
    times = (up + values[up] / (values[up] - values[up + 1])) * 1e-3
    return (len(times) - 1) / (times[-1] - times[0])


@pytest.mark.parametrize(("angle_deg", "anti_hz", "resonance_hz"), [(-5, 7.23, 19.32), (35, 9.07, 20.08)])
def test_two_mass_frequencies(angle_deg, anti_hz, resonance_hz):
    angle = math.radians(angle_deg)
    free = machine(LOSS_FREE, TWO_MASS, WEIGHTLESS)
    held = machine(LOSS_FREE, TWO_MASS, WEIGHTLESS, {"axis.motor.inertia_kg_m2": 1e4})
    for axis, expected in ((free, resonance_hz), (held, anti_hz)):
        plant = start(axis, angle)
        plant.record["theta_M"] += 0.1
        assert ringing_hz(play(plant, np.zeros(2000), "rate")) == pytest.approx(expected, rel=0.005)
    assert resonances(free.linearised(angle)) / math.tau == pytest.approx([resonance_hz], rel=0.005)
    assert antiresonances(free.linearised(angle)) / math.tau == pytest.approx([anti_hz], rel=0.005)


def test_a_stiffer_screw_converges_on_the_rigid_model():
    torques = np.full(1500, 8.0)
    rigid = play(start(machine({}), 0.0), torques)
    gaps = []
    for stiffness in (2e8, 2e10, 2e12):
        keys = {"axis.screw.stiffness_n_m": stiffness, "axis.screw.damping_n_s_m": 100 * stiffness**0.5}
        gaps.append(np.abs(play(start(machine(TWO_MASS, keys), 0.0), torques) - rigid).max())
    assert gaps[1] < gaps[0] / 8 and gaps[2] < gaps[1] / 8
    assert gaps[2] < 1e-5 * np.ptp(rigid)


@pytest.mark.parametrize("model", ["rigid", "two-mass"])
def test_the_screw_holds_between_the_lowering_and_the_raising_torque(model):
    axis, angle = machine({"axis.model": model}), 0.6
    loss_free = holding_torque(axis, angle)
    for share, direction in (
        (1 / 0.9 + 0.01, 1),
        (1 / 0.9 - 0.01, 0),
        (2 - 1 / 0.9 + 0.01, 0),
        (2 - 1 / 0.9 - 0.01, -1),
    ):
        plant = start(axis, angle)
        if axis.elastic:
            plant.record["theta_M"] += loss_free / axis.linearised(angle).stiffnesses[0]
        speed = play(plant, np.full(300, share * loss_free), "motor_speed")[-1]
        assert np.sign(round(speed, 6)) == direction


@pytest.mark.parametrize("model", ["rigid", "two-mass"])
def test_friction_stops_a_coasting_mass_as_the_closed_form_says(model):
    keys = {"axis.friction.coulomb_nm": 5000, "axis.motor.inertia_kg_m2": 1e-5, "axis.screw.inertia_kg_m2": 0}
    axis = machine(WEIGHTLESS, keys, {"axis.model": model, "axis.screw.efficiency": 1.0})
    plant = start(axis, 0.5, 0.05)
    energy = (axis.inertia * 0.05**2 + axis.motor_inertia * plant.port["motor_speed"] ** 2) / 2
    angles = play(plant, np.zeros(1500))
    assert angles[-1] - 0.5 == pytest.approx(energy / 5000, rel=1e-3)
    assert np.ptp(angles[-300:]) < 1e-12


def test_the_motor_crosses_the_backlash_before_the_load_moves():
    axis = machine(WEIGHTLESS, TWO_MASS, {"axis.screw.backlash_mm": 0.4})
    angles = play(start(axis, 0.5), np.full(200, 0.5))
    free_s = math.sqrt(2 * 0.2e-3 * axis.motor_angle_per_stroke * axis.motor_inertia / 0.5)
    assert np.argmax(angles != 0.5) * 1e-3 == pytest.approx(free_s, abs=1.5e-3)


@pytest.mark.parametrize("model", ["rigid", "two-mass"])
@pytest.mark.parametrize(("start_deg", "torque", "stop_deg"), [(-4, 0, -5.5), (74, 8, 75.5)])
def test_the_stops_catch_the_mass(model, start_deg, torque, stop_deg):
    angles = np.degrees(
        play(start(machine({"axis.model": model}), math.radians(start_deg)), np.full(4000, torque))
    )
    assert angles[-1] == pytest.approx(stop_deg, abs=0.002)
    assert np.abs(angles - start_deg).max() < 1.5 + 0.05


INERTIAS, LOADS, VISCOUS = (0.02, 0.05, 0.11), (0.2, 0.4, 3.0), (0.01, 0.02, 0.03)
THREE = DriveTrain(
    *(INERTIAS, (900.0, 140.0), (0.3, 0.1), LOADS, (0, 0, 0), VISCOUS, 40.0),
    links=tuple((Link(J, load, b=b),) for J, load, b in zip(INERTIAS, LOADS, VISCOUS, strict=True)),
    backlashes=(0.0, 0.0),
)


def three_mass_matrix():
    twist = np.array([[1, -1, 0], [0, 1, -1]])
    per_inertia = np.diag(1 / np.array(THREE.inertias))
    stiffness = twist.T @ np.diag(THREE.stiffnesses) @ twist
    damping = twist.T @ np.diag(THREE.dampings) @ twist + np.diag(THREE.viscous)
    return np.block([[np.zeros((3, 3)), np.eye(3)], [-per_inertia @ stiffness, -per_inertia @ damping]])


def test_three_masses_match_the_matrix_exponential():
    matrix = np.zeros((7, 7))
    matrix[:6, :6] = three_mass_matrix()
    matrix[3:6, 6] = (np.array([5.0, 0, 0]) - THREE.loads) / THREE.inertias
    plant = start(THREE, 0.0)
    play(plant, np.full(5000, 5.0), tick=1e-4)
    p = plant.record
    ours = [p["theta_M"], p["theta_2"], p["theta_L"] * 40, p["w_M"], p["w_2"], p["w_L"] * 40]
    assert ours == pytest.approx(expm(matrix * 0.5)[:6, 6], rel=1e-7)


def test_frequency_response_matches_the_state_space_model():
    frequencies = np.array([3.0, 45.0, 260.0])
    push = np.array([0, 0, 0, 1 / THREE.inertias[0], 0, 0])
    states = np.array([np.linalg.solve(1j * w * np.eye(6) - three_mass_matrix(), push) for w in frequencies])
    motor, load = speed_responses(THREE, frequencies)
    assert motor == pytest.approx(states[:, 3]) and load == pytest.approx(states[:, 5])
