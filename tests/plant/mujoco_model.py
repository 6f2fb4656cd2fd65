"""The rigid elevation axis in MuJoCo, which works out all of the geometry for itself.

The screws and the equilibrators are spatial tendons. The motor's inertia is the screw tendon's armature,
and its control is the motor torque. There are no screw losses, and only the `spring` law is built in.
"""

import math

import mujoco

from plant.machines.equilibrator import Spring


def mujoco_axis(axis, timestep=1e-3, integrator="RK4"):
    def pins(name, triangle):
        # The base pin lies behind the arm for an actuator that lengthens as the mass rises.
        angle = -triangle.sense * triangle.angle
        base = f"{triangle.anchor * math.cos(angle)} 0 {triangle.anchor * math.sin(angle)}"
        return (
            f'<site name="{name}_base" pos="{base}"/>',
            f'<site name="{name}_arm" pos="{triangle.arm} 0 0"/>',
        )

    screw, support = pins("screw", axis.screw), pins("support", axis.equilibrator)
    own_inertia = axis.inertia - axis.mass * (axis.cg_x**2 + axis.cg_y**2)
    law = axis.law
    spring = (
        f'stiffness="{law.stiffness}" springlength="{law.free_length}"' if isinstance(law, Spring) else ""
    )
    per_stroke = 2 * math.pi * axis.gear_ratio / axis.lead
    motor_inertia = axis.rotor_inertia + axis.screw_inertia / axis.gear_ratio**2
    model = mujoco.MjModel.from_xml_string(f"""
    <mujoco>
      <option timestep="{timestep}" integrator="{integrator}" gravity="0 0 -9.81"/>
      <worldbody>
        {screw[0]}{support[0]}
        <body>
          <joint name="trunnion" axis="0 -1 0" damping="{axis.viscous_friction}"/>
          <inertial pos="{axis.cg_x} 0 {axis.cg_y}" mass="{axis.mass}"
                    diaginertia="{own_inertia} {own_inertia} {own_inertia}"/>
          {screw[1]}{support[1]}
        </body>
      </worldbody>
      <tendon>
        <spatial name="screw" armature="{motor_inertia * per_stroke**2}">
          <site site="screw_base"/><site site="screw_arm"/>
        </spatial>
        <spatial name="support" {spring}><site site="support_base"/><site site="support_arm"/></spatial>
      </tendon>
      <actuator><motor tendon="screw" gear="{per_stroke}"/></actuator>
    </mujoco>""")
    return model, mujoco.MjData(model)
