"""A station's channels in a VEX mode, under the keys of a job's `[[channel]]`."""

import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from .vex_blocks import Blocks, Definition, Fields, said
from .vex_values import vex_quantity

Sampling = Literal["real", "edge", "centred"]  # the last two are complex, and say where 0 Hz is
_BY_FORMAT: dict[str, Sampling] = {"C": "edge", "D": "centred"}  # the letter after VDIF
_BY_THREAD: dict[str, Sampling] = {"complex": "edge", "complexssb": "edge", "complexdsb": "centred"}


class _Recorded(NamedTuple):
    """What a mode says of the recording of one channel."""

    place: tuple[int, ...] = ()
    rate_hz: float | None = None
    sampling: Sampling | None = None


class _Mode(NamedTuple):
    """As one station has it."""

    blocks: Blocks
    name: str
    code: str

    def definitions(self, block: str) -> list[Definition]:
        owners = self.blocks.named("MODE", self.name), self.blocks.named("STATION", self.code)
        of_mode, of_station = (self.blocks.referred(owner, block, self.code) for owner in owners)
        return of_mode or of_station

    def said(self, block: str, key: str) -> list[Fields]:
        return said(self.definitions(block), key)


def read_channels(blocks: Blocks, mode_name: str, code: str) -> list[dict[str, Any]]:
    """In the order of the recording. Where several $FREQ blocks use one link name, they follow each other."""
    mode = _Mode(blocks, mode_name, code)
    recorded = _recorded(mode)
    hands = _hands(mode)
    sampling = _sampling_of_tracks(mode)
    found = []
    links: list[str] = []
    for fields, rate_hz in _defined(mode):
        link = fields[4]
        converter = "".join(fields[5:6])
        if link in recorded or not recorded:
            how = recorded.get(link, _Recorded())
            channel = _channel(fields, how.rate_hz or rate_hz, how.sampling or sampling)
            place = (links.count(link), how.place) if recorded else (0, ())
            found.append((place, channel | {"polarisation": hands.get(converter, "")}))
            links.append(link)
    return [channel for _, channel in sorted(found, key=lambda item: item[0])]


def _defined(mode: _Mode) -> Iterator[tuple[Fields, float | None]]:
    """Each chan_def, with the sample rate of its own block if that has one."""
    usual = mode.said("FREQ", "sample_rate") + mode.said("BITSTREAMS", "stream_sample_rate")
    usual += mode.said("TRACKS", "sample_rate")
    for definition in mode.definitions("FREQ"):
        rates = said([definition], "sample_rate") + usual
        for fields in said([definition], "chan_def"):
            yield fields, vex_quantity(rates[0][0]) if rates else None


def _channel(fields: Fields, rate_hz: float | None, sampling: Sampling) -> dict[str, Any]:
    """A chan_def's frequency is always the band's edge."""
    sky_hz = vex_quantity(fields[1])
    sideband = fields[2].upper()
    width_hz = vex_quantity(fields[3])
    rate_hz = rate_hz or 2 * width_hz
    if sampling == "real" and rate_hz < 2 * width_hz:
        sampling = "centred"  # too slow for real samples
    elif sampling != "real" and rate_hz >= 2 * width_hz:
        rate_hz /= 2  # the rate that real samples would have, as VEX 1.5 states it
    if sampling == "centred":
        sky_hz += width_hz / 2 if sideband == "U" else -width_hz / 2
    return {"sky_hz": sky_hz, "sample_rate_hz": rate_hz, "sideband": sideband, "centred": sampling != "edge"}


def _recorded(mode: _Mode) -> dict[str, _Recorded]:
    """By link name, from the first block that lists any."""
    threads = {(fields[0], fields[1]): fields for fields in mode.said("DATASTREAMS", "thread")}
    # Streams that use the same thread ids follow each other, as their files are numbered.
    streams = list(dict.fromkeys(stream for stream, _ in threads))
    are_apart = len({int(fields[2]) for fields in threads.values()}) < len(threads)
    streamed = {}
    for stream, thread, link, place, *_ in mode.said("DATASTREAMS", "channel"):
        members = threads[stream, thread]
        sampling = _BY_THREAD.get("".join(members[6:7]).lower())
        streamed[link] = _Recorded(
            (streams.index(stream) * are_apart, int(members[2]), int(place)), vex_quantity(members[4]), sampling
        )
    places: dict[str, tuple[int, ...]] = (
        {f[0]: (int(f[1]), int(f[2])) for f in mode.said("THREADS", "channel")}
        or {f[0]: (int(f[-1] or f[2]),) for f in mode.said("BITSTREAMS", "stream_def") if f[1].lower() == "sign"}
        or {f[1]: (int(f[3]), int(f[4])) for f in mode.said("TRACKS", "fanout_def") if f[2].lower() == "sign"}
    )
    return streamed or {link: _Recorded(place) for link, place in places.items()}


def _sampling_of_tracks(mode: _Mode) -> Sampling:
    for fields in mode.said("TRACKS", "track_frame_format"):
        if match := re.match(r"(?:INTERLACED)?VDIF([CD])", fields[0].upper()):
            return _BY_FORMAT[match[1]]
    return "real"


def _hands(mode: _Mode) -> dict[str, str]:
    """The polarisation of each baseband converter."""
    by_input = {fields[0]: fields[2] for fields in mode.said("IF", "if_def")}
    return {fields[0]: by_input.get(fields[2], "") for fields in mode.said("BBC", "BBC_assign")}
