"""One slice's phase-cal tones, at each station that lists a comb.

The tones lie at multiples of the spacing on the sky, and are fixed in the station's frame, so no delay model enters.
They are extracted on the CPU under every back end: folding them costs less than copying the samples to a GPU.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels.cpu import CpuBackend, comb_sums
from ...pipeline._common import NS, Array
from ...pipeline._measurement import comb_spacing_hz
from .._recordings import Input, Thread, checked_reads
from .._store import PHASE_CAL_ROW, combs_of
from .bands import Band
from .engine import Engine
from .mixing import Grid, Mixer
from .reader import Reader
from .setup import Setup
from .slices import Slice, whole

_PIECE_S = 0.25
_LEAST_PIECES = 16  # in a scan, since their scatter gives the noise
_MOST_TONES = 64  # in a channel
_EDGE_SHARE = 0.005  # of a channel; nearer to an edge, a tone meets its own alias
_SEGMENT_BYTES = 2**10, 2**16  # between these, folding is quick
_UNFOLDED_SAMPLES = 512
_USUAL_SPACINGS_HZ = 1e6, 2e6, 5e6, 10e6


def _tones_hz(spacing_hz: float, band: Band, entry: Input) -> Array:
    """Return the tones in one station's channel. One at 0 Hz is left out, since a sampler's offset would hide it."""
    margin_hz = _EDGE_SHARE * entry.width_hz
    low_hz = max(band.low_hz, entry.low_hz + margin_hz)
    high_hz = min(band.low_hz + band.width_hz, entry.high_hz - margin_hz)
    harmonics = np.arange(math.ceil(low_hz / spacing_hz), math.ceil(high_hz / spacing_hz))
    sky_hz = harmonics[:: max(-(-harmonics.size // _MOST_TONES), 1)] * spacing_hz
    return np.asarray(sky_hz[abs(sky_hz - entry.channel.sky_hz - entry.steering_hz) > 1])


def _segment_samples(thread: Thread, mixers: Sequence[Mixer], piece_samples: int) -> int:
    """Return a multiple of the period that all tones share, if that is short enough to fold at."""
    video_hz = [round(mixer.sky_hz - mixer.input.channel.sky_hz) for mixer in mixers]
    period = math.lcm(thread.sample_rate_hz // math.gcd(thread.sample_rate_hz, *video_hz), 8)
    period_bytes = period * thread.framing.encoding.sample_bits // 8
    if period_bytes > _SEGMENT_BYTES[1] or 4 * period > piece_samples:
        return min(_UNFOLDED_SAMPLES, piece_samples)
    return period * min(-(-_SEGMENT_BYTES[0] // period_bytes), piece_samples // (4 * period))


def _pieces_s(work: Slice) -> tuple[Array, Array]:
    """Return when each piece begins, and its length. They are the same however the scan's steps are joined."""
    piece_s = min(_PIECE_S, work.scan.dumps * work.scan.dump_s / _LEAST_PIECES)
    edges_s = [
        np.linspace(step.begin_s, step.end_s, max(round((step.end_s - step.begin_s) / piece_s), 1) + 1)
        for step in work.parts()
    ]
    return np.concatenate([edges[:-1] for edges in edges_s]), np.concatenate([np.diff(edges) for edges in edges_s])


def extract_phase_cal(work: Slice, engine: Engine) -> NDArray[np.void]:
    """Return a row for each tone and piece, in order of time."""
    tables = [np.zeros(0, PHASE_CAL_ROW)]
    for station, spacing_hz in work.scan.phase_cal_hz.items():
        by_thread = defaultdict(list)
        for channel in work.channels or range(len(work.scan.bands)):
            band = work.scan.bands[channel]
            if entry := band.inputs.get(station):
                for sky_hz in _tones_hz(spacing_hz, band, entry).tolist():
                    by_thread[entry.thread].append((channel, Mixer(entry, sky_hz)))
        for thread, tones in by_thread.items():
            tables += _of_thread(work, engine, station, thread, *zip(*tones))
    rows = np.concatenate(tables)
    return rows[np.argsort(rows["time_s"], kind="stable")]


def _of_thread(
    work: Slice, engine: Engine, station: int, thread: Thread, channels: Sequence[int], mixers: Sequence[Mixer]
) -> Iterator[NDArray[np.void]]:
    rate_hz = thread.sample_rate_hz
    begin_s, span_s = _pieces_s(work)
    scan = work.scan
    piece_s = min(_PIECE_S, scan.dumps * scan.dump_s / _LEAST_PIECES)
    length = _segment_samples(thread, mixers, max(int(piece_s * rate_hz), 1))
    # By the station's clock, each piece begins on a whole byte near the time at which the sky's signal arrives.
    second_s = scan.start_ns % NS / NS
    reading_s = np.rint((second_s + begin_s + scan.lateness_s(begin_s)[station]) * rate_hz / 8) * 8 / rate_hz
    count = np.maximum((span_s * rate_hz / length + 1e-6).astype(np.int64), 1)
    cut = Grid(work, reading_s - second_s, count, length / rate_hz, is_geocentric=False).cut(station, mixers)
    low_hz, high_hz = cut.passband_hz()
    chunks = engine.chunks(count.size, thread.bytes_per_s * span_s.max())
    reader = Reader(work.recordings, [(pieces, [(station, cut)]) for pieces in chunks], 1)
    for number, pieces in enumerate(chunks):
        sums, segments = comb_sums(reader.streams(number)[0], count[pieces])
        rows = np.zeros(sums.shape, PHASE_CAL_ROW)
        rows["time_s"] = (begin_s + span_s / 2)[pieces]
        rows["station"] = station
        rows["channel"] = np.array(channels)[:, None]
        rows["sky_hz"] = np.array([mixer.sky_hz for mixer in mixers])[:, None]
        rows["value"] = sums / np.maximum(segments * length, 1)
        rows["good_s"] = segments * length / rate_hz * ((low_hz < 0) & (high_hz > 0))[:, pieces]
        yield rows.ravel()


def unlisted_combs_hz(setup: Setup) -> dict[int, float]:
    """Return the spacing of each comb that the start of a scan shows at a station that lists none."""
    engine = Engine(CpuBackend(), 2**26)
    found: dict[int, float] = {}
    for scan in setup.scans:
        unlisted = {station for band in scan.bands for station in band.inputs} - scan.phase_cal_hz.keys() - found.keys()
        trial = replace(scan, phase_cal_hz=dict.fromkeys(sorted(unlisted), _USUAL_SPACINGS_HZ[0]))
        work = next(whole(trial).parts()).reading(setup.recordings[scan.index])
        with checked_reads(work.recordings):
            combs = combs_of(extract_phase_cal(work, engine))
        spacings_hz = {station: comb_spacing_hz(comb, _USUAL_SPACINGS_HZ) for station, comb in combs.items()}
        found |= {station: spacing_hz for station, spacing_hz in spacings_hz.items() if spacing_hz}
    return found
