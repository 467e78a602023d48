"""The report's figures. Those of delays follow figures 2 to 5 of Chen et al. 2012."""

from collections.abc import Iterator
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.polynomial import Legendre
from scipy import fft

from ...pipeline._common import Array, Line, is_good, power, ratio
from .._store import Store
from .._time import NS, show_utc
from .schedule import start_s
from .solution import Solution
from .summary import divergence, joined, pass_of
from .tables import closures

MOST_BASELINES = 6
MOST_SCANS = 4
_SPECTRUM_DUMPS = 30_000
_GROUP = {"color": "#8fa8c4", "marker": "o", "markersize": 3, "linestyle": "none"}
_PHASE = {"color": "#c2410c", "marker": ".", "markersize": 2.5, "linestyle": "none"}


class Plot(NamedTuple):
    id: str
    title: str
    caption: str
    figure: Figure


def panels(count: int, columns: int = 2) -> tuple[Figure, list[Any]]:
    """Margins are fixed, because automatic layout would take most of the report's time."""
    columns = min(columns, count)
    rows = -(-count // columns)
    height = 2.9 * rows
    figure = Figure((11, height))
    figure.subplots_adjust(0.085, 0.55 / height, 0.985, 1 - 0.32 / height, 0.27, 0.45)
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def _finish(axes: Any, title: str, x_label: str, y_label: str, *, legend: bool = False) -> None:
    axes.set(title=title, xlabel=x_label, ylabel=y_label)
    for line in axes.lines:
        points = len(line.get_xdata())
        line.set(rasterized=points > 600, markersize=line.get_markersize() * (1.7 if points < 100 else 1))
    if not any(np.isfinite(line.get_xydata()[:, 1]).any() for line in axes.lines):
        axes.text(0.5, 0.5, "nothing to show", ha="center", transform=axes.transAxes)
    elif legend:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.22 * (high - low))
        axes.legend(loc="upper right", ncols=4, fontsize=7, markerscale=1.3, columnspacing=0.8, handletextpad=0.2)


def _spread(items: list[int], most: int) -> list[int]:
    return [items[n] for n in np.unique(np.rint(np.linspace(0, len(items) - 1, most)).astype(int))] if items else []


def _detrended(time_s: Array, delay_s: Array, arc: Array | None = None) -> Array:
    """Less a polynomial of degree 9 in each arc, as in the paper; of lower degree for few points."""
    rest_s = np.zeros(time_s.size)
    for label in np.unique(arc) if arc is not None else [None]:
        rows = np.flatnonzero(arc == label) if arc is not None else np.arange(time_s.size)
        if np.unique(time_s[rows]).size > 1:
            fit = Legendre.fit(time_s[rows], delay_s[rows], min(9, max(rows.size // 5, 1)), full=True)[0]
            rest_s[rows] = delay_s[rows] - fit(time_s[rows])
    return rest_s


class _Pass:
    """The figures of one spacecraft."""

    def __init__(self, solution: Solution, source: str) -> None:
        self.solution, self.source, self.scans = solution, source, pass_of(solution, source)
        self.baselines = list(range(min(len(solution.job.baselines), MOST_BASELINES)))
        self.triangles = list(islice(combinations(range(len(solution.job.stations)), 3), 1))
        self.best_scan = max(self.scans, key=lambda index: self._good_rows([index], self.baselines))
        self.best_baseline = max(self.baselines, key=lambda baseline: self._good_rows(self.scans, [baseline]))

    def _good_rows(self, scans: list[int], baselines: list[int]) -> int:
        return sum(int((self.solution.phase[index, b].flag == "").sum()) for index in scans for b in baselines)

    def _clock(self, scans: list[int]) -> tuple[float, str]:
        job = self.solution.job
        return start_s(job, scans[0]), f"seconds from {show_utc(job.scans[scans[0]].start_ns // NS * NS)} UTC"

    def _delays(self, axes: Any, scans: list[int], baseline: int) -> None:
        zero_s, label = self._clock(scans)
        time_s, group_s = joined(self.solution, self.solution.group, scans, baseline, "residual_s")
        axes.plot(time_s - zero_s, group_s * 1e9, label="group delay", **_GROUP)
        time_s, phase_s, arc = joined(self.solution, self.solution.phase, scans, baseline, "residual_s", "arc")
        axes.plot(time_s - zero_s, phase_s * 1e9, label="phase delay", **_PHASE)
        for first in (np.flatnonzero(np.diff(arc)) + 1)[:50]:
            axes.axvline(time_s[first] - zero_s, color="black", linestyle=":", linewidth=0.8)
        _finish(axes, self.solution.baseline_name(baseline), label, "residual delay, ns", legend=True)

    def _closure(self, axes: Any, index: int) -> None:
        triangle = self.triangles[0]
        for (kind, found), style in zip(closures(self.solution, index, triangle).items(), (_GROUP, _PHASE)):
            good = is_good(found.flag)
            axes.plot(found.time_s[good], found.closure_s[good] * 1e12, label=f"{kind} delay", **style)
        names = "-".join(self.solution.job.stations[station].id for station in triangle)
        _finish(axes, f"closure {names}, scan {index + 1}", self._clock([index])[1], "closure, ps", legend=True)

    def one_scan(self) -> Plot:
        figure, axes = panels(len(self.baselines) + len(self.triangles))
        for own, baseline in zip(axes, self.baselines):
            self._delays(own, [self.best_scan], baseline)
        if self.triangles:
            self._closure(axes[-1], self.best_scan)
        caption = f"Scan {self.best_scan + 1}, which has the most good rows (the paper's figure 2)."
        return Plot("figure-2", f"{self.source}: phase delay over group delay", caption, figure)

    def closure(self) -> Plot:
        scans = _spread(self.scans, MOST_SCANS)
        figure, axes = panels(len(scans))
        for own, index in zip(axes, scans):
            self._closure(own, index)
        caption = "Each station's noise cancels in closure, so it checks the processing, not the accuracy (figure 3)."
        return Plot("figure-3", f"{self.source}: closure, scan by scan", caption, figure)

    def whole_pass(self) -> Plot:
        figure, axes = panels(2 * len(self.baselines))
        zero_s, label = self._clock(self.scans)
        for left, right, baseline in zip(axes[::2], axes[1::2], self.baselines):
            self._delays(left, self.scans, baseline)
            time_s, group_s = joined(self.solution, self.solution.group, self.scans, baseline, "residual_s")
            right.plot(time_s - zero_s, _detrended(time_s, group_s) * 1e12, label="group delay", **_GROUP)
            time_s, phase_s, arc = joined(self.solution, self.solution.phase, self.scans, baseline, "residual_s", "arc")
            rest_ps = _detrended(time_s, phase_s, arc) * 1e12
            right.plot(
                time_s - zero_s,
                rest_ps,
                label=f"phase delay, rms {np.std(rest_ps) if rest_ps.size else 0:.2f} ps",
                **_PHASE,
            )
            _finish(right, f"{self.solution.baseline_name(baseline)}, less a polynomial", label, "ps", legend=True)
        caption = "Scans are connected across their gaps; a dotted line marks a new arc (figure 4)."
        return Plot("figure-4", f"{self.source}: the whole pass", caption, figure)

    def tones(self) -> Plot:
        choices = [[self.best_scan], self.scans][: 1 + (len(self.scans) > 1)]
        figure, axes = panels(2 * len(choices))
        solution, baseline = self.solution, self.best_baseline
        shown = [line for line in solution.lines[self.best_scan, baseline] if line.kind != "subcarrier"]
        for left, right, scans in zip(axes[::2], axes[1::2], choices):
            zero_s, label = self._clock(scans)
            for line in sorted(shown, key=lambda line: line.kind == "carrier")[-8:]:
                table = {
                    (i, baseline): solution.lines[i, baseline][line]
                    for i in scans
                    if line in solution.lines[i, baseline]
                }
                time_s, delay_s, arc = joined(solution, table, [i for i, _ in table], baseline, "residual_s", "arc")
                style = _PHASE if line.kind == "carrier" else _PHASE | {"color": _colour(shown.index(line))}
                left.plot(time_s - zero_s, delay_s * 1e9, label=_line_name(line), **style)
                right.plot(time_s - zero_s, _detrended(time_s, delay_s, arc) * 1e12, **style)
            title = f"{solution.baseline_name(baseline)}, {'one scan' if len(scans) == 1 else 'the whole pass'}"
            _finish(left, title, label, "residual phase delay, ns", legend=True)
            _finish(right, f"{title}, less a polynomial", label, "ps")
        return Plot(
            "figure-5",
            f"{self.source}: each tone's phase delay",
            "The tones should follow the carrier (figure 5).",
            figure,
        )

    def ionosphere(self) -> Plot:
        figure, axes = panels(len(self.baselines), 3)
        zero_s, _ = self._clock(self.scans)
        for own, baseline in zip(axes, self.baselines):
            time_s, tec_tecu, sigma_tecu = divergence(self.solution, self.source, baseline)
            bins = np.array_split(np.arange(time_s.size), min(time_s.size, 24)) if time_s.size else []
            weights = [1 / sigma_tecu[rows] ** 2 for rows in bins]
            means = [
                [np.average(x[rows], weights=w) for rows, w in zip(bins, weights)] for x in (time_s - zero_s, tec_tecu)
            ]
            own.errorbar(*means, [w.sum() ** -0.5 for w in weights], fmt="o", markersize=3, color="#1d4e89")
            _finish(own, self.solution.baseline_name(baseline), "seconds into the pass", "TECU")
        caption = (
            "Group delay less phase delay, as the ionosphere that would explain it. A constant part cannot be seen."
        )
        return Plot("ionosphere", f"{self.source}: remaining drift", caption, figure)

    def sky(self) -> Plot:
        figure = Figure((11, 4.6))
        axes = figure.add_axes((0.28, 0.11, 0.44, 0.76))
        scans = [index for index in self.scans if index in self.solution.sky_offsets]
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 90))
        axes.plot(0, 0, "k+", markersize=7, label="predicted")
        for number, index in enumerate(scans):
            offset = self.solution.sky_offsets[index]
            major, minor, angle = offset.ellipse
            outline = (major * circle.real + 1j * minor * circle.imag) * np.exp(1j * angle)  # north + i east
            east, north = offset.offset_rad * 1e9
            axes.plot(east + outline.imag * 1e9, north + outline.real * 1e9, color=_colour(number), linewidth=1)
            axes.plot(east, north, ".", color=_colour(number), label=f"scan {index + 1}" if number < 7 else None)
        _finish(axes, "", "east, nrad", "north, nrad", legend=True)
        axes.set_aspect("equal", "datalim")
        km_per_nrad = float(np.median(np.asarray(self.solution.models[scans[0]].distance_m))) * 1e-12
        scale = (lambda nrad: nrad * km_per_nrad, lambda km: km / km_per_nrad)
        axes.secondary_xaxis("top", functions=scale).set_xlabel("east, km")
        axes.secondary_yaxis("right", functions=scale).set_ylabel("north, km")
        caption = "One-sigma ellipses from noise and calibration; errors of the media and the model come on top."
        return Plot("sky-offset", f"{self.source}: offset from the predicted place", caption, figure)

    def spectra(self, store: Store) -> Plot:
        tones, search = (
            store.tones(self.best_scan, slice(_SPECTRUM_DUMPS)),
            store.get(self.best_scan, "search_spectrum"),
        )
        count = min(len(tones.lines), 11)
        figure, axes = panels(count + 1, 3)
        if search is not None:
            axes[0].plot(search[0] / 1e3, 10 * np.log10(np.maximum(search[1], 0.5)), color="#1d4e89", linewidth=0.7)
        _finish(axes[0], "carrier search", "kHz from carrier_hz", "dB over noise")
        size = min(256, tones.carrier_hz.size)
        rows = (tones.value * tones.weight)[:MOST_BASELINES, :count, : tones.carrier_hz.size // size * size]
        spectra = fft.fftshift(
            power(fft.fft(rows.reshape(*rows.shape[:2], -1, size) * np.hanning(size + 2)[1:-1])).mean(axis=2),
            -1,
        )
        spectra_db = 10 * np.log10(np.maximum(ratio(spectra, np.median(spectra, axis=-1, keepdims=True)), 0.1))
        for n, own in enumerate(axes[1:]):
            for station, spectrum_db in zip(self.solution.job.stations, spectra_db[:, n]):
                own.plot(
                    fft.fftshift(fft.fftfreq(size, tones.dump_s)),
                    spectrum_db,
                    linewidth=0.7,
                    label=f" {station.id}",
                )
            _finish(
                own,
                f"{_line_name(tones.lines[n])}, channel {tones.lines[n].channel}",
                "Hz from the track",
                "dB over noise",
                legend=not n,
            )
        return Plot(
            "tone-spectra",
            f"{self.source}: tone spectra",
            f"Scan {self.best_scan + 1}; of a long scan, the first five minutes.",
            figure,
        )


def _colour(number: int) -> str:
    return ("#1d4e89", "#2a9d8f", "#e9c46a", "#7b2cbf", "#6c757d", "#00b4d8", "#80b918")[number % 7]


def _line_name(line: Line) -> str:
    return "carrier" if line.kind == "carrier" else f"{line.offset_hz / 1e6:+.4g} MHz"


def _fringes(solution: Solution, store: Store, index: int) -> Plot:
    baselines = range(min(len(solution.job.baselines), MOST_BASELINES))
    figure, axes = panels(2, 2)
    for baseline in baselines:
        fringes, whole = solution.fringes[index, baseline], solution.raw[index, baseline]
        channels, points = fringes.spectrum.shape
        width_hz = np.array([channel.width_hz for channel in store.channels(index)])
        alike = width_hz == width_hz[0]
        lag_us = fft.fftshift(fft.fftfreq(4 * points, width_hz[0] / points)) * 1e6
        amplitude = fft.fftshift(np.sqrt(power(fft.fft(fringes.spectrum[alike], 4 * points)).mean(axis=0))) / points
        peak = int(amplitude.argmax())
        near = slice(None) if whole.flag else slice(max(peak - 64, 0), peak + 65)
        name = f" {solution.baseline_name(baseline)}: {whole.flag or f'SNR {whole.snr:.0f}'}"
        axes[0].plot(lag_us[near], amplitude[near], linewidth=0.9, color=_colour(baseline), label=name)
        starts = np.arange(0, points, max(points // 32, 1))
        binned = np.add.reduceat(fringes.spectrum, starts, axis=1)
        place = np.arange(channels)[:, None] + starts / points
        phase_deg = np.where(binned != 0, np.angle(binned, deg=True), np.nan)
        axes[1].plot(place.ravel(), phase_deg.ravel(), **_PHASE | {"color": _colour(baseline)})
    _finish(axes[0], "delay spectrum", "residual delay, \u00b5s", "correlation coefficient", legend=True)
    _finish(axes[1], "phase across each channel", "channel", "degrees")
    axes[1].set(ylim=(-185, 185), yticks=[-180, -90, 0, 90, 180])
    return Plot("fringes", f"Fringes: {solution.job.describe_scan(index)}", "Before calibration.", figure)


def plots(solution: Solution, store: Store) -> Iterator[Plot]:
    for source in dict.fromkeys(source for source, _ in solution.gaps):
        own = _Pass(solution, source)
        if solution.sky_offsets.keys() & own.scans:
            yield own.sky()
        yield own.one_scan()
        if own.triangles:
            yield own.closure()
        yield from (own.whole_pass(), own.tones(), own.ionosphere(), own.spectra(store))
    for kind in ("calibrator", "reference"):
        for index in _spread(solution.scans_of(kind), MOST_SCANS // 2):
            yield _fringes(solution, store, index)
