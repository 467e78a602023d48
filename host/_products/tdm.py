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
from .._job import Job, Scan


def _name(text: str) -> str:
    """Only printable ASCII is allowed."""
    return text.encode("ascii", "backslashreplace").decode()[:200]


class _Heading(NamedTuple):
    """What a segment is of, in the order of the message."""

    baseline: int
    keyword: Literal["DOR", "VLBI_DELAY"]
    source: str
    band: str


@dataclass
class _Records:
    """Both are by instant."""

    frequency_hz: dict[int, float] = field(default_factory=dict)  # when it was sent
    delay_s: dict[int, float] = field(default_factory=dict)  # when the first station received it

    def add(self, scan: Scan, observed: Observed, sky_hz: float) -> None:
        received_ns = scan.instants_ns(observed.received_s).tolist()
        self.delay_s |= zip(received_ns, observed.delay_s.tolist())
        self.frequency_hz[min(received_ns) - round(observed.light_time_s * NS)] = sky_hz


def render_tdm(job: Job, solution: Solution) -> str | None:
    """None if there is no good row, since a message needs a segment."""
    if not (segments := _collect(job, solution)):
        return None
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    lines = ["CCSDS_TDM_VERS = 2.0", f"CREATION_DATE = {now}", f"ORIGINATOR = {_name(job.originator)}"]
    for heading in sorted(segments):
        lines += _metadata(job, heading, segments[heading], calibrated=bool(solution.schedule.calibrators))
        lines += _data(heading, segments[heading])
    return "\n".join(lines) + "\n"


def _collect(job: Job, solution: Solution) -> dict[_Heading, _Records]:
    scans = solution.schedule.scans
    segments: dict[_Heading, _Records] = defaultdict(_Records)
    for (index, baseline), group in solution.group.items():
        if (good := is_good(group.flag)).any():
            model, sky_hz = solution.models[index], solution.carrier_hz[index]
            observed = as_observed(model, job.baselines[baseline], group.time_s[good], group.residual_s[good], sky_hz)
            segments[_Heading(baseline, "DOR", scans[index].source, band_name(sky_hz))].add(
                job.scans[index], observed, sky_hz
            )
    for (index, baseline), bands in solution.references.items():
        for calibration, quasar in ((own.calibration, own.found.quasar) for own in bands if not own.found.quasar.flag):
            model, sky_hz, middle_s = solution.models[index], calibration.sky_hz, scans[index].middle_s
            time_s, residual_s = np.array([middle_s]), np.array([quasar.delay_at(middle_s)])
            observed = as_observed(model, job.baselines[baseline], time_s, residual_s, sky_hz)
            heading = _Heading(baseline, "VLBI_DELAY", scans[index].source, band_name(sky_hz))
            segments[heading].add(job.scans[index], observed, sky_hz)
    return segments


def _metadata(job: Job, heading: _Heading, records: _Records, *, calibrated: bool) -> Iterator[str]:
    start, stop = format_utc([min(records.delay_s), max(records.delay_s)], "ns")
    participants = [heading.source, *(job.stations[station].id for station in job.baselines[heading.baseline])]
    yield "META_START"
    if calibrated:
        yield "COMMENT Clocks and instrumental delays were removed, so no CLOCK_BIAS applies."
    else:
        yield "COMMENT Uncalibrated: only the a priori clocks were removed."
    yield "COMMENT Troposphere and ionosphere are left in. RANGE_MODULUS is in seconds."
    if heading.keyword == "DOR":
        yield "COMMENT TRANSMIT_FREQ_1 is the carrier as received at the geocentre."
    yield from ("TIME_SYSTEM = UTC", f"START_TIME = {start}", f"STOP_TIME = {stop}")
    yield from (f"PARTICIPANT_{number} = {_name(name)}" for number, name in enumerate(participants, 1))
    yield from ("MODE = SINGLE_DIFF", "PATH_1 = 1,2", "PATH_2 = 1,3")
    yield from (f"TRANSMIT_BAND = {heading.band}", f"RECEIVE_BAND = {heading.band}", "TIMETAG_REF = RECEIVE")
    if heading.keyword == "DOR":
        yield from (f"INTEGRATION_INTERVAL = {job.processing.group_integration_s!r}", "INTEGRATION_REF = MIDDLE")
    yield from ("RANGE_MODE = ONE_WAY", "RANGE_MODULUS = 0.0", "RANGE_UNITS = s")
    yield from (f"DATA_QUALITY = {'VALIDATED' if calibrated else 'RAW'}", "META_STOP")


def _data(heading: _Heading, records: _Records) -> Iterator[str]:
    yield "DATA_START"
    for keyword, values in (("TRANSMIT_FREQ_1", records.frequency_hz), (heading.keyword, records.delay_s)):
        times_ns = sorted(values)
        # Adding zero turns -0.0 into 0.0.
        yield from (
            f"{keyword} = {time} {values[t] + 0.0:.15E}" for time, t in zip(format_utc(times_ns, "ns"), times_ns)
        )
    yield "DATA_STOP"
