"""A software radio's samples: one unbroken run after another, with no frames, in any of SigMF's datatypes.

They are read as 32-bit floats, without the spike at 0 Hz that a radio's mixer and converter put into them.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import Encoding
from .framing import SelfDescribed, Stamps
from .storage import read_bytes

DATATYPES = "cf32_le, cf64_le, ci32_le, ci16_le, ci8, cu8 and the like, with r for c if real, and _be if big-endian"


class Datatype(NamedTuple):
    is_complex: bool
    kind: str  # "f", "i" or "u"
    bits: int
    byte_order: str

    @classmethod
    def named(cls, name: object) -> "Datatype":
        """From SigMF's name for it. WAV has 24 bits too."""
        match = re.fullmatch(r"([cr])(f(?=32|64)|[iu](?!64))(8|16|24|32|64)(_le|_be)?", str(name).strip().lower())
        if not match:
            raise ValueError(f"{str(name)[:40]!r} is no datatype; known: {DATATYPES}")
        return cls(match[1] == "c", match[2], int(match[3]), ">" if match[4] == "_be" else "<")

    @property
    def sample_bytes(self) -> int:
        return self.bits // 8 * (1 + self.is_complex)

    def values(self, raw: NDArray[np.uint8]) -> NDArray[np.float32]:
        """Return each component as a float. Integers are scaled to run from -1 to 1."""
        bits = self.bits
        if bits == 24:
            raw = np.pad(raw.reshape(-1, 3), ((0, 0), (1, 0) if self.byte_order == "<" else (0, 1))).ravel()
            bits = 32
        with np.errstate(over="ignore", invalid="ignore"):
            values = raw.view(f"{self.byte_order}{self.kind}{bits // 8}").astype(np.float32, copy=False)
        if self.kind != "f":
            values *= np.float32(2.0 ** (1 - bits))
        return values - np.float32(1) if self.kind == "u" else values


class Capture(NamedTuple):
    """A run of samples without a gap or a retune."""

    first_byte: int
    samples: int
    start_ns: int | None  # by the station's clock; None if the file does not say
    sky_hz: float | None  # at 0 Hz; likewise


@dataclass(frozen=True)
class RadioFile:
    """What a SigMF, WAV or raw file holds, or the part of that which is one channel."""

    data_path: Path
    datatype: Datatype
    rate_hz: float  # it need not be an integer
    channels: int  # interleaved
    captures: tuple[Capture, ...]
    place: int = 0  # of the one channel
    mean: tuple[float, ...] = (0.0,)  # of its components

    @property
    def stride_bytes(self) -> int:
        return self.channels * self.datatype.sample_bytes

    def read(self, capture: Capture, first: int, samples: int) -> NDArray[np.float32]:
        """Return a capture's samples from `first` on, as [sample, component], with their mean left in."""
        raw = read_bytes(self.data_path, capture.first_byte + first * self.stride_bytes, samples * self.stride_bytes)
        return self.datatype.values(raw).reshape(samples, self.channels, -1)[:, self.place]


@dataclass(frozen=True)
class Radio(SelfDescribed):
    """Each sample counts as a frame, so that a frame's number is a sample's within its second."""

    nominal_rate_hz: int = 0

    @classmethod
    def of(cls, file: RadioFile) -> "Radio":
        encoding = Encoding(32, 1, file.datatype.is_complex)
        return cls(encoding.sample_bits // 8, 0, encoding, (), 0.0, 0, nominal_rate_hz=round(file.rate_hz))

    @property
    def rate_hz(self) -> int:
        return self.nominal_rate_hz

    def stamps(self, headers: NDArray[np.uint32]) -> Stamps:
        """There are no headers: the file's captures give the times."""
        none = np.zeros(0, np.int64)
        return Stamps(none > 0, none, none, none)

    def describe(self) -> str:
        return f"{self.name}, {'complex' if self.encoding.is_complex else 'real'}, {self.rate_hz} samples a second"


class Sigmf(Radio):
    name = "sigmf"


class Wav(Radio):
    name = "wav"


class Raw(Radio):
    name = "raw"
