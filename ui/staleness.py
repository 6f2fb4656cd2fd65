"""Whether a result still belongs to what it was made from."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hilbench.bench.load import files_of
from hilbench.bench.overrides import flattened
from hilbench.bench.schema import Bench
from hilbench.drives.registry import is_profile_path

Inputs = dict[str, Any]
"""All that a result depends on, by names that a user knows: bench keys, files and options."""

INVALID: Inputs = {"the bench, which is not valid now": True}

_MOST_NAMED = 3


def bench_keys(bench: Bench) -> Inputs:
    """Without [session], which only labels a run."""
    return flattened({table: keys for table, keys in bench.to_dict().items() if table != "session"})


def bench_files(bench: Bench) -> list[str]:
    profile = bench.drive.profile
    return [*files_of(bench), *([profile] if profile and is_profile_path(profile) else [])]


def file_stamps(files: Iterable[str | Path]) -> Inputs:
    def stamp(path: Path) -> tuple[int, int] | None:
        try:
            status = path.stat()
        except (OSError, ValueError):
            return None
        return status.st_mtime_ns, status.st_size

    return {f"the file {file}": stamp(Path(file)) for file in files}


def changed(then: Inputs, now: Inputs) -> str:
    """What differs, in a few words. Empty if nothing does."""
    names = [name for name in {**then, **now} if then.get(name) != now.get(name)]
    names = [name for name in names if name in INVALID] or names
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
