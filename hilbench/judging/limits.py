"""The `[[limit]]` tables of a bench file."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from hilbench.files.schema import BadKey, Table, suggestion
from hilbench.judging.metrics import WHOLE_RUN_ONLY, metric_units
from hilbench.sessions.channels import Channel, LoadKind

MAX_LIMITS = 200

Statistic = Literal["every", "max", "min", "peak", "peak-to-peak", "mean", "rms", "final"]


class Limit(Table):
    """One bound on a metric or a channel."""

    name: str | None = Field(None, max_length=200)
    """What outputs call this limit."""
    metric: str | None = None
    """A metric, such as max_error_deg."""
    channel: str | None = None
    """Or a channel, such as motor_torque_nm."""
    statistic: Statistic | None = None
    """Of the channel: every (sample; the default), max, min, peak, peak-to-peak, mean, rms or final."""
    min: float | None = None
    """The lowest value that passes, in the unit of the metric or channel."""
    max: float | None = None
    """The highest value that passes."""
    marginal_min: float | None = None
    """A pass below this is marginal."""
    marginal_max: float | None = None
    """A pass above this is marginal."""
    from_s: float | None = Field(None, ge=-1e7, le=1e7)
    """Start of the window; by default the start of the move."""
    to_s: float | None = Field(None, ge=-1e7, le=1e7)
    """End of the window; by default the end of the hold."""
    settle_band: float | None = Field(None, gt=0)
    """For settling_time_s, in the unit of the error; by default 2 % of the distance moved."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.metric is None) == (self.channel is None):
            raise BadKey("metric", "a limit names either a metric or a channel. Give exactly one.")
        if self.metric is not None and self.statistic is not None:
            raise BadKey("statistic", "only a limit on a channel takes a statistic. Remove it.")
        if self.settle_band is not None and self.metric != "settling_time_s":
            raise BadKey("settle_band", 'this key belongs with metric = "settling_time_s". Remove it.')
        if self.min is None and self.max is None:
            raise BadKey("max", "a limit needs min, max or both. Add one.")
        order = ("min", "marginal_min", "marginal_max", "max")
        given = [(key, getattr(self, key)) for key in order if getattr(self, key) is not None]
        for (low_key, low), (key, high) in pairwise(given):
            if low > high:
                raise BadKey(key, f"{high:g} is below {low_key} ({low:g}). Keep {' ≤ '.join(order)}.")
        if self.to_s is not None and self.to_s <= (self.from_s or 0.0):
            raise BadKey("to_s", f"the window starts at {self.from_s or 0:g} s. It must end later.")
        if self.metric in WHOLE_RUN_ONLY and self.windowed:
            raise BadKey("metric", f"{self.metric} covers the whole run. Remove from_s and to_s.")
        return self

    @property
    def windowed(self) -> bool:
        return self.from_s is not None or self.to_s is not None

    @property
    def label(self) -> str:
        if self.name:
            return self.name
        words = [self.metric or self.channel or ""]
        if self.statistic not in (None, "every"):
            words.insert(0, f"{self.statistic} of")
        if self.from_s is not None:
            words.append(f"from {self.from_s:g} s")
        if self.to_s is not None:
            words.append(f"to {self.to_s:g} s")
        return " ".join(words)


def check_limits(limits: Sequence[Limit], load: LoadKind, channels: Sequence[Channel]) -> None:
    """Names follow the load's unit, so only the whole bench file can check them."""
    if len(limits) > MAX_LIMITS:
        raise BadKey("limit", f"there are {len(limits)} limits. Keep at most {MAX_LIMITS}.")
    known = {"metric": list(metric_units(load)), "channel": [each.name for each in channels]}
    for number, limit in enumerate(limits, 1):
        key, other = ("metric", "channel") if limit.channel is None else ("channel", "metric")
        name = getattr(limit, key)
        if name not in known[key]:
            remedy = f'Write {other} = "{name}".' if name in known[other] else suggestion(name, known[key])
            raise BadKey(f"limit[{number}].{key}", f"{name!r:.60} is not a {key} of this bench. {remedy}")
