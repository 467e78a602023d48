"""summary.json: how each scan and baseline went. The report and the terminal show the same figures."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...pipeline._common import NS, Array, Flag, Flags, is_good
from ...pipeline._observables import Gap, GroupDelays, Interval, PhaseDelays, Solution
from .._base import PassWarning, program_version
from .._formats import show_utc
from .._job import Job
from .._store import Store
from .channels import ChannelUse, channel_uses, channel_warnings
from .events import event_entry, raised_errors
from .lines import LineUse, line_uses, line_warnings
from .lost_rows import asked_rows, flag_warnings
from .phase_cal import phase_cal_notes, phase_cal_summary
from .rows import is_listed
from .sky_summary import scan_offset, time_utc, whole_cycles
from .tdm_text import coordinates
from .verdict import table_verdicts, verdict_of
from .warnings import notes_of, warnings_of

SUMMARY_VERSION = 1
Summary = dict[str, Any]


def _number(value: Any) -> float | None:
    """JSON has no NaN."""
    return float(value) if value is not None and np.isfinite(value) else None


def _median(values: Array) -> float | None:
    return _number(np.median(values)) if values.size else None


def _count(flags: Iterable[str]) -> dict[str, int]:
    return dict(Counter(str(flag) for flag in flags if flag))


def summarise(
    job: Job, solution: Solution, store: Store, advice: list[PassWarning]
) -> tuple[Summary, list[PassWarning]]:
    """Also return the warnings with the results that each one touches."""
    scans = [_scan(job, solution, store, index) for index in range(len(job.scans))]
    channels = channel_uses(job, solution, store)
    uses = line_uses(job, solution, store)
    summary: Summary = {
        "version": SUMMARY_VERSION,
        "program_version": program_version(),
        "name": job.name,
        "backend": store.backend,
        "stations": [station.id for station in job.stations],
        "scans": scans,
        "baselines": [
            _baseline(job, solution, source, baseline)
            for source, scans in solution.schedule.passes.items()
            for baseline in job.baselines_in(*scans)
        ],
        "sky_offsets": [scan_offset(job, solution, index) for index in solution.sky_offsets],
        "whole_cycles": [whole_cycles(job, solution, cycle_pass) for cycle_pass in solution.cycle_passes],
        "phase_delay_rates": [_rate(job, solution, *key) for key in sorted(solution.residual_rates)],
        "error_budgets": [_budget(job, solution, *key) for key, delta in solution.delta_dor.items() if delta.budget],
        "channels": [_channel(job, channel) for channel in channels],
        "lines": [_line(job, use) for use in uses],
        "coordinates": coordinates(job),
        "events": [event_entry(job, solution, event) for event in solution.events],
        "raised_errors": raised_errors(job, solution),
        "phase_cal": phase_cal_summary(job, solution),
        "notes": [*notes_of(job, solution), *phase_cal_notes(job, solution)],
    }
    counts = asked_rows(job, solution, uses)
    warnings = [*store.notes.job_warnings, *store.notes.warnings, *advice]
    warnings += [*channel_warnings(job, channels), *line_warnings(job, uses)]
    warnings += [*warnings_of(job, solution, scans), *flag_warnings(counts)]
    summary["warnings"] = [warning.text for warning in warnings]
    verdicts = {"verdict": verdict_of(summary), "verdicts": table_verdicts(summary, counts, warnings)}
    return verdicts | summary, warnings


def _line(job: Job, use: LineUse) -> Summary:
    strengths = {
        station.id: round(10 * math.log10(hz), 1) if hz else None for station, hz in zip(job.stations, use.cn0_hz)
    }
    recorded_at = [station.id for station, is_recorded in zip(job.stations, use.is_recorded) if is_recorded]
    return {
        "source": use.source,
        "offset_hz": use.offset_hz,
        "dbhz": strengths,
        "recorded_at": recorded_at,
        "has_band": use.has_band,
    }


def _channel(job: Job, use: ChannelUse) -> Summary:
    by_station = {station.id: _number(round(snr, 1)) for station, snr in zip(job.stations, use.snr)}
    return {"channel": use.number, "low_hz": use.low_hz, "snr": by_station}


def _rate(job: Job, solution: Solution, index: int, baseline: int) -> Summary:
    rate = solution.residual_rates[index, baseline]
    scan = solution.schedule.scans[index]
    a, b = job.baselines[baseline]
    return {
        "time_utc": time_utc(job, index, scan.middle_s),
        "source": scan.source,
        "station_a": job.stations[a].id,
        "station_b": job.stations[b].id,
        "rate": solution.models[index].baseline_rate(a, b, scan.middle_s) + rate.value,
        "residual_rate": rate.value,
        "sigma": rate.sigma,
    }


def _scan(job: Job, solution: Solution, store: Store, index: int) -> Summary:
    scan = job.scans[index]
    share = store.get(index, "good_share")
    assert share is not None
    baselines = job.baselines_in(index)
    stays = job.stays[index]
    good_share = {n: min(float(share[n]) * scan.duration_s / stay.length_s, 1.0) for n, stay in stays.items()}
    kind = job.source_of(scan).kind
    if not job.baselines:  # one station's rows are its frequencies
        flags = solution.doppler[index, 0].flag.tolist()
    elif kind == "spacecraft":
        flags = [flag for b in baselines for flag in _listed(job, index, b, solution.group[index, b]).tolist()]
    else:
        flags = [band.delay.flag for b in baselines for band in solution.raw[index, b]]
    groups = {job.baseline_name(b): solution.group[index, b] for b in baselines if kind == "spacecraft"}
    return {
        "source": job.source_of(scan).name,
        "kind": kind,
        "start_utc": show_utc(scan.start_ns),
        "duration_s": scan.duration_s,
        "stations": [job.stations[station].id for station in stays],
        "good_share": {station.id: round(good_share.get(n, 0.0), 6) for n, station in enumerate(job.stations)},
        "carrier_hz": solution.carrier_hz.get(index) if Flag.GOOD in flags else None,
        "rows": len(flags),
        "flags": _count(flags),
        "settled_by": {name: max(group.settled_by) or None for name, group in groups.items()},
    }


def _listed(job: Job, index: int, baseline: int, rows: GroupDelays | PhaseDelays) -> Flags:
    return rows.flag[is_listed(job, index, job.baselines[baseline], rows.time_s, rows.flag)]


def _rows(flags: Iterable[Flags]) -> Summary:
    every = np.concatenate(list(flags))
    return {"rows": every.size, "good_rows": int(is_good(every).sum()), "flags": _count(every)}


def _baseline(job: Job, solution: Solution, source: str, baseline: int) -> Summary:
    scans = solution.schedule.passes[source]
    (a, b) = job.baselines[baseline]
    group = solution.group_series(scans, baseline)
    phase = solution.phase_series(scans, baseline)
    deltas = [delta for index in scans if not (delta := solution.delta_dor[index, baseline]).flag]
    connection = solution.connections[source, baseline]
    drift = solution.divergence(source, baseline).drift()
    return {
        "source": source,
        "station_a": job.stations[a].id,
        "station_b": job.stations[b].id,
        "calibrated": bool(solution.receivers.has_fringe[[a, b]].all(axis=0).any()),
        "group_delay": {
            **_rows(_listed(job, index, baseline, solution.group[index, baseline]) for index in scans),
            "residual_s": _median(group.residual_s),
            "sigma_s": _median(group.sigma_s),
        },
        "phase_delay": {
            **_rows(_listed(job, index, baseline, solution.phase[index, baseline]) for index in scans),
            "sigma_s": _median(phase.noise_sigma_s),
            "bias_sigma_s": _median(phase.shared_sigma_s),
            "arcs": int(np.unique(phase.arc).size),
        },
        "delta_dor": {
            "residual_s": _median(np.array([delta.residual_s for delta in deltas])),
            "sigma_s": _median(np.array([delta.sigma_s for delta in deltas])),
        },
        "drift_tecu_per_hour": _number(drift.tecu_per_hour),
        "drift_sigma_tecu_per_hour": _number(drift.sigma_tecu_per_hour),
        "calibrator_intervals": [_interval(interval) for interval in connection.intervals],
        "gaps": [_gap(job, gap) for gap in connection.gaps],
    }


def _gap(job: Job, gap: Gap) -> Summary:
    return {
        "end_utc": show_utc(job.epoch_s * NS + round(gap.time_s * 1e6) * 1000),
        "length_s": round(gap.length_s, 6),
        "miss_s": _number(gap.miss_s),
        "sigma_s": _number(gap.sigma_s),
        "joined": gap.joined,
    }


def _interval(interval: Interval) -> Summary:
    """Scans are counted from 1, as in messages."""
    return {
        "scans": [index + 1 for index in interval.scans],
        "cycles": interval.cycles,
        "drift_sigma_s": _number(interval.drift_sigma_s),
    }


def _budget(job: Job, solution: Solution, index: int, baseline: int) -> Summary:
    budget = solution.delta_dor[index, baseline].budget
    assert budget
    scan = solution.schedule.scans[index]
    a, b = job.baselines[baseline]
    return {
        "time_utc": time_utc(job, index, scan.middle_s),
        "source": scan.source,
        "station_a": job.stations[a].id,
        "station_b": job.stations[b].id,
        "geometry_known": math.isfinite(budget.systematic_s),
        "terms_s": {name: _number(size_s) for name, size_s in budget.terms_s.items()},
        "random_sigma_s": _number(budget.random_s),
        "systematic_sigma_s": _number(budget.systematic_s),
    }
