"""Finding and following the carrier in short snapshots, with all stations pooled.

A snapshot is one station's samples, mixed with the delay model and the best track so far, and decimated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._data import Array, Complex, Mask, power, ratio
from .._statistics import noise_limit, vertex

SEARCH_HZ = 52e3
MAX_DRIFT_HZ_PER_S = 120.0
_STEP_HZ = 5.0  # of the search; it is coherent for half the inverse of this


class Snapshot(NamedTuple):
    samples: Complex
    rate_hz: float
    low_hz: float  # the station's passband, from the frequency that was mixed to zero
    high_hz: float


class Carrier(NamedTuple):
    offset_hz: float  # at the middle of the snapshots
    drift_hz_per_s: float
    density_hz: float  # carrier over noise density, summed over the stations


class Search(NamedTuple):
    carrier: Carrier | None
    offset_hz: Array
    spectrum: Array  # the stations' mean, over the noise


def search_span_hz(subcarriers_hz: Sequence[float]) -> float:
    """How far from the nominal carrier a search has to see."""
    return SEARCH_HZ + max([abs(hz) for hz in subcarriers_hz if abs(hz) < 150e3] + [70e3])


def _spectrogram(snapshot: Snapshot, offset_hz: Array) -> Array:
    """Power over the local noise, as [time, offset]; zero where there are no data."""
    length = max(min(round(snapshot.rate_hz / (2 * _STEP_HZ)), snapshot.samples.size), 1)
    rows = snapshot.samples[: snapshot.samples.size // length * length].reshape(-1, length)
    size = fft.next_fast_len(max(round(snapshot.rate_hz / _STEP_HZ), length))
    seen = (offset_hz > snapshot.low_hz) & (offset_hz < snapshot.high_hz) & (abs(offset_hz) < snapshot.rate_hz / 2)
    bins = np.rint(offset_hz[seen] / snapshot.rate_hz * size).astype(int) % size
    spectra = np.zeros((len(rows), offset_hz.size), np.float32)
    if seen.any():
        found = power(fft.fft(rows, size))[:, bins]
        found = ratio(found, np.median(found[:, ::7], axis=1, keepdims=True))
        live = found[found.any(axis=1)]
        if live.size:
            blocks = np.array_split(live, max(bins.size // 1024, 1), axis=1)
            floor = np.concatenate([np.full(b.shape[1], np.median(b[:, ::2])) for b in blocks]) / np.log(2)
            spectra[:, seen] = ratio(found, floor)
    return spectra


def _along(spectrogram: Array, drift_hz_per_s: float) -> Array:
    """Sum over time, following a drift."""
    rows = len(spectrogram)
    shifts = np.rint(drift_hz_per_s * (np.arange(rows) - (rows - 1) / 2) / (2 * _STEP_HZ**2)).astype(int)
    return np.asarray(sum(np.roll(row, -shift) for row, shift in zip(spectrogram, shifts)))


def find_carrier(snapshots: Sequence[Snapshot], subcarriers_hz: Sequence[float]) -> Search:
    """Search frequency and drift, and tell the carrier from its subcarriers by the pattern of lines."""
    half = round(search_span_hz(subcarriers_hz) / _STEP_HZ)
    offset_hz = np.arange(-half, half + 1) * _STEP_HZ
    stations = [_spectrogram(snapshot, offset_hz) for snapshot in snapshots]
    rows = min(map(len, stations))
    stations = [spectrogram[:rows] for spectrogram in stations]
    looks = np.array([np.count_nonzero(spectrogram, axis=0) for spectrogram in stations])
    terms = looks.sum(axis=0)
    drifts = sorted(np.arange(-MAX_DRIFT_HZ_PER_S, MAX_DRIFT_HZ_PER_S + 1, 10), key=abs) if rows > 1 else [0.0]
    limit = noise_limit(np.arange(terms.max() + 1), offset_hz.size * len(drifts))[terms]

    pooled = np.sum(stations, axis=0)
    by_drift = np.array([_along(pooled, drift) for drift in drifts])
    best: tuple[float, Carrier | None] = (-np.inf, None)
    for peak in _peaks(by_drift.max(axis=0), limit, np.abs(offset_hz) <= SEARCH_HZ):
        drift = float(drifts[by_drift[:, peak].argmax()])
        excess = np.maximum(ratio(np.array([_along(s, drift) for s in stations]), looks) - 1, 0)
        detected = _along(pooled, drift) > limit
        for score, centre in _interpret(peak, excess, detected, terms > 0, subcarriers_hz):
            if score > best[0]:
                density_hz = float(excess[:, centre].sum()) * 2 * _STEP_HZ
                carrier = Carrier(float(offset_hz[centre]), drift, density_hz)
                best = score, carrier if detected[centre] else None
    return Search(best[1], offset_hz, ratio(pooled.sum(axis=0), terms))


def _peaks(height: Array, limit: Array, allowed: Mask) -> list[int]:
    """The strongest few separate peaks."""
    left = np.where(allowed & (height > limit), height, 0)
    peaks: list[int] = []
    while left.any() and len(peaks) < 12:
        peaks.append(int(left.argmax()))
        left[max(peaks[-1] - 40, 0) : peaks[-1] + 41] = 0
    return peaks


def _interpret(
    peak: int, excess: Array, detected: Mask, seen: Mask, subcarriers_hz: Sequence[float]
) -> list[tuple[float, int]]:
    """Score the readings of a peak as the carrier and as each subcarrier; gives each one's carrier bin.

    Logarithms make the number of lines and stations count for more than the strength of any one.
    """
    strength = np.log1p(excess).sum(axis=0)

    def nearest(place: int) -> int | None:
        if not 1 <= place < seen.size - 1 or not seen[place]:
            return None
        return place - 1 + int(strength[place - 1 : place + 2].argmax())

    def evidence(place: int) -> float:
        line = nearest(place)
        return 0.0 if line is None else float(strength[line]) if detected[line] else -0.1 * float(strength[peak])

    steps = [round(hz / _STEP_HZ) for hz in subcarriers_hz]
    if not steps:
        # The job may leave subcarriers out. They would show as a pair on either side of the carrier.
        reach = min(peak, seen.size - 1 - peak)
        both = np.where(detected, strength, 0)
        pair = np.minimum(both[peak : peak + reach + 1], both[peak - reach : peak + 1][::-1])[200:]
        return [(1.2 * float(strength[peak]) + 2 * float(pair.max(initial=0)), peak)]
    centres = [centre for step in [0, *steps] if (centre := nearest(peak - step)) is not None]
    return [(1.2 * evidence(c) + sum(evidence(c + step) for step in steps), c) for c in centres]


def probe_length_s(density_hz: float) -> float:
    """Long enough to see the carrier for sure, and to measure it to about 0.3 Hz."""
    density_hz = max(density_hz, 1.0)
    return float(np.clip(max(80 / density_hz, (1.7 / density_hz) ** (1 / 3)), 0.024, 1.0))


def measure_offset(snapshots: Sequence[Snapshot], reach_hz: float, *, shared: bool = False) -> float | None:
    """The frequency of the one line near zero; None if there is none. `shared`: two stations must see it."""
    live = [snapshot for snapshot in snapshots if snapshot.samples.any()]
    if len(live) < 1 + shared:
        return None
    step_hz = live[0].rate_hz / live[0].samples.size / 4
    offset_hz = np.arange(-int(reach_hz / step_hz) - 1, int(reach_hz / step_hz) + 2) * step_hz
    spectra = np.empty((len(live), offset_hz.size))
    for spectrum, snapshot in zip(spectra, live):
        size = round(snapshot.rate_hz / step_hz)
        found = power(fft.fft(snapshot.samples, size))
        spectrum[:] = ratio(found[np.rint(offset_hz / step_hz).astype(int) % size], np.median(found) / np.log(2))
    # The median of few bins is a rough noise level, so ask for half as much again.
    if shared:
        height = np.sort(spectra, axis=0)[-2]
        present = height > noise_limit(1, offset_hz.size)
    else:
        height = np.log1p(spectra).sum(axis=0)
        present = spectra.sum(axis=0) > 1.5 * noise_limit(len(live), offset_hz.size)
    present[[0, -1]] = False
    if not present.any():
        return None
    peak = int(np.where(present, height, 0).argmax())
    return float(offset_hz[peak] + step_hz * vertex(*spectra.sum(axis=0)[peak - 1 : peak + 2]))
