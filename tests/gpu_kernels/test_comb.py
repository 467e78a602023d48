"""Folding a comb, against the definition of the tone kernel."""

import numpy as np
import pytest

from dorfringe.gpu_kernels import Encoding, Packed, Stream
from dorfringe.gpu_kernels.cpu import comb
from dorfringe.gpu_kernels.reference import ReferenceBackend

ENCODINGS = [
    Encoding(1, 1, False, (-1, 1)),
    Encoding(2, 4, False, (-3.3, -1, 1, 3.3)),
    Encoding(2, 2, False, (-3.3, 1, -1, 3.3)),
    Encoding(8, 2, True),
    Encoding(16, 1, True, twos_complement=True),
]


@pytest.mark.parametrize("encoding", ENCODINGS, ids=lambda one: f"{one.bits} bits, {one.channels} channels")
def test_folding_matches_the_reference(encoding, monkeypatch):
    monkeypatch.setattr(comb, "tone_sums", None)
    random = np.random.default_rng(1)
    frames = random.integers(0, 256, (700, 25 * encoding.sample_bits), np.uint8)
    packed = Packed.of(frames, encoding, random.random(700) > 0.05, lead=24)
    count = np.array([700, 3, 250])
    start = np.array([[8.2, 120, 0], [90_000, 120, 0], [100_000, 120, 0]])
    polynomial = np.zeros((4, 3, 3))
    polynomial[..., 0] = random.random((4, 3))
    polynomial[..., 1] = np.array([[7], [-31], [59], [2]]) / 120
    conjugate = np.array([True, False, False, True]) & encoding.is_complex
    stream = Stream(packed, 120, start, np.arange(4) % encoding.channels, conjugate, polynomial)
    found = comb.comb_sums(stream, count)
    expected = ReferenceBackend().tone_sums(stream, count)
    assert found.segments.tolist() == expected.segments.tolist()
    assert abs(found.sums - expected.sums).max() < 1e-6 * abs(expected.sums).max()
