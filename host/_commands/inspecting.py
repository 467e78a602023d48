"""The command `inspect`."""

from os import PathLike
from pathlib import Path
from typing import Any

from ...pipeline._common import NS
from .._base import InputError, readable
from .._formats import parse_utc
from .._recordings import Hints, examine_file, examine_radio, index_file, with_other_disks


def inspect(
    file: str | PathLike[str],
    *,
    format: str | None = None,
    channels: int = 1,
    bits: int = 2,
    date: str | None = None,
    datatype: str | None = None,
    sample_rate_hz: int | None = None,
) -> dict[str, Any]:
    """Describe one recording, from all its headers and a sample of its data.

    Args:
        file: The recording.
        format: "vdif", "mark5b", "mark4", "rdef", "sigmf", "wav" or "raw"; by default it is detected.
        channels: For Mark 5B, which does not record it.
        bits: Likewise.
        date: A date within a year of the recording's. Mark 5B and Mark 4 do not record it in full, and are
            otherwise taken to be recent.
        datatype: For a raw file, by SigMF's name for it, such as "ci16_le".
        sample_rate_hz: For a raw file.

    Returns:
        `file`, `bytes`, `format`, `bits`, `complex`, `channels_per_thread`, `frame_bytes`, `frames` (good ones),
        `start_utc`, `end_utc`, `sample_rate_hz` (None if the file is too short to show it, and the times are then
        whole seconds), `sky_hz` (RDEF),
        `threads` (each with `id`, `frames` and `sampler` statistics for each channel), and `damage`: the numbers
        of `invalid_frames`, `missing_frames`, `repeated_frames`, `out_of_order_frames` and `unframed_bytes`.
        A software radio's `frames` are its captures, and its times are None if it records none. It also has
        `duration_s` and `tunings_hz`, and among the damage `missing_samples` and `overlapping_samples`.
        For a Mark 6 file the whole set is described, as far as it is found; `scatter_files` lists it.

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
    storage = with_other_disks(path)
    index = index_file(storage, format, Hints(channels, bits, near_s, datatype, sample_rate_hz), fill=lambda _: None)
    if index is None:
        raise InputError(
            f"{path}: {'' if format else 'it is not a recording: '}"
            f"no {format or 'VDIF, Mark 5B, Mark 4 or RDEF'} frame in its {path.stat().st_size} bytes"
            + ("" if format else ", and it is not SigMF or WAV; raw samples need a datatype and a sample rate")
        )
    if index.radio and not index.radio.captures:
        raise InputError(f"{path}: it holds no samples")
    return examine_radio(path, index.framing.name, index.radio) if index.radio else examine_file(storage, index.framing)


def describe_recording(found: dict[str, Any]) -> str:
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
    if "tunings_hz" in found:
        times = f"{found['start_utc']} to {found['end_utc']}" if found["start_utc"] else "no start time"
        tunings = ", ".join(f"{hz:.12g}" for hz in found["tunings_hz"][:8]) + ", ..." * (len(found["tunings_hz"]) > 8)
        lines[2] = f"  {times}, {found['duration_s']:.6g} s in {found['frames']} captures"
        lines[2] += f", tuned to {tunings} Hz" if tunings else ", no frequency"
    if "scatter_files" in found:
        lines.append(f"  gathered from {len(found['scatter_files'])} Mark 6 files of this name")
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
