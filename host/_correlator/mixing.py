"""The delay model, the clocks and the oscillators, turned into the polynomials that the kernels take."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...gpu_kernels import Packed, Stream
from ...pipeline._common import NS, Array, Integers, wrap
from .._recordings import Input, Span, Thread
from .plan import Slice

_EDGE_HZ = 100.0  # closer to a channel's edge, a line overlaps its own image


@dataclass(frozen=True)
class Mixer:
    """Brings `sky_hz` at the geocentre, plus a varying phase, to zero frequency."""

    input: Input
    sky_hz: float
    extra_cycles: Array | float = 0.0  # at the grid's nodes


class Grid:
    """Pieces of geocentric time, each `count` segments long, with the model at their start, middle and end.

    Segments are `segment_s` apart. They overlap if `length_s` is more than that.
    """

    def __init__(
        self, work: Slice, begin_s: Array, count: Integers, segment_s: float, length_s: float | None = None
    ) -> None:
        self.work, self.count, self.segment_s, self.length_s = work, count, segment_s, length_s or segment_s
        self.node_s = begin_s[:, None] + np.outer(count * segment_s, [0, 0.5, 1])
        self.late_s = work.scan.lateness_s(self.node_s)
        if work.track:
            self.late_s += work.track.delay_at(self.node_s)
        # Counting from a nearby whole second keeps sample numbers and phases small.
        self.origin_s = (work.scan.start_ns + round(work.begin_s * NS)) // NS
        self.local_s = self.node_s - (self.origin_s * NS - work.scan.start_ns) / NS

    def cut(self, station: int, mixers: Sequence[Mixer]) -> "Cut":
        """For mixers whose inputs share a thread."""
        thread, late_s = mixers[0].input.thread, self.late_s[station]
        length = round(self.length_s * thread.sample_rate_hz)
        reading_s = self.local_s + late_s
        steering = self.work.recordings[station].steering(thread)
        lag_s, steered_cycles = steering.at(self.origin_s, reading_s) if steering else (0.0, 0.0)
        position = (reading_s - lag_s) * thread.sample_rate_hz
        # The delay at a segment's middle places it.
        start = _parabola(np.outer(self.count, [0, 0.5, 1]) - 0.5, position - length / 2)
        # On a binary grid, the chunk's first sample can be subtracted exactly; so chunks change nothing.
        start[:, 0] = np.rint(start[:, 0] * 2**16) / 2**16
        phase_cycles = np.array([self._phase_cycles(mixer, late_s) for mixer in mixers]) - steered_cycles
        polynomial = _parabola(position - start[:, :1], phase_cycles)
        polynomial[..., 0] = wrap(polynomial[..., 0])
        return Cut(thread, self.origin_s, length, self.count, start, [m.input for m in mixers], polynomial)

    def _phase_cycles(self, mixer: Mixer, late_s: Array) -> Array:
        """The phase of the geocentric signal less that of the station's oscillator (docs/mathematics.md)."""
        oscillator_hz = mixer.input.channel.sky_hz
        beat_hz = mixer.sky_hz - oscillator_hz
        since_epoch = (Fraction(mixer.sky_hz) - Fraction(oscillator_hz)) * (self.origin_s - self.work.scan.epoch_s)
        return np.asarray(float(since_epoch % 1) + beat_hz * self.local_s - oscillator_hz * late_s + mixer.extra_cycles)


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

    def passband_hz(self) -> tuple[Array, Array]:
        """The edges of each mixer's channel, from the frequency that it brings to zero, as [mixer, piece]."""
        mixed_hz = self.phase_cycles[..., 1] * self.thread.sample_rate_hz
        edges_hz = [np.array([e.low_hz, e.high_hz]) - e.channel.sky_hz - e.steering_hz for e in self.inputs]
        low_hz, high_hz = np.transpose(edges_hz)
        return low_hz[:, None] + _EDGE_HZ - mixed_hz, high_hz[:, None] - _EDGE_HZ - mixed_hz

    def span(self, pieces: slice) -> Span:
        start, last = self.start[pieces], self.count[pieces][-1] - 1
        first = int(np.floor(start[0, 0])) - 1
        end = start[-1, 0] + last * (start[-1, 1] + last * start[-1, 2]) + self.segment_samples
        return Span(self.origin_s, first, int(end) + 4 - first)

    def stream(self, pieces: slice, packed: Packed, span: Span) -> Stream:
        start = self.start[pieces].astype(np.float64)
        start[:, 0] -= span.first
        return Stream(
            packed,
            self.segment_samples,
            start,
            np.array([entry.place for entry in self.inputs]),
            np.array([entry.is_complex and entry.channel.sideband == "L" for entry in self.inputs]),
            self.phase_cycles[:, pieces].astype(np.float64),
        )


def chunks(pieces: int, piece_bytes: float, chunk_bytes: int) -> list[slice]:
    size = max(int(chunk_bytes // max(piece_bytes, 1)), 1)
    size = -(-pieces // -(-pieces // size))
    return [slice(first, min(first + size, pieces)) for first in range(0, pieces, size)]


def bytes_per_s(thread: Thread) -> float:
    return thread.sample_rate_hz * thread.framing.encoding.sample_bits / 8
