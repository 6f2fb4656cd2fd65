from pathlib import Path

import pytest

from hilbench.bench.load import load_bench
from hilbench.errors import InputError
from hilbench.studies.linkage_analysis import analyze_fourbar
from hilbench.studies.size import size

EXAMPLE = Path(__file__).parents[2] / "examples" / "four-bar.toml"


def analysed(*settings):
    return analyze_fourbar(load_bench(EXAMPLE, list(settings))).to_json()


def test_the_example_is_the_textbook_case():
    result = analysed()
    at = [
        result["at"][f"{link}_{key}"]
        for key in ("angle_deg", "speed_rad_s", "accel_rad_s2")
        for link in ("coupler", "rocker")
    ]
    assert at == pytest.approx([16.545, 69.529, -1.733, 3.580, 24.39, 77.49], rel=2e-4)
    assert result["grashof_class"] == "crank-rocker"
    # By the law of cosines, with the crank along the ground line.
    assert result["min_transmission_angle_deg"] == pytest.approx(38.942, abs=1e-3)
    assert result["max_transmission_angle_deg"] == pytest.approx(114.975, abs=1e-3)


def test_the_crossed_assembly_mirrors_the_open_one():
    mirrored = analysed("fourbar.assembly=crossed", "fourbar.at.angle_deg=-45")["at"]
    assert (mirrored["coupler_angle_deg"], mirrored["rocker_angle_deg"]) == pytest.approx(
        (-16.545, -69.529), abs=1e-3
    )


def test_at_rest_the_ground_carries_the_weight_and_the_outside_force():
    still = "fourbar.at.speed_rad_s=0", "fourbar.at.accel_rad_s2=0", "fourbar.load.force_x_n=7"
    at = analysed(*still, "fourbar.ground_angle_deg=20")["at"]
    carried = [at[f"crank_pivot_{axis}_n"] + at[f"rocker_pivot_{axis}_n"] for axis in "xy"]
    assert carried == pytest.approx([-7, 6 * 9.81])


def test_without_an_instant_the_hardest_is_reported():
    tables = load_bench(EXAMPLE).to_dict()
    del tables["fourbar"]["at"]
    result = analyze_fourbar(load_bench(tables)).to_json()
    assert abs(result["at"]["crank_torque_nm"]) == pytest.approx(result["peak_crank_torque_nm"])


@pytest.mark.parametrize("study", [analyze_fourbar, size])
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["fourbar.crank.length_mm=600"], r"move: .* cannot assemble.* between 20\.74° and 137\.01°"),
        (["fourbar.rocker.length_mm=300"], "dead centre"),
        (["fourbar.ground_mm=1700"], "fourbar.ground_mm: the linkage cannot close"),
        (["move.to_deg=1e6"], "over 500 turns"),
    ],
)
def test_a_move_that_the_linkage_cannot_make_is_refused(study, settings, message):
    with pytest.raises(InputError, match=message):
        study(load_bench(EXAMPLE, settings))


def test_an_instant_at_which_it_cannot_assemble_is_refused():
    with pytest.raises(InputError, match=r"fourbar\.at\.angle_deg: .* at 180°"):
        analysed(
            "fourbar.crank.length_mm=600", "move.from_deg=30", "move.to_deg=90", "fourbar.at.angle_deg=180"
        )
