"""Time scales, and the Earth's orientation from an IERS table (IERS Conventions 2010, chapter 5)."""

import logging
import re
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import erfa
import numpy as np
from scipy.interpolate import CubicSpline

from ...pipeline._common import Array, Integers, Mask
from .._errors import InputError
from .._text import parse_number, read_table, read_text
from .._time import DAY_S, MJD_2000, NS, TAI_MINUS_UTC_2000_S, day_start_s, show_utc

log = logging.getLogger("dorfringe")
ARCSEC = np.pi / 648_000
YEAR_S = 365.25 * DAY_S
SPIN_RAD_PER_S = 7.292115146706979e-5
TT_AT_ZERO_NS = (TAI_MINUS_UTC_2000_S - DAY_S // 2) * NS + 32_184_000_000  # from J2000, at our instant 0
_SLOW_STEP_S = 600


def tdb_ns(time_ns: Integers) -> Integers:
    """Barycentric dynamical time from J2000, at the geocentre."""
    tt_ns = time_ns + TT_AT_ZERO_NS
    ahead_s = slowly(lambda tt_s: erfa.dtdb(erfa.DJ00, tt_s / DAY_S, 0.0, 0.0, 0.0, 0.0), tt_ns / NS)
    return np.asarray(tt_ns + np.rint(ahead_s * NS).astype(np.int64))


def slowly(function: Any, time_s: Array) -> Array:
    """A costly, slowly changing function of time, from its values on a fixed grid."""
    cells = np.unique(np.floor(time_s / _SLOW_STEP_S))
    nodes_s = np.unique(cells[:, None] + np.arange(-2, 4)) * _SLOW_STEP_S
    return np.asarray(CubicSpline(nodes_s, function(nodes_s))(time_s))


class Orientation(NamedTuple):
    to_celestial: Array  # [time, 3, 3], from the terrestrial frame
    pole_rad: Array  # [time, 2]
    rotation_rad: Array  # the Earth rotation angle


@dataclass(frozen=True)
class EarthTable:
    name: str
    mjd: Integers
    values: Array  # [day, 5]: UT1 - UTC in seconds; x, y, dX and dY in arcseconds
    predicted: Mask

    def orientation(self, time_ns: Integers) -> Orientation:
        row_s = day_start_s(self.mjd - MJD_2000)
        first, last = (
            np.searchsorted(row_s * NS, time_ns.min(), "right") - 1,
            np.searchsorted(row_s * NS, time_ns.max()),
        )
        if first < 0 or last >= row_s.size or np.diff(row_s[first : last + 1]).max(initial=0) > 6 * DAY_S:
            raise InputError(
                f"{self.name}: no Earth orientation for {show_utc(int(time_ns[0]))}; the table runs from "
                f"{show_utc(row_s[0] * NS)[:10]} to {show_utc(row_s[-1] * NS)[:10]}. "
                "Upgrade astropy-iers-data, or name a newer file in [model] eop"
            )
        if self.predicted[first : last + 1].any():
            _warn_predicted(self.name, show_utc(int(time_ns[0]))[:10])
        near = slice(max(first - 3, 0), last + 4)
        values = self.values[near].copy()
        values[:, 0] -= (row_s - (self.mjd - MJD_2000) * DAY_S)[near]  # now UT1 less elapsed time, which has no leaps
        ut1_s, x, y, dx, dy = CubicSpline(row_s[near], values)(time_ns / NS).T

        tt_s = (time_ns + TT_AT_ZERO_NS) / NS
        big_x, big_y, s = slowly(lambda t: np.transpose(erfa.xys06a(erfa.DJ00, t / DAY_S)), tt_s).T
        day, into_ns = np.divmod(time_ns, DAY_S * NS)
        rotation_rad = erfa.era00(erfa.DJ00 - 0.5 + day, (into_ns / NS + ut1_s) / DAY_S)
        to_terrestrial = erfa.c2tcio(
            erfa.c2ixys(big_x + dx * ARCSEC, big_y + dy * ARCSEC, s),
            rotation_rad,
            erfa.pom00(x * ARCSEC, y * ARCSEC, erfa.sp00(erfa.DJ00, tt_s / DAY_S)),
        )
        return Orientation(to_terrestrial.transpose(0, 2, 1), np.stack([x, y], axis=1) * ARCSEC, rotation_rad)


@cache
def _warn_predicted(name: str, date: str) -> None:
    log.warning("%s: Earth orientation for %s is predicted, not measured; delays may be out by nanoseconds", name, date)


@cache
def packaged_table() -> EarthTable:
    from astropy_iers_data import IERS_A_FILE

    return _iers_table("astropy-iers-data", Path(IERS_A_FILE), finals=True)


def _iers_table(name: str, path: Path, *, finals: bool) -> EarthTable:
    from astropy.utils import iers

    table = (iers.IERS_A if finals else iers.IERS_B).read(str(path))
    columns = {"UT1_UTC": "s", "PM_x": "arcsec", "PM_y": "arcsec", "dX_2000A": "arcsec", "dY_2000A": "arcsec"}
    values = np.transpose([np.ma.filled(table[key].to_value(unit), 0.0) for key, unit in columns.items()])
    if not np.all(np.abs(table["MJD"].value - 80_000) < 45_000):
        raise ValueError("a row has no date")
    predicted = (table["UT1Flag"] == "P") | (table["PolPMFlag"] == "P") if finals else np.zeros(len(table), bool)
    return EarthTable(
        name, np.asarray(table["MJD"].value, np.int64), np.nan_to_num(np.asarray(values)), np.asarray(predicted)
    )


def read_earth_table(path: Path) -> EarthTable:
    """An IERS finals2000A or C04 file, or CSV with the columns mjd, ut1_utc_s, x_arcsec and y_arcsec."""
    text = read_text(path)
    if "ut1_utc_s" in text[:10_000].lower():
        rows = np.array(
            [
                row
                for _, row in read_table(
                    path, dict.fromkeys(("mjd", "ut1_utc_s", "x_arcsec", "y_arcsec"), parse_number)
                )
            ]
        )
        rows = np.unique(rows.reshape(-1, 4), axis=0)
        if np.any(rows[:, 0] % 1) or np.any(np.abs(rows[:, 0] - 80_000) > 40_000):
            raise InputError(f"{path}: mjd must be whole days, at 0 h UTC")
        table = EarthTable(
            str(path), rows[:, 0].astype(np.int64), np.pad(rows[:, 1:], ((0, 0), (0, 2))), rows[:, 0] < 0
        )
    else:
        with tempfile.TemporaryDirectory() as folder:
            (plain := Path(folder) / "table").write_text(text, encoding="ascii", errors="replace")
            try:
                table = _iers_table(str(path), plain, finals=bool(re.match(r"[ \d]{6} \d{5}\.00 [IP]", text)))
            except Exception as error:  # astropy's readers raise many kinds
                raise InputError(f"{path}: not a finals2000A or C04 table ({str(error)[:100]})") from None
    if table.mjd.size < 2 or np.any(np.diff(table.mjd) <= 0) or np.abs(table.values).max() > 1.5:
        raise InputError(f"{path}: two or more days are needed, once each, in seconds and arcseconds")
    return table
