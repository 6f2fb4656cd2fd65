"""A position counter that wraps, followed over many turns."""


class Odometer:
    def __init__(self, bits: int, step: float) -> None:
        """`step` is one count in radians."""
        self._span = 1 << bits
        self._step = step
        self._counts: int | None = None

    def angle(self, reading: int) -> float:
        """Takes the shorter way round from the last reading."""
        last = reading if self._counts is None else self._counts
        self._counts = last + (reading - last + self._span // 2) % self._span - self._span // 2
        return self._counts * self._step
