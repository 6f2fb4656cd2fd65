"""A drive's safety limits go with it into a suite, and the tighter one wins."""

import pytest

from hilbench.errors import InputError
from hilbench.studies.suite.plan import plan_suite
from tests.studies.suites import EXAMPLES, SHORT, on_emulator, write_suite

REAL = {"drive.profile": "native-serial", "drive.serial": "loop://"}
DRIVE = '[drive]\nprofile = "native-can"\nemulate = true\n'
LIMITS = "[safety]\noverspeed_rpm = 500\nfollowing_error_deg = 1\naccept_no_watchdog = false\nbrake_s = 0.1\n"
CASES = {
    "silent": "",
    "looser": "set.safety = { overspeed_rpm = 4000, accept_no_watchdog = true, brake_s = 2 }",
    "tighter": "set.safety.overspeed_rpm = 300",
}


def overspeeds(plan):
    return [case.job.bench.safety.overspeed_rpm for case in plan.cases]


def on_bench(folder, text):
    (folder / "rig.toml").write_text(text)
    return write_suite(folder, CASES, f'bench_file = "rig.toml"{SHORT}')


@pytest.mark.parametrize(("text", "overrides"), [(DRIVE + LIMITS, {}), (LIMITS, REAL)])
def test_a_case_cannot_loosen_the_limits_of_a_drives_bench_file(text, overrides, tmp_path):
    plan = plan_suite(on_bench(tmp_path, text), overrides)
    assert overspeeds(plan) == [500, 500, 300]
    looser = plan.cases[1]
    assert (looser.job.bench.safety.accept_no_watchdog, looser.job.bench.safety.brake_s) == (False, 2)
    assert [len(case.notes) for case in plan.cases] == [0, 2, 0]
    assert "safety.overspeed_rpm stays at 500.0, which is tighter than 4000.0." in looser.notes


def test_nor_those_that_the_suite_states_beside_its_drive(tmp_path):
    head = f"{SHORT}set.safety.overspeed_rpm = 500\n"
    assert overspeeds(plan_suite(write_suite(tmp_path, CASES, head), REAL)) == [500, 4000, 300]
    head += 'set.drive = { profile = "native-can", emulate = true }'
    assert overspeeds(plan_suite(write_suite(tmp_path, CASES, head))) == [500, 500, 300]


def test_between_the_command_line_and_a_case_the_tighter_wins(tmp_path):
    suite, limit = write_suite(tmp_path, CASES), {"safety.overspeed_rpm": 500}
    for drive in (REAL, on_emulator("cia402")):
        assert overspeeds(plan_suite(suite, drive | limit)) == [500, 500, 300]


def test_without_a_drive_later_keys_win(tmp_path):
    suite = on_bench(tmp_path, LIMITS)
    assert overspeeds(plan_suite(suite)) == [500, 4000, 300]
    assert overspeeds(plan_suite(suite, {"safety.overspeed_rpm": 600})) == [600] * 3


def test_a_borrowed_drive_brings_its_limits(cli, tmp_path):
    (tmp_path / "rig.toml").write_text(DRIVE + LIMITS)
    suite = write_suite(tmp_path, CASES)
    cases = cli("test", suite, "--drive-from", "rig.toml", "--set=safety.overspeed_rpm=900", "--json").json[
        "cases"
    ]
    assert [(case["mode"], case["cause"]) for case in cases] == [("emulated", "overspeed")] * 3
    assert [case["reason"].rpartition("= ")[2] for case in cases] == ["500.", "500.", "300."]
    assert any("stays at 500" in warning for warning in cases[1]["warnings"])


def test_a_limit_in_another_unit_than_the_suites_load_is_left_behind(tmp_path):
    (tmp_path / "rig.toml").write_text(DRIVE + LIMITS)
    suite = write_suite(tmp_path, {"a": ""}, f"bench_file = '{EXAMPLES / 'lead-screw-stage.toml'}'")
    safety = plan_suite(suite, drive_from=tmp_path / "rig.toml").cases[0].job.bench.safety
    assert (safety.overspeed_rpm, safety.following_error_deg) == (500, None)


def test_a_bad_limit_is_named_even_where_it_is_overridden(tmp_path):
    suite = write_suite(tmp_path, {"a": 'set.safety.overspeed_rpm = "fast"'})
    with pytest.raises(InputError, match=r'"a".*overspeed_rpm'):
        plan_suite(suite, REAL | {"safety.overspeed_rpm": 500})
