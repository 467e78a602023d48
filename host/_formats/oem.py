"""CCSDS Orbit Ephemeris Messages, versions 1 to 3, as keyword text or XML."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...pipeline._common import DAY_S, NS, Array, Integers
from ...pipeline._model import TT_AT_ZERO_NS, hermite_position_m, tdb_ns
from .._base import InputError, PassWarning, model_warning
from .series import names_of
from .spice import Body, body_code
from .text import parse_number, read_text
from .utc import parse_calendar, parse_utc, show_utc

_FRAMES = {"ICRF", "ICRF2", "ICRF3", "GCRF", "EME2000", "J2000"}
_TT_AHEAD_NS = {"TT": 0, "TAI": 32_184_000_000, "GPS": 51_184_000_000}
_POINTS = 4  # Hermite interpolation of degree 7
_ROUGH_M = 10.0


@dataclass
class Segment:
    line: int
    meta: dict[str, str] = field(default_factory=dict)
    times: list[str] = field(default_factory=list)
    states_km: list[list[float]] = field(default_factory=list)

    def to_tdb_ns(self, texts: list[str]) -> Integers:
        system = self.meta["TIME_SYSTEM"].upper()
        if system == "UTC":
            return tdb_ns(np.array([parse_utc(text) for text in texts]))
        if system != "TDB" and system not in _TT_AHEAD_NS:
            raise ValueError(f"TIME_SYSTEM = {system} is not supported; use UTC, TDB, TT, TAI or GPS")
        own_ns = np.array([day * DAY_S * NS + into_ns - DAY_S * NS // 2 for day, into_ns in map(parse_calendar, texts)])
        return own_ns if system == "TDB" else tdb_ns(own_ns + _TT_AHEAD_NS[system] - TT_AT_ZERO_NS)

    @cached_property
    def node_ns(self) -> Integers:
        return self.to_tdb_ns(self.times)

    @cached_property
    def states_m(self) -> Array:
        return np.asarray(np.array(self.states_km) * 1e3)

    @cached_property
    def usable_ns(self) -> tuple[int, int]:
        texts = [self.meta.get("USEABLE_START_TIME", self.times[0]), self.meta.get("USEABLE_STOP_TIME", self.times[-1])]
        begin_ns, end_ns = self.to_tdb_ns(texts)
        return max(begin_ns, self.node_ns[0]), min(end_ns, self.node_ns[-1])

    def usable_s(self, origin_s: int) -> tuple[float, float]:
        return (self.usable_ns[0] - origin_s * NS) / NS, (self.usable_ns[1] - origin_s * NS) / NS

    @cached_property
    def centre(self) -> Body:
        if (code := body_code(name := self.meta["CENTER_NAME"])) is None:
            raise ValueError(f"CENTER_NAME = {name[:60]} is not a known body")
        return Body(code)

    def check(self) -> None:
        if missing := [key for key in ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM") if not self.meta.get(key)]:
            raise ValueError(f"{missing[0]} is missing")
        if self.meta["REF_FRAME"].upper() not in _FRAMES:
            raise ValueError(f"REF_FRAME = {self.meta['REF_FRAME'][:60]} is not supported; use ICRF, GCRF or EME2000")
        if len(self.times) < 2 or np.any(np.diff(self.node_ns) <= 0):
            raise ValueError("a segment needs two or more states, in rising order of time")
        if np.abs(self.states_km)[:, 3:].max() > 500 or np.abs(self.states_km).max() > 1e12:
            raise ValueError("positions are in km and velocities in km/s; these are too large")
        moved_m = np.diff(self.states_m[:, :3], axis=0)
        expected_m = (self.states_m[1:, 3:] + self.states_m[:-1, 3:]) / 2 * np.diff(self.node_ns)[:, None] / NS
        if np.median(np.linalg.norm(moved_m - expected_m, axis=1) - 0.1 * np.linalg.norm(moved_m, axis=1)) > 1:
            raise ValueError("the velocities do not match the positions, or the states are too far apart")
        _ = self.usable_ns, self.centre

    def interpolate_m(self, origin_s: int, time_s: Array, points: int = _POINTS) -> Array:
        return hermite_position_m((self.node_ns - origin_s * NS) / NS, self.states_m, time_s, points)

    def interpolation_error_m(self, origin_s: int, time_s: Array, position_m: Array) -> float:
        """Compare with a polynomial through more states. Without any more, take the path for an arc of a circle."""
        if (count := len(self.times)) > _POINTS:
            return float(abs(position_m - self.interpolate_m(origin_s, time_s, _POINTS + 2)).max())
        node_s = (self.node_ns - origin_s * NS) / NS
        speed = max(np.linalg.norm(self.states_m[:, 3:], axis=1).max(), 1e-9)
        rad_per_s = (np.linalg.norm(np.diff(self.states_m[:, 3:], axis=0), axis=1) / np.diff(node_s)).max() / speed
        spread = np.prod(time_s[:, None] - node_s, axis=1) ** 2 / math.factorial(2 * count)
        return float(speed * rad_per_s ** (2 * count - 1) * spread.max())


@dataclass
class Oem:
    name: str
    segments: list[Segment]
    _error_m: float = 0.0  # the largest of its interpolations so far

    def warnings(self) -> Iterator[PassWarning]:
        """Of the positions that it has given."""
        if self._error_m > _ROUGH_M:
            text = f"{self.name}: the states are too far apart; interpolation may be out by {self._error_m:.0f} m"
            yield model_warning(text)
        for segment in self.segments:
            yield from segment.centre.warnings()

    def nearest_s(self, origin_s: int, time_s: Array) -> Array:
        """The nearest times that the orbit covers."""
        choices = np.array([np.clip(time_s, *segment.usable_s(origin_s)) for segment in self.segments])
        return np.asarray(choices[np.abs(choices - time_s).argmin(axis=0), np.arange(time_s.size)])

    def position_m(self, origin_s: int, time_s: Array) -> Array:
        """About the solar system's barycentre, at `origin_s + time_s` of TDB from J2000."""
        position_m = np.full((time_s.size, 3), np.nan)
        for segment in self.segments:
            begin_s, end_s = segment.usable_s(origin_s)
            if (inside := (time_s >= begin_s) & (time_s <= end_s)).any():
                local_m = segment.interpolate_m(origin_s, time_s[inside])
                position_m[inside] = local_m + segment.centre.position_m(origin_s, time_s[inside])
                self._error_m = max(self._error_m, segment.interpolation_error_m(origin_s, time_s[inside], local_m))
        if (outside := np.isnan(position_m[:, 0])).any():
            left = show_utc(round(origin_s + time_s[outside][0] - TT_AT_ZERO_NS / NS) * NS)
            raise InputError(
                f"{self.name}: the orbit runs from {self.segments[0].times[0]} to {self.segments[-1].times[-1]}, "
                f"and does not cover a signal that left at about {left} UTC; an orbit is never extrapolated"
            )
        return position_m


def _xml_lines(path: Path, text: str) -> Iterator[str]:
    if "<!DOCTYPE" in text:
        raise InputError(f"{path}: an OEM has no DOCTYPE")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}") from None
    for element in root.iter():
        tag = element.tag.rpartition("}")[2]
        items = {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in element}
        if tag == "oem":
            yield f"CCSDS_OEM_VERS = {element.get('version')}"
        elif tag == "metadata":
            yield from ("META_START", *(f"{key} = {value}" for key, value in items.items()), "META_STOP")
        elif tag == "stateVector":
            yield " ".join(items.get(key, "?") for key in ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"))


def read_oem(*paths: Path) -> Oem:
    """Where segments overlap, the later one prevails."""
    segments = [segment for path in paths for segment in _segments_in(path)]
    if len(names := {segment.meta.get("OBJECT_NAME", "").casefold() for segment in segments}) > 1:
        raise InputError(f"{names_of(paths)}: holds the orbits of {len(names)} objects; give each a file of its own")
    return Oem(names_of(paths), segments)


def _segments_in(path: Path) -> list[Segment]:
    text = read_text(path)
    segments: list[Segment] = []
    part = "title"
    number = 0
    try:
        for number, line in enumerate(_xml_lines(path, text) if text.lstrip().startswith("<") else text.split("\n"), 1):
            key, _, value = (piece.strip() for piece in line.partition("="))
            key = key.upper()
            value = value.strip("\"'")
            if not key or key.startswith(("COMMENT", "#")):
                continue
            if key == "CCSDS_OEM_VERS":
                if value[:1] not in ("1", "2", "3"):
                    raise ValueError(f"OEM version {value[:20]} is not supported")
                part = "header"
            elif key == "META_START" and part != "title":
                segments.append(Segment(number))
                part = "meta"
            elif segments and key in ("META_STOP", "COVARIANCE_STOP", "COVARIANCE_START"):
                part = "covariance" if key == "COVARIANCE_START" else "data"
            elif part == "meta":
                segments[-1].meta[key] = value
            elif part == "data":
                _add_state(segments[-1], line)
        if not segments:
            raise InputError(f"{path}: not an OEM (no CCSDS_OEM_VERS and META_START), nor a SPICE SPK file")
        for segment in segments:
            number = segment.line
            segment.check()
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}, line {number}: {error}") from None
    return segments


def _add_state(segment: Segment, line: str) -> None:
    words = [word.strip("\"'") for word in line.replace(";", " ").split()]
    if len(words) > 1 and ":" in words[1]:
        words[:2] = ["T".join(words[:2])]
    if len(words) not in (7, 10):
        raise ValueError(f"a state is a time and 6 or 9 numbers, but this has {len(words)} items")
    parse_calendar(words[0])
    segment.states_km.append([parse_number(word) for word in words[1:7]])
    segment.times.append(words[0])
