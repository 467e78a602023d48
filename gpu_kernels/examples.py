"""Synthetic kernel inputs, for checking and timing a back end on the machine that it runs on."""

import numpy as np

from .interface import Encoding, Packed, Stream

TWO_BIT = Encoding(2, 4, False, (-10 / 3, -1.0, 1.0, 10 / 3))


def noise_stream(
    encoding: Encoding,
    segment_samples: int,
    segments: int,
    pieces: int,
    channels: list[int],
    seed: int,
    *,
    bad_share: float = 0.0,
) -> Stream:
    """Random codes under a drifting delay and chirped mixers, with `bad_share` of the frames invalid."""
    random = np.random.default_rng(seed)
    frame_bytes = (3 * segment_samples // 8 + 1) * encoding.sample_bits
    frames = segments * pieces // 3 + 2
    data = np.frombuffer(random.bytes(frames * frame_bytes), np.uint8).reshape(frames, -1)
    if encoding.is_float:
        data = random.standard_normal((frames, frame_bytes // 4), np.float32).view(np.uint8)
    packed = Packed.of(data, encoding, random.random(frames) >= bad_share, lead=3)
    piece_samples = segments * segment_samples
    start = np.tile([0.0, segment_samples + 1.3 / segments, 0.1 / segments**2], (pieces, 1))
    start[:, 0] = np.arange(pieces) * piece_samples + random.uniform(0, 3, pieces)
    scale = [1.0, 0.5, 2e-6 / (piece_samples * segment_samples)]
    phase_cycles = random.uniform(-1, 1, (len(channels), pieces, 3)) * scale
    conjugate = (np.arange(len(channels)) // 2 + seed) % 2 == 1
    return Stream(packed, segment_samples, start, np.array(channels), conjugate, phase_cycles)


def relative_error(found: np.ndarray, expected: np.ndarray) -> float:
    """The worst error over the rms value, which is the phase error in radians of a typical value."""
    return float(np.abs(found - expected).max() / np.sqrt(np.mean(np.abs(expected) ** 2)))
