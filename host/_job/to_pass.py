"""A job as the plain values that the science takes."""

from ...pipeline._calibration import Stability
from ...pipeline._common import NS
from ...pipeline._navigation import BudgetInputs
from ...pipeline._solve import PassSchedule, ScheduledScan
from .schema import Job


def pass_schedule(job: Job) -> PassSchedule:
    epoch_ns, processing, scans = job.epoch_s * NS, job.processing, []
    for scan in job.scans:
        source = job.source_of(scan)
        scans.append(ScheduledScan(source.name, source.kind, (scan.start_ns - epoch_ns) / NS, scan.duration_s))
    names = {source.name.casefold(): source.name for source in job.sources}
    drift_cycles_per_s = processing.channel_drift_deg_per_h / 360 / 3600
    return PassSchedule(
        stations=len(job.stations),
        scans=scans,
        phase_integration_s=processing.phase_integration_s,
        group_integration_s=processing.group_integration_s,
        stability=Stability(drift_cycles_per_s, processing.model_sigma_s, processing.flat_passbands),
        breaks_s=[[(own.time_ns - epoch_ns) / NS for own in station.breaks] for station in job.stations],
        budget=BudgetInputs(**job.budget.model_dump()),
        other_bands={own.name: names[own.same_craft_as.casefold()] for own in job.sources if own.same_craft_as},
    )
