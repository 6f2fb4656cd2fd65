import numpy as np
import pytest

from hilbench import run
from hilbench.runs.spectators import watched_by


class Spectator:
    def __init__(self):
        self.infos, self.blocks, self.sessions = [], [], []
        self.began, self.rows, self.ended = self.infos.append, self.blocks.append, self.sessions.append


@pytest.mark.parametrize("realtime", [False, True])
def test_a_spectator_sees_every_row_of_the_runs_made_under_it(realtime):
    short = {"move.to_deg": -4.9, "move.duration_s": 2, "loop.overrun_budget_percent": 100}
    with watched_by(spectator := Spectator()):
        session = run(None, short, realtime=realtime)
    run(None, short)
    assert (spectator.infos, spectator.sessions) == ([session.info], [session])
    assert np.array_equal(np.concatenate(spectator.blocks)[:, 0], session["time_s"])
