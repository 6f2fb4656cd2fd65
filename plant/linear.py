"""Frequency responses and natural frequencies of a chain of masses."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from plant.chain import Chain


def speed_responses(
    chain: Chain, angular_frequency: NDArray[np.float64] | NDArray[np.complex128]
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """The motor's speed and the load's (referred to the motor), per unit of motor torque."""
    s = np.asarray(1j * angular_frequency, dtype=np.complex128)
    # Walk from the load to the motor with the load's speed held at 1.
    speed = np.ones_like(s)
    torque = chain.inertias[-1] * s + chain.viscous[-1]
    for index in reversed(range(len(chain.stiffnesses))):
        speed = speed + torque / (chain.stiffnesses[index] / s + chain.dampings[index])
        torque = torque + (chain.inertias[index] * s + chain.viscous[index]) * speed
    return speed / torque, 1 / torque


@lru_cache(maxsize=16)
def resonances(chain: Chain) -> NDArray[np.float64]:
    """Undamped, with the motor free, in rad/s and ascending."""
    return _frequencies(_twists(chain))


@lru_cache(maxsize=16)
def antiresonances(chain: Chain) -> NDArray[np.float64]:
    """Undamped, with the motor held, in rad/s and ascending."""
    return _frequencies(_twists(chain)[:, 1:])


def _twists(chain: Chain) -> NDArray[np.float64]:
    """A square root of the dynamic matrix, which keeps a slow mode accurate beside a very fast one."""
    twist = np.diff(np.eye(len(chain.inertias)), axis=0) / np.sqrt(chain.inertias)
    return np.sqrt(chain.stiffnesses)[:, None] * twist


def _frequencies(twists: NDArray[np.float64]) -> NDArray[np.float64]:
    found = np.asarray(np.linalg.svd(twists, compute_uv=False)[::-1], dtype=np.float64)
    found.flags.writeable = False
    return found
