"""Connecting phase delay across gaps (Chen et al. 2012, section 3, and a better-conditioned way)."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._common import WRONG_INTEGER_CHANCE, Array, Integers, Mask
from .steps import Step, polynomial_step, turbulent_step

_RIVALS = 3  # integers on each side of the nearest that are weighed against it
# An estimate further than this from every whole number, and too far for its error, shows that the phase has jumped.
_MISS_CYCLES = 0.02
_JUMP_CHANCE = 1e-5


@dataclass(frozen=True)
class Connection:
    """The result of `connect_scans`. Gaps are in order of time.

    Attributes:
        delay_s: The input, with each joined scan moved onto the one before it.
        arc: For each point, its run of joined scans, counted from 0.
        offset_s: For each gap, the later scan's level minus the earlier one's, in whole cycles if it was rounded.
        estimate_s: For each gap, the offset before any rounding.
        sigma_s: For each gap, the standard error of `estimate_s`.
        joined: For each gap, whether the offset was taken out.
    """

    delay_s: Array
    arc: Integers
    offset_s: Array
    estimate_s: Array
    sigma_s: Array
    joined: Mask


class _Verdict(NamedTuple):
    """On one gap, as in `Connection`."""

    offset_s: float
    estimate_s: float
    sigma_s: float
    joined: bool


def connect_scans(
    time_s: ArrayLike,
    delay_s: ArrayLike,
    scan: ArrayLike,
    *,
    method: Literal["turbulence", "polynomial"] = "turbulence",
    frequency_hz: float | None = None,
) -> Connection:
    """Join scans of phase delay, each of which has an unknown offset.

    Args:
        time_s: The time of each point, in any order.
        delay_s: Its phase delay. Points that are not finite are passed through.
        scan: A label for its scan. Scans must not overlap in time.
        method: "turbulence" is generalised least squares with a quadratic trend, white noise and a
            Kolmogorov troposphere, whose levels come from the data. "polynomial" is the paper's degree-9
            fit over both scans. Its sigma is judged by the same noise model, not by its own residuals.
        frequency_hz: If given, offsets are whole cycles of it. A gap is then joined only if the chance of a
            wrong whole number is below 1e-3, and the estimate is compatible with that number.

    Example:
        >>> import numpy as np
        >>> time_s = np.r_[0:300, 600:900]
        >>> delay_s = 1e-13 * time_s + (time_s > 300) * 5 / 8471e6
        >>> found = connect_scans(time_s, delay_s, time_s > 300, frequency_hz=8471e6)
        >>> print(found.joined, found.offset_s * 8471e6)
        [ True] [5.]
    """
    time = np.asarray(time_s, float)
    delay = np.array(delay_s, float)
    label = np.asarray(scan)
    if time.ndim != 1 or not time.shape == delay.shape == label.shape or not np.isfinite(time).all():
        raise ValueError("time_s, delay_s and scan must be one-dimensional and equally long, with finite times")
    if method not in ("turbulence", "polynomial"):
        raise ValueError(f"method is 'turbulence' or 'polynomial', not {method!r}")
    if frequency_hz is not None and not 0 < frequency_hz < np.inf:
        raise ValueError("frequency_hz must be positive")
    order = np.argsort(time, kind="stable")
    scans = np.split(order, np.flatnonzero(label[order][1:] != label[order][:-1]) + 1)
    if time.size and len(scans) != np.unique(label).size:
        raise ValueError("scans overlap in time")

    return _connected(time, delay, scans, method == "polynomial", frequency_hz)


def _connected(
    time_s: Array, delay_s: Array, scans: list[Integers], by_polynomial: bool, frequency_hz: float | None
) -> Connection:
    """Join each scan to the arc before it where the step between them can be told, and else start a new arc.

    `scans` lists each scan's rows. `delay_s` is changed in place.
    """
    arc = np.zeros(time_s.size, np.int64)
    verdicts: list[_Verdict] = []
    last_scan = this_arc = scans[0][np.isfinite(delay_s[scans[0]])]
    moved_s = 0.0  # how far the last scan was moved; the next is tried at that level
    for rows in scans[1:]:
        scan = rows[np.isfinite(delay_s[rows])]
        delay_s[rows] -= moved_s
        step = turbulent_step(time_s, delay_s, this_arc, scan)
        if step and by_polynomial:
            step = polynomial_step(time_s, delay_s, last_scan, scan, step)
        verdicts.append(verdict := _decide(step, frequency_hz))
        if verdict.joined:
            delay_s[rows] -= verdict.offset_s
            this_arc = np.concatenate([this_arc, scan])
            moved_s = moved_s + verdict.offset_s
        else:
            delay_s[rows] += moved_s
            this_arc = scan
            moved_s = 0.0
        arc[rows] = sum(not verdict.joined for verdict in verdicts)
        last_scan = scan
    offset_s, estimate_s, sigma_s, joined = np.array(verdicts, float).reshape(-1, len(_Verdict._fields)).T
    return Connection(delay_s, arc, offset_s, estimate_s, sigma_s, joined > 0)


def _decide(step: Step | None, frequency_hz: float | None) -> _Verdict:
    """Decide whether a step between scans is a whole number of carrier cycles, which can be taken out.

    The estimate must be precise to half a cycle, no other integer may be likely, and the nearest must fit. Without a
    frequency, the estimate itself is taken out.
    """
    if step is None:
        return _Verdict(np.nan, np.nan, np.inf, joined=False)
    estimate_s = step.estimate_s
    if frequency_hz is None:
        return _Verdict(estimate_s, estimate_s, step.sigma_s, joined=True)
    candidates_s = (np.rint(estimate_s * frequency_hz) + np.arange(-_RIVALS, _RIVALS + 1)) / frequency_hz
    nearest_s = float(candidates_s[_RIVALS])
    density = step.density(candidates_s)
    miss_s = abs(nearest_s - estimate_s)

    is_precise = step.beyond(0.5 / frequency_hz) < WRONG_INTEGER_CHANCE
    has_no_rival = np.delete(density, _RIVALS).sum() <= WRONG_INTEGER_CHANCE * density.sum()
    fits = miss_s * frequency_hz < _MISS_CYCLES or step.beyond(miss_s) > _JUMP_CHANCE
    joined = bool(is_precise and has_no_rival and fits)
    return _Verdict(nearest_s if joined else estimate_s, estimate_s, step.sigma_s, joined)
