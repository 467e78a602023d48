"""UTC as people write it, to and from instants: nanoseconds elapsed since 2000, leap seconds included."""

import datetime
import re
from functools import cache

import erfa
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...pipeline._common import DAY_S, NS, TAI_MINUS_UTC_2000_S

MJD_2000 = 51_544
_ORIGIN = datetime.date(2000, 1, 1)

_TIME = re.compile(
    r"(?P<year>\d{4})(?:[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)|[-:/y](?P<doy>\d{3}))"
    r"(?:[t d:]\s*(?P<h>\d\d?)[:h](?P<m>\d\d)(?:[:m](?P<s>\d\d)(?:[.,](?P<fraction>\d*))?s?)?\s*(?P<half>[ap]m)?)?"
    r"\s*(?:z|utc|(?P<sign>[+-])(?P<zone_h>\d\d):?(?P<zone_m>\d\d)?)?",
    re.ASCII,
)


@cache
def _leaps() -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The days on which TAI - UTC changed, and the leap seconds between 2000 and each."""
    from astropy_iers_data import IERS_LEAP_SECOND_FILE

    # ERFA's own table ages with its release; the IERS file may know a later leap second.
    steps = {(datetime.date(y, m, 1) - _ORIGIN).days: int(s) for y, m, s in erfa.leap_seconds.get() if y >= 1972}
    steps |= {int(mjd) - MJD_2000: int(s) for mjd, s in np.loadtxt(IERS_LEAP_SECOND_FILE, usecols=(0, 4))}
    days = sorted(steps)
    return np.array(days), np.array([steps[day] - TAI_MINUS_UTC_2000_S for day in days])


def day_start_s(day: ArrayLike) -> NDArray[np.int64]:
    """Elapsed seconds at the start of UTC days, counted from 2000-01-01."""
    days, leaps = _leaps()
    day = np.asarray(day, np.int64)
    return np.asarray(day * DAY_S + leaps[np.maximum(np.searchsorted(days, day, "right") - 1, 0)])


def day_number(date: datetime.date) -> int:
    return (date - _ORIGIN).days


def split_day(time_ns: ArrayLike) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The UTC day of each instant, and the nanoseconds into it."""
    time_ns = np.asarray(time_ns, np.int64)
    day = time_ns // (DAY_S * NS) + 1
    for _ in range(2):
        day = day - (day_start_s(day) * NS > time_ns)
    return day, time_ns - day_start_s(day) * NS


def now_ns() -> int:
    return parse_utc(datetime.datetime.now(datetime.UTC).isoformat())


def parse_calendar(text: str) -> tuple[int, int]:
    """A calendar or day-of-year date and time, as its day number and the nanoseconds into that day."""
    match = _TIME.fullmatch(text.strip().lower())
    if not match:
        raise ValueError(f"{text[:60]!r} is not a time; write the year first, as in 2011-04-03T08:00:00")
    part = {key: int(value or 0) for key, value in match.groupdict().items() if key not in ("sign", "half", "fraction")}
    hour = part["h"] % 12 + 12 * (match["half"] == "pm") if match["half"] else part["h"]
    try:
        if not 1972 <= part["year"] < 2200:
            raise ValueError("the year must be from 1972 to 2199")
        if match["doy"]:
            date = datetime.date(part["year"], 1, 1) + datetime.timedelta(part["doy"] - 1)
        else:
            date = datetime.date(part["year"], part["month"], part["day"])
        if date.year != part["year"] or part["h"] > 23 or part["m"] > 59 or part["s"] > 60:
            raise ValueError("a field is out of range")
    except ValueError as error:
        raise ValueError(f"{text!r} is not a time: {error}") from None
    zone_min = (part["zone_h"] * 60 + part["zone_m"]) * (-1 if match["sign"] == "-" else 1)
    carry, minute = divmod(hour * 60 + part["m"] - zone_min, 1440)
    if part["s"] == 60 and minute != 1439:
        raise ValueError(f"{text!r} is not a time: only the last minute of a day can have a second 60")
    fraction_ns = (int((match["fraction"] or "")[:10].ljust(10, "0")) + 5) // 10
    return day_number(date) + carry, (minute * 60 + part["s"]) * NS + fraction_ns


@cache
def _day_span_ns(day: int) -> tuple[int, int]:
    return int(day_start_s(day)) * NS, int(day_start_s(day + 1)) * NS


def parse_utc(text: str) -> int:
    day, into_ns = parse_calendar(text)
    begin_ns, end_ns = _day_span_ns(day)
    if begin_ns + into_ns >= end_ns and ":60" in text:
        raise ValueError(f"{text!r} is not a time: that day has no leap second")
    return begin_ns + into_ns


def format_utc(time_ns: ArrayLike, unit: str = "us") -> list[str]:
    """ISO 8601 without a zone, cut to `unit`. A leap second prints as second 60."""
    day, into_ns = split_day(np.atleast_1d(time_ns))
    leap = into_ns >= DAY_S * NS
    stamp = np.datetime64("2000-01-01", "ns") + (day * DAY_S * NS + into_ns - leap * NS).astype("m8[ns]")
    texts: list[str] = np.datetime_as_string(stamp.astype(f"M8[{unit}]")).tolist()
    for i in np.flatnonzero(leap):
        texts[i] = f"{texts[i][:17]}60{texts[i][19:]}"
    return texts


def show_utc(time_ns: int) -> str:
    """One instant, exactly and without trailing zeros."""
    return format_utc(time_ns, "ns")[0].rstrip("0").rstrip(".")
