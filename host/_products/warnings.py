"""What a user should be told of a pass, beyond its flags. docs/troubleshooting.md explains each warning."""

from collections.abc import Iterator
from typing import Any

from ...pipeline._solve import Solution
from .._job import Job

_POOR_SHARE = 0.9  # of good data; recorders routinely lose a little


def warnings_of(job: Job, solution: Solution, scans: list[dict[str, Any]]) -> Iterator[str]:
    """`scans` is that part of the summary."""
    if solution.group and not solution.schedule.calibrators:
        yield "The job has no quasar scan, so the delays still hold the clocks and the instruments."
    for index, scan in enumerate(scans):
        if poor := [f"{name} {share:.0%}" for name, share in scan["good_share"].items() if share < _POOR_SHARE]:
            yield f"Good data in {job.describe_scan(index)}: {', '.join(poor)}."
        if "model" in scan["settled_by"].values() and job.source_of(job.scans[index]).subcarrier_offsets_hz:
            yield (
                f"The subcarriers did not settle the ambiguity in {job.describe_scan(index)}, so it rests on the "
                f"model being good to model_sigma_s = {job.processing.model_sigma_s:g}."
            )
        if sum(scan["flags"].values()) == scan["rows"]:
            yield f"No result for {job.describe_scan(index)}: {', '.join(scan['flags'])}."
    for (source, baseline), gaps in solution.gaps.items():
        if broken := sum(not gap.joined for gap in gaps):
            name = job.baseline_name(baseline)
            yield f"{source} on {name}: {broken} of {len(gaps)} gaps could not be bridged; each starts a new arc."
