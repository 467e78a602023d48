"""delta_dor.tdm: a CCSDS 503.0-B-2 Tracking Data Message. The recipient subtracts quasar from spacecraft."""

import datetime
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ...pipeline._common import Array, is_good
from ...pipeline._model import ionosphere_delay_s
from .._time import NS, format_utc
from .schedule import calibrator_scans, middle_s
from .solution import Solution

_BANDS_HZ = {"P": 1e9, "L": 2e9, "S": 4e9, "C": 7e9, "X": 12e9, "KU": 18e9, "K": 25e9, "KA": 40e9, "W": np.inf}
_LIGHT_M_PER_S = 299_792_458.0


def _name(text: str) -> str:
    """Only printable ASCII is allowed."""
    return text.encode("ascii", "backslashreplace").decode()[:200]


def _records(
    solution: Solution, index: int, baseline: int, time_s: Array, residual_s: Array, sky_hz: float
) -> dict[int, float]:
    """Whole delays, by when the first station received the wavefront. The ionosphere is put back in."""
    job, model = solution.job, solution.models[index]
    a, b = job.baselines[baseline]
    media_s = ionosphere_delay_s(model.baseline_tec_tecu(a, b, time_s), sky_hz)
    received_ns = job.scans[index].start_ns + np.rint((time_s + model.delay_at(time_s)[a]) * NS).astype(np.int64)
    return dict(zip(received_ns.tolist(), (model.baseline_delay_s(a, b, time_s) + residual_s + media_s).tolist()))


def _segment(
    solution: Solution,
    source: str,
    baseline: int,
    keyword: str,
    frequencies: dict[int, float],
    records: dict[int, float],
) -> Iterator[str]:
    job, times_ns = solution.job, sorted(records)
    times = format_utc(times_ns, "ns")
    band = next(name for name, top_hz in _BANDS_HZ.items() if min(frequencies.values()) < top_hz)
    calibrated = bool(calibrator_scans(job))
    yield "META_START"
    yield (
        "COMMENT Clocks and instrumental delays were removed, so no CLOCK_BIAS applies."
        if calibrated
        else "COMMENT Uncalibrated: only the a priori clocks were removed."
    )
    yield "COMMENT Troposphere and ionosphere are left in. RANGE_MODULUS is in seconds."
    if keyword == "DOR":
        yield "COMMENT TRANSMIT_FREQ_1 is the carrier as received at the geocentre."
    yield from ("TIME_SYSTEM = UTC", f"START_TIME = {times[0]}", f"STOP_TIME = {times[-1]}")
    names = [source, *(job.stations[station].id for station in job.baselines[baseline])]
    yield from (f"PARTICIPANT_{number} = {_name(name)}" for number, name in enumerate(names, 1))
    yield from (
        "MODE = SINGLE_DIFF",
        "PATH_1 = 1,2",
        "PATH_2 = 1,3",
        f"TRANSMIT_BAND = {band}",
        f"RECEIVE_BAND = {band}",
        "TIMETAG_REF = RECEIVE",
    )
    if keyword == "DOR":
        yield from (f"INTEGRATION_INTERVAL = {job.processing.group_integration_s!r}", "INTEGRATION_REF = MIDDLE")
    yield from ("RANGE_MODE = ONE_WAY", "RANGE_MODULUS = 0.0", "RANGE_UNITS = s")
    yield from (f"DATA_QUALITY = {'VALIDATED' if calibrated else 'RAW'}", "META_STOP", "DATA_START")
    yield from (f"TRANSMIT_FREQ_1 = {format_utc(t, 'ns')[0]} {frequencies[t]:.15E}" for t in sorted(frequencies))
    yield from (f"{keyword} = {time} {records[t] + 0.0:.15E}" for time, t in zip(times, times_ns))
    yield "DATA_STOP"


def render_tdm(solution: Solution) -> str | None:
    """None if there is no good row, since a message needs a segment."""
    job = solution.job
    segments: dict[tuple[str, int, str], tuple[dict[int, float], dict[int, float]]] = defaultdict(lambda: ({}, {}))

    def add(index: int, baseline: int, keyword: str, time_s: Array, residual_s: Array, sky_hz: float) -> None:
        frequencies, records = segments[job.source_of(job.scans[index]).name, baseline, keyword]
        records |= (own := _records(solution, index, baseline, time_s, residual_s, sky_hz))
        distance_m = solution.models[index].distance_m
        frequencies[min(own) - (0 if distance_m is None else round(distance_m[0] / _LIGHT_M_PER_S * NS))] = sky_hz

    for (index, baseline), group in solution.group.items():
        if (good := is_good(group.flag)).any():
            add(index, baseline, "DOR", group.time_s[good], group.residual_s[good], solution.carrier_hz[index])
    for (index, baseline), quasar in solution.references.items():
        if not quasar.flag:
            time_s, calibration = np.array([middle_s(job, index)]), solution.calibrations[index, baseline]
            sky_hz = float(calibration.middle_hz[calibration.usable].mean())
            add(index, baseline, "VLBI_DELAY", time_s, quasar.delay_s + quasar.rate * (time_s - quasar.time_s), sky_hz)
    if not segments:
        return None
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    lines = ["CCSDS_TDM_VERS = 2.0", f"CREATION_DATE = {now}", f"ORIGINATOR = {_name(job.originator)}"]
    for key in sorted(segments, key=lambda key: (key[1], key[2], key[0])):
        lines += _segment(solution, *key, *segments[key])
    return "\n".join(lines) + "\n"
