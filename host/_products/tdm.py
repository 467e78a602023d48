"""The Tracking Data Messages of delays. The recipient subtracts the reference's segment from the spacecraft's."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ...pipeline._common import NS, Array, is_good
from ...pipeline._measurement import band_name
from ...pipeline._observables import Key, Solution, as_observed
from .._job import Job
from .tdm_text import ascii_name, data, flight_s, link_of, message, quality, when_and_who
from .verdict import Verdict

_NOT_DOR = (
    "PHASE DELAY, NOT ORDINARY DOR: carrier phase over frequency, with its whole cycles fixed.",
    "The ionosphere shortens these delays. Only a source's segment less its reference's is a measurement.",
)


class _Heading(NamedTuple):
    """What a segment is of, in the order of the message."""

    baseline: int
    keyword: Literal["DOR", "VLBI_DELAY"]
    source: str
    band: str
    remark: str = ""


@dataclass
class _Records:
    """Both are by instant."""

    frequency_hz: dict[int, float] = field(default_factory=dict)  # when it was sent
    delay_s: dict[int, float] = field(default_factory=dict)  # when the first station received it


class _Message:
    def __init__(self, job: Job, solution: Solution, *, of_phase: bool) -> None:
        self._job, self._solution, self._of_phase = job, solution, of_phase
        self._segments: dict[_Heading, _Records] = defaultdict(_Records)

    def add(self, key: Key, time_s: Array, residual_s: Array, sky_hz: float, remark: str = "") -> None:
        (index, baseline), job = key, self._job
        scan, model = job.scans[index], self._solution.models[index]
        observed = as_observed(model, job.baselines[baseline], time_s, residual_s, sky_hz, of_phase=self._of_phase)
        source, received_ns = job.source_of(scan), scan.instants_ns(observed.received_s).tolist()
        keyword: Literal["DOR", "VLBI_DELAY"] = "DOR" if source.kind == "spacecraft" else "VLBI_DELAY"
        records = self._segments[_Heading(baseline, keyword, source.name, band_name(sky_hz), remark)]
        records.delay_s |= zip(received_ns, observed.delay_s.tolist())
        records.frequency_hz[min(received_ns) - round(flight_s(source, model) * NS)] = source.transmit_hz or sky_hz

    def text(self, verdict: Verdict) -> str | None:
        segments = (self._segment(heading, verdict) for heading in sorted(self._segments))
        return message(self._job, segments, _NOT_DOR * self._of_phase)

    def _segment(self, heading: _Heading, verdict: Verdict) -> Iterator[str]:
        job, records, is_calibrated = self._job, self._segments[heading], bool(self._solution.schedule.calibrators)
        source = next(own for own in job.sources if own.name == heading.source)
        link = link_of(job, source, job.baselines[heading.baseline], heading.band)
        yield "META_START"
        if self._of_phase:
            yield from (f"COMMENT {_NOT_DOR[0]}", f"COMMENT {heading.remark}")
        if is_calibrated:
            yield "COMMENT Clocks and instrumental delays were removed, so no CLOCK_BIAS applies."
        else:
            yield "COMMENT Uncalibrated: only the a priori clocks were removed."
        yield "COMMENT Troposphere and ionosphere are left in. RANGE_MODULUS is in seconds."
        if heading.keyword == "DOR" and source.transmit_hz is None:
            yield "COMMENT What was sent is not known. TRANSMIT_FREQ_1 is the carrier as received at the geocentre."
        if self._of_phase:
            yield "TRACK_ID = FIXED_PHASE_DELAY_NOT_GROUP_DELAY"
        yield from when_and_who(records.delay_s, link.participants)
        yield from ("MODE = SINGLE_DIFF", f"PATH_1 = {link.path_to(2)}", f"PATH_2 = {link.path_to(3)}")
        yield from (f"TRANSMIT_BAND = {link.transmit_band}", f"RECEIVE_BAND = {heading.band}", "TIMETAG_REF = RECEIVE")
        if heading.keyword == "DOR":
            interval_s = job.processing.phase_integration_s if self._of_phase else job.processing.group_integration_s
            yield from (f"INTEGRATION_INTERVAL = {interval_s!r}", "INTEGRATION_REF = MIDDLE")
        yield from ("RANGE_MODE = ONE_WAY", "RANGE_MODULUS = 0.0", "RANGE_UNITS = s")
        yield from (f"DATA_QUALITY = {quality(verdict) if is_calibrated else 'RAW'}", "META_STOP")
        yield from data({f"TRANSMIT_FREQ_{link.transmitter}": records.frequency_hz, heading.keyword: records.delay_s})


def delta_dor_tdm(job: Job, solution: Solution, verdict: Verdict) -> str | None:
    tdm = _Message(job, solution, of_phase=False)
    for key, group in solution.group.items():
        if (good := is_good(group.flag)).any():
            tdm.add(key, group.time_s[good], group.residual_s[good], solution.carrier_hz[key[0]])
    for key, bands in solution.references.items():
        middle_s = solution.schedule.scans[key[0]].middle_s
        for sky_hz, delay_s in bands:
            tdm.add(key, np.array([middle_s]), np.array([delay_s]), sky_hz)
    return tdm.text(verdict)


def fixed_phase_tdm(job: Job, solution: Solution, verdict: Verdict) -> str | None:
    """The reference is written with the model's delays, so that the recipient's own model can take their place."""
    tdm, scans = _Message(job, solution, of_phase=True), solution.schedule.scans
    for (index, baseline), (others, reference, delays) in solution.referenced.items():
        if delays.is_fixed.any():
            time_s, sky_hz = delays.time_s[delays.is_fixed], solution.carrier_hz[index]
            remark = f"Less the residual of its reference, {ascii_name(reference)}"
            tdm.add((index, baseline), time_s, delays.residual_s[delays.is_fixed], sky_hz, remark)
            for other in others:
                when_s, its_hz = np.array([scans[other].middle_s]), sky_hz
                if scans[other].kind == "spacecraft":
                    when_s, its_hz = time_s + (scans[index].start_s - scans[other].start_s), solution.carrier_hz[other]
                remark = f"Modelled, not measured: the reference of {ascii_name(scans[index].source)}"
                tdm.add((other, baseline), when_s, 0 * when_s, its_hz, remark)
    return tdm.text(verdict)
