"""Each station's bandpass, beyond a phase and a slope in each channel, from all baselines and calibrator scans.

A filter is fixed in its station's frame, so each scan sees it shifted by that station's Doppler shift.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common import Array, Channels, Footprint, Mask, SkyChannel, pairs_of
from .channels import Mode
from .quasar_scan import QuasarBand
from .ripple import PERIODS, shape_variances, shapes_at

_KEPT_SHARE = 1e-2  # of the largest; smaller errors are not carried along
_TABLE_PLACES = np.linspace(-0.1, 1.1, 2401)  # across a channel; many for each period of the finest ripple


class Bandpass(NamedTuple):
    """One channel, as the amount of each of the shapes in `ripple.py`."""

    table_cycles: Array  # [station, place]: their sum, at `_TABLE_PLACES`
    errors_cycles: list[Array]  # [station][shape, error]: for one sigma of each independent error


@dataclass(frozen=True)
class Receivers:
    """What the calibrators show of the stations' channels, which are numbered through all modes of the pass."""

    modes: list[Mode]
    channels: list[SkyChannel]
    has_fringe: Mask  # [station, channel]
    bandpasses: dict[int, Bandpass]  # by channel; none where they are taken to be flat

    def shapes(self, channel: int, sky_hz: float, footprint: Footprint) -> Array:
        """Return how much of each shape is in a phase that was measured with this footprint."""
        if channel not in self.bandpasses:
            return np.zeros(PERIODS.size)
        return np.asarray(footprint.weight @ _shapes_in(self.channels[channel], sky_hz + footprint.offset_hz, 0.0))

    def bandpass_cycles(self, station: int, rate: float, channel: int, sky_hz: Array, footprint: Footprint) -> Array:
        """Return a station's bandpass phase at geocentric frequencies, for a station delay that changes at `rate`."""
        if channel not in self.bandpasses or not sky_hz.size:
            return np.zeros(sky_hz.shape)
        place = _place_in(self.channels[channel], sky_hz[:, None] + footprint.offset_hz, rate)
        table_cycles = self.bandpasses[channel].table_cycles[station]
        return np.asarray(np.interp(place, _TABLE_PLACES, table_cycles) @ footprint.weight)


def fit_receivers(calibrators: Sequence[QuasarBand], stations: int, *, flat: bool) -> Receivers:
    """Return the channels that the calibrators were recorded in, and each station's bandpass phase in them.

    With `flat`, no bandpass is fitted.
    """
    by_mode: dict[tuple[Channels, int], list[QuasarBand]] = defaultdict(list)
    for scan in calibrators:
        by_mode[scan.channels, scan.band].append(scan)
    modes = []
    channels: list[SkyChannel] = []
    has_fringe = np.zeros((stations, sum(len(listed) for listed, _ in by_mode)), bool)
    bandpasses: dict[int, Bandpass] = {}
    for (listed, _), scans in by_mode.items():
        first = len(channels)
        modes.append(Mode(listed, np.any([scan.recorded for scan in scans], axis=0), first))
        channels += listed
        for baseline, pair in enumerate(pairs_of(len(scans[0].fits))):
            has_fringe[pair, first : len(channels)] |= np.any([scan.fits[baseline].solved for scan in scans], axis=0)
        solved = np.flatnonzero(has_fringe[:, first : len(channels)].any(axis=0)).tolist()
        if solved and not flat:
            bandpasses |= {first + n: found for n, found in zip(solved, _fit_bandpasses(scans, solved, stations))}
    return Receivers(modes, channels, has_fringe, bandpasses)


def _place_in(channel: SkyChannel, sky_hz: Array, rate: float) -> Array:
    return (sky_hz * (1 - rate) - channel.low_hz) / channel.width_hz


def _shapes_in(channel: SkyChannel, sky_hz: Array, rate: float) -> Array:
    return shapes_at(_place_in(channel, sky_hz, rate))


def _fit_bandpasses(scans: Sequence[QuasarBand], numbers: list[int], stations: int) -> list[Bandpass]:
    """Fit the shapes of the given channels by least squares, with the prior sizes that the data make likely."""
    shapes = PERIODS.size
    each = np.arange(stations)
    equations = [_normal_equations(scans, number, stations) for number in numbers]
    blocks = np.array([normal.reshape(stations, shapes, stations, shapes)[each, :, each] for normal, _ in equations])
    sigma = np.sqrt(shape_variances(blocks, np.array([right.reshape(stations, shapes) for _, right in equations])))
    sigma = sigma.ravel()
    # A transform of few points smooths the ripple that it shows by up to `periods / points`. This is the rms of that.
    smoothed = PERIODS / scans[0].fits[0].ripple.points / 3**0.5
    bandpasses = []
    for (normal, right), block in zip(equations, blocks):
        covariance = sigma[:, None] * np.linalg.inv(np.eye(sigma.size) + sigma[:, None] * normal * sigma) * sigma
        size_cycles = (covariance @ right).reshape(stations, shapes)
        # What all stations share is on no baseline, so each keeps its error from the mean of those with data.
        has_data = block.any(axis=(1, 2))
        count = max(int(has_data.sum()), 2)
        from_mean = (np.eye(stations) - has_data / count) * (count / (count - 1)) ** 0.5
        covariance = covariance.reshape(stations, shapes, stations, shapes)
        errors = []
        for weights in from_mean:
            variance, directions = np.linalg.eigh(np.tensordot(weights, covariance, 1).swapaxes(1, 2) @ weights)
            kept = variance > _KEPT_SHARE**2 * variance.max()
            unresolved = (weights @ size_cycles) * smoothed
            errors.append(np.column_stack([directions[:, kept] * np.sqrt(variance[kept]), unresolved]))
        bandpasses.append(Bandpass(size_cycles @ shapes_at(_TABLE_PLACES).T, errors))
    return bandpasses


def _normal_equations(scans: Sequence[QuasarBand], number: int, stations: int) -> tuple[Array, Array]:
    """Return the weighted normal equations for the bandpass coefficients of all stations in one channel.

    A baseline's phase across the channel is the second station's sum of shapes minus the first's, in cycles. Each
    scan's phase and slope are unknown, and are projected out.
    """
    channel = scans[0].channels[number]
    normal = np.zeros((stations * PERIODS.size, stations * PERIODS.size))
    right = np.zeros(stations * PERIODS.size)
    for baseline, pair in enumerate(pairs_of(len(scans[0].fits))):
        rows = np.add.outer(np.array(pair) * PERIODS.size, np.arange(PERIODS.size)).ravel()
        for scan in scans:
            ripple = scan.fits[baseline].ripple
            if np.count_nonzero(ripple.weight[number]) > 2:
                root = np.sqrt(ripple.weight[number])[:, None]
                sky_hz = ripple.sky_hz[number]
                line = np.linalg.qr(root * np.vander((sky_hz - channel.low_hz) / channel.width_hz, 2)).Q
                over_bin = np.sinc(PERIODS * (1 / sky_hz.size**2 - 1 / ripple.points**2) ** 0.5)
                first, second = (_shapes_in(channel, sky_hz, scan.delay_rates[n]) * over_bin for n in pair)
                design = root * np.column_stack([-first, second])
                design -= line @ (line.T @ design)
                normal[np.ix_(rows, rows)] += design.T @ design
                right[rows] += design.T @ (root[:, 0] * ripple.phase_cycles[number])
    return normal, right
