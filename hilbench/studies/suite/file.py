"""The keys of a suite file: a list of cases over a bench file."""

import math
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from hilbench.bench.faults import Fault
from hilbench.bench.load import anchor_paths
from hilbench.bench.loop import FASTEST_HZ
from hilbench.bench.overrides import flattened
from hilbench.bench.schema import Bench
from hilbench.drives.profile import Coupling
from hilbench.errors import InputError
from hilbench.files.schema import BadKey, Table, check_format_version, read_toml, validate
from hilbench.judging.expectation import Expect
from hilbench.judging.limits import Limit
from hilbench.sessions.record import Mode

SUITE_FORMAT_VERSION = 1
MOST_CASES = 1000


class Only(Table):
    """Where a case applies. Anywhere else it is skipped."""

    modes: list[Mode] | None = Field(None, min_length=1)
    """Of simulation, emulated and real."""
    couplings: list[Literal["none", Coupling]] | None = Field(None, min_length=1)
    """Pure simulation's is none."""
    min_rate_hz: float | None = Field(None, ge=1, le=FASTEST_HZ)
    """The link makes at least this many exchanges per second."""
    below_rate_hz: float | None = Field(None, gt=1, le=FASTEST_HZ)
    """The link makes fewer than this."""

    @model_validator(mode="after")
    def _can_apply(self) -> Self:
        if (self.min_rate_hz or 0) >= (self.below_rate_hz or math.inf):
            raise BadKey("below_rate_hz", "the case could never run. Make it greater than min_rate_hz.")
        return self


class _Changes(Table):
    bench_file: str | None = Field(None, min_length=1)
    """The bench file to start from. If left out, the suite's, or else the reference axis."""
    set: dict[str, Any] = Field({})
    """Bench keys to change."""
    limit: list[Limit] = Field([])
    """Added to the bench file's."""


class Case(_Changes):
    name: str = Field(min_length=1, max_length=120)
    """What outputs call it."""
    fault: list[Fault] = Field([])
    """Added to the bench file's."""
    expect: Expect | None = None
    """In place of the bench file's."""
    parameters: dict[str, Any] = Field({})
    """Bench keys, each with a list of values. The case runs once for every combination."""
    only: Only = Only()

    @model_validator(mode="after")
    def _parameters_are_lists(self) -> Self:
        fixed = flattened(self.set)
        for key, values in flattened(self.parameters).items():
            if not isinstance(values, list) or not values:
                raise BadKey(
                    f"parameters.{key}", "a parameter is a list of values, such as [1, 2]. Write one."
                )
            if key in fixed:
                raise BadKey(f"parameters.{key}", "this key is also in the case's set. Keep one of them.")
        return self

    @property
    def runs(self) -> int:
        return math.prod(len(values) for values in flattened(self.parameters).values())


class Suite(_Changes):
    format_version: int = Field(SUITE_FORMAT_VERSION, ge=1, le=SUITE_FORMAT_VERSION)
    name: str | None = Field(None, min_length=1, max_length=200)
    """If left out, the file's name."""
    case: list[Case] = Field([])

    @model_validator(mode="after")
    def _has_cases(self) -> Self:
        if not self.case:
            raise BadKey("case", "a suite needs at least one [[case]] table with a name. Add one.")
        names, runs = set(), 0
        for number, case in enumerate(self.case, start=1):
            if case.name in names:
                raise BadKey(f"case[{number}].name", "an earlier case has this name. Choose another.")
            names.add(case.name)
            if (runs := runs + case.runs) > MOST_CASES:
                raise BadKey(
                    f"case[{number}]",
                    f"with its parameters the suite passes the limit of {MOST_CASES} runs. "
                    "Use fewer values, or split the suite.",
                )
        return self


def read_suite(path: Path) -> Suite:
    data = read_toml(path)
    check_format_version(data, SUITE_FORMAT_VERSION, str(path))
    if stray := next((key for key in data if key in Bench.fields_by_key().keys() - Suite.model_fields), None):
        if "case" not in data:
            raise InputError(f"{path} is a bench file, since it has no [[case]]. Run it with `hilbench run`.")
        place = "case" if stray in Case.model_fields else "set"
        raise InputError(f"{path}: {stray}: a suite has no such table. Write it as {place}.{stray}.")
    try:
        anchor_paths(data, path.parent)
        return validate(Suite, data, str(path))
    except RecursionError:
        raise InputError(f"{path}: its tables are nested too deeply. Check that it is a suite.") from None
