"""The command `check`: the fringe test before a pass."""

import csv
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...gpu_kernels.reference import decode
from ...pipeline._common import NS
from .._correlator import Setup, lines_seen_hz, unlisted_combs_hz
from .._formats import name_in_cell, parse_utc, show_utc
from .._job import Job, JobFile, validate
from .._products import station_spectra
from .._recordings import Span
from .._store import OutputFolder, open_store
from .advice import clock_remedy
from .correlating import Request
from .editing import modelled
from .solving import solve_folder

_LOOK_S = 2.0
_SAMPLES = 2**14
_OUTER_SHARE = (0.25, 0.48)  # of two-bit samples; 0.33 to 0.36 is best, and within these under 2% is lost
_CLOCK_S = 5e-7  # less is solved for at no cost: under 1% of a usual transform's length
_LISTED_HZ = 900.0  # how far a line may be from its listed place
_EDGE_SHARE = 0.1  # of a channel, where its filter rolls off


def check(job: str | PathLike[str], *, backend: str = "auto", device: int = 0) -> dict[str, Any]:
    """Try a job on two seconds of each source. It writes nothing.

    Args:
        job: The job file.
        backend: As for `correlate`.
        device: Which GPU.

    Returns:
        The summary of that brief pass; and `samplers`, `spectra`, `clocks`, `lines_seen`, `unlisted_combs`, and the
        `edits` it advises.

    Raises:
        InputError: For a bad job or recording.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = OutputFolder(Path(name))
        request = Request(folder, backend, device, None, None, False, 0.0, 1.0, False, None)
        with request.correlated(modelled(Path(job), _brief)) as setup:
            summary = solve_folder(folder.path, {}, setup=setup)
            brief = setup.job_file.job
        found = {
            "samplers": list(_samplers(setup)),
            "spectra": list(_spectra(folder.correlation)),
            "clocks": list(_clocks(brief, folder.path / "fringes.csv")),
            "lines_seen": list(_lines_seen(setup, folder.correlation)),
            "unlisted_combs": [
                {"station": brief.stations[station].id, "spacing_hz": spacing_hz}
                for station, spacing_hz in unlisted_combs_hz(setup).items()
            ],
        }
    return summary | found | {"edits": list(_edits(brief, found))}


def _brief(job_file: JobFile) -> JobFile:
    """Of each source and mode, the first scan with most stations, from when all of them are there."""
    job = job_file.job
    chosen: dict[tuple[str, str | None], int] = {}
    for index in sorted(range(len(job.scans)), key=lambda n: (-len(job.stays[n]), job.scans[n].start_ns)):
        chosen.setdefault((job.source_of(job.scans[index]).name, job.scans[index].mode), index)
    settings = job.model_dump(by_alias=True, exclude_none=True)
    scans = []
    for index in sorted(chosen.values()):
        begin_s, end_s = job.shared_stay(index, job.stays[index]) or (0.0, job.scans[index].duration_s)
        start = show_utc(job.scans[index].start_ns + round(begin_s * NS))
        scans.append(
            settings["scan"][index] | {"start": start, "duration_s": min(end_s - begin_s, _LOOK_S), "spans_s": {}}
        )
    settings["processing"] |= {"group_integration_s": _LOOK_S, "phase_integration_s": _LOOK_S / 2}
    return replace(job_file, job=validate(job_file.path, settings | {"scan": scans}))


def _samplers(setup: Setup) -> Iterator[dict[str, Any]]:
    """In the middle of each station's first scan."""
    job = setup.job_file.job
    for station, index in ((n, job.scans_at(n)[0]) for n in range(len(job.stations)) if job.scans_at(n)):
        time_s = setup.scans[index].station_times_s(0, job.scans[index].duration_s)[station].mean()
        for channel, band in enumerate(setup.scans[index].bands):
            if entry := band.inputs.get(station):
                span = Span(job.epoch_s, int(time_s * entry.thread.sample_rate_hz), _SAMPLES)
                packed = setup.recordings[index][station].read({entry.thread: span})[entry.thread]
                is_valid = packed.valid[(np.arange(_SAMPLES) + packed.lead) // packed.frame_samples]
                values = decode(packed, entry.place, np.flatnonzero(is_valid)).real
                if values.size:
                    outer = np.abs(values) == max(packed.encoding.levels, default=0)
                    share = float(outer.mean()) if packed.encoding.bits == 2 else None
                    numbers = {"mean": float(values.mean()), "rms": float(values.std()), "outer_share": share}
                    yield {"station": job.stations[station].id, "channel": channel} | numbers


def _spectra(correlation: Path) -> Iterator[dict[str, Any]]:
    """On the first quasar, away from each channel's edges: how uneven the power is, and its highest spike."""
    with open_store(correlation) as store:
        job = store.job
        for index in [n for n, scan in enumerate(job.scans) if job.source_of(scan).kind != "spacecraft"][:1]:
            spectra = station_spectra(store, index)
            edge = round(_EDGE_SHARE * spectra.shape[2])
            for station, channel in np.ndindex(spectra.shape[:2]):
                inner = spectra[station, channel, edge:-edge]
                if (inner_db := 10 * np.log10(inner[inner > 0])).size:
                    numbers = {
                        "ripple_db": float(np.ptp(np.quantile(inner_db, [0.05, 0.95]))),
                        "spike_db": float(inner_db.max()),
                    }
                    yield {"station": job.stations[station].id, "channel": channel} | numbers


def _clocks(job: Job, fringes: Path) -> Iterator[dict[str, Any]]:
    """Against the first station that has a fringe, from each baseline's strongest."""
    with fringes.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["channel"] == "all" and not row["flag"]]
    rows.sort(key=lambda row: float(row["snr"]))
    best = {(name_in_cell(row["station_a"]), name_in_cell(row["station_b"])): row for row in rows}
    first = next((station.id for station in job.stations if any(station.id == a for a, _ in best)), None)
    for station in job.stations:
        if first and (row := best.get((first, station.id))):
            yield {
                "station": station.id,
                "against": first,
                "residual_s": float(row["residual_s"]),
                "rate": float(row["rate"]),
                "time_utc": row["time_utc"],
            }


def _lines_seen(setup: Setup, correlation: Path) -> Iterator[dict[str, Any]]:
    """As offsets from the carrier's track, which stays at the listed frequency if none was found."""
    with open_store(correlation) as store:
        for scan in setup.scans:
            if craft := scan.craft:
                carrier_hz = float(store.scan(scan.index)["carrier_hz"][: scan.dumps // 2 + 1].mean())
                offsets_hz = (np.array(lines_seen_hz(setup, scan.index)) / carrier_hz - 1) * craft.nominal_hz
                yield {"source": craft.name, "offsets_hz": (offsets_hz.round(-1) + 0.0).tolist()}


def _edits(job: Job, found: dict[str, list[dict[str, Any]]]) -> Iterator[str]:
    """Beyond those that the warnings give."""
    sources = {source.name: source for source in job.sources}
    for clock in (clock for clock in found["clocks"] if abs(clock["residual_s"]) > _CLOCK_S):
        number = [station.id for station in job.stations].index(clock["station"])
        yield f"Set {clock_remedy(job, number, parse_utc(clock['time_utc']), clock['residual_s'])}."
    for seen in found["lines_seen"]:
        source = sources[seen["source"]]
        listed_hz = np.array([0.0, *source.tone_offsets_hz, *source.subcarrier_offsets_hz])
        if others := ", ".join(f"{hz:.0f}" for hz in seen["offsets_hz"] if np.abs(listed_hz - hz).min() > _LISTED_HZ):
            yield f"{source.name} has lines that the job does not list, at {others} Hz; add those that are its tones."
    for comb in found["unlisted_combs"]:
        yield f"{comb['station']} has a phase-cal comb; set its phase_cal_hz = {comb['spacing_hz']:.0f}."
    for sampler in found["samplers"]:
        if (share := sampler["outer_share"]) is not None and not _OUTER_SHARE[0] < share < _OUTER_SHARE[1]:
            place = f"channel {sampler['channel']} at {sampler['station']}"
            yield f"Have the level of {place} set: {share:.0%} of its samples are outer ones, where 35% is best."
