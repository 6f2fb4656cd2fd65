"""A plant and a position law in Python, for pendulum.toml. Everything is in SI."""

import math


class Pendulum:
    def __init__(self, mass=5.0, radius=0.5, damping=2.0):
        self.inertia, self.weight, self.damping = mass * radius**2, mass * 9.81 * radius, damping
        self.place(0.0)

    def place(self, angle):
        self.angle, self.speed, self.gravity_torque = angle, 0.0, 0.0

    def step(self, torque, duration):
        self.gravity_torque = self.weight * math.cos(self.angle)
        change = (torque - self.gravity_torque - self.damping * self.speed) / self.inertia * duration
        self.angle += (self.speed + change / 2) * duration
        self.speed += change
        return self.angle, self.speed


def law(reference, measured):
    """The motor's speed: feed-forward, and a gain of 20/s on the error."""
    return reference.ratio * (reference.rate + 20 * (reference.position - measured.position))
