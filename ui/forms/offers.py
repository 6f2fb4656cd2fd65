"""The lists that a key's value is chosen from, where the schema itself allows any text or number."""

import re
from typing import Any

from hilbench.bench.keys import Key
from hilbench.drives.registry import profile_names
from hilbench.judging.expectation import TRIPS
from hilbench.judging.metrics import metric_units
from hilbench.sessions.channels import LoadKind, channels_for
from hilbench.sessions.wording import channel_words, metric_words, unit_symbol
from ui.workspace import Workspace

USUAL = {
    "bitrate": (1_000_000, 500_000, 250_000, 125_000),
    "baud": (9600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 921_600, 1_000_000),
}
"""Any other may be typed."""

_PARITIES = {"N": "none", "E": "even", "O": "odd"}


def offers(workspace: Workspace, path: str, key: Key) -> dict[Any, str]:
    """Each value with its words. Empty for a key that is typed."""
    name, bench = re.sub(r"\[\d+\]", "", path), workspace.bench
    load: LoadKind = (
        "linear" if workspace.unit == "mm" else "elevation" if workspace.machine_table == "axis" else "rotary"
    )
    if name == "limit.metric":
        return {metric: _with_unit(metric_words(metric), unit) for metric, unit in metric_units(load).items()}
    if name == "limit.channel":
        channels = bench.channels if bench else channels_for(load)
        return {each.name: _with_unit(channel_words(each.name), each.unit) for each in channels}
    if name == "expect.trip":
        return {cause: cause for cause in ("any", *TRIPS)}
    if key.name == "profile":
        return {profile: profile for profile in profile_names()}
    return _PARITIES if key.name == "parity" else {choice: str(choice) for choice in key.choices}


def _with_unit(words: str, unit: str) -> str:
    return f"{words} ({unit_symbol(unit)})" if unit else words
