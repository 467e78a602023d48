"""Tables of the Earth's orientation: the IERS's files, and CSV."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from ...pipeline._common import DAY_S, NS, Array, Integers, Mask
from ...pipeline._model import EarthRows
from .._base import InputError, PassWarning, model_warning
from .iers_rows import EarthRow, read_earth_rows
from .series import names_of, with_margin
from .text import parse_number, read_table, read_text
from .utc import MJD_2000, day_start_s, show_utc

_LONGEST_STEP_S = 6 * DAY_S  # the oldest IERS series have a row every five days
_MARGIN_ROWS = 3  # on each side, for the spline
_LEAST_ROWS = 4  # for a cubic
_MOST_OFFSET_ARCSEC = 0.003  # dX and dY stay under this; dPsi and dEps against the IAU 1980 model do not


@dataclass(frozen=True)
class EarthTable:
    name: str
    mjd: Array
    values: Array  # [day, 5]: UT1 - UTC in seconds; x, y, dX and dY in arcseconds
    predicted: Mask

    @cached_property
    def _row_s(self) -> Integers:
        day, share = np.divmod(self.mjd - MJD_2000, 1)
        return np.asarray(day_start_s(day) + np.rint(share * DAY_S).astype(np.int64))

    def _places(self, time_ns: Integers) -> tuple[slice, slice]:
        """Return the rows that these times lie among; and those with their neighbours, as far as any gap."""
        row_s = self._row_s
        first = np.searchsorted(row_s * NS, time_ns.min(), "right") - 1
        last = np.searchsorted(row_s * NS, time_ns.max())
        if first < 0 or last >= row_s.size or np.diff(row_s[first : last + 1]).max(initial=0) > _LONGEST_STEP_S:
            raise InputError(
                f"{self.name}: no Earth orientation for {show_utc(int(time_ns[0]))}; the table runs from "
                f"{show_utc(row_s[0] * NS)[:10]} to {show_utc(row_s[-1] * NS)[:10]}. "
                "Upgrade astropy-iers-data, or name a newer file in [model] eop"
            )
        return slice(first, last + 1), with_margin(
            int(first), int(last), _MARGIN_ROWS, np.diff(row_s) > _LONGEST_STEP_S
        )

    def around(self, time_ns: Integers) -> EarthRows:
        near = self._places(time_ns)[1]
        values = self.values[near]
        leaps_s = self._row_s[near] - np.rint((self.mjd[near] - MJD_2000) * DAY_S)
        return EarthRows(self._row_s[near], values[:, 0] - leaps_s, values[:, 1:3], values[:, 3:])

    def warnings(self, time_ns: Integers) -> Iterator[PassWarning]:
        among, near = self._places(time_ns)
        place = f"{self.name}: Earth orientation for {show_utc(int(time_ns[0]))[:10]}"
        if self.predicted[among].any():
            yield model_warning(f"{place} is predicted, not measured; delays may be out by nanoseconds")
        # The tides bend UT1 by 0.1 ms from a straight line in a day, and by much more in five.
        if self.mjd[near].size < _LEAST_ROWS or np.diff(self.mjd[among]).max(initial=0) > 1.5:
            yield model_warning(f"{place} rests on too few rows; give one for each day, and {_LEAST_ROWS} or more")


@cache
def packaged_table() -> EarthTable:
    from astropy_iers_data import IERS_A_FILE

    path = Path(IERS_A_FILE)
    return _table("astropy-iers-data", read_earth_rows(path, path.read_text(encoding="ascii")))


def read_earth_table(*paths: Path) -> EarthTable:
    """Where files overlap, a measured row prevails over a predicted one, and otherwise the later file's."""
    rows: list[EarthRow] = []
    for path in paths:
        added = _rows_in(path)
        measured = {row.mjd for row in rows if not row.predicted}
        added = [row for row in added if not (row.predicted and row.mjd in measured)]
        days = {row.mjd for row in added}
        rows = [row for row in rows if row.mjd not in days] + added
    return _table(names_of(paths), rows)


def _rows_in(path: Path) -> list[EarthRow]:
    """One of the IERS's layouts, or CSV with the columns mjd, ut1_utc_s, x_arcsec and y_arcsec."""
    text = read_text(path)
    if "ut1_utc_s" not in text[:10_000].lower():
        return list(read_earth_rows(path, text))
    columns = dict.fromkeys(("mjd", "ut1_utc_s", "x_arcsec", "y_arcsec"), parse_number)
    rows = [EarthRow(*cells) for _, cells in read_table(path, columns)]
    if any(row.mjd % 1 or abs(row.mjd - 80_000) > 40_000 for row in rows):
        raise InputError(f"{path}: mjd must be whole days, at 0 h UTC")
    return rows


def _table(name: str, rows: Iterable[EarthRow]) -> EarthTable:
    columns = np.array(sorted(set(rows)), float).reshape(-1, len(EarthRow._fields))
    mjd = columns[:, 0]
    values = columns[:, 1:-1]
    predicted = columns[:, -1] > 0
    if mjd.size < 2 or np.any(np.diff(mjd) < 1 / 24) or np.abs(values).max() > 1.5:
        raise InputError(
            f"{name}: two or more days are needed, once each, in seconds and arcseconds; "
            "as in an IERS finals or C04 file, an .erp file, or CSV"
        )
    offsets_arcsec = np.hypot(values[:, 3], values[:, 4])
    if offsets_arcsec.any() and np.median(offsets_arcsec[offsets_arcsec > 0]) > _MOST_OFFSET_ARCSEC:
        # They are the old model's error. The model that is used here is good to half a milliarcsecond without them.
        values[:, 3:] = 0
    return EarthTable(name, mjd, values, predicted)
