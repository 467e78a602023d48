"""Finding the tones that come from the sky, over frequency and drift.

Snapshots are in the geocentre's frame, so a spacecraft's tone is at about the same offset at every station. A
phase-cal tone is at the same frequency in every station's own frame, and interference is at one station alone.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._common import Array, Integers, Mask, noise_level, noise_limit, power, ratio
from .craft import DISTINCT_DOPPLER_HZ, MAX_DRIFT_HZ_PER_S, MAX_FRINGE_HZ
from .view import Snapshot

_ROW_S = 0.1  # how long the search is coherent
_STEP_HZ = 1 / (2 * _ROW_S)  # half the resolution
_PEAK_BINS = 40  # on either side of a tone, within which a lesser peak is taken for its skirt
_MOST_PEAKS = 1000  # at a station: enough for a comb with teeth 10 kHz apart
_COARSE_FLOOR_BINS = 1024  # follows the passband
_FINE_FLOOR_BINS = 64  # follows modulated signals
_FINE_FLOOR_MARGIN = 1.25  # the fine floor is noisy, so it counts only where it is clearly the higher
_RING_BINS = np.r_[-100:-7, 8:101]  # beside a tone, to judge it by
_SHOULDER_BINS = 24  # the inner part of that ring
_SHOULDER_SHARE = 1 / 6  # of the peak; a modulated signal has higher shoulders than this
_SAME_TONE_HZ = 8.0  # a step of the grid, and what the Doppler shift is known to
_INDEPENDENT_LOOKS = 0.88  # of each tapered transform, allowing for their overlap and for the floor's own noise
_SHOWN_POINTS = 1024  # in the report


class Evidence(IntEnum):
    """That a tone is from the sky; the best first."""

    SHARED = 0  # several stations see it, and it is not fixed in their frames
    LONE = 1  # one station sees it; the others may be too weak
    DOUBTFUL = 2  # several see it, but a tone that they generate would look the same


class Candidate(NamedTuple):
    offset_hz: float  # at the middle of the snapshots
    drift_hz_per_s: float
    cn0_hz: float  # tone over the density beside it, at the best station
    power_hz: float  # over the receiver's noise alone; the skirts of strong tones make their `cn0_hz` all alike
    spread_hz: float  # between the stations
    evidence: Evidence


class Search(NamedTuple):
    candidates: list[Candidate]
    spectrum: Array  # [2, point]: offset, and the stations' mean power over the noise


class _Peak(NamedTuple):
    offset_hz: float
    drift_hz_per_s: float
    cn0_hz: float
    power_hz: float = 0.0
    station: int = -1
    doppler_hz: float = 0.0


def detect_tones(snapshots: Sequence[Snapshot], reach_hz: float, drift_hz_per_s: float) -> Search:
    """Return the tones within `reach_hz` of zero, and the spectrum in which they were sought.

    Each station's spectrogram is searched alone, and then their sum, for tones that are too weak for one station. The
    snapshots were mixed with `drift_hz_per_s`, so a tone that is steady at its station has the opposite drift.
    """
    low_hz = max(min(snapshot.low_hz for snapshot in snapshots), -reach_hz)
    high_hz = min(max(snapshot.high_hz for snapshot in snapshots), reach_hz)
    offset_hz = np.arange(int(low_hz / _STEP_HZ), max(int(high_hz / _STEP_HZ), int(low_hz / _STEP_HZ)) + 1) * _STEP_HZ
    rows = max(min(int(snapshot.length_s / _ROW_S + 0.01) for snapshot in snapshots), 1)
    shown, quiet, looks = (np.zeros((rows, offset_hz.size), np.float32) for _ in range(3))
    peaks = []
    for snapshot in snapshots:
        spectrogram, raised = _spectrogram(snapshot, offset_hz, rows)
        seen = spectrogram > 0
        of_station = [
            peak._replace(power_hz=peak.cn0_hz * float(np.interp(peak.offset_hz, offset_hz, raised)))
            for peak in _peaks(spectrogram, seen.astype(np.float32), offset_hz)
        ]
        peaks += [
            peak._replace(station=snapshot.station, doppler_hz=snapshot.doppler_hz)
            for peak in of_station
            if not abs(peak.offset_hz - snapshot.spike_hz) < _SAME_TONE_HZ
        ]
        shown += spectrogram
        # Tones too weak for one station are looked for in all together, without those that one station shows.
        quiet += np.where(_around(of_station, offset_hz), seen, spectrogram)
        looks += seen
    drift_error = 2 * _drift_step(rows)
    steady = [abs(peak.drift_hz_per_s + drift_hz_per_s) <= drift_error for peak in peaks]
    candidates = _coincidences(peaks, np.array(steady, bool))
    for peak in _peaks(quiet, looks, offset_hz):
        if all(abs(peak.offset_hz - other.offset_hz) > MAX_FRINGE_HZ for other in candidates):
            is_steady = abs(peak.drift_hz_per_s + drift_hz_per_s) <= drift_error
            evidence = _shared_evidence([snapshot.doppler_hz for snapshot in snapshots], is_steady)
            candidates.append(Candidate(peak.offset_hz, peak.drift_hz_per_s, peak.cn0_hz, peak.cn0_hz, 0.0, evidence))
    edges = np.linspace(0, offset_hz.size, _SHOWN_POINTS, endpoint=False).astype(int)
    mean = ratio(shown.sum(axis=0), looks.sum(axis=0))
    return Search(candidates, np.array([offset_hz[edges], np.maximum.reduceat(mean, edges)]))


def spectral_peaks(power_spectra: Array, looks: float) -> tuple[Integers, Mask]:
    """Return the bins in which the stations' power stands out, and whether two stations each show that.

    `power_spectra` are [station, bin], each the mean of so many tapered transforms that overlap by half. The peaks that
    the second best station shows most clearly come first, since a station's own tones are not at the others.
    """
    floor = np.array(
        [ndimage.median_filter(spectrum, _FINE_FLOOR_BINS + 1, mode="mirror") for spectrum in power_spectra]
    )
    level = np.where(power_spectra * floor > 0, ratio(power_spectra, floor), 1)
    terms = looks * _INDEPENDENT_LOOKS
    total = level.sum(axis=0)
    is_top = (total == ndimage.maximum_filter1d(total, 5)) & (
        total * terms > noise_limit(len(level) * terms, total.size)
    )
    second = np.sort(level, axis=0)[-min(len(level), 2)]
    peaks = np.flatnonzero(is_top)
    peaks = peaks[np.argsort(-second[peaks])]
    return peaks, second[peaks] * terms > noise_limit(terms, 1, 1e-3)


def _spectrogram(snapshot: Snapshot, offset_hz: Array, rows: int) -> tuple[Array, Array]:
    """Return the power over the local floor, as [time, offset]; and that floor over the receiver's noise."""
    length = max(min(round(snapshot.rate_hz * _ROW_S), snapshot.samples.size // rows), 1)
    size = fft.next_fast_len(max(round(snapshot.rate_hz / _STEP_HZ), length))
    inside = (offset_hz > snapshot.low_hz) & (offset_hz < snapshot.high_hz) & (abs(offset_hz) < snapshot.rate_hz / 2)
    bins = np.rint(offset_hz[inside] / snapshot.rate_hz * size).astype(int) % size
    spectrogram = np.zeros((rows, offset_hz.size), np.float32)
    raised = np.ones(offset_hz.size)
    if bins.size:
        found = np.array(
            [power(fft.fft(row, size)[bins]) for row in snapshot.samples[: rows * length].reshape(rows, -1)]
        )
        found *= ratio(1, np.median(found[:, ::7], axis=1, keepdims=True))
        if (live := found[found.any(axis=1)]).size:
            coarse = _floor(live, _COARSE_FLOOR_BINS)
            floor = np.maximum(coarse, _floor(live, _FINE_FLOOR_BINS) / _FINE_FLOOR_MARGIN)
            spectrogram[:, inside] = ratio(found, floor)
            raised[inside] = ratio(floor, coarse)
    return spectrogram, raised


def _floor(spectrogram: Array, bins: int) -> Array:
    """The mean power of the noise at each offset, from medians over blocks of `bins`."""
    rows, size = spectrogram.shape
    bins = min(bins, size)
    blocks = spectrogram[:, : size // bins * bins].reshape(rows, -1, bins)[..., ::2]
    levels = noise_level(blocks.swapaxes(0, 1).reshape(size // bins, -1))[:, 0]
    middles = (np.arange(levels.size) + 0.5) * bins
    return np.asarray(np.interp(np.arange(size), middles, levels), np.float32)


def _drift_step(rows: int) -> float:
    """One bin at each end of the snapshot."""
    return 2 * _STEP_HZ / (rows * _ROW_S)


def _peaks(spectrogram: Array, looks: Array, offset_hz: Array) -> list[_Peak]:
    """Return the drifting tones in a spectrogram [time, offset], in which each cell sums `looks` unit noise powers.

    The power is summed along straight lines of every allowed drift. A peak must pass the limit that noise sets for that
    many trials, and stand above its surroundings.
    """
    rows, size = spectrogram.shape
    steps = int(MAX_DRIFT_HZ_PER_S / _drift_step(rows) + 1) * (rows > 1)
    drifts = np.array(sorted(range(-steps, steps + 1), key=abs)) * _drift_step(rows)
    shifts = np.rint(np.outer(drifts, np.arange(rows) - (rows - 1) / 2) * _ROW_S / _STEP_HZ).astype(int)
    margin = int(shifts.max() + _RING_BINS.max())
    padded = np.pad(spectrogram, ((0, 0), (margin, margin)))
    height, total = np.zeros((2, size), np.float32)
    for along in shifts:
        total[:] = 0
        for row, shift in zip(padded, along):
            total += row[margin + shift :][:size]
        np.maximum(height, total, out=height)

    terms = looks.sum(axis=0).astype(int)
    cells = size * drifts.size
    limit = noise_limit(np.arange(terms.max() + 1.0), cells)[terms]
    tops = np.flatnonzero((height > limit) & (height == ndimage.maximum_filter1d(height, 2 * _PEAK_BINS + 1)))
    peaks = []
    for top in tops[np.argsort(-height[tops])][:_MOST_PEAKS]:
        paths = margin + top + shifts
        best = int(padded[np.arange(rows), paths].sum(axis=1).argmax())
        ring = padded[np.arange(rows)[:, None], paths[best][:, None] + _RING_BINS]
        if _stands_out(float(height[top]), ring, max(int(terms[top]), 1), cells):
            cn0_hz = (height[top] / max(terms[top], 1) - 1) / _ROW_S
            peaks.append(_Peak(float(offset_hz[top]), float(drifts[best]), float(cn0_hz)))
    return peaks


def _stands_out(height: float, ring: Array, terms: int, cells: int) -> bool:
    """Whether a peak is a tone, and not a chance high in a modulated signal. `ring` is [time, offset] beside it.

    A strong modulated signal is alike at all stations, so their sum varies more than noise does. The ring shows by
    how much.
    """
    rows = max(int(ring.any(axis=1).sum()), 1)
    seen = ring > 0
    shoulder = ring[seen & (abs(_RING_BINS) <= _SHOULDER_BINS)]
    if not shoulder.size:
        return False
    values = np.minimum(ring[seen], 10 * np.median(ring[seen]))  # another tone must not count
    level = max(float(values.mean()) * rows, terms)
    freedom = min(1.15 * rows * float(ratio(values.mean() ** 2, values.var())), terms)
    narrow = np.median(shoulder) * rows - level < _SHOULDER_SHARE * (height - level)
    return bool(narrow and height / level > noise_limit(freedom, cells, 1e-3) / max(freedom, 1))


def _around(peaks: Sequence[_Peak], offset_hz: Array) -> Mask:
    near = np.zeros(offset_hz.size, bool)
    for place in np.searchsorted(offset_hz, [peak.offset_hz for peak in peaks]):
        near[max(place - _PEAK_BINS, 0) : place + _PEAK_BINS + 1] = True
    return near


def _coincidences(peaks: Sequence[_Peak], steady: Mask) -> list[Candidate]:
    """Gather the stations' peaks into tones, without those that two stations have at one frequency of their own."""
    if not peaks:
        return []
    offset_hz, _, _, power_hz, station, doppler_hz = np.array(peaks).T
    local_hz = offset_hz + doppler_hz
    left = np.ones(len(peaks), bool)
    for n in np.flatnonzero(steady):
        twins = steady & (abs(local_hz - local_hz[n]) <= _SAME_TONE_HZ)
        left[n] = not (twins & (abs(doppler_hz - doppler_hz[n]) > DISTINCT_DOPPLER_HZ)).any()
    candidates = []
    for best in np.argsort(-power_hz):
        if not left[best]:
            continue
        members = left & (abs(offset_hz - offset_hz[best]) <= MAX_FRINGE_HZ + _STEP_HZ)
        left &= ~members
        evidence = Evidence.LONE
        if np.unique(station[members]).size > 1:
            evidence = _shared_evidence(doppler_hz[members].tolist(), bool(steady[members].all()))
        tone_hz = float(np.median(offset_hz[members]))
        spread_hz = float(np.ptp(offset_hz[members]))
        peak = peaks[best]
        candidates.append(Candidate(tone_hz, peak.drift_hz_per_s, peak.cn0_hz, peak.power_hz, spread_hz, evidence))
    return candidates


def _shared_evidence(doppler_hz: Sequence[float], steady: bool) -> Evidence:
    return Evidence.DOUBTFUL if steady and np.ptp(doppler_hz) <= DISTINCT_DOPPLER_HZ else Evidence.SHARED
