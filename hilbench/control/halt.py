"""The way to end a run from outside the tick."""

from hilbench.sessions.record import Cause


class Halt(Exception):
    """Ends the run at once, by the same way out as a trip. It can be sent to another process."""

    def __init__(self, cause: Cause, reason: str, interrupted: bool = False) -> None:
        super().__init__(cause, reason, interrupted)
        self.cause: Cause = cause
        self.reason = reason
        self.interrupted = interrupted
        """By a signal, after which the program that started the run must not go on to the next one."""

    def __str__(self) -> str:
        return self.reason
