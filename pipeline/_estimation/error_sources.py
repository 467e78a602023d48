"""The table of error sources. Every sigma, budget term and ellipse of a pass comes from it.

A source adds `size x partial derivative x process(time)` to a station's phases, where the process has unit variance.
Sizes are one sigma at one station. docs/mathematics.md gives the table in words.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from .._common import Array, Mask
from .._model import C
from .geometry import Geometry
from .observations import Coordinates

Partial = Callable[[int, Coordinates], Array]  # of a station's phases in cycles, as [phase, component]
SeenBy = Literal["sky", "comb", "both"]  # the sources on the sky, the phase-cal tones, or both
SYSTEMATIC = (
    "station_position",
    "earth_orientation",
    "zenith_troposphere",
    "ionosphere_shell",
    "quasar_position",
    "quasar_structure",
)
RANDOM = ("clock", "dispersive_phase", "troposphere_fluctuation", "ionosphere_fluctuation", "solar_plasma")
UNKNOWN_PHASE_CYCLES = 30.0  # so wide that no integer in such a phase can be told from another
X_BAND_HZ = 8.42e9  # at which the ionosphere's errors are stated
_MASER_ALLAN_DEVIATION = 1e-13  # at 1 s
_MASER_RATE = 1.5e-12
_INTERMEDIATE_HZ = 1e9
_HOURS_S = 2e4  # the correlation time of what changes as the Earth turns
_PER_STATION = 0.5**0.5  # of an error that is stated for a baseline
_TEN_DEGREES_RAD = np.radians(10)  # the separation at which the standard states fluctuations
_USUAL_FLUCTUATION = 0.3  # of the standard's, which is a bound for planning and would forbid most phase connection


@dataclass(frozen=True, eq=False)
class ErrorSource:
    name: str
    size: Array | float  # for each station, or one for all
    partial: Partial
    process: Array  # [epoch, term]: a square root of its correlation in time
    term: str = ""  # of the Delta-DOR budget
    is_instrument: bool = False  # it is estimated and subtracted; any other source is left in the delays
    is_shared: bool = False  # all stations see the same error, each through its partial derivative
    growth: float = 1.0  # the data may raise its size by this factor at most
    may_fall: bool = True  # once it has been raised
    is_latent: bool = False  # its size is negligible, and it is left out of the fit until the data raise it
    rarity: float = 0.0  # what the likelihood's logarithm must gain, beyond the usual, before it is raised
    budget_size: float = 0.0  # the least that the budget takes
    seen_by: SeenBy = "sky"


class Tie(NamedTuple):
    """The assumption that a craft keeps a steady place on the sky beside its reference."""

    craft: str
    reference: str
    residual_s: float  # how far their delays are apart, roughly


def error_sources(geometry: Geometry) -> list[ErrorSource]:
    """Each station's delay towards a spacecraft is free, so that no delay leans on an orbit."""
    sources = [*_clocks(geometry), *_media(geometry), *_earth(geometry), *_dispersion(geometry)]
    if geometry.observations.is_quasar.any():
        sources += [*_receivers(geometry), _thermal_levels(geometry)]
    if geometry.observations.has_combs:
        sources += _combs(geometry)
    return [source for source in sources if _matters(source)] + position_errors(geometry, None)


def position_errors(geometry: Geometry, tie: Tie | None) -> list[ErrorSource]:
    """Return the rows that a `tie` changes: those of the quasars' and the spacecraft's positions."""
    return [source for source in (*_quasars(geometry, tie), *_orbits(geometry, tie)) if _matters(source)]


def _matters(source: ErrorSource) -> bool:
    return bool(source.process.size and np.any(source.size))


def _delay(factor: Array | float = 1.0, *, dispersive: bool = False) -> Partial:
    """Return the partial derivative by a delay in seconds, times `factor`, which is [epoch] or [station, epoch, ...].

    A dispersive delay is the group delay at X band. It advances the phase, and scales as 1 / frequency^2.
    """

    def partial(station: int, at: Coordinates) -> Array:
        per_second = -(X_BAND_HZ**2) / at.frequency_hz if dispersive else at.frequency_hz
        scale = np.asarray(factor)
        scale = scale[station] if scale.ndim > 1 else scale
        return np.asarray(per_second[:, None] * (scale[at.epoch].reshape(at.epoch.size, -1) if scale.ndim else scale))

    return partial


def _rms_of_change(change: float, lag_s: float, correlation_s: float, exponent: float) -> float:
    """Return the size of a process whose rms change over `lag_s` is given."""
    return float(change * ((1 + (correlation_s / lag_s) ** exponent) / 2) ** 0.5)


def _clocks(geometry: Geometry) -> Iterator[ErrorSource]:
    """Yield the errors of each station's clock, as delays in seconds.

    They are white frequency noise of the station's Allan deviation at one second, flicker noise, a slow wander that may
    grow, and a constant rate. A clock's offset needs no row, since it is part of the channels' phases and slopes.
    """
    schedule = geometry.schedule
    allan = np.array([stated or _MASER_ALLAN_DEVIATION for stated in schedule.allan_deviations])
    white = allan * _rms_of_change(1.0, 1.0, 1e5, 1)
    yield ErrorSource("white_frequency_noise", white, _delay(), geometry.process(1e5, 1), "clock")
    # An exponent near 2 gives flicker noise, whose Allan deviation is the same over minutes and hours.
    flicker = np.maximum(schedule.budget.allan_deviation * _PER_STATION, allan / 30)
    yield ErrorSource("flicker_noise", flicker * 4.6e4, _delay(), geometry.process(3e4, 1.9), "clock")
    yield ErrorSource("clock_wander", 10e-12, _delay(), geometry.process(3000), "clock", growth=1e4)
    if geometry.observations.is_quasar.any():
        since_s = geometry.time_s - geometry.time_s.mean()
        rate = np.maximum(_MASER_RATE, 3 * allan)
        yield ErrorSource("clock_rate", rate, _delay(), since_s[:, None], is_instrument=True)


def _receivers(geometry: Geometry) -> Iterator[ErrorSource]:
    """Yield the errors of each station's receiver, as phases in cycles and slopes in seconds.

    Each channel has an unknown constant phase and delay, an error of its measured bandpass, and slow drift and wander.
    The last three sources are latent: they are all but zero unless the data call for them.
    """
    observations = geometry.observations
    constant = geometry.process(np.inf)

    def phase(station: int, at: Coordinates) -> Array:
        return geometry.in_channel(at)

    def slope(station: int, at: Coordinates) -> Array:
        return np.asarray(geometry.in_channel(at) * geometry.offsets_hz(at)[1][:, None])

    def bandpass(station: int, at: Coordinates) -> Array:
        by_channel = geometry.receivers.bandpasses.items()
        return np.hstack(
            [(at.channel == n)[:, None] * (at.shapes @ one.errors_cycles[station]) for n, one in by_channel]
        )

    def instrument(name: str, size: Array | float, partial: Partial, process: Array, *, grows: bool) -> ErrorSource:
        return ErrorSource(name, size, partial, process, is_instrument=True, growth=np.inf if grows else 1)

    # The slopes hold the clocks' offsets, which may be tens of microseconds.
    slopes = observations.differences[np.flatnonzero(observations.row_kind == "slope")]
    width_hz = np.maximum(slopes @ observations.coordinates.frequency_hz, 1e4)
    clock_s = np.max(abs(slopes @ observations.cycles.T) / width_hz[:, None], initial=1e-6)
    yield instrument("channel_phase", UNKNOWN_PHASE_CYCLES, phase, constant, grows=False)
    yield instrument("channel_delay", clock_s, slope, constant, grows=False)
    if geometry.receivers.bandpasses:
        yield instrument("bandpass", 1.0, bandpass, constant, grows=False)
    # The drift changes by its size in half a day.
    drift_cycles = geometry.schedule.channel_drift_cycles_per_s * 1e5 * _PER_STATION
    for changing in (
        instrument("channel_drift", max(drift_cycles, 1e-6), phase, geometry.process(1e5), grows=True),
        instrument("channel_wander", 0.02 / 360, phase, _wander(geometry), grows=True),
        instrument("channel_delay_drift", 0.1e-9, slope, geometry.process(_HOURS_S, tolerance=1e-4), grows=True),
    ):
        yield replace(changing, seen_by="both")

    def slip(station: int, at: Coordinates) -> Array:
        # Besides its delay, a slip turns the phase by the IF's frequency, which is not known.
        return np.column_stack([geometry.offsets_hz(at)[2], np.full(at.epoch.size, _INTERMEDIATE_HZ)])

    since_point = np.greater_equal.outer(observations.epoch_point, np.arange(1, len(observations.points))) * 1.0
    yield replace(instrument("recurring_slips", 1e-13, slip, since_point, grows=True), is_latent=True, rarity=5.0)
    each_point = np.eye(geometry.time_s.size)[:, observations.mean_epoch]
    yield replace(instrument("phase_scatter", 1e-5, phase, each_point, grows=True), is_latent=True)
    yield replace(instrument("slope_scatter", 1e-11, slope, each_point, grows=True), is_latent=True)


def _wander(geometry: Geometry) -> Array:
    """What an air conditioner does. Phase-cal shows it in finer detail than quasars can."""
    return geometry.process(250, tolerance=1e-8 if geometry.observations.has_combs else 1e-3)


def _combs(geometry: Geometry) -> Iterator[ErrorSource]:
    """What phase-cal shows and the sky does not: the tones' own phases, spurious signals under them, and the cable."""
    observations = geometry.observations
    at_all = observations.coordinates
    tones = np.unique((at_all.channel + 1j * at_all.frequency_hz)[at_all.is_comb])

    def each_tone(station: int, at: Coordinates) -> Array:
        return np.asarray(np.equal.outer(at.channel + 1j * at.frequency_hz, tones), float)

    def comb(name: str, size: float, partial: Partial, process: Array, growth: float) -> ErrorSource:
        return ErrorSource(name, size, partial, process, growth=growth, seen_by="comb")

    each_point = np.eye(geometry.time_s.size)[:, observations.mean_epoch]
    yield comb("phase_cal_offset", UNKNOWN_PHASE_CYCLES, each_tone, geometry.process(np.inf), 1)
    # Where nothing else tells, tones that wander are taken to show the receiver, as they are built to.
    yield replace(comb("phase_cal_wander", 0.05 / 360, each_tone, _wander(geometry), np.inf), rarity=5.0)
    yield replace(comb("phase_cal_cable", 2e-12, _delay(), geometry.process(3000), np.inf), rarity=5.0)

    # No quasar can confirm what the tones show only while a spacecraft is observed. It may be the receiver's, or the
    # comb's own, as when its cable bends with the pointing. So both are allowed, with one size.
    def receiver_or_comb(station: int, at: Coordinates) -> Array:
        return np.hstack([geometry.in_channel(at), geometry.in_channel(at) * np.reshape(at.is_comb, (-1, 1))])

    scan = np.array([point.scan for point in observations.points])[observations.epoch_point]
    by_scan = geometry.process(np.inf, where=~geometry.is_quasar, apart=scan)
    unconfirmed = comb("phase_cal_unconfirmed", 1e-5, receiver_or_comb, by_scan, np.inf)
    yield replace(unconfirmed, seen_by="both", is_instrument=True, is_latent=True, may_fall=False)
    yield replace(comb("phase_cal_scatter", 1e-5, each_tone, each_point, np.inf), is_latent=True)


def _thermal_levels(geometry: Geometry) -> ErrorSource:
    """Return the thermal noise that all epochs of one quasar point's carrier share, as a delay in seconds."""
    observations = geometry.observations
    sigma_s = np.zeros((observations.stations, len(observations.points)))
    for number, point in enumerate(observations.points):
        if point.level_variance is not None:
            sigma_s[:, number] = np.nan_to_num(np.sqrt(point.level_variance), posinf=0) / point.carrier.frequency_hz[0]
    process = (
        np.equal.outer(observations.epoch_point, np.flatnonzero(observations.is_quasar)) * ~geometry.is_mean[:, None]
    )
    return ErrorSource("thermal_level", 1.0, _delay(sigma_s[:, observations.epoch_point]), process * 1.0)


def _dispersion(geometry: Geometry) -> Iterator[ErrorSource]:
    """A tone and a quasar do not see a channel quite alike. Multipath and standing waves differ by source too."""

    def ripple(station: int, at: Coordinates) -> Array:
        # Tones within a megahertz of each other see much the same error.
        angle = 2 * np.pi * at.frequency_hz[:, None] / 4e6
        return np.hstack([geometry.in_channel(at) * np.cos(angle), geometry.in_channel(at) * np.sin(angle)])

    size_cycles = geometry.schedule.budget.dispersive_phase_deg / 360
    spacecraft = geometry.process(np.inf, where=~geometry.is_quasar)
    yield ErrorSource("tone_dispersion", size_cycles, ripple, spacecraft, "dispersive_phase")
    by_source = geometry.process(_HOURS_S / 3, apart=geometry.source, tolerance=1e-3)
    yield ErrorSource(
        "source_dispersion",
        1e-5,
        lambda _, at: geometry.in_channel(at),
        by_source,
        is_instrument=True,
        growth=1e4,
        is_latent=True,
    )


def _media(geometry: Geometry) -> Iterator[ErrorSource]:
    """Yield the errors of the troposphere, the ionosphere and the solar plasma, as delays in seconds.

    Each zenith error is scaled by its mapping function. Charged media are sized at X band, go as `1 / f^2`, and advance
    the phase where they delay the group. Turbulence has the Kolmogorov exponent of 5/3.
    """
    schedule = geometry.schedule
    budget = schedule.budget
    hours = geometry.process(_HOURS_S)
    mapping = geometry.troposphere_mapping
    shell = _delay(geometry.shell_mapping, dispersive=True)
    lacks = [model.lacks_zenith_delay for model in geometry.models if model.lacks_zenith_delay is not None]
    sigma_m = np.where(np.any(lacks, axis=0), schedule.unmeasured_zenith_sigma_m, schedule.zenith_sigma_m)
    yield ErrorSource("zenith_delay", sigma_m / C, _delay(mapping), hours, "zenith_troposphere", growth=30)
    # Treuhaft and Lanyi's (1987) standard sky changes a baseline's delay by about 10 ps in 300 s.
    turbulence_s = _rms_of_change(10e-12 * _PER_STATION, 300, 3000, 5 / 3)
    turbulent = geometry.process(3000, 5 / 3)
    yield ErrorSource(
        "turbulence", turbulence_s, _delay(mapping**0.75), turbulent, "troposphere_fluctuation", growth=30
    )

    zenith_m = np.where(geometry.is_day, budget.ionosphere_day_m, budget.ionosphere_night_m)
    if any(model.tec_tecu is None for model in geometry.models):
        zenith_m = np.maximum(zenith_m, 0.11)  # 20 TECU
    yield ErrorSource("zenith_ionosphere", zenith_m / C, shell, hours, "ionosphere_shell", growth=5)
    waves = geometry.process(400, tolerance=1e-6)
    yield ErrorSource("ionospheric_waves", 0.5e-12, shell, waves, "ionosphere_fluctuation", growth=200)
    plasma_s = 13e-12 * (1e9 / X_BAND_HZ) ** 2 * geometry.is_known
    plasma = geometry.process(100, 1, apart=geometry.source)
    yield ErrorSource(
        "plasma", plasma_s, _delay(geometry.solar_plasma, dispersive=True), plasma, "solar_plasma", growth=100
    )

    # What the other sources do not share with the spacecraft grows with their separation from it (CCSDS 500.1-G-2).
    separation_rad = geometry.separation_rad
    for_an_hour = geometry.process(2500, where=separation_rad > 0, apart=geometry.source, tolerance=1e-8)
    for term, stated_m in (
        ("troposphere_fluctuation", budget.troposphere_fluctuation_m),
        ("ionosphere_fluctuation", budget.ionosphere_fluctuation_m),
    ):
        stated_s = stated_m / C * _PER_STATION
        partial = _delay(separation_rad / _TEN_DEGREES_RAD, dispersive=term.startswith("iono"))
        yield ErrorSource(
            term, _USUAL_FLUCTUATION * stated_s, partial, for_an_hour, term, growth=100, budget_size=stated_s
        )


def _earth(geometry: Geometry) -> Iterator[ErrorSource]:
    """Yield the errors of the Earth's orientation and the stations' positions, as delays in seconds.

    A station's displacement changes its delay by the part of it that lies towards the source.
    """
    budget = geometry.schedule.budget
    by_separation = _delay(geometry.separation_rad)
    for_hours = geometry.process(_HOURS_S, where=geometry.separation_rad > 0, apart=geometry.source)
    orientation_s = budget.earth_orientation_m / C * _PER_STATION
    yield ErrorSource("earth_orientation", orientation_s, by_separation, for_hours, "earth_orientation")
    partial = _delay(geometry.earth_fixed_direction) if geometry.is_known else by_separation
    process = geometry.process(np.inf) if geometry.is_known else for_hours
    position_s = budget.station_position_m / C * _PER_STATION
    yield ErrorSource("station_position", position_s, partial, process, "station_position", growth=100)


def _quasars(geometry: Geometry, tie: Tie | None) -> Iterator[ErrorSource]:
    """Yield the errors of the quasars' positions and structure.

    An error of position, in radians, gives a station the delay `projected position . error / c`. A tied spacecraft's
    offset is from its reference, whose position is then right by definition.
    """
    schedule = geometry.schedule
    others: Mask = geometry.is_quasar & (geometry.source != (tie.reference if tie else ""))
    if not geometry.is_known:
        # One quasar's error cannot be told from the clocks.
        first = tie.reference if tie and not others.all() else next(iter(geometry.source[others]), "")
        process = geometry.process(np.inf, where=others & (geometry.source != first), apart=geometry.source)
        yield ErrorSource(
            "quasar_model", schedule.model_sigma_s * _PER_STATION, _delay(), process, "quasar_position", growth=np.inf
        )
        return
    position = _delay(geometry.projected_m / C)
    process = geometry.process(_HOURS_S, where=others, apart=geometry.source, tolerance=1e-4)
    position_rad = schedule.budget.quasar_position_nrad * 1e-9
    yield ErrorSource("quasar_position", position_rad, position, process, "quasar_position", is_shared=True)
    yield ErrorSource("quasar_model", 1e-12, _delay(), process, "quasar_position", growth=np.inf)

    def group_alone(station: int, at: Coordinates) -> Array:
        return np.asarray(position(station, at) * (geometry.offsets_hz(at)[2] / at.frequency_hz)[:, None])

    # A jet, or a core that shifts with frequency, parts the group delay's position from the phase's (Porcas 2009).
    process = geometry.process(_HOURS_S, where=geometry.is_quasar, apart=geometry.source, tolerance=1e-4)
    yield ErrorSource("quasar_structure", 0.5e-9, group_alone, process, "quasar_structure", is_shared=True)


def _orbits(geometry: Geometry, tie: Tie | None) -> Iterator[ErrorSource]:
    """Yield the error of each spacecraft's a priori delay at each station, in seconds.

    It is an offset, a rate, and changes over hours, minutes and seconds. For a spacecraft that is tied to its
    reference, angles on the sky take their place, and those are shared by all stations.
    """
    schedule = geometry.schedule
    follows = geometry.source
    is_free: Mask = ~geometry.is_quasar
    if tie:
        follows = craft = np.array([schedule.crafts.get(source, "") for source in geometry.source])
        if geometry.partial_s[:, craft == tie.craft].any(axis=(0, 2)).all():
            yield from _sky_offsets(geometry, craft == tie.craft, tie)
            follows = np.where(craft == tie.craft, tie.reference, craft)
            is_free &= np.isin(follows, list(schedule.crafts))

    def process(correlation_s: float, exponent: float = 2.0) -> Array:
        return geometry.process(correlation_s, exponent, where=is_free, apart=follows)

    since_s = geometry.time_s - geometry.time_s.mean()
    yield ErrorSource("orbit_offset", 100e-9, _delay(), process(np.inf))
    yield ErrorSource("orbit_rate", 3e-11, _delay(since_s), process(np.inf), growth=np.inf)
    yield ErrorSource("orbit_in_hours", 20e-9, _delay(), process(_HOURS_S), growth=np.inf)
    yield ErrorSource("orbit_in_minutes", 1e-12, _delay(), process(1500), growth=np.inf)
    yield ErrorSource("orbit_in_seconds", 0.1e-12, _delay(), process(300, 5 / 3), growth=np.inf)


def _sky_offsets(geometry: Geometry, is_craft: Mask, tie: Tie) -> Iterator[ErrorSource]:
    """Yield the error of a tied spacecraft's place on the sky: an offset, a drift, and slow and fast wander.

    The sources whose names begin with `sky_` are angles east and north, in radians. Their priors are scaled from
    `tie.residual_s`, so that they follow the error that the pass shows.
    """
    on_sky = _delay(geometry.partial_s)
    offset_rad = tie.residual_s / np.ptp(geometry.partial_s[:, is_craft], axis=0).max(initial=1e-5)
    since_s = (geometry.time_s - geometry.time_s[is_craft & ~geometry.is_mean].mean()) * is_craft
    duration_s = max(float(np.ptp(since_s)), 1.0)

    def angle(name: str, size_rad: float, process: Array, *, grows: bool = True) -> ErrorSource:
        return ErrorSource(name, size_rad, on_sky, process, is_shared=True, growth=np.inf if grows else 1)

    yield angle("sky_offset", max(30 * offset_rad, 1e-6), geometry.process(np.inf, where=is_craft), grows=False)
    if (drift := geometry.schedule.orbit_drift_rad_per_s) is None:
        drift = max(offset_rad, 100e-9) / 3600
    yield angle("sky_drift", max(drift, 1e-20), since_s[:, None])
    wander = geometry.process(duration_s / 2, where=is_craft, tolerance=1e-8)
    yield angle("sky_wander", max(drift * duration_s / 4, 1e-15), wander)
    yield angle("sky_wobble", 1e-12, geometry.process(1000, 5 / 3, where=is_craft, tolerance=1e-6))
    # Aberration is not in the partial derivatives, and nor is a near source's unknown range.
    distance_m = min(model.median_distance_m for model in geometry.models if model.distance_m is not None)
    error_s = tie.residual_s * (1e-4 + 6.371e6 / distance_m / 4)
    process = geometry.process(_HOURS_S, where=is_craft)
    yield ErrorSource("partial_derivatives", max(error_s, 0.1e-12), _delay(), process, growth=np.inf)
