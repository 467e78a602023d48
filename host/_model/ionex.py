"""IONEX maps of the ionosphere, as one thin shell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from ...pipeline._common import Array, Integers
from .._errors import InputError
from .._text import parse_number, read_text
from .._time import DAY_S, NS, parse_utc, show_utc

_MISSING = 9999
_LONGEST_STEP_S = 6 * 3600


@dataclass(frozen=True)
class Map:
    shell_m: float  # from the geocentre
    latitude_deg: Array
    longitude_deg: Array
    tec_tecu: Array

    def at(self, latitude_deg: Array, longitude_deg: Array) -> Array:
        west_deg, whole_globe = self.longitude_deg.min(), np.ptp(self.longitude_deg) >= 360
        if whole_globe:
            latitude_deg = np.clip(latitude_deg, self.latitude_deg.min(), self.latitude_deg.max())
        grid = RegularGridInterpolator((self.latitude_deg, self.longitude_deg), self.tec_tecu, bounds_error=False)
        return np.asarray(grid((latitude_deg, (longitude_deg - west_deg) % 360 + west_deg)))


@dataclass(frozen=True)
class Ionosphere:
    name: str
    maps: dict[int, Map]  # by time

    def slant_tecu(self, station_m: Array, direction: Array, time_ns: Integers) -> Array:
        """Along terrestrial directions, [time, 3]. Between two maps, each turns with the Sun."""
        map_ns = np.array(sorted(self.maps))
        later = np.clip(np.searchsorted(map_ns, time_ns), 1, map_ns.size - 1)
        step_ns = map_ns[later] - map_ns[later - 1]
        if time_ns.min() < map_ns[0] or time_ns.max() > map_ns[-1] or step_ns.max() > _LONGEST_STEP_S * NS:
            raise InputError(
                f"{self.name}: the maps run from {show_utc(map_ns[0])} to {show_utc(map_ns[-1])}, "
                f"and do not cover {show_utc(time_ns[0])} to {show_utc(time_ns[-1])}"
            )
        total = np.zeros(time_ns.size)
        for index in np.union1d(later - 1, later):
            own, shell_m = (later == index) | (later - 1 == index), self.maps[map_ns[index]].shell_m
            along_m = direction[own] @ station_m
            half_chord_m = np.sqrt(along_m**2 + shell_m**2 - station_m @ station_m)
            x, y, z = (station_m + direction[own] * (half_chord_m - along_m)[:, None]).T
            since_ns = time_ns[own] - map_ns[index]
            longitude_deg = np.degrees(np.arctan2(y, x)) + 360 * since_ns / NS / DAY_S
            vertical = self.maps[map_ns[index]].at(np.degrees(np.arcsin(z / shell_m)), longitude_deg)
            total[own] += (1 - np.abs(since_ns) / step_ns[own]) * vertical * shell_m / half_chord_m
        if not np.isfinite(total).all():
            raise InputError(f"{self.name}: the maps have no value along a line of sight at {show_utc(time_ns[0])}")
        return total


def _fields(line: str, begin: int, width: int, count: int) -> list[float]:
    return [parse_number(line[begin + n * width :][:width]) for n in range(count)]


def _read_maps(path: Path) -> Iterator[tuple[int, Map]]:
    radius_km, exponent, number = 6371.0, -1.0, 0
    rows: dict[float, list[float]] | None = None  # while inside a TEC map
    time_ns, values, layout = None, None, [0.0] * 4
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
                rows, time_ns, values = {}, None, None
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
                yield time_ns, Map((radius_km + height_km) * 1e3, *grid)
                rows = None
            elif values is not None:
                found = _fields(line, 0, 5, -(-len(line.rstrip()) // 5))
                values += [np.nan if value == _MISSING else value * 10**exponent for value in found]
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}, line {number}: {error}") from None


def read_ionex(paths: Sequence[Path]) -> Ionosphere:
    maps: dict[int, Map] = {}
    for path in paths:
        if len(own := dict(_read_maps(path))) < 2:
            raise InputError(f"{path}: not an IONEX file with two or more TEC maps (unpack it, if it is compressed)")
        maps |= own
    return Ionosphere(", ".join(map(str, paths)), maps)
