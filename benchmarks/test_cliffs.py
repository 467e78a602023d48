"""Jobs that could fall off the fast path, each against its ordinary twin in the same build."""

import os
import struct
from dataclasses import replace

import baseband.mark4
import h5py
import numpy as np
import pytest
from astropy import units
from astropy.time import Time
from workloads import START, Workload, more_cpu_s, timed

ROUNDS = range(3)
QUASAR = Workload()
LINES = Workload(spacecraft=True)


def jobs_of(workload, folder, lengths_s):
    workload.write(folder, lengths_s[1])
    return [workload.job(folder, length_s, cut=False) for length_s in lengths_s]


def variants(jobs, name, old, new):
    for job in jobs:
        assert old in job.read_text()
        job.with_stem(f"{name}-{job.stem}").write_text(job.read_text().replace(old, new))
    return [job.with_stem(f"{name}-{job.stem}") for job in jobs]


def cost_over(jobs, ordinary):
    return np.median([more_cpu_s(jobs) / more_cpu_s(ordinary) for _ in ROUNDS])


def test_1000_points(once, figure, folder):
    jobs = jobs_of(QUASAR, folder, (1, 9))
    figure("1000 points over 1024", once(lambda: cost_over(variants(jobs, "1000", "1024", "1000"), jobs)), high=1.5)


def test_one_station_at_another_rate(once, figure, folder):
    jobs = jobs_of(QUASAR, folder, (1, 9))
    replace(QUASAR, stations=1, rate_hz=20_000_000).write(folder / "faster", 9)
    channels = jobs[0].read_text().partition("[[channel]]")[2].partition("[[source]]")[0]
    faster = f"[[channel]]{channels}".replace("[[channel]]", "[[station.channel]]").replace("16000000", "20000000")
    mixed = variants(jobs, "mixed", '["S0.vdif"]\n', f'["faster/S0.vdif"]\n{faster}')
    figure("one station at 20 MS/s among 16, over all at 16", once(lambda: cost_over(mixed, jobs)), high=1.5)


@pytest.mark.parametrize(
    ("name", "workload", "lengths_s", "high"), [("quasar", QUASAR, (1, 9), 1.15), ("spacecraft", LINES, (2, 34), 2)]
)
def test_phase_cal(name, workload, lengths_s, high, once, figure, folder):
    jobs = jobs_of(workload, folder, lengths_s)
    with_combs = variants(jobs, "comb", "files = ", "phase_cal_hz = 1e6\nfiles = ")
    figure(f"{name}: with phase-cal at 1 MHz, over without", once(lambda: cost_over(with_combs, jobs)), high=high)


def write_mark4(workload, folder, duration_s):
    """One second by `baseband`, and then the same with later seconds in its time codes."""
    for station in range(workload.stations):
        codes = workload._second(station).reshape(-1, 1) >> np.arange(0, 8, 2, dtype=np.uint8) & 3
        options = {"time": Time(START), "ntrack": 32, "bps": 2, "fanout": 4, "sample_rate": 16 * units.MHz}
        with baseband.mark4.open(path := folder / f"S{station}.m4", "ws", **options) as file:
            file.write(np.float32([-3.3, -1, 1, 3.3])[codes])
        frames = np.fromfile(path, "<u4").reshape(-1, 20_000)
        with path.open("wb") as file:
            for second in range(duration_s):
                frames[:, 128:136] = np.unpackbits(np.uint8([int(str(second), 16)])) * np.uint32(2**32 - 1)
                frames.tofile(file)


def write_mark6(workload, folder, duration_s):
    for station in range(workload.stations):
        data = (folder / f"S{station}.vdif").read_bytes()
        size = 1245 * 8032
        for disk in range(8):
            (folder / f"disk{disk}").mkdir(exist_ok=True)
            with (folder / f"disk{disk}" / f"S{station}.vdif").open("wb") as file:
                file.write(struct.pack("<5I", 0xFEED6666, 2, size + 8, 0, 8032))
                for number in range(disk, -(-len(data) // size), 8):
                    block = data[number * size : (number + 1) * size]
                    file.write(struct.pack("<2I", number, len(block) + 8) + block)


@pytest.mark.parametrize(
    ("name", "workload", "lengths_s"), [("quasar", QUASAR, (1, 9)), ("spacecraft", LINES, (2, 34))]
)
def test_mark_4_and_mark_6(name, workload, lengths_s, once, figure, folder):
    jobs = jobs_of(workload, folder, lengths_s)
    write_mark4(workload, folder, lengths_s[1])
    write_mark6(workload, folder, lengths_s[1])
    # Mapping costs less where the page cache has large pages, so all files come into it in the same way.
    os.sync()
    for path in folder.rglob("S?.*"):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            while file.read(2**24):
                pass
    others = variants(jobs, "mark4", ".vdif", ".m4"), variants(jobs, "mark6", '["S', '["disk*/S')
    mark4, mark6 = once(lambda: [cost_over(other, jobs) for other in others])
    for other in others:
        with h5py.File(other[1].with_suffix("") / "correlation.h5") as file:
            assert file["scans/0/good_share"][()].min() > 0.95
            assert not workload.spacecraft or file["scans/0/held"][()].all()
    figure(f"{name}: Mark 4 over VDIF", mark4, high=2)
    figure(f"{name}: Mark 6 over plain VDIF", mark6, high=1.15)


def test_a_silent_spacecraft(once, figure, folder):
    jobs = jobs_of(QUASAR, folder, (4, 60))
    silent = [LINES.job(folder, length_s + 0.0, cut=False) for length_s in (4, 60)]
    cpu_s = once(lambda: np.median([[run["cpu_s"] for run in timed([*silent, *jobs])] for _ in ROUNDS], axis=0))
    figure("a silent spacecraft over a quasar, without the first search", np.ptp(cpu_s[:2]) / np.ptp(cpu_s[2:]), high=1)
    figure("the same, for a whole scan of 60 s", cpu_s[1] / cpu_s[3], high=1)
    figure("the same, for a whole scan of 4 s", cpu_s[0] / cpu_s[2])


def test_the_second_scan_of_a_signal_without_a_carrier(once, figure, folder):
    """Two scans are set against one as long as both."""
    whole, first = reversed(jobs_of(replace(LINES, has_carrier=False), folder, (4, 8)))
    first.write_text(f'{first.read_text()}[[scan]]\nsource = "X"\nstart = "{START}:04"\nduration_s = 4\n')
    search_s = once(lambda: np.median([more_cpu_s([whole, first]) for _ in ROUNDS]))
    with h5py.File(first.with_suffix("") / "correlation.h5") as file:
        assert file["scans/1/held"][()].all()
        assert np.isnan(file["scans/1/guide_hz"][()]).all()
    figure("the search in a carrierless signal's second scan: s", search_s, high=0.5)
