"""The whole cycles between the legs of each source, so that the sources carry each other's phase across gaps."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from .._common import Array, Fixed, Mask, fix_integers
from .legs import Leg
from .levels import fit_levels

_MOST_LEGS, _OVERLAP = 100, 10  # in one fit, whose cost goes as their cube
_SUPPLE_PIECE_S, _STIFF_PIECE_S = 1500.0, 14_400.0  # over which a cubic holds a two-hour orbit's error, and a cruise's
_LEAST_STEADY_STEPS = 8  # that chance does not bring near whole numbers
_JOIN_CHANCE = 1e-4  # of a wrong whole number; a pass has many, and each leans on those before


class Link(NamedTuple):
    """What has to be taken from a leg to put it on the one before it of its source."""

    estimate_cycles: float
    sigma_cycles: float
    whole_cycles: int | None  # if it is safe
    turbulence_s: float  # that the legs around it show


def link_legs(legs: Sequence[Leg]) -> dict[int, Link]:
    """By each leg's place in the list. Calibrators, which lie elsewhere in the sky, are not fixed here."""
    order = sorted(range(len(legs)), key=lambda place: legs[place].time_s[0])
    links: dict[int, Link] = {}
    for first in range(0, max(len(order) - _OVERLAP, 1), _MOST_LEGS - _OVERLAP):
        places = order[first : first + _MOST_LEGS]
        for own, link in _link([legs[place] for place in places]).items():
            if places[own] not in links or link.sigma_cycles < links[places[own]].sigma_cycles:
                links[places[own]] = link
    return links


def _link(legs: list[Leg]) -> dict[int, Link]:
    last: dict[Hashable, int] = {}
    steps = {}  # the earlier leg, by the later
    for place, leg in enumerate(legs):
        if leg.source in last:
            steps[place] = last[leg.source]
        last[leg.source] = place
    if not steps or (supple := _steps(legs, steps, _SUPPLE_PIECE_S)) is None:
        return {}
    found = supple.fixed(_JOIN_CHANCE)
    if not found.fits:  # the sources share less than was assumed
        found = supple._replace(covariance=supple.covariance * 2 * found.chi2 / found.tried).fixed(_JOIN_CHANCE)
    elif len(found.whole) < supple.is_whole.sum() and (stiff := _steps(legs, steps, _STIFF_PIECE_S)):
        found = _if_orbit_is_steady(stiff.fixed(_JOIN_CHANCE), supple) or found
    return {
        after: Link(float(found.estimate[step]), float(found.sigma[step]), found.whole.get(step), supple.turbulence_s)
        for step, after in enumerate(steps)
    }


class _Steps(NamedTuple):
    cycles: Array
    covariance: Array
    is_whole: Mask
    turbulence_s: float

    def fixed(self, chance: float) -> Fixed:
        return fix_integers(self.cycles, self.covariance, self.is_whole, chance)


def _steps(legs: list[Leg], steps: dict[int, int], orbit_piece_s: float) -> _Steps | None:
    if (levels := fit_levels(legs, orbit_piece_s)) is None:
        return None
    unit = np.eye(len(legs))
    contrast = np.array([(unit[after] - unit[before]) / legs[after].cycle_s for after, before in steps.items()])
    is_whole = np.array([legs[after].kind != "calibrator" for after in steps])
    return _Steps(
        contrast @ levels.value_s, contrast @ levels.covariance_s2 @ contrast.T, is_whole, levels.turbulence_s
    )


def _if_orbit_is_steady(stiff: Fixed, supple: _Steps) -> Fixed | None:
    """Many steps that come out whole show that it is. Each must still be the best guess of the supple fit."""
    if stiff.tried < _LEAST_STEADY_STEPS or not stiff.fits:
        return None
    guessed = supple.fixed(chance=1.0).whole
    return stiff._replace(whole={step: whole for step, whole in stiff.whole.items() if guessed.get(step) == whole})
