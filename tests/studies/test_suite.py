import signal
from xml.etree import ElementTree

import pytest

from hilbench.errors import InputError
from hilbench.logs.reader import open_session
from hilbench.studies.suite import run_suite
from hilbench.studies.suite.result import SuiteInterrupted
from tests.studies.suites import ABORTS, FAILS, FIXTURE, SHORT, on_emulator, verdicts, write_suite


@pytest.mark.parametrize("drive", [{}, on_emulator("native-can")])
def test_version_1_runs_and_each_case_has_its_log(tmp_path, drive):
    shares = []
    result = run_suite(FIXTURE, drive, log=tmp_path / "new" / "logs", progress=shares.append)
    assert (result.verdict, verdicts(result)) == ("pass", ["pass"] * 3)
    assert shares == sorted(shares)
    assert shares[-1] == pytest.approx(1)
    assert sorted(result.folder.iterdir()) == [case.session for case in result.cases]
    for case in result.cases:
        session = open_session(case.session)
        assert (session.info.bench["session"]["name"], session.metrics) == (case.name, case.metrics)


def test_a_second_run_into_one_folder_overwrites_nothing(tmp_path):
    assert [run_suite(FIXTURE, log=tmp_path).verdict for _ in range(3)] == ["pass"] * 3
    assert len(list(tmp_path.iterdir())) == 9


def test_nothing_runs_if_the_last_case_is_impossible(tmp_path):
    with pytest.raises(InputError, match="max_rpm"):
        run_suite(write_suite(tmp_path, {"a": "", "b": "set.move.to_deg = 70"}), log=tmp_path / "logs")
    assert not (tmp_path / "logs").exists()


def test_a_suite_with_nothing_to_run_does_not_pass(tmp_path):
    with pytest.raises(InputError, match="no case applies"):
        run_suite(write_suite(tmp_path, {"a": 'only.modes = ["real"]'}))


def test_an_emulator_is_new_for_each_case_so_the_suite_goes_on(tmp_path):
    cases = {"a": ABORTS, "b": "set.loop.speed_gain_nm_s = 1e4", "c": FAILS, "d": ""}
    result = run_suite(write_suite(tmp_path, cases), on_emulator("native-can"))
    assert (result.verdict, verdicts(result)) == ("aborted", ["aborted", "error", "fail", "pass"])


def test_progress_cancels_by_raising(tmp_path):
    def cancel(share):
        if share > 0.4:
            raise InputError("cancelled")

    with pytest.raises(InputError, match="cancelled"):
        run_suite(FIXTURE, on_emulator("native-can"), log=tmp_path, progress=cancel)
    endings = [open_session(log).result.ending for log in sorted(tmp_path.iterdir())]
    assert [(ending.cause, ending.drive_disabled) for ending in endings] == [
        ("completed", True),
        ("operator", True),
    ]


def test_ctrl_c_stops_the_suite_and_keeps_its_results():
    with pytest.raises(SuiteInterrupted) as raised:
        run_suite(
            FIXTURE,
            on_emulator("native-can"),
            progress=lambda share: share > 0.4 and signal.raise_signal(signal.SIGINT),
        )
    assert verdicts(raised.value.result) == ["pass", "aborted", "not-run"]
    assert raised.value.result.exit_status == 3


@pytest.mark.parametrize(
    ("cases", "status", "verdict"),
    [({"a": ""}, 0, "pass"), ({"a": FAILS, "b": ""}, 1, "fail"), ({"a": FAILS, "b": ABORTS}, 3, "aborted")],
)
def test_exit_status_and_json(cli, tmp_path, cases, status, verdict):
    outcome = cli("test", write_suite(tmp_path, cases), "--json")
    assert (outcome.status, outcome.json["verdict"]) == (status, verdict)
    assert ("Too tight" in outcome.json["reason"]) == (status > 0)
    assert len(list(tmp_path.glob("suite-*/*.mcap"))) == len(cases)


def test_junit_keeps_failure_and_error_apart_whatever_the_text(cli, tmp_path):
    odd = r"<b>&\"]]>[bold]\u0000\u001b[2J\uffff=1+1 é"
    cases = {odd: FAILS, "abort": ABORTS, "skip": 'only.modes = ["real"]', "../../good": ""}
    outcome = cli(
        "test", write_suite(tmp_path, cases, f'name = "{odd}"{SHORT}'), "--out", "o", "--junit", "o/r.xml"
    )
    assert "[bold]??[2J" in outcome.out
    assert len(list((tmp_path / "o").glob("*.mcap"))) == 3
    suite = ElementTree.parse(tmp_path / "o" / "r.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == ["4", "1", "1", "1"]
    elements = suite.findall("testcase")
    tags = [[child.tag for child in case if child.tag != "system-out"] for case in elements]
    assert tags == [["failure"], ["error"], ["skipped"], []]
    assert elements[0].get("name") == '<b>&"]]>[bold]\ufffd\ufffd[2J\ufffd=1+1 é'
    assert "Too tight" in elements[0].find("failure").get("message")


def test_an_existing_junit_file_is_refused_before_anything_runs(cli, tmp_path):
    (tmp_path / "r.xml").write_text("mine")
    assert cli("test", FIXTURE, "--junit", "r.xml").status == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert cli("test", FIXTURE, "--junit", "r.xml", "--force").status == 0


def test_list_runs_nothing(cli, tmp_path):
    listed = cli("test", FIXTURE, "--list", "--json", "--drive", "a6-rs", "--emulate").json["cases"]
    assert [bool(case["skip"]) for case in listed] == [False, False, True]
    assert "Drive fault" in cli("test", FIXTURE, "--list").out
    assert not list(tmp_path.iterdir())
