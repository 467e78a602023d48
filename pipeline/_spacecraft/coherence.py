"""Making a spacecraft's lines stand still, so that each station's can be summed over an integration.

What the correlator's track leaves of the transmitter's phase is measured on the carrier at all stations
together and taken out of every line. So the carrier aids the tones, and strong stations aid weak ones. It is
the same at all stations, so it cancels on every baseline, whatever its errors.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._data import Array, Complex, Tones, angle_cycles, power, ratio, turn
from .._statistics import noise_limit, vertex

_STATION_WINDOW_S = 8.0
_LINE_WINDOW_S = 8.0
_SMOOTHING_SNR = 20.0


class Steadied(NamedTuple):
    value: Complex  # [station, line, dump]
    station_cycles: Array  # [station, dump]: the smooth carrier phase taken out of each station alone


def steady(tones: Tones) -> Steadied:
    weighted = tones.value * tones.weight
    carriers = [n for n, line in enumerate(tones.lines) if line.kind == "carrier"]
    carrier = _over_noise(weighted[:, carriers])
    strength = np.abs((carrier[..., 1:] * carrier[..., :-1].conj()).sum(axis=-1)).sum(axis=1)
    station_cycles = np.zeros((len(carrier), carrier.shape[-1]))
    for station in set(range(len(carrier))) - {best := int(strength.argmax())}:
        beat = carrier[station] * carrier[best].conj()
        station_cycles[station] = _follow_frequency(beat, round(_STATION_WINDOW_S / tones.dump_s))
    common_cycles = _follow_phase((carrier * turn(-station_cycles)[:, None]).reshape(-1, carrier.shape[-1]))

    value = np.empty_like(tones.value)
    for number, (line, scale) in enumerate(zip(tones.lines, tones.ratio)):
        value[:, number] = tones.value[:, number] * turn(-scale * (station_cycles + common_cycles))
        if line.kind != "carrier":  # it may come from an oscillator of its own
            series = value[:, number] * tones.weight[:, number]
            value[:, number] *= turn(-_follow_frequency(series, round(_LINE_WINDOW_S / tones.dump_s), shared=True))
    return Steadied(value, station_cycles)


def _over_noise(series: Complex) -> Complex:
    """Scaled so that the noise in a dump is about one."""
    steps = power(np.diff(series))
    noise = (
        [np.median(row[row > 0]) if row.any() else 0.0 for row in steps.reshape(-1, steps.shape[-1])]
        if steps.size
        else 0.0
    )
    scale = ratio(1, np.sqrt(np.asarray(noise) / (2 * np.log(2))))
    return np.asarray(
        series * np.broadcast_to(scale.ravel(), series[..., 0].size).reshape(*series.shape[:-1], 1),
        np.complex64,
    )


def _follow_frequency(series: Complex, window: int, *, shared: bool = False) -> Array:
    """The integral of the frequency of a line in [series, dump], measured in windows and joined by straight lines.

    `shared` takes only a line that two of the series show, which interference at one station does not.
    """
    dumps = series.shape[-1]
    window = min(window, dumps)
    if window < 8:
        return np.zeros(dumps)
    count = -(-(dumps - window) * (1 if shared else 2) // window) + 1
    starts = np.rint(np.linspace(0, dumps - window, count)).astype(int)
    size = fft.next_fast_len(2 * window)
    parts = np.lib.stride_tricks.sliding_window_view(series, window, axis=-1)[:, starts]
    spectra = power(fft.fft(parts, size))
    spectra = ratio(
        spectra, np.median(spectra[..., :: 2 + size // 256], axis=-1, keepdims=True) / np.float32(np.log(2))
    )
    if shared:
        height, limit = np.sort(spectra, axis=0)[-2], noise_limit(1, size, 1e-2)
    else:
        height, limit = spectra.sum(axis=0), 1.3 * noise_limit(len(series), size)
    peak = height.argmax(axis=-1)
    rows = np.flatnonzero(height.max(axis=-1) > limit)
    if not rows.size:
        return np.zeros(dumps)
    around = (np.sqrt(spectra[:, rows, (peak[rows] + k) % size].sum(axis=0)) for k in (-1, 0, 1))
    cycles_per_dump = fft.fftfreq(size)[peak[rows]] + vertex(*around) / size
    if not shared:
        cycles_per_dump += _slope(parts[:, rows], cycles_per_dump)
    frequency = np.interp(np.arange(dumps), starts[rows] + (window - 1) / 2, cycles_per_dump)
    return np.asarray(np.cumsum(frequency) - frequency / 2)


def _slope(parts: Complex, cycles_per_dump: Array) -> Array:
    """One Newton step from the grid's estimate to the true peak, for [series, window, dump]."""
    x = np.arange(parts.shape[-1], dtype=np.float32) - (parts.shape[-1] - 1) / 2
    moments = (parts * turn(-np.outer(cycles_per_dump, x))) @ np.stack([x**0, x, x * x], axis=1).astype(np.complex64)
    m0, m1, m2 = np.moveaxis(moments.astype(complex), -1, 0)
    step = ratio((m1 * m0.conj()).imag.sum(axis=0), ((m2 * m0.conj()).real - power(m1)).sum(axis=0)) / (2 * np.pi)
    return np.asarray(np.clip(step, -0.25 / x.size, 0.25 / x.size))


def _follow_phase(carrier: Complex) -> Array:
    """The phase that all rows of [series, dump] share, as closely as its strength allows and its noise needs."""
    snr = float(np.abs((carrier[:, 1:] * carrier[:, :-1].conj()).sum(axis=1)).sum() / carrier.shape[1])
    coarse_cycles = _follow_frequency(carrier, int(np.clip(200 / max(snr, 1e-3), 50, 400)))
    carrier = _over_noise(carrier * turn(-coarse_cycles))
    choices: list[Array] = [np.zeros(carrier.shape[1])]
    choices += [_increments(carrier, width) for width in (65, 17, 5, 1) if snr * width > _SMOOTHING_SNR]
    starts = np.arange(0, carrier.shape[1], 200)
    kept = np.array([power(np.add.reduceat(carrier * turn(-cycles), starts, axis=1)).sum() for cycles in choices])
    # Following more closely always seems to gain a little, by following the noise.
    return np.asarray(coarse_cycles + choices[int(np.argmax(kept >= 0.97 * kept.max()))])


def _increments(carrier: Complex, width: int) -> Array:
    """Phase changes, unlike phases, can be pooled over stations. Where no signal is seen, none is followed."""
    smooth = ndimage.uniform_filter1d(carrier, width, mode="constant")
    change = (smooth[:, 1:] * smooth[:, :-1].conj()).sum(axis=0) * width
    seen = np.abs(change) > noise_limit(len(carrier), 1, 1e-3)
    return np.concatenate([[0], np.cumsum(angle_cycles(change) * seen)])
