"""The reference axis, written again from its published dimensions: as a class, and as MJCF."""

import math

import numpy as np

MASS, CG_X, CG_Y, INERTIA, ARM, ANCHOR, ANGLE = (
    6129,
    2.497,
    0.03,
    76468.205877,
    1.13,
    1.9684,
    math.radians(30),
)

# The screws' stroke is the driven shaft. Their inertia turns with the rotor, and their loss is the bench's.
SCREWS = {
    "gear_ratio": 10,
    "lead_mm": 20,
    "efficiency": 0.9,
    "load": "rotary",
    "min_deg": -5,
    "max_deg": 75,
    "motor": {"inertia_kg_m2": 0.0015 + 0.01 / 100},
}
MOVE = {"from_deg": -5, "to_deg": 75}


def unbalance(angle):
    share = 0.95 - 0.35 * (math.degrees(angle) + 5) / 80
    return (1 - share) * MASS * 9.81 * (CG_X * math.cos(angle) - CG_Y * math.sin(angle))


def lever(angle):
    length = math.sqrt(ARM**2 + ANCHOR**2 - 2 * ARM * ANCHOR * math.cos(ANGLE + angle))
    return ARM * ANCHOR * math.sin(ANGLE + angle) / length


class Axis:
    angle = rate = 0.0

    def step(self, force, duration):
        middle = self.angle + self.rate * duration / 2
        change = (force * lever(middle) - unbalance(middle)) / INERTIA * duration
        self.angle += (self.rate + change / 2) * duration
        self.rate += change
        return self.angle, self.rate * lever(self.angle)


def mjcf():
    """A closed loop of barrel, rod and mass. A counterweight on a cam stands for the equilibrators."""
    angles = np.radians(np.linspace(-6, 76, 200))
    weight = MASS * 9.81 * (CG_X * np.cos(angles) - CG_Y * np.sin(angles))
    carried = weight - [unbalance(angle) for angle in angles]
    lift = np.linalg.lstsq(np.vander(angles, 4, True), carried, rcond=None)[0]
    cam = " ".join(str(-value / (n + 1) / 9.81 / 1e5) for n, value in enumerate(lift))
    base = ANCHOR * np.array([math.cos(ANGLE), -math.sin(ANGLE)])
    along = np.array([ARM, 0]) - base
    light = '<inertial pos="0 0 0" mass="1" diaginertia="1 1 1"/>'
    own = INERTIA - MASS * (CG_X**2 + CG_Y**2)
    return f"""<mujoco><compiler angle="radian"/><option timestep="0.0002"/>
    <default><equality solref="0.0004 1" solimp="0.9999 0.9999 0.001"/></default>
    <worldbody>
      <body name="mass"><joint name="elevation" axis="0 -1 0"/>
        <inertial pos="{CG_X} 0 {CG_Y}" mass="{MASS}" diaginertia="{own} {own} {own}"/></body>
      <body pos="{base[0]} 0 {base[1]}" gravcomp="1"><joint name="barrel" axis="0 -1 0"/>{light}
        <body name="rod" pos="{along[0]} 0 {along[1]}" gravcomp="1">
          <joint name="screw" type="slide" axis="{along[0]} 0 {along[1]}"/>{light}</body></body>
      <body><joint name="counterweight" type="slide" axis="0 0 1"
          stiffness="1e-3" springref="{-9.81e5 / 1e-3}"/>
        <inertial pos="0 0 0" mass="1e-3" diaginertia="1 1 1"/></body>
    </worldbody>
    <equality><connect body1="rod" body2="mass" anchor="0 0 0"/>
      <joint joint1="counterweight" joint2="elevation" polycoef="0 {cam}"/></equality></mujoco>"""
