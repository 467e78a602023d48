"""The report's figures of a spacecraft's frequency and spectra."""

import numpy as np
from scipy import fft

from ...pipeline._common import is_good, power, ratio
from ...pipeline._observables import Solution
from .._job import Job
from .._store import Store
from .chart import Chart
from .panels import Plot, colour, line_name

_SPECTRUM_DUMPS = 30_000


def doppler(job: Job, solution: Solution, source: str) -> Plot:
    scans = solution.schedule.passes[source]
    good_hz = (rows.frequency_hz[is_good(rows.flag)] for (n, _), rows in solution.doppler.items() if n in scans)
    first_hz = next((round(series_hz[0]) for series_hz in good_hz if series_hz.size), 0)
    received = Chart("received frequency", "minutes", f"Hz from {first_hz}")
    residual = Chart("minus each scan's cubic", "minutes", "mHz")
    named = set()
    for (index, station), rows in solution.doppler.items():
        if index in scans and (good := is_good(rows.flag)).any():
            minutes = (solution.schedule.scans[index].start_s + rows.time_s[good]) / 60
            offset_hz = rows.frequency_hz[good] - first_hz
            received.points(minutes, offset_hz, colour(station), "" if station in named else job.stations[station].id)
            named.add(station)
            if minutes.size > 4:
                residual_hz = offset_hz - np.polynomial.Polynomial.fit(minutes, offset_hz, 3)(minutes)
                residual.points(minutes, residual_hz * 1e3, colour(station))
    caption = (
        "The carrier at each station. It should be a smooth curve that leaves only the oscillator's wander and noise."
    )
    return Plot("doppler", f"{source}: Doppler", caption, [received, residual], 2)


def tone_spectra(job: Job, store: Store, index: int) -> Plot:
    tones = store.tones(index, slice(_SPECTRUM_DUMPS), with_cells=False)
    search = store.get(index, "search_spectrum")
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
