"""The paper's real-time bias rule (Chen et al. 2012, section 3)."""

import math

import numpy as np

from .._common import robust_mean


class RealtimeBias:
    """Anchors one arc of phase delay on its first points, and then carries on. It never uses later data.

    Use a new one for each arc.

    Attributes:
        bias_s: What is subtracted from the phase delays; None until the anchor is set.
        bias_sigma_s: Its standard error, from the group delays' sigmas.

    Example:
        >>> bias = RealtimeBias(points=2)
        >>> [round(bias.update(7e-9 + t * 1e-9, t * 1e-9) * 1e9, 3) for t in range(4)]
        [nan, 1.0, 2.0, 3.0]
    """

    def __init__(self, points: int = 10) -> None:
        if points < 1:
            raise ValueError("points must be at least 1")
        self.bias_s: float | None = None
        self.bias_sigma_s: float | None = None
        self._waiting = points
        self._pairs: list[tuple[float, float]] = []

    def update(self, phase_delay_s: float, group_delay_s: float = math.nan, group_sigma_s: float = 1e-9) -> float:
        """Take the next unwrapped phase delay, with the group delay at that time if there is a new one.

        Returns the corrected phase delay, or NaN until the first points, and a group delay, are in.
        """
        if self.bias_s is None and math.isfinite(phase_delay_s):
            self._waiting -= 1
            if math.isfinite(group_delay_s):
                self._pairs.append((phase_delay_s - group_delay_s, group_sigma_s))
            if self._waiting <= 0 and self._pairs:
                self.bias_s, self.bias_sigma_s, _ = robust_mean(*np.array(self._pairs).T)
        return math.nan if self.bias_s is None else phase_delay_s - self.bias_s
