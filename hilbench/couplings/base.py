"""What every coupling has: its share of the tick's record, and the rules by which it is tuned and checked.

The defaults are those of a drive whose speed loop is closed around the plant's own motor.
"""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from hilbench.control.gains import Delay, Gains
from hilbench.control.plan import Plan
from hilbench.errors import InputError
from hilbench.units import MS
from plant.jit import inner
from plant.records import Field, Record

Response = NDArray[np.inexact]

FIELDS = [
    Field("coupling", "", "The code of the coupling in use", "i8"),
    Field("own_shaft", "", "Whether the drive reports the speed of a shaft of its own", "i8"),
    Field("drive_speed", "rad/s", "As the drive last reported it"),
    Field("load_torque", "N·m", "As it last reported it, less any offset"),
    Field("age", "s", "Of that sample"),
    Field("encoder_speed", "rad/s", "The plant's motor speed, as the drive is told it"),
    Field("offset", "N·m", "To the drive"),
    Field("gap", "rad/s", "Between the drive's speed and the plant's, smoothed"),
    Field("tracker_gain", "1/s", "Of the PI that makes one of those speeds follow the other"),
    Field("tracker_zero", "1/s", "Its zero"),
    Field("tracker_integral", "rad/s²", "Its state"),
]

# Bandwidths are in rad/s. A "phase" is what a delay costs at crossover, in radians.
DESIGN_PHASE = 0.5
UNSTABLE_PHASE = 1.4
DRIVE_LOOP_DELAY = 0.125e-3
FASTER = "Raise --rate or the link's speed, lower the adapter's latency, or use the shadow coupling."

_LEAST_USEFUL_BANDWIDTH = 8 * np.pi


class Coupling:
    name: ClassVar[str]
    code: ClassVar[int]
    """By which the kernels know it. The codes have no order."""
    own_shaft: ClassVar[bool] = True
    carries_load: ClassVar[bool] = True
    """Whether the drive's speed loop works against the machine."""
    design_phase: ClassVar[float] = DESIGN_PHASE

    def __init__(self, plan: Plan, delay: Delay) -> None:
        self.plan, self.delay = plan, delay

    @property
    def link_delay(self) -> float:
        return self.delay.cycles * self.plan.cycle_time

    @property
    def measured(self) -> str:
        return f"the link's delay of {self.link_delay / MS:.3g} ms"

    @property
    def current_lag(self) -> float:
        return self.plan.bench.emulator.current_lag_ms * MS

    @property
    def speed_loop_delay(self) -> float:
        """Around the speed loop of the tested drive, whichever way that loop is closed."""
        return self.current_lag + self.link_delay - self.plan.cycle_time / 2

    @property
    def highest_gain(self) -> float:
        """Of that loop, which at high frequency feels only the first mass."""
        return UNSTABLE_PHASE * self.plan.lightest_first_mass / self.speed_loop_delay

    def completed(self, gains: Gains) -> Gains:
        """With the gains of the coupling's own."""
        return gains

    def load_response(
        self, gains: Gains, s: Response, servo: Response, motor: Response, load: Response
    ) -> Response:
        """From the speed command to the load's speed, given the machine's responses to torque."""
        return servo * load / (1 + servo * motor)

    def check(self, gains: Gains) -> list[str]:
        """Refuse what this link cannot carry; return warnings about what cannot be known."""
        return []

    def cure_for_softness(self, factor: float) -> str | None:
        """What would help, if a drive that must be softer by this factor is not worth running."""
        return None

    def settings(self) -> dict[str, object]:
        """For its fields of the tick's record."""
        return {"coupling": self.code, "own_shaft": self.own_shaft}

    def _require_useful_gain(self, remedy: str) -> None:
        if self.highest_gain < _LEAST_USEFUL_BANDWIDTH * self.plan.total_inertia:
            raise InputError(
                f"drive.coupling: with {self.measured}, {self.name} has no useful stable gain. {remedy}"
            )

    def _require_stable(self, gains: Gains) -> None:
        if gains.speed > self.highest_gain:
            raise InputError(
                f"loop.speed_gain_nm_s: with {self.measured}, the {self.name} coupling is unstable above "
                f"{self.highest_gain:.3g}. Lower the gain, or raise --rate."
            )

    def _unknown_gain_warnings(self, gains: Gains) -> list[str]:
        if self.plan.wiring is None or self.plan.wiring.emulated:
            return []
        scale = self.plan.bench.drive.torque_scale / self.plan.bench.drive.speed_scale
        return [
            f"With {self.measured}, {self.name} is stable only while the drive's own speed gain is below "
            f"{self.highest_gain * scale:.3g} N·m per rad/s; the bench is tuned for "
            f"{gains.speed * scale:.3g}. It cannot read that gain: check it."
        ]


@inner
def track(c: Record, gap: float, elapsed: float) -> float:
    """The acceleration that closes a gap in speed: a PI."""
    c.tracker_integral += c.tracker_gain * c.tracker_zero * gap * min(elapsed, 1 / c.tracker_gain)
    return c.tracker_gain * gap + c.tracker_integral
