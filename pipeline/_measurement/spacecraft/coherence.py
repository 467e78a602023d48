"""Making a spacecraft's signal stand still, so that it can be summed over an integration.

Each station's path is followed on its beat with the strongest station. Then what the track leaves of the transmitter's
phase is measured on one line, the guide, at all stations together, and taken out of every line. So the carrier aids the
tones, and strong stations aid weak ones. That phase is the same at all stations, so it cancels on every baseline.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._common import Array, Complex, Mask, Tones, angle_cycles, power, ratio, turn, wrap
from .cells import band_beat
from .frequency import follow_frequency, window_spectra
from .path import Path, follow_path

_LINE_WINDOW_S = 8.0  # over which a line's own oscillator is taken to be steady
_MEDIAN_CHI2 = 0.455  # of one degree of freedom
_JITTERY = 0.3  # noise alone changes the amplitude by 0.43 of the whole
_SMOOTHING_DUMPS = (65, 17, 5, 3, 1)  # are tried in turn; a narrower one must earn its extra noise
_SMOOTHING_SNR = 8.0  # in the smoother's width; with less, the phase would slip
_SEEN_SNR = 5.0  # below this, the phase is bridged and not followed
_ALIGNING_SNR = 100.0  # two stations' phases are compared over long enough to have this
_JUDGING_DUMPS = 200  # the coherent sums by which they are compared
_WORTHWHILE_GAIN = 1.02  # in those sums; less may be chance
_ALIAS_WINDOW_S = 2.0  # one of the tracker's slices
_SURELY_HELD_HZ = 20.0  # the tracker does not miss a line of this density, if it is within reach


class CounterRotated(NamedTuple):
    value: Complex  # [station, line, dump]
    weight: Array
    path_s: Array  # [station, dump]: the smooth residual delay that was taken out, but for a constant
    smoothing_s: Array  # [station]: each path has the noise of a mean over this long
    untracked: Mask  # [station, dump]: it shows a line that the tracker could not reach, which is thus an alias
    guide_hz: float | None  # the guide's offset; None if the signal has no line
    common_cycles: Array  # [dump]: what the track left of the transmitter's phase, at the carrier's frequency


def counter_rotate(tones: Tones) -> CounterRotated:
    """Return the tone phasors with each station's residual delay and the transmitter's phase noise taken out.

    A tone whose frequency is r times the carrier's f is multiplied by

        exp(-2 pi i r (f (steering - path) + common)),

    where `path` is the station's smooth residual delay, `steering` is the part of it that the tracker has already
    removed, and `common` is the phase that all stations share.
    """
    guide_hz = _guide_hz(tones)
    offsets_hz = np.array([line.offset_hz for line in tones.lines])
    guides = np.flatnonzero(offsets_hz == offsets_hz[abs(offsets_hz - (guide_hz or 0.0)).argmin()])
    untracked = _untracked(tones, guides)
    weight = tones.weight * ~untracked[:, None] if untracked.any() else tones.weight
    guide = _over_noise(tones.value[:, guides] * weight[:, guides])
    guide_scale = tones.ratio[guides[0]]
    path_s, smoothing_s = _band_paths(tones) if guide_hz is None else _line_paths(tones, guide, guide_scale)

    station_cycles = tones.carrier_hz * (tones.steering.delay_s - path_s)
    common_cycles = np.zeros(tones.carrier_hz.size)
    if guide_hz is not None:
        still = guide * turn(-guide_scale * station_cycles)[:, None]
        common_cycles = _follow_phase(still.reshape(-1, still.shape[-1])) / guide_scale
    value = np.empty_like(tones.value)
    for number, scale in enumerate(tones.ratio):
        value[:, number] = tones.value[:, number] * turn(-scale * (station_cycles + common_cycles))
        if number not in guides:  # it may come from an oscillator of its own
            series = value[:, number] * weight[:, number]
            window = round(_LINE_WINDOW_S / tones.dump_s)
            value[:, number] *= turn(-follow_frequency(series, window, shared=True).cycles)
    return CounterRotated(value, weight, path_s, smoothing_s, untracked, guide_hz, common_cycles)


def _guide_hz(tones: Tones) -> float | None:
    """Return the offset of the tone that the tracker followed for longest, or None if it followed no tone."""
    followed_hz = tones.steering.guide_hz[tones.steering.held.any(axis=0)]
    offsets_hz, dumps = np.unique(followed_hz, return_counts=True)
    most_hz = float(offsets_hz[dumps.argmax()]) if dumps.size else 0.0
    return None if np.isnan(most_hz) else most_hz


def _untracked(tones: Tones, guides: np.ndarray) -> Mask:
    """Return the dumps, as [station, dump], that show a strong tone which the tracker did not hold.

    A fringe that turns too fast for the dumps looks like a slow one, and only the tracker can tell them apart.
    """
    held = tones.steering.held & np.isfinite(tones.steering.guide_hz)
    untracked = np.zeros_like(held)
    window = round(_ALIAS_WINDOW_S / tones.dump_s)
    starts = np.arange(0, held.shape[1], window)
    for station, block in np.argwhere(~np.logical_and.reduceat(held, starts, axis=1)):
        dumps = slice(starts[block], starts[block] + window)
        series = tones.value[station, guides, dumps] * tones.weight[station, guides, dumps]
        untracked[station, dumps] = window_spectra(series).max() > _SURELY_HELD_HZ * _ALIAS_WINDOW_S
    return np.asarray(untracked & ~held)


def _line_paths(tones: Tones, guide: Complex, scale: float) -> tuple[Array, Array]:
    """Return each station's path and its smoothing time, from the guide tone's cross-product with the best station.

    `guide` is [station, channel, dump], and `scale` is its frequency over the carrier's.
    """
    strength = np.abs((guide[..., 1:] * guide[..., :-1].conj()).sum(axis=-1))
    best = int(strength.sum(axis=1).argmax())
    sky_hz = scale * float(tones.carrier_hz.mean())
    steering_s = tones.steering.delay_s
    paths = {}
    for station in set(range(len(guide))) - {best}:
        channel = np.minimum(strength[best], strength[station]).argmax()
        beat = guide[best, channel] * guide[station, channel].conj()
        paths[station] = follow_path(beat, sky_hz * (steering_s[station] - steering_s[best]), tones.dump_s), sky_hz
    return _by_station(tones, best, paths)


def _band_paths(tones: Tones) -> tuple[Array, Array]:
    """Return the same as `_line_paths`, from the cross-spectra of a modulated signal."""
    steering_s = tones.steering.delay_s
    paths = {}
    best = int(tones.steering.held.sum(axis=1).argmax())
    for station in set(range(len(steering_s))) - {best}:
        if beat := band_beat(tones, best, station):
            time_s = (np.arange(beat.series.size) + 0.5) * beat.dump_s
            steered_cycles = beat.sky_hz * (steering_s[station] - steering_s[best])
            path = follow_path(beat.series, np.interp(time_s, tones.time_s, steered_cycles), beat.dump_s)
            # Beyond the first and the last of the longer dumps, only what the steering lacks is held.
            rest_cycles = path.cycles - np.interp(time_s, tones.time_s, steered_cycles)
            cycles = steered_cycles + np.interp(tones.time_s, time_s, rest_cycles)
            paths[station] = path._replace(cycles=cycles), beat.sky_hz
    return _by_station(tones, best, paths)


def _by_station(tones: Tones, best: int, paths: dict[int, tuple[Path, float]]) -> tuple[Array, Array]:
    """Each station's delay and smoothing time, from its path against the best and the frequency of that."""
    path_s = tones.steering.delay_s.copy()
    smoothing_s = np.full(len(tones.value), np.inf)
    for station, (path, sky_hz) in paths.items():
        path_s[station] = path_s[best] + path.cycles / sky_hz
        smoothing_s[station] = path.smoothing_s
    return path_s, smoothing_s


def _over_noise(series: Complex) -> Complex:
    """Scaled so that the noise in a dump is about one."""
    rows = series.reshape(-1, series.shape[-1])
    scale = ratio(1, np.sqrt([_noise(row[row != 0]) for row in rows])).astype(np.float32)
    return np.asarray(series * scale.reshape(*series.shape[:-1], 1), np.complex64)


def _noise(series: Complex) -> float:
    """Return the noise power in one dump, from the median squared change between dumps.

    If a strong tone's phase is jittery, the change in its amplitude alone is used.
    """
    if series.size < 2:
        return 0.0
    whole = float(np.median(power(np.diff(series)))) / (2 * np.log(2))
    radial = float(np.median(np.diff(abs(series)) ** 2)) / _MEDIAN_CHI2
    return float(radial if radial < _JITTERY * whole else whole)


def _follow_phase(guide: Complex) -> Array:
    """Return the phase, in cycles, that all rows of [series, dump] share.

    After their frequency is followed, the rows are added and smoothed over several widths. The width that gives the
    most coherent power in 2 s is taken, allowing for the noise that a narrow one follows.
    """
    snr = np.abs((guide[:, 1:] * guide[:, :-1].conj()).mean(axis=1)) if guide.shape[1] > 1 else np.zeros(len(guide))
    window = int(np.clip(200 / max(snr.sum(), 1e-3), 50, 400))
    coarse_cycles = follow_frequency(guide, window).cycles
    pooled = _pooled(guide * turn(-coarse_cycles), snr)
    starts = np.arange(0, pooled.size, _JUDGING_DUMPS)

    def merit(cycles: Array) -> float:
        return float(power(np.add.reduceat(pooled * turn(-cycles), starts)).sum())

    best_cycles: Array = np.zeros(pooled.size)
    best_merit = merit(best_cycles)
    for width in (width for width in _SMOOTHING_DUMPS if snr.sum() * width > _SMOOTHING_SNR):
        cycles = _phase_where_seen(ndimage.uniform_filter1d(pooled, width, mode="constant") * width**0.5)
        # Following the noise flatters the guide by as much as it costs the other lines.
        if (smoothed_merit := merit(cycles) * np.exp(-1 / (snr.sum() * width))) > _WORTHWHILE_GAIN * best_merit:
            best_cycles = cycles
            best_merit = smoothed_merit
    return np.asarray(coarse_cycles + best_cycles)


def _pooled(guide: Complex, snr: Array) -> Complex:
    """Return the coherent sum of the series in `guide`, each turned into phase with the strongest. Its noise is one."""
    best = guide[snr.argmax()]
    pooled = np.zeros(guide.shape[1], np.complex64)
    width = int(np.clip(_ALIGNING_SNR / max(np.median(snr) * min(snr.max(), 1), 1e-3), 100, 1600))
    for row, share in zip(guide, np.sqrt(ratio(snr, snr.sum())).tolist()):
        beat = row * best.conj()
        total, scatter = (ndimage.uniform_filter1d(x, width, mode="constant") * width for x in (beat, power(beat)))
        pooled += share * row * turn(-_phase_where_seen(total / np.sqrt(np.maximum(scatter, 1))))
    return pooled


def _phase_where_seen(series: Complex) -> Array:
    """Unwrapped, from a series with unit noise. Where no signal is seen, none is followed."""
    seen = np.flatnonzero(power(series) > _SEEN_SNR)
    if not seen.size:
        return np.zeros(series.size)
    cycles = angle_cycles(series[seen])
    return np.asarray(np.interp(np.arange(series.size), seen, cycles[0] + np.r_[0, np.cumsum(wrap(np.diff(cycles)))]))
