"""The report's figures of spectra: a spacecraft's lines, and a quasar's fringes."""

import numpy as np
from scipy import fft

from ...pipeline._common import power, ratio
from ...pipeline._solve import Solution
from .._job import Job
from .._store import Store
from .panels import MOST_BASELINES, PHASE_STYLE, Plot, colour, finish, line_name, panels

_SPECTRUM_DUMPS = 30_000


def tone_spectra(job: Job, store: Store, index: int) -> Plot:
    tones, search = store.tones(index, slice(_SPECTRUM_DUMPS), with_cells=False), store.get(index, "search_spectrum")
    count = min(len(tones.lines), 11)
    figure, axes = panels(count + 1, 3)
    if search is not None:
        axes[0].plot(search[0] / 1e3, 10 * np.log10(np.maximum(search[1], 0.5)), color="#1d4e89", linewidth=0.7)
    finish(axes[0], "carrier search", "kHz from carrier_hz", "dB over noise")
    size = min(256, tones.carrier_hz.size)
    stations = list(job.stays[index])[:MOST_BASELINES]
    rows = (tones.value * tones.weight)[stations, :count, : tones.carrier_hz.size // size * size]
    spectra = fft.fftshift(
        power(fft.fft(rows.reshape(*rows.shape[:2], -1, size) * np.hanning(size + 2)[1:-1])).mean(axis=2),
        -1,
    )
    spectra_db = 10 * np.log10(np.maximum(ratio(spectra, np.median(spectra, axis=-1, keepdims=True)), 0.1))
    for n, own in enumerate(axes[1:]):
        for station, spectrum_db in zip(stations, spectra_db[:, n]):
            own.plot(
                fft.fftshift(fft.fftfreq(size, tones.dump_s)),
                spectrum_db,
                linewidth=0.7,
                label=f" {job.stations[station].id}",
            )
        finish(
            own,
            f"{line_name(tones.lines[n])}, channel {tones.lines[n].channel}",
            "Hz from the track",
            "dB over noise",
            legend=not n,
        )
    return Plot(
        "tone-spectra",
        f"{job.source_of(job.scans[index]).name}: tone spectra",
        f"Scan {index + 1}; of a long scan, the first five minutes.",
        figure,
    )


def fringe_spectra(job: Job, solution: Solution, store: Store, index: int, band: int) -> Plot:
    baselines = job.baselines_in(index)[:MOST_BASELINES]
    figure, axes = panels(2, 2)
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
        name = f" {job.baseline_name(baseline)}: {whole.flag or f'SNR {whole.snr:.0f}'}"
        axes[0].plot(lag_us[near], amplitude[near], linewidth=0.9, color=colour(baseline), label=name)
        starts = np.arange(0, points, max(points // 32, 1))
        binned = np.add.reduceat(fringes.spectrum, starts, axis=1)
        place = np.arange(channels)[:, None] + starts / points
        phase_deg = np.where(binned != 0, np.angle(binned, deg=True), np.nan)
        axes[1].plot(place.ravel(), phase_deg.ravel(), **PHASE_STYLE | {"color": colour(baseline)})
    finish(axes[0], "delay spectrum", "residual delay, \u00b5s", "correlation coefficient", legend=True)
    finish(axes[1], "phase across each channel", "channel", "degrees")
    axes[1].set(ylim=(-185, 185), yticks=[-180, -90, 0, 90, 180])
    return Plot("fringes", f"Fringes: {job.describe_scan(index)}", f"{band_title} band, before calibration.", figure)
