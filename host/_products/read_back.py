"""The CSV tables, read back as astropy tables."""

import csv
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._base import InputError
from .._formats import name_in_cell, read_text

if TYPE_CHECKING:
    from astropy.table import Table

_NAMES = {"source", "other_source", "reference", "station", "station_a", "station_b", "station_c"}
TEXT_COLUMNS = {
    *_NAMES,
    "time_utc",
    "flag",
    "settled_by",
    "method",
    "kind",
    "line",
    "band",
    "cycles",
    "message",
    "keyword",
}
_WHOLE_COLUMNS = {"arc", "channel", "scan"}
_UNITS = {"_s": "s", "_hz": "Hz"}


def read_result_table(path: Path) -> "Table":
    """Types go by the columns' names, since a source may be called 007 and a flag may be empty in every row."""
    from astropy.table import Column, Table

    rows = list(csv.reader(io.StringIO(read_text(path, path.stat().st_size))))
    if not rows or rows[0][:2] not in (["time_utc", "source"], ["time_utc", "station"]):
        raise InputError(f"{path}: not one of dorfringe's tables; `dorfringe solve` writes it again")
    for line, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise InputError(f"{path}, line {line}: {len(row)} cells under {len(rows[0])} headings")
    columns = []
    for name, *cells in zip(*rows):
        unit = next((unit for ending, unit in _UNITS.items() if name.endswith(ending)), None)
        try:
            columns.append(Column(_values(path, name, cells), name, unit=unit))
        except ValueError as error:
            raise InputError(f"{path}, column {name}: {error}") from None
    return Table(columns)


def _values(path: Path, name: str, cells: list[str]) -> NDArray[Any]:
    if name in _NAMES:
        return np.array([name_in_cell(cell) for cell in cells], str)
    if name in TEXT_COLUMNS or (name, path.stem) == ("channel", "fringes"):  # which may be "all"
        return np.array(cells, str)
    return np.array(cells, int if name in _WHOLE_COLUMNS else float)
