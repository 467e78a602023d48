"""The voltage that a station samples: receiver noise of unit variance in each component, and the sky."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .modulation import Gain, filtered
from .scenario import Band, Floats, Recorder, filter_gain
from .truth import Truth

_ROW = 250  # samples, over which a phase is taken to be linear
_SOURCE_POINTS = 2**13
_OVERSAMPLING = 8
_BLOCK = _SOURCE_POINTS * _OVERSAMPLING
_SKY_WIDTHS = 4  # a quasar shines on this many channel widths, so that no filter or Doppler shift meets its end
_SKY_POINTS = np.arange(_SKY_WIDTHS * _SOURCE_POINTS) - _SKY_WIDTHS * _SOURCE_POINTS // 2


class Tuning(NamedTuple):
    oscillator_hz: float
    rate_hz: int
    sideband: str


def tuning(recorder: Recorder, band: Band, channel: int) -> Tuning:
    sideband = recorder.sidebands[channel % len(recorder.sidebands)]
    rate_hz = round(band.width_hz * (1 if recorder.is_complex else 2))
    if recorder.is_complex and recorder.centred:
        return Tuning(band.low_hz + band.width_hz / 2, rate_hz, sideband)
    return Tuning(band.low_hz + band.width_hz * (sideband == "L"), rate_hz, sideband)


def steering(recorder: Recorder) -> np.polynomial.Polynomial:
    """The cycles that a steered oscillator gains on its fixed frequency, against the station's clock."""
    return np.polynomial.Polynomial([0.3, 1, 1e-4, 1e-7]) * recorder.steering_hz


def _quasar(seed: int, band: Band, block: int, gain: NDArray[np.generic]) -> NDArray[np.complex64]:
    """One block of the noise round a band, with unit power in the band's width, oversampled for interpolation."""
    passed = np.flatnonzero(np.abs(gain) > 1e-3)
    cycles = np.random.default_rng([seed, round(band.low_hz), block % 2**32]).random(_SKY_POINTS.size, np.float32)
    radians = cycles[passed] * np.float32(2 * np.pi)
    spectrum = np.zeros(_BLOCK, np.complex64)
    spectrum[_SKY_POINTS[passed]] = (np.cos(radians) + 1j * np.sin(radians)) * gain[passed] / _SOURCE_POINTS**0.5
    return np.asarray(fft.ifft(spectrum, norm="forward"))


def _quasar_wave(seed: int, band: Band, gain: NDArray[np.generic], time_s: Floats) -> NDArray[np.complex64]:
    """The noise about a band's middle frequency, through a filter, from the times at the rows' edges."""
    position = time_s * band.width_hz * _OVERSAMPLING
    blocks = range(int(position[0] // _BLOCK), int((position[-1] + 2) // _BLOCK) + 1)
    wave = np.concatenate([_quasar(seed, band, block, gain) for block in blocks])
    whole, part = _fill(position - blocks[0] * _BLOCK, np.inf)
    place = whole.astype(np.int32) + part.astype(np.int32)
    return np.asarray(wave[place] + (wave[place + 1] - wave[place]) * (part - np.floor(part)))


def _fill(edges: Floats, period: float) -> tuple[Floats, Floats]:
    """From values at the rows' edges: whole numbers for each row, and what to add for each sample."""
    start = edges[:-1] % period
    step = (np.diff(edges) / _ROW).astype(np.float32)
    return np.floor(start)[:, None], (start % 1).astype(np.float32)[:, None] + step[:, None] * np.arange(
        _ROW, dtype=np.float32
    )


def tunings(recorder: Recorder) -> list[Tuning]:
    return [tuning(recorder, band, number) for number, band in enumerate(recorder.bands or ())]


def _signal_path(truth: Truth, station: int, channel: int, recorded: Band) -> int:
    """Which of the station's usual channels this one is, or is cut out of."""
    bands = truth.scenario.recorders[station].bands or truth.scenario.bands
    if bands[channel : channel + 1] == (recorded,):
        return channel
    return next(
        n for n, band in enumerate(bands) if 0 < recorded.low_hz + recorded.width_hz / 2 - band.low_hz < band.width_hz
    )


class _Wave(NamedTuple):
    amplitude: NDArray[np.generic]  # its square is the power over that of the noise
    sky_hz: float
    more_cycles: Floats


def _downlink(truth: Truth, station: int, path: int, recorded: Band, reading_s: Floats) -> Iterator[_Wave]:
    """Each line of one spacecraft that reaches into a channel, with what it carries."""
    scenario = truth.scenario
    recorder = scenario.recorders[station]
    carrier_hz = scenario.carrier_hz
    flight_s = truth.flight_s("PROBE", station, reading_s)
    time_s = reading_s - flight_s
    carrier_cycles = truth.carrier_cycles(time_s)
    for offset_hz, strength_dbhz in scenario.lines():
        nominal_hz = carrier_hz + offset_hz
        modulations = scenario.modulations(offset_hz)
        cycles = nominal_hz / carrier_hz * carrier_cycles - nominal_hz * flight_s
        place_hz = nominal_hz + np.diff(cycles) / np.diff(reading_s) - recorder.steering_hz - recorded.low_hz
        place = place_hz / recorded.width_hz
        passed = abs(place - 0.5) < 1.5 if modulations else np.real_if_close(filter_gain(recorder, place))
        seen = truth.visible(station, time_s[1:]) * passed
        if not np.any(abs(seen) > 1e-3):
            continue
        amplitude = (_feed_share(recorder) * 10 ** ((strength_dbhz + recorder.gain_db) / 10) / recorded.width_hz) ** 0.5
        amplitude = amplitude * seen[:, None]
        line_hz = nominal_hz * (1 + truth.offset_hz(time_s) / carrier_hz)
        response_cycles, group_s = truth.response("PROBE", station, path, line_hz, time_s)
        if modulations:
            # The Doppler shift stretches the data as it does the carrier.
            sent_s = time_s - group_s + carrier_cycles / carrier_hz
            each_s = sent_s[:-1, None] + np.diff(sent_s)[:, None] * np.arange(_ROW) / _ROW
            gain: Gain = partial(_gain_beside, recorder, recorded, float(np.median(place_hz)))
            seed = 1000 * scenario.seed + round(carrier_hz) % 997
            width_hz = (scenario.probe_bands or scenario.bands)[0].width_hz
            amplitude = amplitude * filtered(modulations, seed, width_hz, gain, each_s)
        yield _Wave(amplitude, nominal_hz, cycles + response_cycles)


def _gain_beside(recorder: Recorder, channel: Band, place_hz: float, offset_hz: Floats) -> NDArray[np.generic]:
    return filter_gain(recorder, (place_hz + offset_hz) / channel.width_hz)


def _feed_share(recorder: Recorder) -> float:
    """Of the power in one circular polarisation."""
    return 0.5 if recorder.polarisation in ("X", "Y") else 1.0


def _quasar_waves(
    truth: Truth, source: str, station: int, path: int, channel: Band, reading_s: Floats
) -> Iterator[_Wave]:
    """A quasar's noise, through a filter that is fixed in the station's frame. Each band has the sky nearest to it."""
    scenario = truth.scenario
    recorder = scenario.recorders[station]
    flight_s = truth.flight_s(source, station, reading_s)
    time_s = reading_s - flight_s
    received_share = np.ptp(time_s) / np.ptp(reading_s)
    over_noise = scenario.correlation[source] / (1 - scenario.correlation[source]) * 10 ** (recorder.gain_db / 10)
    bands = list(dict.fromkeys(scenario.bands))
    middles_hz = np.array([band.low_hz + band.width_hz / 2 for band in bands])
    for number, (band, middle_hz) in enumerate(zip(bands, middles_hz.tolist())):
        if abs(middle_hz - channel.low_hz - channel.width_hz / 2) > _SKY_WIDTHS / 2 * band.width_hz + channel.width_hz:
            continue
        sky_hz = middle_hz + _SKY_POINTS * band.width_hz / _SOURCE_POINTS
        place_hz = sky_hz * received_share - recorder.steering_hz - channel.low_hz
        gain = filter_gain(recorder, place_hz / channel.width_hz)
        gain *= abs(sky_hz[:, None] - middles_hz).argmin(axis=1) == number
        if not np.any(abs(gain) > 1e-3):
            continue
        cycles, group_s = truth.response(source, station, path, middle_hz, time_s)
        level = np.float32((_feed_share(recorder) * over_noise * band.width_hz / channel.width_hz) ** 0.5)
        cycles = cycles - middle_hz * flight_s
        yield _Wave(_quasar_wave(scenario.seed, band, gain, time_s - group_s) * level, middle_hz, cycles)
        if _feed_share(recorder) < 1:  # the other hand is independent noise, and the feed turns it the other way
            turned = scenario.feed_cycles(source, station, time_s) if scenario.feed_cycles else 0.0
            other = _quasar_wave(scenario.seed + 2**20, band, gain, time_s - group_s)
            yield _Wave(other * level, middle_hz, cycles - 2 * turned)


def _receiver_noise(recorder: Recorder, shape: tuple[int, int], random: np.random.Generator) -> NDArray[np.float32]:
    """As [component, row, sample]. The other filters' aliases leave the noise white."""
    noise = random.standard_normal((1 + recorder.is_complex, *shape), np.float32)
    if recorder.filter != "analogue":
        return noise
    cycles_per_sample = fft.rfftfreq(noise[0].size)
    place = cycles_per_sample + 0.5 * recorder.centred if recorder.is_complex else 2 * cycles_per_sample
    images = (place - 1, place, place + 1) if recorder.is_complex else (-place, place, 2 - place)
    gain = np.sqrt(sum(abs(filter_gain(recorder, image)) ** 2 for image in images))
    shaped = fft.irfft(fft.rfft(noise.reshape(len(noise), -1)) * gain, noise[0].size)
    return np.asarray(shaped, np.float32).reshape(noise.shape)


def voltage(
    truth: Truth,
    source: str,
    station: int,
    channel: int,
    start_s: float,
    samples: int,
    random: np.random.Generator,
) -> NDArray[np.float32]:
    """Samples from when the station's clock shows `start_s`, as [sample, component]."""
    scenario = truth.scenario
    recorder = scenario.recorder(station, source)
    assert recorder.bands
    recorded = recorder.bands[channel]
    path = _signal_path(truth, station, channel, recorded)
    oscillator_hz, rate_hz, sideband = tuning(recorder, recorded, channel)
    rows = -(-samples // _ROW)
    reading_s = start_s + recorder.sampling_lag_s + np.arange(rows + 1) * _ROW / rate_hz
    out = _receiver_noise(recorder, (rows, _ROW), random)

    def add(amplitude: NDArray[np.generic] | float, sky_hz: float, more_cycles: Floats | float) -> None:
        """A wave whose power is `|amplitude|^2` times that of the noise."""
        cycles = (sky_hz - oscillator_hz) * reading_s + more_cycles - steering(recorder)(reading_s)
        radians = np.float32(2 * np.pi) * _fill(cycles, 1)[1]
        scaled = np.asarray(amplitude) * np.float32(2**0.5)
        if np.iscomplexobj(scaled):
            radians += np.angle(scaled)
        size = np.abs(scaled).astype(np.float32)
        out[0] += size * np.cos(radians)
        if recorder.is_complex:
            out[1] += (size if sideband == "U" else -size) * np.sin(radians)

    for sky_hz, strength_dbhz in recorder.interference:
        if 0 < sky_hz - recorded.low_hz < recorded.width_hz:
            add((10 ** (strength_dbhz / 10) / recorded.width_hz) ** 0.5, sky_hz, 0.0)
    for sky_hz, cycles in truth.comb(station, path, recorded, reading_s):
        gain = filter_gain(recorder, np.array((sky_hz - recorded.low_hz) / recorded.width_hz))
        add(gain * (10 ** (recorder.phase_cal_dbhz / 10) / recorded.width_hz) ** 0.5, sky_hz, cycles)
    if source == "PROBE":
        for craft in truth.crafts:
            for wave in _downlink(craft, station, path, recorded, reading_s):
                add(*wave)
    else:
        for wave in _quasar_waves(truth, source, station, path, recorded, reading_s):
            add(*wave)
    flat = out.reshape(len(out), -1)[:, :samples]
    return (
        _through_filter(truth, station, path, tuning(recorder, recorded, channel), flat) if truth.has_filters else flat
    ).T


def _through_filter(
    truth: Truth, station: int, path: int, tuned: Tuning, wave: NDArray[np.float32]
) -> NDArray[np.float32]:
    """`wave` is [component, sample]. The filter's response is so short that its wrapping round does no harm."""
    sign = 1 if tuned.sideband == "U" else -1
    is_complex = len(wave) == 2
    video_hz = (fft.fftfreq if is_complex else fft.rfftfreq)(wave.shape[1], 1 / tuned.rate_hz)
    if not truth.scenario.recorders[station].centred:
        video_hz %= tuned.rate_hz
    gain = np.exp(2j * np.pi * sign * truth.filter_cycles(station, path, tuned.oscillator_hz + sign * video_hz))
    if not is_complex:
        return np.asarray(fft.irfft(fft.rfft(wave) * gain, wave.shape[1]), np.float32)
    both = fft.ifft(fft.fft(wave[0] + 1j * wave[1]) * gain)
    return np.array([both.real, both.imag], np.float32)
