"""What each station got in each channel, and what to say of a listed channel that gave nothing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...pipeline._common import Array, Channels, Mask, SkyChannel
from ...pipeline._observables import Solution
from .._base import DELAY_TABLES, PassWarning
from .._job import Channel, Job, exclusions
from .._store import Store


class ChannelUse(NamedTuple):
    """Arrays are over the stations."""

    number: int
    low_hz: float
    snr: Array  # the best on a calibrator: 0 without a fringe, and not a number without data
    is_wanted: Mask  # listed, and not excluded, in a scan from which the station has other data


def channel_uses(job: Job, solution: Solution, store: Store) -> list[ChannelUse]:
    """Of each mode."""
    by_mode: dict[Channels, list[ChannelUse]] = {}
    for index in solution.schedule.calibrators:
        channels = store.channels(index)
        stations = len(job.stations)
        snr = np.full((len(channels), stations), np.nan)
        for baseline in job.baselines_in(index):
            for band, _, fringes, _ in solution.raw[index, baseline]:
                channel_snr = np.where(fringes.detected, fringes.separate.snr, 0.0)
                pair = list(job.baselines[baseline])
                snr[:, pair] = np.fmax(snr[:, pair], np.where(band & fringes.has_data, channel_snr, np.nan)[:, None])
        uses = by_mode.setdefault(
            channels,
            [ChannelUse(n, channel.low_hz, snr[n], np.zeros(stations, bool)) for n, channel in enumerate(channels)],
        )
        for use, channel, channel_snr in zip(uses, channels, snr):
            use.snr[:] = np.fmax(use.snr, channel_snr)
            for station in np.flatnonzero(np.isnan(use.snr) & np.isfinite(snr).any(axis=0)).tolist():
                listed = job.channels_of(job.in_mode(job.stations[station], job.scans[index].mode))
                is_excluded = any(one.takes(use.number) for one in exclusions(job, index))
                use.is_wanted[station] |= not is_excluded and any(_holds(one, channel) for one in listed)
    return [use for uses in by_mode.values() for use in uses]


def _holds(listed: Channel, channel: SkyChannel) -> bool:
    """Whether its samples are real or complex."""
    beyond_hz = (channel.low_hz + channel.width_hz / 2 - listed.sky_hz) * (1 if listed.sideband == "U" else -1)
    feeds = {listed.polarisation, channel.polarisation} - {""}
    same_hand = len(feeds) < 2 or len(feeds & {"R", "L"}) == 1
    return same_hand and -channel.width_hz / 4 < beyond_hz < listed.sample_rate_hz / 2


def channel_warnings(job: Job, uses: list[ChannelUse]) -> Iterator[PassWarning]:
    for number, station in enumerate(job.stations):
        if idle := [use for use in uses if use.is_wanted[number] and np.isnan(use.snr[number])]:
            names = ", ".join(f"{use.number} ({use.low_hz / 1e6:.2f} MHz)" for use in idle)
            text = (
                f"{station.id} shares no data with another station in channel {names}; "
                "check its sky_hz and polarisation, and that its thread was recorded."
            )
            yield PassWarning(text, (station.id,), tables=DELAY_TABLES)
