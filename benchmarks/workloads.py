"""Recordings for timing. One second is generated and then repeated, so they are quick to make."""

import json
import math
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dorfringe.host._formats import parse_utc
from dorfringe.host._simulator import writers
from dorfringe.pipeline._common import NS

START = "2011-04-03T05:00"
CARRIER_HZ, TONES_HZ, SUBCARRIERS_HZ = 8471e6, [-19e6, 4e6, 19e6], [-65e3, 65e3]
LOWS_HZ = [8448.1e6, 8465.3e6, 8473.4e6, 8486.2e6, 8500e6, 8532e6, 8564e6, 8596e6]


def delay_rate(station):
    """1 us/s either way, as the station's clock sees it, which keeps the received carrier a whole number of hertz."""
    return (1e-6, -1e-6)[station % 2]


def _data(station, reading_s):
    """Symbols that repeat each second. The stations' whole milliseconds of delay are whole symbols."""
    symbols = np.random.default_rng(99).choice(np.float32([-1, 1]), 4000)
    return symbols[np.floor((reading_s + 1e-3 * station) * 4000).astype(int) % 4000]


@dataclass(frozen=True)
class Workload:
    spacecraft: bool = False
    stations: int = 4
    channels: int = 4
    bits: int = 2
    is_complex: bool = False
    points: int = 1024
    rate_hz: int = 16_000_000
    telemetry: bool = False  # 4000 baud on the subcarriers, which are then no lines
    has_carrier: bool = True  # or else the signal is BPSK alone

    @property
    def samples_per_s(self):
        return self.stations * self.channels * self.rate_hz

    @property
    def frames_per_s(self):
        return self.rate_hz * self.channels * self.bits * (1 + self.is_complex) // 8 // 8000

    def _second(self, station):
        random = np.random.default_rng(station)
        if not self.spacecraft:
            return np.frombuffer(
                random.bytes(self.rate_hz * self.channels * self.bits * (1 + self.is_complex) // 8), np.uint8
            )
        time_s, codes = np.arange(self.rate_hz) / self.rate_hz, []
        for low_hz in LOWS_HZ[: self.channels]:
            wave = random.standard_normal((self.rate_hz, 1 + self.is_complex), np.float32)
            for offset_hz in [0, *TONES_HZ, *SUBCARRIERS_HZ] if self.has_carrier else [0]:
                if (
                    0
                    < (beat_hz := (CARRIER_HZ + offset_hz) * (1 - delay_rate(station)) + 1200 - low_hz)
                    < self.rate_hz / 2
                ):
                    radians = (2 * np.pi * (beat_hz * time_s % 1)).astype(np.float32)[:, None]
                    line = np.cos(radians - np.float32([0, np.pi / 2])[: 1 + self.is_complex])
                    if (self.telemetry and offset_hz in SUBCARRIERS_HZ) or not self.has_carrier:
                        line *= _data(station, time_s)[:, None]
                    wave += np.float32(0.025 if offset_hz else 0.08) * line
            codes.append(writers.quantise(wave, self.bits))
        return writers.pack(np.stack(codes, axis=1), self.bits)

    def write(self, folder, duration_s):
        folder.mkdir(exist_ok=True)
        rows = ["source,station,time_utc,delay_s"]
        for station in range(self.stations):
            payloads, rate = self._second(station).reshape(-1, 1, 8000), delay_rate(station)
            with (folder / f"S{station}.vdif").open("wb") as file:
                for second in range(math.ceil(duration_s)):
                    writers.vdif_frames(
                        payloads, parse_utc(START) // NS + second, self.bits, self.is_complex, self.channels
                    ).tofile(file)
            rows += [
                f"X,S{station},{START[:-2]}{minute:02},{-1e-3 * station + 60 * minute * rate / (1 - rate)!r}"
                for minute in range(11)
            ]
        (folder / "delays.csv").write_text("\n".join(rows))
        os.sync()  # so that writing back does not go on during the timing

    def job(self, folder, duration_s, cut=True):
        """A job over the first `duration_s`. Its files are cut to that length, so that indexing counts too."""
        text = f'[model]\ntable = "delays.csv"\n[processing]\nspectral_points = {self.points}\n'
        for station in range(self.stations):
            size = round(duration_s * self.frames_per_s) * 8032
            name = f"S{station}.vdif"
            if cut and size < (folder / name).stat().st_size:
                with (folder / name).open("rb") as whole:
                    (folder / (name := f"S{station}-{duration_s}.vdif")).write_bytes(whole.read(size))
            text += f'[[station]]\nid = "S{station}"\nfiles = ["{name}"]\n'
        text += "".join(
            f"[[channel]]\nsky_hz = {hz}\nsample_rate_hz = {self.rate_hz}\n" for hz in LOWS_HZ[: self.channels]
        )
        lines = f"carrier_hz = {CARRIER_HZ}\ntone_offsets_hz = {TONES_HZ}\nsubcarrier_offsets_hz = {SUBCARRIERS_HZ}"
        text += '[[source]]\nname = "X"\n' + (
            f'kind = "spacecraft"\n{lines}\n' if self.spacecraft else 'kind = "reference"\n'
        )
        (path := folder / f"job-{duration_s}.toml").write_text(
            f'{text}[[scan]]\nsource = "X"\nstart = "{START}"\nduration_s = {duration_s}\n'
        )
        os.sync()
        return path


_LONG_PASS = {"stations": 4, "level": "correlation", "turbulence_s": 10e-12, "carrier_dbhz": 35}
FOUR_HOURS = {
    "alternating": _LONG_PASS | {"scans": 17, "scan_s": 300, "calibrator_s": 1950},
    "one spacecraft scan": _LONG_PASS | {"scan_s": 14_280, "calibrator_s": 60},
}


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_bytes: float
    read_bytes: float  # from storage


# A child's peak memory starts from its parent's, so a small process stands between.
_MEASURE = """import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024, used.ru_inblock * 512)"""


def cost(*arguments, cores=2, python=sys.executable, **environment):
    """Of one whole dorfringe process, held to that many cores."""
    command = [sys.executable, "-c", _MEASURE, python, "-m", "dorfringe.host", *map(str, arguments)]
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    result = subprocess.run(
        command,
        capture_output=True,
        text=True,
        env=os.environ | environment,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    assert result.returncode == 0, result.stderr
    return Cost(*map(float, result.stdout.split()))


def correlate(job, *options, **how):
    return cost("correlate", job, "-o", job.with_suffix(""), "--backend", "cpu", "--overwrite", *options, **how)


def timed(jobs, backend="cpu", python=sys.executable, **environment):
    """What timed.py finds for each job."""
    command = [python, Path(__file__).with_name("timed.py"), backend, *jobs]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def lock_on_gpu_host_s(job, python):
    """For how long one run holds the interpreter lock, by py-spy. It has one thread, which leaves the spy a core."""
    spy = [Path(sys.executable).with_name("py-spy"), "record", "--gil", "--nonblocking", "-r", "1000", "-f", "raw"]
    command = [python, Path(__file__).with_name("timed.py"), "cuda", job, job]  # and once more, to warm up
    stacks = job.with_suffix(".spy")
    subprocess.run([*spy, "-o", stacks, "--", *command], capture_output=True, env=os.environ | {"THREADS": "1"})
    looks = re.findall(
        r"(?m)^(.*(?:concurrent/futures/thread|orchestrate \().*) (\d+)$", stacks.read_text(errors="replace")
    )
    return sum(int(count) for stack, count in looks if not re.search("importlib|index_file|_cached", stack)) / 3000


def more_cpu_s(jobs, *arguments, **how):
    """That the second job takes over the first, in the quicker of two runs of each."""
    short_s, long_s = np.reshape([run["cpu_s"] for run in timed([*jobs] * 2, *arguments, **how)], (2, 2)).min(axis=0)
    return long_s - short_s
