import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from kernel_cases import REFERENCE, BackendCases

from dorfringe.gpu_kernels import TWO_BIT
from dorfringe.gpu_kernels.cpu import CpuBackend, decimate
from dorfringe.gpu_kernels.examples import noise_stream, relative_error


class TestCpu(BackendCases):
    @pytest.fixture
    def backend(self):
        return CpuBackend()


def test_decimation_gives_each_segments_sum():
    stream = noise_stream(TWO_BIT, 30, 37, 2, [2, 0], 1)
    running = np.array([REFERENCE.tone_sums(stream, np.array([n, n])).sums for n in range(38)])
    expected = np.diff(running, axis=0).transpose(1, 2, 0)
    assert relative_error(decimate(stream, np.array([37, 37])), expected) < 1e-4


@pytest.mark.long
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names x86 processors")
@pytest.mark.parametrize(("processor", "features"), [("haswell", "+avx2,+fma"), ("x86-64", "")])
def test_without_avx512(processor, features, tmp_path):
    """Plain x86-64 takes the portable path, which is the one that ARM takes."""
    environment = os.environ | {
        "NUMBA_CPU_NAME": processor,
        "NUMBA_CPU_FEATURES": features,
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", f"{__file__}::TestCpu"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-2000:]
