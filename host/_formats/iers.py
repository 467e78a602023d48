"""Tables of the Earth's orientation: IERS finals2000A and C04 files, and CSV."""

import logging
import re
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from ...pipeline._common import DAY_S, NS, Array, Integers, Mask
from ...pipeline._model import EarthRows
from .._base import InputError
from .text import parse_number, read_table, read_text
from .utc import MJD_2000, day_start_s, show_utc

log = logging.getLogger("dorfringe")
_LONGEST_STEP_S = 6 * DAY_S  # the oldest IERS series have a row every five days
_MARGIN_ROWS = 3  # on each side, for the spline


@dataclass(frozen=True)
class EarthTable:
    name: str
    mjd: Integers
    values: Array  # [day, 5]: UT1 - UTC in seconds; x, y, dX and dY in arcseconds
    predicted: Mask

    def around(self, time_ns: Integers) -> EarthRows:
        """The rows that these times lie among."""
        row_s = day_start_s(self.mjd - MJD_2000)
        first = np.searchsorted(row_s * NS, time_ns.min(), "right") - 1
        last = np.searchsorted(row_s * NS, time_ns.max())
        if first < 0 or last >= row_s.size or np.diff(row_s[first : last + 1]).max(initial=0) > _LONGEST_STEP_S:
            raise InputError(
                f"{self.name}: no Earth orientation for {show_utc(int(time_ns[0]))}; the table runs from "
                f"{show_utc(row_s[0] * NS)[:10]} to {show_utc(row_s[-1] * NS)[:10]}. "
                "Upgrade astropy-iers-data, or name a newer file in [model] eop"
            )
        if self.predicted[first : last + 1].any():
            _warn_predicted(self.name, show_utc(int(time_ns[0]))[:10])
        near = slice(max(first - _MARGIN_ROWS, 0), last + 1 + _MARGIN_ROWS)
        values, leaps_s = self.values[near], (row_s - (self.mjd - MJD_2000) * DAY_S)[near]
        return EarthRows(row_s[near], values[:, 0] - leaps_s, values[:, 1:3], values[:, 3:])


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
