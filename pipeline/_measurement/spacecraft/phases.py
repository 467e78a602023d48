"""What lines and bands both come to: phases at frequencies, for each integration of one baseline."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._common import Array, Footprint, Integers, Line, Mask, Tones

LINE_SNR = 9.0  # power over noise, at each station, for a line to be used in a row
_SURE_SNR = 25.0  # noise never reaches this, so one such row shows that the line is there
_RARE = 5  # a line seen in this many times fewer rows than the best may be noise
LEAST_SHARE = 0.1  # of an integration; a sliver of one would not belong to its time tag


class Integrations(NamedTuple):
    time_s: Array  # the middles, in whole microseconds
    edge_s: Array  # one more than the middles

    def edge_dumps(self, tones: Tones) -> Integers:
        return np.asarray(np.clip(np.rint(self.edge_s / tones.dump_s), 0, tones.carrier_hz.size), int)


def integrations(tones: Tones, duration_s: float, integration_s: float) -> Integrations:
    """Those of a scan that lie within `tones`, with times from the scan's start.

    What is left at the scan's end is a row if it is half of one, or the only one.
    """
    count = max(math.floor(duration_s / integration_s + 0.5 + 1e-9), 1)
    edge_s = np.minimum(np.arange(count + 1) * integration_s, duration_s)
    end_s = np.inf if tones.reaches(duration_s) else tones.end_s
    edge_s = edge_s[(edge_s > tones.first_s - 1e-6) & (edge_s < end_s + 1e-6)]
    return Integrations(np.rint((edge_s[1:] + edge_s[:-1]) * 5e5) / 1e6, edge_s)


class Measured(NamedTuple):
    """One line in each row; or, as [line, row], several."""

    frequency_hz: Array
    phase_cycles: Array  # `frequency x delay`, but for whole cycles
    variance: Array  # infinite without data
    noise_variance: Array  # without what all lines share, such as plasma; that moves no group delay
    burst_variance: Array  # shared by a channel's bands, in a row of which they cover only a part
    timing_cycles: Array  # for one sigma of the error that coarse sampling gives a band's slope
    snr: Array  # power over noise; for a line, at the station where that is lower

    @classmethod
    def stacked(cls, each: Sequence["Measured"]) -> "Measured":
        return cls(*(np.vstack(column) for column in zip(*each)))

    def of(self, lines: int | Sequence[int] | Mask) -> "Measured":
        return Measured(*(column[lines] for column in self))


class Phases(NamedTuple):
    """One baseline in one scan.

    A band stands as two lines in a row, one rms width below and above its middle, each with twice its variance.
    That is exactly its phase and its slope. No whole cycles lie between the two.
    """

    lines: list[Line]
    footprints: list[Footprint]
    measured: Measured
    time_s: Array  # [row]
    span_s: Array  # [row]
    path_s: Array  # [row]: the residual delay, smooth, but for a constant
    untracked: Mask  # [row]
    guide_hz: float | None
    calibrated_by: Integers  # [line]: one of the pass's calibrated channels
    usable: Mask  # [line]: whether the quasars calibrate it at both stations

    def take(self, rows: Mask | slice) -> "Phases":
        return self._replace(
            measured=Measured(*(column[:, rows] for column in self.measured)),
            time_s=self.time_s[rows],
            span_s=self.span_s[rows],
            path_s=self.path_s[rows],
            untracked=self.untracked[rows],
        )

    def minus(self, cycles: Array, path_s: Array | float) -> "Phases":
        """Subtract `cycles`, as [line, row], from the phases, and `path_s` from the path."""
        measured = self.measured._replace(phase_cycles=self.measured.phase_cycles - cycles)
        return self._replace(measured=measured, path_s=self.path_s - path_s)

    @property
    def seen(self) -> Mask:
        """As [line, row]. Noise passes the threshold in a row now and then, but not in many, and not by much."""
        seen = self.measured.snr > LINE_SNR
        rows = seen.sum(axis=1)
        is_real = (rows * _RARE >= rows.max()) | (self.measured.snr > _SURE_SNR).any(axis=1)
        return np.asarray(seen & is_real[:, None])

    @property
    def bands(self) -> list[tuple[int, int]]:
        """The lower and the upper line of each."""
        entries = [number for number, line in enumerate(self.lines) if line.kind == "band"]
        return list(zip(entries[::2], entries[1::2]))


def snr_of(sigma_cycles: ArrayLike) -> Array:
    """The inverse of a phase's error, in radians; zero where there is no phase."""
    return np.asarray(np.nan_to_num(1 / (2 * np.pi * np.asarray(sigma_cycles))))
