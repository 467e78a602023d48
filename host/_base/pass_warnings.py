"""Warnings as values, each with the results that it casts doubt on."""

from collections.abc import Collection
from typing import Any, NamedTuple

GROUP_TABLES = "group_delay", "delta_dor", "ionosphere_free_delay", "closure"
PHASE_TABLES = "phase_delay", "tone_phase_delay", "referenced_phase_delay", "closure"
SPACECRAFT_TABLES = *GROUP_TABLES, *PHASE_TABLES
DELAY_TABLES = "fringes", *SPACECRAFT_TABLES


class PassWarning(NamedTuple):
    """A field that is left empty sets no limit."""

    text: str
    stations: tuple[str, ...] = ()  # the results of any of these
    source: str = ""  # a spacecraft
    tables: tuple[str, ...] = ()
    is_baseline: bool = False  # only the results that have all of `stations`

    @classmethod
    def from_json(cls, stored: Any) -> "PassWarning":
        """Before version 3, correlation.h5 held only the text."""
        if isinstance(stored, str):
            return cls(stored)
        text, stations, source, tables, is_baseline = stored
        return cls(text, tuple(stations), source, tuple(tables), is_baseline)

    def touches(self, table: str, stations: Collection[str] = (), source: str = "") -> bool:
        """Return whether it casts doubt on a table, or on its rows of these stations and this source."""
        if (self.tables and table not in self.tables) or (self.source and source and source != self.source):
            return False
        named = {station.casefold() for station in stations}
        is_named = [station.casefold() in named for station in self.stations]
        return not (named and is_named) or (all if self.is_baseline else any)(is_named)


def model_warning(text: str, *stations: str) -> PassWarning:
    """The received frequencies do not rest on the delay model."""
    return PassWarning(text, stations, tables=DELAY_TABLES)
