"""The Tracking Data Messages of delays, and the table of their records. docs/navigation.md tells how to model them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...pipeline._common import NS, Array, Integers, concatenated, is_good, rows_of
from ...pipeline._measurement import band_name
from ...pipeline._observables import Key, Solution, as_observed
from .._base import PassWarning
from .._formats import format_utc, text_cell
from .._job import Job
from .rows import Block, csv_lines, short
from .tdm_text import comment, data, flight_s, link_of, message, quality, when_and_who

_NOT_DOR = (
    "PHASE DELAY, NOT ORDINARY DOR: carrier phase over frequency, with its whole cycles fixed.",
    "The ionosphere shortens these delays. Only a source's segment less its reference's is a measurement.",
)
_LEFT_IN = (
    "Left in: troposphere, ionosphere, antenna axis offsets, tides and loading. RANGE_MODULUS is in seconds.",
    "tdm_records.csv has each record's sigmas, media and clocks, under the same time.",
)
_CALIBRATED = (
    "Clocks and instruments were removed, so no CLOCK_BIAS applies. What the model lacked towards the calibrators went "
    "with them. So subtract a quasar's residual from the spacecraft's, even where that quasar is only a calibrator."
)


class _Heading(NamedTuple):
    """What a segment is of, in the order of the message."""

    baseline: int
    keyword: Literal["DOR", "VLBI_DELAY"]
    source: str
    band: str
    remark: str
    modulus: str  # to four digits, since it follows the Doppler shift


class _Errors(NamedTuple):
    """Of some delays. Each is one value, or one for each delay."""

    sigma_s: Array | float = np.nan  # independent from record to record
    shared_sigma_s: Array | float = np.nan
    modulus_s: Array | float = 0.0
    undetected_s: Array | float = np.nan
    residual_clock_s: Array | float = np.nan


class _Records(NamedTuple):
    """Arrays over a segment's records. All but the first three are columns of the table."""

    received_ns: Integers  # at the first station
    sent_ns: Integers
    sent_hz: Array
    scan: Integers
    delay_s: Array
    sigma_s: Array
    shared_sigma_s: Array
    random_sigma_s: Array
    systematic_sigma_s: Array
    modulus_s: Array
    undetected_s: Array
    troposphere_s: Array
    ionosphere_s: Array
    clock_s: Array
    residual_clock_s: Array


RECORD_COLUMNS = ("time_utc", "source", "station_a", "station_b", "message", "keyword", "band", *_Records._fields[3:])


class DelayMessage:
    def __init__(self, name: str, job: Job, solution: Solution, *, of_phase: bool) -> None:
        self.name = name
        self._job = job
        self._solution = solution
        self._of_phase = of_phase
        self._parts: dict[_Heading, list[_Records]] = defaultdict(list)

    def add(self, key: Key, time_s: Array, residual_s: Array, sky_hz: float, errors: _Errors, remark: str = "") -> None:
        """Add some delays of one scan on one baseline, at geocentric times from the scan's start."""
        index, baseline = key
        a, b = self._job.baselines[baseline]
        scan = self._job.scans[index]
        source = self._job.source_of(scan)
        model = self._solution.models[index]
        clocks = self._solution.schedule.scans[index].clocks
        budget = None if self._of_phase else self._solution.budgets.get(key)
        observed = as_observed(model, (a, b), time_s, residual_s, sky_hz, of_phase=self._of_phase)
        received_ns = scan.instants_ns(observed.received_s)
        troposphere_s = (
            np.full((len(clocks), model.time_s.size), np.nan) if model.troposphere_s is None else model.troposphere_s
        )
        columns = errors._asdict() | {
            "received_ns": received_ns,
            "sent_ns": received_ns.min() - round(flight_s(source, model) * NS),
            "sent_hz": source.transmit_hz or sky_hz,
            "scan": index + 1,
            "delay_s": observed.delay_s,
            "random_sigma_s": budget.random_s if budget else np.nan,
            "systematic_sigma_s": budget.systematic_s if budget else np.nan,
            "troposphere_s": np.interp(time_s, model.time_s, troposphere_s[b] - troposphere_s[a]),
            "ionosphere_s": np.nan if model.tec_tecu is None else observed.ionosphere_s,
            "clock_s": clocks[b].at(time_s) - clocks[a].at(time_s),
        }
        records = _Records(**{name: np.broadcast_to(values, time_s.shape) for name, values in columns.items()})
        keyword: Literal["DOR", "VLBI_DELAY"] = "DOR" if source.kind == "spacecraft" else "VLBI_DELAY"
        for modulus_s in np.unique(records.modulus_s):
            heading = _Heading(baseline, keyword, source.name, band_name(sky_hz), remark, f"{modulus_s:.3e}")
            self._parts[heading].append(rows_of(records, records.modulus_s == modulus_s))

    def _segments(self) -> Iterator[tuple[_Heading, _Records]]:
        """A reference's scan may serve two of the spacecraft's, and is written once."""
        for heading in sorted(self._parts):
            records = concatenated(self._parts[heading])
            yield heading, rows_of(records, np.unique(records.received_ns, return_index=True)[1])

    def text(self, warnings: Sequence[PassWarning]) -> str | None:
        segments = (self._segment(heading, records, warnings) for heading, records in self._segments())
        return message(self._job, self.name, segments, _NOT_DOR * self._of_phase + _LEFT_IN)

    def _segment(self, heading: _Heading, records: _Records, warnings: Sequence[PassWarning]) -> Iterator[str]:
        job = self._job
        is_calibrated = bool(self._solution.schedule.calibrators)
        source = next(source for source in job.sources if source.name == heading.source)
        link = link_of(job, source, job.baselines[heading.baseline], heading.band)
        reasons, data_quality = quality(warnings, "referenced_phase_delay" if self._of_phase else "delta_dor", link)
        remarks = [_NOT_DOR[0]] * self._of_phase + [heading.remark]
        remarks.append(_CALIBRATED if is_calibrated else "Uncalibrated: only the a priori clocks were removed.")
        if heading.keyword == "DOR" and not (source.transmit_hz or source.uplink_ramps):
            remarks.append("What was sent is not known. TRANSMIT_FREQ_1 is the carrier as received at the geocentre.")
        if modulus_s := float(records.modulus_s.mean()):
            remarks.append(
                "Only the a priori orbit resolved the ambiguity. The delays may be out by multiples of RANGE_MODULUS."
            )
        yield from ("META_START", *(line for remark in remarks for line in comment(remark)), *reasons)
        if self._of_phase:
            yield "TRACK_ID = FIXED_PHASE_DELAY_NOT_GROUP_DELAY"
        times_ns = records.received_ns.tolist()
        yield from when_and_who(times_ns, link.participants)
        yield from ("MODE = SINGLE_DIFF", f"PATH_1 = {link.path_to(2)}", f"PATH_2 = {link.path_to(3)}")
        yield from (*link.band_lines(int(records.sent_ns[0])), "TIMETAG_REF = RECEIVE")
        if heading.keyword == "DOR":
            interval_s = job.processing.phase_integration_s if self._of_phase else job.processing.group_integration_s
            yield from (f"INTEGRATION_INTERVAL = {interval_s!r}", "INTEGRATION_REF = MIDDLE")
        yield from ("RANGE_MODE = ONE_WAY", f"RANGE_MODULUS = {f'{modulus_s:.9E}' if modulus_s else '0.0'}")
        yield from ("RANGE_UNITS = s", f"DATA_QUALITY = {data_quality if is_calibrated else 'RAW'}", "META_STOP")
        steady_hz = dict(zip(records.sent_ns.tolist(), records.sent_hz.tolist()))
        sent = link.sent(steady_hz, times_ns[-1])
        yield from data({**sent, heading.keyword: dict(zip(times_ns, records.delay_s.tolist()))})

    def table_lines(self) -> Iterator[Block]:
        for heading, records in self._segments():
            stations = (self._job.stations[number].id for number in self._job.baselines[heading.baseline])
            names = ",".join([*map(text_cell, (heading.source, *stations)), self.name, heading.keyword, heading.band])
            columns = (
                short(values) if name.endswith(("sigma_s", "undetected_s")) else values
                for name, values in records._asdict().items()
                if name in RECORD_COLUMNS
            )
            yield csv_lines(format_utc(records.received_ns, "ns"), names, *columns)


def group_delay_message(job: Job, solution: Solution) -> DelayMessage:
    tdm = DelayMessage("delta_dor.tdm", job, solution, of_phase=False)
    for key, group in solution.group.items():
        if (rows := rows_of(group, is_good(group.flag))).time_s.size:
            errors = _Errors(
                rows.noise_sigma_s, rows.calibration_sigma_s, rows.modulus_s, rows.undetected_s, rows.clock_s
            )
            tdm.add(key, rows.time_s, rows.residual_s, solution.carrier_hz[key[0]], errors)
    for key, bands in solution.quasar_delays.items() if solution.group else ():
        scan = solution.schedule.scans[key[0]]
        remark = (
            "A reference quasar."
            if scan.kind == "reference"
            else "A calibrator: use it only where there is no reference."
        )
        for delay in bands:
            errors = _Errors(delay.sigma_s, residual_clock_s=delay.clock_s)
            tdm.add(key, np.array([delay.time_s]), np.array([delay.residual_s]), delay.sky_hz, errors, remark)
    return tdm


def fixed_phase_message(job: Job, solution: Solution) -> DelayMessage:
    """The reference is written with the model's delays, so that the recipient's own model can take their place."""
    tdm = DelayMessage("fixed_phase_delay.tdm", job, solution, of_phase=True)
    scans = solution.schedule.scans
    for (index, baseline), (others, reference, delays) in solution.referenced.items():
        if (rows := rows_of(delays, delays.is_fixed)).time_s.size:
            sky_hz = solution.carrier_hz[index]
            noise_s = np.sqrt(np.maximum(rows.sigma_s**2 - rows.carried_s**2, 0))
            errors = _Errors(noise_s, np.hypot(rows.carried_s, rows.bias_sigma_s), rows.modulus_s)
            remark = f"Less the residual of its reference, {reference}"
            tdm.add((index, baseline), rows.time_s, rows.residual_s, sky_hz, errors, remark)
            for other in others:
                is_craft = scans[other].kind == "spacecraft"
                in_beam_s = rows.time_s + (scans[index].start_s - scans[other].start_s)
                time_s = in_beam_s if is_craft else np.array([scans[other].middle_s])
                remark = f"Modelled, not measured: the reference of {scans[index].source}"
                its_hz = solution.carrier_hz[other] if is_craft else sky_hz
                tdm.add((other, baseline), time_s, 0 * time_s, its_hz, _Errors(), remark)
    return tdm
