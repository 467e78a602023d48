"""Writing a simulated observation: recordings, the job file, its delay table, and the truth."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from .._folder import write_text
from .._time import NS, format_utc, parse_utc, show_utc
from . import writers
from .scenario import CARRIER_HZ, KINDS, Floats, Recorder, Scenario
from .signal import tuning, voltage
from .truth import Truth

_SUFFIXES = {"vdif": "vdif", "mark5b": "m5b", "rdef": "prd"}


def job_text(scenario: Scenario) -> str:
    def table(heading: str, **values: Any) -> str:
        return f"\n{heading}\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items())

    def channels(heading: str, recorder: Recorder) -> str:
        tunings = [tuning(recorder, band, n) for n, band in enumerate(recorder.bands or scenario.bands)]
        return "".join(table(heading, sky_hz=hz, sample_rate_hz=rate, sideband=side) for hz, rate, side in tunings)

    first = scenario.recorders[0]
    text = 'version = 1\nname = "simulation"\n' + table("[model]", table="delays.csv")
    text += table("[processing]", **scenario.processing) + channels("[[channel]]", first)
    for name, recorder in zip(scenario.station_ids, scenario.recorders):
        more: dict[str, Any] = {"clock_offset_s": recorder.clock_offset_s} if recorder.clock_offset_s else {}
        more |= {"bits": recorder.bits} if recorder.format == "mark5b" else {}
        text += table("[[station]]", id=name, files=[f"{name}_*.{_SUFFIXES[recorder.format]}"], **more)
        if channels("", recorder) != channels("", first):
            text += channels("[[station.channel]]", recorder)
    for source in dict.fromkeys(scan.source for scan in scenario.scans):
        lines = {
            "tone_offsets_hz": scenario.tone_offsets_hz,
            "subcarrier_offsets_hz": scenario.subcarrier_offsets_hz,
        }
        more = {"carrier_hz": CARRIER_HZ, **lines} if source == "PROBE" else {}
        text += table("[[source]]", name=source, kind=KINDS[source], **more)
    for source, start_s, duration_s in scenario.scans:
        start = show_utc(parse_utc(scenario.start) + round(start_s * NS))
        text += table("[[scan]]", source=source, start=f"{start}Z", duration_s=duration_s)
    return text


def _times(scenario: Scenario, time_s: Floats) -> list[str]:
    return format_utc(parse_utc(scenario.start) + np.rint(time_s * NS).astype(np.int64))


def write_delay_table(truth: Truth, path: Path) -> None:
    scenario, lines = truth.scenario, ["source,station,time_utc,delay_s\n"]
    time_s = np.arange(-20.0, scenario.duration_s + 25, 5)
    for source in dict.fromkeys(scan.source for scan in scenario.scans):
        for station, name in enumerate(scenario.station_ids):
            rows = zip(_times(scenario, time_s), truth.model_s(source, station, time_s).tolist())
            lines += [f"{source},{name},{time},{delay_s!r}\n" for time, delay_s in rows]
    write_text(path, "".join(lines))


def write_truth(truth: Truth, path: Path) -> None:
    """The spacecraft's baseline delays every half second. `delta_dor_s` is the residual less the troposphere."""
    scenario, lines = truth.scenario, ["time_utc,station_a,station_b,delay_s,residual_s,delta_dor_s\n"]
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


def _record(truth: Truth, folder: Path, station: int, number: int) -> None:
    """One station's files of one scan. They cover it in whole seconds of the station's own clock."""
    scenario = truth.scenario
    recorder, (source, start_s, duration_s) = scenario.recorders[station], scenario.scans[number]
    tunings = [tuning(recorder, band, n) for n, band in enumerate(recorder.bands or scenario.bands)]
    stem = f"{scenario.station_ids[station]}_{number + 1:03}"
    names = [f"{stem}_c{n + 1:02}" for n in range(len(tunings))] if recorder.format == "rdef" else [stem]
    first_s = round(start_s + recorder.clock_offset_s + recorder.hidden_offset_s)
    random = scenario.random(1, station, number)
    with ExitStack() as stack:
        files = [stack.enter_context((folder / f"{name}.{_SUFFIXES[recorder.format]}").open("wb")) for name in names]
        for reading_s in range(first_s, first_s + math.ceil(duration_s)):
            waves = (voltage(truth, source, station, n, reading_s, t.rate_hz, random) for n, t in enumerate(tunings))
            codes = np.stack([writers.quantise(wave, recorder.bits) for wave in waves], axis=1)
            second = writers.Second(parse_utc(scenario.start) // NS + reading_s, reading_s)
            if recorder.format == "rdef":
                for n, file in enumerate(files):
                    file.write(writers.rdef(codes[:, n : n + 1], second, recorder, tunings[n]))
            else:
                files[0].write((writers.vdif if recorder.format == "vdif" else writers.mark5b)(codes, second, recorder))


def write_observation(scenario: Scenario, folder: Path) -> Path:
    """Returns the job file."""
    folder.mkdir(parents=True, exist_ok=True)
    truth = Truth(scenario)
    write_truth(truth, folder / "truth.csv")
    with ThreadPoolExecutor(4) as pool:
        places = np.ndindex(len(scenario.recorders), len(scenario.scans))
        list(pool.map(lambda place: _record(truth, folder, *place), places))
    write_delay_table(truth, folder / "delays.csv")
    write_text(folder / "job.toml", job_text(scenario))
    return folder / "job.toml"
