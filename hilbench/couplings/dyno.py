"""`dyno`: a second drive holds the shaft at the plant's speed, which the tested one's torque moves."""

from hilbench.control.gains import Gains
from hilbench.couplings.base import FASTER, Coupling


class Dyno(Coupling):
    name, code, design_phase = "dyno", 3, 0.7

    @property
    def speed_loop_delay(self) -> float:
        return self.current_lag + (self.delay.cycles + self.delay.load_cycles - 2) * self.plan.cycle_time

    def check(self, gains: Gains) -> list[str]:
        self._require_useful_gain(FASTER)
        self._require_stable(gains)
        return self._unknown_gain_warnings(gains)
