"""Normal points: a few minutes of one source as a handful of phases by station, and the quasars' normal points.

Every phase is a station's minus the reference station's, in cycles. Times are seconds from the job's epoch.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common import Array, Integers, Mask, band_footprints, pairs_of, ratio, signs_of, slope_weights
from .._model import PassSchedule
from .bandpass import Receivers
from .channels import serving_channels
from .quasar_scan import QuasarBand

_EPOCH_S = 50.0  # the carrier is averaged over about this long; a shorter scan still has three epochs
_MOST_EPOCHS = 15

CombMeans = dict[tuple[int, float], tuple[float, float]]  # by channel and frequency: a tone's phase and variance


class PhaseSet(NamedTuple):
    """Phases at given frequencies. `cycles` and `variance` are [phase, station], and the others begin with [phase]."""

    frequency_hz: Array
    channel: Integers
    shapes: Array  # [phase, shape]: how much of each shape of that channel's bandpass it holds
    cycles: Array
    variance: Array  # of the station's thermal noise; infinite where it has no such phase

    @property
    def is_measured(self) -> Mask:
        return np.isfinite(self.variance)


class NormalPoint(NamedTuple):
    """The phases across frequency give the group delay, and the carrier's phases through time give its change.

    A modulated signal or a quasar's channel stands as two phases, one rms width below and above its middle. They hold
    exactly its phase and its slope, and share one integer ambiguity.
    """

    scan: int
    piece: int  # of a long spacecraft scan; or the band of a quasar scan
    begin_s: float  # of the data that it holds
    end_s: float
    reference_station: int
    tones: PhaseSet  # means over all epochs
    ambiguity: Integers  # [tone]: tones with the same number have no integer between them
    time_s: Array  # [epoch]
    carrier: PhaseSet  # at each epoch, unwrapped; for a quasar, in one channel
    path_s: Array  # [station]: the carrier's smooth delay, as a mean, but for a constant in each piece
    # A quasar's group delay changes across the scan by this rate: [station], and its variance.
    group_rate: tuple[Array, Array] | None = None
    level_variance: Array | None = None  # [station]: all channels give the path, but its level is one channel's phase
    # Of a spacecraft:
    segment: Integers | None = None  # [station]: its carrier is continuous through points with the same number
    steady: int = 0  # no step in the tones was seen between points of a piece that have the same number
    kinds: tuple[str, ...] = ()  # of each tone, as `Line.kind`
    code_period_s: float = 0.0  # if a modulated signal repeats, its slope is ambiguous by this
    lag_range_s: float = np.inf  # and that of any modulated signal is by this, the inverse of its cells' width
    rows_s: tuple[float, float] = (-np.inf, np.inf)  # the table's rows that it serves, from the scan's start
    combs: dict[int, CombMeans] | None = None  # phase-cal, by station; these phases are each station's alone

    @property
    def middle_s(self) -> float:
        return float(self.time_s.mean())


def epochs_of(rows: int, duration_s: float) -> list[Integers]:
    """Divide the rows of a normal point among its epochs."""
    return np.array_split(np.arange(rows), min(max(round(duration_s / _EPOCH_S), 3), _MOST_EPOCHS, rows))


def by_station(value: Array, variance: Array, reference: int) -> tuple[Array, Array]:
    """Turn values and variances as [phase, baseline] into the same as [phase, station].

    A station's value is that of its baseline from the reference station. The reference's share of each baseline's
    variance follows from the triangles, since the stations' variances add.
    """
    signs = signs_of(value.shape[1])
    star = np.flatnonzero(signs[:, reference])  # in the order of the other stations
    others = np.delete(np.arange(signs.shape[1]), reference)
    values = np.zeros((len(value), signs.shape[1]))
    values[:, others] = np.where(np.isfinite(variance), value, 0)[:, star] * -signs[star, reference]
    variances = np.full(values.shape, np.inf)
    variances[:, others] = variance[:, star]
    a, b = np.transpose(pairs_of(value.shape[1]))
    least = variances.min(axis=1)
    with np.errstate(invalid="ignore"):
        shares = (variances[:, a] + variances[:, b] - variance) / 2 / least[:, None]
        is_known = np.isfinite(shares)
        share = np.where(is_known, shares, 0).sum(axis=1) / is_known.sum(axis=1)
    shared = np.where(np.isfinite(least), np.clip(np.nan_to_num(share, nan=0.5), 0.02, 0.98) * least, 0)
    variances -= shared[:, None]
    variances[:, reference] = np.where(shared > 0, shared, np.inf)
    return values, variances


def best_station(variance: Array) -> int:
    """Return the station whose baselines have most phases, and of those the best. `variance` is [phase, baseline]."""
    ends = abs(signs_of(variance.shape[1]))
    count = np.isfinite(variance).sum(axis=0) @ ends
    return int(np.argmax((1 / variance).sum(axis=0) @ ends * (count == count.max())))


def quasar_point(band: QuasarBand, schedule: PassSchedule, receivers: Receivers) -> NormalPoint | None:
    """Return one band of a quasar scan with the bandpass taken out, or None if it has no calibrated fringe."""
    scan = schedule.scans[band.scan]
    middle_hz = band.fits[0].middle_hz
    phase_variance = _columns(band, "phase_variance")
    solved = np.flatnonzero(np.isfinite(phase_variance).any(axis=1))
    serving = serving_channels(receivers.modes, band.channels, band.recorded, solved, middle_hz[solved])
    used = solved[serving >= 0]
    serving = serving[serving >= 0]
    if not used.size:
        return None
    reference = best_station(phase_variance[used])
    cycles, variance = by_station(_columns(band, "phase_cycles")[used], phase_variance[used], reference)
    delay_s, _ = by_station(_columns(band, "delay_s")[used], phase_variance[used], reference)
    variance[~receivers.has_fringe.T[serving]] = np.inf

    strongest = max(band.fits, key=lambda fit: fit.ripple.weight[used].sum())
    profile = np.sum([fit.ripple.profile * (1 / fit.phase_variance)[:, None] for fit in band.fits], axis=0) + 1e-12
    sides = []
    for place, (number, channel) in enumerate(zip(used.tolist(), serving.tolist())):
        for offset_hz, footprint in band_footprints(
            strongest.ripple.sky_hz[number] - middle_hz[number], profile[number]
        ):
            sky_hz = middle_hz[number] + offset_hz
            bandpass_cycles = [
                receivers.bandpass_cycles(station, rate, channel, np.array([sky_hz]), footprint)[0]
                for station, rate in enumerate(band.delay_rates)
            ]
            side_cycles = cycles[place] + offset_hz * delay_s[place] - bandpass_cycles
            shapes = receivers.shapes(channel, sky_hz, footprint)
            sides.append((sky_hz, channel, shapes, side_cycles - side_cycles[reference], 2 * variance[place]))
    tones = PhaseSet(*map(np.array, zip(*sides)))

    # The same channel must stand for the carrier in every scan, and one near the band's middle serves best.
    stations = np.isfinite(variance).sum(axis=1)
    from_middle_hz = abs(middle_hz[used] - middle_hz[used].mean()) + 1e3 * np.arange(used.size)
    place = int(np.where(stations == stations.max(), from_middle_hz, np.inf).argmin())
    time_s, path_s = _paths(band, reference, band.span_s[1] - band.span_s[0])
    mean = PhaseSet(*(np.repeat([column[2 * place : 2 * place + 2].mean(axis=0)], time_s.size, 0) for column in tones))
    carrier = mean._replace(
        channel=np.full(time_s.size, serving[place]),
        cycles=mean.cycles + mean.frequency_hz[0] * path_s,
        variance=np.where(mean.is_measured, ratio(time_s.size, (1 / variance).sum(axis=0)), np.inf),
    )
    rate, rate_sigma = np.array([[fit.rates.group, fit.rates.group_sigma] for fit in band.fits]).T
    rates = by_station(rate[None], rate_sigma[None] ** 2, reference)
    return NormalPoint(
        scan=band.scan,
        piece=band.band,
        begin_s=scan.start_s + band.span_s[0],
        end_s=scan.start_s + band.span_s[1],
        reference_station=reference,
        tones=tones,
        ambiguity=np.repeat(np.arange(used.size), 2),
        time_s=scan.start_s + time_s,
        carrier=carrier,
        path_s=np.zeros(schedule.stations),
        group_rate=(rates[0][0], rates[1][0]),
        level_variance=variance[place],
    )


def _columns(band: QuasarBand, name: str) -> Array:
    return np.array([getattr(fit, name) for fit in band.fits]).T


def _paths(band: QuasarBand, reference: int, duration_s: float) -> tuple[Array, Array]:
    """Return the epochs, and each station's delay about the scan's mean as [epoch, station]."""
    time_s = band.fits[0].path_time_s
    path_s = _columns(band, "path_s")
    # The fitted rate has what the smoothed path left.
    rate = np.array([fit.rates.phase for fit in band.fits]) - slope_weights(time_s, np.ones(time_s.size)) @ path_s
    path_s = path_s + np.outer(time_s - band.fits[0].time_s, rate)
    epochs: Sequence[Integers] = epochs_of(time_s.size, duration_s)
    means_s = np.array([path_s[rows].mean(axis=0) for rows in epochs])
    # Where data are missing at one end, the scan's phases belong to the middle of the rest.
    epoch_s = np.array([time_s[rows].mean() for rows in epochs])
    shift_s = band.fits[0].time_s - epoch_s.mean()
    means_s += shift_s * np.array([fit.rates.phase for fit in band.fits])
    return epoch_s + shift_s, by_station(means_s, np.ones(means_s.shape), reference)[0]
