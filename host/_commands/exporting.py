"""The command `export`."""

from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from ...pipeline._solve import solve_pass
from .._base import InputError, locked, readable
from .._export import quasar_visibilities, spacecraft_visibilities, write_fits_idi
from .._formats import packaged_table
from .._job import Job, pass_schedule
from .._store import CORRELATION, RESULTS
from .editing import modelled, open_as_edited


def export(
    out: str | PathLike[str],
    file: str | PathLike[str],
    *,
    job: str | PathLike[str] | None = None,
    spacecraft: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write the quasars' visibilities as FITS-IDI, uncalibrated, for AIPS or CASA.

    Args:
        out: The folder that `correlate` wrote, or its correlation.h5.
        file: The FITS file to write.
        job: An edited job file, as for `solve`. It can supply positions that the correlated job lacked.
        spacecraft: Write each spacecraft's carrier in place of the quasars, calibrated against its reference.
        overwrite: Replace `file`.

    Returns:
        The path of the FITS file.

    Raises:
        InputError: If the job lacks a position, there is nothing to export, or `file` is in the way.
    """
    folder = Path(out).parent if Path(out).name == CORRELATION else Path(out)
    place = readable(folder / CORRELATION)
    path = Path(file)
    if path.is_dir() or (path.name in RESULTS and path.resolve().parent == folder.resolve()):
        raise InputError(f"{path}: that is a folder or one of the results; choose another name")
    if path.exists() and not overwrite:
        raise InputError(f"{path}: already exists; choose another name, or give --overwrite")
    with locked(folder), open_as_edited(folder, None if job is None else modelled(Path(job))) as (store, _):
        _check_geometry(place, store.job, spacecraft)
        earth = packaged_table()
        if spacecraft:
            with threadpool_limits(1, "blas"):
                visibilities = spacecraft_visibilities(store, solve_pass(pass_schedule(store.job), store))
            if not visibilities.scans:
                raise InputError(f"{place}: no spacecraft has a good referenced phase; that needs a reference near it")
        else:
            visibilities = quasar_visibilities(store, earth)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_fits_idi(path, store, visibilities, earth)
    return path


def _check_geometry(place: Path, job: Job, spacecraft: bool) -> None:
    if not spacecraft and all(job.source_of(scan).kind == "spacecraft" for scan in job.scans):
        raise InputError(f"{place}: it has no quasar scan; --spacecraft exports the carriers")
    missing = [f"position_m of {station.id}" for station in job.stations if not station.position_m]
    for scan in job.scans:
        source = job.source_of(scan)
        if source.kind != "spacecraft" and not job.place_deg(scan):
            missing.append(f"ra_deg and dec_deg of {source.name}")
        elif source.kind == "spacecraft" and spacecraft and not source.ephemeris:
            missing.append(f"ephemeris of {source.name}")
    if missing:
        lacks = ", ".join(dict.fromkeys(missing))
        raise InputError(f"{place}: u, v and w need what its job lacks: {lacks}. Add that, and give the job with --job")
