"""What a recording format has to tell the index."""

import ctypes
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...gpu_kernels import Encoding
from .oscillator import COLUMNS

Bytes = NDArray[np.uint8]
TWO_BIT_HIGH = 10 / 3  # the best ratio of the outer level to the inner one is 3.34
SAME_TUNING = 1 / 16  # of the sample rate; a steered oscillator that has moved further records another channel
_LONG_FRAME_BYTES = 2**18


class Hints(NamedTuple):
    """What the job knows and some formats do not record."""

    channels: int = 1
    bits: int = 2
    near_s: int | None = None  # a time close to the recording's; by default, before now
    datatype: str | None = None  # of a raw file
    rate_hz: int | None = None


class Excerpt(NamedTuple):
    """Bytes of a file in which a format is looked for."""

    path: Path
    first_byte: int
    data: Bytes
    is_start: bool  # of the recording
    bytes_left: int  # in the file, from the first on

    def place(self, at: int) -> str:
        return f"{self.path}, byte {self.first_byte + at}"


class Stamps(NamedTuple):
    valid: NDArray[np.bool_]
    thread: NDArray[np.int64]
    second: NDArray[np.int64]  # elapsed since 2000, by the station's clock
    number: NDArray[np.int64]  # of the frame within its second


@dataclass(frozen=True)
class Framing(ABC):
    """The layout of one file's frames."""

    name: ClassVar[str]
    cells: ClassVar[int] = 1  # equal parts of a frame,
    blank_cells: ClassVar[int] = 0  # of which the first few hold no samples
    is_steered: ClassVar[bool] = False  # each frame is a second long, and its header gives the oscillator's phase
    frame_bytes: int
    header_bytes: int
    encoding: Encoding
    signature: tuple[tuple[int, int, int], ...]  # byte offset, mask and value of words that all frames share

    @property
    def payload_bytes(self) -> int:
        return self.frame_bytes - self.header_bytes

    @property
    def has_long_frames(self) -> bool:
        """Whether headers are best fetched from storage one by one, and payloads only as far as they are wanted."""
        return self.frame_bytes > _LONG_FRAME_BYTES

    @property
    def frame_samples(self) -> int:
        return self.payload_bytes * 8 // self.encoding.sample_bits

    @abstractmethod
    def stamps(self, headers: NDArray[np.uint32]) -> Stamps:
        """Read headers, given as [frame, word]."""

    def steering(self, headers: NDArray[np.uint32], second: NDArray[np.int64]) -> NDArray[np.floating[Any]]:
        """What the frames say of a steered oscillator, as the records of `Oscillator`."""
        return np.empty((0, COLUMNS))

    def payloads(self, address: NDArray[np.int64]) -> tuple[NDArray[np.int64], tuple[Bytes, ...]]:
        """Return the address of each frame's samples in `encoding`, or 0; and any new arrays that those lie in."""
        return address + self.header_bytes, ()

    @property
    def channels_in_share(self) -> int:
        """How many neighbouring channels are always valid together."""
        return self.encoding.channels

    def masked_channels(self, headers: NDArray[np.uint32]) -> NDArray[np.bool_] | None:
        """Those that valid frames mark as invalid, as [frame, channel]; None if there are none."""
        return None

    def leap_seconds(self, second: int) -> int:
        """By how much a recorder that ignores leap seconds would have its times behind, at that instant."""
        return 0

    def as_hinted(self, path: Path, hints: Hints) -> "Framing":
        """The same frames in another mode, for a format whose headers do not give the channels."""
        return self

    def describe(self) -> str:
        encoding = self.encoding
        kind = "complex" if encoding.is_complex else "real"
        return f"{self.name}, {encoding.channels} x {encoding.bits}-bit {kind}, {self.frame_bytes}-byte frames"


@dataclass(frozen=True)
class SelfDescribed(Framing):
    """A file of one channel, which says what that is. So the job need not list it."""

    oscillator_hz: float
    thread: int

    @property
    def rate_hz(self) -> int:
        return self.frame_samples


def bytes_at(address: int, size: int) -> Bytes:
    """Return a copy of what lies there in memory."""
    return np.frombuffer(ctypes.string_at(int(address), size), np.uint8)


def words_at_every_byte(data: Bytes) -> NDArray[np.uint32]:
    return np.ndarray((max(data.size - 3, 0),), "<u4", data, strides=(1,))
