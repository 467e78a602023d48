"""From a scan's rows of phases to the mean phases that its ladder is climbed on."""

from typing import NamedTuple

import numpy as np

from .._common import RIPPLE_CYCLES, Array, Mask, angle_cycles, ratio, turn
from .ambiguity import Rungs, Slope
from .phases import Phases

LINE_RIPPLE_CYCLES = 5e-4  # what two lines in one channel may differ by for no reason; it keeps chi-square finite


class Weighted(NamedTuple):
    """The lines that enter a scan's group delay. Arrays are [line, row] unless marked."""

    weight: Array  # zero where a line is not used
    used: Mask  # [line]
    anchor: int  # the line that most rows see best
    steady_cycles: Array  # less the carrier's path, so that each line keeps its distance from the anchor


def mean_rungs(phases: Phases, lines: Weighted, gradient: Array, calibrated: bool) -> Rungs:
    """Each used line's mean phase from the anchor's, over the rows that have both. `gradient` is the calibration's."""
    measured, (weight, used, anchor, steady_cycles) = phases.measured, lines
    own_weight = np.where((weight > 0) & (weight[anchor] > 0), 1 / measured.own_variance, 0)
    pair_weight = ratio(own_weight * own_weight[anchor], own_weight + own_weight[anchor])
    share = ratio(pair_weight, pair_weight.sum(axis=1, keepdims=True))
    mean_cycles = angle_cycles((share * turn(steady_cycles - steady_cycles[anchor])).sum(axis=1))
    span_hz = (share * (measured.frequency_hz - measured.frequency_hz[anchor])).sum(axis=1)
    variance = ratio(share**2, own_weight).sum(axis=1)

    # Lines that were seen in only some of the rows share the anchor's noise in those rows.
    from_anchor = (share - share[anchor]) * np.sqrt(ratio(1, own_weight[anchor]))
    covariance = np.diag(variance + LINE_RIPPLE_CYCLES**2) + from_anchor @ from_anchor.T + gradient @ gradient.T
    # Those in one channel share its bursts, its sampler and its passband.
    bursts, timing = share * np.sqrt(measured.burst_variance), measured.timing_cycles[:, 0]
    same_channel = np.equal.outer(phases.calibrated_by, phases.calibrated_by)
    covariance += same_channel * (bursts @ bursts.T + np.outer(timing, timing) + calibrated * RIPPLE_CYCLES**2)

    slopes = []
    for lower, upper in phases.bands:
        if used[lower] and used[upper] and (width_hz := span_hz[upper] - span_hz[lower]) > 1:
            delay_s = share[lower] @ (steady_cycles[upper] - steady_cycles[lower]) / width_hz
            sigma_cycles = np.sqrt(variance[lower] + variance[upper] + (timing[upper] - timing[lower]) ** 2)
            slopes.append(Slope(delay_s, sigma_cycles / width_hz, width_hz))
    kept = [line for line, is_used in zip(phases.lines, used) if is_used]
    return Rungs(kept, span_hz[used], mean_cycles[used], covariance[np.ix_(used, used)], slopes)
