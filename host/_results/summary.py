"""summary.json: how each scan and baseline went. The report and the terminal show the same figures."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...pipeline._common import Array, is_good
from ...pipeline._model import divergence_tecu
from .._store import Store, program_version
from .._time import NS, show_utc
from .schedule import calibrator_scans, middle_s, start_s
from .solution import Solution

SUMMARY_VERSION = 1
Summary = dict[str, Any]


def number(value: Any) -> float | None:
    """JSON has no NaN."""
    return float(value) if value is not None and np.isfinite(value) else None


def _median(values: Array) -> float | None:
    return number(np.median(values)) if values.size else None


def summarise(solution: Solution, store: Store) -> Summary:
    job = solution.job
    scans = [_scan(solution, store, index) for index in range(len(job.scans))]
    return {
        "version": SUMMARY_VERSION,
        "program_version": program_version(),
        "name": job.name,
        "backend": store.backend,
        "stations": [station.id for station in job.stations],
        "warnings": _warnings(solution, scans) + solution.advice,
        "scans": scans,
        "baselines": [_baseline(solution, source, baseline) for source, baseline in solution.gaps],
        "sky_offsets": [_sky_offset(solution, index) for index in solution.sky_offsets],
    }


def _sky_offset(solution: Solution, index: int) -> Summary:
    job, offset, distance_m = solution.job, solution.sky_offsets[index], solution.models[index].distance_m
    assert distance_m is not None
    major_rad, minor_rad, angle_rad = offset.ellipse
    angles_rad = dict(zip(("east", "north", "major", "minor"), (*offset.offset_rad, major_rad, minor_rad)))
    distance_km = float(np.median(distance_m)) / 1e3
    return {
        "time_utc": show_utc(job.scans[index].start_ns + round(middle_s(job, index) * NS)),
        "source": job.source_of(job.scans[index]).name,
        **{f"{name}_nrad": float(value) * 1e9 for name, value in angles_rad.items()},
        **{f"{name}_km": float(value) * distance_km for name, value in angles_rad.items()},
        "angle_deg": float(np.degrees(angle_rad)),
        "distance_km": distance_km,
    }


def sky_table(summary: Summary) -> list[list[str]]:
    keys = [f"{name}_{unit}" for unit in ("nrad", "km") for name in ("east", "north", "major", "minor")] + ["angle_deg"]
    rows = [
        [entry["source"], entry["time_utc"], *(f"{entry[key]:.4g}" for key in keys)] for entry in summary["sky_offsets"]
    ]
    return [["source", "time", *(key.replace("_", " ") for key in keys)], *rows]


def _scan(solution: Solution, store: Store, index: int) -> Summary:
    job = solution.job
    scan, share = job.scans[index], store.get(index, "good_share")
    assert share is not None
    baselines = range(len(job.baselines))
    if (kind := job.source_of(scan).kind) == "spacecraft":
        flags = [flag for b in baselines for flag in solution.group[index, b].flag.tolist()]
    else:
        flags = [solution.raw[index, b].flag for b in baselines]
    groups = {solution.baseline_name(b): solution.group[index, b] for b in baselines if kind == "spacecraft"}
    return {
        "source": job.source_of(scan).name,
        "kind": kind,
        "start_utc": show_utc(scan.start_ns),
        "duration_s": scan.duration_s,
        "good_share": {station.id: round(float(value), 6) for station, value in zip(job.stations, share)},
        "carrier_hz": solution.carrier_hz.get(index) if "" in flags else None,
        "rows": len(flags),
        "flags": dict(Counter(filter(None, flags))),
        "settled_by": {name: max(group.settled_by) or None for name, group in groups.items()},
    }


def pass_of(solution: Solution, source: str) -> list[int]:
    job = solution.job
    return [index for index in solution.scans_of("spacecraft") if job.source_of(job.scans[index]).name == source]


def joined(
    solution: Solution, table: dict[tuple[int, int], Any], scans: list[int], baseline: int, *names: str
) -> list[Any]:
    """Times from the job's epoch, then other columns, of the good rows of several scans."""
    parts = []
    for index in scans:
        rows = table[index, baseline]
        columns = [start_s(solution.job, index) + rows.time_s, *(getattr(rows, name) for name in names)]
        parts.append([column[is_good(rows.flag)] for column in columns])
    return [np.concatenate(column) for column in zip(*parts)]


def divergence(solution: Solution, source: str, baseline: int) -> tuple[Array, Array, Array]:
    """Time, and group delay less phase delay with its sigma, as electron content. Its mean is zero in each arc."""
    scans = pass_of(solution, source)
    time_s, group_s, sigma_s = joined(solution, solution.group, scans, baseline, "residual_s", "noise_sigma_s")
    phase_time_s, phase_s = joined(solution, solution.phase, scans, baseline, "residual_s")
    if not phase_s.size:
        return phase_s, phase_s, phase_s
    sky_hz = solution.carrier_hz[scans[0]]
    return (
        time_s,
        divergence_tecu(group_s - np.interp(time_s, phase_time_s, phase_s), sky_hz),
        divergence_tecu(sigma_s, sky_hz),
    )


def _baseline(solution: Solution, source: str, baseline: int) -> Summary:
    job, scans = solution.job, pass_of(solution, source)

    def counts(table: dict[tuple[int, int], Any]) -> Summary:
        flags = Counter(flag for index in scans for flag in table[index, baseline].flag.tolist())
        return {"rows": flags.total(), "good_rows": flags.pop("", 0), "flags": dict(flags)}

    _, group_s, group_sigma_s = joined(solution, solution.group, scans, baseline, "residual_s", "sigma_s")
    _, sigma_s, bias_sigma_s, arc = joined(solution, solution.phase, scans, baseline, "sigma_s", "bias_sigma_s", "arc")
    time_s, tec_tecu, sigma_tecu = divergence(solution, source, baseline)
    drift: list[Any] = [None, None]
    if time_s.size > 2:
        fit, covariance = np.polyfit((time_s - time_s.mean()) / 3600, tec_tecu, 1, w=1 / sigma_tecu, cov="unscaled")
        drift = [fit[0], covariance[0, 0] ** 0.5]
    deltas = [solution.delta_dor[index, baseline] for index in scans]
    good_deltas = np.array([(delta.residual_s, delta.sigma_s) for delta in deltas if not delta.flag]).reshape(-1, 2)
    a, b = job.baselines[baseline]
    return {
        "source": source,
        "station_a": job.stations[a].id,
        "station_b": job.stations[b].id,
        "calibrated": any(solution.calibrations[index, baseline].measured for index in scans),
        "group_delay": counts(solution.group) | {"residual_s": _median(group_s), "sigma_s": _median(group_sigma_s)},
        "phase_delay": counts(solution.phase)
        | {
            "sigma_s": _median(sigma_s),
            "bias_sigma_s": _median(bias_sigma_s),
            "arcs": int(np.unique(arc).size),
        },
        "delta_dor": {"residual_s": _median(good_deltas[:, 0]), "sigma_s": _median(good_deltas[:, 1])},
        "drift_tecu_per_hour": number(drift[0]),
        "drift_sigma_tecu_per_hour": number(drift[1]),
        "gaps": [
            {
                "end_utc": show_utc(job.epoch_s * NS + round(gap.time_s * 1e6) * 1000),
                "length_s": round(gap.length_s, 6),
                "miss_s": number(gap.miss_s),
                "sigma_s": number(gap.sigma_s),
                "joined": gap.joined,
            }
            for gap in solution.gaps[source, baseline]
        ],
    }


def _warnings(solution: Solution, scans: list[Summary]) -> list[str]:
    job, warnings = solution.job, []
    if solution.group and not calibrator_scans(job):
        warnings.append("The job has no quasar scan, so the delays still hold the clocks and the instruments.")
    for index, scan in enumerate(scans):
        if poor := [f"{name} {share:.0%}" for name, share in scan["good_share"].items() if share < 0.9]:
            warnings.append(f"Good data in {job.describe_scan(index)}: {', '.join(poor)}.")
        if "model" in scan["settled_by"].values() and job.source_of(job.scans[index]).subcarrier_offsets_hz:
            warnings.append(
                f"The subcarriers did not settle the ambiguity in {job.describe_scan(index)}, so it rests on the "
                f"model being good to model_sigma_s = {job.processing.model_sigma_s:g}."
            )
        if sum(scan["flags"].values()) == scan["rows"]:
            warnings.append(f"No result for {job.describe_scan(index)}: {', '.join(scan['flags'])}.")
    for (source, baseline), gaps in solution.gaps.items():
        if broken := sum(not gap.joined for gap in gaps):
            name = solution.baseline_name(baseline)
            warnings.append(
                f"{source} on {name}: {broken} of {len(gaps)} gaps could not be bridged; each starts a new arc."
            )
    return warnings


def _scaled(value: float | None, factor: float, digits: int) -> str:
    return "-" if value is None else f"{value * factor:.{digits}f}"


def _causes(settled_by: Iterable[str | None]) -> str:
    return ", ".join(sorted(set(filter(None, settled_by))))


def result_table(summary: Summary) -> list[list[str]]:
    """A heading, and a row for each spacecraft and baseline."""
    table = [
        [
            "source",
            "baseline",
            "good group",
            "residual ns",
            "sigma ps",
            "good phase",
            "sigma ps",
            "bias sigma ps",
            "arcs",
            "DDOR ns",
            "sigma ps",
            "settled by",
        ]
    ]
    for entry in summary["baselines"]:
        group, phase, delta = entry["group_delay"], entry["phase_delay"], entry["delta_dor"]
        name = f"{entry['station_a']}-{entry['station_b']}"
        table.append([
            entry["source"],
            name,
            f"{group['good_rows']}/{group['rows']}",
            _scaled(group["residual_s"], 1e9, 3),
            _scaled(group["sigma_s"], 1e12, 0),
            f"{phase['good_rows']}/{phase['rows']}",
            _scaled(phase["sigma_s"], 1e12, 2),
            _scaled(phase["bias_sigma_s"], 1e12, 0),
            str(phase["arcs"]),
            _scaled(delta["residual_s"], 1e9, 3),
            _scaled(delta["sigma_s"], 1e12, 0),
            _causes(scan["settled_by"].get(name) for scan in summary["scans"] if scan["source"] == entry["source"]),
        ])  # fmt: skip
    return table


def scan_table(summary: Summary) -> list[list[str]]:
    table = [
        [
            "scan",
            "source",
            "start",
            "s",
            *(f"{name} good" for name in summary["stations"]),
            "good rows",
            "settled by",
            "flags",
        ]
    ]
    for place, scan in enumerate(summary["scans"], 1):
        shares = [f"{share:.1%}" for share in scan["good_share"].values()]
        good = f"{scan['rows'] - sum(scan['flags'].values())}/{scan['rows']}"
        flags = ", ".join(f"{count} {name}" for name, count in scan["flags"].items())
        settled = _causes(scan["settled_by"].values())
        table.append(
            [str(place), scan["source"], scan["start_utc"], f"{scan['duration_s']:g}", *shares, good, settled, flags]
        )
    return table
