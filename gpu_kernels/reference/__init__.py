"""The definition of each kernel: NumPy, float64, and an exact phase for every sample."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from ..interface import Backend, Packed, Spectra, Stream, ToneSums, hann

__all__ = ["ReferenceBackend", "decode"]


def decode(packed: Packed, channel: int | NDArray[np.int64], sample: NDArray[np.int64]) -> NDArray[np.complex128]:
    """The values of a channel's samples. Channels and samples are broadcast against each other."""
    encoding = packed.encoding
    bit = (sample + packed.lead) * encoding.sample_bits + channel * encoding.channel_bits
    begin = int(bit.min()) >> 3 if bit.size else 0
    data = packed.copy(begin, (int(bit.max(initial=0)) >> 3) + 8)

    def value(bit: NDArray[np.int64]) -> NDArray[np.float64]:
        byte = (bit >> 3) - begin
        if encoding.is_float:
            return np.asarray(data.view("<f4")[byte >> 2], float)
        two_bytes = data[byte] | data[byte + 1].astype(np.int64) << 8
        code = (two_bytes >> (bit & 7)) & (2**encoding.bits - 1)
        if encoding.levels:
            return np.asarray(np.array(encoding.levels, float)[code])
        return np.asarray((code ^ encoding.sign_flip) - (2**encoding.bits - 1) / 2)

    return np.asarray(value(bit) + (1j * value(bit + encoding.bits) if encoding.is_complex else 0j))


def _cut(stream: Stream, piece: int, count: int) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.bool_]]:
    """Each segment's samples, how many samples early it begins, and whether it is good."""
    packed = stream.packed
    whole = int(np.floor(stream.start[piece, 0]))
    start = polyval(np.arange(count), stream.start[piece] - [whole, 0, 0])
    first = np.floor(start + 0.5).astype(np.int64)
    sample = whole + first[:, None] + np.arange(stream.segment_samples)
    inside = (sample >= 0) & (sample < packed.samples)
    sample = np.where(inside, sample, 0)
    good = inside & packed.valid[(sample + packed.lead) // packed.frame_samples]
    return sample, start - first, np.asarray(good.all(axis=1))


def _mix(stream: Stream, mixer: int, piece: int, sample: NDArray[np.int64]) -> NDArray[np.complex128]:
    value = decode(stream.packed, stream.channel[mixer], sample)
    if stream.conjugate[mixer]:
        value = value.conj()
    phase_cycles = polyval(sample - stream.start[piece, 0], stream.phase_cycles[mixer, piece])
    return np.asarray(value * np.exp(-2j * np.pi * (phase_cycles % 1)))


class ReferenceBackend(Backend):
    def cross_spectra(
        self, streams: Sequence[Stream], count: NDArray[np.int64], points: int, *, tapered: bool = False, run: int = 1
    ) -> Spectra:
        pairs = list(zip(*np.triu_indices(len(streams))))
        mixers = len(streams[0].channel)
        products = np.zeros((mixers, len(count), len(pairs), points), complex)
        segments = np.zeros((len(count), len(pairs)), np.int64)
        for piece, n in enumerate(count):
            cuts = [_cut(stream, piece, n) for stream in streams]
            segments[piece] = [np.sum(cuts[a][2] & cuts[b][2]) for a, b in pairs]
            for mixer in range(mixers):
                spectra = []
                for stream, (sample, early, good) in zip(streams, cuts):
                    taper = hann(stream.segment_samples) if tapered else 1.0
                    spectrum = np.fft.fft(_mix(stream, mixer, piece, sample) * taper)[:, :points]
                    ramp_cycles = np.outer(early, np.arange(points)) / stream.segment_samples
                    spectra.append(spectrum * np.exp(2j * np.pi * ramp_cycles) * good[:, None])
                products[mixer, piece] = [np.sum(spectra[a] * spectra[b].conj(), axis=0) for a, b in pairs]
        by_run = products.reshape(mixers, -1, run, len(pairs), points).sum(axis=2)
        return Spectra(by_run, segments.reshape(-1, run, len(pairs)).sum(axis=1))

    def tone_sums(self, stream: Stream, count: NDArray[np.int64]) -> ToneSums:
        sums = np.zeros((len(stream.channel), len(count)), complex)
        segments = np.zeros(len(count), np.int64)
        for piece, n in enumerate(count):
            sample, _, good = _cut(stream, piece, n)
            segments[piece] = good.sum()
            for mixer in range(len(stream.channel)):
                sums[mixer, piece] = _mix(stream, mixer, piece, sample[good]).sum()
        return ToneSums(sums, segments)
