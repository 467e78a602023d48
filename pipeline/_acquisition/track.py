"""How one slice of a spacecraft scan is to be mixed, and which bands are to be cross-correlated."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._common import Array, Integers, Mask

_NEVER_S = 1e9


class Steered(NamedTuple):
    """A track at some times."""

    offset_hz: Array
    phase_cycles: Array
    delay_s: Array  # [station, ...]


class PredictedDoppler(NamedTuple):
    """A signal at one moment, to be carried straight on from there."""

    time_s: float
    offset_hz: float  # of the carrier at the geocentre, from its nominal frequency
    drift_hz_per_s: float
    rate: Array  # [station]: what the model's delay rate lacks

    def at(self, time_s: float) -> "PredictedDoppler":
        return self._replace(time_s=time_s, offset_hz=self.offset_hz + self.drift_hz_per_s * (time_s - self.time_s))


class FrequencyEstimate(NamedTuple):
    """One measurement of where the signal is. Arrays are over the stations."""

    doppler: PredictedDoppler
    seen: Mask
    cn0_hz: Array  # of a tone; for a modulated signal, any measure of strength
    bin_hz: float = np.inf  # the resolution at which a modulated signal was found
    width_hz: float = 0.0  # and its rms width


class Window(NamedTuple):
    """The cells of one channel that hold modulated power. Bins are counted from a listed tone."""

    channel: int
    line_hz: float  # that tone's offset from the carrier
    bin_hz: float
    cell_bins: int
    cells: Integers  # rising; cell `n` begins at bin `n x cell_bins`
    duration_s: float = np.inf  # how much of the slice is wanted, from its end
    timing_sigma_s: float = 0.0  # what coarse sampling may do to a slope


@dataclass(frozen=True)
class Track:
    """Frequency and rates run straight from node to node. Their integrals carry on from the slice before."""

    time_s: Array  # [node]
    offset_hz: Array  # [node]: the carrier at the geocentre minus its nominal frequency; it cancels on every baseline
    rate: Array  # [station, node]: what the model's delay rate is found to lack
    phase_cycles: float  # at the first node
    delay_s: Array  # [station]: at the first node
    held: Mask  # [station]: its signal was seen where the track has it
    guide_hz: float = np.nan  # the offset of the tone that was followed
    is_tooth: bool = False  # that tone is one of a comb, so the carrier may be another
    shift_hz: dict[float, float] = field(default_factory=dict)  # by offset, where a tone is not as the job says
    windows: tuple[Window, ...] = ()

    def at_end(self) -> tuple[float, Array]:
        """The phase and each station's delay at the last node."""
        return float(self.phase_cycles + _areas(self.time_s, self.offset_hz).sum()), self.delay_s + _areas(
            self.time_s, self.rate
        ).sum(axis=1)

    def tobytes(self) -> bytes:
        parts = [self.time_s, self.offset_hz, self.rate, self.phase_cycles, self.delay_s, self.held, self.guide_hz]
        parts += [self.is_tooth, list(self.shift_hz.items()), *(part for window in self.windows for part in window)]
        return b"".join(np.asarray(part, float).tobytes() for part in parts)


class Tracks:
    """Those of consecutive slices, at any times. What one gives does not depend on the others.

    Times come in rows, and a row belongs to the slice that its middle falls in. The first and last intervals run on.
    """

    def __init__(self, tracks: Sequence[Track]) -> None:
        nodes = max(track.time_s.size for track in tracks)
        # Quantity 0 is the frequency, and the others are the stations' rates. Legs that are not there never begin.
        self._node_s = np.empty((len(tracks), nodes))
        values = np.zeros((len(tracks), 1 + tracks[0].held.size, nodes))
        self._node_s[:] = _NEVER_S * np.arange(1, nodes + 1)
        self._last_interval = np.array([track.time_s.size - 2 for track in tracks])
        starts = np.empty(values.shape[:2])
        for number, track in enumerate(tracks):
            used = slice(track.time_s.size)
            self._node_s[number, used] = track.time_s
            values[number, 0, used] = track.offset_hz
            values[number, 1:, used] = track.rate
            starts[number, 0] = track.phase_cycles
            starts[number, 1:] = track.delay_s
        areas = _areas(self._node_s[:, None], values)
        integrals = np.cumsum(np.concatenate([starts[..., None], areas[..., :-1]], axis=-1), axis=-1)
        slopes = (values[..., 1:] - values[..., :-1]) / (self._node_s[:, None, 1:] - self._node_s[:, None, :-1])
        self._intervals = (
            np.array([integrals, values[..., :-1], slopes]).transpose(0, 2, 1, 3).reshape(3, len(starts.T), -1)
        )
        self.lowest_hz = min(float(track.offset_hz.min()) for track in tracks)
        self.highest_hz = max(float(track.offset_hz.max()) for track in tracks)

    def number(self, time_s: Array) -> Integers:
        """Of the slice that each row belongs to."""
        return np.searchsorted(self._node_s[1:, 0], (time_s[:, 0] + time_s[:, -1]) / 2)

    def at(self, time_s: Array) -> Steered:
        """For times as [row, node]."""
        number = self.number(time_s)[:, None]
        interval = np.minimum(
            (time_s[..., None] > self._node_s[number, 1:-1]).sum(axis=-1), self._last_interval[number]
        )
        since_s = time_s - self._node_s[number, interval]
        integral, start, slope = self._intervals.take(number * (self._node_s.shape[1] - 1) + interval, axis=2)
        value = start + since_s * slope
        integral += since_s * (start + value) / 2
        return Steered(value[0], integral[0], integral[1:])


def _areas(node_s: Array, values: Array) -> Array:
    """Under each interval of a broken line, along the last axis."""
    return np.asarray((node_s[..., 1:] - node_s[..., :-1]) * (values[..., 1:] + values[..., :-1]) / 2)
