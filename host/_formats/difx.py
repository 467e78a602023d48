"""DiFX .im files: polynomials of minus the station delay, in microseconds."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyval

from ...pipeline._common import NS, Array
from .._base import InputError, suggestion
from .series import Wanted, find_keys, names_of
from .text import name_key, parse_number, read_text
from .utc import MJD_2000, day_start_s

# Each polynomial's start, length and coefficients, by source and telescope.
Polynomials = dict[tuple[str, str], list[tuple[int, float, list[float]]]]


@dataclass(frozen=True)
class DifxModel:
    name: str
    polynomials: Polynomials

    def delay_s(self, wanted: Wanted, time_s: Array) -> Array:
        """At times from the scan's start."""
        if not (keys := find_keys(self.polynomials, wanted.source, wanted.station_names)):
            asked = f"{wanted.source.in_scan} at {wanted.station_id}"
            known = suggestion(asked, (f"{source} at {station}" for source, station in self.polynomials))
            raise InputError(f"{self.name}: no delays for {asked}{known}")
        delay_s = np.full(time_s.size, np.nan)
        for start_ns, length_s, coefficients in sorted(
            polynomial for key in keys for polynomial in self.polynomials[key]
        ):
            since_s = time_s + (wanted.start_ns - start_ns) / NS
            inside = (since_s >= 0) & (since_s <= length_s)
            delay_s[inside] = -1e-6 * polyval(since_s[inside], coefficients)
        if np.isnan(delay_s).any():
            raise InputError(f"{self.name}: the polynomials for {wanted.station_id} do not cover {wanted.scan}")
        return delay_s


def _read(path: Path, polynomials: Polynomials) -> None:
    facts: dict[str, str] = {}
    count = 0
    for number, line in enumerate(read_text(path).split("\n"), 1):
        key, _, value = line.partition(":")
        # Facts hold until the next scan or polynomial replaces them.
        key = re.sub(r"^SCAN \d+ (POLY \d+ )?", "", key.strip().upper())
        if not (match := re.fullmatch(r"SRC (\d{1,6}) ANT (\d+) DELAY \(US\)", key)):
            facts[key] = value.strip()
            continue
        try:
            source = facts[f"PHS CTR {int(match[1]) - 1} SRC" if int(match[1]) else "POINTING SRC"]
            coefficients = [parse_number(word) for word in value.split()]
            mjd, second, length_s, order = (
                parse_number(facts[k]) for k in ("MJD", "SEC", "INTERVAL (SECS)", "POLYNOMIAL ORDER")
            )
            if len(coefficients) != order + 1 or order < 0:
                raise ValueError(f"{len(coefficients)} coefficients for a polynomial of order {order:g}")
            if not (41_317 <= mjd < 124_000 and 0 <= second <= 2 * 86_400):
                raise ValueError("the polynomial's MJD or SEC is out of range")
            start_ns = int(day_start_s(int(mjd) - MJD_2000)) * NS + round(second * NS)
            telescope = facts[f"TELESCOPE {match[2]} NAME"]
        except KeyError as error:
            raise InputError(f"{path}, line {number}: no {error.args[0]} comes before this polynomial") from None
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        polynomials[name_key(source), name_key(telescope)].append((start_ns, length_s, coefficients))
        count += 1
    if not count:
        raise InputError(f"{path}: not a DiFX .im file: it has no DELAY polynomials")


def read_im(paths: Sequence[Path]) -> DifxModel:
    polynomials: Polynomials = defaultdict(list)
    for path in paths:
        _read(path, polynomials)
    return DifxModel(names_of(paths), dict(polynomials))
