"""What a run proved of the drive, and what it did not."""

from collections.abc import Mapping, Sequence

from hilbench.judging.checks import BuiltInChecks
from hilbench.sessions.describe import no_hardware
from hilbench.sessions.record import PROPERTIES, CheckResult, Ending, RunInfo

OFFSET_GAIN_TOLERANCE = 0.15

_SHOWN_BY = {
    "feedback": (("link", "tuning"), "no motor turned"),
    "offset": (("link", "speed", "tuning"), "no current flowed for the load"),
    "dyno": (PROPERTIES, ""),
    "shadow": (("link", "speed"), "the drive felt no load"),
}
_NEEDS = {
    "speed": ("speed",),
    "tuning": ("stability", "emulation"),
    "torque": ("torque", "emulation"),
    "heating": ("heating", "torque", "emulation"),
    "braking": ("torque", "emulation"),
}
_WARM_THERMAL_TIMES = 3
_BRAKING_SHARE = 0.1
_VAGUE_OFFSET_GAIN = 0.12
_BEYOND_REACH = 1.1
_NEGLIGIBLE_OF_RATED = 0.1


def scope_of(
    info: RunInfo,
    ending: Ending | None,
    verdict: str,
    checks: Sequence[CheckResult],
    gathered: BuiltInChecks,
    metrics: Mapping[str, float],
) -> tuple[list[str], str]:
    """The properties that were proved, and a sentence."""
    if info.mode == "simulation":
        return (
            [],
            "Nothing was proved of a drive: pure simulation judges only the motor's ratings and the gains.",
        )
    if info.served:
        return [], "Nothing was proved of a drive: a virtual axis judges what its master asked of a model."
    if ending is None or verdict not in ("pass", "fail"):
        return [], "Nothing was proved."
    shown, why = _SHOWN_BY.get(info.coupling or "", ((), ""))
    doubted = _doubts(info, ending, verdict, gathered, metrics)
    lacking = {check.name for check in checks if check.outcome in ("fail", "off")}
    doubted |= {word for word, names in _NEEDS.items() if lacking.intersection(names)}
    proved = [word for word in shown if word not in doubted]
    rest = [word for word in PROPERTIES if word not in proved]
    of = " of an emulator, with no hardware" if no_hardware(info) else ""
    because = f" (in {info.coupling}, {why})" if why else ""
    return proved, f"Proved{of}: {', '.join(proved) or 'nothing'}" + (
        f"; not proved: {', '.join(rest)}{because}." if rest else "."
    )


def _doubts(
    info: RunInfo, ending: Ending, verdict: str, gathered: BuiltInChecks, metrics: Mapping[str, float]
) -> set[str]:
    if ending.cause != "completed":
        return set(PROPERTIES) - ({"link"} if verdict == "pass" else set())
    drive, measured, motor = info.bench.get("drive") or {}, ending.measured, info.motor
    doubted = {"tuning"} if verdict == "fail" or (info.tuned_by_bench and no_hardware(info)) else set()
    if drive.get("speed_scale", 1) < 1:
        doubted |= {"speed", "braking"}
    if drive.get("torque_scale", 1) < 1:
        doubted |= {"torque", "heating", "braking"}
    if no_hardware(info) or gathered.duration < _WARM_THERMAL_TIMES * motor["thermal_time_s"]:
        doubted.add("heating")
    returned = metrics.get("energy_regenerated_j", 0.0)
    if no_hardware(info) or returned <= _BRAKING_SHARE * metrics.get("energy_drawn_j", 0.0):
        doubted.add("braking")
    if "offset_low_nm" in measured:
        slack = _NEGLIGIBLE_OF_RATED * motor["rated_torque_nm"]
        low, high = (_BEYOND_REACH * measured[f"offset_{end}_nm"] for end in ("low", "high"))
        sent = gathered.straying
        untried = sent.lowest_offset < low - slack or sent.highest_offset > high + slack
        off = abs(measured["offset_gain"] - 1) > OFFSET_GAIN_TOLERANCE
        if untried or off or measured["offset_gain_spread"] > _VAGUE_OFFSET_GAIN:
            doubted.add("tuning")
    return doubted
