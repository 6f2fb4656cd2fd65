"""The [[fault]] tables: what goes wrong on purpose, and when."""

import math
import re
from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from hilbench.files.schema import BadKey, Table, suggestion
from hilbench.sessions.channels import Channel, LoadKind

LINK_FAULTS = ("drop", "delay", "duplicate", "corrupt", "cut")
SENSOR_FAULTS = ("offset", "noise", "stuck")
PLANT_FAULTS = ("pressure-loss", "jam", "disturbance", "friction")
NEED_A_LINK = ("delay", "duplicate")
ONE_OFF_FAULTS = ("trip", "restart")
DRIVE_FAULTS = (*ONE_OFF_FAULTS, "derate")

FaultKind = Literal[
    "drop", "delay", "duplicate", "corrupt", "cut",
    "offset", "noise", "stuck",
    "pressure-loss", "jam", "disturbance", "friction",
    "trip", "restart", "derate",
]  # fmt: skip

_CONDITION = re.compile(r"\s*(\w+)\s*([<>]=?)\s*(\S+)\s*")
_VALUE_KEYS = ("value_deg", "value_mm", "value_rpm", "value_nm", "value_n")
_LATEST_S = 1e6
_KINDS_BY_KEY = {
    "duration_s": (*LINK_FAULTS, *SENSOR_FAULTS, *PLANT_FAULTS, "derate"),
    "direction": LINK_FAULTS,
    "probability": ("drop", "duplicate", "corrupt"),
    "delay_ms": ("delay",),
    "sensor": SENSOR_FAULTS,
    "remaining_percent": ("pressure-loss", "derate"),
}


class Condition(NamedTuple):
    column: int
    above: bool
    threshold: float


class Fault(Table):
    kind: FaultKind
    """What goes wrong."""
    at_s: float | None = Field(None, ge=0, le=_LATEST_S)
    """When it starts, from the start of the move. With `when`, the earliest that it may."""
    when: str | None = None
    """A condition that starts it, such as "angle_deg > 30"."""
    duration_s: float | None = Field(None, gt=0, le=_LATEST_S)
    """How long it lasts. If left out, to the end of the run. A trip or a restart happens once."""
    direction: Literal["both", "to-drive", "from-drive"] = "both"
    """Link faults: the messages that it hits."""
    probability: float = Field(1.0, gt=0, le=1)
    """drop, duplicate, corrupt: the share of messages that it hits."""
    delay_ms: float | None = Field(None, gt=0, le=10_000)
    """delay: added to each message."""
    sensor: Literal["position", "speed", "torque"] | None = None
    """offset, noise, stuck: the load's position, or the speed or torque that the drive reports."""
    value_deg: float | None = Field(None, ge=-1e9, le=1e9)
    """Position sensor: the offset, the noise's standard deviation, or the stuck value (else the last)."""
    value_mm: float | None = Field(None, ge=-1e9, le=1e9)
    """The same, for a load that travels."""
    value_rpm: float | None = Field(None, ge=-1e6, le=1e6)
    """The same for the speed sensor, at the motor."""
    value_nm: float | None = Field(None, ge=-1e9, le=1e9)
    """The same for the torque sensor. disturbance, friction: the torque on the load, against rising."""
    value_n: float | None = Field(None, ge=-1e9, le=1e9)
    """disturbance, friction: the force on a load that travels."""
    remaining_percent: float | None = Field(None, ge=0, le=100)
    """pressure-loss: of the equilibrators' force (0 if left out). derate: of the peak torque."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.at_s is None and self.when is None:
            raise BadKey("at_s", 'a fault needs a start. Add at_s, or when = "CHANNEL > VALUE".')
        needed = {"delay": "delay_ms", "derate": "remaining_percent"} | dict.fromkeys(SENSOR_FAULTS, "sensor")
        if self.kind in needed and getattr(self, needed[self.kind]) is None:
            raise BadKey(needed[self.kind], f"a {self.kind} fault needs this key. Add it.")
        for key, kinds in _KINDS_BY_KEY.items():
            if self.kind not in kinds and getattr(self, key) != type(self).model_fields[key].default:
                raise BadKey(key, f"a {self.kind} fault does not take this key. Remove it.")
        return self

    def check(self, load: LoadKind) -> None:
        """The checks that depend on the machine."""
        if self.kind == "pressure-loss" and load != "elevation":
            raise BadKey("kind", "a drive train has no equilibrator. Use a disturbance.")
        key = self._value_key(load)
        for other in _VALUE_KEYS:
            if other != key and getattr(self, other) is not None:
                remedy = f"Use {key}." if key else "Remove it."
                raise BadKey(other, f"this {self.kind} fault does not take this key. {remedy}")
        if key and self.kind != "stuck" and self.value is None:
            raise BadKey(key, f"this {self.kind} fault needs this key. Add it.")
        if key and self.kind in ("noise", "friction") and (self.value or 0) < 0:
            raise BadKey(key, f"{self.kind} cannot be negative. Give its size.")

    @property
    def value(self) -> float | None:
        """Whichever value key is given, in its own unit."""
        return next((getattr(self, key) for key in _VALUE_KEYS if getattr(self, key) is not None), None)

    def condition(self, channels: tuple[Channel, ...]) -> Condition | None:
        if self.when is None:
            return None
        found = _CONDITION.fullmatch(self.when)
        try:
            threshold = float(found[3]) if found else math.nan
        except ValueError:
            threshold = math.nan
        if found is None or not math.isfinite(threshold):
            raise BadKey("when", 'write a channel, < or >, and a number, such as "time_s > 2.5".')
        names = [channel.name for channel in channels]
        if found[1] not in names:
            raise BadKey("when", f"{found[1][:60]} is not a channel. {suggestion(found[1], names)}")
        above = found[2].startswith(">")
        if found[2].endswith("="):
            threshold = math.nextafter(threshold, -math.inf if above else math.inf)
        return Condition(names.index(found[1]), above, threshold)

    def describe(self) -> str:
        details = self.model_dump(exclude_defaults=True, exclude={"kind", "at_s", "when", "duration_s"})
        listed = ", ".join(f"{key} {value}" for key, value in details.items())
        return f"{self.kind} ({listed})" if listed else self.kind

    def _value_key(self, load: LoadKind) -> str | None:
        if self.kind in SENSOR_FAULTS:
            position = "value_mm" if load == "linear" else "value_deg"
            return {"speed": "value_rpm", "torque": "value_nm"}.get(self.sensor or "", position)
        if self.kind in ("disturbance", "friction"):
            return "value_n" if load == "linear" else "value_nm"
        return None
