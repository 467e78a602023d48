"""The report's figures of one spacecraft's delays. They follow figures 2 to 5 of Chen et al. 2012."""

from itertools import combinations, islice

import numpy as np
from numpy.polynomial import Legendre

from ...pipeline._common import NS, Array, is_good
from ...pipeline._observables import GroupDelays, PhaseDelays, Series, Solution
from .._formats import show_utc
from .._job import Job
from .chart import Chart
from .panels import FLAGGED_COLOUR, GROUP_COLOUR, MOST_SCANS, PHASE_COLOUR, Plot, colour, line_name, spread
from .rows import is_listed


def _detrended(series: Series) -> Array:
    """Return the delays minus a polynomial of degree 9 in each arc, as in the paper; of lower degree for few points."""
    time_s = series.time_s
    delay_s = series.residual_s
    rest_s = np.zeros(series.time_s.size)
    for arc in np.unique(series.arc):
        rows = np.flatnonzero(series.arc == arc)
        if np.unique(time_s[rows]).size > 1:
            fit, _ = Legendre.fit(time_s[rows], delay_s[rows], min(9, max(rows.size // 5, 1)), full=True)
            rest_s[rows] = delay_s[rows] - fit(time_s[rows])
    return rest_s


class PassFigures:
    """The figures of one spacecraft."""

    def __init__(self, job: Job, solution: Solution, source: str) -> None:
        self.job = job
        self.solution = solution
        self.source = source
        self.scans = solution.schedule.passes[source]
        self.baselines = job.baselines_in(*self.scans)
        self.best_scan = max(self.scans, key=lambda index: self._good_rows([index], self.baselines))
        self.triangles = list(islice(combinations(job.stays[self.best_scan], 3), 1))
        self.best_baseline = max(self.baselines, key=lambda baseline: self._good_rows(self.scans, [baseline]))

    def _good_rows(self, scans: list[int], baselines: list[int]) -> int:
        return sum(int(is_good(self.solution.phase[index, b].flag).sum()) for index in scans for b in baselines)

    def _clock(self, scans: list[int]) -> tuple[float, str]:
        label = f"seconds from {show_utc(self.job.scans[scans[0]].start_ns // NS * NS)} UTC"
        return self.solution.schedule.scans[scans[0]].start_s, label

    def _delays(self, scans: list[int], baseline: int) -> Chart:
        zero_s, label = self._clock(scans)
        group = self.solution.group_series(scans, baseline)
        phase = self.solution.phase_series(scans, baseline)
        chart = Chart(self.job.baseline_name(baseline), label, "residual delay, ns")
        chart.points(
            group.time_s - zero_s,
            group.residual_s * 1e9,
            GROUP_COLOUR,
            "group delay",
            size=4,
            sigma=group.sigma_s * 1e9,
        )
        chart.points(phase.time_s - zero_s, phase.residual_s * 1e9, PHASE_COLOUR, "phase delay", size=2.5)
        time_s, flagged_ns = self._flagged(scans, baseline)
        # A flagged row may be anywhere or nowhere, so it is held within the range of the good ones.
        good_ns = np.concatenate([group.residual_s, phase.residual_s]) * 1e9
        low_ns, high_ns = (good_ns.min(), good_ns.max()) if good_ns.size else (0.0, 0.0)
        chart.points(
            time_s - zero_s, np.clip(np.nan_to_num(flagged_ns, nan=low_ns), low_ns, high_ns), FLAGGED_COLOUR, "flagged"
        )
        chart.rules = (phase.time_s[np.flatnonzero(np.diff(phase.arc))[:50] + 1] - zero_s).tolist()
        return chart

    def _flagged(self, scans: list[int], baseline: int) -> Array:
        """The times of those group and phase delays, and their residuals in nanoseconds."""
        parts = []
        for index in scans:
            both: list[GroupDelays | PhaseDelays] = [
                self.solution.group[index, baseline],
                self.solution.phase[index, baseline],
            ]
            for rows in both:
                shown = is_listed(self.job, index, self.job.baselines[baseline], rows.time_s, rows.flag) & ~is_good(
                    rows.flag
                )
                parts.append(
                    [self.solution.schedule.scans[index].start_s + rows.time_s[shown], rows.residual_s[shown] * 1e9]
                )
        return np.concatenate(parts, axis=1)

    def _closure(self, index: int) -> Chart:
        triangle = self.triangles[0]
        names = "-".join(self.job.stations[station].id for station in triangle)
        chart = Chart(f"closure {names}, scan {index + 1}", self._clock([index])[1], "closure, ps")
        for (kind, found), ink in zip(self.solution.closures(index, triangle).items(), (GROUP_COLOUR, PHASE_COLOUR)):
            good = is_good(found.flag)
            chart.points(found.time_s[good], found.closure_s[good] * 1e12, ink, f"{kind} delay")
        return chart

    def one_scan(self) -> Plot:
        charts = [self._delays([self.best_scan], baseline) for baseline in self.job.baselines_in(self.best_scan)]
        charts += [self._closure(self.best_scan)] if self.triangles else []
        caption = f"Scan {self.best_scan + 1}, which has the most good rows (the paper's figure 2)."
        return Plot("figure-2", f"{self.source}: phase delay over group delay", caption, charts)

    def closure(self) -> Plot:
        shared = [n for n in self.scans if self.job.shared_stay(n, self.triangles[0])] or [self.best_scan]
        charts = [self._closure(index) for index in spread(shared, MOST_SCANS)]
        caption = "Each station's noise cancels in closure, so it checks the processing, not the accuracy (figure 3)."
        return Plot("figure-3", f"{self.source}: closure, scan by scan", caption, charts)

    def whole_pass(self) -> Plot:
        (zero_s, label) = self._clock(self.scans)
        charts = []
        for baseline in self.baselines:
            group = self.solution.group_series(self.scans, baseline)
            phase = self.solution.phase_series(self.scans, baseline)
            rest = Chart(f"{self.job.baseline_name(baseline)}, minus a polynomial", label, "ps")
            rest_ps = _detrended(phase) * 1e12
            rms_ps = np.std(rest_ps) if rest_ps.size else 0
            rest.points(group.time_s - zero_s, _detrended(group) * 1e12, GROUP_COLOUR, "group delay", size=4)
            rest.points(phase.time_s - zero_s, rest_ps, PHASE_COLOUR, f"phase delay, rms {rms_ps:.2f} ps", size=2.5)
            charts += [self._delays(self.scans, baseline), rest]
        caption = "Scans are connected across their gaps; a dotted line marks a new arc (figure 4)."
        return Plot("figure-4", f"{self.source}: the whole pass", caption, charts)

    def tones(self) -> Plot:
        solution = self.solution
        baseline = self.best_baseline
        charts = []
        shown = [line for line in solution.lines[self.best_scan, baseline] if line.kind != "subcarrier"]
        for scans in [[self.best_scan], self.scans][: 1 + (len(self.scans) > 1)]:
            zero_s, label = self._clock(scans)
            title = f"{self.job.baseline_name(baseline)}, {'one scan' if len(scans) == 1 else 'the whole pass'}"
            whole = Chart(title, label, "residual phase delay, ns")
            rest = Chart(f"{title}, minus a polynomial", label, "ps")
            for line in sorted(shown, key=lambda line: line.kind == "carrier")[-8:]:
                series = solution.phase_series(scans, baseline, line)
                ink = PHASE_COLOUR if line.kind == "carrier" else colour(shown.index(line))
                whole.points(series.time_s - zero_s, series.residual_s * 1e9, ink, line_name(line), size=2.5)
                rest.points(series.time_s - zero_s, _detrended(series) * 1e12, ink, size=2.5)
            charts += [whole, rest]
        caption = "The tones should follow the carrier (figure 5)."
        return Plot("figure-5", f"{self.source}: each tone's phase delay", caption, charts)

    def ionosphere(self) -> Plot:
        (zero_s, _) = self._clock(self.scans)
        charts = []
        for baseline in self.baselines:
            time_s, tec_tecu, sigma_tecu = self.solution.divergence(self.source, baseline)
            bins = np.array_split(np.arange(time_s.size), min(time_s.size, 24)) if time_s.size else []
            weights = [1 / sigma_tecu[rows] ** 2 for rows in bins]
            mean_s, mean_tecu = (
                [np.average(x[rows], weights=w) for rows, w in zip(bins, weights)] for x in (time_s - zero_s, tec_tecu)
            )
            charts.append(Chart(self.job.baseline_name(baseline), "seconds into the pass", "TECU"))
            charts[-1].points(mean_s, mean_tecu, colour(0), sigma=[w.sum() ** -0.5 for w in weights])
        caption = (
            "Group delay minus phase delay, as the ionosphere that would explain it. A constant part cannot be seen."
        )
        return Plot("ionosphere", f"{self.source}: remaining drift", caption, charts, 3)
