"""delta_dor.tdm: a CCSDS 503.0-B-2 Tracking Data Message. The recipient subtracts quasar from spacecraft."""

import datetime
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ...pipeline._common import NS, is_good
from ...pipeline._navigation import Observed, as_observed
from ...pipeline._quasar import band_name
from ...pipeline._solve import Solution
from .._formats import format_utc
from .._job import Job, Scan, Source
from .verdict import Verdict


def _name(text: str) -> str:
    """Only printable ASCII is allowed."""
    return text.encode("ascii", "backslashreplace").decode()[:200]


class _Heading(NamedTuple):
    """What a segment is of, in the order of the message."""

    baseline: int
    keyword: Literal["DOR", "VLBI_DELAY"]
    source: str
    band: str


class _Link(NamedTuple):
    """Who takes part in a segment: the source, the two stations, and any other that sends up."""

    participants: list[str]
    transmitter: int  # counted from 1
    transmit_band: str
    is_stated: bool = True  # whether the job gives the transmitted frequency


@dataclass
class _Records:
    """Both are by instant."""

    frequency_hz: dict[int, float] = field(default_factory=dict)  # when it was sent
    delay_s: dict[int, float] = field(default_factory=dict)  # when the first station received it

    def add(self, scan: Scan, source: Source, observed: Observed, sky_hz: float) -> None:
        received_ns = scan.instants_ns(observed.received_s).tolist()
        self.delay_s |= zip(received_ns, observed.delay_s.tolist())
        flight_s = observed.light_time_s * (2 if source.uplink_station else 1)
        self.frequency_hz[min(received_ns) - round(flight_s * NS)] = source.transmit_hz or sky_hz


def render_tdm(job: Job, solution: Solution, verdict: Verdict) -> str | None:
    """None if there is no good row, since a message needs a segment."""
    if not (segments := _collect(job, solution)):
        return None
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    lines = ["CCSDS_TDM_VERS = 2.0", f"CREATION_DATE = {now}", f"ORIGINATOR = {_name(job.originator)}"]
    for heading in sorted(segments):
        link = _link(job, heading)
        lines += _metadata(
            job, heading, link, segments[heading], verdict, calibrated=bool(solution.schedule.calibrators)
        )
        lines += _data(heading, link, segments[heading])
    return "\n".join(lines) + "\n"


def _collect(job: Job, solution: Solution) -> dict[_Heading, _Records]:
    scans = solution.schedule.scans
    segments: dict[_Heading, _Records] = defaultdict(_Records)
    for (index, baseline), group in solution.group.items():
        if (good := is_good(group.flag)).any():
            model, sky_hz = solution.models[index], solution.carrier_hz[index]
            observed = as_observed(model, job.baselines[baseline], group.time_s[good], group.residual_s[good], sky_hz)
            heading = _Heading(baseline, "DOR", scans[index].source, band_name(sky_hz))
            segments[heading].add(job.scans[index], job.source_of(job.scans[index]), observed, sky_hz)
    for (index, baseline), bands in solution.references.items():
        for calibration, quasar in ((own.calibration, own.found.quasar) for own in bands if not own.found.quasar.flag):
            model, sky_hz, middle_s = solution.models[index], calibration.sky_hz, scans[index].middle_s
            time_s, residual_s = np.array([middle_s]), np.array([quasar.delay_at(middle_s)])
            observed = as_observed(model, job.baselines[baseline], time_s, residual_s, sky_hz)
            heading = _Heading(baseline, "VLBI_DELAY", scans[index].source, band_name(sky_hz))
            segments[heading].add(job.scans[index], job.source_of(job.scans[index]), observed, sky_hz)
    return segments


def _link(job: Job, heading: _Heading) -> _Link:
    source = next(own for own in job.sources if own.name == heading.source)
    stations = [job.stations[station] for station in job.baselines[heading.baseline]]
    participants = [source.name, *(station.id for station in stations)]
    if not (source.uplink_station and source.transmit_hz):
        return _Link(participants, 1, heading.band, is_stated=source.transmit_hz is not None)
    for number, station in enumerate(stations, 2):
        if source.uplink_station.casefold() in station.names:
            return _Link(participants, number, band_name(source.transmit_hz))
    return _Link([*participants, source.uplink_station], 4, band_name(source.transmit_hz))


def _metadata(
    job: Job, heading: _Heading, link: _Link, records: _Records, verdict: Verdict, *, calibrated: bool
) -> Iterator[str]:
    start, stop = format_utc([min(records.delay_s), max(records.delay_s)], "ns")
    to_source = "1" if link.transmitter == 1 else f"{link.transmitter},1"
    yield "META_START"
    if calibrated:
        yield "COMMENT Clocks and instrumental delays were removed, so no CLOCK_BIAS applies."
    else:
        yield "COMMENT Uncalibrated: only the a priori clocks were removed."
    yield "COMMENT Troposphere and ionosphere are left in. RANGE_MODULUS is in seconds."
    if heading.keyword == "DOR" and not link.is_stated:
        yield "COMMENT What was sent is not known. TRANSMIT_FREQ_1 is the carrier as received at the geocentre."
    yield from ("TIME_SYSTEM = UTC", f"START_TIME = {start}", f"STOP_TIME = {stop}")
    yield from (f"PARTICIPANT_{number} = {_name(name)}" for number, name in enumerate(link.participants, 1))
    yield from ("MODE = SINGLE_DIFF", f"PATH_1 = {to_source},2", f"PATH_2 = {to_source},3")
    yield from (f"TRANSMIT_BAND = {link.transmit_band}", f"RECEIVE_BAND = {heading.band}", "TIMETAG_REF = RECEIVE")
    if heading.keyword == "DOR":
        yield from (f"INTEGRATION_INTERVAL = {job.processing.group_integration_s!r}", "INTEGRATION_REF = MIDDLE")
    yield from ("RANGE_MODE = ONE_WAY", "RANGE_MODULUS = 0.0", "RANGE_UNITS = s")
    quality = "RAW" if not calibrated else "VALIDATED" if verdict == "good" else "DEGRADED"
    yield from (f"DATA_QUALITY = {quality}", "META_STOP")


def _data(heading: _Heading, link: _Link, records: _Records) -> Iterator[str]:
    yield "DATA_START"
    for keyword, values in (
        (f"TRANSMIT_FREQ_{link.transmitter}", records.frequency_hz),
        (heading.keyword, records.delay_s),
    ):
        times_ns = sorted(values)
        # Adding zero turns -0.0 into 0.0.
        yield from (
            f"{keyword} = {time} {values[t] + 0.0:.15E}" for time, t in zip(format_utc(times_ns, "ns"), times_ns)
        )
    yield "DATA_STOP"
