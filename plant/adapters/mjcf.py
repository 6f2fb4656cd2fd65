"""A MuJoCo model, from MJCF or URDF: one joint is driven, and the others are locked."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import mujoco
import numpy as np

from plant.adapters.model import Model, ModelError, Sample, listed

_HINGE, _SLIDE = int(mujoco.mjtJoint.mjJNT_HINGE), int(mujoco.mjtJoint.mjJNT_SLIDE)
# A joint with so much armature does not move, and nothing else about the model changes.
_LOCKED = 1e15
_NO_SLIP_ITERATIONS = 3


@dataclass(frozen=True)
class JointChoice:
    """In SI. None keeps the model's own value."""

    joint: str | None
    slides: bool
    position_joint: str | None
    load_slides: bool
    free_joints: Sequence[str]
    turned: Mapping[str, float]
    """The pose of locked hinges."""
    slid: Mapping[str, float]
    damping: float | None
    friction: float | None
    armature: float | None
    contacts: bool


class MujocoModel(Model):
    """`rotor` is the motor's inertia at the joint. It is added to the armature if `takes_rotor`."""

    def __init__(
        self, path: Path, choice: JointChoice, outputs: Sequence[str], rotor: float, takes_rotor: bool
    ) -> None:
        # MuJoCo would otherwise write a log into the working folder; its warnings are read below.
        mujoco.set_mju_user_warning(lambda text: None)
        self._model = model = _loaded(path, choice.contacts)
        self._names = [model.joint(index).name for index in range(model.njnt)]
        driven = self._joint(choice.joint, "joint", choice.slides)
        measured = driven
        if choice.position_joint is not None:
            measured = self._joint(choice.position_joint, "position_joint", choice.load_slides)
        elif choice.load_slides != choice.slides:
            raise ModelError("the load moves otherwise than the joint. Name its joint.", "position_joint")
        moving = self._with_loops(
            {driven, measured, *(self._joint(n, "free_joints") for n in choice.free_joints)}
        )
        self._dof, self._place = int(model.jnt_dofadr[driven]), int(model.jnt_qposadr[measured])
        self.can_place, self._pose = len(moving) == 1, self._posed(choice, moving)
        self._sensors = [self._sensor(name) for name in outputs]
        if model.jnt_limited[measured]:
            self.travel = tuple(model.jnt_range[measured].tolist())
        self.notes = (self._set_joint(driven, choice, rotor, takes_rotor), *self._lock_all_but(moving))
        self._set_options(choice.contacts)
        self._longest_step, self._data = float(model.opt.timestep), mujoco.MjData(model)
        self._option, data = model.opt, self._data
        self._views = (data.qfrc_applied, data.qvel, data.qpos, data.sensordata, data.warning.number)

    def start(self, position: float) -> None:
        mujoco.mj_resetData(self._model, self._data)
        self._data.qpos[:] = self._pose
        if self.can_place:
            self._data.qpos[self._place] = position

    def step(self, torque: float, duration: float) -> Sample:
        applied, speeds, positions, sensors, warnings = self._views
        count = math.ceil(duration / self._longest_step - 1e-9) or 1
        applied[self._dof], self._option.timestep = torque, duration / count
        mujoco.mj_step(self._model, self._data, count)
        if any(warnings.tolist()):
            kind = mujoco.mjtWarning(int(np.argmax(warnings))).name
            raise ModelError(
                f"MuJoCo found the simulation unstable ({kind}), and reset it. Shorten the model's timestep."
            )
        readings = [sensors[address] for address in self._sensors]
        return Sample(speeds.item(self._dof), positions.item(self._place), readings)

    def _joint(self, name: str | None, key: str, slides: bool | None = None) -> int:
        if name is None and len(self._names) == 1:
            name = self._names[0]
        if name is None or name not in self._names:
            problem = (
                "it is not clear which joint is driven" if name is None else f"it has no joint {name!r:.60}"
            )
            raise ModelError(f"{problem}. Its joints are: {listed([n for n in self._names if n])}.", key)
        index = self._names.index(name)
        kind = self._model.jnt_type[index]
        if slides is None or kind == (_SLIDE if slides else _HINGE):
            return index
        if kind not in (_HINGE, _SLIDE):
            raise ModelError(f"{name!r} is a ball or a free joint. Choose a hinge or a slide.", key)
        remedies = {
            "joint": "Remove lead_mm." if slides else "Add lead_mm, its travel for each turn of the screw.",
            "position_joint": f'Set load = "{"rotary" if slides else "linear"}".',
        }
        remedy = remedies.get(key, f"Put it in pose_{'deg' if slides else 'mm'}.")
        raise ModelError(f"the joint {name!r} {'turns' if slides else 'slides'}. {remedy}", key)

    def _sensor(self, name: str) -> int:
        model = self._model
        scalars = {
            model.sensor(i).name: int(model.sensor_adr[i]) for i in np.flatnonzero(model.sensor_dim == 1)
        }
        if name not in scalars:
            raise ModelError(
                f"it has no sensor {name!r:.60} of one value. It has: {listed([*scalars])}.", "outputs"
            )
        return scalars[name]

    def _posed(self, choice: JointChoice, moving: set[int]) -> np.ndarray:
        pose = self._model.qpos0.copy()
        for key, slides, places in (("pose_deg", False, choice.turned), ("pose_mm", True, choice.slid)):
            for name, place in places.items():
                pose[self._model.jnt_qposadr[self._joint(name, key, slides)]] = place
        return pose

    def _with_loops(self, moving: set[int]) -> set[int]:
        """Locking a joint of a closed loop, or one that is geared to a moving one, would lock them all."""
        loops = [self._tied_by(int(index)) for index in np.flatnonzero(self._model.eq_active0)]
        for _ in loops:
            moving = moving.union(*(loop for loop in loops if loop & moving))
        return moving

    def _tied_by(self, equality: int) -> set[int]:
        model, kinds = self._model, mujoco.mjtEq
        kind = kinds(int(model.eq_type[equality]))
        ends = [int(end) for end in (model.eq_obj1id[equality], model.eq_obj2id[equality]) if end >= 0]
        if kind == kinds.mjEQ_JOINT:
            return set(ends)
        if kind == kinds.mjEQ_TENDON:
            return set().union(*(self._along_tendon(end) for end in ends))
        if kind in (kinds.mjEQ_CONNECT, kinds.mjEQ_WELD):
            at_sites = model.eq_objtype[equality] == mujoco.mjtObj.mjOBJ_SITE
            return self._between([int(model.site_bodyid[end]) for end in ends] if at_sites else ends)
        return set()

    def _along_tendon(self, tendon: int) -> set[int]:
        model, first = self._model, self._model.tendon_adr[tendon]
        wraps = [
            (model.wrap_type[i], int(model.wrap_objid[i]))
            for i in first + np.arange(model.tendon_num[tendon])
        ]
        sites = [int(model.site_bodyid[item]) for kind, item in wraps if kind == mujoco.mjtWrap.mjWRAP_SITE]
        return {item for kind, item in wraps if kind == mujoco.mjtWrap.mjWRAP_JOINT} | self._between(sites)

    def _between(self, bodies: list[int]) -> set[int]:
        """The joints that move these bodies against each other."""
        above = []
        for body in bodies:
            chain = [body]
            while chain[-1]:
                chain.append(int(self._model.body_parentid[chain[-1]]))
            above.append(set(np.flatnonzero(np.isin(self._model.jnt_bodyid, chain)).tolist()))
        return set.union(*above) - set.intersection(*above) if above else set()

    def _set_joint(self, joint: int, choice: JointChoice, rotor: float, takes_rotor: bool) -> str:
        model, dof, shown = self._model, self._dof, []
        units = ("N·s/m", "N", "kg") if choice.slides else ("N·m·s", "N·m", "kg·m²")
        for (name, values, stated), unit in zip(
            (
                ("damping", model.dof_damping, choice.damping),
                ("friction", model.dof_frictionloss, choice.friction),
                ("armature", model.dof_armature, choice.armature),
            ),
            units,
            strict=True,
        ):
            own, values[dof] = values[dof], values[dof] if stated is None else stated
            shown.append(
                f"{name} {values[dof]:g} {unit}" + ("" if stated is None else f" (in place of {own:g})")
            )
        # An armature stands for the rotor, which must not count twice.
        model.dof_armature[dof] = max(model.dof_armature[dof], rotor) - (0.0 if takes_rotor else rotor)
        note = f"The rotor is {rotor:.4g} {units[2]} there; it or the armature counts, whichever is larger."
        return f"Joint {self._names[joint]}: {', '.join(shown)}. {note}"

    def _lock_all_but(self, moving: set[int]) -> list[str]:
        model = self._model
        # Constraints take their softness from the inertias, so those are worked out before any is locked.
        mujoco.mj_setConst(model, mujoco.MjData(model))
        model.dof_armature[~np.isin(model.dof_jntid, list(moving))] = _LOCKED
        locked = [name or f"#{index}" for index, name in enumerate(self._names) if index not in moving]
        return [f"Locked: {listed(locked)}."] if locked else []

    def _set_options(self, contacts: bool) -> None:
        option, off = self._model.opt, mujoco.mjtDisableBit
        # The model's own servos would fight the drive.
        option.disableflags |= int(off.mjDSBL_ACTUATION) | (0 if contacts else int(off.mjDSBL_CONTACT))
        if self._model.dof_frictionloss.any():
            option.noslip_iterations = max(option.noslip_iterations, _NO_SLIP_ITERATIONS)


def _loaded(path: Path, contacts: bool) -> mujoco.MjModel:
    try:
        return mujoco.MjModel.from_xml_path(str(path))
    except ValueError as error:
        problem = " ".join(str(error).split())[:300]
    # A URDF file often names meshes that only ROS can find. With inertias stated, only contacts need them.
    with suppress(ValueError, ElementTree.ParseError):
        robot = ElementTree.parse(path).getroot()
        links = [link for link in robot.findall("link") if link.find("collision") is not None]
        if robot.tag == "robot" and not contacts and all(link.find("inertial") is not None for link in links):
            for link in robot.findall("link"):
                link[:] = [part for part in link if part.tag not in ("collision", "visual")]
            return mujoco.MjModel.from_xml_string(ElementTree.tostring(robot, encoding="unicode"))
    raise ModelError(f"MuJoCo cannot load it: {problem}. Correct that, or remove the part that it names.")
