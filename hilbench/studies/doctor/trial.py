"""What only trying can tell. Some of it changes a process for good, so this runs as a child process."""

import importlib
import json
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict
from importlib.util import find_spec

from hilbench.bench.loop import Loop
from hilbench.loop.priority import claim_host
from hilbench.qt_libraries import has_library, missing_libraries
from hilbench.studies.doctor.host import Check

_EXTRAS = {"parquet": "pyarrow", "mdf": "asammdf", "mujoco": "mujoco", "fmu": "fmpy"}
_KERNELS = (("plant.machines.built_in", "_advance"), ("hilbench.loop.tick", "tick"))
_LIMITS_FILE = "to /etc/security/limits.conf, with your name for USER, and log in again."
_WISHES = (
    ("cpu_pinning", "cpu", "Leave loop.cpu out."),
    ("memory_locking", "lock_memory", f"To use it, add `USER - memlock unlimited` {_LIMITS_FILE}"),
    ("real_time_priority", "high_priority", f"To use it, add `USER - rtprio 50` {_LIMITS_FILE}"),
)

Has = Callable[[str], bool]


def window_checks(
    platform: str, environment: Mapping[str, str], has_module: Has, has_library: Has
) -> list[Check]:
    if missing := [name for name in ("PyQt5", "pyqtgraph") if not has_module(name)]:
        advice = f"Only `hilbench gui` needs it: pip install {' '.join(missing)}"
        return [Check("window_libraries", f"missing: {', '.join(missing)}", advice)]
    if platform != "linux":
        return [Check("window_libraries", "installed")]
    libraries = Check("window_libraries", "installed")
    if absent := missing_libraries(has_library):
        advice = f"For `hilbench gui`, on Debian or Ubuntu: sudo apt install {' '.join(absent.values())}"
        libraries = Check("window_libraries", f"missing: {', '.join(absent)}", advice)
    for variable in ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY"):
        if environment.get(variable):
            return [libraries, Check("display", f"{variable}={environment[variable]}")]
    return [libraries, Check("display", "none", "Only `hilbench gui` needs one: use a desktop, or ssh -X.")]


def extras_check(has_module: Has) -> Check:
    if not (missing := [extra for extra, module in _EXTRAS.items() if not has_module(module)]):
        return Check("extras", f"installed: {', '.join(_EXTRAS)}")
    advice = f"Only those formats need them: pip install {' '.join(_EXTRAS[name] for name in missing)}"
    return Check("extras", f"missing: {', '.join(missing)}", advice)


def cache_check(folders: list[str | None]) -> Check:
    """`folders` are where numba keeps each kernel; None where it found no folder to write."""
    if all(folders):
        return Check("kernel_cache", f"writable: {', '.join(dict.fromkeys(map(str, folders)))}")
    advice = "Every run compiles the loop again. Set NUMBA_CACHE_DIR to a folder that you may write."
    return Check("kernel_cache", "no folder can be written", advice)


def _wish_check(name: str, key: str, advice: str) -> Check:
    linux = sys.platform == "linux"
    value = True if key != "cpu" else max(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 0
    if not claim_host(Loop.model_validate({key: value})):
        return Check(name, f"loop.{key} would be granted")
    return Check(name, f"loop.{key} would be refused; runs go on without it", advice if linux else None)


def _has_module(name: str) -> bool:
    return find_spec(name) is not None


def _try_everything() -> list[Check]:
    kernels = (getattr(importlib.import_module(module), name) for module, name in _KERNELS)
    return [
        cache_check([kernel.stats.cache_path for kernel in kernels]),
        *window_checks(sys.platform, os.environ, _has_module, has_library),
        extras_check(_has_module),
        # Last, so that there is as much memory to lock as in a run, and nothing long to do at high priority.
        *(_wish_check(*wish) for wish in _WISHES),
    ]


if __name__ == "__main__":
    print(json.dumps([asdict(check) for check in _try_everything()]), flush=True)
    os._exit(0)
