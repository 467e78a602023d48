import os
import platform
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from kernel_cases import ENCODINGS, REFERENCE, BackendCases, assert_close

from dorfringe.gpu_kernels import MOST_ROUNDING_NOISE, TWO_BIT, Encoding, Packed, rounding_noise
from dorfringe.gpu_kernels.cpu import CpuBackend, decimate, spectra
from dorfringe.gpu_kernels.examples import noise_stream, relative_error
from dorfringe.gpu_kernels.jit import target


class TestCpu(BackendCases):
    @pytest.fixture
    def backend(self):
        return CpuBackend(may_round=False)


@pytest.mark.long
class TestSixteenLanes(BackendCases):
    """The layout for AVX-512, on any processor."""

    @pytest.fixture
    def backend(self, monkeypatch):
        monkeypatch.setattr(spectra, "register_lanes", lambda: 16)
        return CpuBackend(may_round=False)

    @pytest.mark.parametrize("encoding", ENCODINGS)
    def test_every_format(self, backend, encoding):
        streams = [noise_stream(encoding, 256, 5, 1, [encoding.channels - 1], seed) for seed in range(2)]
        assert_close(*(own.cross_spectra(streams, np.array([5]), 128) for own in (backend, REFERENCE)))


IN_16_BITS = pytest.mark.skipif(not target().has("avx2"), reason="other processors transform in floats")


@IN_16_BITS
@pytest.mark.parametrize(
    ("encoding", "length"),
    [
        (TWO_BIT, 2048),
        (TWO_BIT, 2000),
        (Encoding(2, 1, True, (1.0, 3.0, -3.0, -1.0)), 64),
        *(
            pytest.param(*case, marks=pytest.mark.long)
            for case in [
                (TWO_BIT, 32768),
                (Encoding(2, 1, True, TWO_BIT.levels), 32768),
                (Encoding(1, 1, False, (1.0, -1.0)), 1680),
                (Encoding(2, 1, False, TWO_BIT.levels), 256),
                (Encoding(1, 32, True, (-1.0, 1.0)), 1000),
                (Encoding(2, 8, False, TWO_BIT.levels), 4096),
            ]
        ),
    ],
)
def test_16_bits_add_little_noise_and_no_bias(encoding, length):
    """Both stations have the same samples, so any bias of the phase or of its slope shows at full strength."""
    stream = noise_stream(encoding, length, 37, 2, [encoding.channels - 1, 0, 0], 0, bad_share=0.1)
    streams = [stream, replace(stream, start=stream.start + np.array([0.3, 0, 0]))]
    count = np.array([37, 6])
    points = length if encoding.is_complex else length // 2
    found, expected = (one.cross_spectra(streams, count, points) for one in (CpuBackend(), REFERENCE))
    np.testing.assert_array_equal(found.segments, expected.segments)
    error = (found.products - expected.products)[:, :, 1] * expected.products[:, :, 1].conj()
    error /= np.mean(abs(expected.products[:, :, 1]) ** 2)
    assert 1e-9 < np.mean(abs(error) ** 2) < MOST_ROUNDING_NOISE
    for shape in (np.ones(points), np.linspace(-1, 1, points)):
        assert abs(np.mean(error.imag * shape)) < 1e-4 + 4 * error.imag.std() / error.size**0.5


@IN_16_BITS
def test_the_longest_transform_in_16_bits_loses_under_a_thousandth_of_the_snr():
    assert 1e-5 < rounding_noise(CpuBackend(), 32768) < MOST_ROUNDING_NOISE
    assert rounding_noise(CpuBackend(), 65536) < 1e-9


@IN_16_BITS
@pytest.mark.parametrize(("length", "is_complex"), [(2048, False), (2048, True), (32768, False)])
def test_no_samples_overflow_16_bits(length, is_complex):
    """All at the highest level, and mixed so that they fall into one bin."""
    encoding = replace(TWO_BIT, is_complex=is_complex)
    stream = noise_stream(encoding, length, 16, 1, [0], 0)
    packed = Packed.of(np.full((1, 20 * length * encoding.sample_bits // 8), 255, np.uint8), encoding)
    stream = replace(stream, packed=packed, phase_cycles=np.array([[[0.125, -37 / length, 0]]]))
    found, expected = (
        one.cross_spectra([stream] * 2, np.array([16]), length // 2) for one in (CpuBackend(), REFERENCE)
    )
    assert abs(found.products - expected.products).max() < 2e-3 * abs(expected.products).max()


def test_decimation_gives_each_segments_sum():
    stream = noise_stream(TWO_BIT, 30, 37, 2, [2, 0], 1)
    running = np.array([REFERENCE.tone_sums(stream, np.array([n, n])).sums for n in range(38)])
    expected = np.diff(running, axis=0).transpose(1, 2, 0)
    assert relative_error(decimate(stream, np.array([37, 37])), expected) < 1e-4


@pytest.mark.long
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")
@pytest.mark.parametrize(("processor", "features"), [("haswell", "+avx2,+fma"), ("x86-64", "")])
def test_without_avx512(processor, features):
    """Plain x86-64 takes the portable path, which is the one that ARM takes."""
    environment = os.environ | {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": features}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k", "TestCpu or 16_bits"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-2000:]
