"""One baseline's cross-spectra in one scan, weighted and ready to be searched."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._common import Array, Complex, Mask, Visibilities, ratio, turn
from .interference import spoilt

# A known phase, from frequencies as [channel, point] and times as [dump, 1, 1].
KnownPhase = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class WeightedSpectra:
    """Cross-spectra scaled so that a channel's mean point has unit noise in one segment."""

    middle_s: float  # of the data, from the scan's start
    time_s: Array  # [dump], from there
    middle_hz: Array  # [channel]
    offset_hz: Array  # [channel, point]
    cross: Complex  # [channel, dump, point]
    segments: Array  # [channel, dump]
    shape: Array  # [channel, point]: the expected amplitude and noise; zero where a point is left out
    natural: Array  # the same, with no point left out
    rate_removed: float = 0.0

    @property
    def noise(self) -> Array:
        """The variance of each channel's complex sum."""
        return np.asarray((self.shape**2).sum(axis=1) * self.segments.sum(axis=1))

    @property
    def point_noise(self) -> Array:
        """The rms of each point's sum over time."""
        return np.asarray(self.natural * np.sqrt(self.segments.sum(axis=1))[:, None])

    @property
    def kept(self) -> Mask:
        return self.shape > 0

    def over_time(self, rate: Array, *, everywhere: bool = False) -> Complex:
        """Return the sum over time of `V exp(-2 pi i f0 t rate)`, as [channel, point]."""
        spectrum = (turn(-np.outer(self.middle_hz * rate, self.time_s))[:, None] @ self.cross)[:, 0]
        return np.asarray(spectrum * (self.kept | everywhere))

    def over_frequency(self, delay_s: Array) -> Complex:
        """Return the sum over frequency of `V exp(-2 pi i f delay)`, as [channel, dump]."""
        return np.asarray((self.cross @ (turn(-self.offset_hz * delay_s[:, None]) * self.kept)[..., None])[..., 0])

    @property
    def live(self) -> Mask:
        """The channels that have data."""
        return self.noise > 0

    def busiest(self, dumps: int) -> "WeightedSpectra":
        """Return the run of so many dumps that has the most data."""
        first = int(np.convolve(self.segments.sum(axis=0), np.ones(dumps), "valid").argmax())
        part = slice(first, first + dumps)
        return replace(self, time_s=self.time_s[part], cross=self.cross[:, part], segments=self.segments[:, part])

    def averaged(self, rate: float, factor: int) -> "WeightedSpectra":
        """Return the spectra with a delay rate taken out, and `factor` dumps summed into each."""
        starts = np.arange(0, self.time_s.size, factor)
        rotation = turn(-np.outer(self.middle_hz * rate, self.time_s))[:, None]
        parts = [rotation[..., i : i + factor] @ self.cross[:, i : i + factor] for i in starts]
        time_s = self.time_s[0] + (starts + (factor - 1) / 2) * (self.time_s[1] - self.time_s[0])
        segments = np.add.reduceat(self.segments, starts, axis=1)
        return replace(self, time_s=time_s, cross=np.concatenate(parts, axis=1), segments=segments, rate_removed=rate)


def weighted_spectra(visibilities: Visibilities, known: KnownPhase | None, usable: Mask | None) -> WeightedSpectra:
    """Return a baseline's visibilities ready for the fringe search, with a `known` phase taken out.

    A spectral channel's expected amplitude and noise are both `sqrt(power_a power_b)`. Those that hold a tone at either
    station, or are not `usable`, get no weight.
    """
    time_s = visibilities.time_s
    frequency_hz = visibilities.frequency_hz
    segments = visibilities.segments.T
    total = segments.sum(axis=1, keepdims=True)
    natural = np.sqrt(visibilities.power_a * visibilities.power_b)
    shape = natural * ~(spoilt(visibilities.power_a, total) | spoilt(visibilities.power_b, total))
    shape[:, 0] = 0  # the band's edge holds its own image
    if usable is not None:
        shape[~usable] = 0
    scale = ratio(np.count_nonzero(shape, axis=1), shape.sum(axis=1))[:, None]
    shape = shape * scale

    middle_s = float(ratio(segments.sum(axis=0) @ time_s, segments.sum()))
    from_edge_hz = frequency_hz - frequency_hz[:, :1]
    middle_hz = frequency_hz[:, 0] + ratio((shape * from_edge_hz).sum(axis=1), shape.sum(axis=1))

    cross = np.array(visibilities.cross.transpose(1, 0, 2), np.complex64, order="C")
    factor = (scale * (natural > 0)).astype(np.complex64)
    if known is not None:
        # It changes slowly, so its shape is taken at the middle time, and its change at each channel's middle.
        now = np.full((1, 1, 1), middle_s)
        factor *= turn(-known(frequency_hz, now)[0])
        change_cycles = known(middle_hz[:, None], time_s[:, None, None]) - known(middle_hz[:, None], now)
        cross *= turn(-change_cycles).transpose(1, 0, 2)
    cross *= factor[:, None]
    offset_hz = frequency_hz - middle_hz[:, None]
    return WeightedSpectra(middle_s, time_s - middle_s, middle_hz, offset_hz, cross, segments, shape, natural * scale)
