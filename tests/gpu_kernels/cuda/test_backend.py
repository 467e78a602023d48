"""The shipped kernels and launch code: emulated in three thread orders, and on a real GPU if there is one."""

import logging
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from cupy.cuda import cufft
from cupy.cuda.runtime import CUDARuntimeError
from helpers import assert_accurate, edit, process
from kernel_cases import REFERENCE, BackendCases, assert_close

from dorfringe import host
from dorfringe.gpu_kernels import TWO_BIT, choose_backend, open_backend
from dorfringe.gpu_kernels.cuda import SLOTS, CudaBackend, runtime
from dorfringe.gpu_kernels.cuda.slot import Slot
from dorfringe.gpu_kernels.examples import noise_stream


class TestCuda(BackendCases):
    @pytest.fixture(params=[0, 1, 2, "real"], ids=["forwards", "backwards", "shuffled", "real"])
    def backend(self, request, use_gpu):
        use_gpu(request.param)
        return CudaBackend()

    @pytest.mark.parametrize("length", [1024, 4096])  # the other fused lengths are among the cases
    def test_fused_lengths(self, backend, length):
        streams, count = [noise_stream(TWO_BIT, length, 3, 1, [1, 2], seed) for seed in range(2)], np.array([3])
        assert_close(*(own.cross_spectra(streams, count, length // 2) for own in (backend, REFERENCE)))

    def test_pieces_of_several_spans(self, backend):
        streams, count = (
            [noise_stream(TWO_BIT, 64, 600, 2, [1], seed, bad_share=0.1) for seed in range(2)],
            np.array([600, 257]),
        )
        assert_close(backend.cross_spectra(streams, count, 32), REFERENCE.cross_spectra(streams, count, 32))


@pytest.mark.parametrize("kind", [2, "real"])
def test_dor_three_station(kind, use_gpu, data, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("dorfringe.host._commands.correlating._SMALL_JOB_BYTES", 0)
    use_gpu(kind, memory_bytes=2**28)
    folder = shutil.copytree(data / "dor-three-station", tmp_path / "job", copy_function=shutil.copyfile)
    folder.chmod(0o755)
    for old, new in (("duration_s = 10", "duration_s = 6"), *[("duration_s = 3\n", "duration_s = 1\n")] * 2):
        edit(folder / "job.toml", old, new)
    with caplog.at_level(logging.INFO, "dorfringe"):
        assert_accurate(folder / "truth.csv", process(folder, backend="auto"))
    assert "back end: cuda (GPU 0" in caplog.text


STREAMS = [noise_stream(TWO_BIT, 256, 32, 24, [0, 2], seed) for seed in range(3)]
COUNT = np.full(24, 32)


def spectra(backend):
    return backend.cross_spectra(STREAMS, COUNT, 128)


def test_thread_order_and_memory_change_no_bit(emulate):
    results = []
    for options in ({"order": 0}, {"order": 1, "memory_bytes": 2**22}, {"order": 7}):
        emulate(**options)
        results.append(spectra(CudaBackend()).products.tobytes())
    assert len(set(results)) == 1


def test_only_packed_bytes_go_up_and_sums_come_down_on_several_streams(emulate):
    gpu = emulate()
    found = spectra(CudaBackend())
    assert gpu.up < 1.1 * sum(stream.packed.owners[0].size for stream in STREAMS)
    assert gpu.down < 1.02 * found.products.nbytes
    assert gpu.most_busy >= 2


def test_memory_stays_flat_over_many_shapes(emulate):
    gpu = emulate()
    backend = CudaBackend()
    for points in range(20, 60, 2):
        backend.cross_spectra([noise_stream(TWO_BIT, 2 * points, 2, 3, [0], 0)] * 2, np.full(3, 2), points)
    assert len(gpu.plans) <= 4 * SLOTS
    assert sum(own() is not None for own in gpu.pinned) <= 2 * SLOTS
    assert gpu.peak < 0.7 * gpu.memory_bytes


def test_chunks_shrink_when_memory_runs_out(emulate):
    emulate(memory_bytes=2**23, reported_bytes=2**24 + 2**22)
    assert_close(spectra(CudaBackend()), REFERENCE.cross_spectra(STREAMS, COUNT, 128))


def test_results_may_take_most_of_the_memory_and_channels_go_apart_if_they_must(emulate):
    """As 16 stations of 16 channels at 8192 points do on a large card."""
    streams, count = [noise_stream(TWO_BIT, 256, 1, 1, [0, 1, 2, 3], seed) for seed in range(16)], np.array([1])
    expected, launches = REFERENCE.cross_spectra(streams, count, 128), []
    for memory_bytes in (2**22, 2**20):
        gpu = emulate(memory_bytes=memory_bytes)
        assert_close(CudaBackend().cross_spectra(streams, count, 128), expected)
        launches.append(gpu.launches)
    assert launches == [4, 16]


def test_global_memory_traffic_at_1024_points(emulate):
    streams, count = [noise_stream(TWO_BIT, 2048, 64, 1, [0, 1, 2, 3], seed) for seed in range(4)], np.array([64])
    each_bytes = []
    for fused in (True, False):
        gpu = emulate(counted=True, memory_bytes=2**28)
        CudaBackend(fused=fused).cross_spectra(streams, count, 1024)
        each_bytes.append(gpu.traffic_bytes / (16 * 2048 * 64))
    print(f"bytes of global memory for each sample, fused and with cuFFT: {each_bytes}")
    assert 8 < each_bytes[0] <= 10 < 28 < each_bytes[1]


def test_too_little_memory_is_said_plainly_and_frees_the_ring(emulate):
    emulate(memory_bytes=2**19)
    backend = CudaBackend()
    for _ in range(SLOTS + 1):
        with pytest.raises(host.BackendUnavailable, match="too little free memory"):
            spectra(backend)


def test_a_brief_shortage_is_not_remembered(emulate):
    gpu = emulate()
    backend = CudaBackend()
    gpu.memory_bytes, enough_bytes = 2**12, gpu.memory_bytes
    for _ in range(SLOTS):
        with pytest.raises(host.BackendUnavailable, match="too little free memory"):
            spectra(backend)
    gpu.memory_bytes = enough_bytes
    assert_close(spectra(backend), REFERENCE.cross_spectra(STREAMS, COUNT, 128))
    assert gpu.launches <= 8


def test_the_hosts_lack_of_pinned_memory_is_not_blamed_on_the_card(emulate):
    emulate().most_pinned_bytes = 0
    with pytest.raises(host.BackendUnavailable, match="the host cannot pin"):
        spectra(CudaBackend())


def test_pinned_buffers_are_little_more_than_is_used(emulate):
    gpu = emulate()
    spectra(CudaBackend())
    assert sum(one().size for one in gpu.pinned if one() is not None) < 1.1 * (gpu.up + gpu.down)


def test_an_internal_error_of_cufft_may_be_a_lack_of_memory(emulate, monkeypatch):
    emulate()
    fake = runtime.load()
    failures = [cufft.CuFFTError(5)]

    def planning(*given, **how):
        if failures:
            raise failures.pop()
        return fake.get_fft_plan(*given, **how)

    monkeypatch.setattr(runtime, "load", lambda: fake._replace(get_fft_plan=planning))
    assert_close(spectra(CudaBackend(fused=False)), REFERENCE.cross_spectra(STREAMS, COUNT, 128))


def test_an_error_of_cuda_is_one_message(emulate, monkeypatch):
    def failing(_):
        raise CUDARuntimeError(700)

    emulate()
    monkeypatch.setattr(Slot, "wait", failing)
    with pytest.raises(host.BackendUnavailable, match="GPU 0 failed: cudaErrorIllegalAddress"):
        spectra(CudaBackend())


def test_a_small_job_does_not_start_the_gpu(emulate, observation):
    gpu = emulate()
    process(observation, backend="auto")
    assert not gpu.devices


def test_the_real_cupy_over_a_mock_of_cuda():
    here = Path(__file__).parent
    chosen = "real and not every_format and not real_cupy and not real_libraries"
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "mock_cuda",
        "-p",
        "no:cacheprovider",
        __file__,
        "-k",
        chosen,
    ]
    result = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(here)}, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-3000:]
    assert "no real GPU" not in result.stdout


def test_more_callers_than_slots(emulate):
    emulate(memory_bytes=2**23)
    backend = CudaBackend()
    with ThreadPoolExecutor(5) as pool:
        results = list(pool.map(lambda _: spectra(backend), range(5)))
    for found in results:
        assert_close(found, REFERENCE.cross_spectra(STREAMS, COUNT, 128))


def test_the_device_is_chosen(emulate):
    gpu = emulate(devices=2, exclusive=[0])
    assert choose_backend("cuda", 1)[0] == "cuda"
    with ThreadPoolExecutor(1) as pool:
        pool.submit(spectra, open_backend("cuda", 1)).result()
    assert gpu.devices == {1}
    with pytest.raises(host.BackendUnavailable, match="no GPU 2"):
        choose_backend("cuda", 2)


def test_doctor_passes_a_working_gpu(emulate, monkeypatch):
    emulate(memory_bytes=2**28)
    monkeypatch.setattr("dorfringe.host._commands.diagnosing._TIMED_PIECES", {"cuda": 1})
    # The emulator would take hours over a second of data.
    monkeypatch.setattr("dorfringe.host._commands.diagnosing._JOB_S", {"cuda": 1})
    monkeypatch.setattr("dorfringe.host._simulator.noise.RATE_HZ", 16_000)
    monkeypatch.setattr("dorfringe.host._simulator.noise._LOWS_MHZ", (8451.996, 8470.996, 8476.996, 8489.996))
    report = host.doctor()["cuda"]
    assert report["works"], report
    assert 0 < report["error_rad"] < 1e-4
    assert report["job_samples_per_s"].keys() == {"quasar", "quasar with cuFFT", "spacecraft"}


def test_the_real_libraries_are_found_with_a_read_only_home(monkeypatch, tmp_path):
    monkeypatch.setenv("CUPY_CACHE_DIR", "/proc/none")
    monkeypatch.setenv("XDG_CACHE_HOME", "/proc/none")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    parts = {part.name: part for part in runtime.survey()}
    assert all(parts[name].works for name in ("CuPy", "NVRTC", "cuFFT", "writable cache")), parts
    assert parts["writable cache"].detail.startswith(str(tmp_path))
