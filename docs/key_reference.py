"""Writes docs/bench-keys.md from the schema: python docs/key_reference.py"""

from pathlib import Path

from hilbench.bench.keys import sections
from hilbench.bench.template import toml_value

HEAD = """\
# Bench-file keys

Every key of a [bench file](bench-files.md). A dash means that there is no default.
This page is generated from the schema by `python docs/key_reference.py`.
"""
SAME_KEYS = {"move.segment": "move", "fourbar.coupler": "fourbar.crank", "fourbar.rocker": "fourbar.crank"}


def allowed(key):
    if key.choices:
        return ", ".join(f"`{choice}`" for choice in key.choices)
    if key.low is not None and key.high is not None:
        return f"{key.low:g} to {key.high:g}"
    return {bool: "`true`, `false`", str: "text", list: "list", dict: "table"}.get(key.kind, "number")


def page():
    lines = [HEAD]
    for section in sections():
        title = f"`[[{section.name}]]`" if section.repeated else f"`[{section.name}]`"
        lines.append(f"## {title if section.name else 'Above the first table'}\n")
        if section.name in SAME_KEYS:
            lines.append(f"{section.meaning} Its keys are those of `[{SAME_KEYS[section.name]}]`.\n")
            continue
        if section.meaning:
            lines.append(f"{section.meaning}\n")
        lines += ["| Key | Default | Allowed | Meaning |", "|---|---|---|---|"]
        for key in section.keys:
            default = (
                "required" if key.required else "–" if key.default is None else f"`{toml_value(key.default)}`"
            )
            meaning = key.meaning.replace("|", r"\|")
            lines.append(f"| `{key.name}` | {default} | {allowed(key)} | {meaning} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    Path(__file__).with_name("bench-keys.md").write_text(page(), encoding="utf-8")
