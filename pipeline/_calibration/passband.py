"""Each station's passband, beyond the straight line that each scan gives it, from all baselines and calibrators.

A filter is fixed in its station's frame, so each scan sees it shifted by that station's Doppler shift.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common import Array, Channels, Integers, SkyChannel, pairs_of, slope_weights
from .ripple import PERIODS, shape_variances, shapes_at
from .step import Knot

_KEPT_SHARE = 1e-3  # of the largest; smaller errors are not carried along


class Passband(NamedTuple):
    """One channel of one baseline. Shapes are listed for the first station and then for the second."""

    channel: SkyChannel
    size_cycles: Array  # [shape]
    errors_cycles: Array  # [shape, error]: for one sigma of each independent error


def shapes_on(channel: SkyChannel, sky_hz: Array, delay_rates: tuple[float, float]) -> Array:
    """The baseline's phase for a unit of each shape, as [..., shape], at frequencies in the geocentre's frame."""
    first, second = (shapes_at((sky_hz * (1 - rate) - channel.low_hz) / channel.width_hz) for rate in delay_rates)
    return np.concatenate([-first, second], axis=-1)


def straight_part(channel: SkyChannel, number: int, knot: Knot, middle_hz: float) -> Array:
    """What each shape adds to a scan's phase at `middle_hz` and to its slope, as [2, shape]."""
    sky_hz, profile = knot.fit.ripple.sky_hz[number], knot.fit.ripple.profile[number]
    if not profile.any():  # a baseline without data of its own, which the others solve
        profile = np.full(profile.size, 1 / profile.size)
    h = slope_weights(sky_hz, profile)
    return np.asarray(
        np.array([profile + h * (middle_hz - profile @ sky_hz), h]) @ shapes_on(channel, sky_hz, knot.delay_rates)
    )


def fit_passbands(channels: Channels, knots: Sequence[Sequence[Knot]]) -> list[dict[int, Passband]]:
    """From each baseline's calibrator scans; for each baseline, by channel."""
    pairs, shapes = pairs_of(len(knots)), PERIODS.size
    stations = pairs[-1][1] + 1
    solved = np.flatnonzero(np.any([knot.fit.solved for own in knots for knot in own], axis=0)).tolist()
    if not solved:
        return [{} for _ in knots]
    equations = [_normal_equations(channels[number], number, knots) for number in solved]
    own = np.arange(stations)
    blocks = np.array([normal.reshape(stations, shapes, stations, shapes)[own, :, own] for normal, _ in equations])
    sigma = np.sqrt(
        shape_variances(blocks, np.array([projected.reshape(stations, shapes) for _, projected in equations]))
    ).ravel()

    passbands: list[dict[int, Passband]] = [{} for _ in knots]
    for number, (normal, projected) in zip(solved, equations):
        covariance = sigma[:, None] * np.linalg.inv(np.eye(sigma.size) + sigma[:, None] * normal * sigma) * sigma
        size_cycles = covariance @ projected
        # A transform of few points smooths the ripple that it shows by this share, at most.
        smoothed = np.tile(PERIODS, 2) / knots[0][0].fit.ripple.points
        for baseline, pair in enumerate(pairs):
            rows = _rows(pair)
            variance, directions = np.linalg.eigh(covariance[np.ix_(rows, rows)])
            kept = variance > _KEPT_SHARE**2 * variance.max()
            errors = np.column_stack([directions[:, kept] * np.sqrt(variance[kept]), size_cycles[rows] * smoothed])
            passbands[baseline][number] = Passband(channels[number], size_cycles[rows], errors)
    return passbands


def _rows(pair: tuple[int, int]) -> Integers:
    """Of a baseline's shapes, among those of all stations."""
    return np.asarray(np.add.outer(np.array(pair) * PERIODS.size, np.arange(PERIODS.size)).ravel())


def _normal_equations(channel: SkyChannel, number: int, knots: Sequence[Sequence[Knot]]) -> tuple[Array, Array]:
    """For all stations' shapes. Each scan has a phase and a slope of its own, so those are projected out."""
    pairs = pairs_of(len(knots))
    size = (pairs[-1][1] + 1) * PERIODS.size
    normal, projected = np.zeros((size, size)), np.zeros(size)
    for pair, scans in zip(pairs, knots):
        rows = _rows(pair)
        for knot in scans:
            ripple = knot.fit.ripple
            if np.count_nonzero(ripple.weight[number]) > 2:
                root, sky_hz = np.sqrt(ripple.weight[number])[:, None], ripple.sky_hz[number]
                line = np.linalg.qr(root * np.vander((sky_hz - channel.low_hz) / channel.width_hz, 2)).Q
                averaged = np.tile(
                    np.sinc(PERIODS * (1 / sky_hz.size**2 - 1 / ripple.points**2) ** 0.5), 2
                )  # over a bin
                design = root * shapes_on(channel, sky_hz, knot.delay_rates) * averaged
                design -= line @ (line.T @ design)
                normal[np.ix_(rows, rows)] += design.T @ design
                projected[rows] += design.T @ (root[:, 0] * ripple.phase_cycles[number])
    return normal, projected
