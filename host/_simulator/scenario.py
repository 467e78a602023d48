"""What to simulate. The defaults are a Chang'e-2-like pass at X band."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
CARRIER_HZ = 8471e6
# Shanghai, Beijing, Urumqi and Kunming, to the nearest metre or so.
SITES_M = {
    "Sh": (-2831687.0, 4675734.0, 3275328.0),
    "Bj": (-2201305.0, 4324789.0, 4125368.0),
    "Ur": (228310.0, 4631923.0, 4367064.0),
    "Km": (-1281153.0, 5640864.0, 2682653.0),
}
KINDS = {"CAL": "calibrator", "REF": "reference", "PROBE": "spacecraft"}


class Scan(NamedTuple):
    source: str
    start_s: float  # whole seconds from the scenario's start
    duration_s: float


class Band(NamedTuple):
    low_hz: float
    width_hz: float


class Dropout(NamedTuple):
    station: int
    start_s: float
    duration_s: float


class Modulation(NamedTuple):
    """Random data in the phase: on a sine or a square subcarrier, or directly. "nrz" at a quarter cycle is BPSK."""

    shape: Literal["sine", "square", "nrz", "qpsk", "gmsk"]
    baud: float  # 0 for a subcarrier without data
    subcarrier_hz: float = 0.0
    index_rad: float = np.pi / 2
    period: int = 0  # symbols after which the data repeat, as a ranging code does; 0 if they never do


class Change(NamedTuple):
    """In the carrier's frequency: a ramp of the uplink, or a jump from one-way to two-way."""

    time_s: float
    step_hz: float = 0.0
    drift_hz_per_s: float = 0.0  # is added from then on


class Jump(NamedTuple):
    """At one station. In recordings a clock can step only between scans."""

    station: int
    time_s: float
    clock_s: float = 0.0
    resets_phases: bool = False
    if_slip_s: float = 0.0  # of the samples of an intermediate frequency, in which the carrier is at 300 MHz
    sample_slip_s: float = 0.0  # of every channel's samples
    channel: int = 0
    channel_cycles: float = 0.0  # in the phase of that one channel
    comb_s: float = 0.0  # in the delay of the phase-cal tones alone


class Sky(NamedTuple):
    """The spacecraft's error as an offset on the sky, and the media by elevation. It needs the simple geometry."""

    offset_nrad: tuple[float, float]  # east and north, at the middle of the pass
    drift_nrad_per_h: tuple[float, float] = (0.0, 0.0)
    east_deg: float = 137.0  # where it stands overhead at the start; the quasars keep their distances
    zenith_m: float = 0.0  # rms, of each station's troposphere
    zenith_tecu: float = 0.0  # likewise
    apart_s: float = 0.0  # rms on a baseline, of the slow troposphere that only the spacecraft has
    position_m: float = 0.0  # rms, of the error in each coordinate of each station
    dispersive_deg: float = 0.0  # rms, of a phase in each station's channel that only the spacecraft has
    quasar_nrad: float = 0.0  # rms, of the error in each coordinate of each quasar


@dataclass(frozen=True)
class Recorder:
    """How one station records."""

    format: str = "vdif"
    bits: int = 2
    is_complex: bool = False
    centred: bool = True  # otherwise complex samples have 0 Hz at the band's edge
    filter: Literal["sharp", "halfband", "analogue"] = "sharp"  # of each channel, in the station's frame
    polarisation: str = ""  # of every channel; a linear feed also gets the quasars' other hand
    sidebands: str = "U"  # repeated over the channels
    threads: int = 1
    bands: tuple[Band, ...] | None = None  # if not the scenario's
    gain_db: float = 0.0  # on every signal
    interference: tuple[tuple[float, float], ...] = ()  # sky frequency, and strength in dB-Hz
    phase_cal_hz: float = 0.0  # the spacing of its comb, if it has one
    phase_cal_dbhz: float = 40.0  # of each tone
    clock_offset_s: float = 0.0  # known, and so in the job
    hidden_offset_s: float = 0.0  # unknown, on top of the random one
    oscillator_offset_hz: float = 0.0  # unknown too
    steering_hz: float = 0.0  # RDEF only: the oscillator's offset; it also drifts
    sampling_lag_s: float = 0.0  # RDEF and SigMF only


def filter_gain(recorder: Recorder, place: Floats) -> NDArray[np.complexfloating[Any, Any]]:
    """Return a channel's voltage gain at places that run from 0 at its lower edge to 1 at its upper.

    What passes beyond the edges is aliased by the sampler. The half-band filter is 3 dB down at the edges, so that its
    aliases fill the power spectrum up to a flat one. The analogue filter is Butterworth's of order 8, 3 dB down at
    48% of the width from the middle, without its group delay at the middle.
    """
    from_middle = np.asarray(place, float) - 0.5
    if recorder.filter == "halfband":
        return np.asarray(np.sin(np.pi / 2 * np.interp(abs(from_middle), [0.4, 0.6], [1, 0])), complex)
    if recorder.filter == "analogue":
        poles = np.exp(1j * np.pi * (2 * np.arange(8) + 9) / 16)
        s = 1j * from_middle / 0.48
        return np.asarray(np.exp(-s * (1 / poles).sum()) / np.prod(1 - s[..., None] / poles, axis=-1))
    return np.asarray(abs(from_middle) < 0.5, complex)


def dor_bands(width_hz: float = 250e3) -> tuple[Band, ...]:
    return tuple(Band(CARRIER_HZ + hz - 0.48 * width_hz, width_hz) for hz in (-19.25e6, 0, 3.85e6, 19.25e6))


def schedule(scans: int = 1, scan_s: float = 20, calibrator_s: float = 4, slew_s: float = 2) -> tuple[Scan, ...]:
    """A calibrator at each end. Several spacecraft scans each lie between two of the reference quasar."""
    middle = ["PROBE"] if scans == 1 else ["REF", *["PROBE", "REF"] * scans]
    plan = []
    start_s = 0.0
    for source in ["CAL", *middle, "CAL"]:
        plan.append(Scan(source, start_s, calibrator_s if source == "CAL" else scan_s))
        start_s = float(np.ceil(start_s + plan[-1].duration_s + slew_s))
    return tuple(plan)


@dataclass(frozen=True)
class Scenario:
    seed: int = 1
    start: str = "2011-04-03T05:00:00"
    recorders: tuple[Recorder, ...] = (Recorder(),) * 3
    bands: tuple[Band, ...] = dor_bands()
    scans: tuple[Scan, ...] = schedule()
    processing: dict[str, Any] = field(default_factory=lambda: {"spectral_points": 64})
    budget: dict[str, float] = field(default_factory=dict)

    # If the spacecraft has a mode of its own: channels that are cut digitally out of the others, and their bits.
    probe_bands: tuple[Band, ...] = ()
    probe_bits: int | None = None

    recorded_s: float = 1.0  # how much of each second the samples fill; a brief scan of a wide channel needs no more
    tone_dump_s: float = 0.01  # at the level of correlations

    carrier_hz: float = CARRIER_HZ
    carrier_dbhz: float = 44.0  # with the telemetry
    tone_db: float = -10.0
    subcarrier_db: float = -6.0
    tone_offsets_hz: tuple[float, ...] = (-CARRIER_HZ / 440, CARRIER_HZ / 2200, CARRIER_HZ / 440)
    subcarrier_offsets_hz: tuple[float, ...] = (-65e3, 65e3)
    silent_offsets_hz: tuple[float, ...] = ()  # in the job, but not transmitted
    telemetry: tuple[Modulation, ...] = ()  # on the carrier and so on each tone; it replaces the pure subcarriers
    chip_rate_hz: float = 0.0  # of a code that spreads the outermost tones
    code_chips: int = 0  # after which that code repeats
    changes: tuple[Change, ...] = ()
    companion: dict[str, Any] | None = None  # how a second spacecraft in the beam, ROVER, differs from the first
    carrier_offset_hz: float = 1200.0
    drift_hz_per_s: float = 3.0
    wander_hz: float = 0.5
    phase_noise_cycles: float = 0.02  # a random walk, by this much in 1 s
    correlation: dict[str, float] = field(default_factory=lambda: {"CAL": 0.2, "REF": 0.05})

    orbit_error_s: float = 20e-9  # on the first baseline
    orbit_error_rate: float = 3e-12
    orbit_error_acceleration: float = 0.0  # from `burn_s` on
    burn_s: float = 0.0
    sky: Sky | None = None  # in place of those
    clock_spread_s: float = 300e-9
    clock_drift: float = 0.0  # on the first baseline
    channel_phase_cycles: float = 0.5  # each station's are spread evenly over twice this
    channel_delay_s: float = 30e-9
    channel_drift_cycles: float = 0.0  # rms over the whole pass
    channel_wander_deg: float = 0.0  # rms, with an air conditioner's period of 10 to 20 minutes
    curve_deg: float = 0.0  # of a channel's phase from its middle to its edges, at most
    ripple_deg: float = 0.0  # peak, from an echo
    jumps: tuple[Jump, ...] = ()
    resolved: tuple[tuple[int, int], ...] = ()  # baselines that see no quasar; at the level of correlations only
    turbulence_s: float = 0.0  # rms change in 300 s, on a baseline
    plasma_s: float = 0.0  # rms change in 1 s, at a station, towards the spacecraft
    dropouts: tuple[Dropout, ...] = ()
    # These take the source, the station and the time. `geometry` replaces the simple built-in one.
    geometry: Callable[[str, int, Floats], Floats] | None = None
    misplaced_s: Callable[[str, int, Floats], Floats] | None = None  # the orbit's error, in place of all others
    tec_tecu: Callable[[str, int, Floats], Floats] | None = None
    feed_cycles: Callable[[str, int, Floats], Floats] | None = None

    @property
    def station_ids(self) -> list[str]:
        return [*SITES_M, *(f"S{n}" for n in range(len(SITES_M) + 1, 100))][: len(self.recorders)]

    @property
    def duration_s(self) -> float:
        return max(scan.start_s + scan.duration_s for scan in self.scans)

    def lines(self) -> list[tuple[float, float]]:
        """Each transmitted line's offset, and its strength in dB-Hz."""
        lines = [(0.0, 0.0), *((hz, self.subcarrier_db) for hz in self.subcarrier_offsets_hz if not self.telemetry)]
        lines += [(hz, self.tone_db) for hz in self.tone_offsets_hz]
        return [(hz, self.carrier_dbhz + db) for hz, db in lines if hz not in self.silent_offsets_hz]

    def modulations(self, offset_hz: float) -> tuple[Modulation, ...]:
        """What the line at an offset carries."""
        is_spread = self.chip_rate_hz and abs(offset_hz) == max(map(abs, self.tone_offsets_hz))
        code = Modulation("nrz", self.chip_rate_hz, period=self.code_chips)
        return (*self.telemetry, code) if is_spread else self.telemetry

    def crafts(self) -> dict[str, "Scenario"]:
        """By name: the scenario as each spacecraft has it."""
        others = {} if self.companion is None else {"ROVER": replace(self, companion=None, **self.companion)}
        return {"PROBE": self} | others

    def recorder(self, station: int, source: str) -> Recorder:
        """As it records this source, with its `bands` filled in."""
        recorder = self.recorders[station]
        if source == "PROBE" and self.probe_bands:
            return replace(recorder, bands=self.probe_bands, bits=self.probe_bits or recorder.bits)
        return replace(recorder, bands=recorder.bands or self.bands)

    def random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose])
