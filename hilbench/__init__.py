"""A hardware-in-the-loop testbench for servo drives.

Everything in `__all__` is the public API; the subpackages are not. Each name is imported at its first use,
so that `import hilbench` is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from hilbench.errors import CodeNotAllowed, DriveError, HilbenchError, InputError, Interrupted, LinkError
from hilbench.shadowing import check_not_shadowed as _check_not_shadowed
from hilbench.version import __version__

if TYPE_CHECKING:
    from hilbench.bench.load import load_bench
    from hilbench.bench.schema import Bench
    from hilbench.drives.registry import profile_names
    from hilbench.logs.listing import list_sessions
    from hilbench.logs.notes import add_note
    from hilbench.logs.reader import open_session
    from hilbench.reports.compare import compare_sessions
    from hilbench.reports.export import export_session
    from hilbench.reports.report import write_report
    from hilbench.runs.drive_tools import probe, reset_fault
    from hilbench.runs.run import repeat, run
    from hilbench.runs.virtual_axis import VirtualAxis, eds_text, virtual_axis
    from hilbench.sessions.record import Session
    from hilbench.studies.analyze import analyze
    from hilbench.studies.bode import bode
    from hilbench.studies.commission import commission
    from hilbench.studies.doctor import doctor
    from hilbench.studies.fit import fit
    from hilbench.studies.profile_check import check_profile
    from hilbench.studies.reduce import reduce
    from hilbench.studies.size import size
    from hilbench.studies.suite import run_suite
    from hilbench.studies.sweep import sweep

_HOMES = {
    "Bench": "bench.schema",
    "load_bench": "bench.load",
    "run": "runs.run",
    "repeat": "runs.run",
    "run_suite": "studies.suite",
    "virtual_axis": "runs.virtual_axis",
    "VirtualAxis": "runs.virtual_axis",
    "eds_text": "runs.virtual_axis",
    "probe": "runs.drive_tools",
    "reset_fault": "runs.drive_tools",
    "profile_names": "drives.registry",
    "check_profile": "studies.profile_check",
    "doctor": "studies.doctor",
    "Session": "sessions.record",
    "open_session": "logs.reader",
    "list_sessions": "logs.listing",
    "add_note": "logs.notes",
    "export_session": "reports.export",
    "write_report": "reports.report",
    "compare_sessions": "reports.compare",
    "analyze": "studies.analyze",
    "size": "studies.size",
    "reduce": "studies.reduce",
    "bode": "studies.bode",
    "commission": "studies.commission",
    "fit": "studies.fit",
    "sweep": "studies.sweep",
}

__all__ = [
    "Bench",
    "CodeNotAllowed",
    "DriveError",
    "HilbenchError",
    "InputError",
    "Interrupted",
    "LinkError",
    "Session",
    "VirtualAxis",
    "__version__",
    "add_note",
    "analyze",
    "bode",
    "check_profile",
    "commission",
    "compare_sessions",
    "doctor",
    "eds_text",
    "export_session",
    "fit",
    "list_sessions",
    "load_bench",
    "open_session",
    "probe",
    "profile_names",
    "reduce",
    "repeat",
    "reset_fault",
    "run",
    "run_suite",
    "size",
    "sweep",
    "virtual_axis",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hilbench' has no attribute {name!r}")
    _check_not_shadowed("plant", "firmware_profiles")
    value = globals()[name] = getattr(importlib.import_module(f"hilbench.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
