"""The report's figures of the quasars: the stations' clocks and passbands, and the fringes themselves."""

import numpy as np
from scipy import fft

from ...pipeline._common import Array, Complex, Integers, Visibilities, power, ratio, turn
from ...pipeline._measurement import RawFringes
from ...pipeline._observables import Solution
from .._job import Job
from .._store import Store
from .chart import Chart
from .panels import COLOURS, Plot, colour, in_sets

_SHOWN = 32  # points across a channel, and dumps through a scan
_MOST_BASELINES = 28
_PADDING = 4  # of a spectrum
_DEGREES = range(-180, 181, 90)


def clocks(job: Job, solution: Solution) -> Plot:
    scans = solution.schedule.scans_of("calibrator", "reference")
    charts = []
    for baseline in job.baselines_in(*scans):
        charts.append(Chart(job.baseline_name(baseline), "seconds into the job", "residual delay, ns"))
        found = [(index, raw) for index in scans for raw in solution.raw[index, baseline] if not raw.delay.flag]
        for number, band in enumerate(dict.fromkeys(raw.name for _, raw in found)):
            rows = [
                (solution.schedule.scans[n].start_s + raw.delay.time_s, raw.delay.delay_s, raw.delay.sigma_s)
                for n, raw in found
                if raw.name == band
            ]
            time_s, delay_s, sigma_s = np.transpose(rows)
            charts[-1].points(time_s, delay_s * 1e9, colour(number), f"{band} band", sigma=sigma_s * 1e9)
    return Plot(
        "clocks",
        "Clocks",
        "Each quasar scan's delay before calibration: what the job's clocks and the instruments lack.",
        charts,
        3,
    )


def station_spectra(store: Store, index: int) -> Array:
    """Power as [station, channel, point], over each channel's median; not a number where none was recorded."""
    spectra = store.scan(index)["power"][()]
    return np.where(spectra > 0, ratio(spectra, np.median(spectra, axis=-1, keepdims=True)), np.nan)


def passbands(job: Job, store: Store, index: int) -> Plot:
    spectra = station_spectra(store, index)
    charts = []
    starts = np.arange(0, spectra.shape[2], max(spectra.shape[2] // (4 * _SHOWN), 1))
    for station in job.stays[index]:
        charts.append(Chart(job.stations[station].id, "channel", "dB"))
        for channel, spectrum in enumerate(np.maximum.reduceat(spectra[station], starts, axis=1)):
            charts[-1].line(
                channel + starts / spectra.shape[2], 10 * np.log10(np.maximum(spectrum, 1e-3)), colour(channel)
            )
    return Plot(
        "passbands", "Passbands", f"Each station's power across its channels, in {job.describe_scan(index)}.", charts, 3
    )


def fringe_spectra(job: Job, solution: Solution, store: Store, index: int, band: int) -> Plot:
    width_hz = np.array([channel.width_hz for channel in store.channels(index)])
    charts = []
    for baselines in in_sets(job.baselines_in(index)):
        delays = Chart("delay spectrum", "residual delay, \u00b5s", "correlation coefficient")
        rates = Chart("rate spectrum", "residual fringe rate, Hz", "of the peak")
        by_point = Chart("phase across each channel", "channel", "degrees", y_ticks=_DEGREES)
        by_time = Chart(
            "phase against time, in the strongest channel", "seconds into the scan", "degrees", y_ticks=_DEGREES
        )
        for number, baseline in enumerate(baselines):
            raw = solution.raw[index, baseline][band]
            visibilities = store.visibilities(index, baseline)
            name = f"{job.baseline_name(baseline)}: {raw.delay.flag or f'SNR {raw.delay.snr:.0f}'}"
            delays.line(*_delay_spectrum(raw, width_hz), colour(number), name)
            channels, points = raw.fringes.spectrum.shape
            starts, summed = _binned(raw.fringes.spectrum)
            by_point.points(np.arange(channels)[:, None] + starts / points, _degrees(summed), colour(number), size=2.5)
            series = _along_delay(raw, visibilities)
            dump_s = store.scan(index).attrs["dump_s"]
            size = _PADDING * max(series.shape[1], 8)
            amplitude = fft.fftshift(np.sqrt(power(fft.fft(series, size)).sum(axis=0)))
            near = slice(max(int(amplitude.argmax()) - 128, 0), int(amplitude.argmax()) + 129)
            rates.line(
                fft.fftshift(fft.fftfreq(size, dump_s))[near], ratio(amplitude, amplitude.max())[near], colour(number)
            )
            starts, summed = _binned(series[[power(series).sum(axis=1).argmax()]])
            by_time.points(visibilities.time_s[starts], _degrees(summed), colour(number), size=2.5)
        charts += [delays, rates, by_point, by_time]
    caption = f"{solution.raw[index, 0][band].name} band, before calibration. "
    caption += "A good fringe has one peak in delay and in rate, and a straight phase."
    return Plot("fringes", f"Fringes: {job.describe_scan(index)}", caption, charts)


def multiband(job: Job, solution: Solution, store: Store, index: int, band: int) -> Plot:
    """As fourfit draws them for each baseline: the multiband delay function, and each channel's phase against time."""
    charts = []
    for baseline in job.baselines_in(index)[:_MOST_BASELINES]:
        raw = solution.raw[index, baseline][band]
        visibilities = store.visibilities(index, baseline)
        name = job.baseline_name(baseline)
        series = _along_delay(raw, visibilities)
        middle_hz = visibilities.frequency_hz[raw.band].mean(axis=1)
        series = series * turn(-np.outer(middle_hz, visibilities.time_s) * np.nan_to_num(raw.delay.rate))
        # With each channel's own phase taken out, as by manual phase-cal, the function shows the channels' layout.
        amplitude = abs(series.sum(axis=1))
        spacing_hz = np.diff(np.unique(middle_hz.round(-3)))
        delay_s = np.linspace(-0.6, 0.6, 601) / max(spacing_hz.min(initial=1e9), np.ptp(middle_hz) / 40)
        function = Chart(f"{name}: multiband delay", "ns from the fitted delay", "of the channels' sum")
        turned = turn(-np.outer(delay_s + np.nan_to_num(raw.delay.delay_s), middle_hz))
        aligned = turn(-np.outer(delay_s, middle_hz))
        for number, (label, total) in enumerate(
            (("as recorded", turned @ series.sum(axis=1)), ("calibrated", aligned @ amplitude))
        ):
            function.line(delay_s * 1e9, ratio(abs(total), amplitude.sum()), colour(number), label)
        phases = Chart(f"{name}: each channel's phase", "seconds into the scan", "degrees", y_ticks=_DEGREES)
        starts, summed = _binned(series)
        for number, channel in enumerate(np.flatnonzero(raw.band).tolist()):
            label = f"channel {channel}" if len(summed) <= COLOURS else ""
            phases.points(visibilities.time_s[starts], _degrees(summed[number]), colour(number), label, size=2.5)
        charts += [function, phases]
    caption = (
        f"{solution.raw[index, 0][band].name} band. Side peaks of the calibrated function are the ambiguities that "
        "have to be resolved. With the fringe rate removed, each channel's phase should be flat."
    )
    return Plot("multiband", f"Multiband delay: {job.describe_scan(index)}", caption, charts)


def _delay_spectrum(raw: RawFringes, width_hz: Array) -> tuple[Array, Array]:
    """In microseconds, of the channels that are as wide as the band's first."""
    points = raw.fringes.spectrum.shape[1]
    first_hz = width_hz[raw.band][0]
    lag_us = fft.fftshift(fft.fftfreq(_PADDING * points, first_hz / points)) * 1e6
    lags = fft.fft(raw.fringes.spectrum[raw.band & (width_hz == first_hz)], _PADDING * points)
    amplitude = fft.fftshift(np.sqrt(power(lags).mean(axis=0))) / points
    peak = int(amplitude.argmax())
    near = slice(None) if raw.delay.flag else slice(max(peak - 64, 0), peak + 65)
    return lag_us[near], amplitude[near]


def _along_delay(raw: RawFringes, visibilities: Visibilities) -> Complex:
    """Each of the band's channels, summed over its points, as [channel, dump]."""
    frequency_hz = visibilities.frequency_hz[raw.band]
    delay_s = np.nan_to_num(raw.fringes.pooled.delay_s[raw.band])
    flat = turn(-(frequency_hz - frequency_hz.mean(axis=1, keepdims=True)) * delay_s[:, None])
    return np.asarray(np.einsum("dcp,cp->cd", visibilities.cross[:, raw.band], flat))


def _binned(values: Complex) -> tuple[Integers, Complex]:
    """Along the last axis: where each bin starts, and its sum."""
    starts = np.arange(0, values.shape[1], max(values.shape[1] // _SHOWN, 1))
    return starts, np.add.reduceat(values, starts, axis=1)


def _degrees(values: Complex) -> Array:
    return np.where(values != 0, np.angle(values, deg=True), np.nan)
