"""The looks that a steady signal needs at the end of each slice, taken many at a time.

They are mixed along one course for as long as the signal keeps near it. So a look is the same whether it is taken
ahead, in a batch run, or when its slice has come, in a live one.
"""

from typing import NamedTuple

import numpy as np

from .probe import LONGEST_PROBE_S, PROBE_RATE_HZ
from .snapshot import Snapshot
from .track import Course, Track
from .view import View

_NEAR_HZ = 100.0  # a fortieth of the looks' rate, so the line loses nothing
_BEND_CYCLES = 0.05  # over a look, from the drift that the course lacks
_LONGER = 1.2  # than is needed at first, so that they serve while the line's strength wavers


class _Plan(NamedTuple):
    course: Course
    track: Track  # along it
    line_hz: float
    length_s: float

    def serves(self, course: Course, line_hz: float, length_s: float) -> bool:
        own = self.course.at(course.time_s)
        bend_cycles = abs(own.drift_hz_per_s - course.drift_hz_per_s) * self.length_s**2 / 8
        is_near = abs(own.offset_hz - course.offset_hz) < _NEAR_HZ and bend_cycles < _BEND_CYCLES
        is_alike = line_hz == self.line_hz and length_s <= self.length_s <= 2 * length_s
        return is_near and is_alike and np.array_equal(own.rate, course.rate)


class Glances:
    """Takes the slices of one scan, in order."""

    def __init__(self) -> None:
        self._plan: _Plan | None = None
        self._served = 0  # looks are taken only as far ahead as the plan has already held, so few are wasted
        self._taken: dict[float, list[Snapshot]] = {}  # by the slice's end

    def at_end(self, view: View, expected: Course, line_hz: float, length_s: float) -> tuple[Course, list[Snapshot]]:
        """A look of at least that length, and the course that it was mixed along, at its middle."""
        plan, expected = self._plan, expected.at(view.end_s)
        if not (plan and plan.serves(expected, line_hz, length_s) and plan.length_s <= view.length_s):
            length_s = min(_LONGER * length_s, LONGEST_PROBE_S, view.length_s)
            plan = self._plan = _Plan(expected, view.along(expected).track, line_hz, length_s)
            self._served, self._taken = 0, {}
        if view.end_s not in self._taken:
            ends_s = [view.end_s, *view.later_ends_s[: 3 * self._served]]
            looks = view.tracked(plan.track).look_at_ends(line_hz, ends_s, plan.length_s, PROBE_RATE_HZ)
            self._taken = dict(zip(ends_s, looks))
        self._served += 1
        return plan.course.at(view.end_s - plan.length_s / 2), self._taken.pop(view.end_s)
