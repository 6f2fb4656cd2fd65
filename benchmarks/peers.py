"""The reference move in other simulators, each under a position and a speed loop like hilbench's.

Each function sets its simulator up and returns a call that runs the move, records it at 1 kHz, and gives the
largest tracking error in degrees. Feed-forward is worked out beforehand wherever the peer allows, and the
peers leave out the screws' losses, so any doubt is in their favour.
"""

import math

import numpy as np

import hilbench
from plant.profile import analytical_profile

POSITION_GAIN, SPEED_GAIN, INTEGRAL_GAIN = 3.0, 0.765, 12.0

BENCH = hilbench.load_bench(None, {"model": "two-mass"})
AXIS, MOVE = BENCH.machine(), BENCH.build_move()
TIMES = np.arange(0, 16, 1e-3)
PROFILE = analytical_profile(BENCH.new_plant(), MOVE, TIMES)
HOLDING = float(PROFILE.holding_torque[0])


def _worst_error(angles):
    return math.degrees(np.abs(PROFILE.position - angles).max())


def mujoco_move():
    """Rigid, with MuJoCo's default and quickest integrator."""
    import mujoco

    from tests.plant.mujoco_model import mujoco_axis

    model, data = mujoco_axis(AXIS, integrator="Euler")
    columns = (
        PROFILE.position,
        PROFILE.ratio,
        PROFILE.motor_speed,
        AXIS.pose(PROFILE.position).tau_E,
    )
    rows = list(zip(*(column.tolist() for column in columns), strict=True))

    def run():
        mujoco.mj_resetData(model, data)
        position, rate, control, applied = data.qpos, data.qvel, data.ctrl, data.qfrc_applied
        position[0], integral, angles = MOVE.start, HOLDING, []
        for reference, ratio, feed_forward, support in rows:
            angle = position.item(0)
            error = feed_forward + ratio * (POSITION_GAIN * (reference - angle) - rate.item(0))
            integral += INTEGRAL_GAIN * error * 1e-3
            control[0], applied[0] = SPEED_GAIN * error + integral, support
            angles.append(angle)
            mujoco.mj_step(model, data)
        return _worst_error(angles)

    return run


def _two_mass():
    """The slope of (motor angle, motor speed, angle, rate, integral), and that state at the start."""
    b, c, opening = AXIS.screw.arm, AXIS.screw.anchor, AXIS.screw.angle
    per_stroke, motor_inertia, inertia = AXIS.motor_angle_per_stroke, AXIS.motor_inertia, AXIS.inertia
    weight_x, weight_y = AXIS.mass * 9.81 * AXIS.cg_x, AXIS.mass * 9.81 * AXIS.cg_y
    stiffness, damping, low = AXIS.stiffness, AXIS.damping, AXIS.min_angle
    share_slope, peak_rate = -0.35 / (AXIS.max_angle - low), (MOVE.end - MOVE.start) / 15

    def slope(time, state, *_):
        motor_angle, motor_speed, angle, rate, integral = state.tolist()
        if time < 1:
            reference, wanted = low + peak_rate * time * time / 2, peak_rate * time
        elif time < 15:
            reference, wanted = low + peak_rate * (time - 0.5), peak_rate
        else:
            reference, wanted = low + peak_rate * (15 - (16 - time) ** 2 / 2), peak_rate * (16 - time)
        length = math.sqrt(b * b + c * c - 2 * b * c * math.cos(opening + angle))
        arm = b * c * math.sin(opening + angle) / length
        force = stiffness * (motor_angle / per_stroke - length) + damping * (
            motor_speed / per_stroke - arm * rate
        )
        unbalance = (weight_x * math.cos(angle) - weight_y * math.sin(angle)) * (
            0.05 - share_slope * (angle - low)
        )
        error = per_stroke * arm * (wanted + POSITION_GAIN * (reference - angle)) - motor_speed
        motor = (SPEED_GAIN * error + integral - force / per_stroke) / motor_inertia
        return motor_speed, motor, rate, (force * arm - unbalance) / inertia, INTEGRAL_GAIN * error

    wound_up = per_stroke * (float(AXIS.screw.length(low)) + HOLDING * per_stroke / stiffness)
    return slope, np.array([wound_up, 0, low, 0, HOLDING])


# RK4 at 1 ms is good to about 1e-6 of the torque; the motor angle, of thousands of radians, sets this.
TOLERANCE = {"rtol": 1e-8, "atol": 1e-8}


def lsoda_move():
    """Two-mass, through SciPy's `solve_ivp`."""
    from scipy.integrate import solve_ivp

    slope, start = _two_mass()
    return lambda: _worst_error(solve_ivp(slope, (0, 16), start, "LSODA", TIMES, **TOLERANCE).y[2])


def python_control_move():
    """Two-mass, through `input_output_response`."""
    import control

    slope, start = _two_mass()
    system = control.nlsys(slope, None, states=5, inputs=0)
    options = {"solve_ivp_method": "LSODA", "solve_ivp_kwargs": TOLERANCE}
    return lambda: _worst_error(control.input_output_response(system, TIMES, 0, start, **options).states[2])
