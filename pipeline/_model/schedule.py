"""A pass as the science sees it: which source was observed when, and how it is to be solved."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, Protocol

from .._common import Channels, Comb, Kind, Tones, Visibilities
from .clock import Clock
from .scan_model import ScanModel


class BudgetInputs(NamedTuple):
    """One sigma of each. docs/job-file.md gives their meanings."""

    allan_deviation: float
    dispersive_phase_deg: float
    station_position_m: float
    earth_orientation_m: float
    zenith_wet_m: float
    zenith_dry_m: float
    troposphere_fluctuation_m: float
    ionosphere_day_m: float
    ionosphere_night_m: float
    ionosphere_fluctuation_m: float
    solar_wind_m_per_s: float
    quasar_position_nrad: float


class ScheduledScan(NamedTuple):
    source: str
    kind: Kind
    start_s: float  # from the job's epoch
    duration_s: float
    stations: tuple[int, ...]
    band: str  # of a spacecraft
    clocks: Sequence[Clock]  # of all the job's stations, from its start

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    @property
    def middle_s(self) -> float:
        """From its start, in whole microseconds."""
        return round(self.duration_s * 5e5) / 1e6


@dataclass(frozen=True)
class PassSchedule:
    """Scans, stations and baselines are known by their places in the job."""

    stations: int
    scans: list[ScheduledScan]
    phase_integration_s: float
    group_integration_s: float
    channel_drift_cycles_per_s: float  # rms, of each channel's phase at each station
    model_sigma_s: float  # of a source's a priori delay on a baseline
    flat_passbands: bool
    allan_deviations: list[float | None]  # of each station's clock at 1 s; None for a maser
    breaks_s: list[list[float]]  # for each station: when its clock or its channels' phases are known to have jumped
    budget: BudgetInputs
    other_bands: dict[str, str]  # for a spacecraft's source, the source that is the same craft in another band
    crafts: dict[str, str]  # in the job's order: for each spacecraft's source, the first that is the same craft
    orbit_drift_rad_per_s: float | None  # one sigma, if the job states it
    zenith_sigma_m: float  # of the model's zenith delays
    unmeasured_zenith_sigma_m: float  # at a station that the measurements leave out, for all or a part of the pass

    @cached_property
    def baselines(self) -> list[tuple[int, int]]:
        return list(combinations(range(self.stations), 2))

    def scans_of(self, *kinds: Kind) -> list[int]:
        """In order of time."""
        chosen = [index for index, scan in enumerate(self.scans) if scan.kind in kinds]
        return sorted(chosen, key=lambda index: self.scans[index].start_s)

    @cached_property
    def calibrators(self) -> list[int]:
        """Without calibrators, the reference quasars serve."""
        return self.scans_of("calibrator") or self.scans_of("reference")

    @cached_property
    def passes(self) -> dict[str, list[int]]:
        """Each spacecraft's scans, in order of time."""
        passes: dict[str, list[int]] = {}
        for index in self.scans_of("spacecraft"):
            passes.setdefault(self.scans[index].source, []).append(index)
        return passes

    def companion_of(self, index: int) -> int | None:
        """The scan of the job's first spacecraft that two of its stations see at the same time, in the same band."""
        scan = self.scans[index]
        order = list(self.crafts)
        earlier = [
            source
            for source, craft in self.crafts.items()
            if order.index(craft) < order.index(self.crafts[scan.source])
        ]
        companions = (
            number
            for source in earlier
            for number in self.passes.get(source, [])
            if (other := self.scans[number]).start_s < scan.end_s
            and scan.start_s < other.end_s
            and other.band == scan.band
            and len({*scan.stations} & {*other.stations}) > 1
        )
        return next(companions, None)


class Correlation(Protocol):
    """Where the sums come from: a whole file or, in a live run, the latest stretch of one scan."""

    def model(self, index: int) -> ScanModel: ...

    def channels(self, index: int) -> Channels: ...

    def visibilities(self, index: int, baseline: int) -> Visibilities: ...

    def combs(self, index: int) -> dict[int, Comb]:
        """Return the phase-cal tones, by station."""

    def pieces(self, index: int, overlap_s: float) -> Iterable[Tones]:
        """A spacecraft scan, in as many pieces as memory calls for. All have the same lines."""
