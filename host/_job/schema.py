"""A whole job: how its tables must fit together, and what follows from them."""

from typing import Any, Self

from pydantic import (
    model_validator,
)

from ...pipeline._common import NS
from ...pipeline._quasar import band_name
from .._base import MAX_CHANNELS, MAX_MODES, MAX_SCANS, MAX_STATIONS, suggestion
from .._formats import Wanted, show_utc
from .fields import FileName, Name, Names, Table, keyed
from .tables import BudgetTable, Channel, Mode, Model, Processing, Scan, Source, Station

JOB_VERSION = 1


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

    @model_validator(mode="before")
    @classmethod
    def _readable_version(cls, data: Any) -> Any:
        if isinstance(data, dict) and str(data.get("version", JOB_VERSION)).strip() != str(JOB_VERSION):
            raise ValueError(f"job format version {data['version']!r} needs a newer dorfringe")
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.stations) < 2:
            raise ValueError(f"a baseline needs two stations, and the job has {len(self.stations)}")
        sources = [source.name for source in self.sources]
        for table, names in (("station", [station.id for station in self.stations]), ("source", sources)):
            seen: set[str] = set()
            for name in names:
                if name.casefold() in seen:
                    raise ValueError(f"[[{table}]] {name!r} is listed twice")
                seen.add(name.casefold())
        for station in self.stations:
            if station.clock_rate and station.clock_epoch_ns is None:
                raise ValueError(f"station {station.id} has a clock_rate, so it needs a clock_epoch")
        known, scans = {name.casefold() for name in sources}, set()
        for number, scan in enumerate(self.scans, 1):
            if scan.source.casefold() not in known:
                raise ValueError(f"[[scan]] {number}: no source {scan.source!r}{suggestion(scan.source, sources)}")
            if (scan.source.casefold(), scan.start_ns) in scans:
                raise ValueError(f"[[scan]] {number} repeats an earlier scan")
            scans.add((scan.source.casefold(), scan.start_ns))
        return self

    @model_validator(mode="after")
    def _scans_fit(self) -> Self:
        modes = [mode.name for mode in self.modes]
        for number, scan in enumerate(self.scans, 1):
            if scan.mode and scan.mode.casefold() not in map(str.casefold, modes):
                raise ValueError(f"[[scan]] {number}: no mode {scan.mode!r}{suggestion(scan.mode, modes)}")
            if scan.carrier_hz and self.source_of(scan).kind != "spacecraft":
                raise ValueError(f"[[scan]] {number}: {scan.source} is a quasar, and has no carrier_hz")
        return self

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

    def in_mode(self, station: Station, name: str | None) -> Station:
        """The station with the channels of a mode. If the mode is only for other stations, it keeps its own."""
        listed = [mode for mode in self.modes if name and mode.name.casefold() == name.casefold()]
        own = [mode for mode in listed if set(map(str.casefold, mode.stations)) & set(station.names)]
        for mode in own or [mode for mode in listed if not mode.stations]:
            settings = {"channels": mode.channels, "threads": mode.threads, "bits": mode.bits or station.bits}
            return station.model_copy(update=settings)
        return station

    def channels_of(self, station: Station) -> list[Channel]:
        return station.channels or self.channels

    def source_of(self, scan: Scan) -> Source:
        return next(source for source in self.sources if source.name.casefold() == scan.source.casefold())

    @property
    def epoch_s(self) -> int:
        """The whole second at or before the first scan. Oscillator phases are counted from it."""
        return min(scan.start_ns for scan in self.scans) // NS

    @property
    def baselines(self) -> list[tuple[int, int]]:
        return [(a, b) for a in range(len(self.stations)) for b in range(a + 1, len(self.stations))]

    def describe_scan(self, index: int) -> str:
        scan = self.scans[index]
        return f"scan {index + 1} ({scan.source} at {show_utc(scan.start_ns)})"

    def baseline_name(self, baseline: int) -> str:
        return "-".join(self.stations[station].id for station in self.baselines[baseline])

    def wanted_in(self, index: int) -> list[Wanted]:
        """What to ask a table of delays or media for, for each station."""
        scan, described = self.scans[index], self.describe_scan(index)
        return [Wanted(scan.source, station.id, station.names, scan.start_ns, described) for station in self.stations]
