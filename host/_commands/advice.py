"""What to change in the job, where a calibrator gives no fringe. It is found in the recordings, and then kept."""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from .._base import DELAY_TABLES, PassWarning, write_text
from .._correlator import SEARCH_LIMIT_S, SEARCHED_SECONDS, OutOfTime, Search, Setup, leap_remark, leap_seconds
from .._formats import show_utc
from .._job import Job
from .._products import Symptom
from .._store import ADVICE

log = logging.getLogger("dorfringe")
_SEARCHED_SCANS = 2  # a station may have missed the first
_CLOCK_SPREAD_S = 1e-3  # a maser is nearer to UTC than this
_VERSION = 1
_UNSEARCHED = "`dorfringe run` searches the recordings for the cause."


def advice(
    folder: Path, job: Job, found: Sequence[Symptom], setup: Setup | None, scans: Sequence[int]
) -> list[PassWarning]:
    """For each symptom. `scans` numbers the job's in `setup`; without one, only what was kept is known."""
    causes = {}
    if setup:
        causes = {
            symptom.describe(job): _cause(setup, symptom, [scans[index] for index in symptom.scans])
            for symptom in found
        }
        if causes:
            write_text(folder / ADVICE, json.dumps({"version": _VERSION, "causes": causes}, indent=1))
        else:
            (folder / ADVICE).unlink(missing_ok=True)
    else:
        with suppress(OSError, ValueError, KeyError, TypeError):
            causes = dict(json.loads((folder / ADVICE).read_text())["causes"])
    return [
        PassWarning(
            text=f"{symptom.describe(job)}. {causes.get(symptom.describe(job), _UNSEARCHED)}",
            stations=tuple(job.stations[n].id for n in (symptom.station, symptom.other)[: 1 + symptom.is_shared]),
            tables=DELAY_TABLES,
        )
        for symptom in found
    ]


def _cause(setup: Setup, symptom: Symptom, scans: list[int]) -> str:
    job = setup.job_file.job
    search = Search(setup, scans[:_SEARCHED_SCANS], symptom.other, symptom.station)
    log.info("%s; searching for the cause", symptom.describe(job))
    found: list[str] = []
    try:
        found += _channel_faults(job, search, symptom)
        if found or symptom.channels:
            return " ".join(found) or "Check their sky_hz, and the station's log."
        return _station_fault(setup, search, symptom, scans[0])
    except OutOfTime:
        return " ".join([*found, f"The search for the cause stopped at its limit of {SEARCH_LIMIT_S:g} s."])


def _channel_faults(job: Job, search: Search, symptom: Symptom) -> Iterator[str]:
    """If a whole station is lost, the first channel tells whether the others are worth trying."""
    name = job.stations[symptom.station].id + f" (or {job.stations[symptom.other].id})" * symptom.is_shared
    lost = [channel for channel in search.channels() if channel in symptom.channels or not symptom.channels]
    places: dict[int, int] = {}
    for channel in lost:
        if turned := search.other_sideband(channel):
            keys = f'sideband = "{turned.channel.sideband}" and sky_hz = {turned.channel.sky_hz:.0f}'
            yield f"In channel {channel} at {name}, the other sideband gives a fringe: set {keys}."
        elif search.is_other_sideband_at_both(channel):
            yield f"In channel {channel}, the other sideband gives a fringe if both stations have it."
        elif (place := search.true_place(channel, lost)) is not None:
            places[channel] = place
        elif not symptom.channels and channel == lost[0]:
            return
    for channel, place in places.items():
        if places.get(place) != channel:
            yield f"At {name}, channel {channel} is recorded in the place of channel {place}; list them in that order."
        elif channel < place:
            yield f"Channels {channel} and {place} at {name} look swapped; list them in the other order."


def _station_fault(setup: Setup, search: Search, symptom: Symptom, scan: int) -> str:
    stations = setup.job_file.job.stations
    if search.channels() and (pair := search.swapped_files(search.channels()[0])):
        return f"The files of {stations[pair[0]].id} and {stations[pair[1]].id} look swapped."
    if (error_s := search.clock_error_s()) is None:
        return f"There is none with clock errors of up to {SEARCHED_SECONDS} whole seconds either."
    remedy = clock_remedy(setup.job_file.job, symptom.station, setup.job_file.job.scans[scan].start_ns, error_s)
    return f"There is one with {remedy}.{_leap_advice(setup, symptom.other, symptom.station, error_s)}"


def clock_remedy(job: Job, number: int, time_ns: int, error_s: float) -> str:
    """Return the keys that add `error_s` to the clock that a station has at some time.

    They are the whole clock, since an offset in the job replaces all of a schedule's clocks. Where there are several,
    a break replaces only one.
    """
    station = job.stations[number]
    restarts = sorted((one for one in station.breaks if one.clock_offset_s is not None), key=lambda one: one.time_ns)
    earlier = [one for one in restarts if one.time_ns <= time_ns]
    clock = earlier[-1] if earlier else station
    text = f"clock_offset_s = {(clock.clock_offset_s or 0.0) + error_s:.9f} for {station.id}"
    if clock.drifts and clock.clock_epoch_ns is not None:
        keys = "clock_rate", "clock_quadratic_per_s", "clock_cubic_per_s2"
        terms = ", ".join(f"{key} = {value:.10g}" for key in keys if (value := getattr(clock, key)))
        text += f", at {terms} and clock_epoch = {show_utc(clock.clock_epoch_ns)}Z"
    if earlier or (restarts and job.vex):
        since_ns = earlier[-1].time_ns if earlier else min(scan.start_ns for scan in job.scans)
        text += f", in a [[station.break]] with time = {show_utc(since_ns)}Z"
    return text


def _leap_advice(setup: Setup, best: int, station: int, error_s: float) -> str:
    """Either of the two may be the one that is behind."""
    job = setup.job_file.job
    for blamed, behind_s in ((station, -error_s), (best, error_s)):
        seconds = leap_seconds(setup.files[blamed], job.epoch_s)
        if seconds and abs(behind_s - seconds) < _CLOCK_SPREAD_S:
            text = f" {job.stations[blamed].id} is behind, and {leap_remark(seconds)}"
            return text + ("." if blamed == station else f": take {seconds} from its clock_offset_s instead.")
    return ""
