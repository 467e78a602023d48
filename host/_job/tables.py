"""The tables of a job file. docs/job-file.md explains each key."""

from itertools import product
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    Field,
    model_validator,
)

from ...pipeline._common import NS, Array, Integers, Kind
from ...pipeline._model import Clock, Mount
from .._base import MAX_CHANNELS, MAX_POINTS, MAX_SCAN_S, MAX_SCANS, RECORDING_FORMATS
from .fields import (
    INITIAL,
    LISTED,
    LOWER,
    ClockSeconds,
    Count,
    DecDeg,
    FileName,
    Instant,
    Name,
    Names,
    Number,
    OffsetsHz,
    RaDeg,
    Size,
    SkyHz,
    Table,
    Threads,
    Turns,
    Vector,
    at_least_hz,
    keyed,
)

# The standard transponders' frequencies are these multiples of one reference: at S, X and Ka band.
_UPLINK_FACTORS = 221, 749, 3599
_DOWNLINK_FACTORS = 240, 880, 3328, 3344, 3360
_MOST_DOPPLER = 1e-3  # both ways, at 150 km/s


class Channel(Table):
    sky_hz: SkyHz
    sample_rate_hz: Annotated[Count, Field(gt=0, le=2**36), at_least_hz(1e3)]
    sideband: Annotated[Literal["U", "L"], INITIAL] = "U"
    centred: bool = keyed("centred", "centered", default=True)  # of complex samples; else 0 Hz is the band's edge
    polarisation: Annotated[Literal["", "R", "L", "X", "Y", "H", "V"], INITIAL] = keyed(
        "polarisation", "polarization", default=""
    )


class _Drift(Table):
    """How a clock runs away from its offset."""

    clock_rate: Annotated[Number, Field(ge=-1e-5, le=1e-5)] = 0.0
    clock_quadratic_per_s: Annotated[Number, Field(ge=-1e-9, le=1e-9)] = 0.0
    clock_cubic_per_s2: Annotated[Number, Field(ge=-1e-12, le=1e-12)] = 0.0
    clock_epoch_ns: Instant | None = keyed("clock_epoch", default=None)

    @model_validator(mode="after")
    def _has_epoch(self) -> Self:
        if self.drifts and self.clock_epoch_ns is None:
            raise ValueError("it has a clock_rate or a higher term, so it needs a clock_epoch")
        return self

    @property
    def drifts(self) -> bool:
        return bool(self.clock_rate or self.clock_quadratic_per_s or self.clock_cubic_per_s2)

    def counted_from(self, time_ns: int, offset_s: float) -> Clock:
        clock = Clock(offset_s, self.clock_rate, self.clock_quadratic_per_s, self.clock_cubic_per_s2)
        return clock.counted_from((time_ns - (self.clock_epoch_ns or 0)) / NS)


class Break(_Drift):
    """A moment at which a station's clock or its channels' phases jumped."""

    time_ns: Instant = keyed("time")
    clock_step_s: ClockSeconds = 0.0
    clock_offset_s: ClockSeconds | None = None  # with this, the clock starts anew

    @model_validator(mode="after")
    def _whole_clock(self) -> Self:
        if self.drifts and self.clock_offset_s is None:
            raise ValueError("a new clock_rate needs the new clock_offset_s too")
        return self


class Station(_Drift):
    id: Name
    name: Name | None = None
    files: Names = []
    format: Annotated[Literal[*RECORDING_FORMATS] | None, LOWER] = None  # type: ignore[valid-type]
    start_ns: Instant | None = keyed("start", default=None)
    datatype: Annotated[Name | None, LOWER] = None
    bits: Literal[1, 2] = 2
    threads: Threads | None = None
    position_m: Vector | None = None
    velocity_m_per_year: Vector | None = None
    position_epoch_ns: Instant | None = keyed("position_epoch", default=None)
    axis_offset_m: Annotated[Number, Field(ge=-50, le=50)] = 0.0
    mount: Annotated[Mount, LOWER] = "azel"
    feed_rotation: tuple[Turns, Turns, Turns] = (1, 0, 0)
    oscillator_offset_hz: Annotated[Number, Field(ge=-1e6, le=1e6)] = 0.0
    allan_deviation: Annotated[Number, Field(gt=0, le=1e-6)] | None = None
    phase_cal_hz: Annotated[Number, Field(gt=0, le=1e9), at_least_hz(1e3)] | None = None
    log: Names = []
    taken_from_log: list[str] = []  # in words; it is filled in when the log is read
    breaks: list[Break] = keyed("break", default=[], max_length=MAX_SCANS)
    clock_offset_s: ClockSeconds = 0.0
    channels: list[Channel] | None = keyed("channel", "channels", default=None, min_length=1, max_length=MAX_CHANNELS)

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        if self.position_m and not 6.3e6 < sum(x * x for x in self.position_m) ** 0.5 < 6.4e6:
            raise ValueError("position_m is not on the Earth's surface; it is geocentric x, y, z in metres")
        if self.velocity_m_per_year and (self.position_epoch_ns is None or max(map(abs, self.velocity_m_per_year)) > 1):
            raise ValueError("velocity_m_per_year needs a position_epoch, and is in metres a year")
        return self

    def clock_from(self, time_ns: int) -> Clock:
        """As it runs at that instant, which is its epoch."""
        clock = self.counted_from(time_ns, self.clock_offset_s)
        for jump in sorted(
            (declared for declared in self.breaks if declared.time_ns <= time_ns), key=lambda latest: latest.time_ns
        ):
            if jump.clock_offset_s is not None:
                clock = jump.counted_from(time_ns, jump.clock_offset_s)
            clock = clock.stepped(jump.clock_step_s)
        return clock

    @property
    def names(self) -> list[str]:
        """What other files may call it, in lower case."""
        return [name.casefold() for name in (self.id, self.name) if name]


class Mode(Table):
    """The channels of the scans that name it. It may be listed once more for each set of stations that differs."""

    name: Name
    stations: Annotated[list[Name], LISTED] = []
    channels: list[Channel] = keyed("channel", "channels", min_length=1, max_length=MAX_CHANNELS)
    threads: Threads | None = None
    bits: Literal[1, 2] | None = None


class Ramp(Table):
    """From this time on, the uplink's frequency runs straight."""

    time_ns: Instant = keyed("time_utc", "time")
    frequency_hz: SkyHz
    rate_hz_per_s: Number = 0.0


class Source(Table):
    name: Name
    aliases: Annotated[list[Name], LISTED] = []
    kind: Annotated[Kind, LOWER]
    ra_deg: RaDeg | None = None
    dec_deg: DecDeg | None = None
    carrier_hz: SkyHz | None = None
    transmit_hz: SkyHz | None = None
    uplink_station: Name | None = None
    tone_offsets_hz: OffsetsHz = []
    subcarrier_offsets_hz: OffsetsHz = []
    turnaround: tuple[Annotated[Count, Field(gt=0)], Annotated[Count, Field(gt=0)]] | None = None
    uplink_ramps: list[Ramp] = []
    ephemeris: Names = []
    naif_id: int | None = None
    same_craft_as: Name | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        offsets_hz = self.tone_offsets_hz + self.subcarrier_offsets_hz
        if self.kind == "spacecraft" and self.nominal_hz is None:
            raise ValueError("a spacecraft needs carrier_hz, or transmit_hz with an ephemeris")
        self._check_uplink()
        if self.kind != "spacecraft" and (self.nominal_hz or offsets_hz or self.ephemeris or self.same_craft_as):
            raise ValueError(f"a {self.kind} is a quasar, and has no carrier, tones or ephemeris")
        if self.is_steered and not self.ephemeris:
            raise ValueError("transmit_hz needs an ephemeris, which gives its Doppler shift, or else carrier_hz too")
        if len(set(offsets_hz)) < len(offsets_hz):
            raise ValueError("an offset is listed twice")
        return self

    def _check_uplink(self) -> None:
        sent_hz = [ramp.frequency_hz for ramp in self.uplink_ramps] or [*filter(None, [self.transmit_hz])]
        if (self.turnaround or self.uplink_ramps) and not self.uplink_station:
            raise ValueError("turnaround and uplink_ramps need an uplink_station")
        if self.uplink_station and not (self.carrier_hz and sent_hz):
            raise ValueError(
                "uplink_station needs transmit_hz or uplink_ramps, as sent up, and carrier_hz, as received"
            )
        if len({ramp.time_ns for ramp in self.uplink_ramps}) < len(self.uplink_ramps):
            raise ValueError("two of its uplink_ramps have the same time")
        if self.turnaround and not any(self._fits(self.turnaround, one_hz) for one_hz in sent_hz):
            raise ValueError(
                f"a turnaround of {self.turnaround[0]}/{self.turnaround[1]} does not lead from {sent_hz[0]:.0f} Hz "
                f"to carrier_hz; it is [downlink, uplink], such as [880, 749]"
            )

    def _fits(self, ratio: tuple[int, int], sent_hz: float) -> bool:
        return abs((self.carrier_hz or 0) * ratio[1] - sent_hz * ratio[0]) < _MOST_DOPPLER * sent_hz * ratio[0]

    def sent_hz(self, time_ns: int) -> float | None:
        """Return what the spacecraft, or the station that sends up, sent then. Before the ramps, it is the first's."""
        if not self.uplink_ramps:
            return self.transmit_hz
        ramps = sorted(self.uplink_ramps, key=lambda ramp: ramp.time_ns)
        ramp = [ramps[0], *(ramp for ramp in ramps if ramp.time_ns <= time_ns)][-1]
        return ramp.frequency_hz + ramp.rate_hz_per_s * max(time_ns - ramp.time_ns, 0) / NS

    def turnaround_ratio(self, time_ns: int) -> tuple[int, int] | None:
        """Return the job's, or the standard one that leads from what was sent up then to the carrier."""
        standard = product(_DOWNLINK_FACTORS, _UPLINK_FACTORS) if self.uplink_station else ()
        sent_hz = self.sent_hz(time_ns) or 0.0
        return self.turnaround or next((ratio for ratio in standard if self._fits(ratio, sent_hz)), None)

    @property
    def is_steered(self) -> bool:
        """Whether the received carrier is to be found from the orbit."""
        return self.transmit_hz is not None and self.carrier_hz is None

    @property
    def nominal_hz(self) -> float | None:
        """The carrier frequency that the offsets go with."""
        return self.carrier_hz or self.transmit_hz


class Scan(Table):
    source: Name
    start_ns: Instant = keyed("start")
    duration_s: Annotated[Number, Field(ge=1e-6, le=MAX_SCAN_S)]
    mode: Name | None = None
    carrier_hz: SkyHz | None = None
    ra_deg: RaDeg | None = None
    dec_deg: DecDeg | None = None
    stations: Annotated[list[Name], LISTED] = []
    spans_s: dict[Name, tuple[Size, Size]] = {}

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (self.ra_deg is None) != (self.dec_deg is None):
            raise ValueError("give both ra_deg and dec_deg, or neither")
        for name, (begin_s, end_s) in self.spans_s.items():
            if not begin_s < min(end_s, self.duration_s):
                raise ValueError(f"the span of {name} holds none of the scan; it is [begin, end] from the scan's start")
        return self

    @property
    def end_ns(self) -> int:
        return self.start_ns + round(self.duration_s * NS)

    def instants_ns(self, time_s: Array) -> Integers:
        """Of times from its start."""
        return self.start_ns + np.rint(time_s * NS).astype(np.int64)


class Model(Table):
    table: Names = []
    im: Names = []
    troposphere: bool = True
    zenith_delays: Names = []
    ionex: Names = []
    slant_tec: Names = []
    eop: Names = []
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


class Exclude(Table):
    """What matches all the keys that are given is not used."""

    station: Name | None = None
    source: Name | None = None
    channel: Annotated[Count, Field(ge=0)] | None = None
    tone_offset_hz: Number | None = None
    start_ns: Instant | None = keyed("start", default=None)
    end_ns: Instant | None = keyed("end", default=None)

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not self.model_dump(exclude_none=True):
            raise ValueError("it is empty, and so would match everything")
        if self.start_ns is not None and self.end_ns is not None and self.end_ns <= self.start_ns:
            raise ValueError("its end is not after its start")
        return self


class Processing(Table):
    phase_integration_s: Annotated[Number, Field(ge=0.05, le=3600)] = 1.0
    group_integration_s: Annotated[Number, Field(ge=0.05, le=3600)] = 5.0
    quasar_integration_s: Annotated[Number, Field(ge=1e-3, le=10)] = 0.25
    spectral_points: Annotated[Count, Field(ge=8, le=MAX_POINTS)] = 256
    model_sigma_s: Annotated[Number, Field(gt=0, le=1e-3)] = 20e-9
    channel_drift_deg_per_h: Annotated[Number, Field(ge=0, le=36_000)] = 3.0
    flat_passbands: bool = False
    zenith_sigma_m: Annotated[Number, Field(ge=0, le=3)] | None = None
    orbit_drift_nrad_per_h: Annotated[Number, Field(ge=0, le=1e6)] | None = None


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
