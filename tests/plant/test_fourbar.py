import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hilbench
from plant.machines.fourbar import Bar, Linkage

LOADED = Linkage(
    ground=0.9 * np.exp(0.3j),
    crank=Bar(0.3, 1.0, 0.1 + 0.02j, 0.01),
    coupler=Bar(0.9, 3.0, 0.5 + 0.1j, 0.25),
    rocker=Bar(0.5, 2.0, 0.3 - 0.05j, 0.05),
    gravity=-9.81j,
    point=0.4 + 0.2j,
    point_force=30 - 50j,
    rocker_torque=-12.0,
)
BOTH = pytest.mark.parametrize("linkage", [LOADED, replace(LOADED, crossed=True)], ids=["open", "crossed"])


def bars(ground, *lengths, **options):
    return Linkage(complex(ground), *map(Bar, lengths), **options)


def speeding_up(linkage, time):
    return linkage.motion(0.2 + 3 * time + 4 * time**2, 3 + 8 * time, 8 + 0 * time)


def test_the_textbook_case():
    motion = bars(9, 3, 9, 5).motion(np.radians([45.0]), np.array([10.0]), np.array([40.0]))
    _, coupler, rocker = motion
    assert np.degrees([*coupler.angle, *rocker.angle]) == pytest.approx([16.545, 69.529], abs=5e-4)
    assert [*coupler.speed, *rocker.speed] == pytest.approx([-1.733, 3.580], abs=5e-4)
    assert [*coupler.acceleration, *rocker.acceleration] == pytest.approx([24.39, 77.49], abs=5e-3)
    assert np.degrees(motion.transmission_angle) == pytest.approx(69.529 - 16.545, abs=1e-3)


@BOTH
def test_the_loop_closes_and_rates_are_derivatives(linkage):
    time, h = np.linspace(0, 1, 50), 1e-6
    before, now, after = (speeding_up(linkage, time + step) for step in (-h, 0, h))
    assert np.allclose(now.coupler.point(0.9), now.rocker.point(0.5), atol=1e-9)
    early, point, late = (motion.coupler.point(linkage.point) for motion in (before, now, after))
    assert np.allclose((late.position - early.position) / (2 * h), point.velocity, atol=1e-6)
    assert np.allclose((late.velocity - early.velocity) / (2 * h), point.acceleration, atol=1e-5)
    side = np.sin(now.rocker.angle - now.coupler.angle)
    assert np.all(side < 0 if linkage.crossed else side > 0)


@BOTH
def test_crank_torque_balances_the_power(linkage):
    def energy(time):
        motion = speeding_up(linkage, time)
        total = -(np.conj(linkage.point_force) * motion.coupler.point(linkage.point).position).real
        total -= linkage.rocker_torque * motion.rocker.angle
        for link, moving in zip((linkage.crank, linkage.coupler, linkage.rocker), motion, strict=True):
            centre = moving.point(link.centre)
            total += link.mass * (abs(centre.velocity) ** 2 / 2 + 9.81 * centre.position.imag)
            total += link.inertia * moving.speed**2 / 2
        return total

    time, h = np.linspace(0, 1, 50), 1e-6
    motion = speeding_up(linkage, time)
    power = linkage.forces(motion).crank_torque * motion.crank.speed
    assert power == pytest.approx((energy(time + h) - energy(time - h)) / (2 * h), rel=1e-6, abs=1e-4)


def test_inertia_at_the_crank_is_the_torque_of_a_unit_acceleration():
    angle = np.linspace(0, 6, 9)
    still, pushed = (LOADED.forces(LOADED.motion(angle, 0 * angle, 0 * angle + a)) for a in (0, 1))
    assert LOADED.inertia_at_crank(angle) == pytest.approx(pushed.crank_torque - still.crank_torque)


def mujoco_model(mujoco, linkage):
    """Drawn with every link along x; the pin at B is a constraint between two sites."""

    def body(name, origin, inside):
        link = getattr(linkage, name)
        return f"""<body name="{name}" pos="{origin.real} {origin.imag} 0"><joint axis="0 0 1"/>
            <inertial pos="{link.centre.real} {link.centre.imag} 0" mass="{link.mass}"
                diaginertia="{link.inertia} {link.inertia} {link.inertia}"/>
            <site name="{name}" pos="{link.length} 0 0"/>{inside}</body>"""

    point = f'<site name="point" pos="{linkage.point.real} {linkage.point.imag} 0"/>'
    crank = body("crank", 0j, body("coupler", complex(linkage.crank.length), point))
    xml = f"""<mujoco><option timestep="2e-5" integrator="RK4" gravity="0 -9.81 0"/>
        <worldbody>{crank}{body("rocker", linkage.ground, "")}</worldbody>
        <equality><connect site1="coupler" site2="rocker" solref="2e-4 1" solimp="0.9999 0.9999 0.001"/>
        </equality></mujoco>"""
    return mujoco.MjModel.from_xml_string(xml)


@BOTH
def test_torque_and_joint_forces_agree_with_mujoco(linkage):
    """MuJoCo runs forward under a known torque; from its crank's motion we must get that torque back."""
    mujoco = pytest.importorskip("mujoco")
    model = mujoco_model(mujoco, linkage)
    data = mujoco.MjData(model)
    start = linkage.motion(np.array(0.2), np.array(0.0), np.array(0.0))
    data.qpos[:] = 0.2, start.coupler.angle - 0.2, start.rocker.angle
    rows, torque = [], 60.0
    while data.qpos[0] < 0.2 + math.tau and data.time < 2:
        mujoco.mj_kinematics(model, data)
        force = np.array([linkage.point_force.real, linkage.point_force.imag, 0])
        arm = data.site("point").xpos - data.body("coupler").xipos
        data.body("coupler").xfrc_applied = [*force, 0, 0, arm[0] * force[1] - arm[1] * force[0]]
        data.qfrc_applied[:] = torque, 0, linkage.rocker_torque
        mujoco.mj_step(model, data)
        mujoco.mj_forward(model, data)
        mujoco.mj_rnePostConstraint(model, data)
        joints = [complex(*data.body(name).cfrc_int[3:5]) for name in ("crank", "coupler", "rocker")]
        rows.append((data.qpos[0], data.qvel[0], data.qacc[0], *joints, -complex(*data.efc_force[:2])))
    angle, speed, acceleration, *joints = np.transpose(rows[200:])
    assert angle[-1].real > math.tau
    forces = linkage.forces(linkage.motion(angle.real, speed.real, acceleration.real))
    assert forces.crank_torque == pytest.approx(torque, rel=0.005)
    ours = forces.crank_pivot, forces.crank_pin, forces.rocker_pivot, forces.rocker_pin
    for mine, theirs in zip(ours, joints, strict=True):
        assert np.abs(mine - theirs).max() < 0.005 * np.abs(theirs).max()


@pytest.mark.parametrize(
    ("lengths", "name"),
    [
        ((9, 3, 9, 5), "crank-rocker"),
        ((3, 9, 9, 5), "double-crank"),
        ((9, 9, 3, 5), "double-rocker"),
        ((9, 5, 9, 3), "rocker-crank"),
        ((9, 4, 5, 6), "triple-rocker"),
        ((9, 3, 9, 3), "change-point"),
    ],
)
def test_grashof_class(lengths, name):
    linkage = bars(*lengths)
    assert linkage.grashof_class() == name
    assert linkage.can_sweep(0.1, 7) == (name in ("crank-rocker", "double-crank"))


@given(
    st.lists(st.floats(1, 10), min_size=4, max_size=4), st.floats(-3, 3), st.floats(-9, 9), st.floats(0, 4)
)
def test_a_sweep_is_allowed_only_where_the_triangle_closes(lengths, tilt, start, width):
    ground, crank, coupler, rocker = lengths
    linkage = bars(ground * np.exp(1j * tilt), crank, coupler, rocker)
    span = np.abs(linkage.ground - crank * np.exp(1j * np.linspace(start, start + width, 4001)))
    slack = min(span.min() - abs(coupler - rocker), coupler + rocker - span.max())
    if abs(slack) > 0.01:
        assert linkage.can_sweep(start, start + width) == (slack > 0)


def test_the_loop_feels_the_force_on_the_coupler_point_as_the_analysis_does():
    example = Path(__file__).parents[2] / "examples/four-bar.toml"
    lossless = {"fourbar.motor.efficiency": 1}
    pushed = lossless | {"fourbar.load.force_x_n": 30, "fourbar.load.force_y_n": -50}
    time = np.linspace(0.05, 0.85, 41)

    def torques(keys):
        session, columns = hilbench.run(example, keys), hilbench.analyze(example, keys).columns
        in_loop = 30 * np.interp(time, session["time_s"], session["motor_torque_ref_nm"])
        return np.array([in_loop, np.interp(time, columns["time_s"], columns["crank_torque_nm"])])

    in_loop, analysed = torques(pushed) - torques(lossless)
    assert np.abs(analysed).max() > 10 and in_loop == pytest.approx(analysed, abs=0.05)
