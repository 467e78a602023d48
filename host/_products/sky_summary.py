"""The summary's entries on where a spacecraft is: from each scan's group delays, and from a pass's phases."""

from typing import Any

import numpy as np

from ...pipeline._common import NS, is_good
from ...pipeline._observables import CyclePass, SkyOffset, Solution, sky_track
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
        "modulus_s": offset.modulus_s,
    }


def time_utc(job: Job, index: int, time_s: float) -> str:
    return show_utc(job.scans[index].start_ns + round(time_s * 1e6) * (NS // 10**6))


def scan_offset(job: Job, solution: Solution, index: int) -> dict[str, Any]:
    scan = solution.schedule.scans[index]
    distance_km = _distance_km(solution, [index])
    found = _offset(solution.sky_offsets[index], distance_km)
    return {"time_utc": time_utc(job, index, scan.middle_s), "source": scan.source, **found, "distance_km": distance_km}


def whole_cycles(job: Job, solution: Solution, cycle_pass: CyclePass) -> dict[str, Any]:
    scans = cycle_pass.scans
    referenced = [solution.referenced[index, baseline] for index in scans for baseline in job.baselines_in(index)]
    sources = list(dict.fromkeys(solution.schedule.scans[index].source for index in scans))
    is_fixed = np.concatenate(
        [of_baseline.delays.is_fixed[is_good(of_baseline.delays.flag)] for of_baseline in referenced]
    )
    first_s = solution.schedule.scans[scans[0]].start_s
    entry: dict[str, Any] = {
        "source": sources[0],
        "other_bands": sources[1:],
        "reference": referenced[0].reference,
        "scans": [index + 1 for index in scans],
        "time_utc": time_utc(job, scans[0], cycle_pass.middle_s - first_s),
        "cycles": "float" if not is_fixed.any() else "fixed" if is_fixed.all() else "partly fixed",
        "fixed_share": float(is_fixed.mean()) if is_fixed.size else 0.0,
        "chance_wrong": cycle_pass.chance_wrong,
        "fit_agrees": cycle_pass.fits,
        "sigma_cycles": cycle_pass.sigma_cycles if np.isfinite(cycle_pass.sigma_cycles) else None,
        "needed_sigma_cycles": cycle_pass.needed_cycles,
        "needed": None if is_fixed.all() else _needed(solution, cycle_pass),
        "media_sigma_s": cycle_pass.media_s,
        "zenith_delays": {
            job.stations[n].id: {"residual_m": residual_m, "sigma_m": sigma_m}
            for n, (residual_m, sigma_m) in cycle_pass.zenith_m.items()
        },
        "distance_km": None,
        "offsets": dict.fromkeys(("group", "float", "fixed")),
        "drift_per_h": None,
        "track": [],
    }
    if not cycle_pass.is_on_sky:
        return entry
    distance_km = _distance_km(solution, scans)
    own_scans = [n for n in scans if solution.schedule.scans[n].source == sources[0]]
    drift = cycle_pass.drift and cycle_pass.drift._replace(
        offset_rad=cycle_pass.drift.offset_rad * _HOUR_S, covariance_rad2=cycle_pass.drift.covariance_rad2 * _HOUR_S**2
    )
    return entry | {
        "distance_km": distance_km,
        "offsets": {name: one and _offset(one, distance_km) for name, one in zip(entry["offsets"], cycle_pass.offsets)},
        "drift_per_h": drift and _offset(drift, distance_km),
        "track": [
            {"time_utc": time_utc(job, point.scan, point.time_s), **_offset(point.offset, distance_km)}
            for point in sky_track(solution, own_scans)
        ],
    }


def _needed(solution: Solution, cycle_pass: CyclePass) -> str:
    if not cycle_pass.fits:
        return (
            "The phases must agree with the group delays and with each other. Is the orbit's error less steady than "
            "orbit_drift_nrad_per_h says, or is the ionosphere stronger?"
        )
    if cycle_pass.sigma_cycles <= cycle_pass.needed_cycles:
        return "More data are needed: two sets of integers fit almost equally well, or an arc has too few rows."
    if not cycle_pass.is_on_sky:
        remedy = "an ephemeris and the stations' positions, orbit_drift_nrad_per_h, and a pass of some hours"
    elif solution.schedule.orbit_drift_rad_per_s is None:
        remedy = "orbit_drift_nrad_per_h, if the orbit's error is steady, and a pass of some hours"
    else:
        remedy = "a longer pass, a steadier orbit, or a nearer reference"
    return (
        f"The integers must be known to {cycle_pass.needed_cycles:.2f} cycles, not {cycle_pass.sigma_cycles:.2g}. "
        f"That takes {remedy}; or better group delays, from tones that lie further apart."
    )
