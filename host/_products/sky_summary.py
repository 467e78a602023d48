"""The summary's entries on where a spacecraft is: from each scan's group delays, and from a pass's phases."""

from typing import Any

import numpy as np

from ...pipeline._common import NS, is_good
from ...pipeline._navigation import SkyOffset
from ...pipeline._solve import CyclePass, Solution, sky_track
from .._formats import show_utc
from .._job import Job

_HOUR_S = 3600


def _distance_km(solution: Solution, scans: list[int]) -> float:
    return float(np.median([solution.models[index].median_distance_m for index in scans])) / 1e3


def _offset(offset: SkyOffset, distance_km: float) -> dict[str, float]:
    major_rad, minor_rad, angle_rad = offset.ellipse
    angles_rad = dict(zip(("east", "north", "major", "minor"), (*offset.offset_rad, major_rad, minor_rad)))
    return {
        **{f"{name}_nrad": float(value) * 1e9 for name, value in angles_rad.items()},
        **{f"{name}_km": float(value) * distance_km for name, value in angles_rad.items()},
        "angle_deg": float(np.degrees(angle_rad)),
    }


def time_utc(job: Job, index: int, time_s: float) -> str:
    return show_utc(job.scans[index].start_ns + round(time_s * 1e6) * (NS // 10**6))


def scan_offset(job: Job, solution: Solution, index: int) -> dict[str, Any]:
    scan, distance_km = solution.schedule.scans[index], _distance_km(solution, [index])
    found = _offset(solution.sky_offsets[index], distance_km)
    return {"time_utc": time_utc(job, index, scan.middle_s), "source": scan.source, **found, "distance_km": distance_km}


def whole_cycles(job: Job, solution: Solution, cycle_pass: CyclePass) -> dict[str, Any]:
    scans, found = cycle_pass.scans, cycle_pass.found
    referenced = [solution.referenced[index, baseline] for index in scans for baseline in job.baselines_in(index)]
    sources = list(dict.fromkeys(solution.schedule.scans[index].source for index in scans))
    is_fixed = np.concatenate([own.delays.is_fixed[is_good(own.delays.flag)] for own in referenced])
    first_s = solution.schedule.scans[scans[0]].start_s
    entry: dict[str, Any] = {
        "source": sources[0],
        "other_bands": sources[1:],
        "reference": referenced[0].reference,
        "scans": [index + 1 for index in scans],
        "time_utc": time_utc(job, scans[0], found.middle_s - first_s),
        "cycles": "float" if not is_fixed.any() else "fixed" if is_fixed.all() else "partly fixed",
        "fixed_share": float(is_fixed.mean()) if is_fixed.size else 0.0,
        "chance_wrong": found.chance_wrong,
        "fit_agrees": found.fits,
        "sigma_cycles": found.sigma_cycles if np.isfinite(found.sigma_cycles) else None,
        "needed_sigma_cycles": found.needed_cycles,
        "needed": None if is_fixed.all() else _needed(solution, cycle_pass),
        "media_sigma_s": float(np.linalg.norm(found.media)),
        "zenith_delays": _zenith_delays(job, cycle_pass),
        "distance_km": None,
        "offsets": dict.fromkeys(("group", "float", "fixed")),
        "drift_per_h": None,
        "track": [],
    }
    if cycle_pass.epochs[0].partial_s is None:
        return entry
    distance_km = _distance_km(solution, scans)
    own_scans = [n for n in scans if solution.schedule.scans[n].source == sources[0]]
    drift = found.drift and SkyOffset(found.drift.offset_rad * _HOUR_S, found.drift.covariance_rad2 * _HOUR_S**2)
    return entry | {
        "distance_km": distance_km,
        "offsets": {name: own and _offset(own, distance_km) for name, own in zip(entry["offsets"], found.offsets)},
        "drift_per_h": drift and _offset(drift, distance_km),
        "track": [
            {"time_utc": time_utc(job, point.scan, point.time_s), **_offset(point.offset, distance_km)}
            for point in sky_track(solution, own_scans)
        ],
    }


def _zenith_delays(job: Job, cycle_pass: CyclePass) -> dict[str, dict[str, float]]:
    """Of the stations whose elevations are known. One that the pass cannot measure keeps its prior sigma."""
    stations = sorted({station for epoch in cycle_pass.epochs if epoch.sky for station in epoch.pair})
    return {
        job.stations[n].id: dict(zip(("residual_m", "sigma_m"), cycle_pass.found.zenith_m[n].tolist()))
        for n in stations
    }


def _needed(solution: Solution, cycle_pass: CyclePass) -> str:
    found = cycle_pass.found
    if not found.fits:
        return (
            "The phases must agree with the group delays and with each other. Is the orbit's error less steady than "
            "orbit_drift_nrad_per_h says, or is the ionosphere stronger?"
        )
    if found.sigma_cycles <= found.needed_cycles:
        return "More data are needed: two sets of whole numbers fit almost equally well, or an arc has too few rows."
    if cycle_pass.epochs[0].partial_s is None:
        remedy = "an ephemeris and the stations' positions, orbit_drift_nrad_per_h, and a pass of some hours"
    elif solution.schedule.orbit_drift_rad_per_s is None:
        remedy = "orbit_drift_nrad_per_h, if the orbit's error is steady, and a pass of some hours"
    else:
        remedy = "a longer pass, a steadier orbit, or a nearer reference"
    return (
        f"The whole numbers must be known to {found.needed_cycles:.2f} cycles, not {found.sigma_cycles:.2g}. "
        f"That takes {remedy}; or better group delays, from tones that lie further apart."
    )
