"""CCSDS RDEF observation files: a station's scans, with their sources, tones and product files."""

from dataclasses import dataclass, field
from pathlib import Path

from .._base import InputError
from .text import parse_number, read_text
from .utc import parse_utc

_NO_POSITION = 999


@dataclass
class ObservedScan:
    source: str
    start_ns: int
    end_ns: int
    apparent_deg: tuple[float, float] | None  # right ascension and declination, of date and with aberration
    transmit_hz: float  # 0 for a quasar
    files: list[str] = field(default_factory=list)
    offsets_hz: list[float] = field(default_factory=list)


@dataclass
class Observation:
    station: str = ""
    transmitter: str = ""  # for two-way data
    scans: list[ObservedScan] = field(default_factory=list)


def read_observation(path: Path) -> Observation:
    found = Observation()
    ended = False
    for number, line in enumerate(read_text(path).split("\n"), 1):
        kind, *words = line.split() or ["#"]
        kind = kind.upper()
        try:
            if kind in ("R", "T"):
                setattr(found, "station" if kind == "R" else "transmitter", line.partition("=")[2].strip())
            elif kind == "S":
                found.scans.append(_scan(words))
            elif kind == "D" and found.scans:
                _add_channel(found.scans[-1], words)
            elif kind not in ("V", "Z", "F", "E") and not kind.startswith("#"):
                raise ValueError(f"a line cannot begin with {kind[:20]!r} here")
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        ended |= kind == "E"
    if not (found.station and found.scans and ended):
        raise InputError(f"{path}: an RDEF observation file needs an R line, an S line and the end line")
    return found


def _scan(words: list[str]) -> ObservedScan:
    if len(words) != 7:
        raise ValueError(f"an S line has 7 items, not {len(words)}")
    ra_deg, dec_deg, transmit_hz = map(parse_number, words[4:])
    place = None if _NO_POSITION in (ra_deg, dec_deg) else (ra_deg, dec_deg)
    return ObservedScan(words[1], parse_utc(words[2]), parse_utc(words[3]), place, transmit_hz)


def _add_channel(scan: ObservedScan, words: list[str]) -> None:
    if len(words) != 5 or words[1].upper() not in ("T", "F"):
        raise ValueError("a D line has a file, T or F, a ratio, a frequency and a harmonic")
    top, _, bottom = words[2].partition("/")
    if not (divisor := parse_number(bottom or "1")):
        raise ValueError("the ratio divides by zero")
    step_hz = parse_number(top) / divisor * scan.transmit_hz if words[1].upper() == "T" else parse_number(words[3])
    scan.files.append(words[0])
    scan.offsets_hz.append(step_hz * parse_number(words[4]))


def is_observation(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(".obs")
