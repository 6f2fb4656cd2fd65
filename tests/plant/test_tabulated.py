"""Tables as moves, against the closed forms that they were sampled from."""

import numpy as np
import pytest

import hilbench
from plant.duty import sample_move
from plant.tabulated import Rules, tabulated

TIME = np.arange(2001) / 1000
# Each with its highest acceleration.
SHAPES = {
    "cycloid": (TIME / 2 - np.sin(np.pi * TIME) / 2 / np.pi, np.pi / 2),
    "ramps": (np.where(TIME < 1, TIME**2 / 2, 1 - (2 - TIME) ** 2 / 2), 1.0),
    "sine in motion": (np.sin(4 * TIME + 0.3) / 2, 8.0),
}
DISC = {"part": [{"kind": "rotor", "inertia_kg_m2": 0.01}]}


def peak_acceleration(move):
    return np.abs(sample_move(move).acceleration).max()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("count", "noise"), [(1.5e-3, 0), (5e-5, 0), (0, 3e-4), (1.5e-3, 1e-3)])
def test_a_measured_position_gives_the_true_acceleration(shape, count, noise):
    exact, peak = SHAPES[shape]
    measured = exact + noise * np.random.default_rng(1).standard_normal(len(TIME))
    measured = np.round(np.round(measured / count) * count, 7) if count else measured
    move = tabulated(TIME, measured, Rules())
    (shaping,) = move.shapings
    assert 0.95 * peak < peak_acceleration(move) < 1.15 * peak
    assert shaping.rounding == pytest.approx(count, rel=0.01)
    assert 0 < shaping.largest_change < 0.75 * count + 4.5 * noise
    assert (shaping.lead_in > 0) == (shaping.lead_out > 0) == (shape == "sine in motion")
    assert peak_acceleration(tabulated(TIME, measured, Rules(smooth=False))) > 20 * peak


@pytest.mark.parametrize("every", [1, 40])
def test_an_exact_table_is_not_smoothed_and_turns_between_its_rows(every):
    move = tabulated(TIME[::every], SHAPES["sine in motion"][0][::every], Rules())
    assert move.shapings[0].largest_change == 0
    assert peak_acceleration(move) == pytest.approx(8, rel=0.03)


@pytest.mark.parametrize("places", [np.arange(40) % 2 * 10, np.arange(40) // 2 + 2 * (np.arange(40) % 2)])
def test_a_list_of_places_is_kept(places):
    move = tabulated(np.arange(40), places, Rules())
    assert move.duration == 39 and move.segments["position"].tolist() == places[:-1].tolist()


@pytest.mark.parametrize("rules", [Rules(), Rules(pinned=True), Rules((-0.25, 10)), Rules(lead=0.1)])
def test_a_steady_speed_is_led_into_from_rest(rules):
    move = tabulated(TIME, 2 * TIME, rules)
    states, lead = sample_move(move), move.shapings[0].lead_in
    assert lead == (4 if rules.pinned else rules.lead or min(1, -rules.travel[0]))
    assert states.rate[[0, -1]] == pytest.approx(0, abs=1e-5)
    assert (move.start, move.end) == (0, 4) if rules.pinned else move.start == -lead
    within = (states.time > lead) & (states.time < lead + 2)
    assert states.position[within] == pytest.approx(2 * (states.time[within] - lead))


def test_with_no_room_for_a_lead_in_the_move_stays_within_the_travel():
    move = tabulated(TIME, 2 * TIME, Rules((0, 4)))
    assert (move.start, move.end, move.duration) == pytest.approx((0, 4, 2))
    assert move.shapings[0].rates == pytest.approx((2, 2))


def test_a_load_against_time_keeps_step_with_the_table_and_every_command_tells_of_it():
    move = {"kind": "table", "points": np.column_stack([TIME, 90 * TIME])}
    bench = {"train": DISC, "move": move, "load": [{"kind": "time", "points": [[0.999, 0], [1, 2]]}]}
    session = hilbench.run(bench)
    assert session["angle_deg"][np.argmax(session["load_torque_nm"] > 1)] == pytest.approx(90, abs=0.2)
    for notes in (session.info.warnings, hilbench.size(bench).notes, hilbench.analyze(bench).notes):
        assert "The move's table starts at 90 deg/s, so it has a lead-in of 1 s." in notes


def test_a_measured_table_meets_its_neighbours_and_repeats():
    noisy = np.degrees(1 - np.cos(np.pi * TIME)) + 0.02 * np.random.default_rng(0).standard_normal(len(TIME))
    noisy[[0, -1]] = 0
    table = {"kind": "table", "points": np.column_stack([TIME, noisy]), "repeats": 2}
    bench = {
        "train": DISC,
        "move": {"kind": "sequence", "segment": [{"kind": "dwell", "duration_s": 1}, table]},
    }
    assert hilbench.analyze(bench).to_json()["peak_motor_torque_nm"] == pytest.approx(
        0.01 * np.pi**2, rel=0.05
    )


@pytest.mark.parametrize(
    ("step", "places"),
    [
        (0.05, np.arange(240) // 10 * 15.0),
        (0.01, np.arange(4000) // 20 * 5.0),
        (0.01, np.arange(600) * 0.5 + 0.3 * np.sin(0.6 * np.pi * np.arange(600))),
    ],
    ids=["indexing", "many indexes", "dither"],
)
def test_steps_and_dither_that_are_meant_are_not_smoothed_away(step, places):
    points = np.column_stack([step * np.arange(len(places)), places])
    move = hilbench.load_bench({"train": DISC, "move": {"kind": "table", "points": points}}).build_move()
    assert move.shapings[0].largest_change == 0


def test_a_jittering_clock_and_noise_between_long_rests_are_smoothed():
    random, (exact, peak) = np.random.default_rng(0), SHAPES["ramps"]
    assert (
        peak_acceleration(tabulated(TIME + random.uniform(-1e-4, 1e-4, len(TIME)), exact, Rules()))
        < 1.3 * peak
    )
    rested = np.pad(exact + 1e-4 * random.standard_normal(len(TIME)), 6000, constant_values=(0, 1))
    assert peak_acceleration(tabulated(np.arange(len(rested)) / 1000, rested, Rules())) < 1.3 * peak
