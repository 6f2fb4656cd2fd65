"""A drive train's parts as symbols in a row, from the motor to the load. They are not to scale."""

import math
import re
import textwrap
from typing import NamedTuple

from hilbench.bench.parts import Part
from hilbench.bench.schema import Bench
from hilbench.sessions.describe import printable
from hilbench.sessions.wording import rounded
from hilbench.studies.shapes import Role, Shape, arc, dimension

_WIDTH, _LOWEST_ROW, _TO_A_NAME = 1.3, 0.52, 0.16
_IN_A_ROW = 10
"""With more parts than this, there is no room for their names."""
_LETTERS_IN_A_ROW = 48
# Half the length and half the height, where each part has a cell of 1.
_SIZES = {
    "rotor": (0.36, 0.24), "coupling": (0.2, 0.14), "shaft": (0.42, 0.05), "gear": (0.2, 0.3),
    "screw": (0.44, 0.1), "drum": (0.3, 0.28), "belt": (0.42, 0.15), "rope": (0.44, 0.08),
    "disc": (0.08, 0.32), "mass": (0.3, 0.22), "model": (0.4, 0.26),
}  # fmt: skip
_ALONG = ("length_mm", "lead_mm")
_ACROSS = ("diameter_mm", "bore_mm", "driven_diameter_mm", "radius_mm")
_PART_KEY = re.compile(r"train\.part\[(\d+)\]\.(\w+)")


class _Symbol(NamedTuple):
    kind: str
    name: str
    figure: str = ""


class Chain:
    def __init__(self, bench: Bench) -> None:
        self._symbols = symbols = _symbols(bench)
        across = min(len(symbols), max(_IN_A_ROW, math.ceil(math.sqrt(2 * len(symbols)))))
        self._cell, rows = _WIDTH / max(across, 5), math.ceil(len(symbols) / across)
        self._centres = [
            complex(
                (number % across - (across - 1) / 2) * self._cell,
                _LOWEST_ROW + (rows - 1 - number // across) * self._cell,
            )
            for number in range(len(symbols))
        ]
        self.shapes: list[Shape] = []
        for number, (symbol, centre) in enumerate(zip(symbols, self._centres, strict=True)):
            shaft = [complex(-0.5 if number else 0), complex(0.5 if number < len(symbols) - 1 else 0)]
            self.shapes += self._placed(number, [Shape("line", "ground", shaft), *_drawn(symbol.kind)])
            if rows == 1:
                # Above and below by turns, so that each name has the room of two parts.
                name = _wrapped(symbol.name, 2 * _LETTERS_IN_A_ROW // max(across, 5))
                text = f"{name}\n{symbol.figure}".strip()
                self.shapes.append(Shape("label", "mass", [centre + _TO_A_NAME * 1j * (-1) ** number], text))
        # An empty label keeps the room above the upper names.
        self.shapes.append(Shape("label", "mass", [self._centres[0] + 1.4j * _TO_A_NAME]))

    def marks(self, key: str) -> list[Shape]:
        found = _PART_KEY.fullmatch(key)
        if found:
            number, name = int(found[1]) - 1, found[2]
        elif key.startswith(("train.motor.", "plant.motor.")):
            number, name = 0, ""
        elif key.startswith("plant."):
            kinds = [symbol.kind for symbol in self._symbols]
            kind = {"plant.gear_ratio": "gear", "plant.lead_mm": "screw"}.get(key, "model")
            number, name = kinds.index(kind) if kind in kinds else -1, key.partition(".")[2]
        else:
            return []
        if not 0 <= number < len(self._symbols):
            return []
        length, height = _SIZES[self._symbols[number].kind]
        if name in _ALONG:
            half = length if name == "length_mm" else 2 * length / 7
            marks = dimension(complex(-half, height + 0.12), complex(half, height + 0.12))
        elif name in _ACROSS:
            marks = dimension(complex(length + 0.08, -height), complex(length + 0.08, height))
        else:
            marks = [Shape("line", "mark", [*(box := _box(length + 0.07, height + 0.07)), box[0]])]
        return self._placed(number, marks)

    def _placed(self, number: int, shapes: list[Shape]) -> list[Shape]:
        centre = self._centres[number]
        return [each._replace(points=[centre + self._cell * at for at in each.points]) for each in shapes]


def part_figure(part: Part) -> str:
    """The one figure that says most of it, if any does."""
    if part.ratio:
        return f"{rounded(part.ratio, 4)}:1"
    if part.lead_mm:
        return f"lead {rounded(part.lead_mm, 4)} mm"
    if part.kind == "mass":
        return f"{f'{part.count} × ' if part.count > 1 else ''}{rounded(part.mass_kg, 4)} kg"
    return f"Ø {rounded(part.diameter_mm, 4)} mm" if part.kind in ("drum", "belt") else ""


def _symbols(bench: Bench) -> list[_Symbol]:
    if bench.train:
        return [_Symbol(part.kind, part.name or part.kind, part_figure(part)) for part in bench.train.part]
    assert bench.plant
    ratio, lead = bench.plant.gear_ratio, bench.plant.lead_mm
    return [
        _Symbol("rotor", "motor"),
        *([_Symbol("gear", "gear", f"{rounded(ratio, 4)}:1")] if ratio != 1 else []),
        *([_Symbol("screw", "screw", f"lead {rounded(lead, 4)} mm")] if lead else []),
        _Symbol("model", "own model"),
    ]


def _wrapped(name: str, letters: int) -> str:
    return textwrap.fill(printable(name), letters, max_lines=2, placeholder="…")


def _box(length: float, height: float) -> list[complex]:
    return [complex(x * length, y * height) for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]


def _drawn(kind: str) -> list[Shape]:
    length, height = _SIZES[kind]
    role: Role = "screw" if kind == "rotor" else "mass"
    if kind in ("screw", "rope"):
        thread = [complex(length * (step / 7 - 1), height * (-1) ** step) for step in range(15)]
        body = [Shape("area", role, _box(length, height))] if kind == "screw" else []
        return [*body, Shape("line", role, thread)]
    if kind == "drum":
        return [Shape("area", role, arc(height, 0, math.tau)), Shape("pin", role, [0j])]
    if kind == "belt":
        centre, quarter = length - height, math.pi / 2
        loop = [*arc(height, -quarter, quarter, centre), *arc(height, quarter, 3 * quarter, -centre)]
        return [Shape("area", role, loop), Shape("pin", role, [complex(-centre), complex(centre)])]
    lines = {
        "coupling": [[-height * 1j, height * 1j]],
        "gear": [[complex(-length, y * height), complex(length, y * height)] for y in (-0.6, -0.2, 0.2, 0.6)],
    }
    return [
        Shape("area", role, _box(length, height)),
        *(Shape("line", role, line) for line in lines.get(kind, [])),
    ]
