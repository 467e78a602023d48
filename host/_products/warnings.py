"""What a user should be told of a pass, beyond its flags. docs/troubleshooting.md explains each warning."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from ...pipeline._calibration import Fault
from ...pipeline._solve import PassSchedule, Solution
from ...pipeline._spacecraft import Gap
from .._job import Job

_POOR_SHARE = 0.9  # of good data; recorders routinely lose a little

_BREAK_REMEDY = (
    "If a clock jumped or a channel was retuned, declare a [[station.break]]; "
    "if the channels drift fast, raise channel_drift_deg_per_h."
)


def warnings_of(job: Job, solution: Solution, scans: list[dict[str, Any]]) -> Iterator[str]:
    """`scans` is that part of the summary."""
    if solution.group and not solution.schedule.calibrators:
        yield "The job has no quasar scan, so the delays still hold the clocks and the instruments."
    observed = {scan["source"] for scan in scans}
    # A schedule's quasars may be for other stations.
    wanted = (own for own in job.sources if not (job.vex and own.kind != "spacecraft"))
    if idle := [own.name for own in wanted if own.name not in observed and not job.excludes]:
        yield f"No scan is of {', '.join(idle)}."
    for index, scan in enumerate(scans):
        shares = {name: scan["good_share"][name] for name in scan["stations"]}
        if poor := [f"{name} {share:.0%}" for name, share in shares.items() if share < _POOR_SHARE]:
            yield f"Good data in {job.describe_scan(index)}: {', '.join(poor)}."
        if "model" in scan["settled_by"].values() and job.source_of(job.scans[index]).subcarrier_offsets_hz:
            yield (
                f"The subcarriers did not settle the ambiguity in {job.describe_scan(index)}, so it rests on the "
                f"model being good to model_sigma_s = {job.processing.model_sigma_s:g}."
            )
        if sum(scan["flags"].values()) == scan["rows"]:
            yield f"No result for {job.describe_scan(index)}: {', '.join(scan['flags'])}."
    for (source, baseline), gaps in solution.gaps.items():
        if broken := sum(not (gap.joined or _holds_break(solution.schedule, baseline, gap)) for gap in gaps):
            name = job.baseline_name(baseline)
            yield f"{source} on {name}: {broken} of {len(gaps)} gaps could not be bridged; each starts a new arc."
    yield from _fault_warnings(job, solution.learnt.faults)
    for own in solution.cycle_passes:
        if not own.found.fits and solution.schedule.orbit_drift_rad_per_s is not None:
            yield (
                f"The referenced phases of {solution.schedule.scans[own.scans[0]].source} do not fit a steady "
                "offset, so their cycles float; check orbit_drift_nrad_per_h."
            )
    for (source, baseline), divergence_s in solution.divergence_s.items():
        if divergence_s:
            yield (
                f"{source} on {job.baseline_name(baseline)}: group and phase delay drift apart by "
                f"{divergence_s * 1e12:.0f} ps in one arc, as under an ionosphere that is not mapped; "
                "bias_sigma_s allows for it."
            )


def _holds_break(schedule: PassSchedule, baseline: int, gap: Gap) -> bool:
    """One that the job declares, so that a new arc is no surprise."""
    breaks_s = (time_s for station in schedule.baselines[baseline] for time_s in schedule.breaks_s[station])
    return any(gap.time_s - gap.length_s <= time_s <= gap.time_s for time_s in breaks_s)


def _fault_warnings(job: Job, faults: Sequence[Fault]) -> Iterator[str]:
    alike: dict[tuple[int, str, int], list[Fault]] = defaultdict(list)
    for fault in faults:
        alike[fault.scan, fault.kind, -1 if fault.other_scan is None else fault.other_scan].append(fault)
    for (scan, kind, other_scan), own in sorted(alike.items()):
        stations = _suspects(job, {fault.baseline for fault in own})
        names = " or ".join(job.stations[station].id for station in stations)
        if kind == "oscillator":
            yield _oscillator_warning(job, own, stations, f"{names} in {job.describe_scan(scan)}")
            continue
        cause = f"{names} has data and no fringe in {job.describe_scan(scan)}"
        if kind == "jump":
            before, after = job.describe_scan(other_scan), job.describe_scan(scan)
            cause = f"no drift explains the phases of {names} from {before} to {after}"
        yield f"Calibration break: {cause}. {_BREAK_REMEDY}"


def _suspects(job: Job, baselines: set[int]) -> list[int]:
    """The stations that are on most of these baselines."""
    counts = Counter(station for baseline in sorted(baselines) for station in job.baselines[baseline])
    return sorted(station for station, count in counts.items() if count == max(counts.values()))


def _oscillator_warning(job: Job, faults: Sequence[Fault], stations: list[int], place: str) -> str:
    """The rate is given for the last of the suspects. A baseline's is its second station's less its first's."""
    station = stations[-1]
    fault = next(fault for fault in faults if station in job.baselines[fault.baseline])
    offset_hz = fault.fringe_hz if station == job.baselines[fault.baseline][1] else -fault.fringe_hz
    total_hz = job.stations[station].oscillator_offset_hz + offset_hz
    return (
        f"A fringe rate of {abs(offset_hz):.3g} Hz at {place} is not shown by the group delay to "
        f"be a clock's. If the oscillators are off, set oscillator_offset_hz = {total_hz:.4g} for "
        f"{job.stations[station].id}; if the clock is, set clock_rate."
    )
