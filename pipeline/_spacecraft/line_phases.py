"""Cross-multiplying two stations' lines into a phase for each integration, with its measured noise."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data import Array, Complex, Integers, Line, Mask, Tones, angle_cycles, power, ratio
from .coherence import Steadied

_LEAST_SHARE = 0.1
_POOLED_DUMPS = 20  # a row's noise estimate leans on the scan's by this many dumps' worth


class Integrations(NamedTuple):
    time_s: Array  # the middles, in whole microseconds
    edge_s: Array  # one more than the middles


def integrations(duration_s: float, integration_s: float) -> Integrations:
    """Counted from the scan's start. What is left at the end is a row if it is half of one, or the only one."""
    count = max(math.floor(duration_s / integration_s + 0.5 + 1e-9), 1)
    edge_s = np.minimum(np.arange(count + 1) * integration_s, duration_s)
    return Integrations(np.rint((edge_s[1:] + edge_s[:-1]) * 5e5) / 1e6, edge_s)


class LinePhases(NamedTuple):
    """One baseline in one scan. Arrays are [line, row] unless marked."""

    lines: list[Line]
    time_s: Array  # [row]
    span_s: Array  # [row]
    frequency_hz: Array
    phase_cycles: Array  # `frequency x delay`, but for whole cycles
    variance: Array  # infinite without data
    weaker_snr: Array  # the line's power over the noise, at the station where that is lower
    guide_cycles: Array  # [row]: the carrier's phase, smooth and only good to a fraction of a cycle per row

    @property
    def carriers(self) -> list[int]:
        return [n for n, line in enumerate(self.lines) if line.kind == "carrier"]

    def less(self, known_cycles: Array, carrier: int) -> "LinePhases":
        guide_cycles = self.guide_cycles - known_cycles[carrier]
        return self._replace(phase_cycles=self.phase_cycles - known_cycles, guide_cycles=guide_cycles)


def line_phases(tones: Tones, steadied: Steadied, a: int, b: int, rows: Integrations) -> LinePhases:
    dumps = tones.carrier_hz.size
    edges = np.clip(np.rint(rows.edge_s / tones.dump_s).astype(int), 0, dumps)
    used = slice(edges[0], edges[-1])
    # Both stations are summed over the same moments, so the transmitter's phase noise cancels.
    found = [
        _cross(
            steadied.value[a, n, used],
            steadied.value[b, n, used],
            np.minimum(tones.weight[a, n, used], tones.weight[b, n, used]),
            np.diff(edges),
        )
        for n in range(len(tones.lines))
    ]
    phase_cycles, variance, weaker_snr, wobble = zip(*found)
    dump_time_s = (np.arange(dumps) + 0.5) * tones.dump_s
    guide_cycles = np.interp(rows.time_s, dump_time_s, steadied.station_cycles[a] - steadied.station_cycles[b])
    scale = tones.ratio[:, None]
    return LinePhases(
        tones.lines,
        rows.time_s,
        np.diff(rows.edge_s),
        scale * np.interp(rows.time_s, dump_time_s, tones.carrier_hz),
        scale * guide_cycles + np.array(phase_cycles),
        np.array(variance) * _shared_noise(tones.lines, wobble)[:, None],
        np.array(weaker_snr),
        guide_cycles,
    )


def _cross(a: Complex, b: Complex, weight: Array, lengths: Integers) -> tuple[Array, Array, Array, Array]:
    """For each row of `lengths` dumps: phase, variance and the weaker station's SNR; and each dump's phase noise."""
    starts = np.minimum(np.cumsum(lengths) - lengths, max(weight.size - 1, 0))

    def total(x: Array | Complex) -> Array:
        return np.asarray(np.add.reduceat(x, starts) * (lengths > 0)) if x.size else np.zeros(lengths.size)

    def each_dump(x: Array | Complex | Mask) -> Array:
        return np.repeat(x, lengths)

    # A sliver of an integration would not belong to its time tag.
    weight = weight * each_dump(total(weight) >= _LEAST_SHARE * lengths)
    amount, freedom = total(weight), np.maximum(total(np.sign(weight)) - 1, 0)

    def per_dump(squares: Array) -> Array:
        """Variance from the scatter about each row's mean."""
        own = ratio(total(weight * squares), freedom)
        usual = np.median(own[own > 0]) if own.any() else np.inf
        return np.asarray((own * freedom + usual * _POOLED_DUMPS) / (freedom + _POOLED_DUMPS))

    means = [ratio(total(value * weight), amount).astype(np.complex64) for value in (a, b)]
    snrs = [ratio(power(mean) * amount, per_dump(power(value - each_dump(mean)))) for value, mean in zip((a, b), means)]
    wobble = (a * each_dump(ratio(1, means[0])) - b * each_dump(ratio(1, means[1]))).imag / np.float32(2 * np.pi)
    weaker_snr = np.minimum(*snrs)
    variance = np.where(weaker_snr > 0, np.maximum(ratio(per_dump(wobble**2), amount), 1e-14), np.inf)
    return angle_cycles(means[0] * means[1].conj()), variance, weaker_snr, wobble * weight * each_dump(weaker_snr > 9)


def _shared_noise(lines: list[Line], wobble: Sequence[Array]) -> Array:
    """Two channels that hold one line may hold the same noise too, and then count for less than two."""
    factor = np.ones(len(lines))
    for i, j in np.ndindex(len(lines), len(lines)):
        if i != j and lines[i].offset_hz == lines[j].offset_hz:
            both = np.linalg.norm(wobble[i]) * np.linalg.norm(wobble[j])
            factor[i] += max(float(ratio(wobble[i] @ wobble[j], both)), 0)
    return factor
