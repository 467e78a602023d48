"""Quantising voltages, and writing them in the formats that stations record."""

import datetime
import json
import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...pipeline._common import NS
from .._formats import MJD_2000, day_number, day_start_s, show_utc, split_day
from .scenario import Recorder
from .signal import Tuning, steering

Codes = NDArray[np.integer[Any]]  # offset binary, as [sample, channel, component]
_STEP_SIGMAS = {1: 1.0, 2: 0.9816, 4: 0.3352, 8: 0.04, 16: 2e-4}


class Second(NamedTuple):
    """Which second is written."""

    elapsed_s: int  # since 2000
    scenario_s: float


def quantise(voltage: NDArray[np.float32], bits: int) -> Codes:
    """As a sampler with automatic gain does."""
    step = _STEP_SIGMAS[bits] * float(voltage[:50_000].std())
    code = voltage * np.float32(1 / step) + np.float32(2 ** (bits - 1))
    return np.clip(code, 0, 2**bits - 1).astype(np.uint16)


def pack(codes: Codes, bits: int) -> NDArray[np.uint8]:
    if bits == 16:
        return np.ascontiguousarray(codes, "<u2").reshape(-1).view(np.uint8)
    grouped = codes.astype(np.uint8).reshape(-1, 8 // bits)
    packed = grouped[:, 0].copy()
    for place in range(1, 8 // bits):
        packed |= grouped[:, place] << (place * bits)
    return packed


def _date(elapsed_s: int) -> tuple[int, datetime.date, int]:
    day, into_ns = map(int, split_day(elapsed_s * NS))
    return day, datetime.date(2000, 1, 1) + datetime.timedelta(day), into_ns // NS


def vdif_frames(
    payloads: NDArray[np.uint8], elapsed_s: int, bits: int, is_complex: bool, channels: int
) -> NDArray[np.uint8]:
    """One second of frames, from payloads as [frame, thread, byte]."""
    frames, threads, size = payloads.shape
    date = _date(elapsed_s)[1]
    half = (date.month - 1) // 6
    header = np.zeros((frames, threads, 8), "<u4")
    header[..., 0] = elapsed_s - day_start_s(day_number(datetime.date(date.year, 1 + 6 * half, 1)))
    header[..., 1] = np.arange(frames)[:, None] | (2 * (date.year - 2000) + half) << 24
    header[..., 2] = (size + 32) // 8 | (channels.bit_length() - 1) << 24
    header[..., 3] = np.arange(threads) << 16 | (bits - 1) << 26 | is_complex << 31
    return np.concatenate([header.view(np.uint8), payloads], axis=2)


def vdif(codes: Codes, second: Second, recorder: Recorder) -> bytes:
    # In VDIF's 4-bit code, 8 stands for zero; the half step that this leaves is harmless.
    data = np.array([pack(part, recorder.bits) for part in np.split(codes, recorder.threads, axis=1)])
    unit = max(8, data.shape[1] // len(codes))
    size = next(n for n in range(min(8000, data.shape[1] // 20) // unit * unit, 0, -unit) if data.shape[1] % n == 0)
    payloads = data.reshape(recorder.threads, -1, size).transpose(1, 0, 2)
    channels = codes.shape[1] // recorder.threads
    return vdif_frames(payloads, second.elapsed_s, recorder.bits, recorder.is_complex, channels).tobytes()


def mark5b(codes: Codes, second: Second, recorder: Recorder) -> bytes:
    from baseband.mark5b.header import crc16

    swapped = codes >> 1 | (codes & 1) << 1 if recorder.bits == 2 else 1 - codes
    payloads = pack(swapped, recorder.bits).reshape(-1, 10_000)
    day, _, into_s = _date(second.elapsed_s)
    header = np.zeros((len(payloads), 4), "<u4")
    for number, words in enumerate(header):
        time_code = int(f"{(day + MJD_2000) % 1000:03}{into_s:05}{number * 10_000 // len(payloads):04}", 16)
        words[:] = 0xABADDEED, number, time_code >> 16, (time_code & 0xFFFF) << 16 | int(crc16(time_code))
    return np.concatenate([header.view(np.uint8), payloads], axis=1).tobytes()


def rdef(codes: Codes, second: Second, recorder: Recorder, tuning: Tuning) -> bytes:
    """One channel's record."""
    payload = pack(codes ^ 1 << (recorder.bits - 1), recorder.bits).tobytes()
    _, date, into_s = _date(second.elapsed_s)
    local = steering(recorder)(np.polynomial.Polynomial([second.scenario_s, 1])).coef
    c0, c1, c2, c3 = np.pad(local, (0, 4 - local.size))
    return (
        struct.pack(
            "<4sIHHHHIHHddHHI6d36s40si",
            *(b"RDEF", 176 + len(payload), 1, 1, 1, recorder.bits, tuning.rate_hz, 0, 0),
            *(8.1e9, tuning.oscillator_hz - 8.1e9, date.year, date.timetuple().tm_yday, into_s),
            *(recorder.sampling_lag_s * 1e12, c0 // 1, c0 % 1, c1, c2, c3, b"", b"", -99999),
        )
        + payload
    )


def sigmf_samples(codes: Codes, recorder: Recorder) -> bytes:
    """One channel's, as signed integers of 8 or 16 bits. The half step that this leaves is a radio's spike at 0 Hz."""
    return np.asarray(codes.astype(np.int32) - 2 ** (recorder.bits - 1), f"<i{recorder.bits // 8}").tobytes()


def sigmf_metadata(second_ns: int, recorder: Recorder, tuning: Tuning) -> str:
    datatype = f"{'c' if recorder.is_complex else 'r'}i{recorder.bits}{'_le' * (recorder.bits > 8)}"
    capture = {
        "core:sample_start": 0,
        "core:frequency": tuning.oscillator_hz,
        "core:datetime": f"{show_utc(second_ns + round(recorder.sampling_lag_s * NS))}Z",
    }
    about = {"core:datatype": datatype, "core:sample_rate": tuning.rate_hz, "core:version": "1.2.0"}
    return json.dumps({"global": about, "captures": [capture], "annotations": []}, indent=1)
