"""The emulation must be able to fail: each of these faults, put into the shipped code, has to be caught."""

import numpy as np
import pytest
from host_build import KernelFault
from strict_cupy import Misuse

from dorfringe import host
from dorfringe.gpu_kernels import TWO_BIT, choose_backend, worst_error_rad
from dorfringe.gpu_kernels.cuda import CudaBackend, kernels, runtime
from dorfringe.gpu_kernels.cuda.slot import Slot


@pytest.fixture
def mutate(monkeypatch):
    def apply(old, new):
        shipped = kernels.source
        assert any(old in shipped(name) for name in ("segments.cu", "samples.cu", "transform.cu", "cross.cu"))
        monkeypatch.setattr(kernels, "source", lambda name: shipped(name).replace(old, new))

    return apply


def error_rad():
    return worst_error_rad(CudaBackend(), [TWO_BIT])


@pytest.mark.parametrize(
    "before", ["levels[threadIdx.x];\n        ", "[i % TILE];\n    ", "1 && !IS_LAST) ", "(!IS_LAST) {\n        "]
)
def test_each_missing_barrier(before, emulate, mutate):
    mutate(f"{before}__syncthreads();", f"{before};")
    errors = []
    for order in (0, 1):
        emulate(order=order)
        errors.append(error_rad())
    assert max(errors) > 1e-2


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("if (segment >= segments) return;\n        const long", "if (segment > segments) return;\n        const long"),
        ("segment < count ?", "segment <= count ?"),
        ("if (i >= size)", "if (i > size)"),
        ("other < WARPS; other++", "other <= WARPS; other++"),
    ],
)
def test_an_index_off_by_one(old, new, emulate, mutate):
    emulate()
    mutate(old, new)
    with pytest.raises(KernelFault, match="out-of-bounds"):
        error_rad()


def test_a_barrier_that_only_some_threads_reach(emulate, mutate):
    emulate()
    mutate("    __shared__ float2 by_warp[TILE", "    if (lane == 3) return;\n    __shared__ float2 by_warp[TILE")
    with pytest.raises(KernelFault, match="only some threads"):
        error_rad()


def test_a_long_integer_passed_for_a_short_one(emulate, monkeypatch):
    emulate()
    shipped = kernels.Kernel.__init__

    def widened(self, *arguments):
        shipped(self, *arguments)
        self._parameters = [(n, np.int64 if n == "room" else kind, array) for n, kind, array in self._parameters]

    monkeypatch.setattr(kernels.Kernel, "__init__", widened)
    with pytest.raises(Misuse, match="must be int32"):
        error_rad()


def test_the_launcher_itself_refuses_an_array_of_the_wrong_type():
    kernel = kernels.Kernel(None, "add_spans", kernels.source("segments.cu"))
    with pytest.raises(TypeError, match="partial must be an array of complex64"):
        kernel((1,), np.zeros(1, complex), 1, 1, np.zeros(1, np.complex64))


def test_a_pinned_buffer_refilled_before_its_copy_ended(emulate, monkeypatch):
    emulate()
    shipped = Slot.upload

    def hasty(self):
        shipped(self)
        self._inputs.host[:1000] = 0

    monkeypatch.setattr(Slot, "upload", hasty)
    assert error_rad() > 1e-2


def test_calls_are_held_to_cupys_own_signatures(emulate):
    emulate()
    fake = runtime.load().cupy
    with pytest.raises(TypeError, match="unexpected keyword"):
        fake.RawModule(source="", options=())
    with pytest.raises(Misuse, match="used on the host"):
        np.asarray(fake.empty(4, np.uint8))


def test_leaving_a_device_goes_back_to_the_first(emulate):
    emulate(devices=2, exclusive=[0])
    with pytest.raises(RuntimeError, match="busy"), runtime.load().cupy.cuda.Device(1):
        pass


def test_a_gpu_that_computes_wrongly_is_not_used(emulate, mutate):
    emulate()
    mutate("fixed_point(-rate)", "fixed_point(rate)")
    name, reason = choose_backend("auto")
    assert name == "cpu"
    assert "differs from reference" in reason
    with pytest.raises(host.BackendUnavailable, match="differs from reference"):
        choose_backend("cuda")
