"""The layouts in which the Earth's orientation is published. Rows are known by their form, so any excerpt reads."""

import datetime
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ...pipeline._common import DAY_S, TAI_MINUS_UTC_2000_S
from .._base import InputError
from .utc import MJD_2000, day_number, day_start_s

_JD_AT_MJD_0 = 2_400_000.5
_REAL = r"[-+]?\d*\.\d+"
_NEXT = r"(?:\s+|(?=-))"  # a minus sign may fill the blank between two columns


def _numbers(*names: str) -> str:
    """A pattern for some columns. Those named "" are passed over."""
    return "".join(f"{_NEXT}(?P<{name}>{_REAL})" if name else _NEXT + _REAL for name in names)


# finals2000A.* and finals.*: Bulletin A's values, each with its error; then, once they are final, Bulletin B's.
_FINALS = re.compile(
    rf"[\s\d]{{3,12}}\s(?P<mjd>\d{{5}})\.00(?:\s+(?P<pole_is>[IP]){_numbers('x', '', 'y', '')}"
    rf"\s+(?P<ut1_is>[IP]){_numbers('ut1', '')}(?:{_numbers('', '')})?"
    rf"(?:\s+[IP]{_numbers('dx', '', 'dy', '')}(?:{_numbers('x_b', 'y_b', 'ut1_b', 'dx_b', 'dy_b')})?)?)?"
)
_DATE = r"\d{4}\s+(?:\d\d?|[A-Z]{3})\s+\d\d?\s+"
_REST = rf"(?:{_NEXT}{_REAL})*"
_C04_20 = re.compile(rf"{_DATE}\d\d?\s+(?P<mjd>\d{{5}}\.\d\d){_numbers('x', 'y', 'ut1', 'dx', 'dy')}{_REST}")
_C04_14 = re.compile(rf"{_DATE}(?P<mjd>\d{{5}}){_numbers('x', 'y', 'ut1', '', 'dx', 'dy')}{_REST}")  # and 08 C04
# Calc/Solve's EOP-MOD, as in usno_finals.erp: the pole in tenths of an arcsecond, and UT1 - TAI in microseconds.
_EOP_MOD = re.compile(rf"(?P<jd>24\d{{5}}\.\d+){_numbers('x', 'y')}{_NEXT}(?P<ut1>-\d{{7,8}}\.?\d*)(?:\s.*)?")
_LAST_MEASURED = re.compile(r"LAST DATE WITH REAL DATA:\s*(\d{4})\.(\d\d)\.(\d\d)")
_LOOKS_LIKE_A_ROW = re.compile(r"[\d\s]{5,}.*\d\.\d")


class EarthRow(NamedTuple):
    mjd: float
    ut1_utc_s: float
    x_arcsec: float
    y_arcsec: float
    dx_arcsec: float = 0.0  # or dPsi, in a file for the IAU 1980 model
    dy_arcsec: float = 0.0
    predicted: bool = False


def read_earth_rows(path: Path, text: str) -> Iterator[EarthRow]:
    """Headings are passed over, and so is a first or last line that an excerpt has cut."""
    lines = text.upper().strip().split("\n")
    first_line = text[: len(text) - len(text.lstrip())].count("\n") + 1
    measured_mjd = _last_measured_mjd(text[:10_000].upper())
    for place, line in enumerate(map(str.strip, lines)):
        if match := _FINALS.fullmatch(line):
            yield from [_finals_row(match)] if match["x"] else []
        elif match := _C04_20.fullmatch(line) or _C04_14.fullmatch(line):
            yield EarthRow._make([*map(float, match.group("mjd", "ut1", "x", "y", "dx", "dy")), False])
        elif match := _EOP_MOD.fullmatch(line):
            yield _eop_mod_row(match, measured_mjd)
        elif _LOOKS_LIKE_A_ROW.match(line) and 0 < place < len(lines) - 1:
            raise InputError(
                f"{path}, line {first_line + place}: not a row of an IERS finals or C04 file, or of an .erp"
            )


def _finals_row(match: re.Match[str]) -> EarthRow:
    ut1_s, x, y, dx_mas, dy_mas = (
        float(match[f"{name}_b"] or match[name] or 0) for name in ("ut1", "x", "y", "dx", "dy")
    )
    predicted = not match["x_b"] and "P" in (match["pole_is"], match["ut1_is"])
    return EarthRow(float(match["mjd"]), ut1_s, x, y, dx_mas / 1e3, dy_mas / 1e3, predicted)


def _eop_mod_row(match: re.Match[str], measured_mjd: float) -> EarthRow:
    mjd = float(match["jd"]) - _JD_AT_MJD_0
    day = int(mjd) - MJD_2000
    tai_utc_s = int(day_start_s(day)) - day * DAY_S + TAI_MINUS_UTC_2000_S
    ut1_utc_s = float(match["ut1"]) / 1e6 + tai_utc_s
    return EarthRow(mjd, ut1_utc_s, float(match["x"]) / 10, float(match["y"]) / 10, predicted=mjd > measured_mjd)


def _last_measured_mjd(heading: str) -> float:
    try:
        stated = _LAST_MEASURED.search(heading)
        return day_number(datetime.date(*map(int, stated.groups()))) + MJD_2000 if stated else float("inf")
    except ValueError:
        return float("inf")
