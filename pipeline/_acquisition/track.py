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


class Course(NamedTuple):
    """A signal at one moment, to be carried straight on from there."""

    time_s: float
    offset_hz: float  # of the carrier at the geocentre, from its nominal frequency
    drift_hz_per_s: float
    rate: Array  # [station]: what the model's delay rate lacks

    def at(self, time_s: float) -> "Course":
        return self._replace(time_s=time_s, offset_hz=self.offset_hz + self.drift_hz_per_s * (time_s - self.time_s))


class Window(NamedTuple):
    """The cells of one channel that hold modulated power. Bins are counted from a listed line."""

    channel: int
    line_hz: float  # that line's offset from the carrier
    bin_hz: float
    cell_bins: int
    cells: Integers  # rising; cell `n` begins at bin `n x cell_bins`
    duration_s: float = np.inf  # how much of the slice is wanted, from its end
    timing_sigma_s: float = 0.0  # what coarse sampling may do to a slope


@dataclass(frozen=True)
class Track:
    """Frequency and rates run straight from knot to knot. Their integrals carry on from the slice before."""

    time_s: Array  # [knot]
    offset_hz: Array  # [knot]: the carrier at the geocentre less its nominal frequency; it cancels on every baseline
    rate: Array  # [station, knot]: what the model's delay rate is found to lack
    phase_cycles: float  # at the first knot
    delay_s: Array  # [station]: at the first knot
    held: Mask  # [station]: its signal was seen where the track has it
    guide_hz: float = np.nan  # the offset of the line that was followed
    shift_hz: dict[float, float] = field(default_factory=dict)  # by offset, where a line is not as the job says
    windows: tuple[Window, ...] = ()

    def at_end(self) -> tuple[float, Array]:
        """The phase and each station's delay at the last knot."""
        return float(self.phase_cycles + _areas(self.time_s, self.offset_hz).sum()), self.delay_s + _areas(
            self.time_s, self.rate
        ).sum(axis=1)

    def tobytes(self) -> bytes:
        parts = [self.time_s, self.offset_hz, self.rate, self.phase_cycles, self.delay_s, self.held, self.guide_hz]
        parts += [list(self.shift_hz.items()), *(part for window in self.windows for part in window)]
        return b"".join(np.asarray(part, float).tobytes() for part in parts)


class Tracks:
    """Those of consecutive slices, at any times. What one gives does not depend on the others.

    Times come in rows, and a row belongs to the slice that its middle falls in. The first and last legs run on.
    """

    def __init__(self, tracks: Sequence[Track]) -> None:
        knots = max(track.time_s.size for track in tracks)
        # Quantity 0 is the frequency, and the others are the stations' rates. Legs that are not there never begin.
        self._knot_s, values = np.empty((len(tracks), knots)), np.zeros((len(tracks), 1 + tracks[0].held.size, knots))
        self._knot_s[:] = _NEVER_S * np.arange(1, knots + 1)
        self._last_leg, starts = np.array([track.time_s.size - 2 for track in tracks]), np.empty(values.shape[:2])
        for number, track in enumerate(tracks):
            own = slice(track.time_s.size)
            self._knot_s[number, own], values[number, 0, own], values[number, 1:, own] = (
                track.time_s,
                track.offset_hz,
                track.rate,
            )
            starts[number, 0], starts[number, 1:] = track.phase_cycles, track.delay_s
        areas = _areas(self._knot_s[:, None], values)
        integrals = np.cumsum(np.concatenate([starts[..., None], areas[..., :-1]], axis=-1), axis=-1)
        slopes = (values[..., 1:] - values[..., :-1]) / (self._knot_s[:, None, 1:] - self._knot_s[:, None, :-1])
        self._legs = np.array([integrals, values[..., :-1], slopes]).transpose(0, 2, 1, 3).reshape(3, len(starts.T), -1)
        self.lowest_hz = min(float(track.offset_hz.min()) for track in tracks)
        self.highest_hz = max(float(track.offset_hz.max()) for track in tracks)

    def number(self, time_s: Array) -> Integers:
        """Of the slice that each row belongs to."""
        return np.searchsorted(self._knot_s[1:, 0], (time_s[:, 0] + time_s[:, -1]) / 2)

    def at(self, time_s: Array) -> Steered:
        """For times as [row, node]."""
        number = self.number(time_s)[:, None]
        leg = np.minimum((time_s[..., None] > self._knot_s[number, 1:-1]).sum(axis=-1), self._last_leg[number])
        since_s = time_s - self._knot_s[number, leg]
        integral, start, slope = self._legs.take(number * (self._knot_s.shape[1] - 1) + leg, axis=2)
        value = start + since_s * slope
        integral += since_s * (start + value) / 2
        return Steered(value[0], integral[0], integral[1:])


def _areas(knot_s: Array, values: Array) -> Array:
    """Under each leg of a broken line, along the last axis."""
    return np.asarray((knot_s[..., 1:] - knot_s[..., :-1]) * (values[..., 1:] + values[..., :-1]) / 2)
