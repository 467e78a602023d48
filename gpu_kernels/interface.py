"""What every back end takes and gives. docs/mathematics.md defines the two kernels."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


class BackendUnavailable(RuntimeError):
    """A back end cannot run on this machine; the message says what is missing."""


@dataclass(frozen=True)
class Encoding:
    """How samples are packed: from the lowest bit up, I before Q, channel by channel, then in time."""

    bits: int
    channels: int
    is_complex: bool
    levels: tuple[float, ...] = ()  # the value of each code, up to 4 bits; 8 and 16 are linear, and 32 are floats
    twos_complement: bool = False  # for wider codes; otherwise offset binary

    @property
    def is_float(self) -> bool:
        return self.bits == 32

    @property
    def channel_bits(self) -> int:
        return self.bits * (2 if self.is_complex else 1)

    @property
    def sample_bits(self) -> int:
        """Bits from one sample of a channel to its next."""
        return self.channel_bits * self.channels

    @property
    def sign_flip(self) -> int:
        """Exclusive-or with this turns a wide code into offset binary."""
        return 1 << (self.bits - 1) if self.twos_complement else 0


@dataclass(frozen=True)
class Packed:
    """Consecutive samples, still packed, in frames that stay where they lie: mostly in a mapped file.

    Sample `n` is in frame `(n + lead) // frame_samples`. A frame holds a whole number of bytes.
    """

    encoding: Encoding
    address: NDArray[np.int64]  # [frame]: of its first sample in memory, or 0 if the frame is bad
    frame_samples: int
    lead: int
    owners: tuple[NDArray[np.uint8], ...]  # of that memory

    @classmethod
    def of(
        cls, frames: NDArray[np.uint8], encoding: Encoding, valid: NDArray[np.bool_] | bool = True, lead: int = 0
    ) -> "Packed":
        """From an array of [frame, byte]."""
        frames = np.ascontiguousarray(frames)
        address = (frames.ctypes.data + np.arange(len(frames)) * frames.shape[1]) * valid
        return cls(encoding, address, frames.shape[1] * 8 // encoding.sample_bits, lead, (frames,))

    @property
    def valid(self) -> NDArray[np.bool_]:
        return np.asarray(self.address != 0)

    @property
    def samples(self) -> int:
        return self.address.size * self.frame_samples - self.lead

    @property
    def frame_bytes(self) -> int:
        return self.frame_samples * self.encoding.sample_bits // 8

    def copy(self, begin: int, end: int) -> NDArray[np.uint8]:
        """Those bytes, counted through the frames. Bad frames give zeros."""
        data = np.zeros(end - begin, np.uint8)
        size = self.frame_bytes
        for frame, address in enumerate(self.address[begin // size : -(-end // size)].tolist(), begin // size):
            first = max(begin, frame * size)
            last = min(end, (frame + 1) * size)
            if address:
                ctypes.memmove(data[first - begin :].ctypes.data, address + first - frame * size, last - first)
        return data


@dataclass(frozen=True)
class Stream:
    """Packed samples, how to cut them into pieces of equal segments, and what to mix them with.

    Polynomials have three coefficients, lowest order first. Segment `j` of a piece should begin at sample
    `start(j)`, and does at the nearest one. Mixer `m` multiplies sample `n` of `channel[m]` by
    `exp(-2 pi i phase_cycles(n - start(0)))`. A segment with any bad sample is left out.
    Segments may overlap.
    """

    packed: Packed
    segment_samples: int
    start: NDArray[np.float64]  # [piece, 3]
    channel: NDArray[np.int64]  # [mixer]
    conjugate: NDArray[np.bool_]  # [mixer]; of the samples, before mixing
    phase_cycles: NDArray[np.float64]  # [mixer, piece, 3]

    def __post_init__(self) -> None:
        # Compiled kernels check no bounds.
        packed = self.packed
        mixers = len(self.channel)
        if not 0 < self.segment_samples <= packed.samples:
            raise ValueError("packed data must hold at least one segment")
        if np.any((self.channel < 0) | (self.channel >= packed.encoding.channels)):
            raise ValueError("a mixer names a channel that the data lack")
        if self.phase_cycles.shape != (mixers, len(self.start), 3) or self.conjugate.shape != (mixers,):
            raise ValueError("each mixer needs a polynomial for each piece")


def hann(length: int) -> NDArray[np.float64]:
    """The taper, symmetric about the segment's middle."""
    return np.asarray(np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2)


class Spectra(NamedTuple):
    """Sums over each run of pieces. Pairs of streams are in the order of `np.triu_indices`."""

    products: NDArray[np.complex128] | NDArray[np.complex64]  # [mixer, run, pair, point]: A conj(B)
    segments: NDArray[np.int64]  # [run, pair]: how many were summed


class ToneSums(NamedTuple):
    sums: NDArray[np.complex128]  # [mixer, piece]
    segments: NDArray[np.int64]  # [piece]: how many were summed


class Backend(Protocol):
    """The two kernels. `count` holds the number of segments in each piece. Safe to call from any thread.

    A piece's result does not depend on which other pieces are in the call.
    """

    def cross_spectra(
        self, streams: Sequence[Stream], count: NDArray[np.int64], points: int, *, tapered: bool = False, run: int = 1
    ) -> Spectra:
        """Mix, transform, keep the first `points` bins, correct the fractional sample, cross-multiply.

        `tapered` multiplies each segment by `hann` first, so that a strong line stays out of the band beside it.
        Each `run` consecutive pieces are added up; their number is a multiple of it.
        """

    def tone_sums(self, stream: Stream, count: NDArray[np.int64]) -> ToneSums:
        """Mix and sum."""

    def all_tone_sums(self, streams: Sequence[Stream], counts: Sequence[NDArray[np.int64]]) -> list[ToneSums]:
        """The same for streams with equally many pieces, which a GPU takes together."""
        return [self.tone_sums(stream, count) for stream, count in zip(streams, counts)]
