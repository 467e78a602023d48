"""A short job on plain noise, for timing."""

from pathlib import Path

import numpy as np

from ...pipeline._common import NS
from .._formats import parse_utc
from .writers import vdif_frames

STATIONS = 4
CHANNELS = 4
RATE_HZ = 16_000_000
_LOWS_MHZ = 8448, 8465, 8474, 8486
_START = "2020-01-01T00:00"
_PAYLOAD_BYTES = 8000


def write_noise_job(folder: Path, duration_s: int) -> Path:
    """Four stations of four 2-bit channels. Scan 0 is of a quasar at 1024 points, and scan 1 of six lines."""
    text = '[model]\ntable = "delays.csv"\n[processing]\nspectral_points = 1024\n'
    rows = ["source,station,time_utc,delay_s"]
    for station in range(STATIONS):
        second = np.frombuffer(np.random.default_rng(station).bytes(RATE_HZ * CHANNELS // 4), np.uint8)
        with (folder / f"{station}.vdif").open("wb") as file:
            for n in range(duration_s):
                vdif_frames(
                    second.reshape(-1, 1, _PAYLOAD_BYTES), parse_utc(_START) // NS + n, 2, False, CHANNELS
                ).tofile(file)
        text += f'[[station]]\nid = "S{station}"\nfiles = ["{station}.vdif"]\n'
        rows += [
            f"{name},S{station},{_START[:-1]}{minute},{2e-5 * station * minute}" for name in "QS" for minute in range(7)
        ]
    text += "".join(f"[[channel]]\nsky_hz = {mhz}e6\nsample_rate_hz = {RATE_HZ}\n" for mhz in _LOWS_MHZ)
    text += (
        '[[source]]\nname = "Q"\nkind = "reference"\n[[source]]\nname = "S"\nkind = "spacecraft"\ncarrier_hz = 8471e6\n'
    )
    text += "tone_offsets_hz = [-19e6, 6e6, 19e6]\nsubcarrier_offsets_hz = [-65e3, 65e3]\n"
    text += "".join(f'[[scan]]\nsource = "{name}"\nstart = "{_START}"\nduration_s = {duration_s}\n' for name in "QS")
    (folder / "delays.csv").write_text("\n".join(rows))
    (folder / "job.toml").write_text(text)
    return folder / "job.toml"
