"""What a job file may say. docs/job-file.md explains each key."""

import datetime
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    AliasChoices,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    model_validator,
)

from ...pipeline._common import NS, Array, Integers, Kind
from ...pipeline._model import Mount
from ...pipeline._quasar import band_name
from .._base import MAX_CHANNELS, MAX_LINES, MAX_MODES, MAX_POINTS, MAX_SCAN_S, MAX_SCANS, MAX_STATIONS, suggestion
from .._formats import UNDECODED, Wanted, parse_number, parse_utc, show_utc

JOB_VERSION = 1


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a number is needed")
    if isinstance(value, str) and "," in value and len(value.strip().rpartition(",")[2]) == 3:
        raise ValueError(f"the comma in {value!r} may mark decimals or thousands; use a point or neither")
    return parse_number(value) if isinstance(value, str) else value


def _instant(value: Any) -> int:
    if not isinstance(value, str | datetime.date):
        raise ValueError("a time is needed, such as 2011-04-03T08:00:00Z")
    return parse_utc(value if isinstance(value, str) else value.isoformat())


def _text(value: str) -> str:
    if UNDECODED in value:
        raise ValueError(f"{value!r} is not in a Unicode encoding; save the file as UTF-8")
    if not value.isprintable():
        raise ValueError(f"{value!r} holds a control character (in a path, write / for \\)")
    return value


def _at_least_hz(least_hz: float) -> AfterValidator:
    def check(value: float) -> float:
        if abs(value) < least_hz:
            raise ValueError(f"{value:g} Hz is too low; frequencies are in Hz, not MHz or kHz")
        return value

    return AfterValidator(check)


_lower = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
_initial = BeforeValidator(
    lambda value: {"USB": "U", "LSB": "L", "RCP": "R", "LCP": "L"}.get(text := str(value).strip().upper(), text)
)
_listed = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
Number = Annotated[float, BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_number)]
Instant = Annotated[int, BeforeValidator(_instant), PlainSerializer(show_utc)]
Name = Annotated[str, Field(min_length=1, max_length=100), AfterValidator(_text)]
FileName = Annotated[str, Field(min_length=1, max_length=4096), AfterValidator(_text)]
SkyHz = Annotated[Number, Field(gt=0, le=1e12), _at_least_hz(40e3)]
OffsetsHz = Annotated[list[Annotated[Number, Field(ge=-1e10, le=1e10), _at_least_hz(1e3)]], Field(max_length=MAX_LINES)]
Names = Annotated[list[FileName], _listed]
Threads = list[Annotated[int, Field(ge=0, le=1023)]]
Turns = Annotated[Count, Field(ge=-2, le=2)]
Size = Annotated[Number, Field(ge=0)]
Vector = tuple[Number, Number, Number]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, str_strip_whitespace=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known: list[str] = []
        for name, field in cls.model_fields.items():
            alias = field.validation_alias
            known += map(str, alias.choices) if isinstance(alias, AliasChoices) else [name]
        for key in data:
            if key not in known:
                raise ValueError(f"unknown key {key!r}{suggestion(key, known)}")
        return data


def _key(*names: str, **options: Any) -> Any:
    """A field whose key in the file is the first of `names`."""
    return Field(validation_alias=AliasChoices(*names), serialization_alias=names[0], **options)


class Channel(Table):
    sky_hz: SkyHz
    sample_rate_hz: Annotated[Count, Field(gt=0, le=2**36), _at_least_hz(1e3)]
    sideband: Annotated[Literal["U", "L"], _initial] = "U"
    polarisation: Annotated[Literal["", "R", "L", "X", "Y", "H", "V"], _initial] = _key(
        "polarisation", "polarization", default=""
    )


class Break(Table):
    """A moment at which a station's clock or its channels' phases jumped."""

    time_ns: Instant = _key("time")
    clock_step_s: Annotated[Number, Field(ge=-1e5, le=1e5)] = 0.0


class Station(Table):
    id: Name
    name: Name | None = None
    files: Names = []
    format: Annotated[Literal["vdif", "mark5b", "mark4", "rdef"] | None, _lower] = None
    bits: Literal[1, 2] = 2
    threads: Threads | None = None
    position_m: Vector | None = None
    velocity_m_per_year: Vector | None = None
    position_epoch_ns: Instant | None = _key("position_epoch", default=None)
    axis_offset_m: Annotated[Number, Field(ge=-50, le=50)] = 0.0
    mount: Annotated[Mount, _lower] = "azel"
    feed_rotation: tuple[Turns, Turns, Turns] = (1, 0, 0)
    oscillator_offset_hz: Annotated[Number, Field(ge=-1e6, le=1e6)] = 0.0
    breaks: list[Break] = _key("break", default=[], max_length=MAX_SCANS)
    clock_offset_s: Annotated[Number, Field(ge=-1e5, le=1e5)] = 0.0
    clock_rate: Annotated[Number, Field(ge=-1e-5, le=1e-5)] = 0.0
    clock_epoch_ns: Instant | None = _key("clock_epoch", default=None)
    channels: list[Channel] | None = _key("channel", "channels", default=None, min_length=1, max_length=MAX_CHANNELS)

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if self.position_m and not 6.3e6 < sum(x * x for x in self.position_m) ** 0.5 < 6.4e6:
            raise ValueError("position_m is not on the Earth's surface; it is geocentric x, y, z in metres")
        if self.velocity_m_per_year and (self.position_epoch_ns is None or max(map(abs, self.velocity_m_per_year)) > 1):
            raise ValueError("velocity_m_per_year needs a position_epoch, and is in metres a year")
        return self

    def clock_s(self, time_ns: int) -> float:
        """Its reading less true time."""
        steps_s = sum(own.clock_step_s for own in self.breaks if own.time_ns <= time_ns)
        return self.clock_offset_s + self.clock_rate * (time_ns - (self.clock_epoch_ns or 0)) / NS + steps_s

    @property
    def names(self) -> list[str]:
        """What other files may call it, in lower case."""
        return [name.casefold() for name in (self.id, self.name) if name]


class Mode(Table):
    """The channels of the scans that name it. It may be listed once more for each set of stations that differs."""

    name: Name
    stations: Annotated[list[Name], _listed] = []
    channels: list[Channel] = _key("channel", "channels", min_length=1, max_length=MAX_CHANNELS)
    threads: Threads | None = None
    bits: Literal[1, 2] | None = None


class Source(Table):
    name: Name
    kind: Annotated[Kind, _lower]
    ra_deg: Annotated[Number, Field(ge=-360, le=360)] | None = None
    dec_deg: Annotated[Number, Field(ge=-90, le=90)] | None = None
    carrier_hz: SkyHz | None = None
    transmit_hz: SkyHz | None = None
    tone_offsets_hz: OffsetsHz = []
    subcarrier_offsets_hz: OffsetsHz = []
    ephemeris: FileName | None = None
    naif_id: int | None = None
    same_craft_as: Name | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        offsets_hz = self.tone_offsets_hz + self.subcarrier_offsets_hz
        if self.kind == "spacecraft" and self.nominal_hz is None:
            raise ValueError("a spacecraft needs carrier_hz, or transmit_hz with an ephemeris")
        if self.carrier_hz and self.transmit_hz:
            raise ValueError("give only one of carrier_hz, as received, and transmit_hz")
        if self.kind != "spacecraft" and (self.nominal_hz or offsets_hz or self.ephemeris or self.same_craft_as):
            raise ValueError(f"a {self.kind} is a quasar, and has no carrier, tones or ephemeris")
        if self.transmit_hz and not self.ephemeris:
            raise ValueError("transmit_hz needs an ephemeris, which gives its Doppler shift")
        if len(set(offsets_hz)) < len(offsets_hz):
            raise ValueError("an offset is listed twice")
        return self

    @property
    def nominal_hz(self) -> float | None:
        """The carrier frequency that the offsets go with."""
        return self.carrier_hz or self.transmit_hz


class Scan(Table):
    source: Name
    start_ns: Instant = _key("start")
    duration_s: Annotated[Number, Field(ge=1e-6, le=MAX_SCAN_S)]
    mode: Name | None = None
    carrier_hz: SkyHz | None = None

    @property
    def end_ns(self) -> int:
        return self.start_ns + round(self.duration_s * NS)

    def instants_ns(self, time_s: Array) -> Integers:
        """Of times from its start."""
        return self.start_ns + np.rint(time_s * NS).astype(np.int64)


class Model(Table):
    table: FileName | None = None
    im: Names = []
    troposphere: bool = True
    zenith_delays: FileName | None = None
    ionex: Names = []
    slant_tec: FileName | None = None
    eop: FileName | None = None
    planets: Names = []
    kernels: Names = []
    tides: bool = True
    ocean_loading: FileName | None = None

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if (self.table and self.im) or (self.ionex and self.slant_tec):
            raise ValueError("give only one of `table` and `im`, and only one of `ionex` and `slant_tec`")
        if (self.table or self.im) and (self.zenith_delays or self.ocean_loading):
            raise ValueError("`zenith_delays` and `ocean_loading` belong to the built-in model, not to `table` or `im`")
        if self.zenith_delays and not self.troposphere:
            raise ValueError("`zenith_delays` is given, but `troposphere` is false")
        return self


class Processing(Table):
    phase_integration_s: Annotated[Number, Field(ge=0.05, le=3600)] = 1.0
    group_integration_s: Annotated[Number, Field(ge=0.05, le=3600)] = 5.0
    quasar_integration_s: Annotated[Number, Field(ge=1e-3, le=10)] = 0.25
    spectral_points: Annotated[Count, Field(ge=8, le=MAX_POINTS)] = 256
    model_sigma_s: Annotated[Number, Field(gt=0, le=1e-3)] = 20e-9
    channel_drift_deg_per_h: Annotated[Number, Field(ge=0, le=36_000)] = 3.0
    flat_passbands: bool = False


class BudgetTable(Table):
    allan_deviation: Size = 1e-14
    dispersive_phase_deg: Size = 0.2
    station_position_m: Size = 0.02
    earth_orientation_m: Size = 0.02
    zenith_wet_m: Size = 0.005
    zenith_dry_m: Size = 0.002
    troposphere_fluctuation_m: Size = 0.01
    ionosphere_day_m: Size = 0.04
    ionosphere_night_m: Size = 0.01
    ionosphere_fluctuation_m: Size = 0.01
    solar_wind_m_per_s: Annotated[Number, Field(ge=1e4, le=1e7)] = 400e3
    quasar_position_nrad: Size = 0.75


class Job(Table):
    version: int = JOB_VERSION
    name: Name = "job"
    originator: Name = "DORFRINGE"
    vex: FileName | None = None
    vex_scans: Names = []
    model: Model = Model()
    processing: Processing = Processing()
    budget: BudgetTable = BudgetTable()
    stations: list[Station] = _key("station", max_length=MAX_STATIONS)
    channels: list[Channel] = _key("channel", default=[], max_length=MAX_CHANNELS)
    modes: list[Mode] = _key("mode", default=[], max_length=MAX_MODES)
    sources: list[Source] = _key("source", max_length=MAX_SCANS)
    scans: list[Scan] = _key("scan", min_length=1, max_length=MAX_SCANS)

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
