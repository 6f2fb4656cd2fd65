"""From a bench file, its tables of points and any overrides to a checked `Bench`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hilbench.bench.axis import MOST_POINTS
from hilbench.bench.coordinate import TRAVELLING, TURNING, Coordinate
from hilbench.bench.move import MOST_SEGMENTS
from hilbench.bench.overrides import Overrides, parse_overrides, set_key, toml_copy
from hilbench.bench.own_code import OwnCode, model_files
from hilbench.bench.own_plant import OwnPlant
from hilbench.bench.schema import BENCH_FORMAT_VERSION, Bench
from hilbench.bench.train import Train
from hilbench.drives.registry import is_profile_path
from hilbench.errors import InputError
from hilbench.files.schema import check_format_version, chosen, read_toml, validate
from hilbench.files.tables import read_table
from hilbench.files.text import as_path

BenchSource = Bench | Mapping[str, Any] | str | os.PathLike[str] | None
"""A bench, its tables as dictionaries, the path of its file, or None for the reference axis."""

# Keys that the default shape or law would ignore, by the choice that uses them.
_MOVE_KEYS = {
    "table": ("file", "points"),
    "sequence": ("segment",),
    "chirp": ("end_frequency_hz",),
    "sine": ("amplitude_deg", "amplitude_mm", "frequency_hz"),
    "s-curve": ("jerk_s",),
}
_LAW_KEYS = {
    "table": ("file", "points"),
    "gas": ("pressure_bar", "piston_area_mm2", "volume_l", "exponent", "charged_at_c", "temperature_c"),
    "spring": ("stiffness_n_m", "free_length_mm"),
}
# Tables whose keys are the model's own names, whatever they look like.
_USERS_NAMES = ("parameters", "pose_deg", "pose_mm")


def load_bench(
    source: BenchSource = None,
    overrides: Overrides | None = None,
    *,
    allow_code: bool = False,
    plant: Any = None,
    controller: Any = None,
) -> Bench:
    """Read and check a bench file. Raises `InputError`, naming the key, for anything impossible.

    Two overrides find their own table, as --plant and --rate do: "model" and "rate_hz".

    Nothing here loads a model. With `allow_code=True`, whatever is given this bench may load the Python files
    and FMUs that it names. `plant` is a class or an object with a `step`, and `controller` a position law, in
    place of such files.
    """
    changes, own = parse_overrides(overrides), source.own_code if isinstance(source, Bench) else OwnCode()
    if plant is not None:
        changes |= {"plant.kind": "python", "plant.file": None}
    if controller is not None:
        changes |= {"controller.file": None}
    own = OwnCode(
        own.allowed or allow_code is True,
        own.plant if plant is None else plant,
        own.controller if controller is None else controller,
    )
    bench = _checked(source, changes)
    return bench if bench.own_code == own else bench.with_own_code(own)


def _checked(source: BenchSource, changes: dict[str, Any]) -> Bench:
    if isinstance(source, Bench) and not changes:
        return source
    if source is None or isinstance(source, Bench | Mapping):
        data = source.to_dict() if isinstance(source, Bench) else toml_copy(source or {})
        return bench_from(data, Path.cwd(), "settings", changes)
    path = as_path(source, "bench")
    return bench_from(
        read_toml(path), path.parent, f"{path} with overrides" if changes else str(path), changes
    )


def bench_from(
    data: dict[str, Any], folder: Path, name: str, changes: Mapping[str, Any] | None = None
) -> Bench:
    """`data` is used up. Its paths are relative to `folder`, and those in `changes` to the current one."""
    check_format_version(data, BENCH_FORMAT_VERSION, name)
    anchor_paths(data, folder)
    for key, value in (changes or {}).items():
        set_key(data, full_key(key, data), toml_copy(value))
    anchor_paths(data, Path.cwd())
    equilibrator = _table(_table(data, "axis"), "equilibrator")
    _read_equilibrator_points(equilibrator, name)
    _read_move_points(data, name)
    _read_load_points(data, name)
    bench = validate(Bench, data, name)
    _check_chosen(_table(data, "move"), "kind", _MOVE_KEYS, f"{name}: move")
    _check_chosen(equilibrator, "law", _LAW_KEYS, f"{name}: axis.equilibrator")
    return bench


def short_tables(bench: Bench) -> dict[str, Any]:
    """The keys that differ from their defaults, and the two choices that say which of them count."""
    tables = bench.model_dump(exclude_defaults=True)
    if move := _table(tables, "move"):
        move["kind"] = bench.move.kind
    if equilibrator := _table(_table(tables, "axis"), "equilibrator"):
        equilibrator["law"] = bench.axis.equilibrator.law
    return tables


def files_of(bench: Bench) -> list[str]:
    """The tables that a bench names."""
    moves: tuple[Any, ...] = (bench.move, *bench.move.segment, *bench.loads)
    others = (bench.axis.equilibrator.file, bench.sizing.envelope_file, bench.sizing.catalogue_file)
    return [file for file in (*(move.file for move in moves), *others, *model_files(bench).values()) if file]


def anchor_paths(tables: Any, folder: Path) -> None:
    """Make every path in these tables absolute."""
    if isinstance(tables, list) and tables and isinstance(tables[0], dict):
        for table in tables:
            anchor_paths(table, folder)
    elif isinstance(tables, dict):
        for key, value in tables.items():
            if key in _USERS_NAMES:
                continue
            if not isinstance(value, str):
                anchor_paths(value, folder)
            elif value and (key.split("_")[-1] == "file" or (key == "profile" and is_profile_path(value))):
                # A file written on Windows may separate folders with backslashes.
                tables[key] = str((folder / os.path.expanduser(value.replace("\\", "/"))).absolute())  # noqa: PTH111


def full_key(key: str, data: dict[str, Any]) -> str:
    """Of an override, in these tables."""
    if key == "model":
        return "train.model" if "train" in data else "axis.model"
    if key == "rate_hz":
        return "drive.rate_hz" if _table(data, "drive").get("profile") else "loop.rate_hz"
    return key


def _table(tables: dict[str, Any], name: str) -> dict[str, Any]:
    """Whatever is not a table is left for the schema to refuse."""
    table = tables.get(name)
    return table if isinstance(table, dict) else {}


def _check_chosen(
    table: dict[str, Any], selector: str, keys: Mapping[str, tuple[str, ...]], blame: str
) -> None:
    """A run must not pass on the default move or law because its user forgot to choose another."""
    if selector in table:
        return
    for choice, names in keys.items():
        if key := next((name for name in names if table.get(name) not in (None, [])), None):
            raise InputError(
                f'{blame}.{key}: this key has no effect without {selector} = "{choice}". '
                f"Set {blame.rpartition(' ')[2]}.{selector}, or remove the key."
            )


def _says(table: dict[str, Any], key: str, choice: str) -> bool:
    return bool(chosen(table.get(key), [choice]) == choice)


def _read_equilibrator_points(table: dict[str, Any], name: str) -> None:
    if _says(table, "law", "table"):
        _read_points(table, ("length_mm", "force_n"), f"{name}: axis.equilibrator.file")


def _read_move_points(data: dict[str, Any], name: str) -> None:
    move = _table(data, "move")
    segments = move.get("segment") if _says(move, "kind", "sequence") else None
    named = (
        {f"move.segment[{n}]": part for n, part in enumerate(segments, 1)}
        if isinstance(segments, list)
        else {}
    )
    rows = 0
    for key, table in {"move": move, **named}.items():
        if isinstance(table, dict) and _says(table, "kind", "table"):
            coordinate = _coordinate(data, name)
            rows += _read_points(table, ("time_s", coordinate.key(coordinate.name)), f"{name}: {key}.file")
            if rows > MOST_SEGMENTS:
                raise InputError(
                    f"{name}: {key}.file: the move's tables pass the limit of {MOST_SEGMENTS} rows in all. "
                    "Thin them out."
                )


def _read_load_points(data: dict[str, Any], name: str) -> None:
    loads = data.get("load")
    for number, table in enumerate(loads if isinstance(loads, list) else [], start=1):
        if isinstance(table, dict) and (_says(table, "kind", "time") or _says(table, "kind", "position")):
            coordinate = _coordinate(data, name)
            place = "time_s" if _says(table, "kind", "time") else coordinate.key(coordinate.name)
            columns = (place, "load_nm" if coordinate == TURNING else "load_n")
            _read_points(table, columns, f"{name}: load[{number}].file")


def _coordinate(data: dict[str, Any], name: str) -> Coordinate:
    machine: Train | OwnPlant | None = None
    if "train" in data:
        machine = validate(Train, data["train"], f"{name}: train")
    elif "plant" in data:
        machine = validate(OwnPlant, data["plant"], f"{name}: plant")
    return TRAVELLING if machine and machine.load == "linear" else TURNING


def _read_points(table: dict[str, Any], columns: tuple[str, str], blame: str) -> int:
    """Returns the rows read. They travel inside the bench, so that a log can repeat its run alone."""
    if "points" in table or not isinstance(table.get("file"), str):
        return 0
    try:
        rows = read_table(Path(table["file"]), columns)
        if columns[0] == "time_s":
            rows.require_increasing("time_s")
    except InputError as error:
        raise InputError(f"{blame}: {error}") from None
    if len(rows.lines) < 2:
        raise InputError(f"{blame}: {rows.path} has fewer than two rows. Add more.")
    if len(rows.lines) > MOST_POINTS:
        raise InputError(f"{blame}: {rows.path} has more than the limit of {MOST_POINTS} rows. Thin it out.")
    table["points"] = [list(point) for point in zip(*(rows[name].tolist() for name in columns), strict=True)]
    return len(rows.lines)
