"""The way to end a run from outside the tick."""

from hilbench.sessions.record import Cause


class Halt(Exception):
    """Ends the run at once, by the same way out as a trip."""

    def __init__(self, cause: Cause, reason: str) -> None:
        super().__init__(reason)
        self.cause: Cause = cause
