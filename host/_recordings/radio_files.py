"""What SigMF metadata, a WAV header, or the job says of a software radio's file."""

import json
import math
import re
import struct
import tarfile
from pathlib import Path
from typing import Any

from ...pipeline._common import NS
from .._base import MAX_CHANNELS, MAX_TEXT_BYTES, InputError, readable
from .._formats import parse_utc, read_text
from .framing import Hints
from .radio import DATATYPES, Capture, Datatype, Radio, RadioFile, Raw, Sigmf, Wav
from .storage import read_bytes

_META = ".sigmf-meta"
_DATA = ".sigmf-data"
_RATES_HZ = 1e3, 2.0**36
_COARSEST_STAMP_NS = 1000  # a time with fewer digits is taken to be exact, not rounded
_SAME_STREAM_NS = NS // 10  # a sample counter prevails over a time that is this near to it
# WAV's format tags
_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE


class Unfinished(InputError):
    """A description that a recorder may still be writing."""


def open_radio(path: Path, format_name: str | None, hints: Hints) -> tuple[Radio, RadioFile] | None:
    """Return None if the file is not a software radio's."""
    if format_name == "sigmf" or (format_name is None and path.suffix.lower() in (_META, _DATA, ".sigmf")):
        return Sigmf.of(file := _sigmf(path)), file
    if format_name == "wav" or (format_name is None and _is_wav(path)):
        return Wav.of(file := _wav(path)), file
    if format_name == "raw" or (format_name is None and hints.datatype):
        return Raw.of(file := _raw(path, hints)), file
    return None


def data_paths(path: Path) -> list[Path]:
    """Return the files that make up one recording. SigMF keeps its metadata apart."""
    if path.suffix.lower() != _META:
        return [path]
    try:
        name = json.loads(read_text(path, MAX_TEXT_BYTES))["global"]["core:dataset"]
        return [path, path.with_name(name)]
    except (ValueError, KeyError, TypeError, RecursionError):
        return [path, path.with_suffix(_DATA)]


def _checked_rate_hz(path: Path, rate_hz: object) -> float:
    if isinstance(rate_hz, bool) or not isinstance(rate_hz, int | float) or not _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]:
        raise InputError(f"{path}: the sample rate must be a number of at least {_RATES_HZ[0]:g} Hz, not {rate_hz!r}")
    return float(rate_hz)


def _raw(path: Path, hints: Hints) -> RadioFile:
    if not hints.datatype or not hints.rate_hz:
        raise InputError(f"{path}: a raw file needs a datatype ({DATATYPES}), and its channel's sample_rate_hz")
    try:
        datatype = Datatype.named(hints.datatype)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    capture = Capture(0, path.stat().st_size // datatype.sample_bytes, None, None)
    return RadioFile(path, datatype, _checked_rate_hz(path, hints.rate_hz), 1, (capture,))


def _is_wav(path: Path) -> bool:
    head = read_bytes(path, 0, min(path.stat().st_size, 12)).tobytes()
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:] == b"WAVE"


def _wav(path: Path) -> RadioFile:
    """Two channels are I and Q. Libraries refuse a file that is still growing, whose header has no length yet."""
    if not _is_wav(path):
        raise (InputError if path.stat().st_size >= 12 else Unfinished)(f"{path}: it does not begin as a WAV file does")
    size = path.stat().st_size
    chunks: dict[bytes, bytes] = {}
    at = 12
    while True:
        if at + 8 > size or len(chunks) > 100:
            raise Unfinished(f"{path}: the WAV file has no data chunk")
        name, length = struct.unpack("<4sI", read_bytes(path, at, 8).tobytes())
        at += 8
        if name == b"data":
            break
        chunks[name if name not in chunks else b"%d" % at] = read_bytes(path, at, min(length, size - at, 40)).tobytes()
        at += length + length % 2
    if len(described := chunks.get(b"fmt ", b"")) < 16:
        raise InputError(f"{path}: the WAV file has no format chunk before its data")
    tag, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", described)
    tag = int.from_bytes(described[24:26], "little") if tag == _EXTENSIBLE else tag
    if channels not in (1, 2) or bits not in {_PCM: (8, 16, 24, 32), _FLOAT: (32, 64)}.get(tag, ()):
        raise InputError(
            f"{path}: it has {channels} channels of {bits} bits in WAV format {tag}; "
            "I and Q, or one real channel, are needed as integers or floats"
        )
    datatype = Datatype(channels == 2, "f" if tag == _FLOAT else "u" if bits == 8 else "i", bits, "<")
    if length == 0xFFFF_FFFF:
        length = int.from_bytes(chunks.get(b"ds64", b"")[8:16], "little")
    # A length that is zero, or that has wrapped round, says nothing. Otherwise other chunks may follow the data.
    is_stated = 0 < length <= size - at < length + 2**20
    capture = Capture(at, (length if is_stated else size - at) // datatype.sample_bytes, None, None)
    return RadioFile(path, datatype, _checked_rate_hz(path, rate_hz), 1, (capture,))


def _sigmf(path: Path) -> RadioFile:
    if path.suffix.lower() == ".sigmf":
        text, first_byte, size = _in_archive(path)
        data_path = path
    else:
        path = path.with_suffix(_META) if path.suffix.lower() == _DATA else path
        for part in data_paths(path):
            if not part.exists():
                raise Unfinished(f"{part}: no such file; a SigMF recording needs both its metadata and its data")
        data_path = readable(data_paths(path)[-1])
        text = read_text(path, MAX_TEXT_BYTES)
        first_byte = 0
        size = data_path.stat().st_size
    try:
        metadata = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise Unfinished(f"{path}: the SigMF metadata are not JSON: {error}") from None
    about = metadata.get("global") if isinstance(metadata, dict) else None
    listed = (metadata.get("captures") or [{}]) if isinstance(about, dict) else None
    if about is None or not isinstance(listed, list) or not all(isinstance(capture, dict) for capture in listed):
        raise InputError(f'{path}: SigMF metadata need an object "global", and a list of objects "captures"')
    try:
        datatype = Datatype.named(about.get("core:datatype"))
    except ValueError as error:
        raise InputError(f"{path}: core:datatype: {error}") from None
    rate_hz = _checked_rate_hz(path, about.get("core:sample_rate"))
    channels = _count(path, about, "core:num_channels", 1)
    if not 0 < channels <= MAX_CHANNELS:
        raise InputError(f"{path}: core:num_channels must be from 1 to {MAX_CHANNELS}")
    file = RadioFile(data_path, datatype, rate_hz, channels, ())
    end_byte = first_byte + size - _count(path, about, "core:trailing_bytes", 0)
    captures = _captures(path, listed, file, _count(path, about, "core:offset", 0), (first_byte, end_byte))
    return RadioFile(data_path, datatype, rate_hz, channels, captures)


def _in_archive(path: Path) -> tuple[str, int, int]:
    """Return the metadata, and where the data begin and how long they are. They are read where they lie."""
    try:
        with tarfile.open(path, "r:") as archive:
            members = {member.name: member for member in archive if member.isfile() and not member.issparse()}
            names = [name for name in members if name.endswith(_META)]
            data = members.get(names[0].removesuffix(_META) + _DATA) if len(names) == 1 else None
            if data is None or members[names[0]].size > MAX_TEXT_BYTES:
                raise InputError(f"{path}: the SigMF archive must hold one recording; unpack it with tar")
            meta = members[names[0]]
    except tarfile.TarError as error:
        raise Unfinished(f"{path}: not a plain tar file, as a SigMF archive is ({error}); unpack it") from None
    return read_bytes(path, meta.offset_data, meta.size).tobytes().decode(errors="replace"), data.offset_data, data.size


def _count(place: object, table: dict[str, Any], key: str, default: int) -> int:
    value = table.get(key, default)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 2**63 or value % 1:
        raise InputError(f"{place}: {key} must be an integer that is not negative, not {value!r}")
    return int(value)


def _captures(
    path: Path, listed: list[dict[str, Any]], file: RadioFile, offset: int, data_bytes: tuple[int, int]
) -> tuple[Capture, ...]:
    """A capture that gives no time or frequency goes on from the one before. Those that are one run are joined."""
    firsts = [_count(f"{path}: capture {n}", one, "core:sample_start", offset) for n, one in enumerate(listed, 1)]
    # Some writers count from the file's first sample, although the standard counts from the recording's.
    offset *= firsts[0] >= offset
    if firsts != sorted(firsts):
        raise InputError(f"{path}: the captures are not in the order of their core:sample_start")
    digits = max(len(re.sub(r"^[^.]*\.?|\D.*", "", str(one.get("core:datetime")))) for one in listed)
    rounding_ns = min(10 ** max(9 - digits, 0), _COARSEST_STAMP_NS)
    captures: list[Capture] = []
    byte, end_byte = data_bytes
    stamped_ns = None  # the last time that was taken from the file
    stamped_index = 0  # and the count of samples then
    lost = 0
    sky_hz = None
    for number, (one, first, end) in enumerate(zip(listed, firsts, [*firsts[1:], 2**63]), 1):
        place = f"{path}: capture {number}"
        byte += _count(place, one, "core:header_bytes", 0)
        index = _count(place, one, "core:global_index", first + lost)
        lost = index - first
        start_ns = None if stamped_ns is None else stamped_ns + round((index - stamped_index) * NS / file.rate_hz)
        if (stated_ns := _time_ns(place, one)) is not None:
            tolerance_ns = _SAME_STREAM_NS if "core:global_index" in one else rounding_ns
            if start_ns is None or abs(stated_ns - start_ns) > tolerance_ns:
                stamped_ns = stated_ns
                stamped_index = index
                start_ns = stated_ns
        sky_hz = one.get("core:frequency", sky_hz)
        if sky_hz is not None and (type(sky_hz) not in (int, float) or not math.isfinite(sky_hz)):
            raise InputError(f"{place}: core:frequency must be a number, not {sky_hz!r}")
        first_byte = byte + (first - offset) * file.stride_bytes
        samples = min(end - first, (end_byte - first_byte) // file.stride_bytes)
        if samples > 0:
            capture = Capture(first_byte, samples, start_ns, sky_hz or None)
            if captures and _goes_on(file, captures[-1], capture):
                captures[-1] = captures[-1]._replace(samples=captures[-1].samples + samples)
            else:
                captures.append(capture)
    return tuple(captures)


def _time_ns(place: str, capture: dict[str, Any]) -> int | None:
    try:
        return parse_utc(str(capture["core:datetime"])) if "core:datetime" in capture else None
    except ValueError as error:
        raise InputError(f"{place}: core:datetime: {error}") from None


def _goes_on(file: RadioFile, before: Capture, after: Capture) -> bool:
    if before.sky_hz != after.sky_hz or before.first_byte + before.samples * file.stride_bytes != after.first_byte:
        return False
    if before.start_ns is None or after.start_ns is None:
        return before.start_ns is after.start_ns
    return abs(after.start_ns - before.start_ns - before.samples * NS / file.rate_hz) <= 1
