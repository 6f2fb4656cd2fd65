from pathlib import Path

import numpy as np
import pytest

from hilbench.bench.load import load_bench
from hilbench.errors import InputError
from hilbench.sessions.channels import Column
from hilbench.studies.drawing import ideal_channels
from hilbench.studies.first_move import first_move

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    ("example", "keys"),
    [
        (None, {"move.from_deg": 75, "move.to_deg": 0}),
        (None, {"move.duration_s": 3000}),
        (None, {"move.kind": "step", "move.to_deg": -4}),
        (None, {"move.kind": "sine", "move.from_deg": 9, "move.amplitude_deg": 1, "move.frequency_hz": 0.25}),
        ("hoist.toml", {}),
        ("four-bar.toml", {}),
    ],
)
def test_it_is_slow_stays_within_the_move_and_comes_back(example, keys):
    strict = {"safety.overspeed_rpm": 900, "fault": [{"kind": "jam", "at_s": 1}]}
    bench = load_bench(example and EXAMPLES / example, keys | strict)
    gentle = first_move(bench)
    own, first = (ideal_channels(each) for each in (bench, gentle))
    places, reach = first[Column.POSITION_REF], np.append(own[Column.POSITION_REF], bench.move.from_deg or 0)
    assert np.ptp(places) > 0 and places[-1] == pytest.approx(places[0], abs=1e-9)
    assert reach.min() - 1e-6 <= places.min() and places.max() <= reach.max() + 1e-6
    fastest, usual = (np.abs(each[Column.SPEED_CMD]).max() for each in (first, own))
    assert fastest * bench.logged_gear_ratio <= 0.11 * bench.motor.max_rpm and fastest <= 0.55 * (
        usual or np.inf
    )
    assert gentle.safety == bench.safety and not gentle.fault


def test_a_move_that_goes_nowhere_gives_none():
    with pytest.raises(InputError, match="goes nowhere"):
        first_move(load_bench(None, {"move.kind": "dwell"}))
