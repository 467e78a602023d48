"""How one slice of a spacecraft scan is to be mixed, and which bands are to be cross-correlated."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..._common import Array, Integers, Mask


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

    def offset_at(self, time_s: Array | float) -> Array:
        return _between_knots(self.time_s, self.offset_hz, time_s)[0]

    def phase_at(self, time_s: Array | float) -> Array:
        return self.phase_cycles + _between_knots(self.time_s, self.offset_hz, time_s)[1]

    def delay_at(self, time_s: Array | float) -> Array:
        """As [station, ...]."""
        gained_s = _between_knots(self.time_s, self.rate, time_s)[1]
        return np.asarray((gained_s.T + self.delay_s).T)

    def tobytes(self) -> bytes:
        parts = [self.time_s, self.offset_hz, self.rate, self.phase_cycles, self.delay_s, self.held, self.guide_hz]
        parts += [list(self.shift_hz.items()), *(part for window in self.windows for part in window)]
        return b"".join(np.asarray(part, float).tobytes() for part in parts)


def _between_knots(knot_s: Array, values: Array, time_s: Array | float) -> tuple[Array, Array]:
    """A broken line along the last axis of `values`, and its integral from the first knot. Both ends run on."""
    span_s = np.diff(knot_s)
    areas = span_s * (values[..., 1:] + values[..., :-1]) / 2
    leg = np.searchsorted(knot_s[1:-1], time_s)
    since_s, start = time_s - knot_s[leg], values[..., leg]
    value = start + since_s * (np.diff(values) / span_s)[..., leg]
    return value, (np.cumsum(areas, axis=-1) - areas)[..., leg] + since_s * (start + value) / 2
