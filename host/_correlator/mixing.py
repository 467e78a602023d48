"""The delay model, the clocks and the oscillators, turned into the polynomials that the kernels take."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...gpu_kernels import Packed, Stream
from ...pipeline._common import NS, Array, Integers, Mask, wrap
from .._recordings import Input, Radio, Span, Thread
from .slices import Slice

_LEAST_GAP = 2**16  # samples between pieces that are worth skipping
_EDGE_HZ = 100.0  # closer to a channel's edge, a line overlaps its own image


@dataclass(frozen=True)
class Mixer:
    """Brings `sky_hz` at the geocentre, and a share of the tracked carrier's offset, to zero frequency."""

    input: Input
    sky_hz: float
    carrier_ratio: float = 0.0  # how much of the track's phase it follows
    shift_hz: Array | None = None  # for each piece


class Grid:
    """Pieces of geocentric time, each `count` segments long, with the model at their start, middle and end.

    Segments are `segment_s` apart. They overlap if `length_s` is more than that. Unless `is_geocentric`, times
    are by the station's own clock, and no model enters.
    """

    def __init__(
        self,
        work: Slice,
        begin_s: Array,
        count: Integers,
        segment_s: float,
        length_s: float | None = None,
        *,
        is_geocentric: bool = True,
    ) -> None:
        self.work = work
        self.count = count
        self.segment_s = segment_s
        self.length_s = length_s or segment_s
        self.node_s = begin_s[:, None] + np.outer(count * segment_s, [0, 0.5, 1])
        self.late_s = work.scan.lateness_s(self.node_s) * is_geocentric
        self.carrier_cycles: Array | float = 0.0
        if work.tracks and is_geocentric:
            _, self.carrier_cycles, steering_s = work.steering.at(self.node_s)
            self.late_s += steering_s
        # Each piece counts from a whole second of its own, which keeps sample numbers and phases small.
        start_s, start_ns = divmod(work.scan.start_ns, NS)
        whole_s = np.floor(self.node_s[:, 1] + start_ns / NS)
        self.origin_s = start_s + whole_s.astype(np.int64)
        self.local_s = self.node_s - whole_s[:, None] + start_ns / NS

    def cut(self, station: int, mixers: Sequence[Mixer]) -> "Cut":
        """For mixers whose inputs share a thread."""
        thread = mixers[0].input.thread
        late_s = self.late_s[station]
        length = round(self.length_s * thread.sample_rate_hz)
        reading_s = self.local_s + late_s
        steering = self.work.recordings[station].steering(thread)
        lag_s, steered_cycles, is_split = steering.at(self.origin_s, reading_s) if steering else (0.0, 0.0, False)
        # One polynomial cannot span a radio's retune, or a gap after which it samples at other instants.
        is_void = np.broadcast_to(is_split & isinstance(thread.framing, Radio), self.count.shape)
        position = (reading_s - lag_s) * thread.sample_rate_hz
        # The delay at a segment's middle places it.
        start = _parabola(np.outer(self.count, [0, 0.5, 1]) - 0.5, position - length / 2)
        # On a binary grid, the chunk's first sample can be subtracted exactly; so chunks change nothing.
        start[:, 0] = np.rint(start[:, 0] * 2**16) / 2**16
        polynomial = _parabola(position - start[:, :1], self._phase_cycles(mixers, late_s) - steered_cycles)
        polynomial[..., 0] = wrap(polynomial[..., 0])
        start[:, 0] += (self.origin_s - self.origin_s[0]) * thread.sample_rate_hz
        return Cut(
            thread, int(self.origin_s[0]), length, self.count, start, [m.input for m in mixers], polynomial, is_void
        )

    def _phase_cycles(self, mixers: Sequence[Mixer], late_s: Array) -> Array:
        """The phase of the geocentric signal minus that of the station's oscillator (docs/mathematics.md)."""
        numbers = [(mixer.sky_hz, mixer.input.channel.sky_hz, mixer.carrier_ratio) for mixer in mixers]
        sky_hz, oscillator_hz, carrier_ratio = np.array(numbers).T[..., None, None]
        beat_hz = sky_hz - oscillator_hz
        since_epoch_s = (self.origin_s - self.work.scan.phase_epoch_s)[:, None]
        at_origin = wrap(wrap(beat_hz) * since_epoch_s)  # whole hertz add whole cycles
        cycles = at_origin + beat_hz * self.local_s - oscillator_hz * late_s + carrier_ratio * self.carrier_cycles
        for mixer_cycles, mixer in zip(cycles, mixers):
            if mixer.shift_hz is not None:
                mixer_cycles += mixer.shift_hz[:, None] * self.node_s
        return np.asarray(cycles)


def _parabola(x: Array, y: Array) -> Array:
    """Coefficients, lowest first, through three points on the last axis."""
    slope = (y[..., 1:] - y[..., :-1]) / (x[..., 1:] - x[..., :-1])
    c2 = (slope[..., 1] - slope[..., 0]) / (x[..., 2] - x[..., 0])
    c1 = slope[..., 0] - c2 * (x[..., 0] + x[..., 1])
    return np.stack([y[..., 0] - x[..., 0] * (c1 + c2 * x[..., 0]), c1, c2], axis=-1)


@dataclass(frozen=True)
class Cut:
    """A `Stream` but for its samples, which are read a chunk of pieces at a time."""

    thread: Thread
    origin_s: int
    segment_samples: int
    count: Integers
    start: Array
    inputs: list[Input]
    phase_cycles: Array
    is_void: Mask  # [piece]: it is left out

    @property
    def mixed_hz(self) -> Array:
        """The frequency in the samples that each mixer brings to zero, as [mixer, piece]."""
        return np.asarray(self.phase_cycles[..., 1] * self.thread.sample_rate_hz)

    def passband_hz(self) -> tuple[Array, Array]:
        """The edges of each mixer's channel, from the frequency that it brings to zero, as [mixer, piece]."""
        mixed_hz = self.mixed_hz
        edges_hz = [np.array([e.low_hz, e.high_hz]) - e.channel.sky_hz - e.steering_hz for e in self.inputs]
        low_hz, high_hz = np.transpose(edges_hz)
        return low_hz[:, None] + _EDGE_HZ - mixed_hz, high_hz[:, None] - _EDGE_HZ - mixed_hz

    def span(self, pieces: slice) -> Span:
        start = self.start[pieces]
        last = self.count[pieces] - 1
        first = np.floor(start[:, 0]).astype(np.int64) - 1
        end = (start[:, 0] + last * (start[:, 1] + last * start[:, 2])).astype(np.int64) + self.segment_samples + 4
        apart = np.flatnonzero(first[1:] - end[:-1] > _LEAST_GAP)
        gaps = tuple(zip(end[apart].tolist(), (first[apart + 1] - 1).tolist()))
        return Span(self.origin_s, int(first[0]), int(end[-1] - first[0]), gaps)

    def stream(self, pieces: slice, packed: Packed, span: Span) -> Stream:
        start = self.start[pieces].astype(np.float64)
        start[:, 0] -= span.first
        start[self.is_void[pieces], 0] = -2.0 * packed.samples  # where there are no samples
        return Stream(
            packed,
            self.segment_samples,
            start,
            np.array([entry.place for entry in self.inputs]),
            np.array([entry.is_complex and entry.channel.sideband == "L" for entry in self.inputs]),
            self.phase_cycles[:, pieces].astype(np.float64),
        )
