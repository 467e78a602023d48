"""The report's figures of a spacecraft's spectra."""

import numpy as np
from scipy import fft

from ...pipeline._common import power, ratio
from .._job import Job
from .._store import Store
from .chart import Chart
from .panels import Plot, colour, line_name

_SPECTRUM_DUMPS = 30_000


def tone_spectra(job: Job, store: Store, index: int) -> Plot:
    tones, search = store.tones(index, slice(_SPECTRUM_DUMPS), with_cells=False), store.get(index, "search_spectrum")
    count = min(len(tones.lines), 11)
    charts = [Chart("carrier search", "kHz from carrier_hz", "dB over noise")]
    if search is not None:
        charts[0].line(search[0] / 1e3, 10 * np.log10(np.maximum(search[1], 0.5)), colour(0))
    size = min(256, tones.carrier_hz.size)
    stations = list(job.stays[index])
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
