"""The order and the times of a job's scans."""

from .._schema import Job
from .._time import NS


def scans_of(job: Job, *kinds: str) -> list[int]:
    """In order of time."""
    chosen = [index for index, scan in enumerate(job.scans) if job.source_of(scan).kind in kinds]
    return sorted(chosen, key=lambda index: job.scans[index].start_ns)


def calibrator_scans(job: Job) -> list[int]:
    """Without calibrators, the reference quasars serve."""
    return scans_of(job, "calibrator") or scans_of(job, "reference")


def start_s(job: Job, index: int) -> float:
    """From the job's epoch."""
    return (job.scans[index].start_ns - job.epoch_s * NS) / NS


def middle_s(job: Job, index: int) -> float:
    """From the scan's start, in whole microseconds."""
    return round(job.scans[index].duration_s * 5e5) / 1e6
