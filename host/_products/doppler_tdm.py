"""The Tracking Data Message of each station's received frequencies."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...pipeline._common import NS, is_good
from ...pipeline._measurement import band_name
from ...pipeline._observables import Solution
from .._base import PassWarning
from .._job import Job
from .rows import tags_ns
from .tdm_text import data, flight_s, link_of, message, quality, when_and_who


class _Heading(NamedTuple):
    """What a segment is of, in the order of the message."""

    source: str
    station: int
    band: str
    span_s: float  # a scan's last integration may be shorter


def doppler_tdm(job: Job, solution: Solution, warnings: Sequence[PassWarning]) -> str | None:
    received_hz: dict[_Heading, dict[int, float]] = defaultdict(dict)  # by instant
    sent_ns: dict[_Heading, int] = {}
    clocks_s: dict[int, dict[int, float]] = defaultdict(dict)  # by station and instant
    for (index, station), doppler in solution.doppler.items():
        scan = solution.schedule.scans[index]
        good = is_good(doppler.flag)
        model = solution.models[index]
        for span_s in np.unique(doppler.span_s[good]).tolist():
            rows = good & (doppler.span_s == span_s)
            heading = _Heading(scan.source, station, band_name(solution.carrier_hz[index]), round(span_s, 6))
            times_ns = tags_ns(job, index, doppler.reading_s[rows]).tolist()
            received_hz[heading] |= zip(times_ns, doppler.frequency_hz[rows].tolist())
            before_s = flight_s(job.source_of(job.scans[index]), model) + span_s
            sent_ns.setdefault(heading, times_ns[0] - round(before_s * NS))
        if good.any() and any(clock := scan.clocks[station]):
            ends_s = np.array([0, scan.duration_s])
            clocks_s[station] |= zip(tags_ns(job, index, ends_s).tolist(), clock.at(ends_s).tolist())
    segments = [
        _segment(job, heading, received_hz[heading], sent_ns[heading], warnings) for heading in sorted(received_hz)
    ]
    segments += [_clock(job, station, offset_s) for station, offset_s in sorted(clocks_s.items())]
    return message(job, "doppler.tdm", segments, ["doppler.csv has each record's sigma, under the same time."])


def _segment(
    job: Job, heading: _Heading, received_hz: dict[int, float], sent_ns: int, warnings: Sequence[PassWarning]
) -> Iterator[str]:
    source = next(source for source in job.sources if source.name == heading.source)
    link = link_of(job, source, [heading.station], heading.band)
    reasons, data_quality = quality(warnings, "doppler", link)
    yield "META_START"
    yield "COMMENT Times and frequencies are by the station's clock. Media, axis offset and feed rotation are left in."
    yield from reasons
    yield from when_and_who(received_hz, link.participants)
    yield from ("MODE = SEQUENTIAL", f"PATH = {link.path_to(2)}")
    yield from (*link.band_lines(sent_ns), "TIMETAG_REF = RECEIVE")
    yield from (f"INTEGRATION_INTERVAL = {heading.span_s!r}", "INTEGRATION_REF = MIDDLE", "FREQ_OFFSET = 0.0")
    yield from (f"DATA_QUALITY = {data_quality}", "META_STOP")
    sent_hz = source.sent_hz(sent_ns)
    sent = link.sent({sent_ns: sent_hz}, max(received_hz)) if sent_hz else {}
    yield from data({**sent, "RECEIVE_FREQ_2": received_hz})


def _clock(job: Job, station: int, offset_s: dict[int, float]) -> Iterator[str]:
    yield from ("META_START", "COMMENT The station's clock less UTC, as the job states it. It has not been applied.")
    yield from when_and_who(offset_s, ["UTC", job.stations[station].id])
    yield "META_STOP"
    yield from data({"CLOCK_BIAS": offset_s})
