import math

import pytest

from hilbench.judging.metrics import metric_units
from hilbench.sessions.wording import METRICS, metric_text, metric_words, rounded, rounded_beside


@pytest.mark.parametrize("load", ["elevation", "rotary", "linear"])
def test_every_metric_has_words_and_the_unit_that_limits_use(load):
    units = metric_units(load)
    assert {key: METRICS[key][1] for key in units} == units
    words = [metric_words(key) for key in units]
    assert len(set(words)) == len(words) and not any("_" in each for each in words)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.012345, "0.0123"), (12.749, "12.7"), (2864.4, "2864"), (99.96, "100"), (-0.5, "-0.5"), (16, "16"),
        (0.0, "0"), (3.21e-9, "3.2e-9"), (1e100, "1e100"), (None, "–"), (math.nan, "–"), (math.inf, "∞"),
    ],
)  # fmt: skip
def test_numbers_are_rounded_as_a_person_would(value, text):
    assert rounded(value) == text


def test_a_value_is_never_rounded_onto_or_across_its_bound():
    assert rounded_beside(0.050004, 0.05) == "0.050004"
    assert rounded_beside(12.349, 12.34) == "12.35"
    assert rounded_beside(0.0312345, None, 0.05) == "0.0312"
    assert rounded_beside(0.05, 0.05) == "0.05"


def test_a_metric_carries_its_unit():
    assert metric_text("max_error_deg", 0.012345) == "0.0123°"
    assert metric_text("final_angle_deg", 74.98712) == "74.987°"
    assert metric_text("peak_motor_torque_nm", 12.749) == "12.7 N·m"
    assert (metric_words("of_a_later_release"), metric_text("ticks", 16501)) == (
        "of_a_later_release",
        "16501",
    )
