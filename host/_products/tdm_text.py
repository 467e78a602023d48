"""What all our CCSDS 503.0-B-2 Tracking Data Messages share."""

import datetime
import hashlib
import json
import textwrap
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ...pipeline._measurement import band_name
from ...pipeline._model import ScanModel
from .._base import PassWarning
from .._formats import format_utc
from .._job import Job, Source

_COMMENT_WIDTH = 240  # a line has 254 characters at most
_MOST_REASONS = 5
_MARGIN_NS = 10**9  # for the stations' distance from the geocentre


class Link(NamedTuple):
    """Who takes part in a segment: the source, the receiving stations, and any other that sends up."""

    source: Source
    participants: list[str]
    receivers: int
    transmitter: int  # counted from 1
    band: str  # as received

    def path_to(self, receiver: int) -> str:
        return f"1,{receiver}" if self.transmitter == 1 else f"{self.transmitter},1,{receiver}"

    def band_lines(self, sent_ns: int) -> Iterator[str]:
        sent_hz = self.source.sent_hz(sent_ns)
        yield f"TRANSMIT_BAND = {band_name(sent_hz) if sent_hz and self.transmitter > 1 else self.band}"
        yield f"RECEIVE_BAND = {self.band}"
        if ratio := self.source.turnaround_ratio(sent_ns):
            yield from (f"TURNAROUND_NUMERATOR = {ratio[0]}", f"TURNAROUND_DENOMINATOR = {ratio[1]}")

    def sent(self, steady_hz: Mapping[int, float], last_ns: int) -> dict[str, dict[int, float]]:
        """Return the records of what was sent, by keyword and instant: the job's ramps, or else `steady_hz`.

        The ramps run up to `last_ns`. They begin with the one in force at the first instant of `steady_hz`, if the
        light time is known.
        """
        frequency, rate = (f"TRANSMIT_FREQ{kind}_{self.transmitter}" for kind in ("", "_RATE"))
        if not (ramps := self.source.uplink_ramps):
            return {frequency: dict(steady_hz)}
        has_light_time = bool(self.source.ephemeris)
        begun_ns = [ramp.time_ns for ramp in ramps if has_light_time and ramp.time_ns <= min(steady_hz) - _MARGIN_NS]
        first_ns = max(begun_ns, default=min(ramp.time_ns for ramp in ramps))
        ramps = [ramp for ramp in ramps if first_ns <= ramp.time_ns <= max(last_ns, first_ns)]
        return {
            frequency: {ramp.time_ns: ramp.frequency_hz for ramp in ramps},
            rate: {ramp.time_ns: ramp.rate_hz_per_s for ramp in ramps},
        }


def link_of(job: Job, source: Source, receivers: Sequence[int], band: str) -> Link:
    stations = [job.stations[station] for station in receivers]
    participants = [source.name, *(station.id for station in stations)]
    if not source.uplink_station:
        return Link(source, participants, len(stations), 1, band)
    for number, station in enumerate(stations, 2):
        if source.uplink_station.casefold() in station.names:
            return Link(source, participants, len(stations), number, band)
    return Link(source, [*participants, source.uplink_station], len(stations), len(participants) + 1, band)


def flight_s(source: Source, model: ScanModel) -> float:
    """From when the signal was sent, by the spacecraft or by the station that sends up."""
    return model.light_time_s * (2 if source.uplink_station else 1)


def ascii_name(text: str) -> str:
    """Only printable ASCII is allowed."""
    return text.encode("ascii", "backslashreplace").decode()[:200]


def comment(text: str) -> list[str]:
    plain = " ".join(text.encode("ascii", "backslashreplace").decode().split())
    return [f"COMMENT {line}" for line in textwrap.wrap(plain, _COMMENT_WIDTH)]


def coordinates(job: Job) -> dict[str, list[dict[str, Any]]]:
    """Return the places that the job gives its stations and quasars."""
    keys = {"id", "position_m", "velocity_m_per_year", "position_epoch_ns", "axis_offset_m", "mount"}
    stations = [
        station.model_dump(mode="json", by_alias=True, include=keys, exclude_none=True) for station in job.stations
    ]
    quasars = ((job.source_of(scan), job.place_deg(scan)) for scan in job.scans)
    places = dict.fromkeys((source.name, *place) for source, place in quasars if place and source.kind != "spacecraft")
    return {
        "stations": [station for station in stations if "position_m" in station],
        "quasars": [dict(zip(("name", "ra_deg", "dec_deg"), place)) for place in places],
    }


def message(job: Job, name: str, segments: Iterable[Iterable[str]], comments: Sequence[str]) -> str | None:
    """None without a segment, since a message needs one. The same data always get the same MESSAGE_ID."""
    if not (body := "".join(f"{line}\n" for segment in segments for line in segment)):
        return None
    places = coordinates(job)
    comments = [
        *comments,
        *(f"Station used, in the terrestrial frame: {json.dumps(station)}" for station in places["stations"]),
        *(f"Quasar used, in the ICRF: {json.dumps(quasar)}" for quasar in places["quasars"] if name != "doppler.tdm"),
    ]
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    identity = (
        f"{ascii_name(job.name)[:100]}-{name.removesuffix('.tdm')}-{hashlib.sha256(body.encode()).hexdigest()[:12]}"
    )
    header = ["CCSDS_TDM_VERS = 2.0", *(line for text in comments for line in comment(text)), f"CREATION_DATE = {now}"]
    return "\n".join([*header, f"ORIGINATOR = {ascii_name(job.originator)}", f"MESSAGE_ID = {identity}", body])


def when_and_who(times_ns: Collection[int], participants: Sequence[str]) -> Iterator[str]:
    start, stop = format_utc([min(times_ns), max(times_ns)], "ns")
    yield from ("TIME_SYSTEM = UTC", f"START_TIME = {start}", f"STOP_TIME = {stop}")
    yield from (f"PARTICIPANT_{number} = {ascii_name(name)}" for number, name in enumerate(participants, 1))


def quality(warnings: Iterable[PassWarning], table: str, link: Link) -> tuple[list[str], str]:
    """Return the comments that say why a segment is degraded, and its DATA_QUALITY."""
    reasons = [
        one.text for one in warnings if one.touches(table, link.participants[1 : 1 + link.receivers], link.source.name)
    ]
    if len(reasons) > _MOST_REASONS:
        reasons[_MOST_REASONS:] = [f"{len(reasons) - _MOST_REASONS} more warnings are in summary.json."]
    return [line for text in reasons for line in comment(f"Degraded: {text}")], "DEGRADED" if reasons else "VALIDATED"


def data(records: Mapping[str, Mapping[int, float]]) -> Iterator[str]:
    """Each keyword's values, by instant."""
    yield "DATA_START"
    for keyword, values in records.items():
        times_ns = sorted(values)
        # Adding zero turns -0.0 into 0.0.
        yield from (
            f"{keyword} = {time} {values[t] + 0.0:.15E}" for time, t in zip(format_utc(times_ns, "ns"), times_ns)
        )
    yield "DATA_STOP"
