"""One quasar scan in one band, solved for the stations from all baselines and channels together."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common import Array, pairs_of, ratio, signs_of, turn
from .fringe import Fringes, fit_spectra
from .scan_solution import BaselineFit, solve_scan
from .spectra import WeightedSpectra
from .wander import Start, follow_fringe


class Partner(NamedTuple):
    """A solved station. Its values are those of its baseline from one reference station."""

    spectra: WeightedSpectra  # of its baseline with the weak station
    is_first: bool  # on that baseline
    phase_cycles: Array  # [channel]
    delay_s: Array  # [channel]
    middle_hz: Array  # [channel]: where that phase is
    path_s: Array  # [dump]
    strength: Array  # [channel]; zero where it is not solved


def stacked(partners: Iterable[Partner]) -> WeightedSpectra:
    """Return the weak station's baselines added up as if they were one, from the reference station to it.

    Each baseline is multiplied by its solved station's phase, delay and path, and weighted by that station's strength.
    """
    total: WeightedSpectra | None = None
    for partner in partners:
        spectra = partner.spectra
        gain = (partner.strength * spectra.live)[:, None]
        offset_hz = spectra.offset_hz + (spectra.middle_hz - partner.middle_hz)[:, None]
        over_frequency = turn(partner.phase_cycles[:, None] + offset_hz * partner.delay_s[:, None]) * spectra.kept
        over_time = turn(np.outer(spectra.middle_hz, partner.path_s)) * gain.astype(np.float32)
        cross = (
            (spectra.cross if partner.is_first else spectra.cross.conj())
            * over_frequency[:, None]
            * over_time[..., None]
        )
        segments = spectra.segments * gain**2
        if total is not None:
            # Only the noise matters to the search, so the points are weighted as on the first baseline that has them.
            cross = total.cross + cross
            segments = total.segments + segments
            shape, natural = (
                np.where(total.live[:, None], *pair)
                for pair in ((total.shape, spectra.shape), (total.natural, spectra.natural))
            )
            spectra = replace(total, shape=shape, natural=natural)
        total = replace(spectra, cross=cross, segments=segments)
    assert total is not None
    return total


def fit_stations(
    spectra_of: Callable[[int], WeightedSpectra], fringes: Sequence[Fringes], cable_s: Array | None = None
) -> list[BaselineFit]:
    """Return each baseline's fringe as the stations' solution gives it, from all baselines together.

    As in global fringe fitting (Schwab and Cotton 1983), a search on the baselines starts a fit for the stations.
    The spectra are asked for one baseline at a time, since together they are large. `cable_s`, as [baseline, channel],
    is what the channels' delays are known to differ by; it helps to find a weak source.
    """
    starts = {}
    for baseline, fringe in enumerate(fringes):
        if fringe.pooled_detected:
            starts[baseline] = follow_fringe(spectra_of(baseline), fringe)
        elif (
            cable_s is not None
            and fringe.has_data.any()
            and (start := _search(spectra_of(baseline), cable_s[baseline]))
        ):
            starts[baseline] = start
    fits, path_s = solve_scan(spectra_of, len(fringes), starts)
    if more := dict(_weak_stations(spectra_of, fits, path_s, starts)):
        fits, _ = solve_scan(spectra_of, len(fringes), starts | more)
    return fits


def _search(spectra: WeightedSpectra, cable_s: Array) -> Start | None:
    spectra = replace(spectra, cross=spectra.cross * turn(-spectra.offset_hz * cable_s[:, None])[:, None])
    if not (fringes := fit_spectra(spectra)).pooled_detected:
        return None
    start = follow_fringe(spectra, fringes)
    return start._replace(delay_s=start.delay_s + cable_s)


def _weak_stations(
    spectra_of: Callable[[int], WeightedSpectra], fits: list[BaselineFit], path_s: Array, starts: dict[int, Start]
) -> Iterator[tuple[int, Start]]:
    """Search for each station that no single baseline detects, by adding its baselines to the others coherently.

    Yield its baseline with the strongest station, and the fringe from which to start fitting it.
    """
    pairs = pairs_of(len(fits))
    strength = np.sqrt(1 / np.array([fit.phase_variance for fit in fits]).T @ abs(signs_of(len(fits))))
    reference = int(strength.sum(axis=0).argmax())
    found = {station for baseline in starts for station in pairs[baseline]}

    def between(one: int, other: int) -> int:
        return pairs.index((min(one, other), max(one, other)))

    def partner(station: int, weak: int) -> Partner:
        # The reference station's own values are zero; any baseline has their shapes.
        baseline = between(station, reference if station != reference else weak)
        sign = np.sign(station - reference)
        fit = fits[baseline]
        gain = ratio(strength[:, station], strength.max())
        values = sign * fit.phase_cycles, sign * fit.delay_s, fit.middle_hz, sign * path_s[baseline]
        return Partner(spectra_of(between(station, weak)), station < weak, *values, gain * (fit.solved | (sign == 0)))

    for weak in sorted(set(range(strength.shape[1])) - found):
        partners = [station for station in sorted(found) if fits[between(station, weak)].has_data.any()]
        if len(partners) > 1:
            spectra = stacked(partner(station, weak) for station in partners)
            if start := _search(spectra, np.zeros(spectra.middle_hz.size)):
                sign = np.sign(weak - reference)
                yield between(reference, weak), start._replace(delay_s=sign * start.delay_s, path_s=sign * start.path_s)
