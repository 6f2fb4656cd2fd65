"""The truth for any coupling: the emulated drive's own loops on the machine, with no link between."""

from typing import NamedTuple

import numpy as np

from hilbench.drives.servo import Servo
from hilbench.rig.emulated_motor import servo_settings
from hilbench.rig.machine_shaft import MachineShaft
from plant.profile import states_along

TICK = 1e-3


class Joined(NamedTuple):
    """At each tick of the move and the hold, in the machine's terms."""

    time: np.ndarray
    error: np.ndarray
    torque: np.ndarray
    needed: np.ndarray
    mean_square: np.ndarray


def joined(bench, position_gain, take_up_s=1.5, ramp_s=0.6):
    """Under a plain position loop. The load comes on over the first `ramp_s` of the take-up."""
    plant, move, keys = bench.new_plant(), bench.build_move(), bench.drive
    plant.place(move.start)
    machine = MachineShaft(plant, keys)
    servo = Servo(servo_settings(bench), machine)
    servo.power(True)
    times = np.arange(-take_up_s, move.duration + bench.loop.hold_s, TICK)
    wanted = states_along(move, np.clip(times, 0, move.duration))
    needed, rows = plant.needed(wanted), []
    for index, time in enumerate(times):
        plant.port["load_share"] = min((time + take_up_s) / ramp_s, 1.0)
        machine.advance(time)
        _, mean_square = machine.take_torques()
        error = wanted.position[index] - plant.port["position"]
        speed = needed.ratio[index] * (wanted.rate[index] + position_gain * error)
        servo.target_speed = speed * keys.speed_scale
        if time >= 0:
            torque = servo.torque / keys.torque_scale
            rows.append((time, error, torque, needed.torque[index], mean_square))
    return Joined(*np.array(rows).T)
