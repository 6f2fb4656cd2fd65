"""The records that the tick's kernels work on, beside the plant's. SI, at the machine's motor."""

from enum import IntEnum

import numpy as np

from hilbench.sessions.channels import Column
from plant.jit import depends_on

depends_on(__name__)
depends_on(Column.__module__)

BUILT_IN, FEEDBACK, OFFSET, DYNO, SHADOW = range(5)
COUPLING_CODES = {None: BUILT_IN, "feedback": FEEDBACK, "offset": OFFSET, "dyno": DYNO, "shadow": SHADOW}

# Where the reference comes from: the move, or an operator who asks for a place or for a standstill.
FOLLOW_MOVE, SEEK, BRAKE = range(3)

POSITION_SENSOR, SPEED_SENSOR, TORQUE_SENSOR = range(3)
HEALTHY, STUCK_AT_LAST, STUCK = range(3)
WAITING, ACTIVE, OVER = range(3)

OFFSET_HISTORY = 64


class Status(IntEnum):
    """What a tick found."""

    RUNNING = 0
    FAULT_CHANGED = 1
    DONE = 2
    FOLLOWING_ERROR = 3
    OVERSPEED = 4
    OVER_TORQUE = 5
    TRAVEL = 6
    STALE_FEEDBACK = 7
    DIVERGENCE = 8


_COUNTS = "coupling source segment phase offset_delay offsets_sent fault_count sensors_faulty stopping"
_VALUES = (
    # The run's course.
    "rate_hz ramp_time take_up_time move_time hold_time release_at end_position look_ahead compliance "
    # The operator's reference.
    "target seek_speed seek_acceleration brake_acceleration seek_until travel_low travel_high "
    "reference reference_rate "
    # The position loop.
    "position_gain max_speed max_slew correction "
    "notch_b0 notch_b1 notch_b2 notch_a1 notch_a2 notch_1 notch_2 "
    # The built-in servo.
    "speed_gain speed_integral_gain torque_limit lag_decay lag_mean servo_integral servo_torque sample_loss "
    # The couplings.
    "tracker_gain tracker_zero tracker_integral rotor_inertia smooth_torque gap feed_forward_acceleration "
    # The last sample, and this tick's results.
    "drive_speed load_torque age model_torque speed_command offset encoder_speed error "
    # Trips.
    "max_error trip_speed trip_torque trip_low trip_high trip_age trip_gap "
    # From SI to the channels' units.
    "per_position per_speed force_per_torque"
)
CONTROL = np.dtype(
    [(name, "i8") for name in _COUNTS.split()]
    + [(name, "f8") for name in _VALUES.split()]
    + [("random", "u8"), ("offsets", "f8", (OFFSET_HISTORY,)), ("sensor_state", "i8", (3,))]
    + [(name, "f8", (3,)) for name in ("sensor_offset", "sensor_noise", "sensor_held")],
    align=True,
)

TRIGGER = np.dtype(
    [("state", "i8"), ("column", "i8")]
    + [(name, "f8") for name in ("earliest", "sense", "threshold", "duration", "began")],
    align=True,
)
"""When one fault acts: from `earliest`, once sense × (channel − threshold) > 0, for `duration`."""
