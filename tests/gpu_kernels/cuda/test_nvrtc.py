"""Every kernel variant through the real compiler, which needs no driver."""

import io
import re

import pytest
from cupy.cuda import compiler

from dorfringe.gpu_kernels import EVERY_FORMAT
from dorfringe.gpu_kernels.cuda.kernels import OPTIONS, format_options, source
from dorfringe.gpu_kernels.cuda.launches import FUSED_LENGTHS

VARIANTS = [("segments.cu", ()), ("cross.cu", ())] + [("samples.cu", format_options(e)) for e in EVERY_FORMAT]
VARIANTS += [("transform.cu", format_options(e, 2048)) for e in EVERY_FORMAT]
VARIANTS += [("transform.cu", format_options(e, n)) for e in EVERY_FORMAT[2:4] for n in FUSED_LENGTHS]
MOST_REGISTERS = 128  # so that two blocks fit on a multiprocessor


def compile_for(architecture, file, options, target="sm"):
    # RawModule adds -ftz. Without a driver, CuPy's own choice of architecture has to be bypassed.
    log, options = io.StringIO(), (*OPTIONS, *options, "-ftz=true", f"-arch={target}_{architecture}")
    program = compiler._NVRTCProgram(source(file), file, method="cubin" if target == "sm" else "ptx")
    code, _ = program.compile((*options, "--ptxas-options=-v", "--no-cache"), log_stream=log)
    return code, log.getvalue()


@pytest.mark.parametrize("architecture", [75, 80, 86, 89, 90, 100, 120])
def test_every_variant_compiles_without_spills(architecture):
    for file, options in VARIANTS:
        cubin, log = compile_for(architecture, file, options)
        assert cubin.startswith(b"\x7fELF")
        assert "warning" not in log
        frames = re.findall(r"(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads", log)
        assert frames == [("0", "0", "0")] * source(file).count("__global__"), log
        assert max(map(int, re.findall(r"Used (\d+) registers", log))) <= MOST_REGISTERS


def test_only_the_per_segment_kernel_uses_float64_and_none_uses_atomics():
    with_float64 = set()
    for file, options in VARIANTS:
        ptx = compile_for(80, file, options, "compute")[0].decode()
        assert not re.search(r"\b(atom|red)\.", ptx)
        with_float64 |= {entry.split("(")[0] for entry in ptx.split(".entry ")[1:] if ".f64" in entry}
    assert with_float64 == {"place_segments"}
