"""A spacecraft scan as normal points. None of them spans a moment at which any baseline's phases stepped."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._common import Array, Footprint, Line, Mask, angle_cycles, chi2_limit, is_good, power, ratio, turn
from .._model import PassSchedule
from .bandpass import Receivers
from .normal_points import NormalPoint, PhaseSet, best_station, by_station, epochs_of
from .spacecraft import Phases, Piece, between
from .spacecraft_scan import SpacecraftScan

_LONGEST_S = 150.0  # channel phases may wander in some minutes
_CUT_CHANCE = 1e-5  # at each row; a needless cut costs only time
_SAME_LINE_HZ = 2e4  # baselines may place the middle of a modulated signal this far apart


class _Cut(NamedTuple):
    """The phases may have stepped between these times, which are from the scan's start."""

    begin_s: float
    end_s: float
    in_tones: bool


def spacecraft_points(
    measured: SpacecraftScan, schedule: PassSchedule, receivers: Receivers, jumps_s: Sequence[tuple[float, float]]
) -> list[NormalPoint]:
    """Every row of the scan is served by one of the points, though a point may have no phases.

    `jumps_s` are the spans in which phase-cal showed a jump. They place a step better than the group delays can.
    """
    start_s = schedule.scans[measured.scan].start_s
    points = []
    for number, baselines in enumerate(measured.pieces):
        cuts = [cut for piece in baselines for cut in (*_carrier_cuts(piece), *_tone_cuts(piece.group))]
        shown = list(_phase_cal_cuts(baselines[0].phases, jumps_s))
        cuts = [cut for cut in cuts if not (cut.in_tones and any(_overlap(cut, other) for other in shown))] + shown
        spans = list(_spans(baselines[0], cuts))
        # A weak carrier comes and goes, and every group delay of a short scan may lie in one of its gaps.
        has_tones = any(between(baselines[0].group.time_s, *data_s).any() for _, data_s, _ in spans)
        for steady, data_s, rows_s in spans:
            held = [piece.between(*data_s) for piece in baselines]
            if not has_tones:
                held = [part._replace(group=piece.between(*rows_s).group) for part, piece in zip(held, baselines)]
            held = [piece._replace(group=_clear_of(piece.group, shown)) for piece in held] if shown else held
            point = _point(held, receivers, data_s)
            points.append(
                point._replace(
                    scan=measured.scan,
                    piece=number,
                    begin_s=start_s + data_s[0],
                    end_s=start_s + data_s[1],
                    time_s=start_s + point.time_s,
                    steady=steady,
                    rows_s=rows_s,
                )
            )
    return points


def _overlap(one: _Cut, other: _Cut) -> bool:
    return one.begin_s < other.end_s and other.begin_s < one.end_s


def _touching(rows: Phases, begin_s: float, end_s: float) -> Mask:
    return np.asarray(abs(2 * rows.time_s - begin_s - end_s) < rows.span_s + end_s - begin_s - 1e-5)


def _phase_cal_cuts(phases: Phases, jumps_s: Sequence[tuple[float, float]]) -> Iterator[_Cut]:
    """Yield each jump as the span of the phase integrations that it touches."""
    for jump_s in jumps_s:
        if (rows := phases.take(_touching(phases, *jump_s))).time_s.size:
            yield _Cut(rows.time_s[0] - rows.span_s[0] / 2, rows.time_s[-1] + rows.span_s[-1] / 2, True)


def _clear_of(group: Phases, cuts: Sequence[_Cut]) -> Phases:
    return group.take(~np.any([_touching(group, cut.begin_s, cut.end_s) for cut in cuts], axis=0))


def _carrier_cuts(piece: Piece) -> Iterator[_Cut]:
    """Yield the ends of the phase segments. The rows of a long dropout may be good on other baselines."""
    good = np.flatnonzero(np.isfinite(piece.carrier.phase_cycles))
    time_s = piece.carrier.time_s
    half_s = piece.phases.span_s / 2
    for before, after in zip(good[:-1][(ends := np.diff(piece.carrier.segment[good]) != 0)], good[1:][ends]):
        edges_s = time_s[before] + half_s[before], time_s[after] - half_s[after]
        yield from [_Cut(*edges_s, False)] if after - before <= 3 else [_Cut(edge, edge, False) for edge in edges_s]


def _departures(phases: Phases) -> tuple[Array, Array, int]:
    """Return each line's phase minus the best line's, without the path, its weight as [line, row], and that line."""
    measured = phases.measured
    weight = np.where(phases.seen & phases.usable[:, None], 1 / (measured.noise_variance + measured.burst_variance), 0)
    best = int((weight.sum(axis=1) * np.count_nonzero(weight, axis=1)).argmax())
    span_hz = measured.frequency_hz - measured.frequency_hz[best]
    cycles = measured.phase_cycles - measured.phase_cycles[best] - span_hz * phases.path_s
    return cycles, weight * (weight[best] > 0), best


def _tone_cuts(phases: Phases) -> Iterator[_Cut]:
    """Yield the steps in the phases between the tones, by binary segmentation."""
    if phases.time_s.size < 4:
        return
    cycles, weight, best = _departures(phases)
    weight = ratio(weight * weight[best], weight + weight[best])
    sums = np.pad(np.cumsum(weight * turn(cycles), axis=1), ((0, 0), (1, 0)))
    totals = np.pad(np.cumsum(weight, axis=1), ((0, 0), (1, 0)))
    limit = chi2_limit(int(weight.any(axis=1).sum()) - 1, _CUT_CHANCE)
    spans = [(0, phases.time_s.size)]
    while spans:
        first, end = spans.pop()
        if end - first < 2:
            continue
        inner = slice(first + 1, end)
        before = totals[:, inner] - totals[:, [first]]
        after = totals[:, [end]] - totals[:, inner]
        change = ratio(sums[:, [end]] - sums[:, inner], after) - ratio(sums[:, inner] - sums[:, [first]], before)
        chi2 = (power(change) / (2 * np.pi) ** 2 * ratio(before * after, before + after)).sum(axis=0)
        if chi2.max() > limit:
            # The step may lie within the row on either side.
            row = first + 1 + int(chi2.argmax())
            edges_s = phases.time_s[[row - 1, row]] + phases.span_s[[row - 1, row]] * [-0.5, 0.5]
            yield _Cut(edges_s[0], edges_s[1], True)
            spans += [(first, row - 1), (row + 1, end)]


def _spans(piece: Piece, cuts: Sequence[_Cut]) -> Iterator[tuple[int, tuple[float, float], tuple[float, float]]]:
    """Yield each point's count of earlier steps in the tones, the span of its data, and that of the rows it serves."""
    time_s = np.r_[piece.phases.time_s, piece.group.time_s]
    half_s = np.r_[piece.phases.span_s, piece.group.span_s] / 2
    whole_s = float((time_s - half_s).min()), float((time_s + half_s).max())
    begin_s = whole_s[0]
    spans_s: list[tuple[float, float]] = []
    for cut in sorted([*cuts, _Cut(whole_s[1], np.inf, False)]):
        end_s = min(cut.begin_s, whole_s[1])
        if ((time_s >= begin_s) & (time_s < end_s)).any():
            count = math.ceil((end_s - begin_s) / max(_LONGEST_S, 4 * half_s.max()))
            spans_s += pairwise(np.linspace(begin_s, end_s, count + 1).tolist())
        begin_s = max(begin_s, cut.end_s)
    spans_s = spans_s or [whole_s]
    edges_s = [-np.inf, *((before[1] + after[0]) / 2 for before, after in pairwise(spans_s)), np.inf]
    for span_s, rows_s in zip(spans_s, pairwise(edges_s)):
        yield sum(cut.in_tones and cut.begin_s < span_s[0] + 1e-6 for cut in cuts), span_s, rows_s


class _Mean(NamedTuple):
    """One line on one baseline."""

    line: Line
    channel: int
    footprint: Footprint
    frequency_hz: float
    cycles: float
    variance: float


def _point(baselines: Sequence[Piece], receivers: Receivers, data_s: tuple[float, float]) -> NormalPoint:
    """From the rows of each baseline that it holds. Its times are from the scan's start, and it has no scan yet."""
    time_s = baselines[0].phases.time_s
    epochs = epochs_of(time_s.size, data_s[1] - data_s[0]) if time_s.size else []
    paths_s = [_mean_path_s(piece, epochs) for piece in baselines]
    means = [list(_mean_lines(piece.group, path_s)) for piece, path_s in zip(baselines, paths_s)]
    listed, cycles, variance = _matched(means)
    carrier_cycles, carrier_variance = np.stack([_mean_carrier(piece, epochs) for piece in baselines], axis=-1)
    reference = best_station(np.vstack([variance, carrier_variance[:1]]))

    best = baselines[int(np.argmax((1 / carrier_variance).sum(axis=0)))]
    line = best.carrier_line
    for number, piece in enumerate(baselines):
        is_other = abs(piece.carrier_line.lines[0].offset_hz - line.lines[0].offset_hz) > _SAME_LINE_HZ
        if is_other or piece.carrier_line.calibrated_by[0] != line.calibrated_by[0]:
            carrier_variance[:, number] = np.inf
    carrier_hz = [best.carrier.frequency_hz[rows].mean() for rows in epochs] or [
        best.group.measured.frequency_hz.mean()
    ]
    channel = int(line.calibrated_by[0])
    carrier = PhaseSet(
        np.array(carrier_hz),
        np.full(len(carrier_hz), channel),
        np.tile(receivers.shapes(channel, carrier_hz[0], line.footprints[0]), (len(carrier_hz), 1)),
        *by_station(carrier_cycles, carrier_variance, reference),
    )
    tones = PhaseSet(
        np.array([mean.frequency_hz for mean in listed]),
        np.array([mean.channel for mean in listed], int),
        np.array([receivers.shapes(mean.channel, mean.frequency_hz, mean.footprint) for mean in listed]).reshape(
            len(listed), carrier.shapes.shape[1]
        ),
        *by_station(cycles, variance, reference),
    )
    is_band = np.array([mean.line.kind == "band" for mean in listed], bool)
    segments = [piece.carrier.segment[np.isfinite(piece.carrier.phase_cycles)].max(initial=0) for piece in baselines]
    path_s, segment = by_station(np.array([paths_s, segments]), np.ones((2, len(baselines))), reference)[0]
    return NormalPoint(
        scan=-1,
        piece=-1,
        begin_s=data_s[0],
        end_s=data_s[1],
        reference_station=reference,
        tones=tones,
        ambiguity=np.cumsum(~is_band | (np.cumsum(is_band) % 2 == 1)) - 1,
        time_s=np.array([time_s[rows].mean() for rows in epochs] or [baselines[0].group.time_s.mean()]),
        carrier=carrier,
        path_s=path_s,
        segment=abs(segment).astype(int),
        kinds=tuple(mean.line.kind for mean in listed),
        code_period_s=min(filter(None, (mean.footprint.modulus_s for found in means for mean in found)), default=0.0),
        lag_range_s=min((mean.footprint.lag_range_s for mean in listed), default=np.inf),
    )


def _mean_path_s(piece: Piece, epochs: Sequence[np.ndarray]) -> float:
    return float(np.mean([piece.phases.path_s[rows].mean() for rows in epochs] or piece.group.path_s))


def _mean_carrier(piece: Piece, epochs: Sequence[np.ndarray]) -> Array:
    """Return the carrier's phase and its variance, as [2, epoch]. The path stands in for a row that is missing."""
    good: Mask = is_good(piece.carrier.flag)
    if not good.any():
        return np.full((2, max(len(epochs), 1)), np.inf)
    path_cycles = piece.carrier.frequency_hz * piece.phases.path_s
    rest_cycles = piece.carrier.phase_cycles - path_cycles
    weight = np.where(good, 1 / piece.carrier.sigma_cycles**2, 0)
    means = []
    for rows in epochs:
        # An epoch without a good row lies before or after the signal. It has no weight to speak of.
        used = rows if good[rows].any() else np.flatnonzero(good)
        rest = np.average(np.nan_to_num(rest_cycles[used]), weights=weight[used])
        means.append((path_cycles[rows].mean() + rest, 1 / weight[used].sum() if used is rows else 1e2))
    return np.transpose(means)


def _mean_lines(phases: Phases, path_s: float) -> Iterator[_Mean]:
    """Yield each line that is seen, as its phase minus the best line's when the path has the given value."""
    if not phases.time_s.size:
        return
    measured = phases.measured
    cycles, weight, best = _departures(phases)
    share = ratio(weight, weight.sum(axis=1, keepdims=True))
    mean_cycles = angle_cycles((share * turn(cycles)).sum(axis=1))
    # The best line's noise cancels only in the rows that both have.
    variance = ratio(1, weight.sum(axis=1)) + ratio((share - share[best]) ** 2, weight[best]).sum(axis=1)
    variance += (share * measured.timing_cycles).sum(axis=1) ** 2
    variance *= weight.any(axis=1)
    for lower, upper in phases.bands:
        mean_cycles[upper] = mean_cycles[lower] + share[lower] @ (cycles[upper] - cycles[lower])
        variance[[lower, upper]] *= variance[[lower, upper]].all()
    span_hz = (share * (measured.frequency_hz - measured.frequency_hz[best])).sum(axis=1)
    for n in np.flatnonzero(variance).tolist():
        frequency_hz = measured.frequency_hz[best].mean() + span_hz[n]
        line_cycles = mean_cycles[n] + span_hz[n] * path_s
        yield _Mean(
            phases.lines[n], phases.calibrated_by[n], phases.footprints[n], frequency_hz, line_cycles, variance[n]
        )


def _matched(means: Sequence[list[_Mean]]) -> tuple[list[_Mean], Array, Array]:
    """Return one list of lines for all baselines, with their phases and variances as [line, baseline].

    Each baseline finds a modulated signal's extent by itself, so its phases are moved along their slope to the
    frequencies of the first baseline that has it.
    """
    listed: list[_Mean] = []
    found: dict[tuple[int, int], tuple[float, float]] = {}
    for baseline in sorted(range(len(means)), key=lambda n: -sum(1 / mean.variance for mean in means[n])):
        bands = [mean for mean in means[baseline] if mean.line.kind == "band"]
        for mean in (mean for mean in means[baseline] if mean.line.kind != "band"):
            if mean.line not in (lines := [other.line for other in listed]):
                listed.append(mean)
            found[[*lines, mean.line].index(mean.line), baseline] = mean.cycles, mean.variance
        for lower, upper in zip(bands[::2], bands[1::2]):
            if (first := _overlapping(listed, lower, upper)) is None:
                first = len(listed)
                listed += [lower, upper]
            for n in (first, first + 1):
                width_hz = upper.frequency_hz - lower.frequency_hz
                share = float(ratio(listed[n].frequency_hz - lower.frequency_hz, width_hz * (width_hz > 1)))
                cycles = lower.cycles + share * (upper.cycles - lower.cycles)
                found[n, baseline] = cycles, (1 - share) ** 2 * lower.variance + share**2 * upper.variance
    table = np.full((len(listed), len(means), 2), np.inf)
    for key, values in found.items():
        table[key] = values
    return listed, table[..., 0], table[..., 1]


def _overlapping(listed: Sequence[_Mean], lower: _Mean, upper: _Mean) -> int | None:
    """Return the place of the lower phase of a listed modulated signal that overlaps this one."""
    for n in [n for n, mean in enumerate(listed) if mean.line.kind == "band"][::2]:
        overlaps = (
            listed[n].frequency_hz <= upper.frequency_hz + 1 and lower.frequency_hz <= listed[n + 1].frequency_hz + 1
        )
        if overlaps and listed[n].line.channel == lower.line.channel:
            return n
    return None
