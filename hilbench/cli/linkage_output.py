"""What `hilbench analyze` prints for a four-bar linkage."""

from typing import Any

from hilbench.cli.output import print_table, say

_JOINTS = ("crank_pivot", "crank_pin", "rocker_pin", "rocker_pivot")


def print_fourbar(data: dict[str, Any]) -> None:
    say(f"Grashof class: {data['grashof_class']}; {data['assembly']} assembly.\n")
    over_move = [
        ("Least transmission angle", data["min_transmission_angle_deg"], "°"),
        ("Greatest transmission angle", data["max_transmission_angle_deg"], "°"),
        ("Rocker swing", data["rocker_swing_deg"], "°"),
        ("Peak crank torque", data["peak_crank_torque_nm"], "N·m"),
        ("RMS crank torque", data["rms_crank_torque_nm"], "N·m"),
        *(
            (f"Peak force, {joint.replace('_', ' ')}", data[f"peak_{joint}_force_n"], "N")
            for joint in _JOINTS
        ),
    ]
    print_table("Over the move", ("", "", ""), over_move)
    say()
    at = data["at"]
    links = [
        (link.capitalize(), at[f"{link}_angle_deg"], at[f"{link}_speed_rad_s"], at[f"{link}_accel_rad_s2"])
        for link in ("crank", "coupler", "rocker")
    ]
    title = f"With the crank at {at['crank_angle_deg']:.5g}°"
    print_table(title, ("", "Angle, °", "Speed, rad/s", "Acceleration, rad/s²"), links)
    say()
    vectors = [
        ("Coupler point", "point_{}_mm", "mm"),
        ("  its velocity", "point_v{}_m_s", "m/s"),
        ("  its acceleration", "point_a{}_m_s2", "m/s²"),
        *((f"Force, {joint.replace('_', ' ')}", joint + "_{}_n", "N") for joint in _JOINTS),
    ]
    rows = [(label, at[key.format("x")], at[key.format("y")], unit) for label, key, unit in vectors]
    print_table("", ("", "x", "y", ""), rows)
    say(f"\nCrank torque: {at['crank_torque_nm']:.5g} N·m")
    say(f"Transmission angle: {at['transmission_angle_deg']:.5g}°")
