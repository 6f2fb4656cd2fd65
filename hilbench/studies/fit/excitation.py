"""What a record plainly cannot show, known before any search."""

import numpy as np

from hilbench.bench.schema import Bench
from hilbench.studies.fit.keys import is_efficiency, is_elastic, slowest_mode
from hilbench.studies.fit.recording import Array, Recording, noise_level, pooled
from hilbench.units import RPM

ONE_WAY = "the record moves one way only, so a loss looks like more load"

_POOLED = 10
_LEAST_RETURN_SHARE = 0.05
_LEAST_CHANGE_SHARE = 0.02
# Of the motor's top speed. Below it, a shaft is only trembling in its friction.
_LEAST_SPEED_SHARE = 1e-3

_UNLOADED = "in shadow with a free shaft the measured torque holds no load"
_STILL = "the motor hardly moves in this record"
_STEADY = "the motor keeps to one speed in this record"
_RIGID = "the model is rigid; add --plant two-mass"
_AT_LOAD = "it needs the motor's own speed or position, and the record has the load's"


def hopeless(keys: list[str], bench: Bench, recording: Recording, named: bool) -> dict[str, str]:
    """The keys that are not worth trying, and why."""
    if recording.unloaded or not recording.rms_torque:
        return dict.fromkeys(
            keys, _UNLOADED if recording.unloaded else "the recorded torque is zero throughout"
        )
    if not len(speeds := _true_speeds(bench, recording)):
        return dict.fromkeys(keys, _STILL)
    if len(keys) > 1 and _is_steady(recording):
        return dict.fromkeys(keys, _STEADY)
    found = {}
    if recording.at_load or not slowest_mode(bench):
        found = dict.fromkeys(filter(is_elastic, keys), _AT_LOAD if recording.at_load else _RIGID)
    returned = min(speeds.clip(min=0).sum(), -speeds.clip(max=0).sum()) / abs(speeds).sum()
    if returned < _LEAST_RETURN_SHARE and not named:
        found |= dict.fromkeys(filter(is_efficiency, keys), ONE_WAY)
    return found


def _is_steady(recording: Recording) -> bool:
    """A servo that answers its encoder's counts makes speed and torque vary together, but very little."""
    speeds = pooled(recording.speed, max(len(recording.speed) // 200, _POOLED))
    return bool(np.ptp(speeds) < _LEAST_CHANGE_SHARE * abs(speeds.mean()))


def _true_speeds(bench: Bench, recording: Recording) -> Array:
    """Means over a few samples keep noise from passing for motion."""
    speeds = pooled(recording.speed, _POOLED)
    stated = not bench.train or "max_rpm" in bench.motor.model_fields_set
    noise = 2 * noise_level(recording.speed) / (_POOLED**0.5 if recording.differenced else 1)
    return speeds[np.abs(speeds) > max(_LEAST_SPEED_SHARE * bench.motor.max_rpm * RPM * stated, noise)]
