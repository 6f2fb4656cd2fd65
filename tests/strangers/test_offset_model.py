"""The linear model of `offset`, against the loop that it stands for."""

import pytest

import hilbench
from hilbench.couplings import offset
from hilbench.couplings.registry import coupling_of
from hilbench.runs.drive_tools import rehearse
from tests.strangers.test_commission import tables


@pytest.fixture(scope="module", params=[("cia402", "rigid"), ("odrive-0.6", "two-mass")], ids=str)
def bench(request):
    profile, model = request.param
    return hilbench.commission(tables(profile, latency_ms=2), {"model": model}).bench


def test_the_loop_diverges_where_the_model_says(bench, monkeypatch):
    def margin_with(factor):
        monkeypatch.setattr(offset, "_TRACKER_FACTORS", (factor,))
        prepared = rehearse(bench, judge=False)
        return coupling_of(prepared.plan, prepared.delay).margin(prepared.gains)

    edge = next(factor for step in range(40) if margin_with(factor := 1.07**step) == 0)
    monkeypatch.setattr(offset, "_LEAST_MARGIN", -1)
    for share, verdict in ((0.8, "pass"), (1.15, "aborted")):
        margin_with(share * edge)
        assert hilbench.run(bench).verdict == verdict
    monkeypatch.setattr(offset, "_LEAST_MARGIN", 0.02)
    with pytest.raises(hilbench.InputError, match="would be unstable"):
        hilbench.run(bench)
