"""What a recording says of when its samples were taken, and of how its oscillator was steered."""

from typing import NamedTuple

import numpy as np

from ...pipeline._common import Array, Integers, Mask

COLUMNS = 9  # of a record


class Steered(NamedTuple):
    lag_s: Array  # [piece, node]: of the samples, behind their nominal instants
    cycles: Array  # [piece, node]: that the oscillator has gained on its fixed frequency
    is_split: Mask  # [piece]: some of it lies in another record


class Oscillator(NamedTuple):
    """A channel's records, in order.

    Each holds a whole second; the sampling lag then; four coefficients of the phase in cycles; when the record begins
    and ends; and the lag's rate. The times and the polynomials are counted from that second.
    """

    records: Array

    def during(self, begin_s: float, end_s: float) -> Array:
        second = self.records[:, 0]
        return self.records[(second + self.records[:, 7] > begin_s) & (second + self.records[:, 6] <= end_s)]

    def at(self, origin_s: Integers, reading_s: Array) -> Steered:
        """For times by the station's clock, as [piece, node]. Each piece counts from a second of its own.

        A piece uses the record nearest to its middle alone, since whole turns may be dropped between records.
        """
        begins_s, ends_s = self.records[:, 0] - origin_s[0] + self.records[:, 6:8].T
        first_s, middle_s, last_s = reading_s.T + (origin_s - origin_s[0])
        nearest = np.searchsorted((ends_s[:-1] + begins_s[1:]) / 2, middle_s, "right")
        is_split = (first_s < np.r_[-np.inf, ends_s][nearest]) | (last_s > np.r_[begins_s, np.inf][nearest + 1])
        second, lag_s, c0, c1, c2, c3, _, _, lag_rate = self.records[nearest].T[..., None]
        u = reading_s - (second - origin_s[:, None])
        return Steered(lag_s + lag_rate * u, c0 + u * (c1 + u * (c2 + u * c3)), is_split)
