"""Two spacecraft's live phase delays, differenced as soon as both have a row."""

import numpy as np

from .._common import Flag, concatenated, flag, is_good, nearest, rows_of
from .._measurement import snr_of
from .phase_delay import PhaseDelays
from .referenced import ReferencedDelays

_SAME_S = 1e-3  # two rows this near in time are of one instant


class LiveBeam:
    """One baseline. Each delay has its real-time bias, so theirs is from the differential group delay.

    Times are from the job's epoch.
    """

    def __init__(self) -> None:
        self._own: list[PhaseDelays] = []
        self._reference: list[PhaseDelays] = []
        self._arcs: dict[tuple[int, int], int] = {}

    def add(self, rows: PhaseDelays, *, of_reference: bool) -> None:
        (self._reference if of_reference else self._own).append(rows)

    def take(self, *, everything: bool) -> ReferencedDelays | None:
        """Return the differenced rows that the reference has caught up with, or all that are waiting with
        `everything`.
        """
        if not self._own or not (self._reference or everything):
            return None
        craft = concatenated(self._own)
        other = concatenated(self._reference) if self._reference else craft._replace(time_s=craft.time_s - np.inf)
        is_due = everything | (craft.time_s < other.time_s[-1] + _SAME_S)
        if not is_due.any():
            return None
        craft, self._own = rows_of(craft, is_due), [rows_of(craft, ~is_due)] * (not is_due.all())
        is_later = other.time_s > craft.time_s[-1] + _SAME_S
        self._reference = [rows_of(other, is_later)] if is_later.any() else []
        return self._difference(craft, rows_of(other, nearest(other.time_s, craft.time_s)))

    def _difference(self, craft: PhaseDelays, other: PhaseDelays) -> ReferencedDelays:
        """Return one spacecraft's phase delay minus the other's at the same instants, with independent errors."""
        flags = craft.flag.copy()
        flag(flags, ~is_good(other.flag) | (abs(other.time_s - craft.time_s) > _SAME_S), Flag.NO_REFERENCE)
        blank = np.where(is_good(flags), 0, np.nan)
        pairs = zip(craft.arc.tolist(), other.arc.tolist(), is_good(flags))
        arc = [self._arcs.setdefault((a, b), len(self._arcs)) if good else 0 for a, b, good in pairs]
        return ReferencedDelays(
            time_s=craft.time_s,
            residual_s=craft.residual_s - other.residual_s + blank,
            sigma_s=np.hypot(craft.sigma_s, other.sigma_s) + blank,
            snr=snr_of(np.hypot(1 / (craft.snr + blank), 1 / (other.snr + blank)) / (2 * np.pi)),
            flag=flags,
            arc=np.array(arc),
            bias_sigma_s=np.hypot(craft.bias_sigma_s, other.bias_sigma_s) + blank,
            is_fixed=np.zeros(flags.size, bool),
            carried_s=blank,
            modulus_s=np.maximum(craft.modulus_s, other.modulus_s) + blank,
        )
