"""What Linux says about this computer in /proc, /sys and /dev. Nothing is changed, and no port is opened."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

_USUAL_REAL_TIME_SHARE = 0.95


@dataclass(frozen=True)
class Check:
    """One thing that was looked at."""

    name: str
    finding: str
    advice: str | None = None
    """What to change; None if nothing."""


def _may_open(port: Path) -> bool:
    return os.access(port, os.R_OK | os.W_OK)


def host_checks(root: Path, processors: int, may_open: Callable[[Path], bool] = _may_open) -> list[Check]:
    """`root` holds proc, sys and dev. What cannot be read there is left out."""
    checks = (
        _usb_latency(root),
        _port_permissions(root, may_open),
        _throttling(root),
        _governor(root),
        _load(root, processors),
        _quota(root),
        _virtual_machine(root),
    )
    return [check for check in checks if check]


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").split()
    except OSError:
        return []


def _number(path: Path, index: int = 0) -> float | None:
    try:
        return float(_words(path)[index])
    except (IndexError, ValueError):
        return None


def _usb_latency(root: Path) -> Check:
    folder = "sys/bus/usb-serial/devices"
    found = {path.parent.name: _number(path) for path in sorted(root.glob(f"{folder}/*/latency_timer"))}
    timers = {port: timer for port, timer in found.items() if timer is not None}
    listed = ", ".join(f"{port}: {timer:g} ms" for port, timer in timers.items())
    slow = [f"/{folder}/{port}/latency_timer" for port, timer in timers.items() if timer > 1]
    advice = (
        "The adapter holds each reply back this long. A run asks for 1 ms when it opens the port; "
        f"if `hilbench probe` still shows a slow round trip: echo 1 | sudo tee {' '.join(slow)}"
    )
    return Check(
        "usb_latency_timer", listed or "no adapter with a timer is plugged in", advice if slow else None
    )


def _port_permissions(root: Path, may_open: Callable[[Path], bool]) -> Check:
    ports = sorted(port for kind in ("USB", "ACM") for port in root.glob(f"dev/tty{kind}*"))
    if closed := [port for port in ports if not may_open(port)]:
        names = " ".join(f"/dev/{port.name}" for port in closed)
        advice = (
            f"Join the group that `ls -l {names}` shows, and log in again: sudo usermod -aG dialout $USER"
        )
        return Check("serial_permissions", f"no permission for {names}", advice)
    usable = f"may open {', '.join(port.name for port in ports)}"
    return Check("serial_permissions", usable if ports else "no USB serial port is plugged in")


def _throttling(root: Path) -> Check | None:
    runtime, period = (_number(root / f"proc/sys/kernel/sched_rt_{key}_us") for key in ("runtime", "period"))
    if runtime is None or not period:
        return None
    if runtime < 0 or runtime >= period:
        return Check("real_time_throttling", "off")
    finding = f"real-time tasks get {100 * runtime / period:.3g} % of a processor"
    if runtime / period >= _USUAL_REAL_TIME_SHARE:
        return Check("real_time_throttling", f"{finding}; at that priority the loop sleeps to stay below it")
    advice = (
        f"At real-time priority the kernel may stall the loop for {(period - runtime) / 1000:.0f} ms. "
        f"Raise the share: sudo sysctl kernel.sched_rt_runtime_us={period * _USUAL_REAL_TIME_SHARE:.0f}"
    )
    return Check("real_time_throttling", finding, advice)


def _governor(root: Path) -> Check | None:
    files = root.glob("sys/devices/system/cpu/cpu[0-9]*/cpufreq/scaling_governor")
    if not (governors := {word for path in files for word in _words(path)}):
        return None
    advice = "A processor that saves power wakes late: sudo cpupower frequency-set -g performance"
    return Check(
        "cpu_governor", ", ".join(sorted(governors)), advice if governors != {"performance"} else None
    )


def _load(root: Path, processors: int) -> Check | None:
    if (load := _number(root / "proc/loadavg")) is None:
        return None
    advice = None
    if processors < 2:
        advice = "The loop and its log take turns on one processor. Use a computer with two or more."
    elif load > processors - 1:
        advice = "The loop keeps time best with a processor to itself. Close other programs."
    return Check("cpu_load", f"{load:g} over the last minute; processors: {processors}", advice)


def _quota(root: Path) -> Check | None:
    quota, period = (_number(root / "sys/fs/cgroup/cpu.max", index) for index in (0, 1))
    if quota is None or not period:
        return None
    advice = (
        "A container that has used its quota is paused. Give it whole processors (--cpuset-cpus) instead."
    )
    return Check("cpu_quota", f"limited to the time of {quota / period:.3g} processors", advice)


def _virtual_machine(root: Path) -> Check | None:
    words = _words(root / "proc/cpuinfo")
    # Only x86 lists the flag.
    if "flags" not in words:
        return None
    if "hypervisor" not in words:
        return Check("virtual_machine", "no")
    advice = "Its host can pause it at any time. With a real drive, prefer a physical computer."
    return Check("virtual_machine", "yes", advice)
