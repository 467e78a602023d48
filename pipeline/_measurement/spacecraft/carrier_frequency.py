"""The carrier's mean frequency at one station, over each integration: its change of phase, over the time.

The phase is taken for a cubic, white noise, and a random walk whose size comes from the data. Without a walk, the
estimate is the least-squares slope, at the Cramér-Rao bound. With much of one, it goes from end to end of the row.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from ..._common import (
    SIGMA_PER_MEDIAN,
    Array,
    Flag,
    Flags,
    Integers,
    Mask,
    Tones,
    chi2_limit,
    flag,
    is_good,
    no_flags,
    power,
    ratio,
)
from .baseline import CARRIER_SNR, flag_low_amplitudes
from .coherence import CounterRotated
from .phases import LEAST_SHARE, Integrations

_BINS = 16  # in a row; a slope through their means has 0.2% more error than one through all dumps
_LOST_CYCLES = 0.5  # a phase that is known no better is not that of one tone
_LEAST_DUMPS = 5  # a parabola, and something to judge it by
_POOLED_DUMPS = 100  # a row's noise estimate leans on the scan's by this many dumps' worth
_WALKS_CYCLES2 = np.r_[0, np.geomspace(1e-10, 1e2, 73)]  # within a row, that are weighed
_WALK_EVIDENCE = 1.0  # in log likelihood; a walk that is less likely than the best by more is ruled out
_WILD = 10.0  # a row that misfits this many times more than most tells nothing of the walk
_GONE_SIGMAS = 5.0  # the carrier is gone where it has under half its amplitude, and lacks this many sigmas of it
_MISFIT_CHANCE = 1e-6  # a pass has many thousands of rows
_MORE_DIFFERENCES = 3  # than the second, to leave the scatter from row to row
_STEP_BENDS = 6.0  # a step is this many times the lower quartile of the bends; a sine wave reaches 2.6
_STEP_SIGMAS = 10.0  # and this many times the noise
_MOST_BEND = 4.0  # times the median; more is a step in the frequency, or a ramp's turn


class CarrierFrequency(NamedTuple):
    """Arrays over the rows. Times are geocentric, from the scan's start, and the frequency is counted in them."""

    time_s: Array
    span_s: Array
    frequency_hz: Array
    sigma_hz: Array
    flag: Flags


class _Dumps(NamedTuple):
    known_cycles: Array  # all that was taken out of the carrier, minus a straight line
    rest: np.ndarray  # what was left, which hardly turns
    weight: Array


class _Rows:
    """Those of one length. Their time runs from -1/2 to 1/2."""

    def __init__(self, dumps: _Dumps, firsts: Integers, length: int) -> None:
        known_cycles, rest, weight = (dump[firsts[:, None] + np.arange(length)] for dump in dumps)
        starts = np.unique(np.arange(_BINS) * length // _BINS)
        self._counts = np.diff(starts, append=length)
        time = (np.arange(length) + 0.5) / length - 0.5
        self._powers = np.add.reduceat(np.vander(time, 4, increasing=True), starts) / self._counts[:, None]
        apart = abs(self._powers[:, 1, None] - self._powers[:, 1]) + np.diag(self._counts / length / 3)
        self._walk = -apart / 2  # stands in for a unit walk's covariance

        amount = np.add.reduceat(weight, starts, axis=1)
        mean = ratio((rest * weight).sum(axis=1), amount.sum(axis=1))[:, None]
        over_mean = rest * ratio(1, mean)
        self.has_data: Mask = np.asarray((amount >= LEAST_SHARE * self._counts).all(axis=1))
        self._variance = _noise(over_mean.real * abs(mean), weight) * ratio(1, power(mean[:, 0])) / (2 * np.pi) ** 2
        self.snr: Array = ratio(amount.sum(axis=1), 2 * (2 * np.pi) ** 2 * self._variance)
        amplitude = np.add.reduceat(over_mean.real * weight, starts, axis=1)
        self.has_gap = _has_gap(amplitude, amount, self._variance * (2 * np.pi) ** 2)
        self._bin_variance = ratio(self._variance[:, None], amount)
        self._cycles = np.add.reduceat(known_cycles - known_cycles[:, :1], starts, axis=1) / self._counts
        self._cycles += ratio(np.add.reduceat(over_mean.imag * weight, starts, axis=1), amount) / (2 * np.pi)

    def change(self, cubic: Array, walk_cycles2: float) -> tuple[Array, Array]:
        """Return each row's change of phase from end to end, in cycles, and its variance.

        A parabola is fitted to the bins' phases by generalised least squares, under white noise plus a random walk of
        variance `walk_cycles2` across the row. `cubic` is each row's known third-order coefficient, in cycles.
        """
        usual = np.median(self._variance[self.snr > 0]) if self.snr.any() else 1.0
        weighted = np.linalg.solve(np.diag(1 / self._counts) + self._walk * walk_cycles2 / usual, self._powers[:, :3])
        h = np.linalg.solve(self._powers[:, :3].T @ weighted, weighted.T)[1]
        cycles = (self._cycles - np.outer(cubic, self._powers[:, 3])) @ h + cubic / 4
        # Of the walk, only what lies between the estimate and the true change from end to end is an error.
        return cycles, self._bin_variance @ h**2 + walk_cycles2 * (h @ self._walk @ h - 1)

    def misfit(self, cubic: Array) -> tuple[Array, Array, Array]:
        """Return the squared residuals from a parabola, in independent components, as [row, component].

        Their variances follow: from white noise, as [row, component], and from a unit random walk, as [component].
        """
        root = np.sqrt(self._counts)
        blind = linalg.null_space((self._powers[:, :3] * root[:, None]).T) * root[:, None]
        strength, rotation = np.linalg.eigh(blind.T @ self._walk @ blind)
        blind = blind @ rotation
        squares = ((self._cycles - np.outer(cubic, self._powers[:, 3])) @ blind) ** 2
        return squares, np.maximum(self._bin_variance @ blind**2, 1e-16), strength


def _has_gap(amplitude: Array, amount: Array, variance: Array) -> Mask:
    """Whether the carrier is gone from some run of a row's bins, as in an occultation or after a jump.

    `amplitude` is over the row's mean, summed over each bin's `amount` of dumps; `variance` is that of one dump.
    """
    has_gap = np.zeros(len(amplitude), bool)
    for bins in (1, 2, 4):
        found, expected = (sliding_window_view(series, bins, axis=1).sum(axis=2) for series in (amplitude, amount))
        lack = np.maximum(expected / 2, _GONE_SIGMAS * np.sqrt(variance[:, None] * expected))
        has_gap |= (found < expected - lack).any(axis=1)
    return has_gap


def _noise(amplitude: Array, weight: Array) -> Array:
    """Return the noise variance of one whole dump in each row, in one component.

    It comes from the amplitude's steps between dumps, which do not depend on what the phase does.
    """
    pair_weight = ratio(weight[:, 1:] * weight[:, :-1], weight[:, 1:] + weight[:, :-1])
    pairs = np.count_nonzero(pair_weight, axis=1)
    scatter = ratio((np.diff(amplitude) ** 2 * pair_weight).sum(axis=1), pairs)
    usual = np.median(scatter[scatter > 0]) if scatter.any() else 0.0
    return np.asarray((scatter * pairs + usual * _POOLED_DUMPS) / (pairs + _POOLED_DUMPS))


def carrier_frequency(
    tones: Tones, counter_rotated: CounterRotated, station: int, rows: Integrations
) -> CarrierFrequency:
    """Return the carrier's mean frequency at one station in each integration, in hertz of geocentric time.

    The frequency is the carrier's change of phase from one end of the row to the other, divided by the row's length.
    The phase is everything that tracking and counter-rotation took out, plus the residual phase of the dumps.
    """
    edges = Integrations(rows.time_s, rows.edge_s - tones.first_s).edge_dumps(tones)
    lengths = np.diff(edges)
    flags = no_flags(rows.time_s.size)
    time_s = tones.first_s + (edges[1:] + edges[:-1]) * tones.dump_s / 2
    span_s = lengths * tones.dump_s
    cycles, variance = np.full((2, time_s.size), np.nan)
    carriers = [number for number, line in enumerate(tones.lines) if line.kind == "carrier"]
    flag(flags, lengths < _LEAST_DUMPS, Flag.NO_DATA)
    flag(
        flags, np.isnan(tones.steering.guide_hz).all() and tones.cells is not None, Flag.NO_SIGNAL
    )  # it has no carrier
    flag(flags, np.diff(np.r_[0, np.cumsum(counter_rotated.untracked[station])][edges]) > 0, Flag.UNTRACKED)
    # A tone may come from another oscillator, so it cannot stand in for the carrier.
    flag(flags, counter_rotated.guide_hz != 0 or not carriers, Flag.NO_SIGNAL)
    flag(flags, tones.steering.has_comb, Flag.AMBIGUOUS)
    middle_hz = float(tones.carrier_hz.mean())
    places = [np.flatnonzero(lengths == length) for length in np.unique(lengths[lengths >= _LEAST_DUMPS])]
    unmeasured = flags.copy()
    # After a retune the carrier may be in another channel, which then gives the rows that the first has no data for.
    wanted = is_good(flags)
    for line in _steadiest_first(counter_rotated, station, carriers):
        if wanted.any():
            dumps = _dumps(tones, counter_rotated, station, line, middle_hz)
            alike = [(place, _Rows(dumps, edges[place], int(lengths[place[0]]))) for place in places]
            found = unmeasured.copy()
            cycles[wanted], variance[wanted] = np.array(_changes(alike, time_s, span_s, found))[:, wanted]
            flags[wanted] = found[wanted]
            wanted &= flags == Flag.NO_DATA
    blank = np.where(is_good(flags), 0, np.nan)
    frequency_hz = middle_hz + ratio(cycles, span_s)
    sigma_hz = ratio(np.sqrt(variance), span_s)
    return CarrierFrequency(time_s, span_s, frequency_hz + blank, sigma_hz + blank, flags)


def _steadiest_first(counter_rotated: CounterRotated, station: int, carriers: list[int]) -> list[int]:
    value = counter_rotated.value[station, carriers] * counter_rotated.weight[station, carriers]
    steadiness = ratio(abs((value[:, 1:] * value[:, :-1].conj()).sum(axis=1)), power(value).sum(axis=1))
    return [carriers[place] for place in np.argsort(-steadiness, kind="stable")]


def _dumps(tones: Tones, counter_rotated: CounterRotated, station: int, line: int, middle_hz: float) -> _Dumps:
    step_cycles = (tones.carrier_hz - middle_hz) * tones.dump_s
    track_cycles = np.cumsum(step_cycles) - step_cycles / 2
    known_cycles = track_cycles + counter_rotated.common_cycles - tones.carrier_hz * counter_rotated.path_s[station]
    weight = counter_rotated.weight[station, line] * (tones.steering.shift_hz[line] == 0)
    return _Dumps(known_cycles, counter_rotated.value[station, line], weight)


def _changes(alike: list[tuple[Integers, _Rows]], time_s: Array, span_s: Array, flags: Flags) -> tuple[Array, Array]:
    """Return each row's change of phase in cycles, and its variance. Rows that give none are flagged in `flags`.

    `alike` pairs each set of rows of one length with their places in the scan.
    """
    cycles, variance, snr = np.zeros((3, time_s.size))
    has_data, has_gap, misfits = np.zeros((3, time_s.size), bool)
    for places, rows in alike:
        has_data[places] = rows.has_data
        has_gap[places] = rows.has_gap
        snr[places] = rows.snr
        cycles[places], variance[places] = rows.change(np.zeros(places.size), 0.0)
    flag(flags, ~has_data, Flag.NO_DATA)
    flag(flags, (snr <= CARRIER_SNR) | has_gap, Flag.NO_SIGNAL)
    flag_low_amplitudes(flags, snr)
    good = is_good(flags)
    if not good.any():
        return cycles, variance

    # A row alone cannot measure its cubic term, but its neighbours' frequencies do.
    bend_hz_per_s2 = second_derivative(time_s[good], cycles[good] / span_s[good])
    cubic = smooth_bend(time_s[good][1:-1], bend_hz_per_s2, time_s) * span_s**3 / 6
    places, rows = max(alike, key=lambda pair: good[pair[0]].sum())
    squares, noise, strength = rows.misfit(cubic[places])
    # The scatter from row to row shows a weak walk best, but the craft's own motion is in it too.
    scatter_cycles2 = scatter_variance(bend_hz_per_s2 * span_s[places[0]] ** 3) - np.median(variance[good])
    allowed_cycles2 = _allowed_walks_cycles2(squares[good[places]], noise[good[places]], strength)
    walk_cycles2 = np.clip(scatter_cycles2, *allowed_cycles2) * span_s / span_s[places[0]]
    for places, rows in alike:
        cycles[places], variance[places] = rows.change(cubic[places], walk_cycles2[places[0]])
        squares, noise, strength = rows.misfit(cubic[places])
        chi2 = (squares / (noise + walk_cycles2[places[0]] * strength)).sum(axis=1)
        misfits[places] = chi2 > chi2_limit(strength.size, _MISFIT_CHANCE)
    scatter_hz = np.sqrt(variance + walk_cycles2)[good] / span_s[good]
    misfits[good] |= is_beside_step(time_s[good], cycles[good] / span_s[good], scatter_hz)
    flag(flags, misfits, Flag.PHASE_JUMP)
    flag(flags, variance > _LOST_CYCLES**2, Flag.NO_SIGNAL)
    return cycles, variance


def _allowed_walks_cycles2(squares: Array, noise: Array, strength: Array) -> tuple[float, float]:
    """Return the least and the greatest random-walk variance that the residuals' Gaussian likelihood allows."""
    chi2 = (squares / noise).sum(axis=1)
    rows = np.flatnonzero(chi2 <= _WILD * np.median(chi2))[:: 1 + chi2.size // 256]
    variance = noise[rows] + _WALKS_CYCLES2[:, None, None] * strength
    likelihood = -(np.log(variance) + squares[rows] / variance).sum(axis=(1, 2)) / 2
    allowed_cycles2 = _WALKS_CYCLES2[likelihood > likelihood.max() - _WALK_EVIDENCE]
    return float(allowed_cycles2[0]), float(allowed_cycles2[-1])


def is_beside_step(time_s: Array, frequency_hz: Array, scatter_hz: Array) -> Mask:
    """Return the rows on either side of a step in frequency, where the drift differs from that of the rows around.

    A step within a row's last moments does not show in its phases, and yet moves its mean.
    """
    if time_s.size < 4:
        return np.zeros(time_s.size, bool)
    drift = np.diff(frequency_hz) / np.diff(time_s)
    around = np.median(sliding_window_view(np.pad(drift, 2, mode="symmetric"), 5), axis=1)
    bend = np.quantile(abs(np.diff(drift)), 0.25, method="lower")
    noise = np.hypot(scatter_hz[1:], scatter_hz[:-1]) / np.diff(time_s)
    is_step = abs(drift - around) > np.maximum(_STEP_BENDS * bend, _STEP_SIGMAS * noise)
    return np.asarray(np.r_[is_step, False] | np.r_[False, is_step])


def second_derivative(time_s: Array, frequency_hz: Array) -> Array:
    """At all times but the first and the last."""
    return np.asarray(2 * np.diff(np.diff(frequency_hz) / np.diff(time_s)) / (time_s[2:] - time_s[:-2]))


def smooth_bend(known_s: Array, bend: Array, time_s: Array) -> Array:
    """At those times, without what steps and turns put into it."""
    if not bend.size:
        return np.zeros(time_s.size)
    is_smooth = abs(bend) <= _MOST_BEND * np.median(abs(bend))
    return np.asarray(np.interp(time_s, known_s[is_smooth], bend[is_smooth]))


def scatter_variance(second_differences: Array) -> float:
    """The variance of a series, from differences of an order at which little is left of a smooth curve."""
    if (more := min(second_differences.size - 1, _MORE_DIFFERENCES)) < 1:
        return np.inf
    size = SIGMA_PER_MEDIAN * np.median(abs(np.diff(second_differences, more)))
    return float(size**2 / math.comb(2 * (2 + more), 2 + more))
