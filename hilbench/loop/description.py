"""All that is known of a run before its first tick."""

import platform
from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np

from hilbench.bench.own_code import file_hashes
from hilbench.bench.wiring import Endpoint
from hilbench.control.gains import Gains
from hilbench.control.plan import Plan
from hilbench.loop.job import Job
from hilbench.rig.outlook import outlook_of
from hilbench.rig.preparation import Prepared
from hilbench.sessions.record import RunInfo
from hilbench.version import __version__


def describe(job: Job, plan: Plan, drives: Prepared | None, gains: Gains, warnings: list[str]) -> RunInfo:
    wiring = job.wiring
    return RunInfo(
        bench=job.bench.to_dict(),
        load=job.bench.load,
        mode="simulation" if wiring is None else "emulated" if wiring.emulated else "real",
        realtime=job.realtime,
        rate_hz=plan.rate_hz,
        move_s=0.0 if job.manual else plan.move.duration,
        started=datetime.now().astimezone().isoformat(timespec="milliseconds"),
        versions={"hilbench": __version__, "python": platform.python_version(), "numpy": np.__version__},
        coupling=wiring.coupling if wiring else None,
        profile=_profile_keys(wiring.tested if wiring else None),
        load_profile=_profile_keys(wiring.load if wiring else None),
        identity=asdict(drives.identity) if drives else None,
        link=drives.describe_link(wiring) if drives and wiring else None,
        gains=gains.as_keys(),
        steered=job.manual or job.excitation is not None,
        warnings=warnings,
        outlook=outlook_of(plan, job.excitation),
        model_hashes=file_hashes(job.bench),
        model_notes=list(plan.plant.notes),
        channels=job.bench.channels,
    )


def _profile_keys(endpoint: Endpoint | None) -> dict[str, Any] | None:
    return endpoint.profile.model_dump(exclude_none=True) if endpoint else None
