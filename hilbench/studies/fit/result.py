"""What a fit found, and the bench file that holds it."""

import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import tomlkit

from hilbench.bench.load import bench_from, short_tables
from hilbench.bench.schema import BENCH_FORMAT_VERSION, Bench
from hilbench.files.output import new_file
from hilbench.studies.fit.keys import with_stiction_above_friction
from hilbench.studies.fit.recording import Array, rms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEAD = "# Written by `hilbench fit`. Keys that are left out have their defaults.\n"
_STAND_INS = "# The motor, the move and any stand-in part are not from the record. Put in your own.\n"


@dataclass(frozen=True)
class Estimate:
    start: float
    value: float | None = None
    """None if the data cannot determine it."""
    low: float | None = None
    high: float | None = None
    """The ends of the 95 % confidence interval."""
    reason: str | None = None
    """Why there is no value."""


class Traces(NamedTuple):
    """At the motor, smoothed as the fit saw them."""

    time: Array
    speed: Array
    torque: Array
    start_misfit: Array
    misfit: Array


@dataclass(frozen=True)
class Fit:
    source: str
    start: Bench
    estimates: dict[str, Estimate]
    """By bench key."""
    unbalance: Estimate | None
    """The load's gravity moment, less any equilibrators', at `unbalance_angle_deg`."""
    unbalance_angle_deg: float | None
    traces: Traces
    notes: list[str]
    explained: float | None = None
    """The share of the torque's variance that the model explains; None if nothing was tried."""
    plain: bool = False
    """The record came without a machine, and was fitted as a single mass or inertia."""
    columns: dict[str, str] = field(default_factory=dict)
    """The record's heading for each role."""

    @property
    def force_per_torque(self) -> float | None:
        """For a plain mass, whose motor is only a stand-in."""
        linear = self.plain and self.start.load == "linear"
        return self.start.new_plant().extremes()[0].ratio if linear else None

    @property
    def values(self) -> dict[str, float]:
        """The keys that were determined, as overrides."""
        return {key: found.value for key, found in self.estimates.items() if found.value is not None}

    @property
    def undetermined(self) -> dict[str, str]:
        return {key: found.reason for key, found in self.estimates.items() if found.reason}

    @property
    def bench(self) -> Bench:
        """The start, with every value that was determined."""
        values = with_stiction_above_friction(self.start, self.values)
        return bench_from(self.start.to_dict(), Path.cwd(), "the fitted bench", values)

    def to_json(self) -> dict[str, Any]:
        traces, ratio = self.traces, self.force_per_torque
        torques = {"torque": traces.torque, "start_misfit": traces.start_misfit, "misfit": traces.misfit}
        return {
            "source": self.source,
            "confidence_percent": 95,
            "parameters": {key: asdict(found) for key, found in self.estimates.items()},
            "undetermined": list(self.undetermined),
            "unbalanced_moment_nm": asdict(self.unbalance) if self.unbalance else None,
            "unbalance_angle_deg": self.unbalance_angle_deg,
            "explained_percent": None if self.explained is None else 100 * self.explained,
            "plain": self.plain,
            "columns": self.columns,
            **{f"rms_{name}_nm": None if ratio else rms(values) for name, values in torques.items()},
            **{
                f"rms_{name.replace('torque', 'force')}_n": ratio * rms(values)
                for name, values in torques.items()
                if ratio
            },
            "notes": self.notes,
        }

    def write_bench(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        fitted = self.bench
        tables = {"format_version": BENCH_FORMAT_VERSION} | short_tables(fitted)
        lines = [
            f"# {key}: not determined, and left as it was.\n"
            if found.value is None
            else f"# {key}: {found.low:.6g} to {found.high:.6g}, with 95 % confidence.\n"
            for key, found in self.estimates.items()
        ]
        with new_file(Path(path), overwrite) as new:
            new.write_text(
                "".join([_HEAD, *([_STAND_INS] if self.plain else []), *lines, "\n", tomlkit.dumps(tables)]),
                encoding="utf-8",
            )

    def figure(self) -> "Figure":
        from hilbench.studies.fit.figure import draw_fit

        return draw_fit(Path(self.source).name, self.traces, self.force_per_torque)
