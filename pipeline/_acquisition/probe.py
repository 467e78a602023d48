"""Measuring a line that is near where it was expected, at all stations together and at each."""

from collections.abc import Sequence
from itertools import combinations, groupby
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._common import Array, Mask, noise_limit, power, ratio, turn, vertex
from .snapshot import DISTINCT_DOPPLER_HZ, MAX_FRINGE_HZ, Snapshot

PROBE_RATE_HZ = 4000.0  # leaves noise beside the probe's reach, to judge a line by
LONGEST_PROBE_S = 1.0  # beyond this, an unknown drift smears the line
_PADDING = 4  # of the transform, so that a parabola fits the peak
_SHORT_S, _LEAST_SHARE = 0.2, 0.7  # a look shorter than the first must be this full of data
_DRIFT_REACH_HZ_PER_S = 15.0  # what a search or an earlier probe may have got wrong
_NEAR_HZ = 3.0  # of the others, where a station's line is taken on less evidence
_UNUSUAL, _SKIRT = 6.0, 30.0  # ratios of power
_AIDING_DENSITY_HZ = 300.0  # a station this strong shows the transmitter's phase from moment to moment
_AIDING_S = 0.03  # over which such a station gives a phase that does not slip
_RING_HZ = 60.0  # beside a line, to judge it by; narrower than telemetry's spectrum
_PURITY = 12.0  # a line over the mean beside it; a band of data seldom has such a peak


class Probe(NamedTuple):
    """Arrays are over all stations of the job."""

    offset_hz: float  # common to the stations
    drift_hz_per_s: float
    seen: Mask
    fringe_hz: Array  # each station's line less `offset_hz`; zero where it was not seen
    sigma_hz: Array
    density_hz: Array  # line over noise density

    def is_local(self, snapshots: Sequence[Snapshot]) -> bool:
        """Whether the stations have the line at one frequency of their own, as they would a phase-cal tone."""
        seen = [snapshot for snapshot in snapshots if self.seen[snapshot.station]]
        misses_hz = [
            abs(self.fringe_hz[a.station] - self.fringe_hz[b.station] + a.doppler_hz - b.doppler_hz)
            for a, b in combinations(seen, 2)
            if abs(a.doppler_hz - b.doppler_hz) > DISTINCT_DOPPLER_HZ
        ]
        return bool(misses_hz) and max(misses_hz) < _NEAR_HZ


def probe_length_s(density_hz: Array) -> float:
    """Long enough to see the line at each of these stations for sure, and to measure it to about 0.3 Hz."""
    total_hz, least_hz = max(density_hz.sum(), 1.0), max(density_hz[density_hz > 0].min(initial=np.inf), 1.0)
    return float(np.clip(max(80 / total_hz, 40 / least_hz, (1.7 / total_hz) ** (1 / 3)), 0.024, LONGEST_PROBE_S))


def _spectra(snapshots: Sequence[Snapshot], offset_hz: Array, drift_hz_per_s: float = 0.0) -> Array:
    """Power over the noise, as [snapshot, offset]."""
    step_hz, spectra = offset_hz[1] - offset_hz[0], []
    for (rate_hz, _), alike in groupby(snapshots, lambda own: (own.rate_hz, own.samples.size)):
        size = round(rate_hz / step_hz)
        found = power(fft.fft([snapshot.dechirped(drift_hz_per_s) for snapshot in alike], size))
        ordered = np.sort(found[:, :: _PADDING // 2])
        noise = ordered[:, ordered.shape[1] // 2, None] / np.log(2)  # by the median
        spectra.append(ratio(found[:, np.rint(offset_hz / step_hz).astype(int) % size], noise))
    return np.concatenate(spectra, dtype=float)


def _offsets_hz(length_s: float, reach_hz: float) -> Array:
    steps = int(reach_hz * length_s * _PADDING) + 2
    return np.arange(-steps, steps + 1) / (length_s * _PADDING)


def _refined_hz(spectrum: Array, offset_hz: Array, peak: int) -> float:
    peak = min(max(peak, 1), offset_hz.size - 2)
    return float(offset_hz[peak] + (offset_hz[1] - offset_hz[0]) * vertex(*spectrum[peak - 1 : peak + 2]))


def probe_line(snapshots: Sequence[Snapshot], reach_hz: float, usual_density_hz: Array) -> Probe | None:
    """The line within `reach_hz` of zero, if there is one.

    `usual_density_hz` is what each station of the job saw of it last, or zero. A peak away from the other stations'
    that is far stronger or weaker than that is interference.
    """
    # At a recording's edge a short look holds a sliver, whose frequency is far worse than its length suggests.
    snapshots = [
        own
        for own in snapshots
        if own.length_s > _SHORT_S or np.count_nonzero(own.samples) > _LEAST_SHARE * own.samples.size
    ]
    if not snapshots:
        return None
    length_s = snapshots[0].length_s
    offset_hz = _offsets_hz(length_s, reach_hz + MAX_FRINGE_HZ)
    steps = int(_DRIFT_REACH_HZ_PER_S * length_s**2 / 1.5)
    drifts = np.array(sorted(range(-steps, steps + 1), key=abs)) * 1.5 / length_s**2
    by_drift = np.array([_spectra(snapshots, offset_hz, drift) for drift in drifts])
    if (found := _common_peak(by_drift, abs(offset_hz) <= reach_hz)) is None:
        return None
    spectra, drift = by_drift[found[0]], float(drifts[found[0]])
    common_hz = _refined_hz(spectra.sum(axis=0), offset_hz, found[1])

    fringe_hz, snr = np.zeros((2, usual_density_hz.size))

    def take(station: int, spectrum: Array, from_common_hz: Array) -> None:
        own = _station_peak(spectrum, from_common_hz, usual_density_hz[station] * length_s, length_s)
        if own and own.snr > snr[station]:
            fringe_hz[station], snr[station] = own

    for snapshot, spectrum in zip(snapshots, spectra):
        take(snapshot.station, spectrum, offset_hz - common_hz)
    if snr.max() > _AIDING_DENSITY_HZ * length_s:
        aiding = max(
            (own for own in zip(snapshots, spectra) if own[0].station == snr.argmax()), key=lambda o: o[1].max()
        )
        aiding_hz = fringe_hz[snr.argmax()]
        for snapshot in [snapshot for snapshot in snapshots if not snr[snapshot.station]]:
            aided = _aided(snapshot, aiding[0], common_hz + aiding_hz)
            take(snapshot.station, _spectra([aided], offset_hz)[0], offset_hz + aiding_hz)

    if length_s < _SHORT_S:  # a line that is far weaker than usual may be there for only a part of the look
        fringe_hz[snr < _LEAST_SHARE**2 * usual_density_hz * length_s] = 0
    seen = snr > 0
    sigma_hz = ratio(6**0.5, 2 * np.pi * length_s * np.sqrt(snr))
    probe = Probe(common_hz, drift, seen, fringe_hz, sigma_hz, snr / length_s)
    if np.all(abs(fringe_hz) <= 3 * sigma_hz):
        return probe
    middle_hz = float(np.median(fringe_hz[seen]))
    return probe._replace(offset_hz=common_hz + middle_hz, fringe_hz=(fringe_hz - middle_hz) * seen)


def _common_peak(by_drift: Array, allowed: Mask) -> tuple[int, int] | None:
    """The drift and offset of the line in [drift, snapshot, offset]. Logarithms favour what many stations see."""
    stations, cells = by_drift.shape[1], by_drift[:, 0].size
    # The median of few bins is a rough noise level, so ask for a third as much again.
    present = allowed & (by_drift.sum(axis=1) > 1.3 * noise_limit(stations, cells))
    if stations > 1:
        shared = present & (np.sort(by_drift, axis=1)[:, -2] > noise_limit(1, cells**0.5))
        present = shared if shared.any() else present
    if not present.any():
        return None
    drift, peak = np.unravel_index(np.where(present, np.log1p(by_drift).sum(axis=1), 0).argmax(), present.shape)
    return int(drift), int(peak)


class _StationPeak(NamedTuple):
    fringe_hz: float
    snr: float


def _station_peak(spectrum: Array, fringe_hz: Array, usual_snr: float, length_s: float) -> _StationPeak | None:
    """The peak where the other stations have theirs, unless that may be a sidelobe of one further out."""
    near_hz = _NEAR_HZ + 0.5 / length_s
    near, far = (int((spectrum * (abs(fringe_hz) <= hz)).argmax()) for hz in (near_hz, MAX_FRINGE_HZ))
    sure_snr = 1.15 * noise_limit(1, 4 * MAX_FRINGE_HZ * length_s)
    needed_snr = float(noise_limit(1, 2 * near_hz * length_s, 1e-3))
    if has_far := near != far and spectrum[far] > sure_snr:
        sidelobe = spectrum[far] ** 0.5 / max(np.pi * abs(fringe_hz[far] - fringe_hz[near]) * length_s, 1)
        # Phase noise raises a strong line's skirts above its sidelobes.
        skirt = min(spectrum[far] / _SKIRT, usual_snr / _UNUSUAL or np.inf)
        needed_snr = max((2 * sidelobe + sure_snr**0.5) ** 2, skirt)
    if spectrum[near] > needed_snr:
        return _StationPeak(_refined_hz(spectrum, fringe_hz, near), spectrum[near])
    if has_far and (not usual_snr or 1 / _UNUSUAL < spectrum[far] / usual_snr < _UNUSUAL):
        return _StationPeak(_refined_hz(spectrum, fringe_hz, far), spectrum[far])
    return None


def _aided(weak: Snapshot, strong: Snapshot, strong_hz: float) -> Snapshot:
    """Less the phase of the line at a strong station, which takes the transmitter's phase noise with it."""
    time_s, strong_s = ((np.arange(own.samples.size) + 0.5) / own.rate_hz for own in (weak, strong))
    still = ndimage.uniform_filter1d(strong.samples * turn(-strong_hz * strong_s), round(_AIDING_S * strong.rate_hz))
    cycles = strong_hz * time_s + np.interp(time_s, strong_s, np.unwrap(np.angle(still))) / (2 * np.pi)
    return weak._replace(samples=weak.samples * turn(-cycles))


def find_pure_line(snapshots: Sequence[Snapshot], reach_hz: float, in_place_hz: float) -> float | None:
    """The offset of a line that two stations see, if there is one: zero if it is within `in_place_hz`."""
    if len({snapshot.station for snapshot in snapshots}) < 2:
        return None
    length_s = snapshots[0].length_s
    offset_hz = _offsets_hz(length_s, reach_hz + _RING_HZ)
    # A station's line may be a few hertz from the others'.
    spectra = _spectra(snapshots, offset_hz)
    height = np.sort(ndimage.maximum_filter1d(spectra, 2 * round(_NEAR_HZ * length_s * _PADDING / 2) + 1), axis=0)[-2]
    for within_hz in (in_place_hz, reach_hz):
        inside = abs(offset_hz) <= within_hz + 1 / length_s
        peak = int((height * inside).argmax())
        beside = np.sort(spectra[:, abs(offset_hz - offset_hz[peak]) < _RING_HZ + 4 / length_s], axis=0)[-2]
        if height[peak] > max(noise_limit(1, inside.sum(), 1e-2), _PURITY * np.median(beside) / np.log(2)):
            close = abs(offset_hz - offset_hz[peak]) <= _NEAR_HZ
            found_hz = _refined_hz(total := spectra.sum(axis=0), offset_hz, int((total * close).argmax()))
            return found_hz if abs(found_hz) > in_place_hz else 0.0
    return None
