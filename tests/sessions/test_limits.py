import re

import pytest

from hilbench.errors import InputError
from hilbench.files.schema import BadKey, validate
from hilbench.judging.expectation import Expect
from hilbench.judging.limits import Limit, check_limits
from hilbench.sessions.channels import channels_for

ERROR = {"metric": "max_error_deg", "max": 1}


@pytest.mark.parametrize(
    ("model", "table", "message"),
    [
        (Limit, {"max": 1}, "metric: a limit names either"),
        (Limit, ERROR | {"channel": "angle_deg"}, "exactly one"),
        (Limit, {"metric": "ticks"}, "needs min, max or both"),
        (Limit, ERROR | {"min": 2}, "max: 1 is below min"),
        (Limit, ERROR | {"marginal_max": 2}, "max: 1 is below marginal_max"),
        (Limit, ERROR | {"from_s": 2, "to_s": 1}, "to_s: the window starts at 2 s"),
        (Limit, ERROR | {"statistic": "rms"}, "statistic: only a limit on a channel"),
        (Limit, ERROR | {"settle_band": 1}, "settle_band:"),
        (Limit, {"metric": "ticks", "max": 1, "to_s": 1}, "covers the whole run"),
        (Expect, {"trip": "link_lost"}, "Did you mean link-lost?"),
        (Expect, {"trip": ["travel", "completed"]}, "'completed' is not a trip"),
        (Expect, {"trip": []}, "is not a trip"),
        (Expect, {"trip": "any", "within_s": 1, "within_ms": 1}, "Keep one"),
    ],
)
def test_mistakes_are_named(model, table, message):
    with pytest.raises(InputError, match=re.escape(message)):
        validate(model, table, "bench.toml")


@pytest.mark.parametrize(
    ("name", "load", "remedy"),
    [
        ("max_eror_deg", "elevation", "Did you mean max_error_deg?"),
        ("max_error_deg", "linear", "Did you mean max_error_mm?"),
        ("angle_deg", "rotary", 'Write channel = "angle_deg".'),
    ],
)
def test_unknown_names(name, load, remedy):
    with pytest.raises(BadKey, match=re.escape(remedy)) as caught:
        check_limits([Limit(metric="ticks", min=1), Limit(metric=name, max=1)], load, channels_for(load))
    assert caught.value.key == "limit[2].metric"
