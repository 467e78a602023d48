"""Whole cycles belong to stations: an arc between two of them follows from their arcs to a third, the hub."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .._common import Array, is_good
from .referenced import Difference

Pair = tuple[int, int]


class Arc(NamedTuple):
    source: str
    pair: Pair
    label: int


class Triangle(NamedTuple):
    """`N(arc) = sum of sign x N(side) + closure`, where the closure is a whole number but for noise."""

    arc: Arc
    sides: dict[Arc, int]
    closure_cycles: float

    def over(self, places: Mapping[Arc, int]) -> Array:
        """The signs, as a row over all the unknown numbers."""
        row = np.zeros(len(places))
        row[[places[side] for side in self.sides]] = list(self.sides.values())
        return row


def triangles(source: str, differences: Mapping[Pair, Difference], hub: int) -> Iterator[Triangle]:
    """Those of one scan."""
    for (a, b), own in differences.items():
        # From a to the hub, and on to b.
        signs = {(min(a, hub), max(a, hub)): 1 if a < hub else -1, (min(hub, b), max(hub, b)): 1 if hub < b else -1}
        if hub in (a, b) or not signs.keys() <= differences.keys():
            continue
        three = [own, *(differences[pair] for pair in signs)]
        good = np.all([is_good(side.flag) for side in three], axis=0)
        closure_cycles = own.phase_cycles - sum(sign * differences[pair].phase_cycles for pair, sign in signs.items())
        labels = np.column_stack([side.arc for side in three])
        for label, *others in np.unique(labels[good], axis=0).tolist():
            rows = good & (labels == [label, *others]).all(axis=1)
            sides = {Arc(source, pair, other): sign for (pair, sign), other in zip(signs.items(), others)}
            yield Triangle(Arc(source, (a, b), label), sides, float(np.median(closure_cycles[rows])))
