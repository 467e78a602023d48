"""A recording's threads and channels, and stretches of their samples."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from .._job import Channel
from .framing import Framing


@dataclass(frozen=True)
class Thread:
    """Channels that share their frames, and are valid together."""

    id: int
    framing: Framing
    sample_rate_hz: int
    first_place: int = 0  # in the frame; a multiplexer's frames hold several such sets of channels

    @property
    def frames_per_s(self) -> int:
        return self.sample_rate_hz // self.framing.frame_samples

    @property
    def bytes_per_s(self) -> float:
        return self.sample_rate_hz * self.framing.encoding.sample_bits / 8

    @property
    def whole(self) -> "Thread":
        return replace(self, first_place=0) if self.first_place else self


@dataclass(frozen=True)
class Input:
    """One recorded channel."""

    channel: Channel
    thread: Thread
    place: int  # within the frame
    steering_hz: float = 0.0  # about how far a steered oscillator is from `sky_hz`

    @property
    def is_complex(self) -> bool:
        return self.thread.framing.encoding.is_complex

    @property
    def width_hz(self) -> float:
        return self.thread.sample_rate_hz / (1 if self.is_complex else 2)

    @property
    def low_hz(self) -> float:
        is_centred = self.is_complex and self.channel.centred
        below = 0.5 if is_centred else 1.0 if self.channel.sideband == "L" else 0.0
        return self.channel.sky_hz + self.steering_hz - below * self.width_hz

    @property
    def high_hz(self) -> float:
        return self.low_hz + self.width_hz


class Span(NamedTuple):
    """Samples of a thread, counted from a whole second."""

    origin_s: int
    first: int
    samples: int
    gaps: tuple[tuple[int, int], ...] = ()  # in order: the first and last of samples that are not wanted

    def runs(self) -> list[tuple[int, int]]:
        """Return the first and the last of each run of samples that is wanted."""
        edges = [self.first, *(edge for first, last in self.gaps for edge in (first - 1, last + 1))]
        return list(zip(edges[::2], [*edges[1::2], self.first + self.samples - 1]))


class OnSource(NamedTuple):
    """By the station's clock, from a whole second. Frames whose middles lie outside are of another source."""

    origin_s: int
    begin_s: float
    end_s: float
