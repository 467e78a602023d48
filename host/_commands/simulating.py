"""The command `simulate`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from .._base import InputError
from .._job import load_job
from .._simulator import (
    EFFICIENCY,
    Dropout,
    Modulation,
    Recorder,
    Scenario,
    Truth,
    check_rehearsal,
    rehearse,
    schedule,
    write_correlation,
    write_observation,
    write_truth,
)
from .._store import CORRELATION, RESULTS, OutputFolder

_DROPOUT_S = 2.0
_NO_LINES = {"tone_offsets_hz": (), "subcarrier_offsets_hz": ()}
_SIGNALS: dict[str, dict[str, Any]] = {
    "lines": {},
    "telemetry": {"telemetry": (Modulation("sine", 4096, 65e3, 1.0),)},
    "pn": {"chip_rate_hz": 20e3},
    "bpsk": {"telemetry": (Modulation("nrz", 50e3),), **_NO_LINES},
    "qpsk": {"telemetry": (Modulation("qpsk", 50e3),), **_NO_LINES},
    "gmsk": {"telemetry": (Modulation("gmsk", 100e3),), **_NO_LINES},
}


def simulate(
    out: str | PathLike[str],
    *,
    seed: int = 1,
    stations: int = 3,
    scans: int = 1,
    scan_s: float = 20.0,
    calibrator_s: float = 4.0,
    carrier_dbhz: float = 44.0,
    signal: Literal["lines", "telemetry", "pn", "bpsk", "qpsk", "gmsk"] = "lines",
    bits: int = 2,
    orbit_error_s: float = 20e-9,
    turbulence_s: float = 0.0,
    dropouts: int = 0,
    level: Literal["baseband", "correlation"] = "baseband",
    overwrite: bool = False,
    job: str | PathLike[str] | None = None,
    offset_nrad: Sequence[float] = (0.0, 0.0),
    quasar_correlation: float = 0.05,
) -> Path:
    """Write a Chang'e-2-like pass or a job's own, with unknown clocks and channel phases, and its truth.csv.

    Args:
        out: The folder to write.
        seed: The same seed gives the same files.
        stations: How many; the first are Shanghai, Beijing, Urumqi and Kunming.
        scans: How many of the spacecraft. More than one alternate with a reference quasar.
        scan_s: The length of those scans.
        calibrator_s: The length of the calibrator scan at each end.
        carrier_dbhz: The carrier's strength, with any data on it. Tones are 10 dB weaker.
        signal: "lines" has a carrier, DOR tones and a 65 kHz subcarrier. "telemetry" puts 4096 baud on that
            subcarrier, and "pn" spreads the outer tones. The others have neither carrier nor tones.
        bits: 1, 2, 4, 8 or 16.
        orbit_error_s: What the model gets wrong on the first baseline.
        turbulence_s: The troposphere's rms change over 300 s, on a baseline.
        dropouts: How many times a station loses the spacecraft for 2 s.
        level: "baseband" writes VDIF and job.toml, for `run`; "correlation" writes correlation.h5, for `solve`.
        overwrite: Replace an earlier simulation in `out`.
        job: Rehearse this job: its stations, channels, schedule, orbit and tones. It needs no recordings. The
            arguments that describe a pass are then refused, and the strengths, `bits` and `turbulence_s` still apply.
        offset_nrad: With `job`, how far east and north of its orbit each spacecraft is.
        quasar_correlation: A reference quasar's correlation coefficient: its flux density over the stations' SEFD.
            Calibrators are four times as strong.

    Returns:
        The path of job.toml or correlation.h5.

    Raises:
        InputError: If an argument is out of range, or `out` already holds an observation.
    """
    folder = Path(out)
    checks = {
        "seed must not be negative": seed >= 0,
        "stations must be from 2 to 16": 2 <= stations <= 16,
        "scans must be from 1 to 1000": 1 <= scans <= 1000,
        "scans must last from 1 s to a day": 1 <= scan_s <= 86_400 and 1 <= calibrator_s <= 86_400,
        "bits must be 1, 2, 4, 8 or 16": bits in EFFICIENCY,
        "dropouts and turbulence_s must not be negative": dropouts >= 0 and turbulence_s >= 0,
        "numbers must be finite": math.isfinite(carrier_dbhz + orbit_error_s + turbulence_s),
        "level must be baseband or correlation": level in ("baseband", "correlation"),
        f"signal must be one of {', '.join(_SIGNALS)}": signal in _SIGNALS,
        "only the signal 'lines' can be simulated at the correlation level": signal == "lines" or level == "baseband",
        "quasar_correlation must be above 0, and 0.2 at most": 0 < quasar_correlation <= 0.2,
        "offset_nrad takes two numbers, east and north": len(offset_nrad) == 2 and math.isfinite(sum(offset_nrad)),
        "offset_nrad needs a job": job is not None or not any(offset_nrad),
        "the job gives the stations, the scans, the signal and the orbit": job is None
        or (stations, scans, scan_s, calibrator_s, signal, orbit_error_s, dropouts) == (3, 1, 20, 4, "lines", 20e-9, 0),
    }
    if problems := [problem for problem, holds in checks.items() if not holds]:
        raise InputError(f"simulate: {problems[0]}")
    scenario = Scenario(
        seed=seed,
        recorders=(Recorder(bits=bits),) * stations,
        scans=schedule(scans, scan_s, calibrator_s),
        carrier_dbhz=carrier_dbhz,
        orbit_error_s=orbit_error_s,
        turbulence_s=turbulence_s,
        correlation={"CAL": 4 * quasar_correlation, "REF": quasar_correlation},
        **_SIGNALS[signal],
    )
    if job is not None:
        plan = load_job(Path(job))
        east_nrad, north_nrad = offset_nrad
        check_rehearsal(plan, (east_nrad, north_nrad), is_baseband=level == "baseband")
        if folder.resolve() == plan.path.resolve().parent:
            raise InputError(f"{folder}: holds the job itself; choose another folder")
        _make_room(folder, overwrite)
        return rehearse(plan, folder, scenario, (east_nrad, north_nrad), is_baseband=level == "baseband")
    random = scenario.random(3)
    probes = [scan for scan in scenario.scans if scan.source == "PROBE"]
    starts_s = [probes[random.integers(scans)].start_s + random.uniform(0, scan_s) for _ in range(dropouts)]
    scenario = replace(
        scenario, dropouts=tuple(Dropout(int(random.integers(stations)), s, _DROPOUT_S) for s in starts_s)
    )
    _make_room(folder, overwrite)
    if level == "baseband":
        return write_observation(scenario, folder)
    truth = Truth(scenario)
    write_truth(truth, write_correlation(truth, folder).with_name("truth.csv"))
    return folder / CORRELATION


def _make_room(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: not a folder")
    earlier = [folder / name for name in ("job.toml", "delays.csv", "truth.csv", *RESULTS) if (folder / name).exists()]
    earlier += folder.glob("[SBUK]*_[0-9][0-9][0-9].vdif")
    if earlier and not (folder / "truth.csv").exists():
        raise InputError(f"{folder}: holds {earlier[0].name}, which is not from a simulation; choose another folder")
    if earlier and not overwrite:
        raise InputError(f"{folder}: already holds {earlier[0].name}; choose another folder, or give --overwrite")
    OutputFolder(folder).clear()
    for path in earlier:
        path.unlink(missing_ok=True)
