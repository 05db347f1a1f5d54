"""Dates and times of day in the cells of a table."""

import datetime
import functools
import re

DAY = 86_400 * 10**9  # nanoseconds

_STAMP = re.compile(
    r"(?:(?P<date>\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|\d{1,5} days?)(?:T|,? +|_))?"
    r"(?:(?P<hour>\d{1,4}):)?(?P<minute>\d\d?):(?P<second>\d\d?)"
    r"(?:(?:[.,]|:(?=\d{3}))(?P<fraction>\d+))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?:Z|UTC|(?P<sign>[+-])(?P<zone>\d\d):?(?P<zone_minute>\d\d)?)?"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")


def is_stamp(cell: str) -> bool:
    """Whether a cell is a time of day, with or without a date."""
    return ":" in cell and bool(_STAMP.fullmatch(cell.strip()))


class Stamps:
    """Turns the consecutive cells of one column into nanoseconds.

    A date counts only if it starts with the year: 01/02/2026 is another day in the US than in
    Europe. Without one, times count from the first midnight, and run on past the next.
    """

    def __init__(self) -> None:
        self._passed = 0
        self._previous: int | None = None

    def parse(self, cell: str) -> int | None:
        """Return the time of the next cell, or None if it holds none."""
        match = _STAMP.fullmatch(cell.strip())
        if not match:
            return None
        date, hour, minute, second, fraction, half, sign, zone, zone_minute = match.groups()
        if date and hour is None:  # "10:30" is minutes and seconds only without a date
            hour, minute, second = minute, second, "0"
        hours = int(hour or 0)
        if half:
            hours = hours % 12 + 12 * (half.lower() == "pm")
        minutes = 60 * hours + int(minute)
        if sign:
            minutes -= int(f"{sign}1") * (60 * int(zone) + int(zone_minute or 0))
        time = (60 * minutes + int(second)) * 10**9 + int((fraction or "")[:9].ljust(9, "0"))
        if date and (days := _days(date)) is not None:
            return days * DAY + time
        cycle = DAY if hour is not None else DAY // 24
        if self._previous is not None and self._previous - time > cycle / 2:
            self._passed += cycle
        self._previous = time
        return self._passed + time


@functools.lru_cache(maxsize=16)
def _days(date: str) -> int | None:
    """Days since 1970, or in a duration such as "2 days"."""
    if "day" in date:
        return int(date.split()[0])
    if not (match := _YEAR_FIRST.fullmatch(date)) or not 1700 < int(match[1]) < 2260:
        return None
    try:
        return (datetime.date(*map(int, match.groups())) - datetime.date(1970, 1, 1)).days
    except ValueError:
        return None
