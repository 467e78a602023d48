"""The report's figures of where a spacecraft is on the sky, and of the referenced phases that say so."""

from collections.abc import Iterator

import numpy as np

from ...pipeline._common import is_good
from ...pipeline._observables import CyclePass, SkyOffset, Solution, sky_map, sky_track
from .._job import Job
from .chart import Chart, Shading
from .panels import COLOURS, GROUP_COLOUR, PHASE_COLOUR, Plot, colour
from .summary import Summary

_DETRENDED = "Each baseline's fitted trend is removed, and what is left should be some picoseconds."
_KINDS = {"group delay": GROUP_COLOUR, "floating phase": "#2a9d8f", "fixed phase": PHASE_COLOUR}


def _map(solution: Solution, index: int) -> Chart:
    m_per_nrad = solution.models[index].median_distance_m * 1e-9
    return Chart(
        "", "east, nrad", "north, nrad", other_unit=("m", m_per_nrad) if m_per_nrad < 10 else ("km", m_per_nrad / 1e3)
    )


def _draw(chart: Chart, offset: SkyOffset, its_colour: str, label: str) -> None:
    major, minor, angle = offset.ellipse
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 90))
    outline = (major * circle.real + 1j * minor * circle.imag) * np.exp(1j * angle)  # north + i east
    east, north = offset.offset_rad * 1e9
    chart.line(east + outline.imag * 1e9, north + outline.real * 1e9, its_colour)
    chart.points(east, north, its_colour, label)


def answer_figure(job: Job, solution: Solution, summary: Summary, source: str) -> Plot | None:
    """Return the best offset on the sky that the pass gives, beside its Delta-DOR, as far as there are any."""
    scans = solution.schedule.passes[source]
    charts = []
    caption = ""
    passes = [one for one, entry in zip(solution.cycle_passes, summary["whole_cycles"]) if entry["source"] == source]
    offsets = [(offset, kind) for one in passes for kind, offset in zip(_KINDS, one.offsets) if offset]
    offsets = offsets or [(solution.sky_offsets[n], f"scan {n + 1}") for n in scans if n in solution.sky_offsets]
    if offsets:
        offset, kind = min(offsets, key=lambda item: item[0].ellipse[0])
        charts.append(chart := _map(solution, scans[0]))
        chart.points(0, 0, "#000", "predicted", size=4)
        _draw(chart, offset, PHASE_COLOUR, "found, with its one-sigma ellipse")
        assert chart.other_unit
        unit, per_nrad = chart.other_unit
        east, north, major, minor = np.r_[offset.offset_rad, offset.ellipse[:2]] * 1e9 * per_nrad
        caption = (
            f"It is {abs(east):.3g} {unit} {'east' if east > 0 else 'west'} and {abs(north):.3g} {unit} "
            f"{'north' if north > 0 else 'south'} of its predicted place, within an ellipse of "
            f"{major:.2g} by {minor:.2g} {unit}, from {kind}. "
        )
    delta_dor = Chart("", "seconds into the job", "Delta-DOR minus the model, ns")
    baselines = job.baselines_in(*scans)
    for number, baseline in enumerate(baselines[:COLOURS]):
        time_s = [solution.schedule.scans[n].start_s + solution.schedule.scans[n].middle_s for n in scans]
        residual_ns, sigma_ns = np.transpose([solution.delta_dor[n, baseline][:2] for n in scans]) * 1e9
        delta_dor.points(time_s, residual_ns, colour(number), job.baseline_name(baseline), sigma=sigma_ns)
    if any(series.x.size for series in delta_dor.series):
        charts.append(delta_dor)
        caption += "Each baseline's Delta-DOR should run smoothly from scan to scan."
        if len(baselines) > COLOURS:
            caption += f" The first {COLOURS} of {len(baselines)} baselines are drawn; the tables have all."
    return Plot("answer", source, caption, charts) if charts else None


def scan_offsets(solution: Solution, source: str) -> Iterator[Plot]:
    if scans := [index for index in solution.schedule.passes[source] if index in solution.sky_offsets]:
        chart = _map(solution, scans[0])
        chart.points(0, 0, "#000", "predicted", size=4)
        for number, index in enumerate(scans):
            _draw(chart, solution.sky_offsets[index], colour(number), f"scan {index + 1}" if number < COLOURS else "")
        caption = "One-sigma ellipses, from the whole error budget. Those of successive scans should overlap."
        yield Plot("sky-offset", f"{source}: each scan's offset from the predicted place", caption, [chart])


def cycle_figures(job: Job, solution: Solution, cycle_pass: CyclePass, entry: Summary) -> Iterator[Plot]:
    """`entry` is the pass's in the summary."""
    name = f"{entry['source']} minus {entry['reference']}"
    offsets = cycle_pass.offsets
    scans = [index for index in cycle_pass.scans if solution.schedule.scans[index].source == entry["source"]]
    state = f"The integer ambiguities are {entry['cycles']}; the chance of a wrong set is {entry['chance_wrong']:.1g}."
    state += f" {entry['needed']}" if entry["needed"] else ""
    if best := offsets.fixed or offsets.floating:
        caption = (
            "Left, the pass's mean offset, with one-sigma ellipses, which should overlap. Right, the dirty image of "
            "the referenced phases. Where several peaks are equally dark, only the group delays tell them apart."
        )
        charts = [_ellipses(solution, cycle_pass), _sky(solution, cycle_pass, best)]
        yield Plot("whole-cycles", f"{name}: offset on the sky", caption, charts)
    charts = [_delays(job, solution, scans, baseline) for baseline in job.baselines_in(*scans)]
    yield Plot(
        "referenced", f"{name}: referenced phase delay", f"{_DETRENDED} {state}", charts + _track(solution, scans), 3
    )


def _ellipses(solution: Solution, cycle_pass: CyclePass) -> Chart:
    chart = _map(solution, cycle_pass.scans[0])
    for (label, its_colour), offset in zip(_KINDS.items(), cycle_pass.offsets):
        if offset:
            _draw(chart, offset, its_colour, label)
    return chart


def _sky(solution: Solution, cycle_pass: CyclePass, best: SkyOffset) -> Chart:
    chart = _map(solution, cycle_pass.scans[0])
    drift_rad_per_s = cycle_pass.drift.offset_rad if cycle_pass.drift else np.zeros(2)
    seen = sky_map(cycle_pass.phases, best.offset_rad, drift_rad_per_s, cycle_pass.middle_s)
    chart.shading = Shading(seen.east_rad * 1e9, seen.north_rad * 1e9, np.maximum(seen.coherence, 0) ** 2)
    chart.points(best.offset_rad[0] * 1e9, best.offset_rad[1] * 1e9, PHASE_COLOUR, "the solution")
    return chart


def _delays(job: Job, solution: Solution, scans: list[int], baseline: int) -> Chart:
    chart = Chart(job.baseline_name(baseline), "seconds into the pass", "minus the trend, ps")
    first_s = solution.schedule.scans[scans[0]].start_s
    held = [(index, referenced.delays) for index in scans if (referenced := solution.referenced.get((index, baseline)))]
    time_s = np.concatenate(
        [solution.schedule.scans[index].start_s - first_s + delays.time_s for index, delays in held]
    )
    residual_s, is_fixed, good = (
        np.concatenate(column)
        for column in zip(*((delays.residual_s, delays.is_fixed, is_good(delays.flag)) for _, delays in held))
    )
    if good.sum() > 3:
        degree = 1 + int(np.ptp(time_s[good]) > 1800)
        residual_s = residual_s - np.polynomial.Polynomial.fit(time_s[good], residual_s[good], degree)(time_s)
    for label, rows in (("floating phase", good & ~is_fixed), ("fixed phase", is_fixed)):
        chart.points(time_s[rows], residual_s[rows] * 1e12, _KINDS[label], label, size=2.5)
    return chart


def _track(solution: Solution, scans: list[int]) -> list[Chart]:
    """In metres at the source, from its first place."""
    if not (points := list(sky_track(solution, scans))):
        return []
    distance_m = solution.models[scans[0]].median_distance_m
    starts_s = np.array([solution.schedule.scans[point.scan].start_s for point in points])
    time_s = starts_s - starts_s[0] + [point.time_s for point in points]
    moved_m = np.array([point.offset.offset_rad - points[0].offset.offset_rad for point in points]) * distance_m
    sigma_m = np.array([np.diag(point.offset.covariance_rad2) for point in points]) ** 0.5 * distance_m
    charts = [Chart(f"moved {way}", "seconds into the pass", "m") for way in ("east", "north")]
    for chart, own_m, its_sigma_m in zip(charts, moved_m.T, sigma_m.T):
        chart.points(time_s, own_m, colour(0), sigma=its_sigma_m)
    return charts
