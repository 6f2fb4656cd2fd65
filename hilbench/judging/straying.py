"""How far a real shaft's speed is from the modelled motor's, and how far the link's delay alone puts it."""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_BLOCK_S = 0.02
"""Means over this long, so that noise on the drive's report does not count as straying."""


class Straying:
    def __init__(self, rate_hz: float, lag_s: float) -> None:
        self.blocks = 0
        self.lowest_offset = self.highest_offset = 0.0
        self._size = max(round(_BLOCK_S * rate_hz), 1)
        lag_blocks = lag_s * rate_hz / self._size
        self._commands = np.zeros(max(round(lag_blocks), 1))
        self._lag_share = lag_blocks / len(self._commands)
        self._unblocked = np.zeros((0, 3))
        self._gap_squares = self._lag_squares = 0.0

    def add(self, gap: Array, command: Array, offset: Array) -> None:
        series = np.concatenate([self._unblocked, np.column_stack([gap, command, offset])])
        whole = len(series) // self._size * self._size
        gaps, commands, offsets = series[:whole].reshape(-1, self._size, 3).mean(axis=1).T
        self._unblocked, self.blocks = series[whole:], self.blocks + len(gaps)
        earlier = np.concatenate([self._commands, commands])
        changes = (commands - earlier[: len(commands)]) * self._lag_share
        self._commands = earlier[len(commands) :]
        self._gap_squares += float(gaps @ gaps)
        self._lag_squares += float(changes @ changes)
        self.lowest_offset = float(offsets.min(initial=self.lowest_offset))
        self.highest_offset = float(offsets.max(initial=self.highest_offset))

    @property
    def rms_gap(self) -> float:
        return math.sqrt(self._gap_squares / self.blocks)

    @property
    def rms_lag(self) -> float:
        """What the command changes by while it and its report are on their way."""
        return math.sqrt(self._lag_squares / self.blocks)
