import importlib.util

import pytest

from dorfringe.gpu_kernels import backends, cuda
from dorfringe.gpu_kernels.cuda import runtime

if importlib.util.find_spec("cupy") is None:
    collect_ignore_glob = ["*"]  # `make test-cuda` installs it


@pytest.fixture
def emulate(monkeypatch):
    """Puts a stand-in GPU behind the shipped code, and returns the record of its use."""
    from strict_cupy import stand_in

    def install(**options):
        fake, gpu = stand_in(**options)
        monkeypatch.setattr(runtime, "load", lambda: fake)
        monkeypatch.setattr(runtime, "survey", lambda **_: [runtime.Part("driver", True, "emulated")])
        monkeypatch.setattr(cuda, "TRANSFORM_POINTS", 2**13)
        monkeypatch.setattr(backends, "_opened", {})
        return gpu

    return install


@pytest.fixture
def use_gpu(emulate):
    """Takes a thread order for the emulator, or "real"."""

    def choose(kind, **options):
        if kind != "real":
            emulate(order=kind, **options)
        elif not (last := runtime.survey(stop_at_first=True)[-1]).works:
            pytest.skip(f"no real GPU: {last.name} is missing")

    return choose
