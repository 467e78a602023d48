"""What a user should be told of a pass, beyond its flags. docs/troubleshooting.md explains each warning."""

from collections.abc import Iterator
from typing import Any

from ...pipeline._common import NS, Flag
from ...pipeline._observables import Solution
from .._base import DELAY_TABLES, SPACECRAFT_TABLES, PassWarning
from .._job import Job
from .events import describe_event, is_harmless, raised_errors
from .tdm_text import flight_s

_SLIPS_FACTOR = 1500  # 150 ps from one point to the next
_MOST_DOPPLER = 5e-4  # 75 km/s, both ways
_LEAST_FLIGHT_S = 1.0  # is assumed where there is no orbit
_POOR_SHARE = 0.9  # of good data; recorders routinely lose a little


def warnings_of(job: Job, solution: Solution, scans: list[dict[str, Any]]) -> Iterator[PassWarning]:
    """`scans` is that part of the summary."""
    if solution.group and not solution.schedule.calibrators:
        text = "The job has no quasar scan, so the delays still hold the clocks and the instruments."
        yield PassWarning(text, tables=DELAY_TABLES)
    observed = {scan["source"] for scan in scans}
    # A schedule's quasars may be for other stations.
    wanted = (source for source in job.sources if not (job.vex and source.kind != "spacecraft"))
    if idle := [source.name for source in wanted if source.name not in observed and not job.excludes]:
        yield PassWarning(f"No scan is of {', '.join(idle)}.", source=idle[0], tables=DELAY_TABLES)
    for index, scan in enumerate(scans):
        yield from _of_scan(job, index, scan)
    for event in (event for event in solution.events if not is_harmless(event)):
        stations = tuple(job.stations[number].id for number in event.stations)
        yield PassWarning(describe_event(job, solution, event), stations, tables=SPACECRAFT_TABLES * event.is_step)
    for raised in (raised for raised in raised_errors(job, solution) if raised["source"] == "recurring_slips"):
        if raised["factor"] > _SLIPS_FACTOR:
            text = (
                f"The group delay at {', '.join(raised['stations'])} moves from scan to scan while the phase does not, "
                "as if its samples slipped again and again. The sigmas allow for it."
            )
            yield PassWarning(text, tuple(raised["stations"]), tables=SPACECRAFT_TABLES)
    for source in sorted(solution.refuted):
        if any(Flag.AMBIGUOUS in rows.flag for (n, _), rows in solution.group.items() if scans[n]["source"] == source):
            text = (
                f"The delays of {source} show its model to be worse than model_sigma_s = "
                f"{job.processing.model_sigma_s:g}, so that model resolves no ambiguity."
            )
            yield PassWarning(text, source=source, tables=SPACECRAFT_TABLES)
    for cycle_pass in solution.cycle_passes:
        if not cycle_pass.fits and solution.schedule.orbit_drift_rad_per_s is not None:
            source = solution.schedule.scans[cycle_pass.scans[0]].source
            text = (
                f"The referenced phases of {source} do not fit a steady offset, so their cycles float; "
                "check orbit_drift_nrad_per_h."
            )
            yield PassWarning(text, source=source, tables=("referenced_phase_delay",))
    yield from (PassWarning(text, tables=("referenced_phase_delay",)) for text in solution.failures)
    yield from _of_uplinks(job, solution)


def _of_scan(job: Job, index: int, scan: dict[str, Any]) -> Iterator[PassWarning]:
    """A quasar's scan serves every spacecraft's delays."""
    source = scan["source"] if scan["kind"] == "spacecraft" else ""
    if poor := {name: share for name in scan["stations"] if (share := scan["good_share"][name]) < _POOR_SHARE}:
        shares = ", ".join(f"{name} {share:.0%}" for name, share in poor.items())
        text = f"Good data in {job.describe_scan(index)}: {shares}."
        yield PassWarning(text, tuple(poor), source, () if source else DELAY_TABLES)
    if "model" in scan["settled_by"].values() and job.source_of(job.scans[index]).subcarrier_offsets_hz:
        text = (
            f"The subcarriers did not settle the ambiguity in {job.describe_scan(index)}, so it rests on the "
            f"model being good to model_sigma_s = {job.processing.model_sigma_s:g}."
        )
        by_signal = [
            n for n in job.baselines_in(index) if scan["settled_by"][job.baseline_name(n)] not in ("model", None)
        ]
        sound = {job.stations[station].id for n in by_signal for station in job.baselines[n]}
        yield PassWarning(
            text, tuple(name for name in scan["stations"] if name not in sound), source, SPACECRAFT_TABLES
        )
    if sum(scan["flags"].values()) == scan["rows"]:
        text = f"No result for {job.describe_scan(index)}: {', '.join(scan['flags'])}."
        yield PassWarning(text, source=source, tables=SPACECRAFT_TABLES if source else DELAY_TABLES)


def _of_uplinks(job: Job, solution: Solution) -> Iterator[PassWarning]:
    """Yield the first fault in what each spacecraft's job says was sent."""
    for name, scans in solution.schedule.passes.items():
        if text := next(filter(None, (_sending_fault(job, solution, index) for index in scans)), None):
            yield PassWarning(text, source=name)


def _sending_fault(job: Job, solution: Solution, index: int) -> str | None:
    source = job.source_of(job.scans[index])
    sent_ns = job.scans[index].start_ns - round(max(flight_s(source, solution.models[index]), _LEAST_FLIGHT_S) * NS)
    if not (sent_hz := source.sent_hz(sent_ns)):
        return None
    if source.uplink_ramps and min(ramp.time_ns for ramp in source.uplink_ramps) > sent_ns:
        return f"The uplink_ramps of {source.name} begin after the signal of {job.describe_scan(index)} was sent up."
    if not (ratio := source.turnaround_ratio(sent_ns) if source.uplink_station else (1, 1)):
        return (
            f"No standard turnaround ratio leads from the uplink's {sent_hz:.0f} Hz to the carrier in "
            f"{job.describe_scan(index)}; check the uplink, or give its turnaround."
        )
    if abs(solution.carrier_hz[index] / (sent_hz * ratio[0] / ratio[1]) - 1) > _MOST_DOPPLER:
        return (
            f"The carrier in {job.describe_scan(index)} is too far from what the job says was sent, {sent_hz:.0f} Hz; "
            "check transmit_hz, uplink_ramps and uplink_station."
        )
    return None


def notes_of(job: Job, solution: Solution) -> Iterator[str]:
    """Yield what is worth knowing and lowers no verdict, since the sigmas allow for it."""
    yield from (describe_event(job, solution, event) for event in solution.events if is_harmless(event))
    for station in (station for station in job.stations if station.taken_from_log):
        yield f"Taken from the log of {station.id}: {'; '.join(station.taken_from_log)}."
    if not job.baselines:
        yield (
            "One station cannot tell the carrier from a tone of its own or interference near it: "
            "see that the carrier search and the frequencies look right."
        )
    if names := [raised["source"].replace("_", " ") for raised in raised_errors(job, solution)]:
        yield f"The data show these errors to be larger than stated, so the sigmas were raised: {', '.join(names)}."
    for (source, baseline), (gaps, _, divergence_s) in sorted(solution.connections.items()):
        name = f"{source} on {job.baseline_name(baseline)}"
        if broken := sum(not gap.joined for gap in gaps):
            yield f"{name}: {broken} of {len(gaps)} gaps could not be bridged; each starts a new arc."
        if divergence_s:
            yield (
                f"{name}: group and phase delay drift apart by {divergence_s * 1e12:.0f} ps in one arc, as under an "
                "ionosphere that is not mapped; bias_sigma_s allows for it."
            )
