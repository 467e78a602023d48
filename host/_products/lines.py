"""Which of a spacecraft's listed lines were found, and what to say of the others."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...pipeline._common import Array, Mask
from ...pipeline._measurement import tone_cn0_hz
from ...pipeline._observables import Solution
from .._base import SPACECRAFT_TABLES, PassWarning
from .._job import Job, exclusions
from .._store import CELLS, Store
from .panels import spread

_SCANS = 8  # that are looked at
_DUMPS = 6000
_PLAIN_HZ = 100.0  # a line this strong at two stations should show at the others


class LineUse(NamedTuple):
    source: str
    offset_hz: float
    cn0_hz: Array  # [station]: the most in any scan, or zero
    is_recorded: Mask  # [station]
    has_band: bool  # modulated power in its channel is used
    is_excluded: bool  # anywhere


def line_uses(job: Job, solution: Solution, store: Store) -> list[LineUse]:
    uses = []
    for name, scans in solution.schedule.passes.items():
        source = job.source_of(job.scans[scans[0]])
        stations = len(job.stations)
        offsets_hz = [0.0, *source.subcarrier_offsets_hz, *source.tone_offsets_hz]
        cn0_hz = np.zeros((len(offsets_hz), stations))
        is_recorded = np.zeros((len(offsets_hz), stations), bool)
        has_band, is_excluded = np.zeros((2, len(offsets_hz)), bool)
        for index in spread(scans, _SCANS):
            tones = store.tones(index, slice(_DUMPS), with_cells=False)
            cells = store.scan(index).get(CELLS)
            banded = set() if cells is None else set(cells.fields("channel")[()].tolist())
            for line, own_hz, weight in zip(tones.lines, tone_cn0_hz(tones).T, tones.weight.sum(axis=2).T > 0):
                row = offsets_hz.index(line.offset_hz)
                cn0_hz[row] = np.maximum(cn0_hz[row], own_hz)
                is_recorded[row] = is_recorded[row] | weight
                has_band[row] |= line.channel in banded and weight.any()
                is_excluded[row] |= any(
                    exclusion.takes(line.channel, line.offset_hz) for exclusion in exclusions(job, index)
                )
        uses += [
            LineUse(name, *row) for row in zip(offsets_hz, cn0_hz, is_recorded, has_band.tolist(), is_excluded.tolist())
        ]
    return uses


def line_warnings(job: Job, uses: list[LineUse]) -> Iterator[PassWarning]:
    for source in dict.fromkeys(use.source for use in uses):
        for text, stations in _faults(job, [use for use in uses if use.source == source]):
            yield PassWarning(text, stations, source, SPACECRAFT_TABLES)


def _faults(job: Job, every: list[LineUse]) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Of one spacecraft's lines, each with any station that it is confined to. The carrier need not be recorded."""
    wanted = [use for use in every if use.offset_hz and not (use.has_band or use.is_excluded)]
    hears = np.any([use.cn0_hz > 0 for use in every], axis=0)
    if not (hears.any() or any(use.has_band for use in every)):
        yield f"No signal of {every[0].source} was found; check its carrier_hz, and that it was sending.", ()
        return
    if not job.baselines:  # the tones serve only delays
        return
    if outside := [use for use in wanted if use.is_recorded.sum() < 2]:
        yield f"{_name(outside)} in no channel that two stations recorded; check the offsets, and sky_hz.", ()
    if unseen := [use for use in wanted if use.is_recorded.sum() > 1 and np.count_nonzero(use.cn0_hz) < 2]:
        yield f"{_name(unseen)} not found, and not used; check the offsets, and that they were sent.", ()
    for station in np.flatnonzero(hears):
        lost = [use for use in wanted if use.is_recorded[station] and not use.cn0_hz[station]]
        if lost := [use for use in lost if np.sum(use.cn0_hz > _PLAIN_HZ) > 1]:
            name = job.stations[station].id
            yield f"{_name(lost)} not seen at {name}; check its channels' order and sidebands.", (name,)


def _name(uses: list[LineUse]) -> str:
    offsets = ", ".join(f"{use.offset_hz:.0f}" for use in uses)
    return f"The line{'s' * (len(uses) > 1)} of {uses[0].source} at {offsets} Hz {'are' if len(uses) > 1 else 'is'}"
