"""Gives each slice of a spacecraft scan its track, from brief looks at the signal.

No track depends on data later than its slice, so a live run and a batch run get the same tracks.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common import Array, Mask
from .band_search import find_band
from .craft import Craft
from .fix import Fix, fix_from
from .glances import Glances
from .line_search import LineSearch
from .probe import LONGEST_PROBE_S, PROBE_RATE_HZ, probe_length_s, probe_line
from .snapshot import MAX_DRIFT_HZ_PER_S, MAX_FRINGE_DRIFT_HZ_PER_S, Snapshot
from .surveyor import Surveyor
from .track import Course, Track
from .view import View

_PROBE_REACH_HZ = 300.0  # a second of the fastest drift, if it began unseen
_STRAIGHT_HZ = 15.0  # a signal that ends a slice further than this from its course is followed step by step
_STEP_S = 0.25  # so that a ramp that turns stays within a probe's reach
_KNOT_HZ = 5.0  # a step that is nearer than this to the straight line gets no knot
_FADE = 0.1  # a line off the course that is weaker than this share of the last one is not the same line
_DRIFT_BASE_S = 0.2  # the least time between two fixes that give a drift
_COAST_S = 10.0  # how long a lost signal is taken to keep its own drift
_THOROUGH_EVERY = 16  # slices without a signal; wide searches cost more than correlating does
_BAND_LOOKS_S = (0.25, 1.0)  # the longer only if the shorter misses a station


class _Memory(NamedTuple):
    """What one scan of a spacecraft tells the next."""

    error_hz: float  # of the frequency that the source's keys give
    separation_errors_hz: list[float]


class Tracker:
    """Takes the spacecraft slices of a job, scan by scan in order of time."""

    def __init__(self) -> None:
        self._memories: dict[str, _Memory] = {}
        self._scan: _ScanTracker | None = None

    @property
    def spectrum(self) -> Array | None:
        """From the latest spacecraft scan's first search that found it, or else its last."""
        return self._scan.spectrum if self._scan else None

    def follow(self, view: View, *, starts_scan: bool) -> Track:
        craft = view.craft
        if starts_scan or not self._scan:
            self._scan = _ScanTracker(view, self._memories.get(craft.name) if craft.moved_hz is None else None)
        track = self._scan.follow(view)
        if memory := self._scan.memory(craft):
            self._memories[craft.name] = memory
        return track


class _ScanTracker:
    def __init__(self, view: View, memory: _Memory | None) -> None:
        craft, stations = view.craft, view.stations
        start_hz = craft.expected_at(view.begin_s) + (memory.error_hz if memory else 0.0)
        self._course = Course(view.begin_s, start_hz, 0.0, np.zeros(stations))  # at the last slice's end
        self._phase_cycles = 0.0
        self._delay_s: Array = np.zeros(stations)
        self._last: Fix | None = None
        self._guide_hz: float | None = None  # the offset of the line that is followed
        self._usual_hz = np.zeros(stations)  # the density that each station last saw
        self._held = np.zeros(stations, bool)  # at the last slice's end
        self._slices_without_line = 0
        self._separations_hz = [companion.separation_hz for companion in craft.companions]
        if memory and len(memory.separation_errors_hz) == len(craft.companions):
            self._separations_hz = np.add(self._separations_hz, memory.separation_errors_hz).tolist()
        self._glances, self._surveyor = Glances(), Surveyor()
        self.spectrum: Array | None = None

    def memory(self, craft: Craft) -> _Memory | None:
        if not self._last:
            return None
        course = self._last.course
        errors_hz = [found - other.separation_hz for found, other in zip(self._separations_hz, craft.companions)]
        return _Memory(course.offset_hz - craft.expected_at(course.time_s) + (craft.moved_hz or 0.0), errors_hz)

    def follow(self, view: View) -> Track:
        start = self._starting_course(view)
        was_held, had_line = self._held, self._guide_hz is not None
        before, after = self._follow_line(view, start)
        if not (before or after) and (fix := self._follow_band(view, start)):
            before, after = ([fix], []) if was_held.any() and not had_line else ([], [fix])
        track = self._track(view, start, before, after)
        for fix in before + after:
            self._last, self._usual_hz[fix.seen] = fix, fix.density_hz[fix.seen]
        self._held = self._last.seen if self._last and (before or after) else np.zeros_like(was_held)
        self._course = Course(view.end_s, track.offset_hz[-1], self._drift(start), track.rate[:, -1])
        self._phase_cycles, self._delay_s = track.at_end()

        held = np.any([was_held, *(fix.seen for fix in before + after)], axis=0) & _within_limits(view, track)
        tracked = view.tracked(replace(track, held=held))
        strength = self._last.density_hz * self._held if self._last else np.zeros(held.size)
        return self._surveyor.complete(tracked, strength, self._separations_hz, is_new=bool(after))

    def _drift(self, start: Course) -> float:
        return self._last.course.drift_hz_per_s if self._last and self._held.any() else start.drift_hz_per_s

    def _starting_course(self, view: View) -> Course:
        """Without a recent line to go by, the frequency moves as the ephemeris has it."""
        craft = view.craft
        if self._last and self._guide_hz is not None and view.begin_s - self._last.course.time_s < _COAST_S:
            return self._course
        expected = (craft.expected_at(view.end_s) - craft.expected_at(view.begin_s)) / view.length_s
        return self._course._replace(drift_hz_per_s=expected)

    def _track(self, view: View, start: Course, before: list[Fix], after: list[Fix]) -> Track:
        """Fixes `before` carry on from the start. Those `after` are of a signal that was found anew."""
        courses = [fix.course for fix in before + after]
        first = start if before or not after else after[0].course.at(view.begin_s)
        knots = [first, *courses[:-1], (courses[-1] if courses else start).at(view.end_s)]
        time_s, offset_hz = np.array([(knot.time_s, knot.offset_hz) for knot in knots]).T
        if len(knots) > 2 and np.all(
            abs(offset_hz - np.interp(time_s, time_s[[0, -1]], offset_hz[[0, -1]])) < _KNOT_HZ
        ):
            knots, time_s, offset_hz = [knots[0], knots[-1]], time_s[[0, -1]], offset_hz[[0, -1]]
        rate = np.array([knot.rate for knot in knots]).T
        guide_hz = np.nan if self._guide_hz is None else self._guide_hz
        return Track(time_s, offset_hz, rate, self._phase_cycles, self._delay_s, self._held, guide_hz)

    def _follow_line(self, view: View, start: Course) -> tuple[list[Fix], list[Fix]]:
        """In order of time: the fixes that carry on from the start, and those that lead up to a new search."""
        before: list[Fix] = []
        if self._last and self._guide_hz is not None:
            end = self._probe_end(view, start, self._last)
            if end and abs(end.course.offset_hz - start.at(end.course.time_s).offset_hz) < _STRAIGHT_HZ:
                return [_with_drift(end, self._last)], []
            if self._held.any():
                before = self._walk(view, self._last, view.begin_s, view.end_s)
            if end and before and before[-1].course.time_s > end.course.time_s - _STEP_S:
                return before, []
        else:
            end = None
        if not (end := end or self._acquire(view, before[-1].course if before else start)):
            return before, []
        until_s = before[-1].course.time_s if before else view.begin_s
        earlier = self._walk(view, end, end.course.time_s, until_s)[::-1]
        before = [fix for fix in before if fix.course.time_s < (earlier[0] if earlier else end).course.time_s - 1e-3]
        return before, [*earlier, _with_drift(end, earlier[max(len(earlier) - 3, 0)]) if earlier else end]

    def _probe_end(self, view: View, course: Course, last: Fix) -> Fix | None:
        """A short look, and longer ones if that misses the line or any station."""
        assert self._guide_hz is not None
        short_s, best = probe_length_s(last.density_hz), None
        for length_s in sorted({short_s, max(short_s, 0.3), LONGEST_PROBE_S}):
            if length_s == short_s:
                mixed, snapshots = self._glances.at_end(view, course, self._guide_hz, length_s)
                fix, has_data = self._judge(view, course.at(mixed.time_s), mixed, snapshots, last)
            else:
                length_s = min(length_s, view.length_s)
                fix, has_data = self._probe(view, course.at(view.end_s - length_s / 2), length_s, last)
            if fix and (not best or fix.seen.sum() > best.seen.sum()):
                best = fix
            if best and np.all(best.seen | ~has_data):
                break
        return best

    def _probe(self, view: View, course: Course, length_s: float, last: Fix) -> tuple[Fix | None, Mask]:
        """About the course's time; and which stations have data there."""
        assert self._guide_hz is not None
        begin_s = course.time_s - length_s / 2
        snapshots = view.along(course).look_at(self._guide_hz, begin_s, length_s, PROBE_RATE_HZ)
        return self._judge(view, course, course, snapshots, last)

    def _judge(
        self, view: View, expected: Course, mixed: Course, snapshots: list[Snapshot], last: Fix
    ) -> tuple[Fix | None, Mask]:
        assert self._guide_hz is not None
        has_data = np.zeros(view.stations, bool)
        has_data[[snapshot.station for snapshot in snapshots]] = True
        aside_hz = expected.offset_hz - mixed.offset_hz
        probe = probe_line(
            snapshots, _PROBE_REACH_HZ + abs(aside_hz), np.where(last.seen, last.density_hz, self._usual_hz)
        )
        if not probe or probe.is_local(snapshots):
            return None, has_data
        is_faint = probe.density_hz.max() < _FADE * last.density_hz.max()
        if abs(probe.offset_hz - aside_hz) > _STRAIGHT_HZ and (is_faint or probe.seen.sum() < min(last.seen.sum(), 2)):
            return None, has_data
        return fix_from(view.craft, probe, mixed, self._guide_hz), has_data

    def _walk(self, view: View, fix: Fix, from_s: float, to_s: float) -> list[Fix]:
        """Step by step from a fix, forwards or backwards, for as long as the line is seen."""
        length_s = min(probe_length_s(fix.density_hz), view.length_s)
        last_s = to_s - np.sign(to_s - from_s) * length_s / 2
        steps = round(abs(last_s - from_s) / max(_STEP_S, length_s))
        fixes = []
        for time_s in np.linspace(from_s, last_s, steps + 1)[1:]:
            found, _ = self._probe(view, fix.course.at(time_s), length_s, fix)
            if not found:
                break
            fixes.append(fix := _with_drift(found, fix))
        return fixes

    def _acquire(self, view: View, expected: Course) -> Fix | None:
        """The carrier or, failing that, a tone. The longer there has been none, the rarer the thorough searches."""
        craft, missed = view.craft, self._slices_without_line
        self._slices_without_line += 1
        thorough = _is_thorough(missed)
        if self._held.any() and self._guide_hz is None:  # a band is held, so a line is only looked for now and then
            if missed % _THOROUGH_EVERY:
                return None
            thorough = False
        offsets_hz = sorted({line.offset_hz for line in craft.lines if line.kind != "subcarrier"}, key=abs)
        for guide_hz in offsets_hz if thorough else [self._guide_hz] if self._guide_hz else offsets_hz[:1]:
            search = LineSearch(view, expected, guide_hz, self._separations_hz)
            fix = search.find(thorough=thorough and guide_hz == offsets_hz[0])
            if search.spectrum is not None and not self._last and (fix or guide_hz == offsets_hz[0]):
                self.spectrum = search.spectrum
            if fix:
                self._guide_hz, self._separations_hz, self._slices_without_line = guide_hz, search.separations_hz, 0
                self._usual_hz[:] = 0
                return fix
        return None

    def _follow_band(self, view: View, start: Course) -> Fix | None:
        is_held = self._held.any() and self._guide_hz is None
        thorough = is_held or _is_thorough(self._slices_without_line - 1)
        if self._guide_hz is not None and not thorough:
            return None
        best = None
        for length_s in _BAND_LOOKS_S if thorough else _BAND_LOOKS_S[:1]:
            fix = find_band(view, start, self._delay_s, self._separations_hz, length_s)
            if fix and (not best or fix.seen.sum() > best.seen.sum()):
                best = fix
            if best and best.seen.all():
                break
        if best:
            self._guide_hz = None
        return best


def _within_limits(view: View, track: Track) -> Mask:
    """The stations whose fringe rate has changed no faster than the solver can follow."""
    change_hz = abs(track.rate[:, -1] - track.rate[:, 0]) * view.craft.nominal_hz
    return np.asarray(change_hz < _STRAIGHT_HZ / 2 + MAX_FRINGE_DRIFT_HZ_PER_S * view.length_s)


def _is_thorough(slices_missed: int) -> bool:
    """After 0, 1, 2, 4 and 8 slices, and then at even steps."""
    return slices_missed.bit_count() <= 1 or slices_missed % _THOROUGH_EVERY == 0


def _with_drift(fix: Fix, other: Fix) -> Fix:
    """With the drift between it and another fix, unless they are too close in time or a jump lies between."""
    elapsed_s = fix.course.time_s - other.course.time_s
    change_hz = fix.course.offset_hz - other.course.offset_hz
    if abs(elapsed_s) < _DRIFT_BASE_S or abs(change_hz) > 2 * MAX_DRIFT_HZ_PER_S * abs(elapsed_s):
        return fix
    return fix._replace(course=fix.course._replace(drift_hz_per_s=change_hz / elapsed_s))
