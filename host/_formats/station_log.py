"""Logs of the VLBI Field System: the clock readings, the weather, and when the antenna was off source.

Stations write these lines with programs of their own, so a line that is not understood is passed over.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...pipeline._common import Array, Integers
from .._base import InputError
from .series import names_of
from .text import parse_number, read_text
from .utc import parse_utc

# 2016.196.23:40:00.12, or before 1999, 9807014320724.
_STAMP = re.compile(
    r"\s*(?:(\d{4})\.(\d{3})\.(\d\d):(\d\d):(\d\d)[.,](\d+)|(\d\d)(\d{3})(\d\d)(\d\d)(\d\d)(\d\d)(?!\d))"
)
_NUMBER = r"[+-]?\s?(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?"
_UNIT = r"(milli|micro|nano|[mun]?)s(?:ec(?:onds?)?)?"
_SAMPLER = r"(?:fmout|fmt|formatter|dbbc(?:out)?|dbe|fila10g|mk5[a-c]?|dot)\d?"
_CLOCK = rf"gps|{_SAMPLER}|h?-?maser"
_VALUE = rf"([+-]?\d+,\d+[ed][+-]?\d+|{_NUMBER})\s*(?:{_UNIT})?\s*(?:$|[,;/ ])"
_READING = re.compile(rf"(?<![a-z])({_CLOCK})[-_2]({_CLOCK})[/#:\s][/#\s]*{_VALUE}")
_WEATHER = re.compile(rf"[/#]wx/\s*({_NUMBER})\s*,\s*({_NUMBER})\s*,\s*({_NUMBER})")
_ANTENNA = re.compile(
    r"flagr/antenna,\s*([a-z-]+)|#trakl#\s*(source acquired|off source)|/onsource/\s*([a-z]+)|^[:;$]source="
)
_OFF_SOURCE = "new-source", "off-source", "off source"
_ON_SOURCE = "acquired", "re-acquired", "source acquired", "tracking"
_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}


class StationLog(NamedTuple):
    name: str
    counter: str  # which clock readings were taken, such as "fmout-gps"; empty if there are none
    clock_ns: Integers
    early_s: Array  # by which the station's clock is ahead of GPS
    weather_ns: Integers
    weather: Array  # [reading, 3]: degrees Celsius, hectopascals, and percent of relative humidity
    off_source_ns: list[tuple[int, int]]


def is_station_log(start: str) -> bool:
    """From the first lines of a text."""
    lines = start.split("\n")
    return sum(bool(_STAMP.match(line)) for line in lines) > len(lines) / 3


def read_station_log(*paths: Path) -> StationLog:
    lines = sorted((line for path in paths for line in _lines(path)), key=lambda line: line[0])
    readings: dict[str, dict[int, float]] = defaultdict(dict)
    weather = {}
    states = []
    for time_ns, text in lines:
        if found := _WEATHER.search(text):
            weather[time_ns] = [_number(value) for value in found.groups()]
        elif found := _ANTENNA.search(text):
            states.append((time_ns, found[1] or found[2] or found[3] or "commanded"))
        elif (found := _READING.search(text)) and (found[1] == "gps") != (found[2] == "gps"):
            # A counter starts on the first clock's pulse and stops on the second's, up to a second later.
            early_s = _seconds(found[3], found[4]) * (-1 if found[1] == "gps" else 1)
            if abs(early_s) < 2:  # a counter without a reading gives 9.91e37
                readings[f"{found[1]}-{found[2]}"][time_ns] = early_s - round(early_s)
    # The sampler's clock stamps the data. A maser's only gives its rate, and an offset that is usually near.
    counter = max(readings, key=lambda name: ("maser" not in name, len(readings[name])), default="")
    return StationLog(
        name=names_of(paths),
        counter=counter,
        clock_ns=np.array(list(readings[counter]), np.int64),
        early_s=np.array(list(readings[counter].values())),
        weather_ns=np.array(list(weather), np.int64),
        weather=np.reshape(list(weather.values()), (-1, 3)),
        off_source_ns=list(_off_source(states, lines[-1][0] if lines else 0)),
    )


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the time and the rest of each line that may matter, in lower case; and the time of the last line."""
    stamps = [stamp for line in read_text(path).lower().split("\n") if (stamp := _STAMP.match(line))]
    for stamp in stamps:
        text = stamp.string[stamp.end() :].strip()
        matters = '"' not in text[:3] and text[:1] not in "&?" and re.search("gps|wx/|source|flagr", text)
        if matters or stamp is stamps[-1]:
            year, day, hour, minute, second, fraction = filter(None, stamp.groups())
            year = year if len(year) == 4 else ("19" if year >= "70" else "20") + year
            with suppress(ValueError):
                yield parse_utc(f"{year}-{day}T{hour}:{minute}:{second}.{fraction}"), text if matters else ""
    if not stamps:
        raise InputError(f"{path}: not a Field System log; no line begins with a time such as 2016.196.23:40:00.12")


def _number(text: str) -> float:
    try:
        return parse_number(text.replace(" ", ""))
    except ValueError:
        return 1e9  # out of every range


def _seconds(text: str, prefix: str | None) -> float:
    """Without a unit, a counter's reading with an exponent or many decimals is in seconds; others are microseconds."""
    value = _number(text)
    if prefix is not None:
        return value * _PREFIXES[prefix]
    return (
        value if "e" in text or "d" in text or (abs(value) <= 1 and len(text.partition(".")[2]) >= 6) else value * 1e-6
    )


def _off_source(states: Sequence[tuple[int, str]], end_ns: int) -> Iterator[tuple[int, int]]:
    """A monitor reports each change. Where there is none, `onsource` is asked now and then, and says only how it is."""
    is_monitored = any("acquired" in state or "off" in state for _, state in states)
    since_ns = None
    for time_ns, state in states:
        if is_monitored and state in _OFF_SOURCE:
            since_ns = since_ns or time_ns
        elif not is_monitored and state == "commanded":
            since_ns = time_ns
        elif not is_monitored and state == "slewing":
            if since_ns:
                yield since_ns, time_ns
            since_ns = time_ns
        elif state in _ON_SOURCE:
            if since_ns and is_monitored:
                yield since_ns, time_ns
            since_ns = None
    if since_ns and is_monitored:  # it had not come back when the log ended
        yield since_ns, end_ns
