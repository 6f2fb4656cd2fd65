from pathlib import Path

import numpy as np
import pytest

from hilbench.bench.load import load_bench
from hilbench.sessions.channels import Column
from hilbench.studies.analyze import analyze
from hilbench.studies.drawing import Draughtsman, ideal_channels


def ends(sketch, kind, role):
    return next(shape.points for shape in sketch.shapes if (shape.kind, shape.role) == (kind, role))


def test_the_actuators_are_drawn_to_scale():
    bench = load_bench()
    columns, draughtsman = analyze(bench).columns, Draughtsman(bench)
    for row in (0, 700, -1):
        for role in ("screw", "equilibrator"):
            anchor, pin = ends(draughtsman.at(columns["angle_deg"][row]), "line", role)
            assert abs(pin - anchor) == pytest.approx(columns[f"{role}_length_m"][row])


def test_the_arrows_balance_about_the_trunnion_at_a_steady_speed():
    bench = load_bench()
    ideal = ideal_channels(bench)
    row = np.searchsorted(ideal[Column.TIME], 8.0)
    sketch = Draughtsman(bench).at(
        *(ideal[each][row] for each in (Column.POSITION_REF, Column.ACTUATOR, Column.SUPPORT))
    )
    arrows = [ends(sketch, "arrow", role) for role in ("weight", "screw", "equilibrator")]
    moments = [(tail.conjugate() * (tip - tail)).imag for tail, tip in arrows]
    assert moments[0] < 0 and sum(moments) == pytest.approx(0, abs=1e-9)


def test_a_four_bar_keeps_its_lengths():
    bench = load_bench(Path(__file__).parents[2] / "examples" / "four-bar.toml")
    sketch = Draughtsman(bench).at(123.0)
    (_, crank_pin), (pivot, rocker_pin) = ends(sketch, "line", "screw"), ends(sketch, "line", "equilibrator")
    lengths = [1000 * abs(link) for link in (crank_pin, rocker_pin - crank_pin, rocker_pin - pivot)]
    fourbar = bench.fourbar
    assert lengths == pytest.approx(
        [link.length_mm for link in (fourbar.crank, fourbar.coupler, fourbar.rocker)]
    )


@pytest.mark.parametrize(
    ("example", "key", "metres"),
    [
        (None, "axis.cg_x_mm", 2.497),
        (None, "axis.cg_y_mm", 0.03),
        (None, "axis.screw.arm_mm", 1.13),
        (None, "axis.equilibrator.anchor_mm", 1.7586),
        ("four-bar.toml", "fourbar.crank.length_mm", 0.3),
        ("four-bar.toml", "fourbar.rocker.length_mm", 0.5),
        ("four-bar.toml", "fourbar.ground_mm", 0.9),
    ],
)
def test_a_marked_dimension_is_as_long_as_its_key_says(example, key, metres):
    draughtsman = Draughtsman(load_bench(example and Path(__file__).parents[2] / "examples" / example))
    first, second = (shape.points[1] for shape in draughtsman.marks(key, 40.0) if shape.kind == "arrow")
    assert abs(first - second) == pytest.approx(metres) and not draughtsman.marks("loop.rate_hz", 40.0)


def test_each_part_of_a_train_has_a_place_of_its_own():
    bench = load_bench(Path(__file__).parents[2] / "examples" / "hoist.toml")
    draughtsman, count = Draughtsman(bench, with_parts=True), len(bench.train.part)
    places = [draughtsman.marks(f"train.part[{n}].name", 0)[0].points[0].real for n in range(1, count + 1)]
    assert places == sorted(set(places)) and not draughtsman.marks(f"train.part[{count + 1}].name", 0)
