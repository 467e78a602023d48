"""All baselines' calibrations in one band of one mode, from a pass's quasar scans; and the faults that they show."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from .._common import Channels, Estimate, Mask, pairs_of
from .baseline import Calibration
from .cycles import Count, closing_counts, count_cycles
from .modes import ModeCalibration
from .passband import Passband, fit_passbands
from .rates import MASER_RATE, clock_rates
from .step import Knot, Stability, Step, step_between

_OSCILLATOR_CHANCE, _NO_MASER_CHANCE = 0.05, 0.5  # a rate is remarked on if the first is passed, and the second is not


class Fault(NamedTuple):
    """On one baseline."""

    kind: Literal["no_fringe", "jump", "oscillator"]
    scan: int
    baseline: int
    other_scan: int | None = None  # the scan before a jump
    fringe_hz: float = 0.0  # of an oscillator


def calibrate_band(
    channels: Channels,
    calibrators: Sequence[Sequence[Knot]],
    references: Sequence[Sequence[Knot]],
    breaks_s: Sequence[Sequence[float]],
    stability: Stability,
) -> tuple[list[list[ModeCalibration]], list[Fault]]:
    """For each baseline, a calibration for each stretch between its declared breaks.

    Scans are given for each baseline, and `breaks_s` for each station. References only bear witness to breaks.
    """
    flat: list[dict[int, Passband]] = [{} for _ in calibrators]
    passbands = flat if stability.flat_passbands else fit_passbands(channels, calibrators)
    unseen = _unseen_sources(calibrators)
    modes: list[list[ModeCalibration]] = []
    faults = []
    for baseline, (a, b) in enumerate(pairs_of(len(calibrators))):
        modes.append([])
        for span_s in pairwise(sorted({-np.inf, *breaks_s[a], *breaks_s[b], np.inf})):
            scans = [knot for knot in _within(calibrators[baseline], span_s) if knot.source not in unseen]
            if any(knot.fit.has_data.any() or knot.fit.solved.any() for knot in scans):
                witnesses = _within(references[baseline], span_s)
                calibration, own = _calibrate(channels, scans, witnesses, passbands[baseline], stability, baseline)
                recorded = np.any([knot.fit.has_data | knot.fit.solved for knot in scans], axis=0)
                modes[-1].append(ModeCalibration(recorded, span_s, calibration))
                faults += own
    return with_counts(modes, {}), faults


def with_counts(
    modes: Sequence[Sequence[ModeCalibration]], chained: Mapping[tuple[int, int], Estimate]
) -> list[list[ModeCalibration]]:
    """With the whole cycles of each interval counted by stations. `chained` is by baseline and the later scan."""
    by_interval: dict[tuple[int, int], list[Count | None]] = defaultdict(lambda: [None] * len(modes))
    for baseline, own in enumerate(modes):
        for calibration in (mode.calibration for mode in own):
            for (before, after), step in zip(pairwise(calibration.knots), calibration.steps):
                count = count_cycles(step, calibration.sky_hz, chained.get((baseline, after.scan)))
                by_interval[before.scan, after.scan][baseline] = None if step.broken else count
    closing = {interval: closing_counts(counts) for interval, counts in by_interval.items()}

    def counted(baseline: int, calibration: Calibration) -> Calibration:
        intervals = [(before.scan, after.scan) for before, after in pairwise(calibration.knots)]
        counts = [
            closing[interval][baseline] or count_cycles(step, calibration.sky_hz)
            for interval, step in zip(intervals, calibration.steps)
        ]
        return replace(calibration, counts=counts)

    return [
        [mode._replace(calibration=counted(baseline, mode.calibration)) for mode in own]
        for baseline, own in enumerate(modes)
    ]


def _within(knots: Sequence[Knot], span_s: tuple[float, float]) -> list[Knot]:
    return [knot for knot in knots if span_s[0] <= knot.start_s and knot.start_s + knot.duration_s <= span_s[1]]


def _unseen_sources(calibrators: Sequence[Sequence[Knot]]) -> set[str]:
    """Those that three stations observed and none ever saw, beside one that was seen: too weak, and no break."""
    seen = {knot.source for knots in calibrators for knot in knots if knot.fit.solved.any()}
    observed = Counter(
        source for knots in calibrators for source in {knot.source for knot in knots if knot.fit.has_data.any()}
    )
    return {source for source, baselines in observed.items() if baselines > 2 and seen and source not in seen}


def _calibrate(
    channels: Channels,
    scans: list[Knot],
    references: list[Knot],
    passbands: dict[int, Passband],
    stability: Stability,
    baseline: int,
) -> tuple[Calibration, list[Fault]]:
    knots, usable = _choose_knots(scans)
    if not usable.any():
        return Calibration.none(channels, usable=False), []
    middle_hz = knots[0].fit.middle_hz
    sky_hz = float(middle_hz[usable].mean())

    def step(before: Knot, after: Knot) -> Step:
        return step_between(before, after, middle_hz, usable & before.fit.solved & after.fit.solved, sky_hz, stability)

    steps = [step(before, after) for before, after in pairwise(knots)]
    faults = [
        Fault("jump", after.scan, baseline, before.scan)
        for (before, after), own in zip(pairwise(knots), steps)
        if own.broken
    ]

    # Beyond its first and last knots, the calibration holds until another scan shows that it does not.
    silent = [knot for knot in scans if (knot.fit.has_data & usable).any() and not _sees_most(knot, usable)]
    witnesses = sorted(
        [*silent, *(knot for knot in references if _sees_most(knot, usable))], key=lambda knot: knot.time_s
    )
    holds_s = [-np.inf, np.inf]
    for end, last in enumerate((knots[0], knots[-1])):
        outwards = (
            [knot for knot in witnesses if knot.time_s > last.time_s]
            if end
            else [knot for knot in witnesses[::-1] if knot.time_s < last.time_s]
        )
        for knot in outwards:
            before, after = (last, knot) if end else (knot, last)
            if not _sees_most(knot, usable):
                faults.append(Fault("no_fringe", knot.scan, baseline))
            elif (usable & before.fit.solved & after.fit.solved).any() and step(before, after).broken:
                faults.append(Fault("jump", after.scan, baseline, before.scan))
            else:
                last = knot
                continue
            holds_s[end] = last.start_s + end * last.duration_s
            break

    kept = {number: passband for number, passband in passbands.items() if usable[number]}
    calibration = Calibration(
        channels, usable, middle_hz, sky_hz, knots, steps, [], kept, (holds_s[0], holds_s[1]), stability
    )
    return calibration, faults + _oscillator_faults(knots, steps, sky_hz, baseline)


def _sees_most(knot: Knot, usable: Mask) -> bool:
    return bool(2 * (knot.fit.solved & usable).sum() > usable.sum())


def _choose_knots(scans: list[Knot]) -> tuple[list[Knot], Mask]:
    """A channel that the first or last scan lacks is given up. A scan between them that lacks one is passed over."""
    best = max((knot.fit.solved for knot in scans), key=np.sum)
    knots = sorted((knot for knot in scans if _sees_most(knot, best)), key=lambda knot: knot.time_s)
    if not knots:
        return [], best
    usable = best & knots[0].fit.solved & knots[-1].fit.solved
    return [knot for knot in knots if knot.fit.solved[usable].all()], usable


def _oscillator_faults(knots: list[Knot], steps: list[Step], sky_hz: float, baseline: int) -> list[Fault]:
    """The first fringe rate that no maser would have, and that the group delay does not show to be a clock's."""
    measured = [(knot, step.rates) for knot, step in zip(knots, steps) if not step.broken] or [
        (knot, knot.rates) for knot in knots
    ]
    for knot, rates in measured:
        clock = clock_rates(rates)
        if (
            clock.oscillator_chance > _OSCILLATOR_CHANCE
            and clock.maser_chance < _NO_MASER_CHANCE
            and abs(rates.phase - clock.group) > MASER_RATE / 2
        ):
            return [Fault("oscillator", knot.scan, baseline, fringe_hz=rates.phase * sky_hz)]
    return []
