"""What a user should be told of a pass, beyond its flags. docs/troubleshooting.md explains each warning."""

from collections.abc import Iterator
from typing import Any

from ...pipeline._common import Flag
from ...pipeline._observables import Solution
from .._job import Job
from .events import describe_event, is_harmless

_POOR_SHARE = 0.9  # of good data; recorders routinely lose a little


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
    yield from (describe_event(job, solution, event) for event in solution.events if not is_harmless(event))
    for source in sorted(solution.refuted):
        if any(
            Flag.AMBIGUOUS in group.flag for (n, _), group in solution.group.items() if scans[n]["source"] == source
        ):
            yield (
                f"The delays of {source} show its model to be worse than model_sigma_s = "
                f"{job.processing.model_sigma_s:g}, so that model resolves no ambiguity."
            )
    for cycle_pass in solution.cycle_passes:
        if not cycle_pass.fits and solution.schedule.orbit_drift_rad_per_s is not None:
            yield (
                f"The referenced phases of {solution.schedule.scans[cycle_pass.scans[0]].source} do not fit a steady "
                "offset, so their cycles float; check orbit_drift_nrad_per_h."
            )
    yield from solution.failures


def notes_of(job: Job, solution: Solution) -> Iterator[str]:
    """Yield what is worth knowing and lowers no verdict, since the sigmas allow for it."""
    yield from (describe_event(job, solution, event) for event in solution.events if is_harmless(event))
    for (source, baseline), (gaps, _, divergence_s) in sorted(solution.connections.items()):
        name = f"{source} on {job.baseline_name(baseline)}"
        if broken := sum(not gap.joined for gap in gaps):
            yield f"{name}: {broken} of {len(gaps)} gaps could not be bridged; each starts a new arc."
        if divergence_s:
            yield (
                f"{name}: group and phase delay drift apart by {divergence_s * 1e12:.0f} ps in one arc, as under an "
                "ionosphere that is not mapped; bias_sigma_s allows for it."
            )
