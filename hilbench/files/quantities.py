"""Units as headings spell them.

General libraries of units read "Nm" as a yarn count, and 1/min as an angle of one radian a minute.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from hilbench.units import DEG, MM, MS, REV, RPM, US

Unit = dict[str, float]
"""Its size in SI, by dimension. "nm" is a torque and a length, and the column's role decides."""

RAW = ("current", "voltage", "percent", "counts", "count rate")
"""Dimensions that need a constant."""

_INCH, _POUND, _GRAVITY = 0.0254, 0.45359237, 9.80665

_TIMES = {
    "s sec secs second seconds sek": 1.0,
    "ms msec millis millisecond milliseconds": MS,
    "μs us usec μsec micros microsecond microseconds": US,
    "ns nsec nanosecond nanoseconds": 1e-9,
    "min minute minutes": 60.0,
    "h hr hour hours": 3600.0,
}
_ANGLES = {
    "rad radian radians": 1.0,
    "mrad": 1e-3,
    "μrad urad": 1e-6,
    "deg degree degrees": DEG,
    "mdeg": DEG / 1000,
    "arcmin": DEG / 60,
    "arcsec": DEG / 3600,
    "rev revs revolution revolutions turn turns": REV,
}
_LENGTHS = {
    "m metre metres meter meters": 1.0,
    "cm": 1e-2,
    "mm": MM,
    "μm um micron microns": 1e-6,
    "nm": 1e-9,
    "in inch inches": _INCH,
    "ft foot feet": 12 * _INCH,
}
_FORCES = {
    "n newton newtons": 1.0,
    "mn": 1e-3,
    "dan": 10.0,
    "kn": 1e3,
    "kgf": _GRAVITY,
    "gf": _GRAVITY / 1000,
    "lbf lb lbs": _POUND * _GRAVITY,
    "ozf oz": _POUND * _GRAVITY / 16,
}
_MASSES = {"kg": 1.0, "g": 1e-3, "lb lbm": _POUND, "oz": _POUND / 16}
_COUNTS = {"count counts cnt cnts cts inc incr increments pulse pulses ticks steps puu": 1.0}
_OTHERS = {
    "angular speed": {
        "rpm 1/min r/min u/min tr/min min-1": RPM,
        "krpm": 1000 * RPM,
        "rps r/s": REV,
        "dps": DEG,
    },
    "speed": {"ips": _INCH, "km/h": 1 / 3.6},
    "current": {"a amp amps ampere amperes arms": 1.0, "ma": 1e-3},
    "voltage": {"v volt volts": 1.0, "mv": 1e-3},
    "percent": {"percent pct": 1.0, "permille": 0.1},
}
_MULTIPLE = re.compile(
    r"[x×*]?\s*(?:10\^?\(?(-\d\d?)\)?|(0[.,]0*1|1e-\d\d?|10{1,6}(?![\^\d])))\s*[x×*·]?\s*(?=[^\d/])"
)


def unit_of(text: str) -> Unit:
    """Empty for what is no known unit. It may have a multiple, as in "0.1 rpm" or "10^-4 kg·m²"."""
    # Letter case is otherwise ignored, and would hide a factor of a thousand million.
    if "MN" in text:
        return {}
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).lower().replace("−", "-").strip()
    multiple = 1.0
    if found := _MULTIPLE.match(text):
        multiple = float(f"1e{found[1]}" if found[1] else found[2].replace(",", "."))
        text = text[found.end() :]
    for sign, word in (("°", "deg"), ("%", "percent"), ("‰", "permille"), ("^", ""), ("**", "")):
        text = text.replace(sign, word)
    text = re.sub(r"\s*/\s*|[ _]per[ _]", "/", text.strip(" ."))
    text = re.sub(r"(?:[\s_.·⋅•*×]|-(?!1))+", "·", text)
    return {dimension: multiple * size for dimension, size in _units().get(text, {}).items()}


def converted(values: NDArray[np.float64], factor: float) -> NDArray[np.float64]:
    """By division where that is exact, so that 50 ms are the same number as 0.05 s."""
    with np.errstate(over="ignore"):
        if 1e-15 < factor < 1 and math.isclose(1 / factor, round(1 / factor), rel_tol=1e-14):
            return values / round(1 / factor)
        return values * factor


def _spellings(sizes: dict[str, float]) -> Iterator[tuple[str, float]]:
    return ((word, size) for words, size in sizes.items() for word in words.split())


@cache
def _units() -> dict[str, Unit]:
    units: dict[str, Unit] = {}

    def add(dimension: str, size: float, *forms: str) -> None:
        for form in forms:
            units.setdefault(form, {})[dimension] = size

    plain = {"time": _TIMES, "angle": _ANGLES, "length": _LENGTHS, "force": _FORCES, "counts": _COUNTS}
    for dimension, sizes in (plain | _OTHERS).items():
        for word, size in _spellings(sizes):
            add(dimension, size, word)
    for dimension, ways in (("angular speed", _ANGLES), ("speed", _LENGTHS), ("count rate", _COUNTS)):
        for way, far in _spellings(ways):
            for time, long in _spellings(_TIMES):
                add(dimension, far / long, f"{way}/{time}", f"{way}·{time}", f"{way}·{time}-1")
    for arm, length in _spellings(_LENGTHS):
        for joint in ("", "·"):
            # In a torque, "kg" and "g" are weights.
            for force, size in _spellings(_FORCES | {"kg": _GRAVITY, "g": _GRAVITY / 1000}):
                add("torque", size * length, force + joint + arm)
                if arm.startswith(("in", "f")):
                    add("torque", size * length, arm + joint + force)
                for last in ("s2", "sec2"):
                    add("inertia", size * length, joint.join((force, arm, last)), f"{force}{arm}·{last}")
            for mass, size in _spellings(_MASSES):
                add("inertia", size * length**2, f"{mass}{joint}{arm}2")
    return units
