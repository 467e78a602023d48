"""Reading a job file, and finding the files that it names."""

import glob
import os
import re
from dataclasses import dataclass, field
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Any

from numpy.polynomial import Polynomial
from pydantic import ValidationError

from .._base import MAX_JOB_BYTES, InputError, PassWarning, permit, readable
from .._formats import Schedule, is_observation, parse_toml, read_observation, read_ramps, read_station_log, read_text
from .from_logs import merge_logs
from .from_vex import merge_schedule
from .schema import Job
from .tables import Station


@dataclass(frozen=True)
class JobFile:
    path: Path
    text: str
    job: Job
    warnings: tuple[PassWarning, ...] = ()  # from reading its schedule and logs
    zenith_m: dict[int, Polynomial] = field(default_factory=dict)  # from the logs' weather, as `merge_logs` gives it

    def locate(self, name: str) -> Path:
        return readable(self.path.parent / name)

    def matches(self, pattern: str) -> list[Path]:
        return _matches(self.path, pattern)

    def locate_all(self, patterns: list[str]) -> list[Path]:
        return _located(self.path, patterns)

    def recordings(self, station: Station, *, required: bool = True) -> list[Path]:
        found: dict[Path, Path] = {}
        for pattern in station.files:
            paths = self.matches(pattern)
            if required and not paths:
                raise InputError(f"{self.path}: station {station.id}: no file matches {pattern!r}")
            if station.start_ns is not None:  # the files follow each other, and part 10 comes after part 9
                paths.sort(key=lambda path: re.sub(r"\d+", lambda number: number[0].zfill(20), str(path)))
            found |= {product.resolve(): product for path in paths for product in _products(path, required)}
        if required and not found:
            raise InputError(f"{self.path}: station {station.id}: no `files` are given")
        return list(found.values())


def _matches(job: Path, pattern: str) -> list[Path]:
    folder = job.parent
    parts = Path(pattern).parts
    shown = f"{job}: {pattern!r}"
    permit(folder.joinpath(*takewhile(lambda part: not glob.has_magic(part), parts)), shown)
    permit(Path(os.path.normpath(folder / pattern.replace("**", "."))), shown)
    names = (
        [pattern] if os.path.isfile(folder / pattern) else sorted(glob.glob(pattern, root_dir=folder, recursive=True))
    )
    for name in names:
        permit(folder / name, shown)
    return [readable(folder / name) for name in names if not (folder / name).is_dir()]


def _located(job: Path, patterns: list[str]) -> list[Path]:
    return [path for pattern in patterns for path in _matches(job, pattern) or [readable(job.parent / pattern)]]


def _products(path: Path, required: bool) -> list[Path]:
    """An RDEF observation file stands for the product files that it lists, and SigMF's metadata for its data."""
    if path.suffix.lower() == ".sigmf-data":
        return [path.with_suffix(".sigmf-meta")]
    if not is_observation(path):
        return [path]
    listed = [path.parent / name for scan in read_observation(path).scans for name in scan.files]
    return [readable(product) for product in listed if required or product.exists()]


def load_job(path: Path) -> JobFile:
    text = read_text(path, MAX_JOB_BYTES)
    data = parse_toml(path, text)
    warnings: list[PassWarning] = []
    if isinstance(vex := data.get("vex"), str):
        try:
            data = merge_schedule(schedule := Schedule(path.parent / vex), data)
            warnings = schedule.warnings
        except InputError:
            raise
        except ValueError as error:  # of the job's own tables
            raise InputError(f"{path}: {error}") from None
    for source in data["source"] if isinstance(data.get("source"), list) else ():
        # The ramps go into the job, so that a stored correlation needs no file.
        names = source.get("uplink_ramps") if isinstance(source, dict) else None
        names = [names] if isinstance(names, str) else names
        if isinstance(names, list) and names and all(isinstance(name, str) for name in names):
            source["uplink_ramps"] = read_ramps(_located(path, names))
    job = validate(path, data)
    if logs := {
        n: read_station_log(*_located(path, station.log)) for n, station in enumerate(job.stations) if station.log
    }:
        logged = merge_logs(job, logs)
        return JobFile(path, text, validate(path, logged.settings), (*warnings, *logged.warnings), logged.zenith_m)
    return JobFile(path, text, job, tuple(warnings))


def validate(path: Path, data: dict[str, Any]) -> Job:
    try:
        return Job.model_validate(data)
    except ValidationError as error:
        first = error.errors()[0]
        # Channels are counted from 0, as in the results, and all else from 1.
        parts = pairwise(("", *first["loc"]))
        place = " ".join(
            part if isinstance(part, str) else str(part + (key not in ("channel", "channels"))) for key, part in parts
        )
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] == "missing":
            cause = "this is missing"
        elif first["type"] != "value_error" and isinstance(first["input"], str | int | float):
            cause += f", not {str(first['input'])[:60]!r}"
        raise InputError(f"{path}: {place}{': ' if place else ''}{cause}") from None
