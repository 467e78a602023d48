"""Cross-correlating a spacecraft's modulated power between the stations, in a frame that follows its carrier."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import Spectra
from ...pipeline._acquisition import ChannelSpectra, Dumps, Window
from ...pipeline._common import Array, Mask, ratio
from .engine import Engine
from .mixing import Grid, Mixer
from .plan import CELL_DUMPS
from .reader import Reader
from .slices import Slice

_TILE = 16  # kernels do best on a multiple of this many bins
_DITHER_SAMPLES = 3
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread most evenly
_EDGE_BINS = 2  # the taper's main lobe, within which a channel's edge mixes in its image
# Tapered segments that overlap by half lose 5% of the information. Summed over bins, each is worth this much.
_LOOKS_PER_SEGMENT = 1 / 2.05


def band_spectra(work: Slice, window: Window, stations: Sequence[int], span: Dumps, engine: Engine) -> ChannelSpectra:
    """Every bin from the window's first cell to its last."""
    craft = work.craft
    inputs = {s: entry for s, entry in work.scan.bands[window.channel].inputs.items() if s in stations}
    bins = np.arange(window.cells[0] * window.cell_bins, (window.cells[-1] + 1) * window.cell_bins)
    count = max(round(2 * span.dump_s * window.bin_hz), 1)
    # A taper begins on a sample, so it is up to half of one early or late. Where the spectrum slopes within a bin, that
    # acts as a delay. So the segments drift by a sample through each dump, and the dumps are dithered.
    sample_s = 1 / min(entry.thread.sample_rate_hz for entry in inputs.values())
    starts_s = span.begin_s + np.arange(span.dumps) * span.dump_s
    starts_s += (np.rint(starts_s / span.dump_s) * _GOLDEN % 1 - 0.5) * _DITHER_SAMPLES * sample_s + sample_s / 2
    grid = Grid(work, starts_s, np.full(span.dumps, count), (span.dump_s - sample_s) / count, 1 / window.bin_hz)
    first_hz = craft.nominal_hz + window.line_hz + bins[0] * window.bin_hz
    cuts = {s: grid.cut(s, [Mixer(entry, first_hz, craft.ratio(window.line_hz))]) for s, entry in inputs.items()}
    points = min(-(-bins.size // _TILE) * _TILE, *(cut.segment_samples for cut in cuts.values()))

    a, b = np.triu_indices(len(cuts))
    products = np.zeros((a.size, span.dumps, max(bins.size, points)), np.complex64)
    segments = np.zeros((a.size, span.dumps))
    piece_bytes = sum(cut.thread.bytes_per_s for cut in cuts.values()) * span.dump_s + products[:, 0].nbytes

    plan = engine.chunks(span.dumps, piece_bytes)
    reader = Reader(work.recordings, [(pieces, list(cuts.items())) for pieces in plan], engine.threads)

    def compute(chunk: int) -> Spectra:
        return engine.backend.cross_spectra(reader.streams(chunk), grid.count[plan[chunk]], points, tapered=True)

    for pieces, found in zip(plan, engine.each(compute, range(len(plan)))):
        products[:, pieces, :points] = found.products[0].swapaxes(0, 1)
        segments[:, pieces] = found.segments.T

    # A transform that reaches beyond the dumps would need samples that a live run does not have yet.
    beyond = int(max(1 / window.bin_hz - grid.segment_s, 0) / 2 / span.dump_s + 0.8)
    if beyond:
        products[:, :beyond] = products[:, -beyond:] = segments[:, :beyond] = segments[:, -beyond:] = 0
    products = products[..., : bins.size]
    recorded = np.array([_recorded(*cut.passband_hz(), bins.size, window.bin_hz) for cut in cuts.values()])
    power = ratio(products[a == b].real.sum(axis=1, dtype=float), segments[a == b].sum(axis=1)[:, None]) * recorded
    cross = products[a != b] * ratio(1, segments[a != b]).astype(np.float32)[..., None]
    looks = segments[a != b] * _LOOKS_PER_SEGMENT * min(2 * grid.segment_s * window.bin_hz, 1)
    return ChannelSpectra(list(cuts), bins, cross, looks, power)


def _recorded(low_hz: Array, high_hz: Array, bins: int, bin_hz: float) -> Mask:
    place = np.arange(bins)
    return np.asarray((place > low_hz.max() / bin_hz + _EDGE_BINS) & (place < high_hz.min() / bin_hz - _EDGE_BINS))


def correlate_windows(work: Slice, engine: Engine) -> NDArray[np.void]:
    """A row for each cell of one step's windows. docs/outputs.md describes the columns."""
    stations = len(work.recordings)
    dump_s = CELL_DUMPS * work.scan.dump_s
    row = _row_type(stations, work.scan.dumps_per_step // CELL_DUMPS)
    end = work.dumps // CELL_DUMPS
    tables = [np.zeros(0, row)]
    for window in work.tracks[0].windows if end else []:
        first = end - math.ceil(min(window.duration_s / dump_s, end))
        span = Dumps(work.begin_s + first * dump_s, dump_s, end - first)
        spectra = band_spectra(work, window, range(stations), span, engine)
        bins = (window.cells - window.cells[0])[:, None] * window.cell_bins + np.arange(window.cell_bins)
        baselines = np.flatnonzero(np.isin(np.triu_indices(stations, 1), spectra.stations).all(axis=0))
        table = np.zeros(window.cells.size, row)
        table["start_s"] = work.begin_s
        table["dump_s"] = dump_s
        table["channel"] = window.channel
        table["line_hz"] = window.line_hz
        table["offset_hz"] = spectra.bins[bins].mean(axis=1) * window.bin_hz
        table["bin_hz"] = window.bin_hz
        table["width_hz"] = window.bin_hz * window.cell_bins
        table["timing_sigma_s"] = window.timing_sigma_s
        power = spectra.power[:, bins]
        table["power"][:, spectra.stations] = (power.mean(axis=-1) * power.all(axis=-1)).T
        table["cross"][:, baselines, first:end] = spectra.cross[..., bins].mean(axis=-1).transpose(2, 0, 1)
        table["looks"][:, baselines, first:end] = spectra.looks * window.cell_bins
        tables.append(table)
    return np.concatenate(tables)


def _row_type(stations: int, dumps: int) -> np.dtype[np.void]:
    shape = (stations * (stations - 1) // 2, dumps)
    columns: list[Any] = [(name, float) for name in ("start_s", "dump_s", "line_hz", "offset_hz", "width_hz", "bin_hz")]
    columns += [("timing_sigma_s", float), ("channel", np.int64), ("power", float, (stations,))]
    return np.dtype([*columns, ("cross", np.complex64, shape), ("looks", np.float32, shape)])
