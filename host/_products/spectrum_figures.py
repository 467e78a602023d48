"""The report's figures of spectra: a spacecraft's lines, and a quasar's fringes."""

import numpy as np
from scipy import fft

from ...pipeline._common import power, ratio
from ...pipeline._solve import Solution
from .._job import Job
from .._store import Store
from .chart import Chart
from .panels import MOST_BASELINES, Plot, colour, line_name

_SPECTRUM_DUMPS = 30_000


def tone_spectra(job: Job, store: Store, index: int) -> Plot:
    tones, search = store.tones(index, slice(_SPECTRUM_DUMPS), with_cells=False), store.get(index, "search_spectrum")
    count = min(len(tones.lines), 11)
    charts = [Chart("carrier search", "kHz from carrier_hz", "dB over noise")]
    if search is not None:
        charts[0].line(search[0] / 1e3, 10 * np.log10(np.maximum(search[1], 0.5)), colour(0))
    size = min(256, tones.carrier_hz.size)
    stations = list(job.stays[index])[:MOST_BASELINES]
    rows = (tones.value * tones.weight)[stations, :count, : tones.carrier_hz.size // size * size]
    spectra = fft.fftshift(
        power(fft.fft(rows.reshape(*rows.shape[:2], -1, size) * np.hanning(size + 2)[1:-1])).mean(axis=2),
        -1,
    )
    spectra_db = 10 * np.log10(np.maximum(ratio(spectra, np.median(spectra, axis=-1, keepdims=True)), 0.1))
    offset_hz = fft.fftshift(fft.fftfreq(size, tones.dump_s))
    for n, line in enumerate(tones.lines[:count]):
        charts.append(Chart(f"{line_name(line)}, channel {line.channel}", "Hz from the track", "dB over noise"))
        for station, spectrum_db in zip(stations, spectra_db[:, n]):
            charts[-1].line(offset_hz, spectrum_db, colour(station), "" if n else job.stations[station].id)
    caption = f"Scan {index + 1}; of a long scan, the first five minutes."
    return Plot("tone-spectra", f"{job.source_of(job.scans[index]).name}: tone spectra", caption, charts, 3)


def fringe_spectra(job: Job, solution: Solution, store: Store, index: int, band: int) -> Plot:
    baselines = job.baselines_in(index)[:MOST_BASELINES]
    delays = Chart("delay spectrum", "residual delay, \u00b5s", "correlation coefficient")
    phases = Chart("phase across each channel", "channel", "degrees", y_ticks=range(-180, 181, 90))
    for baseline in baselines:
        in_band, band_title, fringes, whole = solution.raw[index, baseline][band]
        channels, points = fringes.spectrum.shape
        width_hz = np.array([channel.width_hz for channel in store.channels(index)])
        first_hz = width_hz[in_band][0]
        alike = in_band & (width_hz == first_hz)
        lag_us = fft.fftshift(fft.fftfreq(4 * points, first_hz / points)) * 1e6
        amplitude = fft.fftshift(np.sqrt(power(fft.fft(fringes.spectrum[alike], 4 * points)).mean(axis=0))) / points
        peak = int(amplitude.argmax())
        near = slice(None) if whole.flag else slice(max(peak - 64, 0), peak + 65)
        name = f"{job.baseline_name(baseline)}: {whole.flag or f'SNR {whole.snr:.0f}'}"
        delays.line(lag_us[near], amplitude[near], colour(baseline), name)
        starts = np.arange(0, points, max(points // 32, 1))
        binned = np.add.reduceat(fringes.spectrum, starts, axis=1)
        place = np.arange(channels)[:, None] + starts / points
        phase_deg = np.where(binned != 0, np.angle(binned, deg=True), np.nan)
        phases.points(place, phase_deg, colour(baseline), size=2.5)
    return Plot(
        "fringes", f"Fringes: {job.describe_scan(index)}", f"{band_title} band, before calibration.", [delays, phases]
    )
