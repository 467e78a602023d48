"""What a recording holds, and what is wrong with it."""

from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..gpu_kernels import PADDING_BYTES, Packed
from ..gpu_kernels.reference import decode
from ._access import readable
from ._errors import InputError
from ._recordings import Framing, Hints, Mark4, Rdef, detect, map_file, windows
from ._time import NS, parse_utc, show_utc

_SAMPLED_FRAMES = 16  # of each thread in each window, for the sampler statistics
_SAMPLES = 2**18  # enough for each thread
_STRAY_S = 3600  # a few frames this far from all others have a corrupt time


class _Thread:
    """One thread's tally."""

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self.frames: Counter[int] = Counter()  # distinct ones, by second
        self.numbers: dict[int, tuple[int, int]] = {}  # the lowest and highest, by second
        self.repeated = self.out_of_order = self._sampled = 0
        self._recent = np.empty(0, np.int64)
        self._values: list[NDArray[np.complex128]] = []

    def add(self, path: Path, offset: NDArray[np.int64], second: NDArray[np.int64], number: NDArray[np.int64]) -> None:
        key = second << 24 | number
        self.out_of_order += int((np.diff(np.r_[self._recent[-1:], key]) < 0).sum())
        new = np.setdiff1d(key, self._recent)
        self.repeated, self._recent = self.repeated + key.size - new.size, key
        for own, first, count in zip(
            *(x.tolist() for x in np.unique(new >> 24, return_index=True, return_counts=True))
        ):
            low, high = self.numbers.get(own, (2**24, -1))
            self.numbers[own] = (
                min(low, int(new[first]) & 0xFF_FFFF),
                max(high, int(new[first + count - 1]) & 0xFF_FFFF),
            )
            self.frames[own] += count
        if self._sampled < _SAMPLES:
            self._sample(path, offset[:: -(-offset.size // _SAMPLED_FRAMES)])

    def _sample(self, path: Path, offset: NDArray[np.int64]) -> None:
        framing, encoding = self._framing, self._framing.encoding
        data, starts = framing.payloads(map_file(path), offset)
        blank = framing.blank_cells * framing.frame_samples // framing.cells
        sample = np.arange(blank, min(framing.frame_samples, blank + max(2**16 // encoding.channels, 1)))
        for start in starts[starts >= 0]:
            payload = data[start : start + -(-(sample[-1] + 1) * encoding.sample_bits // 8)]
            packed = Packed(np.r_[payload, np.zeros(PADDING_BYTES, np.uint8)], encoding, np.ones(1, bool), 1)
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
    ends = [high for own in threads.values() for second, (_, high) in own.numbers.items() if second + 1 in own.numbers]
    return int(np.quantile(ends, 0.75, method="higher")) + 1 if ends else None


def inspect(
    file: str | PathLike[str], *, format: str | None = None, channels: int = 1, bits: int = 2, date: str | None = None
) -> dict[str, Any]:
    """Describe one recording, from all its headers and a sample of its data.

    Args:
        file: The recording.
        format: "vdif", "mark5b", "mark4" or "rdef"; by default it is detected.
        channels: For Mark 5B, which does not record it.
        bits: Likewise.
        date: A date within a year of the recording's. Mark 5B and Mark 4 do not record it in full, and are
            otherwise taken to be recent.

    Returns:
        `file`, `bytes`, `format`, `bits`, `complex`, `channels_per_thread`, `frame_bytes`, `frames` (good ones),
        `start_utc`, `end_utc`, `sample_rate_hz` (None if the file is too short to show it, and the times are then
        whole seconds), `sky_hz` (RDEF),
        `threads` (each with `id`, `frames` and `sampler` statistics for each channel), and `damage`: the numbers
        of `invalid_frames`, `missing_frames`, `repeated_frames`, `out_of_order_frames` and `unframed_bytes`.

    Raises:
        InputError: If the file cannot be read, or holds no frames.
    """
    path = readable(Path(file))
    try:
        near_s = parse_utc(date) // NS if date else None
    except ValueError as error:
        raise InputError(f"date: {error}") from None
    if bits not in (1, 2) or channels < 1:
        raise InputError("Mark 5B has 1 or 2 bits, and at least one channel")
    if (framing := detect(path, format, Hints(channels, bits, near_s))) is None:
        raise InputError(
            f"{path}: no {format or 'VDIF, Mark 5B, Mark 4 or RDEF'} frame in its {path.stat().st_size} bytes"
        )
    threads: dict[int, _Thread] = {}
    found = invalid = 0
    for offset, _, stamps, _ in windows(path, framing):
        found, invalid = found + offset.size, invalid + int((~stamps.valid).sum())
        for thread in np.unique(stamps.thread[stamps.valid]).tolist():
            own = stamps.valid & (stamps.thread == thread)
            threads.setdefault(thread, _Thread(framing)).add(path, offset[own], stamps.second[own], stamps.number[own])

    rate, encoding = _frames_per_s(framing, threads), framing.encoding
    start_utc = end_utc = None
    missing = 0
    if threads:
        edges = [
            (s, n) for own in threads.values() for s in own.seconds() for n in own.numbers[s] if not rate or n < rate
        ]
        (first_s, first), (last_s, last) = min(edges), max(edges)
        start_utc = show_utc(first_s * NS + (first * NS // rate if rate else 0))
        end_utc = show_utc(last_s * NS + ((last + 1) * NS // rate if rate else NS))
        expected = (last_s - first_s) * (rate or 0) + last - first + 1
        missing = sum(max(expected - own.frames.total(), 0) for own in threads.values())
    return {
        "file": str(path),
        "bytes": path.stat().st_size,
        "format": framing.name,
        "bits": encoding.bits,
        "complex": encoding.is_complex,
        "channels_per_thread": encoding.channels,
        "frame_bytes": framing.frame_bytes,
        "frames": sum(own.frames.total() for own in threads.values()),
        "start_utc": start_utc,
        "end_utc": end_utc,
        "sample_rate_hz": rate * framing.frame_samples if rate else None,
        "sky_hz": framing.oscillator_hz if isinstance(framing, Rdef) else None,
        "threads": [
            {"id": 0 if isinstance(framing, Rdef) else thread, "frames": own.frames.total(), "sampler": own.sampler()}
            for thread, own in sorted(threads.items())
        ],
        "damage": {
            "invalid_frames": invalid,
            "missing_frames": missing,
            "repeated_frames": sum(own.repeated for own in threads.values()),
            "out_of_order_frames": sum(own.out_of_order for own in threads.values()),
            "unframed_bytes": path.stat().st_size - found * framing.frame_bytes,
        },
    }


def describe(found: dict[str, Any]) -> str:
    rate = f"{found['sample_rate_hz']} samples/s" if found["sample_rate_hz"] else "rate unknown (no whole second)"
    damage = ", ".join(f"{count} {kind.replace('_', ' ')}" for kind, count in found["damage"].items() if count)
    lines = [
        found["file"],
        f"  {found['format']}, {found['bits']}-bit {'complex' if found['complex'] else 'real'}, {rate}, "
        f"{len(found['threads'])} x {found['channels_per_thread']} channels (threads x each)",
        f"  {'' if found['sample_rate_hz'] else 'within '}{found['start_utc']} to {found['end_utc']}, "
        f"{found['frames']} good frames of {found['frame_bytes']} bytes",
        f"  damage: {damage or 'none'}",
    ]
    if found["format"] in ("mark5b", "mark4"):
        lines.append(
            "  this format does not record its full date"
            + ", channels or bits" * (found["format"] == "mark5b")
            + "; see --help"
        )
    for thread in found["threads"]:
        for place, channel in enumerate(thread["sampler"]):
            shares = " ".join(f"{share:.1%}" for share in channel.get("level_shares", []))
            text = f"levels {shares}" if shares else f"mean {channel['mean']:.3g}, rms {channel['rms']:.3g}"
            lines.append(f"  thread {thread['id']} channel {place}: {text}{', STUCK' * channel['stuck']}")
    return "\n".join(lines)
