"""Date-and-time stamps, as seconds from the first."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray

DATE_ORDERS = ("dmy", "mdy", "ymd")

_DAY_S = 86_400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_STAMP = re.compile(
    rf"""(?P<date> \d{{1,4}} (?P<mark>[-/.]) \d\d? (?P=mark) \d{{1,4}}
        | \d{{1,4}} [-/\ ] {_MONTH} [-/\ ] \d{{1,4}} | {_MONTH}\.?\ \d\d?,?\ \d{{4}} )?
    (?: (?(date)[T_,\ ]+) (?P<first>\d{{1,4}}) : (?P<second>\d\d?) (?: : (?P<third>\d\d?) )?
        (?P<part>[.,]\d+)? \ ?(?P<half>[ap]m)? \ ?(?:z|utc|gmt)?
        (?: (?P<sign>[-+]) (?P<hours>\d\d) :? (?P<minutes>\d\d)? )? )?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)


class BadStamp(ValueError):
    def __init__(self, row: int, problem: str, orders: Sequence[str] = ()) -> None:
        super().__init__(problem)
        self.row, self.orders = row, orders


def kind_of(cell: object) -> str:
    """Of a stamp: "date", "clock" or "date and clock". Empty for anything else."""
    found = _STAMP.fullmatch(cell) if isinstance(cell, str) else None
    parts = (("date", "date"), ("clock", "first"))
    return " and ".join(word for word, group in parts if found and found[group])


def seconds(cells: Sequence[object], order: str = "") -> NDArray[np.float64]:
    """Raises BadStamp. `order` is one of DATE_ORDERS, for dates that do not show it."""
    dates: list[str] = []
    whole, parts = np.zeros(len(cells)), np.zeros(len(cells))
    for row, cell in enumerate(cells):
        found = _STAMP.fullmatch(cell) if isinstance(cell, str) and cell else None
        if not found or (row and bool(found["date"]) != bool(dates[0])):
            raise BadStamp(row, "is not a date and time like the first. Write it as 2030-01-05 10:00:00")
        dates.append(found["date"])
        whole[row] = _clock(found, row) if found["first"] else 0
        parts[row] = float("0." + found["part"][1:]) if found["part"] else 0.0
    if dates[0]:
        whole += _DAY_S * _days(dates, order)
    else:
        # The time of day passes midnight.
        whole += _DAY_S * np.cumsum(np.diff(whole, prepend=whole[0]) < -_DAY_S / 2)
    return np.round(whole - whole[0] + (parts - parts[0]), 9)


def _clock(found: re.Match[str], row: int) -> int:
    hour, minute, second = int(found["first"]), int(found["second"]), int(found["third"] or 0)
    if not (found["third"] or found["date"] or found["half"]):
        if not found["part"]:
            raise BadStamp(row, "could be hours and minutes, or minutes and seconds. Write it as 10:00:00")
        hour, minute, second = hour // 60, hour % 60, minute
    if minute > 59 or second > 60 or (found["date"] and hour > 24) or (found["half"] and hour > 12):
        raise BadStamp(row, "is no time of day. Correct it")
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "pm")
    ahead = 60 * int(found["hours"] or 0) + int(found["minutes"] or 0)
    return 3600 * hour + 60 * (minute - (-ahead if found["sign"] == "-" else ahead)) + second


def _days(dates: list[str], order: str) -> NDArray[np.float64]:
    distinct = list(dict.fromkeys(dates))
    orders = [order] if order else _possible_orders(distinct[0])
    ways = {each: [_day(text, each) for text in distinct] for each in orders}
    whole = {each: days for each, days in ways.items() if all(days)}
    if not whole:
        furthest = max(days.index(0) for days in ways.values())
        raise BadStamp(dates.index(distinct[furthest]), "is no date. Write it as 2030-01-05")
    meanings = {tuple(days) for days in whole.values()}
    # With points the day nearly always comes first, so that is doubted only where it changes the times.
    if "." in distinct[0]:
        meanings = {tuple(day - days[0] for day in days) for days in meanings}
    if len(meanings) > 1:
        raise BadStamp(0, "could have the day or the month first", list(whole))
    by_text = dict(zip(distinct, next(iter(whole.values())), strict=True))
    return np.array([by_text[text] for text in dates], dtype=float)


def _possible_orders(text: str) -> list[str]:
    first, second, _ = re.findall(r"[^\W_]+", text)
    if len(first) == 4 and first.isdecimal():
        return ["ymd"]
    return ["mdy"] if first.isalpha() else ["dmy"] if second.isalpha() else ["dmy", "mdy"]


def _day(text: str, order: str) -> int:
    """0 if there is no such day."""
    year, month, day = (re.findall(r"[^\W_]+", text)[order.index(part)] for part in "ymd")
    try:
        number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
        return date(int(year) + 2000 * (len(year) == 2), number, int(day)).toordinal()
    except ValueError:
        return 0
