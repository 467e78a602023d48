import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from kernel_cases import ENCODINGS, REFERENCE, BackendCases, assert_close

from dorfringe.gpu_kernels import TWO_BIT
from dorfringe.gpu_kernels.cpu import CpuBackend, decimate, spectra
from dorfringe.gpu_kernels.examples import noise_stream, relative_error


class TestCpu(BackendCases):
    @pytest.fixture
    def backend(self):
        return CpuBackend()


@pytest.mark.long
class TestSixteenLanes(BackendCases):
    """The layout for AVX-512, on any processor."""

    @pytest.fixture
    def backend(self, monkeypatch):
        monkeypatch.setattr(spectra, "register_lanes", lambda: 16)
        return CpuBackend()

    @pytest.mark.parametrize("encoding", ENCODINGS)
    def test_every_format(self, backend, encoding):
        streams = [noise_stream(encoding, 256, 5, 1, [encoding.channels - 1], seed) for seed in range(2)]
        assert_close(*(own.cross_spectra(streams, np.array([5]), 128) for own in (backend, REFERENCE)))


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
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", f"{__file__}::TestCpu"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-2000:]
