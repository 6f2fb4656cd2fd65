"""Finding a profile by name or path, and the code that speaks its protocol."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from hilbench.clock import Clock
from hilbench.drives.base import Driver
from hilbench.drives.emulator import Emulator
from hilbench.drives.profile import PROFILE_FORMAT_VERSION, DriveProfile
from hilbench.drives.servo import Servo
from hilbench.errors import InputError
from hilbench.files.schema import (
    check_format_version,
    chosen,
    merged,
    parse_toml,
    read_toml,
    suggestion,
    validate,
)
from hilbench.files.text import read_text
from hilbench.links.base import Link

ENTRY_POINTS = "hilbench.protocols"

_PACKAGES = {
    "native": "native",
    "cia402": "cia402",
    "odrive-can": "odrive_can",
    "odrive-ascii": "odrive_ascii",
    "modbus": "modbus",
}


@dataclass(frozen=True)
class DriveProtocol:
    """Each protocol's package has one of these, named PROTOCOL."""

    profile: type[DriveProfile]
    driver: Callable[[Any, Link[Any], Clock], Driver]
    emulator: Callable[[Any, Servo], Emulator[Any]]


def protocol_named(name: str) -> DriveProtocol:
    """One of ours, or one that an installed package offers under ENTRY_POINTS."""
    if name in _PACKAGES:
        protocol: DriveProtocol = importlib.import_module(f"hilbench.drives.{_PACKAGES[name]}").PROTOCOL
        return protocol
    entry = metadata.entry_points(group=ENTRY_POINTS)[name]
    try:
        protocol = entry.load()
    except Exception as error:
        problem = f"cannot be loaded ({type(error).__name__}: {error})"
    else:
        if isinstance(protocol, DriveProtocol):
            return protocol
        problem = "is no DriveProtocol"
    raise InputError(f"protocol {name}: {entry.value} {problem}. Mend or reinstall its package.")


def profile_names() -> list[str]:
    """The profiles that ship with hilbench."""
    files = resources.files("firmware_profiles").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def is_profile_path(name: str) -> bool:
    return name.lower().endswith(".toml") or "/" in name or "\\" in name


def load_profile(name: str | Path) -> DriveProfile:
    """A shipped profile by its name, or the user's own by its path."""
    source = str(name)
    if is_profile_path(source):
        data = {"name": Path(source).stem} | read_toml(Path(source))
    else:
        data = _shipped(source)
    check_format_version(data, PROFILE_FORMAT_VERSION, source)
    return profile_from(_extended(data, source), source)


def profile_from(data: Mapping[str, Any], source: str) -> DriveProfile:
    """A profile from its keys, such as those kept in a session log."""
    known = list(_PACKAGES)
    if chosen(data.get("protocol"), known) not in known:
        known += sorted(metadata.entry_points(group=ENTRY_POINTS).names)
    protocol = chosen(data.get("protocol"), known)
    if not isinstance(protocol, str) or protocol not in known:
        problem = "this key is required" if protocol is None else f"{protocol!r} is unknown"
        raise InputError(f"{source}: protocol: {problem}. {suggestion(str(protocol), known)}")
    return validate(protocol_named(protocol).profile, {**data, "protocol": protocol}, source)


def profile_text(name: str) -> str:
    """Of a shipped profile, or of the user's own once it is found valid."""
    load_profile(name)
    return read_text(Path(name)) if is_profile_path(name) else shipped_text(name)


def shipped_text(name: str, blame: str = "") -> str:
    names = profile_names()
    if name.lower() not in names:
        raise InputError(
            f"{blame}{name[:80]!r} is not a drive profile. {suggestion(name, names)} "
            "The name of a profile file of your own must end in .toml."
        )
    return (resources.files("firmware_profiles") / f"{name.lower()}.toml").read_text(encoding="utf-8")


def _shipped(name: str, blame: str = "") -> dict[str, Any]:
    return {"name": name.lower()} | parse_toml(shipped_text(name, blame), name)


def _extended(data: dict[str, Any], source: str) -> dict[str, Any]:
    """`extends = "NAME"` starts from a shipped profile, but not from its claim to have been tested."""
    if "extends" not in data:
        return data
    base = _extended(_shipped(str(data.pop("extends")), f"{source}: extends: "), source)
    base.pop("tested_against", None)
    return merged(base, data)
