import os

import numpy as np
import pytest

from hilbench.studies.doctor.host import host_checks
from hilbench.studies.doctor.latency import Latency, measure_latency
from hilbench.studies.doctor.study import timing_check
from hilbench.studies.doctor.trial import cache_check, extras_check, window_checks


def latency(usual_us, stalls_us=()):
    """Ten seconds at 1 kHz."""
    return Latency(1000, 10, np.array([usual_us] * (10_000 - len(stalls_us)) + list(stalls_us), float))


@pytest.mark.parametrize(
    ("sample", "rate_hz"),
    [
        (latency(1), 5000),
        (latency(51), 2000),
        (latency(449), 1000),
        (latency(451), 500),
        (latency(1, [900] * 200), 500),
        (latency(1, [5000]), 5000),
        # Too rare for the percentile, but 2 % of the time at 100 Hz and above.
        (latency(1, [10_000] * 20), 50),
        (latency(60_000), None),
    ],
)
def test_highest_safe_rate(sample, rate_hz):
    assert sample.max_safe_rate_hz == rate_hz


def test_histogram_and_figures():
    sample = latency(0.5, [1, 1.9, 2500, 1e6])
    filled = {
        (each["from_us"], each["below_us"]): each["ticks"] for each in sample.histogram() if each["ticks"]
    }
    assert filled == {(0, 1): 9996, (1, 2): 2, (2000, 5000): 1, (50_000, None): 1}
    assert sample.figures()["overrun_percent"] == pytest.approx(10.02)


def test_timing_advice():
    assert timing_check(latency(1, [5000])).advice is None
    assert "loop.rate_hz to 500" in timing_check(latency(451)).advice
    assert "watchdog" in timing_check(latency(1, [200_000])).advice


def test_a_stall_is_measured_once_and_its_deadlines_are_skipped(monkeypatch):
    delays = iter([0, 0, 0.0105] + [0] * 100)
    monkeypatch.setattr("hilbench.loop.pacing.Pacer.wait", lambda pacer, deadline: deadline + next(delays))
    expected = {"ticks": 90, "overrun_percent": 10, "lateness_max_us": 10_500}
    figures = measure_latency(0.1, 1000).figures()
    assert {key: figures[key] for key in expected} == pytest.approx(expected, rel=1e-3)


def checks_of(root, files, processors=4, **keys):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return {check.name: check for check in host_checks(root, processors, **keys)}


@pytest.mark.parametrize(
    ("name", "file", "good", "bad", "advice"),
    [
        (
            "usb_latency_timer",
            "sys/bus/usb-serial/devices/ttyUSB3/latency_timer",
            1,
            16,
            "ttyUSB3/latency_timer",
        ),
        ("real_time_throttling", "proc/sys/kernel/sched_rt_runtime_us", 950_000, 500_000, "for 500 ms"),
        ("real_time_throttling", "proc/sys/kernel/sched_rt_runtime_us", -1, 0, "runtime_us=950000"),
        (
            "cpu_governor",
            "sys/devices/system/cpu/cpu1/cpufreq/scaling_governor",
            "performance",
            "powersave",
            "cpupower",
        ),
        ("cpu_load", "proc/loadavg", "2.9 9 9 1/2 3", "3.1 0 0 1/2 3", "Close other programs"),
        ("virtual_machine", "proc/cpuinfo", "flags : fpu", "flags : fpu hypervisor", "physical"),
    ],
)
def test_host_settings(tmp_path, name, file, good, bad, advice):
    period = {"proc/sys/kernel/sched_rt_period_us": 1_000_000}
    assert checks_of(tmp_path, period | {file: good})[name].advice is None
    assert advice in checks_of(tmp_path, {file: bad})[name].advice
    assert not any(check.advice for check in checks_of(tmp_path, {file: ""}).values())


def test_a_containers_quota_and_a_single_processor(tmp_path):
    assert "cpu_quota" not in checks_of(tmp_path, {"sys/fs/cgroup/cpu.max": "max 100000"})
    checks = checks_of(tmp_path, {"sys/fs/cgroup/cpu.max": "50000 100000", "proc/loadavg": "0"}, processors=1)
    assert "0.5 processors" in checks["cpu_quota"].finding
    assert "two or more" in checks["cpu_load"].advice


def test_only_ports_that_cannot_be_opened_are_named(tmp_path):
    ports = {"dev/ttyUSB0": "", "dev/ttyACM1": ""}
    check = checks_of(tmp_path, ports, may_open=lambda port: "USB" in port.name)["serial_permissions"]
    assert (check.finding, "dialout" in check.advice) == ("no permission for /dev/ttyACM1", True)
    assert checks_of(tmp_path, ports)["serial_permissions"].advice is None


def test_missing_libraries_come_with_their_packages():
    libraries, display = window_checks("linux", {}, bool, lambda name: not name.startswith("libGL"))
    assert libraries.advice.endswith("apt install libgl1")
    assert display.advice
    assert not any(check.advice for check in window_checks("linux", {"DISPLAY": ":0"}, bool, bool))
    assert not any(check.advice for check in window_checks("win32", {}, bool, lambda _: False))
    assert window_checks("linux", {}, lambda name: name != "PyQt5", bool)[0].finding == "missing: PyQt5"
    assert extras_check(lambda name: name != "asammdf").advice.endswith("pip install asammdf")
    assert "NUMBA_CACHE_DIR" in cache_check(["a", None]).advice


def test_the_command_tries_its_wishes_in_another_process(cli, tmp_path):
    def scheduling():
        return hasattr(os, "sched_getaffinity") and (os.sched_getaffinity(0), os.sched_getscheduler(0))

    before = scheduling()
    outcome = cli("doctor", "--seconds", 0.1, "--json", "--plot", "d.png")
    assert (outcome.status, scheduling()) == (0, before)
    assert sum(each["ticks"] for each in outcome.json["histogram"]) == outcome.json["timing"]["ticks"]
    assert {"real_time_priority", "kernel_cache"} <= {check["name"] for check in outcome.json["checks"]}
    assert (tmp_path / "d.png").read_bytes().startswith(b"\x89PNG")


def test_a_child_that_cannot_start_is_a_finding(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.executable", str(tmp_path / "gone"))
    outcome = cli("doctor", "--seconds", 0.1)
    assert outcome.status == 0
    assert "loop_process" in outcome.out
    assert "Highest safe rate" in outcome.out


@pytest.mark.parametrize(
    "flags", ["--seconds 0", "--seconds nan", "--seconds 1e9", "--rate 0", "--plot d.doc"]
)
def test_bad_flags_are_refused(cli, flags):
    outcome = cli("doctor", *flags.split())
    assert (outcome.status, outcome.out) == (2, "")
