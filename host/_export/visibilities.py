"""A correlation's visibilities, in the conventions of FITS-IDI.

A baseline is the first station's position minus the second's. A source at (l, m) from the phase centre has the phase
`-2 pi (u l + v m)`, so the visibilities are the complex conjugates of those in correlation.h5.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ...pipeline._common import NS, Array, Channels, Complex, Integers, ratio, turn
from ...pipeline._model import coordinates_deg, direction_of, uvw_s
from ...pipeline._observables import Solution
from .._formats import EarthTable
from .._store import Store, point_frequencies_hz, received_power

_BLOCK_VALUES = 2**21  # are held at once
_SECOND_HANDS = "L", "Y", "V"


class Band(NamedTuple):
    first_hz: float  # of its first spectral channel
    width_hz: float


class Field(NamedTuple):
    name: str
    ra_deg: float
    dec_deg: float


class ScanLayout(NamedTuple):
    scan: int
    field: Field
    bands: tuple[Band, ...]


class Block(NamedTuple):
    """Rows of one scan, in order of time. Arrays begin with [row]."""

    layout: ScanLayout
    time_ns: Integers
    pair: Integers  # [row, 2]
    integration_s: float
    uvw_s: Array  # [row, 3]
    flux: Complex  # [row, band, spectral channel, polarisation]: correlation coefficients
    weight: Array  # [row, band, polarisation]: the share of good data


class Visibilities(NamedTuple):
    scans: list[ScanLayout]
    feeds: str  # "R", "RL", "X" or "XY"
    points: int
    blocks: Iterable[Block]


def quasar_visibilities(store: Store, earth: EarthTable) -> Visibilities:
    job = store.job
    scans = [index for index, scan in enumerate(job.scans) if job.source_of(scan).kind != "spacecraft"]
    scans.sort(key=lambda index: job.scans[index].start_ns)
    feeds = _feeds(store, scans)
    layouts = []
    for index in scans:
        place_deg = job.place_deg(job.scans[index])
        assert place_deg
        field = Field(job.source_of(job.scans[index]).name, *place_deg)
        layouts.append(ScanLayout(index, field, _arranged(store.channels(index))[0]))
    blocks = (block for layout in layouts for block in _quasar_blocks(store, layout, feeds, earth))
    return Visibilities(layouts, feeds, job.processing.spectral_points, blocks)


def _feeds(store: Store, scans: list[int]) -> str:
    hands = {channel.polarisation for index in scans for channel in store.channels(index)}
    both = "XY" if hands - {""} and not hands & {"R", "L"} else "RL"
    return both if hands.intersection(_SECOND_HANDS) else both[0]


def _arranged(channels: Channels) -> tuple[tuple[Band, ...], Integers, Integers]:
    """Return the bands, and each channel's band and polarisation. The two hands at one frequency share a band."""
    seen: dict[tuple[Band, int], int] = defaultdict(int)
    keys = []
    hands = [int(channel.polarisation in _SECOND_HANDS) for channel in channels]
    for channel, hand in zip(channels, hands):
        band = Band(channel.low_hz, channel.width_hz)
        keys.append((band, seen[band, hand]))
        seen[band, hand] += 1
    ordered = sorted(set(keys))
    return tuple(band for band, _ in ordered), np.array([ordered.index(key) for key in keys]), np.array(hands)


def _quasar_blocks(store: Store, layout: ScanLayout, feeds: str, earth: EarthTable) -> Iterator[Block]:
    """Only a scan's mean power spectra are stored, so each integration's autocorrelations repeat them."""
    job = store.job
    index = layout.scan
    group = store.scan(index)
    channels = store.channels(index)
    passbands = store.passbands(index)
    _, band, hand = _arranged(channels)
    dumps, _, points = group["cross"].shape[1:]
    dump_s = float(group.attrs["dump_s"])
    width_hz = np.array([channel.width_hz for channel in channels])
    stations = list(range(len(job.stations)))
    power = received_power(group, stations, point_frequencies_hz(channels, passbands, points), passbands)
    level = np.sqrt(ratio(power.sum(axis=2), np.count_nonzero(power, axis=2)))
    gain = ratio(power > 0, level[..., None]).astype(np.float32)
    # A scan's spectral channels follow its Doppler shift by whole channels, and FITS-IDI has them fixed.
    stored = np.arange(points) - np.rint(passbands.shift_hz / width_hz * points).astype(int)[:, None]
    is_stored = (stored >= 0) & (stored < points)
    pairs = list(combinations_with_replacement(job.stays[index], 2))
    a, b = np.transpose(pairs)
    position_m = np.array([station.position_m for station in job.stations])
    size = max(_BLOCK_VALUES // (len(pairs) * len(channels) * points), 1)
    for first in range(0, dumps, size):
        part = slice(first, min(first + size, dumps))
        time_ns = job.scans[index].instants_ns(group.attrs["first_s"] + (np.arange(dumps)[part] + 0.5) * dump_s)
        flux = np.zeros((time_ns.size, len(pairs), len(layout.bands), points, len(feeds)), np.complex64)
        weight = np.zeros((time_ns.size, len(pairs), len(layout.bands), len(feeds)), np.float32)
        segments = group["segments"][part]
        for place, (one, other) in enumerate(pairs):
            if one == other:
                counted = segments[:, [one in pair for pair in job.baselines]].max(axis=1)
                spectra = power[one] * gain[one] ** 2 * (counted > 0)[..., None]
            else:
                counted = segments[:, (baseline := job.baselines.index((one, other)))]
                spectra = group["cross"][baseline, part].conj() * gain[one] * gain[other] * ratio(1, counted)[..., None]
            spectra = np.take_along_axis(spectra, stored.clip(0, points - 1)[None], axis=2) * is_stored
            flux[:, place, band, :, hand] = spectra.swapaxes(0, 1)
            weight[:, place, band, hand] = counted * points / width_hz / dump_s
        station_s = uvw_s(position_m, direction_of(*layout.field[1:]), time_ns, earth.around(time_ns))
        kept = np.asarray(weight.any(axis=(2, 3)))
        yield Block(
            layout,
            time_ns[kept.nonzero()[0]],
            np.array(pairs)[kept.nonzero()[1]],
            dump_s,
            (station_s[:, a] - station_s[:, b])[kept],
            flux[kept],
            weight[kept],
        )


def spacecraft_visibilities(store: Store, solution: Solution) -> Visibilities:
    """Return each spacecraft's carrier against its reference, with unit amplitude, once for each normal point.

    The phase centre follows the a priori orbit, and u and v allow for the wavefront's curvature.
    """
    job = store.job
    schedule = solution.schedule
    layouts: dict[int, ScanLayout] = {}
    blocks = []
    phases = [(phase, one.scans) for one in solution.cycle_passes for phase in one.phases]
    for phase, scans in sorted(phases, key=lambda item: (item[0].time_s, item[0].pair)):
        of_source = [n for n in scans if schedule.scans[n].source == phase.source]
        index = min(of_source, key=lambda n: abs(schedule.scans[n].start_s + schedule.scans[n].middle_s - phase.time_s))
        first = schedule.passes[phase.source][0]
        direction = solution.models[first].direction
        assert direction is not None
        # The Doppler shift changes through the pass, so u and v are scaled to the frequency that the file states.
        sky_hz = round(solution.carrier_hz[first])
        layout = ScanLayout(index, Field(phase.source, *coordinates_deg(direction)), (Band(sky_hz, 1.0),))
        layouts.setdefault(index, layout)
        w_s = solution.models[index].baseline_delay_s(
            *phase.pair, np.array(phase.time_s - schedule.scans[index].start_s)
        )
        blocks.append(
            Block(
                layout=layout,
                time_ns=np.array([job.epoch_s * NS + round(phase.time_s * NS)]),
                pair=np.array([phase.pair]),
                integration_s=phase.span_s,
                uvw_s=np.array([[*phase.cycles_per_rad / sky_hz, w_s]]),
                flux=np.full((1, 1, 1, 1), turn(-phase.phase_cycles)),
                weight=np.ones((1, 1, 1)),
            )
        )
    return Visibilities(list(layouts.values()), _feeds(store, list(layouts))[0], 1, blocks)
