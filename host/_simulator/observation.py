"""Writing a simulated observation: recordings, the job file, its delay table, and the truth."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ...pipeline._common import NS
from .._base import write_text
from .._formats import format_utc, parse_utc, show_utc
from . import writers
from .scenario import KINDS, Floats, Recorder, Scan, Scenario
from .signal import tunings, voltage
from .truth import Truth

_SUFFIXES = {"vdif": "vdif", "mark5b": "m5b", "rdef": "prd", "sigmf": "sigmf-data"}
TRUTH_HEADING = "time_utc,station_a,station_b,delay_s,residual_s,delta_dor_s\n"
_FILE_EACH = ("rdef", "sigmf")  # have a file for each channel


def job_text(scenario: Scenario) -> str:
    def table(heading: str, **values: Any) -> str:
        return f"\n{heading}\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items())

    def channels(heading: str, recorder: Recorder) -> str:
        more: dict[str, Any] = {} if recorder.centred else {"centred": False}
        more |= {"polarisation": recorder.polarisation} if recorder.polarisation else {}
        tuned = tunings(recorder)
        return "".join(
            table(heading, sky_hz=hz, sample_rate_hz=rate, sideband=side, **more) for hz, rate, side in tuned
        )

    recorders = [scenario.recorder(station, "CAL") for station in range(len(scenario.recorders))]
    first = recorders[0]
    text = 'version = 1\nname = "simulation"\n' + table("[model]", table="delays.csv")
    text += table("[budget]", **scenario.budget) if scenario.budget else ""
    text += table("[processing]", **scenario.processing) + channels("[[channel]]", first)
    for name, recorder in zip(scenario.station_ids, recorders):
        more: dict[str, Any] = {"clock_offset_s": recorder.clock_offset_s} if recorder.clock_offset_s else {}
        more |= {"bits": recorder.bits} if recorder.format == "mark5b" else {}
        more |= {"phase_cal_hz": recorder.phase_cal_hz} if recorder.phase_cal_hz else {}
        text += table("[[station]]", id=name, files=[f"{name}_*.{_SUFFIXES[recorder.format]}"], **more)
        if channels("", recorder) != channels("", first):
            text += channels("[[station.channel]]", recorder)
    # These formats tell the mode themselves.
    named = [n for n, one in enumerate(recorders) if scenario.probe_bands and one.format not in _FILE_EACH]
    for station in named:
        recorder = scenario.recorder(station, "PROBE")
        more = {"bits": recorder.bits} if recorder.format == "mark5b" else {}
        text += table("[[mode]]", name="narrow", stations=[scenario.station_ids[station]], **more)
        text += channels("[[mode.channel]]", recorder)
    crafts = scenario.crafts()
    for source in dict.fromkeys(name for scan in scenario.scans for name in _names(scenario, scan.source)):
        if craft := crafts.get(source):
            offsets = {"tone_offsets_hz": craft.tone_offsets_hz, "subcarrier_offsets_hz": craft.subcarrier_offsets_hz}
            text += table("[[source]]", name=source, kind=KINDS["PROBE"], carrier_hz=craft.carrier_hz, **offsets)
        else:
            text += table("[[source]]", name=source, kind=KINDS[source])
    for source, start_s, duration_s in scenario.scans:
        start = show_utc(parse_utc(scenario.start) + round(start_s * NS))
        more = {"mode": "narrow"} if named and source == "PROBE" else {}
        for name in _names(scenario, source):
            text += table("[[scan]]", source=name, start=f"{start}Z", duration_s=duration_s, **more)
    return text


def _names(scenario: Scenario, source: str) -> list[str]:
    """What the job calls all that is in the beam."""
    return list(scenario.crafts()) if source == "PROBE" else [source]


def _times(scenario: Scenario, time_s: Floats) -> list[str]:
    return format_utc(parse_utc(scenario.start) + np.rint(time_s * NS).astype(np.int64))


def write_delay_table(truth: Truth, path: Path) -> None:
    scenario = truth.scenario
    lines = ["source,station,time_utc,delay_s\n"]
    time_s = np.arange(-20.0, scenario.duration_s + 25, 5)
    for source in dict.fromkeys(scan.source for scan in scenario.scans):
        for station, name in enumerate(scenario.station_ids):
            rows = list(zip(_times(scenario, time_s), truth.model_s(source, station, time_s).tolist()))
            lines += [f"{craft},{name},{t},{delay_s!r}\n" for craft in _names(scenario, source) for t, delay_s in rows]
    write_text(path, "".join(lines))


def write_truth(truth: Truth, path: Path) -> None:
    """The spacecraft's baseline delays every half second. `delta_dor_s` is the residual minus the troposphere."""
    scenario = truth.scenario
    lines = [TRUTH_HEADING]
    for (a, name_a), (b, name_b) in combinations(enumerate(scenario.station_ids), 2):
        for source, start_s, duration_s in scenario.scans:
            if source == "PROBE":
                time_s = start_s + np.arange(0, duration_s + 0.5, 0.5)
                model_s, residual_s, orbit_s = (
                    part(source, b, time_s) - part(source, a, time_s)
                    for part in (truth.model_s, truth.residual_s, truth.orbit_error_s)
                )
                rows = zip(
                    _times(scenario, time_s),
                    *(x.tolist() for x in (model_s + residual_s, residual_s, orbit_s)),
                )
                lines += [f"{time},{name_a},{name_b},{','.join(map(repr, values))}\n" for time, *values in rows]
    write_text(path, "".join(lines))


def record(truth: Truth, path: Path, station: int, scan: Scan, number: int) -> None:
    """Write one station's files of one scan, in whole seconds of its own clock. `path` has no suffix."""
    scenario = truth.scenario
    source, start_s, duration_s = scan
    tuned = tunings(recorder := scenario.recorder(station, source))
    folder = path.parent
    stem = path.name
    names = [f"{stem}_c{n + 1:02}" for n in range(len(tuned))] if recorder.format in _FILE_EACH else [stem]
    first_s = round(start_s + recorder.clock_offset_s + truth.unknown_clock_s(station, np.array(start_s)).item())
    random = scenario.random(1, station, number)
    for name, one in zip(names, tuned) if recorder.format == "sigmf" else ():
        metadata = writers.sigmf_metadata(parse_utc(scenario.start) + first_s * NS, recorder, one)
        write_text(folder / f"{name}.sigmf-meta", metadata)
    with ExitStack() as stack:
        files = [stack.enter_context((folder / f"{name}.{_SUFFIXES[recorder.format]}").open("wb")) for name in names]
        for reading_s in range(first_s, first_s + math.ceil(duration_s)):
            counts = (round(one.rate_hz * min(scenario.recorded_s, 1.0)) for one in tuned)
            waves = (voltage(truth, source, station, n, reading_s, count, random) for n, count in enumerate(counts))
            codes = np.stack([writers.quantise(wave, recorder.bits) for wave in waves], axis=1)
            second = writers.Second(parse_utc(scenario.start) // NS + reading_s, reading_s)
            if recorder.format == "rdef":
                for n, file in enumerate(files):
                    file.write(writers.rdef(codes[:, n : n + 1], second, recorder, tuned[n]))
            elif recorder.format == "sigmf":
                for n, file in enumerate(files):
                    file.write(writers.sigmf_samples(codes[:, n], recorder))
            else:
                files[0].write((writers.vdif if recorder.format == "vdif" else writers.mark5b)(codes, second, recorder))


def write_observation(scenario: Scenario, folder: Path) -> Path:
    """Returns the job file."""
    folder.mkdir(parents=True, exist_ok=True)
    truth = Truth(scenario)
    for craft, name in zip(truth.crafts, ("truth.csv", "truth_rover.csv")):
        write_truth(craft, folder / name)

    def write(station: int, number: int) -> None:
        record(
            truth, folder / f"{scenario.station_ids[station]}_{number + 1:03}", station, scenario.scans[number], number
        )

    with ThreadPoolExecutor(4) as pool:
        places = np.ndindex(len(scenario.recorders), len(scenario.scans))
        list(pool.map(lambda place: write(*place), places))
    write_delay_table(truth, folder / "delays.csv")
    write_text(folder / "job.toml", job_text(scenario))
    return folder / "job.toml"
