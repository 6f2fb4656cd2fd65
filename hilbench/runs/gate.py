"""The one gate before a real drive is enabled, and the question that is asked at it."""

from collections.abc import Callable

from hilbench.errors import HilbenchError, InputError
from hilbench.sessions.record import RunInfo

_UNLIMITED = (
    " The bench cannot set this drive's torque limit, and an unstable speed loop would pass these figures "
    "before it trips: set that limit in the drive first."
)

Confirm = bool | Callable[[RunInfo], bool]
"""True, or a function that is shown the checked drive and returns True to enable it."""


class NotConfirmed(HilbenchError):
    def __init__(self, message: str = "the drive was not enabled, since that was not confirmed.") -> None:
        super().__init__(message)


def is_yes(answer: object) -> bool:
    """Only True itself: "n" is truthy, and so is a dialog's No."""
    return answer is True


def require(confirm: Confirm, what: str = "run") -> None:
    """Refuses, before any port is opened, a `confirm` that could never open the gate."""
    if not (callable(confirm) or is_yes(confirm)):
        raise InputError(
            f"confirm: this {what} would turn a real motor. Pass confirm=True, or a function that asks."
        )


def opens(confirm: Confirm, info: RunInfo) -> bool:
    return is_yes(confirm(info) if callable(confirm) else confirm)


def what_will_happen(info: RunInfo) -> str:
    """For every question: the peak speed, the peak torque, the duration, and a suite's number of cases."""
    outlook = info.outlook
    peaks = f"up to {outlook['peak_speed_rpm']:,.0f} rpm and {outlook['peak_torque_nm']:.3g} N·m"
    if outlook.get("survey"):
        return (
            f"The shaft must be free: it turns both ways, slowly at first, with {peaks}, for about "
            f"{_seconds(outlook['duration_s'])} at most."
        ) + (_UNLIMITED if outlook.get("unlimited") else "")
    if "duration_s" not in outlook:
        course = f"The motor takes up the load and waits for you. Until you stop it, it can reach {peaks}."
    elif cases := int(outlook.get("cases", 0)):
        counted = "1 case starts" if cases == 1 else f"{cases} cases start"
        course = f"{counted} at once: {peaks}, for {_seconds(outlook['duration_s'])} of moves."
    else:
        course = f"The move starts at once: {peaks}, for {_seconds(outlook['duration_s'])}."
    return f"{course} A stop or a fault can take the motor's peak of {outlook['stop_torque_nm']:.3g} N·m."


def _seconds(duration_s: float) -> str:
    return f"{duration_s:.3g} s" if duration_s < 100 else f"{duration_s:,.0f} s"
