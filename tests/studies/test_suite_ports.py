"""Suites on a drive behind a port, which the bench must treat as real."""

import io
import math
from xml.etree import ElementTree

import pytest

from hilbench.drives.registry import load_profile, protocol_named
from hilbench.drives.servo import Servo, ServoSettings
from hilbench.errors import InputError
from hilbench.studies.suite import run_suite
from tests.links.served import served
from tests.studies.suites import ABORTS, SHORT, verdicts, write_suite

# No stall of the computer may decide these tests.
PATIENT = f"""{SHORT}
set.loop.overrun_budget_percent = 100
set.loop.rate_hz = 200
set.safety = {{ watchdog_s = 5, stale_feedback_s = 5 }}
"""


class Unpluggable:
    """An emulated drive that can fall silent for good."""

    def __init__(self):
        profile = load_profile("native-serial")
        self.drive = protocol_named(profile.protocol).emulator(profile, Servo(ServoSettings()))
        self.plugged = True

    def __getattr__(self, name):
        if self.plugged:
            return getattr(self.drive, name)
        return math.inf if name == "wake_at" else lambda *_: []


@pytest.fixture
def device():
    return Unpluggable()


@pytest.fixture
def port(device):
    with served(device, tcp=True) as address:
        yield address


def at(port):
    return {"drive.profile": "native-serial", "drive.serial": port}


def test_one_confirmation_covers_the_suite_until_an_abort(tmp_path, port):
    cases = {"a": "", "b": 'fault = [{ kind = "trip", at_s = 0 }]', "c": ABORTS, "d": ""}
    asked = []
    result = run_suite(
        write_suite(tmp_path, cases, PATIENT), at(port), confirm=lambda info: not asked.append(info)
    )
    assert verdicts(result) == ["pass", "skipped", "aborted", "not-run"], result.cases
    assert len(asked) == 1
    assert '"c" was aborted on a real drive' in result.reason


def test_an_unconfirmed_disable_stops_the_suite_though_the_trip_was_expected(tmp_path, device, port):
    def unplug(share):
        device.plugged = device.plugged and share == 0

    keys = """expect.trip = ["stale-feedback", "link-lost"]
        set.move.duration_s = 60
        set.axis.mass_kg = 1
        set.safety = { stale_feedback_s = 1, following_error_deg = 90 }"""
    suite = write_suite(tmp_path, {"a": keys, "b": ""}, PATIENT)
    result = run_suite(suite, at(port), confirm=True, progress=unplug)
    assert (result.verdict, verdicts(result)) == ("aborted", ["aborted", "not-run"]), result.cases
    assert result.reason.startswith("THE DRIVE DID NOT CONFIRM")


def test_nothing_is_enabled_without_a_yes(cli, tmp_path, port, monkeypatch):
    suite = write_suite(tmp_path, {"a": "", "b": ""}, PATIENT)
    with pytest.raises(InputError, match="confirm"):
        run_suite(suite, at(port))
    monkeypatch.setattr("sys.stdin", io.StringIO("n\ny\n"))
    outcome = cli("test", suite, "--drive", "native-serial", "--serial", port, "--json")
    assert (outcome.status, outcome.err.count("Enable the drive?")) == (3, 1)
    assert [case["verdict"] for case in outcome.json["cases"]] == ["error", "not-run"]
    assert list(tmp_path.iterdir()) == [suite]


def test_a_missing_adapter_is_an_error_and_no_failure(cli, tmp_path):
    suite = write_suite(tmp_path, {"a": "", "b": ""})
    outcome = cli(
        "test", suite, "--drive", "native-serial", "--serial", tmp_path / "gone", "-y", "--junit", "r.xml"
    )
    totals = ElementTree.parse(tmp_path / "r.xml").getroot()
    assert (outcome.status, totals.get("failures"), totals.get("errors")) == (3, "0", "2")
