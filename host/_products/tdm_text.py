"""What all our CCSDS 503.0-B-2 Tracking Data Messages share."""

import datetime
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from ...pipeline._measurement import band_name
from ...pipeline._model import ScanModel
from .._formats import format_utc
from .._job import Job, Source
from .verdict import Verdict


class Link(NamedTuple):
    """Who takes part in a segment: the source, the receiving stations, and any other that sends up."""

    participants: list[str]
    transmitter: int  # counted from 1
    transmit_band: str

    def path_to(self, receiver: int) -> str:
        return f"1,{receiver}" if self.transmitter == 1 else f"{self.transmitter},1,{receiver}"


def link_of(job: Job, source: Source, receivers: Sequence[int], band: str) -> Link:
    stations = [job.stations[station] for station in receivers]
    participants = [source.name, *(station.id for station in stations)]
    if not (source.uplink_station and source.transmit_hz):
        return Link(participants, 1, band)
    for number, station in enumerate(stations, 2):
        if source.uplink_station.casefold() in station.names:
            return Link(participants, number, band_name(source.transmit_hz))
    return Link([*participants, source.uplink_station], len(participants) + 1, band_name(source.transmit_hz))


def flight_s(source: Source, model: ScanModel) -> float:
    """From when the signal was sent, by the spacecraft or by the station that sends up."""
    return model.light_time_s * (2 if source.uplink_station else 1)


def ascii_name(text: str) -> str:
    """Only printable ASCII is allowed."""
    return text.encode("ascii", "backslashreplace").decode()[:200]


def message(job: Job, segments: Iterable[Iterable[str]], comments: Sequence[str] = ()) -> str | None:
    """None without a segment, since a message needs one."""
    if not (body := [line for segment in segments for line in segment]):
        return None
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    header = ["CCSDS_TDM_VERS = 2.0", *(f"COMMENT {text}" for text in comments), f"CREATION_DATE = {now}"]
    return "\n".join([*header, f"ORIGINATOR = {ascii_name(job.originator)}", *body]) + "\n"


def when_and_who(times_ns: Collection[int], participants: Sequence[str]) -> Iterator[str]:
    start, stop = format_utc([min(times_ns), max(times_ns)], "ns")
    yield from ("TIME_SYSTEM = UTC", f"START_TIME = {start}", f"STOP_TIME = {stop}")
    yield from (f"PARTICIPANT_{number} = {ascii_name(name)}" for number, name in enumerate(participants, 1))


def quality(verdict: Verdict) -> str:
    return "VALIDATED" if verdict == "good" else "DEGRADED"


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
