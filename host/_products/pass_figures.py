"""The report's figures of one spacecraft's delays. They follow figures 2 to 5 of Chen et al. 2012."""

from itertools import combinations, islice
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.polynomial import Legendre

from ...pipeline._common import NS, Array, is_good
from ...pipeline._solve import Series, Solution
from .._formats import show_utc
from .._job import Job
from .panels import (
    GROUP_STYLE,
    MOST_BASELINES,
    MOST_SCANS,
    PHASE_STYLE,
    Plot,
    colour,
    finish,
    line_name,
    panels,
    spread,
)


def _detrended(series: Series) -> Array:
    """Less a polynomial of degree 9 in each arc, as in the paper; of lower degree for few points."""
    time_s, delay_s, rest_s = series.time_s, series.residual_s, np.zeros(series.time_s.size)
    for arc in np.unique(series.arc):
        rows = np.flatnonzero(series.arc == arc)
        if np.unique(time_s[rows]).size > 1:
            fit, _ = Legendre.fit(time_s[rows], delay_s[rows], min(9, max(rows.size // 5, 1)), full=True)
            rest_s[rows] = delay_s[rows] - fit(time_s[rows])
    return rest_s


class PassFigures:
    """The figures of one spacecraft."""

    def __init__(self, job: Job, solution: Solution, source: str) -> None:
        self.job, self.solution, self.source, self.scans = job, solution, source, solution.schedule.passes[source]
        self.baselines = job.baselines_in(*self.scans)[:MOST_BASELINES]
        self.best_scan = max(self.scans, key=lambda index: self._good_rows([index], self.baselines))
        self.triangles = list(islice(combinations(job.stays[self.best_scan], 3), 1))
        self.best_baseline = max(self.baselines, key=lambda baseline: self._good_rows(self.scans, [baseline]))

    def _good_rows(self, scans: list[int], baselines: list[int]) -> int:
        return sum(int(is_good(self.solution.phase[index, b].flag).sum()) for index in scans for b in baselines)

    def _clock(self, scans: list[int]) -> tuple[float, str]:
        label = f"seconds from {show_utc(self.job.scans[scans[0]].start_ns // NS * NS)} UTC"
        return self.solution.schedule.scans[scans[0]].start_s, label

    def _delays(self, axes: Any, scans: list[int], baseline: int) -> None:
        zero_s, label = self._clock(scans)
        group, phase = self.solution.group_series(scans, baseline), self.solution.phase_series(scans, baseline)
        axes.plot(group.time_s - zero_s, group.residual_s * 1e9, label="group delay", **GROUP_STYLE)
        axes.plot(phase.time_s - zero_s, phase.residual_s * 1e9, label="phase delay", **PHASE_STYLE)
        for first in (np.flatnonzero(np.diff(phase.arc)) + 1)[:50]:
            axes.axvline(phase.time_s[first] - zero_s, color="black", linestyle=":", linewidth=0.8)
        finish(axes, self.job.baseline_name(baseline), label, "residual delay, ns", legend=True)

    def _closure(self, axes: Any, index: int) -> None:
        triangle = self.triangles[0]
        for (kind, found), style in zip(self.solution.closures(index, triangle).items(), (GROUP_STYLE, PHASE_STYLE)):
            good = is_good(found.flag)
            axes.plot(found.time_s[good], found.closure_s[good] * 1e12, label=f"{kind} delay", **style)
        names = "-".join(self.job.stations[station].id for station in triangle)
        finish(axes, f"closure {names}, scan {index + 1}", self._clock([index])[1], "closure, ps", legend=True)

    def one_scan(self) -> Plot:
        baselines = self.job.baselines_in(self.best_scan)[:MOST_BASELINES]
        figure, axes = panels(len(baselines) + len(self.triangles))
        for own, baseline in zip(axes, baselines):
            self._delays(own, [self.best_scan], baseline)
        if self.triangles:
            self._closure(axes[-1], self.best_scan)
        caption = f"Scan {self.best_scan + 1}, which has the most good rows (the paper's figure 2)."
        return Plot("figure-2", f"{self.source}: phase delay over group delay", caption, figure)

    def closure(self) -> Plot:
        scans = spread(
            [n for n in self.scans if self.job.shared_stay(n, self.triangles[0])] or [self.best_scan], MOST_SCANS
        )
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
            group, phase = (
                self.solution.group_series(self.scans, baseline),
                self.solution.phase_series(self.scans, baseline),
            )
            right.plot(group.time_s - zero_s, _detrended(group) * 1e12, label="group delay", **GROUP_STYLE)
            rest_ps = _detrended(phase) * 1e12
            rms_ps = np.std(rest_ps) if rest_ps.size else 0
            right.plot(phase.time_s - zero_s, rest_ps, label=f"phase delay, rms {rms_ps:.2f} ps", **PHASE_STYLE)
            finish(right, f"{self.job.baseline_name(baseline)}, less a polynomial", label, "ps", legend=True)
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
                series = solution.phase_series(scans, baseline, line)
                style = PHASE_STYLE if line.kind == "carrier" else PHASE_STYLE | {"color": colour(shown.index(line))}
                left.plot(series.time_s - zero_s, series.residual_s * 1e9, label=line_name(line), **style)
                right.plot(series.time_s - zero_s, _detrended(series) * 1e12, **style)
            title = f"{self.job.baseline_name(baseline)}, {'one scan' if len(scans) == 1 else 'the whole pass'}"
            finish(left, title, label, "residual phase delay, ns", legend=True)
            finish(right, f"{title}, less a polynomial", label, "ps")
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
            time_s, tec_tecu, sigma_tecu = self.solution.divergence(self.source, baseline)
            bins = np.array_split(np.arange(time_s.size), min(time_s.size, 24)) if time_s.size else []
            weights = [1 / sigma_tecu[rows] ** 2 for rows in bins]
            means = [
                [np.average(x[rows], weights=w) for rows, w in zip(bins, weights)] for x in (time_s - zero_s, tec_tecu)
            ]
            own.errorbar(*means, [w.sum() ** -0.5 for w in weights], fmt="o", markersize=3, color="#1d4e89")
            finish(own, self.job.baseline_name(baseline), "seconds into the pass", "TECU")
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
            axes.plot(east + outline.imag * 1e9, north + outline.real * 1e9, color=colour(number), linewidth=1)
            axes.plot(east, north, ".", color=colour(number), label=f"scan {index + 1}" if number < 7 else None)
        finish(axes, "", "east, nrad", "north, nrad", legend=True)
        axes.set_aspect("equal", "datalim")
        km_per_nrad = float(np.median(np.asarray(self.solution.models[scans[0]].distance_m))) * 1e-12
        scale = (lambda nrad: nrad * km_per_nrad, lambda km: km / km_per_nrad)
        axes.secondary_xaxis("top", functions=scale).set_xlabel("east, km")
        axes.secondary_yaxis("right", functions=scale).set_ylabel("north, km")
        caption = "One-sigma ellipses from noise and calibration; errors of the media and the model come on top."
        return Plot("sky-offset", f"{self.source}: offset from the predicted place", caption, figure)
