"""The loop's gains, and the link's delay that they are chosen for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Delay:
    """The link's delay, as measured before enabling."""

    cycles: int = 1
    round_trip: float = 0.0
    load_cycles: int = 2


@dataclass(frozen=True)
class Gains:
    position: float
    speed: float
    speed_integral: float
    look_ahead: float = 0.0
    tracker: float = 0.0
    """The bandwidth with which `offset` and `shadow` make one speed follow the other."""
    tracker_zero: float = 0.0

    def as_keys(self) -> dict[str, float]:
        return {
            "position_gain_per_s": self.position,
            "speed_gain_nm_s": self.speed,
            "speed_integral_gain_nm": self.speed_integral,
            "look_ahead_s": self.look_ahead,
        }
