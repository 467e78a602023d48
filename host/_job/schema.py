"""A whole job: how its tables must fit together, and what follows from them."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from ...pipeline._common import NS, Array, Integers
from ...pipeline._measurement import band_name
from .._base import MAX_CHANNELS, MAX_MODES, MAX_SCANS, MAX_STATIONS, suggestion
from .._formats import SourceName, Wanted, show_utc
from .aliases import SourceNames
from .fields import FileName, Name, Names, Table, keyed
from .tables import BudgetTable, Channel, Exclude, Mode, Model, Processing, Scan, Source, Station

JOB_VERSION = 1
SAME_TONE_HZ = 500.0  # an offset may be rounded to the kilohertz


class Stay(NamedTuple):
    """When a station is on the source, from the scan's start."""

    begin_s: float
    end_s: float

    @property
    def length_s(self) -> float:
        return self.end_s - self.begin_s


class Job(Table):
    version: int = JOB_VERSION
    name: Name = "job"
    originator: Name = "DORFRINGE"
    vex: FileName | None = None
    vex_scans: Names = []
    model: Model = Model()
    processing: Processing = Processing()
    budget: BudgetTable = BudgetTable()
    stations: list[Station] = keyed("station", max_length=MAX_STATIONS)
    channels: list[Channel] = keyed("channel", default=[], max_length=MAX_CHANNELS)
    modes: list[Mode] = keyed("mode", default=[], max_length=MAX_MODES)
    sources: list[Source] = keyed("source", max_length=MAX_SCANS)
    scans: list[Scan] = keyed("scan", min_length=1, max_length=MAX_SCANS)
    excludes: list[Exclude] = keyed("exclude", default=[], max_length=MAX_SCANS)

    @model_validator(mode="before")
    @classmethod
    def _readable_version(cls, data: Any) -> Any:
        if isinstance(data, dict) and str(data.get("version", JOB_VERSION)).strip() != str(JOB_VERSION):
            raise ValueError(f"job format version {data['version']!r} needs a newer dorfringe")
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.stations:
            raise ValueError("a baseline needs two stations, and the job has 0")
        sources = [source.name for source in self.sources]
        for table, names in (("station", [station.id for station in self.stations]), ("source", sources)):
            seen: set[str] = set()
            for name in names:
                if name.casefold() in seen:
                    raise ValueError(f"[[{table}]] {name!r} is listed twice")
                seen.add(name.casefold())
        return self

    @model_validator(mode="after")
    def _scans_fit(self) -> Self:
        taken: dict[tuple[str, int], set[int]] = defaultdict(set)  # the stations on a source from an instant
        for index, scan in enumerate(self.scans):
            try:
                self._check_names(scan)
            except ValueError as error:
                raise ValueError(f"[[scan]] {index + 1}: {error}") from None
            stations = self._stays(scan).keys()
            earlier = taken[self.source_of(scan).name, scan.start_ns]
            if len(stations) < self.fewest_stations:
                raise ValueError(f"[[scan]] {index + 1}: a baseline needs two stations")
            if len(stations) < 2 and self.source_of(scan).kind != "spacecraft":
                raise ValueError(
                    f"[[scan]] {index + 1}: a baseline needs two stations, and the job has 1; "
                    "one station gives only a spacecraft's Doppler"
                )
            if stations & earlier:
                raise ValueError(f"[[scan]] {index + 1} repeats an earlier scan")
            earlier |= stations
        return self

    @model_validator(mode="after")
    def _excludes_fit(self) -> Self:
        listed_hz = [
            0.0,
            *(hz for source in self.sources for hz in source.tone_offsets_hz + source.subcarrier_offsets_hz),
        ]
        for number, exclude in enumerate(self.excludes, 1):
            if exclude.station and exclude.station.casefold() not in self._station_numbers:
                hint = suggestion(exclude.station, (station.id for station in self.stations))
                raise ValueError(f"[[exclude]] {number}: no station {exclude.station!r}{hint}")
            if exclude.source and not self.source_names.source(exclude.source):
                hint = suggestion(exclude.source, self._sources_by_name)
                raise ValueError(f"[[exclude]] {number}: no source {exclude.source!r}{hint}")
            if (
                exclude.tone_offset_hz is not None
                and min(abs(exclude.tone_offset_hz - hz) for hz in listed_hz) > SAME_TONE_HZ
            ):
                raise ValueError(f"[[exclude]] {number}: no source lists a tone at {exclude.tone_offset_hz:.0f} Hz")
        return self

    def _check_names(self, scan: Scan) -> None:
        if not self.source_names.source(scan.source):
            raise ValueError(f"no source {scan.source!r}{suggestion(scan.source, self._sources_by_name)}")
        if scan.mode and not any(mode.name.casefold() == scan.mode.casefold() for mode in self.modes):
            raise ValueError(f"no mode {scan.mode!r}{suggestion(scan.mode, (mode.name for mode in self.modes))}")
        if scan.carrier_hz and self.source_of(scan).kind != "spacecraft":
            raise ValueError(f"{scan.source} is a quasar, and has no carrier_hz")
        for name in (*scan.stations, *scan.spans_s):
            if name.casefold() not in self._station_numbers:
                raise ValueError(f"no station {name!r}{suggestion(name, (station.id for station in self.stations))}")

    @model_validator(mode="after")
    def _modes_fit(self) -> Self:
        ids = {name: station.id for station in self.stations for name in station.names}
        seen: set[tuple[str, str | None]] = set()
        for mode in self.modes:
            for name in mode.stations:
                if name.casefold() not in ids:
                    raise ValueError(f"[[mode]] {mode.name}: no station {name!r}{suggestion(name, ids.values())}")
            for station in {ids.get(name.casefold()) for name in mode.stations} or [None]:
                if (mode.name.casefold(), station) in seen:
                    raise ValueError(f"[[mode]] {mode.name!r} is listed twice for {station or 'all stations'}")
                seen.add((mode.name.casefold(), station))
        return self

    @model_validator(mode="after")
    def _bands_fit(self) -> Self:
        crafts = {source.name.casefold(): source for source in self.sources if source.kind == "spacecraft"}
        for source in self.sources:
            if name := source.same_craft_as:
                if (other := crafts.get(name.casefold())) is None:
                    known = suggestion(name, (craft.name for craft in crafts.values()))
                    raise ValueError(f"[[source]] {source.name}: same_craft_as: no spacecraft {name!r}{known}")
                if band_name(other.nominal_hz or 0) == band_name(source.nominal_hz or 0):
                    raise ValueError(f"[[source]] {source.name}: same_craft_as must name a source in another band")
        return self

    @property
    def fewest_stations(self) -> int:
        """That a scan needs. One station alone gives Doppler."""
        return min(len(self.stations), 2)

    def in_mode(self, station: Station, name: str | None) -> Station:
        """The station with the channels of a mode. If the mode is only for other stations, it keeps its own."""
        listed = [mode for mode in self.modes if name and mode.name.casefold() == name.casefold()]
        for_station = [mode for mode in listed if set(map(str.casefold, mode.stations)) & set(station.names)]
        for mode in for_station or [mode for mode in listed if not mode.stations]:
            settings = {"channels": mode.channels, "threads": mode.threads, "bits": mode.bits or station.bits}
            return station.model_copy(update=settings)
        return station

    def channels_of(self, station: Station) -> list[Channel]:
        return station.channels or self.channels

    @cached_property
    def source_names(self) -> SourceNames:
        return SourceNames({source.name: source.aliases for source in self.sources})

    @cached_property
    def _sources_by_name(self) -> dict[str, Source]:
        return {source.name: source for source in self.sources}

    def source_of(self, scan: Scan) -> Source:
        return self._sources_by_name[self.source_names.source(scan.source) or ""]

    def place_deg(self, scan: Scan) -> tuple[float, float] | None:
        """The right ascension and declination that it points at, if the job says."""
        for table in (scan, self.source_of(scan)):
            if table.ra_deg is not None and table.dec_deg is not None:
                return table.ra_deg, table.dec_deg
        return None

    @cached_property
    def _station_numbers(self) -> dict[str, int]:
        by_name = {name: number for number, station in enumerate(self.stations) for name in station.names}
        return by_name | {station.id.casefold(): number for number, station in enumerate(self.stations)}

    def _stays(self, scan: Scan) -> dict[int, Stay]:
        present = {self._station_numbers[name.casefold()] for name in scan.stations} or range(len(self.stations))
        cut = {self._station_numbers[name.casefold()]: span_s for name, span_s in scan.spans_s.items()}
        spans = {station: cut.get(station, (0.0, scan.duration_s)) for station in sorted(present)}
        return {station: Stay(begin_s, min(end_s, scan.duration_s)) for station, (begin_s, end_s) in spans.items()}

    @cached_property
    def stays(self) -> list[dict[int, Stay]]:
        """For each scan: the stations that are in it, and when."""
        return [self._stays(scan) for scan in self.scans]

    def on_source_ns(self, index: int, station: int, time_s: Array) -> Integers:
        """The instants of times in a scan, moved into a station's stay if it is not there throughout."""
        scan = self.scans[index]
        stay = self.stays[index][station]
        return scan.instants_ns(time_s if stay == (0, scan.duration_s) else np.clip(time_s, *stay))

    def shared_stay(self, index: int, stations: Iterable[int]) -> Stay | None:
        """When all these stations are in a scan."""
        stays = [self.stays[index].get(station, Stay(0.0, 0.0)) for station in stations]
        shared = Stay(max(stay.begin_s for stay in stays), min(stay.end_s for stay in stays))
        return shared if shared.length_s > 0 else None

    def scans_at(self, station: int) -> list[int]:
        return [index for index, stays in enumerate(self.stays) if station in stays]

    def baselines_in(self, *scans: int) -> list[int]:
        """In any of them."""
        pairs = {pair for n in scans for pair in combinations(self.stays[n], 2) if self.shared_stay(n, pair)}
        return sorted(self._baseline_numbers[pair] for pair in pairs)

    @cached_property
    def _baseline_numbers(self) -> dict[tuple[int, int], int]:
        return {pair: number for number, pair in enumerate(self.baselines)}

    @cached_property
    def epoch_s(self) -> int:
        """The whole second at or before the first scan. Oscillator phases are counted from it."""
        return min(scan.start_ns for scan in self.scans) // NS

    @cached_property
    def baselines(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.stations)), 2))

    def describe_scan(self, index: int) -> str:
        scan = self.scans[index]
        return f"scan {index + 1} ({scan.source} at {show_utc(scan.start_ns)})"

    def baseline_name(self, baseline: int) -> str:
        return "-".join(self.stations[station].id for station in self.baselines[baseline])

    def wanted_in(self, index: int) -> dict[int, Wanted]:
        """What to ask a table of delays or media for, for each station in a scan."""
        scan = self.scans[index]
        described = self.describe_scan(index)
        source = SourceName(self.source_of(scan).name, scan.source, self.source_names.source)
        stations = {number: self.stations[number] for number in self.stays[index]}
        is_spacecraft = self.source_of(scan).kind == "spacecraft"
        return {
            number: Wanted(source, station.id, station.names, scan.start_ns, described, is_spacecraft)
            for number, station in stations.items()
        }
