"""Carries out an operator's requests between two ticks, and logs each."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from hilbench.bench.loop import Loop
from hilbench.control.gains import Delay
from hilbench.control.reference import BRAKE, SEEK
from hilbench.couplings.tuning import check_stability, tune
from hilbench.errors import InputError
from hilbench.files.schema import validate
from hilbench.loop.injector import Injector
from hilbench.loop.job import JOG_LASTS_S, ClearFaults, GoTo, Inject, Jog, Request, Retune, Stop
from hilbench.loop.run_state import RunState
from hilbench.rig.rig import Rig
from hilbench.sessions.record import Event

_SPEED_KEYS = {"speed_gain_nm_s", "speed_integral_gain_nm"}
_LIVE_KEYS = {"position_gain_per_s", "notch_hz", "notch_width", "notch_depth_db", *_SPEED_KEYS}
# The rest of the motor's speed is kept for the position correction.
_USABLE_SPEED = 0.9
_FAR = 1e12


class Steering:
    def __init__(
        self, state: RunState, rig: Rig | None, delay: Delay, injector: Injector, log: Callable[[Event], None]
    ) -> None:
        self.move_abandoned = False
        self._state, self._rig, self._delay, self._injector, self._log = state, rig, delay, injector, log
        self.plan = state.plan
        self.changes: list[dict[str, Any]] = []
        """Each request that made the run differ from its bench file."""
        self._jog = Jog(0)

    def obey(self, request: Request, time: float) -> None:
        """A request that cannot be met is logged as refused, and the run goes on."""
        try:
            done = self._obey(request, time)
        except (ValueError, InputError) as error:
            self._log(Event(time, "warning", f"request refused: {error}"))
        else:
            if done:
                self._log(Event(time, "operator", done))

    def _obey(self, request: Request, time: float) -> str | None:
        match request:
            case Stop():
                return self._stop(time)
            case GoTo(position, speed_percent):
                coordinate, (low, high) = self.plan.bench.coordinate, self.plan.travel
                if not max(low, -_FAR) - 1e-9 <= position * coordinate.si <= min(high, _FAR) + 1e-9:
                    raise ValueError(f"{position:g} {coordinate.unit} is outside the travel")
                self._seek(position * coordinate.si, speed_percent, math.inf)
                return f"go to {position:g} {coordinate.unit} at {speed_percent:g} % speed"
            case Jog():
                return self._jog_on(request, time)
            case Retune(keys):
                said = self._retune(keys)
                self.changes.append({"time_s": time, "set": {f"loop.{key}": keys[key] for key in keys}})
                return said
            case Inject(fault):
                self._injector.add(fault)
                self.changes.append({"time_s": time, "inject": fault.model_dump(exclude_defaults=True)})
                return f"inject {fault.describe()}"
            case ClearFaults():
                self._injector.clear(time)
                self.changes.append({"time_s": time, "clear_faults": True})
                return "clear the injected faults"

    def _stop(self, time: float) -> str | None:
        state = self._state
        if state["stopping"]:
            return None
        self.move_abandoned = not self.plan.manual and time < state["release_at"]
        state.set(source=BRAKE, stopping=1)
        return "controlled stop"

    def _jog_on(self, jog: Jog, time: float) -> str | None:
        is_new = jog != self._jog or time > self._state["seek_until"]
        self._jog = jog
        if not jog.direction:
            self._seek(self._state["reference"], 100, -math.inf)
            return "jog released"
        end = self.plan.travel[jog.direction > 0]
        self._seek(max(-_FAR, min(end, _FAR)), jog.speed_percent, time + JOG_LASTS_S)
        return (
            f"jog {'up' if jog.direction > 0 else 'down'} at {jog.speed_percent:g} % speed"
            if is_new
            else None
        )

    def _seek(self, target: float, speed_percent: float, until: float) -> None:
        plan = self.plan
        if not plan.manual or self._state["stopping"]:
            raise ValueError("the load can be steered only under manual control")
        if not 0 < speed_percent <= 100:
            raise ValueError("the speed must be above 0 and at most 100 %")
        top = _USABLE_SPEED * plan.max_speed / plan.highest_ratio
        self._state.set(source=SEEK, target=target, seek_speed=top * speed_percent / 100, seek_until=until)

    def _retune(self, keys: dict[str, float | None]) -> str:
        real = self._rig is not None and not self._rig.wiring.emulated
        if refused := set(keys) - (_LIVE_KEYS - _SPEED_KEYS if real else _LIVE_KEYS):
            raise ValueError(f"{', '.join(sorted(refused))} cannot be changed during this run")
        bench = self.plan.bench
        stated = {key: value for key, value in (bench.loop.model_dump() | keys).items() if value is not None}
        plan = replace(self.plan, bench=bench.model_copy(update={"loop": validate(Loop, stated, "loop")}))
        gains = tune(plan, self._delay)
        warnings = check_stability(plan, self._delay, gains)
        self.plan = plan
        self._state.set_gains(plan, gains)
        if self._rig:
            self._rig.tune_emulator(gains)
        listed = ", ".join(
            f"{key} = {'derived' if value is None else f'{value:g}'}" for key, value in keys.items()
        )
        return " ".join([f"set {listed}.", *(warning for warning in warnings if "position_gain" in warning)])
