from contextlib import closing

import pytest

from hilbench.links.base import SerialSettings
from hilbench.links.serial import open_serial
from hilbench.sessions.channels import Column


def test_the_window_serves_an_axis_shows_it_move_and_judges_it(user):
    user.window.workspace.edit({"loop.overrun_budget_percent": 100})
    user.window.go_to("Run")
    serving = user.page.serving
    user.page.tabs.setCurrentWidget(serving)
    user.pick(serving.profile, "odrive-ascii")
    user.click(serving.serve)
    user.until(
        lambda: serving.port.text() in user.page.reason.text() and user.page.verdict.text() == "SERVING"
    )
    assert "No master" in user.page.reason.text() and "No real motor" in user.window.banner.text()
    assert not (user.page.gains.apply.isEnabled() or user.page.manual.go.isEnabled())
    with closing(open_serial(serving.port.text(), SerialSettings(115200))) as master:
        master.send(b"w axis0.requested_state 8\nt 0 4\n")
        user.until(lambda: user.scope.trace[Column.POSITION][-1] > -4.51)
    user.click(user.window.stop)
    session = user.logged()
    assert session.info.served and session.verdict == "pass" == user.page.verdict.text().lower()
    assert session.metrics["final_angle_deg"] == pytest.approx(-4.5, abs=0.02) and not serving.port.text()
