"""Recordings as disks, limits and recorders leave them."""

import json
import mmap
import os
import shutil
import struct
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import damage
import h5py
import numpy as np
import pytest
from helpers import PAIR, edit, process, table_bytes
from processes import DORFRINGE

from dorfringe import host
from dorfringe.host._correlator import plan, workers
from dorfringe.host._recordings import maps, storage
from dorfringe.host._simulator import Recorder, write_observation

LONG = pytest.mark.long
ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="other systems have no maps here, and other limits")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    write_observation(replace(PAIR, recorders=(Recorder(), Recorder(threads=2))), folder)
    return folder, table_bytes(process(folder))


@pytest.fixture
def folder(original, tmp_path):
    return Path(shutil.copytree(original[0], tmp_path / "copy", ignore=shutil.ignore_patterns("out")))


@pytest.fixture
def expected(original):
    return original[1]


def limited(limit, folder, *arguments):
    script = f'ulimit {limit}; exec "$@"'
    command = ["bash", "-c", script, "-", *DORFRINGE, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def run_limited(limit, folder):
    result = limited(limit, folder, "run", "job.toml", "-o", "out", "--backend", "cpu", "--threads", "2")
    assert result.returncode == 0, result.stderr
    return table_bytes(folder / "out")


@pytest.mark.parametrize("way", ["by choice", "where maps fail"])
def test_plain_reads(way, folder, expected, monkeypatch):
    if way == "by choice":
        monkeypatch.setenv("DORFRINGE_PLAIN_READS", "1")
        monkeypatch.setattr(maps, "lent", None)
    elif maps._libc():
        monkeypatch.setattr(maps._libc(), "mmap", lambda *_: -1)
    assert table_bytes(process(folder)) == expected


@ON_LINUX
@pytest.mark.parametrize("when", ["mapped", "in the kernel"])
def test_a_file_that_is_emptied_under_its_map_is_named(when, folder, monkeypatch):
    victim = max(folder.glob("Sh_*.vdif"), key=lambda path: path.stat().st_size)
    if when == "mapped":
        mapper = storage.map_bytes

        def emptying(path, *arguments, **how):
            data = mapper(path, *arguments, **how)
            if path == victim and (folder / "out" / ".unfinished").exists():
                os.truncate(victim, 0)
            return data

        monkeypatch.setattr(storage, "map_bytes", emptying)
    else:
        backend = workers.open_backend("cpu", 0)
        kernel = type(backend).all_tone_sums
        monkeypatch.setattr(type(backend), "all_tone_sums", lambda *given: os.truncate(victim, 0) or kernel(*given))
    with pytest.raises(host.InputError, match=rf"{victim.name}, byte \d+: the recording was cut short"):
        process(folder, threads=1)
    assert not (folder / "out" / "correlation.h5").exists()


@ON_LINUX
def test_someone_elses_bus_error_is_not_hidden(tmp_path):
    (tmp_path / "a").write_bytes(bytes(mmap.PAGESIZE))
    script = """import mmap, os
from dorfringe.host._recordings import maps
maps._install_handler()
theirs = mmap.mmap(os.open("a", os.O_RDWR), 0)
os.truncate("a", 0)
theirs[0]"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path, timeout=60).returncode == -7


@ON_LINUX
@pytest.mark.parametrize("files", [200, pytest.param(5000, marks=LONG)])
def test_many_files_under_a_limit_of_64_descriptors(files, tmp_path):
    recorders = (Recorder(bits=16 if files > 200 else 2),) * 2
    write_observation(replace(PAIR, recorders=recorders), tmp_path)
    expected = table_bytes(process(tmp_path, "whole"))
    paths = sorted(tmp_path.glob("*.vdif"))
    total_bytes = sum(path.stat().st_size for path in paths)
    for path in paths:
        parts = np.array_split(damage.frames_of(path)[0], -(-files * path.stat().st_size // total_bytes))
        for number, part in enumerate(parts):
            part.tofile(path.with_stem(f"{path.stem}_{number}"))
        path.unlink()
    assert sum(path.stat().st_size > 0 for path in tmp_path.glob("*.vdif")) >= files
    assert run_limited("-n 64", tmp_path) == expected


@ON_LINUX
def test_a_sparse_recording_of_100_gb_under_3_gb_of_address_space(folder, expected):
    with (folder / "all").open("wb") as file:
        for number, path in enumerate(sorted(folder.glob("Sh_*.vdif"))):
            frames = damage.frames_of(path)[0]
            file.seek(30_000_000_000 * number + 12_345)
            file.write(frames.tobytes() + np.resize(damage.FILL, 64).tobytes())
            path.unlink()
        file.truncate(100_000_000_000)
    (folder / "all").rename(folder / "Sh_all.vdif")
    assert run_limited("-v 3000000", folder) == expected


def scatter(folder, version=2, disks=8, frames_in_block=7):
    """Deals Bj's files to disks in a seeded random order, as a Mark 6 does."""
    random = np.random.default_rng(0)
    for path in sorted(folder.glob("Bj_*.vdif")):
        frames = damage.frames_of(path)[0]
        header_bytes = 4 * version
        largest = header_bytes + frames_in_block * frames.shape[1]
        files = [struct.pack("<5I", 0xFEED6666, version, largest, 0, frames.shape[1])] * disks
        for number, first in enumerate(range(0, len(frames), frames_in_block)):
            block = frames[first : first + frames_in_block].tobytes()
            files[random.integers(disks)] += (
                struct.pack("<2i", number, header_bytes + len(block))[:header_bytes] + block
            )
        for disk, data in enumerate(files):
            (place := folder / "disks" / str(disk) / "data").mkdir(parents=True, exist_ok=True)
            (place / path.name).write_bytes(data)
        path.unlink()
    edit(folder / "job.toml", '"Bj_', '"disks/*/data/Bj_')


@pytest.mark.parametrize("version", [1, 2])
def test_mark_6(version, folder, expected):
    path = max(folder.glob("Bj_*.vdif"), key=lambda path: path.stat().st_size)
    plain = host.inspect(path)
    scatter(folder, version)
    assert table_bytes(process(folder)) == expected
    gathered = host.inspect(folder / "disks/3/data" / path.name)
    assert len(gathered.pop("scatter_files")) == 8
    assert gathered | {"file": "", "threads": []} == plain | {"file": "", "threads": []}


def test_mark_6_with_a_lost_disk(folder):
    scatter(folder)
    shutil.rmtree(folder / "disks" / "2")
    summary = host.run(folder / "job.toml", folder / "out", backend="cpu")
    assert 0.75 < summary["scans"][1]["good_share"]["Bj"] < 0.95
    assert summary["scans"][1]["flags"] in ({}, [])


def test_a_second_that_is_dealt_to_plain_files(folder, expected):
    for path in sorted(folder.glob("Sh_*.vdif")):
        frames = damage.frames_of(path)[0]
        is_early = frames[:, 4] < frames[:, 4].max() // 2
        frames[is_early].tofile(path)
        frames[~is_early].tofile(path.with_stem(f"{path.stem}b"))
    assert table_bytes(process(folder)) == expected


@pytest.mark.parametrize("start", ["invalid", "fill", "another layout", "an unsupported layout", "other threads"])
def test_the_frames_at_large_decide(start, folder, expected):
    path = max(folder.glob("Sh_*.vdif"), key=lambda path: path.stat().st_size)
    frames = damage.frames_of(path)[0]
    early = np.resize(frames, (80_000_000 // frames.shape[1] if start in ("invalid", "fill") else 8, frames.shape[1]))
    words = early.view("<u4")
    words[:, 0] -= 1000
    if start == "fill":
        words[:] = 0x11223344
    else:
        word, bits = {"invalid": (0, 1 << 31), "another layout": (2, 1 << 24), "other threads": (3, 5 << 16)}.get(
            start, (3, 3 << 26)
        )
        words[:, word] ^= np.uint32(bits)
    np.concatenate([early, frames]).tofile(path)
    assert table_bytes(process(folder)) == expected


@pytest.mark.parametrize("told_by", ["station field", "name", "folder"])
def test_data_streams_with_one_thread_id(told_by, folder, expected):
    for path in sorted(folder.glob("Bj_*.vdif")):
        words = damage.frames_of(path)[0].view("<u4")
        for stream in range(2):
            part = words[words[:, 3] >> 16 & 0x3FF == stream]
            part[:, 3] = part[:, 3] & 0xFC00_0000 | 0x4230 + stream * (told_by == "station field")
            names = {"station field": f"{path.stem}-{1 - stream}.vdif", "name": f"{path.stem}_ds{9 + stream}.vdif"}
            (target := folder / names.get(told_by, f"{stream}/{path.name}")).parent.mkdir(exist_ok=True)
            part.tofile(target)
        path.unlink()
    edit(folder / "job.toml", '"Bj_', '"**/Bj_')
    assert table_bytes(process(folder)) == expected


def mk4_correlator_file():
    """A type 000 record, and then the visibilities of type 120, which are big-endian."""
    random = np.random.default_rng(0)
    records = [b"00001   2019001-120000  3456/001-1200/GE..0A1B2C".ljust(64, b"\0")]
    for period in range(300):
        for index in range(8):
            head = b"12000\x05" + struct.pack(">h2s6siifiii", 32, b"GE", b"0A1B2C", index, period, 1.0, 0, 0, 0)
            records.append(head + random.normal(0, 1e-3, 64).astype(">f4").tobytes())
    return b"".join(records)


@pytest.mark.parametrize(
    "data",
    [
        mk4_correlator_file,
        lambda: (
            np.column_stack([np.zeros(300), np.arange(300), np.full(300, 8), np.zeros(300)]).astype("<u4").tobytes()
            + np.random.default_rng(0).bytes(200_000)
        ),
        lambda: Path(sys.executable).resolve().read_bytes()[: 2**22],
        lambda: json.dumps(list(range(50_000))).encode(),
    ],
    ids=["Mk4", "a table", "a program", "text"],
)
def test_what_is_no_recording_is_called_so(data, tmp_path):
    (tmp_path / "a").write_bytes(data())
    with pytest.raises(host.InputError, match="it is not a recording"):
        host.inspect(tmp_path / "a")


def test_some_channels_at_a_time_give_the_same_sums(folder, original, monkeypatch):
    monkeypatch.setattr(plan, "_SLICE_PRODUCTS", 400)
    with h5py.File(process(folder) / "correlation.h5") as parts, h5py.File(original[0] / "out/correlation.h5") as whole:
        for name in ("cross", "segments", "power", "power_segments", "good_share"):
            np.testing.assert_allclose(parts["scans/0"][name], whole["scans/0"][name], rtol=1e-6)


@ON_LINUX
def test_too_little_memory_is_one_message(folder):
    edit(folder / "job.toml", "spectral_points = 64", "spectral_points = 65536")
    result = limited("-v 330000", folder, "run", "job.toml", "-o", "out", "--backend", "cpu")
    assert result.returncode == 1
    assert "Traceback" not in result.stderr
    assert "too little memory" in result.stderr.splitlines()[-1]


@ON_LINUX
def test_only_what_is_new_is_allocated(folder, monkeypatch):
    sizes = []
    allocate = os.posix_fallocate
    monkeypatch.setattr(os, "posix_fallocate", lambda *given: sizes.append(given[2]) or allocate(*given))
    size = (process(folder) / "correlation.h5").stat().st_size
    assert 0.5 < sum(sizes) / size < 2


@pytest.mark.parametrize(("threads", "cores", "most"), [(1, 64, 1), (None, 1, 1), (3, 64, 3)])
def test_solving_keeps_to_its_cores(threads, cores, most, folder, monkeypatch):
    from dorfringe.pipeline._common import threads as module

    widths = [1]
    pool = module.ThreadPoolExecutor
    monkeypatch.setattr(module, "ThreadPoolExecutor", lambda width: widths.append(width) or pool(width))
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores), raising=False)
    monkeypatch.setattr("dorfringe.host._base.resources._CPU_QUOTA", folder / "no quota")
    host.run(folder / "job.toml", folder / "out", backend="cpu", threads=threads)
    host.solve(folder / "out", threads=threads)
    assert max(widths) == most
