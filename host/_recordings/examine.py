"""What a recording holds, and what is wrong with it."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import Packed
from ...gpu_kernels.reference import decode
from ...pipeline._common import NS
from .._formats import show_utc
from .frames import windows
from .framing import Framing, bytes_at
from .maps import checked_maps
from .mark4 import Mark4
from .mark6 import ScatterGatherSet
from .radio import RadioFile
from .rdef import Rdef
from .storage import Storage

_SAMPLED_FRAMES = 16  # of each thread in each window, for the sampler statistics
_SAMPLES = 2**18  # enough for each thread
_STRAY_S = 3600  # a few frames this far from all others have a corrupt time
_FRAME_DAMAGE = (
    "invalid_frames",
    "frames_with_masked_channels",
    "missing_frames",
    "repeated_frames",
    "out_of_order_frames",
    "unframed_bytes",
)


class _Thread:
    """One thread's tally."""

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self.frames: Counter[int] = Counter()  # distinct ones, by second
        self.numbers: dict[int, tuple[int, int]] = {}  # the lowest and highest, by second
        self.repeated = self.out_of_order = self._sampled = 0
        self._recent = np.empty(0, np.int64)
        self._values: list[NDArray[np.complex128]] = []

    def add(self, address: NDArray[np.int64], second: NDArray[np.int64], number: NDArray[np.int64]) -> None:
        key = second << 24 | number
        self.out_of_order += int((np.diff(np.r_[self._recent[-1:], key]) < 0).sum())
        new = np.setdiff1d(key, self._recent)
        self.repeated = self.repeated + key.size - new.size
        self._recent = key
        for frame_second, first, count in zip(
            *(x.tolist() for x in np.unique(new >> 24, return_index=True, return_counts=True))
        ):
            low, high = self.numbers.get(frame_second, (2**24, -1))
            self.numbers[frame_second] = (
                min(low, int(new[first]) & 0xFF_FFFF),
                max(high, int(new[first + count - 1]) & 0xFF_FFFF),
            )
            self.frames[frame_second] += count
        if self._sampled < _SAMPLES:
            self._sample(address[:: -(-address.size // _SAMPLED_FRAMES)])

    def _sample(self, address: NDArray[np.int64]) -> None:
        framing = self._framing
        encoding = self._framing.encoding
        starts, _decoded = framing.payloads(address)
        blank = framing.blank_cells * framing.frame_samples // framing.cells
        sample = np.arange(blank, min(framing.frame_samples, blank + max(2**16 // encoding.channels, 1)))
        for start in starts[starts > 0]:
            payload = bytes_at(start, -(-(int(sample[-1]) + 1) * encoding.sample_bits // 8))
            packed = Packed.of(payload[None], encoding)
            self._values.append(np.array([decode(packed, c, sample) for c in range(min(encoding.channels, 256))]))
            self._sampled += self._values[-1].size

    def sampler(self) -> list[dict[str, Any]]:
        encoding = self._framing.encoding
        channels: list[dict[str, Any]] = []
        for values in np.concatenate(self._values, axis=1) if self._values else []:
            parts = np.r_[values.real, values.imag] if encoding.is_complex else values.real
            stuck = bool(np.all(values == values[0]))
            channels.append({"mean": float(parts.mean()), "rms": float(parts.std()), "stuck": stuck})
            if encoding.levels:
                channels[-1]["level_shares"] = [float(np.mean(parts == level)) for level in sorted(encoding.levels)]
        return channels

    def seconds(self) -> list[int]:
        """In order, without strays."""
        ordered = np.array(sorted(self.frames))
        runs = [run.tolist() for run in np.split(ordered, np.flatnonzero(np.diff(ordered) > _STRAY_S) + 1)]
        sizes = [sum(self.frames[second] for second in run) for run in runs]
        return [second for run, size in zip(runs, sizes) if size * 20 >= max(sizes) for second in run]


def _frames_per_s(framing: Framing, threads: dict[int, _Thread]) -> int | None:
    """Frame numbers show the rate once they have run to the end of a second."""
    if isinstance(framing, Rdef):
        return 1
    if isinstance(framing, Mark4):
        return round(NS / framing.frame_ns)
    ends = [
        high
        for thread in threads.values()
        for second, (_, high) in thread.numbers.items()
        if second + 1 in thread.numbers
    ]
    return int(np.quantile(ends, 0.75, method="higher")) + 1 if ends else None


def examine_file(storage: Storage, framing: Framing) -> dict[str, Any]:
    """What `host.inspect` returns."""
    with checked_maps(storage.paths):
        found = _examine(storage, framing)
    return found | ({"scatter_files": list(map(str, storage.paths))} if isinstance(storage, ScatterGatherSet) else {})


def _examine(storage: Storage, framing: Framing) -> dict[str, Any]:
    size = sum(part.end - part.begin for part in storage.parts([(0, storage.size())]))
    threads: dict[int, _Thread] = {}
    found = invalid = masked = 0
    for offset, address, headers, stamps, _, _owners in windows(storage, framing):
        found = found + offset.size
        invalid = invalid + int((~stamps.valid).sum())
        if (channels := framing.masked_channels(headers[stamps.valid])) is not None:
            masked += int(channels.any(axis=1).sum())
        for thread in np.unique(stamps.thread[stamps.valid]).tolist():
            in_thread = stamps.valid & (stamps.thread == thread)
            threads.setdefault(thread, _Thread(framing)).add(
                address[in_thread], stamps.second[in_thread], stamps.number[in_thread]
            )

    rate = _frames_per_s(framing, threads)
    encoding = framing.encoding
    start_utc = end_utc = None
    missing = 0
    if threads:
        edges = [
            (s, n)
            for thread in threads.values()
            for s in thread.seconds()
            for n in thread.numbers[s]
            if not rate or n < rate
        ]
        (first_s, first) = min(edges)
        (last_s, last) = max(edges)
        start_utc = show_utc(first_s * NS + (first * NS // rate if rate else 0))
        end_utc = show_utc(last_s * NS + ((last + 1) * NS // rate if rate else NS))
        expected = (last_s - first_s) * (rate or 0) + last - first + 1
        missing = sum(max(expected - thread.frames.total(), 0) for thread in threads.values())
    return {
        "file": str(storage.path),
        "bytes": size,
        "format": framing.name,
        "bits": encoding.bits,
        "complex": encoding.is_complex,
        "channels_per_thread": encoding.channels,
        "frame_bytes": framing.frame_bytes,
        "frames": sum(thread.frames.total() for thread in threads.values()),
        "start_utc": start_utc,
        "end_utc": end_utc,
        "sample_rate_hz": rate * framing.frame_samples if rate else None,
        "sky_hz": framing.oscillator_hz if isinstance(framing, Rdef) else None,
        "threads": [
            {
                "id": 0 if isinstance(framing, Rdef) else thread,
                "frames": tally.frames.total(),
                "sampler": tally.sampler(),
            }
            for thread, tally in sorted(threads.items())
        ],
        "damage": {
            "invalid_frames": invalid,
            "frames_with_masked_channels": masked,
            "missing_frames": missing,
            "repeated_frames": sum(thread.repeated for thread in threads.values()),
            "out_of_order_frames": sum(thread.out_of_order for thread in threads.values()),
            "unframed_bytes": size - found * framing.frame_bytes,
        },
    }


def examine_radio(path: Path, name: str, file: RadioFile) -> dict[str, Any]:
    """The same for a software radio's file, whose captures count as its frames."""
    spans_ns = sorted(
        (capture.start_ns, capture.start_ns + round(capture.samples * NS / file.rate_hz))
        for capture in file.captures
        if capture.start_ns is not None
    )
    between = [(begin_ns - end_ns) * file.rate_hz / NS for (_, end_ns), (begin_ns, _) in pairwise(spans_ns)]
    tunings_hz = list(dict.fromkeys(capture.sky_hz for capture in file.captures if capture.sky_hz))
    longest = max(file.captures, key=lambda capture: capture.samples)
    samplers = []
    for place in range(file.channels):
        values = replace(file, place=place).read(longest, 0, min(longest.samples, _SAMPLES))
        values = values[np.isfinite(values).all(axis=1)].astype(float)
        is_stuck = bool(np.all(values == values[:1]))
        mean, rms = (float(values.mean()), float(values.std())) if values.size else (0.0, 0.0)
        samplers.append({"mean": mean, "rms": rms, "stuck": is_stuck})
    return {
        "file": str(path),
        "bytes": file.data_path.stat().st_size,
        "format": name,
        "bits": file.datatype.bits,
        "complex": file.datatype.is_complex,
        "channels_per_thread": file.channels,
        "frame_bytes": None,
        "frames": len(file.captures),
        "start_utc": show_utc(spans_ns[0][0]) if spans_ns else None,
        "end_utc": show_utc(max(end_ns for _, end_ns in spans_ns)) if spans_ns else None,
        "sample_rate_hz": int(file.rate_hz) if file.rate_hz.is_integer() else file.rate_hz,
        "sky_hz": tunings_hz[0] if tunings_hz else None,
        "threads": [{"id": 0, "frames": len(file.captures), "sampler": samplers}],
        "damage": {
            **dict.fromkeys(_FRAME_DAMAGE, 0),
            "missing_samples": sum(round(samples) for samples in between if samples > 0),
            "overlapping_samples": sum(round(-samples) for samples in between if samples < 0),
        },
        "duration_s": sum(capture.samples for capture in file.captures) / file.rate_hz,
        "tunings_hz": tunings_hz,
    }
