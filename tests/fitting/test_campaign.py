from tests.fitting.campaign import outcomes_of
from tests.fitting.records import GOOD


def test_a_slice_of_the_campaign_gives_true_values_or_none():
    outcomes = [
        each
        for seed in (*range(12), 19, 21, 31, 69, 125, 179, 499, 1369, 2199, 2237, 2370)
        for each in outcomes_of(seed)
    ]
    given, good = [each for each in outcomes if each.given], [each for each in outcomes if each.kind in GOOD]
    assert not [each for each in outcomes if each.far_off]
    assert sum(each.held for each in given) >= 0.9 * len(given)
    assert sum(each.given for each in good) >= 0.8 * len(good)
    assert not [each for each in given if each.kind in ("standstill", "one speed")]
