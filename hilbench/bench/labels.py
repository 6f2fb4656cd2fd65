"""The tables and keys of a bench file in words, for forms, comparisons and reports."""

import re

# Longest first, since a key is matched by how it ends.
_UNITS = {
    "kg_m2": "kg·m²", "kg_m3": "kg/m³", "n_s_m": "N·s/m", "rad_s2": "rad/s²", "nm_rad": "N·m/rad",
    "rad_s": "rad/s", "per_s": "1/s", "nm_a": "N·m/A", "nm_s": "N·m·s", "n_m": "N/m", "percent": "%",
    "mm2": "mm²", "deg": "°", "rpm": "rpm", "bar": "bar", "gpa": "GPa", "nm": "N·m", "mm": "mm", "kg": "kg",
    "m_s": "m/s", "hz": "Hz", "ms": "ms", "db": "dB", "m2": "m²", "s": "s", "n": "N", "l": "l", "a": "A",
    "m": "m", "c": "°C",
}  # fmt: skip

_TABLES = {
    "train": "Drive train", "fourbar": "Four-bar", "limit": "Limits", "fault": "Faults", "load": "Loads",
    "expect": "Expected trip", "drive.load": "Load drive", "train.part": "Parts", "move.segment": "Segments",
    "sizing.segment": "Stated duty", "fourbar.at": "Instant", "fourbar.point": "Coupler point",
    "plant": "Own model", "controller": "Own position law", "drive.measured": "As measured",
}  # fmt: skip

# A key that is not here is its own name, without the unit. "table.key" goes before "key".
_WORDS = {
    "cg_x_mm": "Centre of gravity, along", "cg_y_mm": "Centre of gravity, across",
    "axis.cg_x_mm": "Centre of gravity, ahead", "axis.cg_y_mm": "Centre of gravity, above",
    "min_deg": "Lower end of travel", "max_deg": "Upper end of travel",
    "min_mm": "Lower end of travel", "max_mm": "Upper end of travel",
    "count": "How many", "arm_mm": "Arm on the mass", "anchor_mm": "Arm on the base",
    "axis.screw.angle_deg": "Angle between the arms", "axis.equilibrator.angle_deg": "Angle between the arms",
    "max_stroke_mm": "Longest stroke", "min_clearance_mm": "Least clearance", "law": "Law of its force",
    "share_at_min": "Share at the lower end", "share_at_max": "Share at the upper end",
    "exponent": "Polytropic exponent", "charged_at_c": "Temperature when charged",
    "temperature_c": "Temperature in use", "coulomb_nm": "Dry friction", "viscous_nm_s": "Viscous friction",
    "viscous_n_s_m": "Viscous friction", "stiction_nm": "Friction at rest", "stiction_n": "Friction at rest",
    "max_rpm": "Top speed", "thermal_time_s": "Thermal time constant", "corner_rpm": "Corner speed",
    "stiffness_nm_rad": "Torsional stiffness", "stiffness_n_m": "Axial stiffness", "falls": "Falls of rope",
    "load_nm": "Steady torque", "load_n": "Steady force", "friction_nm": "Friction torque",
    "friction_n": "Friction force", "modulus_gpa": "Elastic modulus", "ground_mm": "Between the pivots",
    "ground_angle_deg": "Angle of the pivots' line", "x_mm": "Along the coupler",
    "y_mm": "Across the coupler",
    "force_x_n": "Force to the right", "force_y_n": "Force upwards", "accel_rad_s2": "Acceleration",
    "fourbar.at.angle_deg": "Crank angle", "pose_deg": "Locked hinges", "pose_mm": "Locked slides",
    "damping_nm_s": "Rotary damping", "damping_n_s_m": "Axial damping",
    "armature_kg_m2": "Armature's inertia",
    "armature_kg": "Armature's mass", "plant.load": "Motion of the load", "load.arm_mm": "Arm of the wind",
    "brake.torque_nm": "Holding torque", "set_delay_ms": "Delay until it grips",
    "release_delay_ms": "Delay until it is free", "from_deg": "Start", "from_mm": "Start", "to_deg": "End",
    "to_mm": "End", "accel_s": "Time to speed up", "decel_s": "Time to slow down", "jerk_s": "Jerk time",
    "lead_s": "Lead-in time", "feed_forward_percent": "Speed feed-forward", "position_from": "Encoder on the",
    "counts_per_rev": "Counts per turn", "notch_hz": "Notch frequency", "hold_s": "Hold after the move",
    "cpu": "Processor", "seed": "Random seed", "stale_feedback_s": "Longest silence",
    "over_torque_nm": "Over-torque", "safety.brake_s": "Longest braking time", "can": "CAN interface",
    "serial": "Serial port", "node": "CAN node", "bitrate": "Bit rate", "baud": "Baud rate",
    "unit": "Unit or axis", "emulate": "Emulated", "simulate": "Pure simulation",
    "drive.rate_hz": "Exchange rate", "drive.load.feed_forward": "Feed-forward",
    "sync_timeout": "SYNC timeout", "peak_torque_percent": "Share of peak torque", "dwell_s": "Rest",
    "sizing.brake": "Brake holds at rest", "max_inertia_ratio": "Highest inertia ratio",
    "envelope_file": "Torque-speed file", "envelope_columns": "Torque-speed columns",
    "min": "Lowest that passes", "max": "Highest that passes", "marginal_min": "Marginal below",
    "marginal_max": "Marginal above", "from_s": "From time", "to_s": "Until time", "at_s": "Start time",
    "settle_band": "Settling band", "when": "Start condition", "value_deg": "Angle", "value_mm": "Distance",
    "value_rpm": "Speed", "value_nm": "Torque", "value_n": "Force", "remaining_percent": "Share that remains",
    "trip": "Cause of the trip", "within_s": "Within", "within_ms": "Or within",
    "drive_stops_itself": "Drive stops by itself", "loop.rate_hz": "Loop rate",
}  # fmt: skip

_INDEX = re.compile(r"\[\d+\]")


def key_unit(key: str) -> str:
    return _UNITS.get(_unit_ending(key), "")


def key_words(key: str) -> str:
    """Of a dotted key, without its table: `axis.screw.lead_mm` is "Lead"."""
    plain = _INDEX.sub("", key)
    name = plain.rpartition(".")[2]
    stem = name.removesuffix(f"_{_unit_ending(name)}")
    return _WORDS.get(plain) or _WORDS.get(name) or stem.replace("_", " ").capitalize()


def table_words(table: str) -> str:
    """`train.part` is "Parts", and `train.part[2]` is "Part 2"."""
    plain = _INDEX.sub("", table)
    words = _TABLES.get(plain) or plain.rpartition(".")[2].replace("_", " ").capitalize()
    return f"{words.removesuffix('s')} {table.rpartition('[')[2][:-1]}" if table.endswith("]") else words


def setting_words(key: str) -> str:
    """With its table: "Screw: lead"."""
    table, words = key.rpartition(".")[0], key_words(key)
    return f"{table_words(table)}: {in_a_sentence(words)}" if table else words


def in_a_sentence(words: str) -> str:
    """An abbreviation keeps its capitals."""
    return words if words[:2].isupper() else words[:1].lower() + words[1:]


def _unit_ending(key: str) -> str:
    return next((end for end in _UNITS if key.endswith(f"_{end}")), "")
