"""An FMU for co-simulation, FMI 2 or 3, through FMPy."""

import ctypes
import math
import shutil
import tempfile
import weakref
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fmpy
from fmpy import fmi2, fmi3

from plant.adapters.model import Model, ModelError, Sample, listed

_REALS = ("Real", "Float64", "Float32")
_MOST_BYTES = 2**31
# To SI. A variable that states no unit is taken to be in SI.
_TURNING = {
    "torque_input": {"N.m": 1.0, "Nm": 1.0, "N*m": 1.0, "mN.m": 1e-3, "kN.m": 1e3, "N.mm": 1e-3},
    "speed_output": {
        "rad/s": 1.0,
        "rad.s-1": 1.0,
        "1/s": 1.0,
        "deg/s": math.pi / 180,
        "rev/s": math.tau,
        **dict.fromkeys(("rpm", "rev/min", "1/min"), math.tau / 60),
    },
    "position_output": {"rad": 1.0, "deg": math.pi / 180, "rev": math.tau},
}
_SLIDING = {
    "torque_input": {"N": 1.0, "kN": 1e3},
    "speed_output": {"m/s": 1.0, "m.s-1": 1.0, "mm/s": 1e-3},
    "position_output": {"m": 1.0, "mm": 1e-3},
}


@dataclass(frozen=True)
class Variables:
    torque_input: str | None
    speed_output: str | None
    position_output: str | None
    slides: bool
    load_slides: bool
    outputs: Sequence[str]
    parameters: Mapping[str, Any]


class FmuModel(Model):
    """An FMU that cannot vary its step takes whole ones of `usual_step`."""

    def __init__(self, path: Path, names: Variables, usual_step: float) -> None:
        self._description = description = _description(path)
        self._variables = {each.name: each for each in description.modelVariables}
        self._torque = self._real(names.torque_input, "torque_input", ("input",))
        motion = [("speed_output", names.speed_output, names.slides)]
        if names.position_output is not None:
            motion.append(("position_output", names.position_output, names.load_slides))
        self._read = [self._real(name, key, ("output", "local")) for key, name, _ in motion]
        self._to_si = [
            _factor(each, key, slides) for each, (key, _, slides) in zip(self._read, motion, strict=True)
        ]
        self._per_torque = 1 / _factor(self._torque, "torque_input", names.slides)
        self._read += [self._real(name, "outputs", ("output", "local")) for name in names.outputs]
        self._parameters = [(self._settable(name, value), value) for name, value in names.parameters.items()]
        self._fixed_step = None
        if not description.coSimulation.canHandleVariableCommunicationStepSize:
            self._fixed_step = float(description.coSimulation.fixedInternalStepSize or usual_step)
        self._version_3 = description.fmiVersion.startswith("3")
        tool = description.generationTool or "an unnamed tool"
        self.notes = (f"FMI {description.fmiVersion} co-simulation, from {tool:.100}.",)
        folder = tempfile.mkdtemp(prefix="hilbench-fmu-")
        self._clean_up = weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._fmu = self._load(path, folder)
        self._running = False

    def start(self, position: float) -> None:
        """An FMU cannot be placed. A new instance is surer than a reset, which many leave half done."""
        self._free()
        fmu = self._fmu
        fmu.instantiate()
        self._running, self._time, self._steps = True, 0.0, 0
        if not self._version_3:
            fmu.setupExperiment(startTime=0.0)
        for variable, value in self._parameters:
            getattr(fmu, f"set{_accessor(variable, self._version_3)}")([variable.valueReference], [value])
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        self._set = getattr(fmu, f"set{self._torque.type}")
        self._gets = [(getattr(fmu, f"get{each.type}"), [each.valueReference]) for each in self._read]

    def step(self, torque: float, duration: float) -> Sample:
        self._set([self._torque.valueReference], [torque * self._per_torque])
        if self._fixed_step is None:
            self._do_step(self._time, duration)
        else:
            # Time is count × step: some exporters skip a step, or freeze, on a rounded sum.
            while (self._steps + 0.5) * self._fixed_step <= self._time + duration:
                self._do_step(self._steps * self._fixed_step, self._fixed_step)
                self._steps += 1
        self._time += duration
        values, to_si = [get(reference)[0] for get, reference in self._gets], self._to_si
        return Sample(
            values[0] * to_si[0], values[1] * to_si[1] if len(to_si) > 1 else None, values[len(to_si) :]
        )

    def close(self) -> None:
        self._free()
        self._clean_up()

    def _do_step(self, time: float, duration: float) -> None:
        result = self._fmu.doStep(time, duration)
        if self._version_3 and result[1]:
            raise ModelError(f"it asked to end the simulation, at {time:.3f} s of its own time.")

    def _free(self) -> None:
        if self._running:
            self._running = False
            (self._fmu.fmi3FreeInstance if self._version_3 else self._fmu.fmi2FreeInstance)(
                self._fmu.component
            )

    def _load(self, path: Path, folder: str) -> Any:
        identifier = self._description.coSimulation.modelIdentifier
        fmpy.extract(str(path), folder)
        platform = fmpy.platform_tuple if self._version_3 else fmpy.platform
        library = Path(folder, "binaries", platform, identifier + fmpy.sharedLibraryExtension)
        if not library.is_file():
            held = sorted(each.name for each in Path(folder).glob("binaries/*") if any(each.glob("*")))
            sources = (
                ", and its C sources, which FMPy can compile" if Path(folder, "sources").is_dir() else ""
            )
            raise ModelError(
                f"it has no binary for this computer ({platform}). It holds binaries for: {listed(held)}"
                f"{sources}. Export it again for {platform}."
            )
        try:
            ctypes.CDLL(str(library))
        except OSError as error:
            held = sorted(each.name for each in library.parent.iterdir())
            raise ModelError(
                f"its library cannot be loaded: {str(error).replace(folder, '')}. For {platform} it holds: "
                f"{listed(held)}. Install what is missing, or export it again with its libraries."
            ) from None
        slave = fmi3.FMU3Slave if self._version_3 else fmi2.FMU2Slave
        return slave(
            guid=self._description.guid,
            unzipDirectory=folder,
            modelIdentifier=identifier,
            instanceName="hilbench",
        )

    def _real(self, name: str | None, key: str, causalities: tuple[str, ...]) -> Any:
        fitting = [
            v for v in self._variables.values() if v.type in _REALS and not getattr(v, "dimensions", None)
        ]
        found = next((v for v in fitting if v.name == name and v.causality in causalities), None)
        if found is None:
            problem = (
                "this key is needed" if name is None else f"it has no real {causalities[0]} {name!r:.60}"
            )
            offered = [v.name for v in fitting if v.causality == causalities[0]]
            raise ModelError(f"{problem}. Its {causalities[0]}s are: {listed(offered)}. Name one.", key)
        return found

    def _settable(self, name: str, value: Any) -> Any:
        settable = [v.name for v in self._variables.values() if v.causality in ("parameter", "input")]
        variable = self._variables.get(name)
        if variable is None or not (
            name in settable or (variable.initial == "exact" and variable.variability != "constant")
        ):
            raise ModelError(f"it has no parameter {name!r:.60}. It has: {listed(settable)}.", "parameters")
        kinds: tuple[type, ...] = {"Boolean": (bool,), "String": (str,)}.get(variable.type, (int,))
        if type(value) not in ((int, float) if variable.type in _REALS else kinds):
            raise ModelError(f"{name} is of type {variable.type}, which {value!r:.60} is not.", "parameters")
        return variable


def _description(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        if size > _MOST_BYTES:
            raise ModelError(
                f"it unpacks to {size / 2**30:.1f} GiB, and the limit is {_MOST_BYTES / 2**30:g}."
            )
        description = fmpy.read_model_description(str(path), validate=False)
    except ModelError:
        raise
    except Exception as error:
        raise ModelError(f"it is no FMU, or is damaged ({str(error)[:150]}). Export it again.") from None
    if description.coSimulation is None or description.fmiVersion.startswith("1"):
        kind = "co-simulation" if description.coSimulation else "Model Exchange"
        if not description.coSimulation and not description.modelExchange:
            kind = "Scheduled Execution"
        raise ModelError(
            f"it holds FMI {description.fmiVersion} for {kind}. Export it as FMI 2 or 3 for co-simulation, "
            "which brings its own solver."
        )
    return description


def _factor(variable: Any, key: str, slides: bool) -> float:
    unit = variable.unit or getattr(variable.declaredType, "unit", None) or ""
    known = (_SLIDING if slides else _TURNING)[key]
    if unit in ("", "1", "-") or unit in known:
        return known.get(unit, 1.0)
    remedy = f"Choose a variable in one of: {', '.join(known)}"
    if unit in (_TURNING if slides else _SLIDING)[key]:
        remedy = "Remove lead_mm" if slides else "Add lead_mm, the travel for each turn of the screw"
        if key == "position_output":
            remedy = f'Set load = "{"rotary" if slides else "linear"}"'
    raise ModelError(f"{variable.name} is in {unit:.30}. {remedy}.", key)


def _accessor(variable: Any, version_3: bool) -> str:
    return ("Int64" if version_3 else "Integer") if variable.type == "Enumeration" else variable.type
