"""Where the spacecraft is on the sky, relative to its predicted place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common import Array, station_variances

_FLATTEST = 1e-3  # the least ratio of the array's two extents, as the source sees them


class SkyOffset(NamedTuple):
    offset_rad: Array  # east (right ascension times the cosine of declination), and north
    covariance_rad2: Array
    modulus_s: float = 0.0  # of the delays that it rests on

    @property
    def ellipse(self) -> tuple[float, float, float]:
        """The one-sigma semi-axes, and the angle of the longer from north through east, all in radians."""
        (minor, major), axes = np.linalg.eigh(self.covariance_rad2)
        return float(major**0.5), float(max(minor, 0) ** 0.5), float(np.arctan2(*axes[:, 1]) % np.pi)


def sky_offset(
    baselines: Sequence[tuple[int, int]], residual_s: Array, sigma_s: Array, partial_s: Array
) -> SkyOffset | None:
    """Fit an offset on the sky to the baselines' residual delays. Return None unless they span both directions.

    The model is `residual_ab = (partial_b - partial_a) . offset`, with the offset east and north in radians, and
    `partial_s` as [station, 2] in seconds per radian. The fit is weighted least squares.
    """
    signs = np.zeros((len(baselines), len(partial_s)))
    for row, (a, b) in zip(signs, baselines):
        row[[a, b]] = -1, 1
    design = signs @ partial_s / sigma_s[:, None]
    if len(baselines) < 2 or np.linalg.cond(design) > 1 / _FLATTEST:
        return None
    estimator = np.linalg.pinv(design) / sigma_s
    # Baselines that share a station share its noise; taken as independent, they would shrink the ellipse.
    covariance_s2 = signs * station_variances(signs, sigma_s) @ signs.T
    covariance_s2 += np.diag(np.maximum(sigma_s**2 - np.diag(covariance_s2), 0))
    return SkyOffset(estimator @ residual_s, estimator @ covariance_s2 @ estimator.T)
