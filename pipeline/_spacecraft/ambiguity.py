"""Settling a scan's whole cycles: from the signal if it can, and else from the model if the signal does not object."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common import Array, Ladder, Line, chi2_limit, climb

NEAR_RUNG_HZ = 500e3  # lines this close together give the initial delay, whatever the job calls them
_LEAST_RUNG_HZ = 2e3  # closer lines reach further than any orbit is wrong
_SIGMAS_IN_AMBIGUITY = 6  # a first rung is taken to reach half a cycle, as three sigmas
_RUNG_RATIO = 2.5  # a rung within this factor of the last adds no new start
# How much better other whole numbers may fit the phases than those that a start leads to: before that start is
# not used, and before the model is distrusted for the whole pass.
_OBJECTION_CHI2, _REFUTING_CHI2 = 12.0, 16.0


class Slope(NamedTuple):
    """The delay across one band, which has no whole cycles in it."""

    delay_s: float
    sigma_s: float
    width_hz: float  # between its two lines


class Rungs(NamedTuple):
    """A scan's mean phases."""

    lines: list[Line]
    frequency_hz: Array
    phase_cycles: Array
    covariance: Array
    slopes: list[Slope]


class Settlement(NamedTuple):
    ladder: Ladder
    by: str  # "subcarrier", "band", "tone" or "model"; empty if nothing settles it
    consistent: bool  # one delay explains the phases and the initial value
    refutes_model: bool = False  # the phases leave the whole numbers open, but rule out the model's


class _Start(NamedTuple):
    delay_s: float
    sigma_s: float
    is_model: bool = False


def settle(rungs: Rungs, model_sigma_s: float) -> Settlement:
    """Climb from ever tighter initial values, so that no more is assumed than has to be. The model's is the last."""
    least_chi2, anchor, ladders = np.inf, _anchor(rungs), []
    freedom = len({(line.channel, line.offset_hz) for line in rungs.lines}) - 1  # a narrow band's two lines are one
    for start in _starts(rungs, model_sigma_s):
        ladder = climb(rungs.frequency_hz, rungs.phase_cycles, rungs.covariance, anchor, start.delay_s, start.sigma_s)
        delay_s, chi2 = _fit(rungs, ladder)
        least_chi2 = min(least_chi2, chi2)
        objection = np.inf if any(_contradicts(own, delay_s) for own in rungs.slopes) else chi2 - least_chi2
        if not ladder.ambiguous and objection < _OBJECTION_CHI2:
            by = "model" if start.is_model else _first_rung(rungs)
            return Settlement(ladder, by, bool(ladder.chi2 <= chi2_limit(freedom)))
        ladders.append(ladder)
    return Settlement(ladders[0], "", True, objection > _REFUTING_CHI2)


def _anchor(rungs: Rungs) -> int:
    """The ladder starts from the best line that has a near neighbour, so that its first step is a short one."""
    apart_hz = abs(rungs.frequency_hz[:, None] - rungs.frequency_hz)
    nearest_hz = np.where(apart_hz > 1, apart_hz, np.inf).min(axis=1)
    is_near = nearest_hz <= max(NEAR_RUNG_HZ, nearest_hz.min())
    return int(np.where(is_near, np.diag(rungs.covariance), np.inf).argmin())


def _starts(rungs: Rungs, model_sigma_s: float) -> list[_Start]:
    starts = []
    if rungs.slopes:
        best = min(rungs.slopes, key=lambda slope: slope.sigma_s)
        # The band's phases are climbed too, so this start is kept wide enough not to count them twice.
        starts.append(_Start(best.delay_s, max(1 / (_SIGMAS_IN_AMBIGUITY * best.width_hz), 5 * best.sigma_s)))
    last_hz = _LEAST_RUNG_HZ / _RUNG_RATIO
    for rung_hz in _near_rungs_hz(rungs.lines):
        if rung_hz >= _RUNG_RATIO * last_hz and (sigma_s := 1 / (_SIGMAS_IN_AMBIGUITY * rung_hz)) > model_sigma_s:
            starts.append(_Start(0.0, sigma_s))
            last_hz = rung_hz
    return [*starts, _Start(0.0, model_sigma_s, is_model=True)]


def _near_rungs_hz(lines: Sequence[Line]) -> Array:
    """The spacings between neighbours, rising. A band counts once, at its middle."""
    bands_hz = np.reshape([line.offset_hz for line in lines if line.kind == "band"], (-1, 2)).mean(axis=1)
    spacing_hz = np.diff(np.unique([*bands_hz, *(line.offset_hz for line in lines if line.kind != "band")]))
    subcarriers_hz = [abs(line.offset_hz) for line in lines if line.kind == "subcarrier"]
    return np.sort(np.r_[spacing_hz[spacing_hz < NEAR_RUNG_HZ], subcarriers_hz])


def _fit(rungs: Rungs, ladder: Ladder) -> tuple[float, float]:
    """The delay that the unwrapped phases alone give, and their chi-square about it."""
    span_hz = rungs.frequency_hz - rungs.frequency_hz.mean()
    scale_hz = max(abs(span_hz).max(), 1.0)
    columns = np.stack([np.ones(span_hz.size), span_hz / scale_hz, ladder.phase_cycles], axis=1)
    whitened = np.linalg.solve(np.linalg.cholesky(rungs.covariance), columns)
    solution = np.linalg.lstsq(whitened[:, :2], whitened[:, 2])[0]
    return float(solution[1] / scale_hz), float(np.sum((whitened[:, 2] - whitened[:, :2] @ solution) ** 2))


def _contradicts(slope: Slope, delay_s: float) -> bool:
    return abs(delay_s - slope.delay_s) > 0.5 / slope.width_hz + 5 * slope.sigma_s


def _first_rung(rungs: Rungs) -> str:
    """The kind of line that tells most about the delay without the wide rungs."""
    span_hz = rungs.frequency_hz[:, None] - rungs.frequency_hz
    variance = np.diag(rungs.covariance)
    kinds = np.array([line.kind for line in rungs.lines])
    near = (abs(span_hz) < NEAR_RUNG_HZ) | (kinds == "subcarrier")[:, None]
    near |= (kinds == "band")[:, None] & (kinds == "band") & np.equal.outer(*[[o.channel for o in rungs.lines]] * 2)
    leverage = (near * span_hz**2 / (variance[:, None] + variance)).sum(axis=1)
    return max(("tone", "subcarrier", "band"), key=lambda kind: leverage[kinds == kind].sum())
