"""The triangle of trunnion, pin on the mass and pin on the base, whose third side is an actuator."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Triangle:
    arm: float
    anchor: float
    angle: float
    """Between the arm and the anchor line, at zero elevation."""
    sense: int
    """+1 if the triangle opens as the mass rises, like a screw's; -1 if it closes."""

    def opening(self, elevation: ArrayLike) -> NDArray[np.float64]:
        return self.angle + self.sense * np.asarray(elevation, dtype=float)

    def length(self, elevation: ArrayLike) -> NDArray[np.float64]:
        cosine = np.cos(self.opening(elevation))
        return np.sqrt(self.arm**2 + self.anchor**2 - 2 * self.arm * self.anchor * cosine)

    def moment_arm(self, elevation: ArrayLike) -> NDArray[np.float64]:
        return self.arm * self.anchor * np.sin(self.opening(elevation)) / self.length(elevation)

    def moment_arm_range(self, low: float, high: float) -> tuple[float, float]:
        """The least and the greatest moment arm between two elevations."""
        short, long = sorted((self.arm, self.anchor))
        # It peaks, at the shorter side's length, where the actuator is square to that side.
        peak = self.sense * (math.acos(short / long) - self.angle)
        ends = self.moment_arm([low, high])
        return float(ends.min()), short if low <= peak <= high else float(ends.max())

    def clearance(self, elevation: ArrayLike) -> NDArray[np.float64]:
        """From the trunnion to the nearest point between the actuator's two pins."""
        short, long = sorted((self.arm, self.anchor))
        foot_between_pins = np.cos(self.opening(elevation)) < short / long
        return np.where(foot_between_pins, self.moment_arm(elevation), short)
