"""What every back end takes and gives. docs/mathematics.md defines the two kernels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

# Kernels load whole vectors, so they may read this far past the last sample.
PADDING_BYTES = 128


class BackendUnavailable(RuntimeError):
    """A back end cannot run on this machine; the message says what is missing."""


@dataclass(frozen=True)
class Encoding:
    """How samples are packed: from the lowest bit up, I before Q, channel by channel, then in time."""

    bits: int
    channels: int
    is_complex: bool
    levels: tuple[float, ...] = ()  # the value of each code, up to 4 bits; wider codes are linear
    twos_complement: bool = False  # for wider codes; otherwise offset binary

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

    def lookup(self) -> NDArray[np.float32]:
        """Levels by the four lowest bits, repeated so that bits above a code do not matter."""
        return np.resize(np.array(self.levels or (0.0,), np.float32), 16)


@dataclass(frozen=True)
class Packed:
    """Consecutive samples, still packed. Sample `n` is good if `valid[(n + lead) // frame_samples]`."""

    data: NDArray[np.uint8]  # ends in PADDING_BYTES of anything
    encoding: Encoding
    valid: NDArray[np.bool_]
    frame_samples: int
    lead: int = 0

    @property
    def samples(self) -> int:
        held = (self.data.size - PADDING_BYTES) * 8 // self.encoding.sample_bits
        return min(held, self.valid.size * self.frame_samples - self.lead)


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
        # Compiled kernels check no bounds, and read a left-out segment from the start of the data.
        packed, mixers = self.packed, len(self.channel)
        if packed.data.dtype != np.uint8 or not packed.data.flags.c_contiguous:
            raise ValueError("packed data must be contiguous bytes")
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
    """Sums over each piece. Pairs of streams are in the order of `np.triu_indices`."""

    products: NDArray[np.complex128] | NDArray[np.complex64]  # [mixer, piece, pair, point]: A conj(B)
    segments: NDArray[np.int64]  # [piece, pair]: how many were summed


class ToneSums(NamedTuple):
    sums: NDArray[np.complex128]  # [mixer, piece]
    segments: NDArray[np.int64]  # [piece]: how many were summed


class Backend(Protocol):
    """The two kernels. `count` holds the number of segments in each piece. Safe to call from any thread.

    A piece's result does not depend on which other pieces are in the call.
    """

    def cross_spectra(
        self, streams: Sequence[Stream], count: NDArray[np.int64], points: int, *, tapered: bool = False
    ) -> Spectra:
        """Mix, transform, keep the first `points` bins, correct the fractional sample, cross-multiply.

        `tapered` multiplies each segment by `hann` first, so that a strong line stays out of the band beside it.
        """

    def tone_sums(self, stream: Stream, count: NDArray[np.int64]) -> ToneSums:
        """Mix and sum."""
