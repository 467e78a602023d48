"""IONEX maps of the ionosphere."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...pipeline._common import DAY_S, NS, Integers
from ...pipeline._model import TecMap
from .._base import InputError, PassWarning, model_warning
from .series import longest_step_ns, names_of
from .text import parse_number, read_text
from .utc import parse_utc, show_utc

_MISSING = 9999
_USUAL_STEP_S = 2 * 3600  # no global product has its maps further apart
_LONGEST_STEP_S = 6 * 3600


@dataclass(frozen=True)
class Ionex:
    name: str
    maps: dict[int, TecMap]  # by instant

    def covering(self, time_ns: Integers) -> dict[int, TecMap]:
        map_ns = np.array(sorted(self.maps))
        later = np.clip(np.searchsorted(map_ns, time_ns), 1, map_ns.size - 1)
        step_ns = map_ns[later] - map_ns[later - 1]
        if time_ns.min() < map_ns[0] or time_ns.max() > map_ns[-1] or step_ns.max() > _LONGEST_STEP_S * NS:
            raise InputError(
                f"{self.name}: the maps run from {show_utc(map_ns[0])} to {show_utc(map_ns[-1])}, "
                f"and do not cover {show_utc(time_ns[0])} to {show_utc(time_ns[-1])}"
            )
        return self.maps

    def gap(self, time_ns: Integers) -> PassWarning | None:
        if (step_s := longest_step_ns(np.array(sorted(self.maps)), time_ns) / NS) > _USUAL_STEP_S:
            return model_warning(
                f"{self.name}: the maps are {step_s / 3600:g} hours apart during the pass; is one missing?"
            )
        return None


def _fields(line: str, begin: int, width: int, count: int) -> list[float]:
    return [parse_number(line[begin + n * width :][:width]) for n in range(count)]


def _read_maps(path: Path) -> Iterator[tuple[int, TecMap]]:
    radius_km = 6371.0
    exponent = -1.0
    number = 0
    rows: dict[float, list[float]] | None = None  # while inside a TEC map
    time_ns = None
    values = None
    layout = [0.0] * 4
    try:
        for number, line in enumerate(read_text(path).split("\n"), 1):  # noqa: B007
            label = line[60:].strip().upper()
            if label == "BASE RADIUS":
                radius_km = parse_number(line[:8])
            elif label == "EXPONENT":
                if abs(exponent := parse_number(line[:6])) > 9:
                    raise ValueError("the exponent is out of range")
            elif label == "MAP DIMENSION" and line[:6].strip() != "2":
                raise ValueError("only two-dimensional maps are supported")
            elif label == "START OF TEC MAP":
                rows = {}
                time_ns = None
                values = None
            elif rows is None or label == "COMMENT":
                continue
            elif label == "EPOCH OF CURRENT MAP":
                year, month, day, hour, minute, second = map(int, _fields(line, 0, 6, 6))
                time_ns = parse_utc(f"{year}-{month}-{day}") + min(hour * 3600 + minute * 60 + second, DAY_S) * NS
            elif label == "LAT/LON1/LON2/DLON/H":
                latitude_deg, *layout = _fields(line, 2, 6, 5)
                values = rows[latitude_deg] = []
            elif label == "END OF TEC MAP":
                first, last, step, height_km = layout
                count = round((last - first) / step) + 1 if abs(step) > 1e-3 else 0
                if time_ns is None or min(count, len(rows)) < 2 or any(len(row) != count for row in rows.values()):
                    raise ValueError("the map that ends here is incomplete")
                if not 6450 < radius_km + height_km < 9000:
                    raise ValueError("the shell's height is not that of the ionosphere")
                latitudes = sorted(rows)
                grid = np.array(latitudes), np.linspace(first, last, count), np.array([rows[key] for key in latitudes])
                yield time_ns, TecMap((radius_km + height_km) * 1e3, *grid)
                rows = None
            elif values is not None:
                found = _fields(line, 0, 5, -(-len(line.rstrip()) // 5))
                values += [np.nan if value == _MISSING else value * 10**exponent for value in found]
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}, line {number}: {error}") from None


def read_ionex(paths: Sequence[Path]) -> Ionex:
    maps: dict[int, TecMap] = {}
    for path in paths:
        if not (in_file := dict(_read_maps(path))):
            raise InputError(f"{path}: not an IONEX file with a TEC map")
        maps |= in_file
    if len(maps) < 2:
        raise InputError(f"{names_of(paths)}: two or more TEC maps are needed, on both sides of the pass")
    return Ionex(names_of(paths), maps)
