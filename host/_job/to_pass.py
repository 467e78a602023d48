"""A job as the plain values that the science takes."""

import math

from ...pipeline._common import NS
from ...pipeline._measurement import band_name
from ...pipeline._model import BudgetInputs, PassSchedule, ScheduledScan
from .schema import Job

_STANDARD_M = 0.05  # what a standard atmosphere misses of the zenith delay


def pass_schedule(job: Job) -> PassSchedule:
    epoch_ns = job.epoch_s * NS
    processing = job.processing
    scans = []
    for scan, stays in zip(job.scans, job.stays):
        source = job.source_of(scan)
        start_s = (scan.start_ns - epoch_ns) / NS
        clocks = [station.clock_from(scan.start_ns) for station in job.stations]
        band = band_name(source.nominal_hz) if source.nominal_hz else ""
        scans.append(ScheduledScan(source.name, source.kind, start_s, scan.duration_s, tuple(stays), band, clocks))
    names = {source.name.casefold(): source.name for source in job.sources}
    other_bands = {
        source.name: names[source.same_craft_as.casefold()] for source in job.sources if source.same_craft_as
    }
    drift_nrad_per_h = processing.orbit_drift_nrad_per_h
    drift_cycles_per_s = processing.channel_drift_deg_per_h / 360 / 3600
    return PassSchedule(
        stations=len(job.stations),
        scans=scans,
        phase_integration_s=processing.phase_integration_s,
        group_integration_s=processing.group_integration_s,
        channel_drift_cycles_per_s=drift_cycles_per_s,
        model_sigma_s=processing.model_sigma_s,
        flat_passbands=processing.flat_passbands,
        allan_deviations=[station.allan_deviation for station in job.stations],
        breaks_s=[[(jump.time_ns - epoch_ns) / NS for jump in station.breaks] for station in job.stations],
        budget=BudgetInputs(**job.budget.model_dump()),
        other_bands=other_bands,
        crafts=_crafts([source.name for source in job.sources if source.kind == "spacecraft"], other_bands),
        orbit_drift_rad_per_s=None if drift_nrad_per_h is None else drift_nrad_per_h * 1e-9 / 3600,
        zenith_sigma_m=_zenith_sigma_m(job),
        unmeasured_zenith_sigma_m=max(_zenith_sigma_m(job), _STANDARD_M * bool(job.model.zenith_delays)),
    )


def _zenith_sigma_m(job: Job) -> float:
    if job.processing.zenith_sigma_m is not None:
        return job.processing.zenith_sigma_m
    return math.hypot(job.budget.zenith_wet_m, job.budget.zenith_dry_m) if job.model.zenith_delays else _STANDARD_M


def _crafts(sources: list[str], other_bands: dict[str, str]) -> dict[str, str]:
    first = {source: source for source in sources}
    for source, other in other_bands.items():
        kept, merged = sorted((first[source], first[other]), key=sources.index)
        first = {name: kept if craft == merged else craft for name, craft in first.items()}
    return first
