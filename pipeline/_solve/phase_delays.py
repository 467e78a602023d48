"""From each scan's carrier to arcs of phase delay, with the quasars' phases bridging the gaps."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from .._calibration import Calibration, Leg, Link, link_legs, with_counts
from .._common import Estimate, rows_of
from .._spacecraft import Arcs, Joined, ScanPhases, close_triangles, join_stretches, phase_delays, whole_carrier
from .legs import knot_legs, reference_legs, spacecraft_legs
from .oscillator import flag_oscillator
from .solution import Chained, Key, Solution

_DISAGREEING_SIGMAS = 3.0  # a join that the other sources contradict by this much is undone


class _Pass(NamedTuple):
    """One spacecraft on one baseline."""

    scans: dict[int, ScanPhases]
    calibrations: list[Calibration]  # of each
    arcs: Arcs

    def runs(self) -> Iterator[tuple[Calibration, list[int], slice]]:
        """The scans that each calibration served in a row, and their rows. Only those are joined and compared."""
        first = 0
        for calibration, run in groupby(zip(self.scans, self.calibrations), key=lambda own: own[1]):
            scans = [index for index, _ in run]
            rows = slice(first, first := first + sum(self.scans[index].phases.time_s.size for index in scans))
            yield calibration, scans, rows


def find_phase_delays(solution: Solution, scans: dict[Key, ScanPhases]) -> None:
    baselines = range(len(solution.schedule.baselines))
    passes: dict[str, list[_Pass]] = {}
    chained: dict[Calibration, dict[int, Estimate]] = defaultdict(dict)  # by the later scan of each interval
    for source, indices in solution.schedule.passes.items():
        if own := [index for index in indices if (index, 0) in scans]:
            passes[source] = [
                _join_alone(solution, baseline, {index: scans[index, baseline] for index in own})
                for baseline in baselines
            ]
            for baseline, one in enumerate(passes[source]):
                _join_with_references(solution, baseline, one, chained)
            close_triangles([one.arcs for one in passes[source]])

    counted = _count_again(solution, chained)
    for source, by_baseline in passes.items():
        for baseline, one in enumerate(by_baseline):
            _level(solution, source, baseline, one, counted)


def _join_alone(solution: Solution, baseline: int, scans: dict[int, ScanPhases]) -> _Pass:
    calibrations = [solution.calibrations[index, baseline] for index in scans]
    carrier, groups = whole_carrier(list(scans.values())), solution.group_series(list(scans), baseline)
    clock_cycles, changes = [], []
    for scan, calibration in zip(scans.values(), calibrations):
        time_s = scan.start_s + scan.phases.time_s
        clock_cycles.append(calibration.clock_cycles(time_s))
        changes.append(calibration.breaks_before(time_s) * len(scans) + calibrations.index(calibration))
    group_s = np.interp(carrier.time_s, groups.time_s, groups.residual_s) if groups.time_s.size else 0 * carrier.time_s
    return _Pass(
        scans, calibrations, join_stretches(carrier, np.concatenate(clock_cycles), group_s, np.concatenate(changes))
    )


def _join_with_references(
    solution: Solution, baseline: int, one: _Pass, chained: dict[Calibration, dict[int, Estimate]]
) -> None:
    """Bridge the gaps that a reference quasar fills, and carry the phase from each calibrator scan to the next."""
    for calibration, scans, rows in one.runs():
        if not calibration.measured:
            continue
        of_quasars = dict([*knot_legs(solution, calibration), *reference_legs(solution, baseline, calibration)])
        if not any(leg.kind == "reference" for leg in of_quasars.values()):
            continue
        scan = np.repeat(scans, [one.scans[index].phases.time_s.size for index in scans])
        of_spacecraft = spacecraft_legs(one.arcs, rows, scan, solution.group_series(scans, baseline), calibration)
        links = link_legs([*of_quasars.values(), *of_spacecraft.values()])
        solution.chains[calibration] = max(
            solution.chains.get(calibration, {}), _chain(of_quasars, links), key=_linked_scans
        )
        known = chained[calibration]
        for place, (knot, step) in enumerate(zip(calibration.knots[1:], calibration.steps), 1):
            if step.same_source and (link := links.get(place)):
                taken_cycles = link.estimate_cycles if link.whole_cycles is None else link.whole_cycles
                estimate = Estimate(step.common_cycles - taken_cycles, link.sigma_cycles)
                known[knot.scan] = min(estimate, known.get(knot.scan, estimate), key=lambda own: own.sigma)
        for place, row in enumerate(of_spacecraft, len(of_quasars)):
            if link := links.get(place):
                _apply(one.arcs, row, link)


def _chain(legs: dict[int, Leg], links: dict[int, Link]) -> dict[int, Chained]:
    """The reference quasars' legs, each moved by the whole cycles that are safe."""
    chain: dict[int, Chained] = {}
    last: dict[Hashable, tuple[int, int]] = {}  # by source: its arc, and the cycles taken so far
    usual_s = float(np.median([link.turbulence_s for link in links.values()])) if links else None
    for place, (scan, leg) in sorted(enumerate(legs.items()), key=lambda own: own[1][1].time_s[0]):
        if leg.kind == "reference":
            arc, cycles, link = scan, 0, links.get(place)
            if link and link.whole_cycles is not None:
                arc, cycles = last[leg.source][0], last[leg.source][1] + link.whole_cycles
            last[leg.source] = arc, cycles
            moved = leg._replace(delay_s=leg.delay_s - cycles * leg.cycle_s)
            chain[scan] = Chained(moved, arc, link.turbulence_s if link else usual_s)
    return chain


def _linked_scans(chain: dict[int, Chained]) -> int:
    """Of several spacecraft, the one that carried a reference across most gaps is believed."""
    return 2 * len(chain) - len({own.arc for own in chain.values()})


def _apply(arcs: Arcs, row: int, link: Link) -> None:
    disagrees = abs(link.estimate_cycles) > max(0.5, _DISAGREEING_SIGMAS * link.sigma_cycles)
    if not arcs.opens[row] and disagrees:
        arcs.cut(row)
    elif link.whole_cycles is not None:
        arcs.join(row, link.whole_cycles, link.estimate_cycles, link.sigma_cycles)


def _count_again(solution: Solution, chained: dict[Calibration, dict[int, Estimate]]) -> dict[Calibration, Calibration]:
    """Each calibration, with the whole cycles that the chained phases give."""
    counted: dict[Calibration, Calibration] = {}
    for band in solution.learnt.bands:
        estimates = {
            (baseline, scan): estimate
            for baseline, modes in enumerate(band)
            for mode in modes
            for scan, estimate in chained[mode.calibration].items()
        }
        for baseline, (before, after) in enumerate(zip(band, with_counts(band, estimates))):
            counted |= {old.calibration: new.calibration for old, new in zip(before, after)}
            solution.counted.setdefault(baseline, []).extend(mode.calibration for mode in after)
    return counted


def _level(solution: Solution, source: str, baseline: int, one: _Pass, counted: dict[Calibration, Calibration]) -> None:
    arcs, divergence_s = one.arcs, 0.0
    for calibration, scans, rows in one.runs():
        final, time_s = counted.get(calibration, calibration), arcs.time_s[rows]
        joined = Joined(
            arcs.phase_cycles[rows], arcs.arc[rows], calibration.clock_cycles(time_s) - final.clock_cycles(time_s)
        )
        found = phase_delays([one.scans[index] for index in scans], joined, final.drift_s)
        if flag_oscillator(solution, baseline, final, scans, found.apart.rate):
            found = phase_delays([one.scans[index] for index in scans], joined, final.drift_s)
        for index, carrier, lines in zip(scans, found.carrier, found.lines):
            solution.phase[index, baseline], solution.lines[index, baseline] = carrier, lines
        _keep_joined(solution, baseline, scans, joined, final)
        divergence_s = max(divergence_s, found.apart.size_s)
    solution.gaps[source, baseline] = [arcs.gaps[row] for row in sorted(arcs.gaps)]
    solution.divergence_s[source, baseline] = divergence_s


def _keep_joined(solution: Solution, baseline: int, scans: list[int], joined: Joined, final: Calibration) -> None:
    first = 0
    for key in ((index, baseline) for index in scans):
        own = rows_of(joined, slice(first, first := first + solution.carrier[key].time_s.size))
        solution.joined[key] = solution.carrier[key]._replace(
            phase_cycles=own.phase_cycles + own.shift_cycles, stretch=own.arc
        )
        solution.final[key] = final
