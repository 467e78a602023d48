import os
import subprocess
import sys

import numpy as np
import pytest

from dorfringe.gpu_kernels import EVERY_FORMAT, TWO_BIT
from dorfringe.gpu_kernels.cpu import CpuBackend, dots, spectra, tones, vectors
from dorfringe.gpu_kernels.examples import noise_stream
from dorfringe.gpu_kernels.jit import Target, Variable, compiler, kernel, loop, select, when, while_
from dorfringe.host._recordings.walk import find_frames


def collatz(steps, count, *, first):
    for place in loop(count):
        number = Variable(place + first)
        steps[place] = 0
        for _ in while_(lambda: number.value != 1):  # noqa: B023
            number.value = select(number.value % 2 == 0, number.value >> 1, 3 * number.value + 1)
            with when(number.value > 0):
                steps[place] += 1


def test_loops_branches_and_a_torn_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    for _ in range(2):
        kernel(collatz)(steps := np.empty(3, np.int32), 3, first=25)
        assert steps.tolist() == [23, 10, 111]
        (kept,) = tmp_path.glob("*/collatz-*.o")
        kept.write_bytes(kept.read_bytes()[:-50])


def test_a_kernel_that_is_on_disk_is_not_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    kernel(collatz)(np.empty(1, np.int32), 1, first=3)
    monkeypatch.setattr(compiler.Kernel, "machine_code", None)
    kernel(collatz)(steps := np.empty(1, np.int32), 1, first=3)
    assert steps[0] == 7


def test_a_run_time_value_cannot_decide_a_branch_of_python():
    with pytest.raises(TypeError, match="use `when`"):
        kernel(lambda n: 1 if n > 0 else 2)(1)


def test_each_kind_of_processor_has_its_own_cache(tmp_path):
    code = "from dorfringe.gpu_kernels.jit import compiler; compiler._cache_folder()"
    for settings in ({}, {"NUMBA_CPU_NAME": "generic"}, {}):
        environment = os.environ | settings | {"NUMBA_CACHE_DIR": str(tmp_path)}
        subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    assert len(list(tmp_path.iterdir())) == 2


AVX512 = "+avx2,+fma,+avx512f,+avx512bw,+avx512dq,+avx512vl"


@pytest.mark.long
@pytest.mark.parametrize(
    "other",
    [
        Target("x86_64-unknown-linux-gnu", "skylake-avx512", AVX512),
        Target("x86_64-unknown-linux-gnu", "icelake-server", f"{AVX512},+avx512vnni"),
        Target("aarch64-unknown-linux-gnu", "neoverse-n1", ""),
    ],
    ids=lambda own: own.processor,
)
def test_the_kernels_compile_for_processors_that_this_may_not_be(other, monkeypatch):
    compiled = []
    for module in (compiler, dots, spectra, vectors):
        monkeypatch.setattr(module, "target", lambda: other)
    monkeypatch.setattr(compiler, "_cache_folder", lambda: None)
    monkeypatch.setattr(compiler, "_load", lambda code, _: compiled.append(code) or (lambda *_: None))
    monkeypatch.setattr(tones, "_dots_for", dots.dots_for)
    for own in (tones._mix, spectra._correlate):
        monkeypatch.setattr(own, "_compiled", {})
    for encoding in (TWO_BIT, *EVERY_FORMAT[1::2]):
        stream = noise_stream(encoding, 256, 1, 1, [0], 0)
        CpuBackend().tone_sums(stream, np.array([1]))
        CpuBackend().cross_spectra([stream], np.array([1]), 128)
    assert len(compiled) == 2 * (1 + len(EVERY_FORMAT[1::2]))
    assert all(code.startswith(b"\x7fELF") for code in compiled)


def test_no_pointer_has_a_type():
    """llvmlite is going to drop those."""
    arrays = [np.dtype(np.int64), None, None, None, np.dtype(np.int64), *[np.dtype(np.int64)] * 5]
    code = str(find_frames._trace(tuple(arrays), {"header_bytes": 32, "signature_rows": 3}))
    assert " ptr " in code
    assert "*" not in code
