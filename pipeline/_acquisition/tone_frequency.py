"""Measuring a tone that is near where it was expected: its frequency at all stations together, and at each."""

from collections.abc import Sequence
from itertools import combinations, groupby
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._common import Array, Mask, noise_level, noise_limit, ratio, refined_peak, spectrum_over_noise, turn
from .craft import DISTINCT_DOPPLER_HZ, MAX_FRINGE_HZ, Craft
from .track import FrequencyEstimate, PredictedDoppler
from .view import Snapshot

SNAPSHOT_RATE_HZ = 4000.0  # leaves noise beside the tone, to judge it by
LONGEST_SNAPSHOT_S = 1.0  # beyond this, an unknown drift smears the tone
_SHORTEST_SNAPSHOT_S = 0.024  # a hundred samples, for the noise's level
_FREQUENCY_SIGMA_HZ = 0.3  # that a snapshot is made long enough for
_SURE_SNR = 40.0  # a tone that has this on average is all but never missed
_PADDING = 4  # of the transform, so that a parabola fits the peak
_SHORT_S = 0.2  # a shorter snapshot must be nearly full of data
_FULL_SHARE = 0.7
_DRIFT_REACH_HZ_PER_S = 15.0  # what a search or an earlier estimate may have got wrong
_DRIFT_STEP_CYCLES = 1.5  # times the snapshot's length squared; half of it bends the phase by a tenth of a cycle
_STATIONS_APART_HZ = 3.0  # once the fringes are stopped, the stations have a tone within this of each other
_UNUSUAL = 6.0  # a ratio of power by which a tone does not change from one snapshot to the next
_SKIRT = 30.0  # phase noise raises a tone's skirts to this far below its peak
_AIDING_CN0_HZ = 300.0  # a station this strong shows the transmitter's phase from moment to moment
_AIDING_S = 0.03  # over which such a station gives a phase that does not slip
_NARROWEST_SIGNAL_HZ = 40.0  # 50 baud fills this much, and the phase noise of a usable carrier does not
_LEFT_FRINGE_HZ = 1.5  # a lesser fringe rate is left to the solver


class ToneMeasurement(NamedTuple):
    """Frequencies are from the one that the snapshots were mixed with. Arrays are over all stations of the job."""

    offset_hz: float  # common to the stations
    drift_hz_per_s: float
    seen: Mask
    fringe_hz: Array  # each station's tone minus `offset_hz`; zero where it was not seen
    sigma_hz: Array
    cn0_hz: Array

    def is_local(self, snapshots: Sequence[Snapshot]) -> bool:
        """Return whether the tone has one frequency in the stations' frames, as a phase-cal tone has."""
        seen = [snapshot for snapshot in snapshots if self.seen[snapshot.station]]
        misses_hz = [
            abs(self.fringe_hz[a.station] - self.fringe_hz[b.station] + a.doppler_hz - b.doppler_hz)
            for a, b in combinations(seen, 2)
            if abs(a.doppler_hz - b.doppler_hz) > DISTINCT_DOPPLER_HZ
        ]
        return bool(misses_hz) and max(misses_hz) < _STATIONS_APART_HZ

    def estimate(self, craft: Craft, mixed: PredictedDoppler, tone_hz: float) -> FrequencyEstimate:
        """Return the carrier's Doppler, if the tone at this listed offset was mixed as `mixed` predicts."""
        scale = craft.ratio(tone_hz)
        rate = mixed.rate
        if np.any(abs(self.fringe_hz) > np.maximum(_LEFT_FRINGE_HZ, 4 * self.sigma_hz)):
            rate = rate - self.fringe_hz / (scale * craft.nominal_hz)
        offset_hz = mixed.offset_hz + self.offset_hz / scale
        drift_hz_per_s = mixed.drift_hz_per_s + self.drift_hz_per_s / scale
        return FrequencyEstimate(
            PredictedDoppler(mixed.time_s, offset_hz, drift_hz_per_s, rate), self.seen, self.cn0_hz
        )


def snapshot_length_s(cn0_hz: Array) -> float:
    """Return how long it takes to see a tone at each of these stations for sure, and to measure its frequency."""
    array_cn0_hz = max(cn0_hz.sum(), 1.0)
    least_cn0_hz = max(cn0_hz[cn0_hz > 0].min(initial=np.inf), 1.0)
    to_see_s = _SURE_SNR * max(2 / array_cn0_hz, 1 / least_cn0_hz)
    # The frequency's Cramer-Rao bound is sigma^2 = 6 / ((2 pi)^2 C/N0 T^3).
    to_measure_s = (6 / ((2 * np.pi * _FREQUENCY_SIGMA_HZ) ** 2 * array_cn0_hz)) ** (1 / 3)
    return float(np.clip(max(to_see_s, to_measure_s), _SHORTEST_SNAPSHOT_S, LONGEST_SNAPSHOT_S))


def _offsets_hz(length_s: float, reach_hz: float) -> Array:
    steps = int(reach_hz * length_s * _PADDING) + 2
    return np.arange(-steps, steps + 1) / (length_s * _PADDING)


def _spectra(snapshots: Sequence[Snapshot], offset_hz: Array, drift_hz_per_s: float = 0.0) -> Array:
    """Return power over the noise, as [snapshot, offset]."""
    step_hz = offset_hz[1] - offset_hz[0]
    spectra = []
    for (rate_hz, _), alike in groupby(snapshots, lambda snapshot: (snapshot.rate_hz, snapshot.samples.size)):
        size = round(rate_hz / step_hz)
        found = spectrum_over_noise(np.array([snapshot.dechirped(drift_hz_per_s) for snapshot in alike]), size)
        spectra.append(found[:, np.rint(offset_hz / step_hz).astype(int) % size])
    return np.concatenate(spectra, dtype=float)


def _by_drift(snapshots: Sequence[Snapshot], offset_hz: Array) -> tuple[Array, Array]:
    """Return the drifts that are tried, the least first, and the spectra as [drift, snapshot, offset]."""
    step_hz_per_s = _DRIFT_STEP_CYCLES / snapshots[0].length_s ** 2
    steps = int(_DRIFT_REACH_HZ_PER_S / step_hz_per_s)
    drifts = np.array(sorted(range(-steps, steps + 1), key=abs)) * step_hz_per_s
    return drifts, np.array([_spectra(snapshots, offset_hz, drift) for drift in drifts])


def _refined_hz(spectrum: Array, offset_hz: Array, peak: int) -> float:
    place = refined_peak(spectrum, min(max(peak, 1), offset_hz.size - 2))
    return float(offset_hz[0] + (offset_hz[1] - offset_hz[0]) * place)


def measure_tone(snapshots: Sequence[Snapshot], reach_hz: float, usual_cn0_hz: Array) -> ToneMeasurement | None:
    """Return the tone within `reach_hz` of zero, if there is one.

    `usual_cn0_hz` is what each station of the job saw of it last, or zero. A peak away from the other stations'
    that is far stronger or weaker than that is interference.
    """
    # At a recording's edge a short snapshot holds a sliver, whose frequency is far worse than its length suggests.
    snapshots = [
        snapshot
        for snapshot in snapshots
        if snapshot.length_s > _SHORT_S or np.count_nonzero(snapshot.samples) > _FULL_SHARE * snapshot.samples.size
    ]
    if not snapshots:
        return None
    length_s = snapshots[0].length_s
    samples = min(snapshot.samples.size for snapshot in snapshots)
    offset_hz = _offsets_hz(length_s, reach_hz + MAX_FRINGE_HZ)
    drifts, by_drift = _by_drift(snapshots, offset_hz)
    if (found := _common_peak(by_drift, abs(offset_hz) <= reach_hz, samples)) is None:
        return None
    spectra = by_drift[found[0]]
    common_hz = _refined_hz(spectra.sum(axis=0), offset_hz, found[1])
    fringe_hz, snr = np.zeros((2, usual_cn0_hz.size))

    def take(snapshot: Snapshot, spectrum: Array, from_common_hz: Array) -> None:
        station = snapshot.station
        peak = _station_peak(snapshot, spectrum, from_common_hz, usual_cn0_hz[station] * length_s)
        if peak and peak.snr > snr[station]:
            fringe_hz[station], snr[station] = peak

    for snapshot, spectrum in zip(snapshots, spectra):
        take(snapshot, spectrum, offset_hz - common_hz)
    if snr.max() > _AIDING_CN0_HZ * length_s:
        of_strongest = [n for n, snapshot in enumerate(snapshots) if snapshot.station == snr.argmax()]
        aiding = snapshots[max(of_strongest, key=lambda n: spectra[n].max())]
        aiding_hz = fringe_hz[snr.argmax()]
        for snapshot in [snapshot for snapshot in snapshots if not snr[snapshot.station]]:
            aided = _aided(snapshot, aiding, common_hz + aiding_hz)
            take(snapshot, _spectra([aided], offset_hz)[0], offset_hz + aiding_hz)
    if length_s < _SHORT_S:  # a tone that is far weaker than usual may be there for only a part of the snapshot
        fringe_hz[snr < _FULL_SHARE**2 * usual_cn0_hz * length_s] = 0
    seen = snr > 0
    sigma_hz = ratio(6**0.5, 2 * np.pi * length_s * np.sqrt(snr))
    tone = ToneMeasurement(common_hz, float(drifts[found[0]]), seen, fringe_hz, sigma_hz, snr / length_s)
    if np.all(abs(fringe_hz) <= 3 * sigma_hz):
        return tone
    middle_hz = float(np.median(fringe_hz[seen]))
    return tone._replace(offset_hz=common_hz + middle_hz, fringe_hz=(fringe_hz - middle_hz) * seen)


def _common_peak(by_drift: Array, allowed: Mask, samples: int) -> tuple[int, int] | None:
    """Return the tone's drift and offset in [drift, snapshot, offset]. Logarithms favour what many stations see."""
    stations = by_drift.shape[1]
    cells = by_drift[:, 0].size
    present = allowed & (by_drift.sum(axis=1) > noise_limit(stations, cells, reference_cells=samples))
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


def _station_peak(snapshot: Snapshot, spectrum: Array, fringe_hz: Array, usual_snr: float) -> _StationPeak | None:
    """Return the peak where the other stations have theirs, unless that may be a sidelobe of one further out."""
    length_s = snapshot.length_s
    near_hz = _STATIONS_APART_HZ + 0.5 / length_s
    near, far = (int((spectrum * (abs(fringe_hz) <= hz)).argmax()) for hz in (near_hz, MAX_FRINGE_HZ))
    sure_snr = noise_limit(1, 2 * MAX_FRINGE_HZ * length_s * _PADDING, reference_cells=snapshot.samples.size)
    needed_snr = float(noise_limit(1, 2 * near_hz * length_s, 1e-3))  # the others have vouched for this place
    if has_far := near != far and spectrum[far] > sure_snr:
        sidelobe = spectrum[far] ** 0.5 / max(np.pi * abs(fringe_hz[far] - fringe_hz[near]) * length_s, 1)
        skirt = min(spectrum[far] / _SKIRT, usual_snr / _UNUSUAL or np.inf)
        needed_snr = max((2 * sidelobe + sure_snr**0.5) ** 2, skirt)
    if spectrum[near] > needed_snr:
        return _StationPeak(_refined_hz(spectrum, fringe_hz, near), spectrum[near])
    if has_far and (not usual_snr or 1 / _UNUSUAL < spectrum[far] / usual_snr < _UNUSUAL):
        return _StationPeak(_refined_hz(spectrum, fringe_hz, far), spectrum[far])
    return None


def _aided(weak: Snapshot, strong: Snapshot, strong_hz: float) -> Snapshot:
    """Subtract the phase of the tone at a strong station, which takes the transmitter's phase noise with it."""
    time_s, strong_s = ((np.arange(snapshot.samples.size) + 0.5) / snapshot.rate_hz for snapshot in (weak, strong))
    still = ndimage.uniform_filter1d(strong.samples * turn(-strong_hz * strong_s), round(_AIDING_S * strong.rate_hz))
    cycles = strong_hz * time_s + np.interp(time_s, strong_s, np.unwrap(np.angle(still))) / (2 * np.pi)
    return weak._replace(samples=weak.samples * turn(-cycles))


def _stands_out(height: float, beside: Array, cells: float) -> bool:
    """Return whether a peak is more than a chance high in a modulated signal, whose spectrum lies `beside` it."""
    return bool(height > noise_level(beside)[0] * noise_limit(1, cells, 1e-3, reference_cells=beside.size / _PADDING))


def is_modulated(snapshot: Snapshot, reach_hz: float) -> bool:
    """Return whether the peak near zero is a narrow modulated signal, which a short snapshot takes for a tone."""
    offset_hz = _offsets_hz(snapshot.length_s, reach_hz + _NARROWEST_SIGNAL_HZ / 2)
    spectra = _by_drift([snapshot], offset_hz)[1][:, 0]
    drift, peak = np.unravel_index((spectra * (abs(offset_hz) <= reach_hz)).argmax(), spectra.shape)
    beside = spectra[drift, abs(offset_hz - offset_hz[peak]) < _NARROWEST_SIGNAL_HZ / 2]
    cells = beside.size / _PADDING
    is_raised = noise_level(beside)[0] * cells / 2 > noise_limit(cells / 2, 1)  # a median is worth half its cells
    return bool(is_raised and not _stands_out(spectra[drift, peak], beside, cells * len(spectra)))


class PureTone(NamedTuple):
    offset_hz: float
    cn0_hz: float  # at the second best station


def find_pure_tone(snapshots: Sequence[Snapshot], reach_hz: float, in_place_hz: float) -> PureTone | None:
    """Return a tone that two stations see, if there is one. Its offset is zero if it is within `in_place_hz`."""
    if len({snapshot.station for snapshot in snapshots}) < 2:
        return None
    length_s = snapshots[0].length_s
    beside_hz = 1.5 * _NARROWEST_SIGNAL_HZ + 4 / length_s
    offset_hz = _offsets_hz(length_s, reach_hz + beside_hz)
    spectra = _spectra(snapshots, offset_hz)
    apart = 2 * round(_STATIONS_APART_HZ * length_s * _PADDING / 2) + 1
    height = np.sort(ndimage.maximum_filter1d(spectra, apart), axis=0)[-2]
    for within_hz in (in_place_hz, reach_hz):
        inside = abs(offset_hz) <= within_hz + 1 / length_s
        peak = int((height * inside).argmax())
        beside = np.sort(spectra[:, abs(offset_hz - offset_hz[peak]) < beside_hz], axis=0)[-2]
        if height[peak] > noise_limit(1, inside.sum(), 1e-2) and _stands_out(
            height[peak], beside, inside.sum() / _PADDING
        ):
            total = spectra.sum(axis=0)
            close = abs(offset_hz - offset_hz[peak]) <= _STATIONS_APART_HZ
            found_hz = _refined_hz(total, offset_hz, int((total * close).argmax()))
            return PureTone(found_hz if abs(found_hz) > in_place_hz else 0.0, float(height[peak] / length_s))
    return None
