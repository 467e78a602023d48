"""A spacecraft's carrier phase less a reference's, on one baseline in one scan. Times are from the job's epoch."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from .._common import RIPPLE_CYCLES, Array, Flag, Flags, Integers, Mask, flag, is_good, robust_mean
from .._spacecraft import ScanPhases, Unwrapped, nearest
from .budget import Sky

_RIPPLE_HZ = 1e6  # signals further apart than this see unrelated parts of a passband
_ARCS = 2**24  # more than any source has


class Level(NamedTuple):
    """Phase less frequency times group delay. Geometry, clocks and troposphere have gone; the whole cycles are left."""

    cycles: float
    noise_s: dict[Hashable, float]  # the group delay's change for one sigma of each independent error
    gradient_s: Array  # likewise, for the calibration's errors

    def less(self, other: "Level", share: float = 1.0) -> "Level":
        noise_s = self.noise_s | {name: -share * size_s for name, size_s in other.noise_s.items()}
        size = max(self.gradient_s.size, other.gradient_s.size)
        own_s, other_s = (np.pad(own.gradient_s, (0, size - own.gradient_s.size)) for own in (self, other))
        return Level(self.cycles - share * other.cycles, noise_s, own_s - share * other_s)


LevelAt = Callable[[Mask], Level | None]  # for a run of a scan's rows within one arc


class ReferencePhase(NamedTuple):
    """At a spacecraft's rows, and at its carrier's frequency."""

    phase_cycles: Array  # not a number where it is not known
    noise_cycles: Array  # independent from row to row
    carried_cycles: Array  # the error of carrying it there, which the rows share
    arc: Integers
    skew_cycles: float  # how far from whole cycles its level may be from the spacecraft's
    dispersive_share: float  # of the instruments' dispersion, that the two sources do not share
    level: LevelAt
    sky: Sky | None


class Difference(NamedTuple):
    """Arrays over the rows. The phase is `frequency x (residual less the reference's)`, but for whole cycles."""

    time_s: Array
    frequency_hz: Array
    phase_cycles: Array
    noise_cycles: Array
    flag: Flags
    arc: Integers  # a label; it changes with either source's arc
    reference: ReferencePhase
    level: LevelAt


class ReferencedDelays(NamedTuple):
    """Arrays over the rows. Times are from the scan's start."""

    time_s: Array
    residual_s: Array
    sigma_s: Array
    snr: Array
    flag: Flags
    arc: Integers
    bias_sigma_s: Array
    is_fixed: Mask
    carried_s: Array  # the part of `sigma_s` that neighbouring rows share

    def mean_sigma_s(self, rows: Integers) -> float:
        noise_s2 = np.sum(self.sigma_s[rows] ** 2 - self.carried_s[rows] ** 2) / rows.size**2
        return float(np.sqrt(noise_s2 + self.carried_s[rows].mean() ** 2))


def difference(scan: ScanPhases, carrier: Unwrapped, name: Hashable, reference: ReferencePhase) -> Difference:
    """`carrier` is the scan's, with its stretches joined into arcs. `name` tells its noise from that of other scans."""
    flags, own_level = carrier.flag.copy(), spacecraft_level(scan, carrier, name)
    flag(flags, np.isnan(reference.phase_cycles), Flag.NO_REFERENCE)

    def level(rows: Mask) -> Level | None:
        own, other = own_level(rows), reference.level(rows)
        return own.less(other) if own and other else None

    return Difference(
        time_s=scan.start_s + carrier.time_s,
        frequency_hz=carrier.frequency_hz,
        phase_cycles=carrier.phase_cycles - reference.phase_cycles,
        noise_cycles=np.hypot(carrier.sigma_cycles, reference.noise_cycles),
        flag=flags,
        arc=carrier.stretch * _ARCS + reference.arc,
        reference=reference,
        level=level,
    )


def spacecraft_level(scan: ScanPhases, carrier: Unwrapped, name: Hashable) -> LevelAt:
    """Each good group delay meets the nearest phase, carried along the path to its own time."""
    group, row = scan.group, nearest(carrier.time_s, scan.group.time_s)
    sky_hz = carrier.frequency_hz[row]
    cycles = carrier.phase_cycles[row] + sky_hz * (group.path_s - scan.phases.path_s[row] - group.residual_s)

    def level(rows: Mask) -> Level | None:
        if not (own := rows[row] & is_good(group.flag) & np.isfinite(cycles)).any():
            return None
        mean = robust_mean(cycles[own], sky_hz[own] * group.noise_sigma_s[own])
        noise_s: dict[Hashable, float] = {
            (name, int(own.argmax())): mean.sigma / sky_hz.mean(),
            (name, "timing"): float(mean.share @ group.timing_sigma_s[own]),
        }
        return Level(mean.value, noise_s, mean.share @ group.gradient[own])

    return level


class Companion(NamedTuple):
    """A scan of another spacecraft in the same beam."""

    scan: ScanPhases
    carrier: Unwrapped  # with its stretches joined into arcs
    residual_s: Array  # its phase delays
    bias_sigma_s: Array


def in_the_same_beam(
    time_s: Array, frequency_hz: Array, other: Companion, name: Hashable, sky: Sky | None
) -> ReferencePhase:
    """Its phase is moved to our frequency along its own phase delay, so all that the two paths share cancels exactly.
    Their whole cycles differ by a whole number, but for the error of that delay times the change of frequency.
    """
    carrier, other_level = other.carrier, spacecraft_level(other.scan, other.carrier, name)
    known_s = other.scan.start_s + carrier.time_s
    place = np.interp(time_s, known_s, np.arange(known_s.size)).round(5)
    before, after, share = np.floor(place).astype(int), np.ceil(place).astype(int), place % 1

    def between(values: Array) -> Array:
        return np.asarray((1 - share) * values[before] + share * values[after])

    is_known = is_good(carrier.flag)[before] & is_good(carrier.flag)[after]
    is_known &= (carrier.stretch[before] == carrier.stretch[after]) & (abs(between(known_s) - time_s) < 1e-3)
    apart_hz = frequency_hz - between(carrier.frequency_hz)
    phase_cycles = between(carrier.phase_cycles) + apart_hz * between(other.residual_s)
    skew_cycles = np.max(abs(apart_hz) * between(other.bias_sigma_s), where=is_known, initial=0)
    return ReferencePhase(
        phase_cycles=np.where(is_known, phase_cycles, np.nan),
        noise_cycles=between(carrier.sigma_cycles),
        carried_cycles=np.zeros(time_s.size),
        arc=carrier.stretch[before],
        skew_cycles=float(np.hypot(RIPPLE_CYCLES, skew_cycles)),
        dispersive_share=min(float(abs(apart_hz).mean()) / _RIPPLE_HZ, 1.0),
        level=lambda rows: other_level(np.isin(np.arange(known_s.size), before[rows])),
        sky=sky,
    )
