"""An orbit between its tabulated states."""

import numpy as np

from .._common import Array


def hermite_position_m(node_s: Array, states_m: Array, time_s: Array, points: int) -> Array:
    """Newton's form of the polynomial through the nearest `points` positions and velocities, given as [node, 6]."""
    points = min(points, node_s.size)
    first = np.clip(np.searchsorted(node_s, time_s) - points // 2, 0, node_s.size - points)
    rows = np.repeat(first + np.arange(points)[:, None], 2, axis=0)
    x = node_s[rows][..., None]
    terms = states_m[rows, :3]
    slopes = states_m[rows[1:], 3:]
    slopes[1::2] = np.diff(terms[::2], axis=0) / np.diff(x[::2], axis=0)
    terms[1:] = slopes
    for order in range(2, 2 * points):
        terms[order:] = (terms[order:] - terms[order - 1 : -1]) / (x[order:] - x[:-order])
    position_m = terms[-1]
    for node, term in zip(x[-2::-1], terms[-2::-1]):
        position_m = position_m * (time_s[:, None] - node) + term
    return np.asarray(position_m)
