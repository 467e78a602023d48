"""The smooth path of one baseline's phase through a scan: a poor orbit, a burn, and the media.

It is as stiff as the data allow. Jumps and slips are kept out of it, so that they still show in the phases.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage
from scipy.interpolate import CubicSpline

from ..._common import SIGMA_PER_MEDIAN, Array, Complex, Mask, angle_cycles, power, turn, wrap
from .frequency import Followed, follow_frequency

_WINDOWS_S = (0.32, 1.0, 2.8, 8.0)  # the shortest follows the fastest burn, and the longest the weakest signal
_WINDOW_SNR = 60.0  # in the shortest window that has this, half a window gives a phase that does not slip
_BLOCK_SNR = 8.0  # below this, a block's phase may slip
_LEAST_BLOCKS = 5  # the smoother takes third differences
_MEDIAN_S = 8.0  # a departure that ends within half of this is a fault, not the path
_JUMP_SIGMAS = 5.0  # from the usual step; noise does not reach it in a day
_STIFFEST_S = 4.0  # the troposphere bends the path over longer times
_MISFIT_SIGMAS = 4.0  # anywhere along the fit, before it is made more supple
_NOISE_WINDOW = 3.6  # a fit of stiffness `h` has the noise of a mean over this many times `h`


class Path(NamedTuple):
    cycles: Array  # [dump]
    smoothing_s: float  # it has the noise of a mean over this long


def follow_path(beat: Complex, steered_cycles: Array, dump_s: float) -> Path:
    """Return a baseline's smooth phase through a scan, in cycles at each dump.

    `beat` is one station's phasor times the conjugate of another's, out of which the tracker has already taken
    `steered_cycles`. Its frequency is followed, its phase is averaged in blocks and unwrapped, jumps are replaced by
    the usual step, and Whittaker's smoother is fitted.
    """
    window, rough = _rough(beat, dump_s)
    block = max(window // 2, 2)
    blocks = beat.size // block
    if blocks < _LEAST_BLOCKS:
        return Path(steered_cycles + rough.cycles, np.inf)

    def in_blocks(series: np.ndarray) -> np.ndarray:
        return series[: blocks * block].reshape(blocks, block)

    rest = in_blocks(beat * turn(-rough.cycles))
    mean = rest.mean(axis=1)
    seen = power(mean) * (block - 1) > _BLOCK_SNR * power(rest - mean[:, None]).mean(axis=1)
    measured = seen[1:] & seen[:-1]
    if measured.sum() < _LEAST_BLOCKS - 1:
        return Path(steered_cycles + rough.cycles, np.inf)
    # From dump to dump, the path's own roughness adds little to the noise.
    noise = np.diff((rest[seen] / mean[seen, None]).imag) / (2 * np.pi)
    sigma_cycles = float(np.sqrt(np.mean(np.minimum(noise**2, 20 * np.median(noise**2))) / 2 / block))

    step = np.diff(in_blocks(steered_cycles + rough.cycles).mean(axis=1)) + wrap(np.diff(angle_cycles(mean)))
    step = _without_jumps(step, measured, sigma_cycles * 2**0.5, round(_MEDIAN_S / (block * dump_s)))
    smooth, stiffness = _stiffest_fit(np.r_[0, np.cumsum(step)], sigma_cycles, _STIFFEST_S / (block * dump_s))
    cycles = CubicSpline(np.arange(blocks) * block + (block - 1) / 2, smooth)(np.arange(beat.size))
    return Path(cycles - cycles[0] + steered_cycles[0], _NOISE_WINDOW * stiffness * block * dump_s)


def _rough(beat: Complex, dump_s: float) -> tuple[int, Followed]:
    """The shortest window that shows the beat well, since that follows the greatest acceleration."""
    tried = {}
    for window in (min(round(window_s / dump_s), beat.size) for window_s in _WINDOWS_S):
        tried[window] = followed = follow_frequency(beat[None], window)
        if np.quantile(followed.snr, 0.6) > _WINDOW_SNR:
            return window, followed
    return max(tried.items(), key=lambda item: item[1].snr.mean())


def usual_steps(step: Array, span: int) -> Array:
    """The running median of a phase's steps. It passes a steady acceleration, and the start of one, unchanged."""
    trend = np.median(np.diff(step)) * np.arange(step.size) if step.size > 1 else np.zeros(step.size)
    return np.asarray(trend + ndimage.median_filter(step - trend, span | 1, mode="nearest"))


def _without_jumps(step: Array, measured: Mask, sigma_cycles: float, span: int) -> Array:
    """Return a phase's steps with the running median in place of each that is missing or over five sigma from it."""
    place = np.arange(step.size)
    step = np.interp(place, place[measured], step[measured])
    usual = usual_steps(step, max(span, 3))
    surprise = abs(step - usual)
    jumps = measured & (surprise > _JUMP_SIGMAS * max(sigma_cycles, SIGMA_PER_MEDIAN * np.median(surprise[measured])))
    # A jump within a block is shared between the steps on either side of it.
    return np.where(ndimage.binary_dilation(jumps | ~measured), usual, step)


def _stiffest_fit(cycles: Array, sigma_cycles: float, stiffness: float) -> tuple[Array, float]:
    """Return the smoothest curve through `cycles` that leaves no more than noise anywhere, and its smoothing length.

    That length, `stiffness`, is in points. It is halved until every running mean of the residuals fits the noise.
    """
    while True:
        stiffness = max(stiffness, 1.0)
        misfit = _misfit(cycles, stiffness)
        points = round(stiffness)
        worst = abs(ndimage.uniform_filter1d(misfit, points, mode="constant")).max()
        if stiffness == 1 or worst < _MISFIT_SIGMAS * sigma_cycles / points**0.5:
            return cycles - misfit, stiffness
        stiffness /= 2


def _misfit(values: Array, stiffness: float) -> Array:
    """Values minus the curve that minimises `|values - curve|^2 + stiffness^6 |D curve|^2` (Whittaker's smoother).

    D takes third differences, so a parabola is fitted exactly. By Woodbury's identity the misfit is
    `D' (stiffness^-6 + D D')^-1 D values`, which loses no digits to a large phase.
    """
    third = np.diff(values, 3)
    diagonals = np.array([-1.0, 6.0, -15.0, 20.0 + stiffness**-6])[:, None] * np.ones(third.size)
    return np.convolve(linalg.solveh_banded(diagonals[-third.size :], third), [-1, 3, -3, 1])
