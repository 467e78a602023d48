"""Gives each slice of a spacecraft scan its track, from brief snapshots at the signal.

No track depends on data later than its slice, so a live run and a batch run get the same tracks.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common import Array, Mask
from .budget import SearchBudget
from .craft import MAX_DRIFT_HZ_PER_S, MAX_FRINGE_DRIFT_HZ_PER_S, Craft
from .modulation_search import COARSE_BIN_HZ, FINE_BIN_HZ, find_modulated_signal
from .surveyor import Surveyor
from .tone_frequency import LONGEST_SNAPSHOT_S, SNAPSHOT_RATE_HZ, measure_tone, snapshot_length_s
from .tone_search import ToneSearch
from .track import FrequencyEstimate, PredictedDoppler, Track
from .view import Snapshot, View

_FOLLOWING_REACH_HZ = 300.0  # a second of the fastest drift, if it began unseen
_STRAIGHT_HZ = 15.0  # a signal that ends a slice further than this from its Doppler is followed step by step
_STEP_S = 0.25  # so that a ramp that turns stays within a snapshot's reach
_NODE_HZ = 5.0  # a step that is nearer than this to the straight line gets no node
_FADE = 0.1  # a tone off the Doppler that is weaker than this share of the last one is not the same tone
_DRIFT_BASE_S = 0.2  # the least time between two estimates that give a drift
_COAST_S = 10.0  # how long a lost signal is taken to keep its own drift
_THOROUGH_EVERY = 16  # slices without a signal; wide searches cost more than correlating does
_BEND_CYCLES = 0.05  # over a snapshot, from the drift that the prediction lacks
_LONGER = 1.2  # than is needed at first, so that planned snapshots serve while the tone's strength wavers
_MODULATION_SNAPSHOTS_S = (0.25, 1.0)  # the longer only if the shorter misses a station
_LEAST_TRANSFORMS = 40  # in such a snapshot


class _Memory(NamedTuple):
    """What one scan of a spacecraft tells the next."""

    error_hz: float  # of the frequency that the source's keys give
    separation_errors_hz: list[float]
    guide_hz: float | None  # the offset of the tone that was followed, if any
    bin_hz: float  # or else the resolution at which the modulated signal was found
    empty_channels: frozenset[int]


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


class _Plan(NamedTuple):
    doppler: PredictedDoppler
    track: Track  # along it
    line_hz: float
    length_s: float

    def serves(self, doppler: PredictedDoppler, line_hz: float, length_s: float) -> bool:
        planned = self.doppler.at(doppler.time_s)
        bend_cycles = abs(planned.drift_hz_per_s - doppler.drift_hz_per_s) * self.length_s**2 / 8
        is_near = abs(planned.offset_hz - doppler.offset_hz) < SNAPSHOT_RATE_HZ / 40 and bend_cycles < _BEND_CYCLES
        is_alike = line_hz == self.line_hz and length_s <= self.length_s <= 2 * length_s
        return is_near and is_alike and np.array_equal(planned.rate, doppler.rate)


class _SliceEnds:
    """The snapshots that a steady signal needs at the end of each slice of a scan, taken many at a time.

    They are mixed along one prediction for as long as the signal keeps near it. So a snapshot is the same whether it
    is taken ahead, in a batch run, or when its slice has come, in a live one.
    """

    def __init__(self) -> None:
        self._plan: _Plan | None = None
        self._served = 0  # looks are taken only as far ahead as the plan has already held, so few are wasted
        self._taken: dict[float, list[Snapshot]] = {}  # by the slice's end

    def at_end(
        self, view: View, expected: PredictedDoppler, line_hz: float, length_s: float
    ) -> tuple[PredictedDoppler, list[Snapshot]]:
        """A snapshot of at least that length, and the Doppler that it was mixed along, at its middle."""
        plan = self._plan
        expected = expected.at(view.end_s)
        if not (plan and plan.serves(expected, line_hz, length_s) and plan.length_s <= view.length_s):
            length_s = min(_LONGER * length_s, LONGEST_SNAPSHOT_S, view.length_s)
            plan = self._plan = _Plan(expected, view.along(expected).track, line_hz, length_s)
            self._served = 0
            self._taken = {}
        if view.end_s not in self._taken:
            ends_s = [view.end_s, *view.later_ends_s[: 3 * self._served]]
            looks = view.tracked(plan.track).snapshots_at_ends(line_hz, ends_s, plan.length_s, SNAPSHOT_RATE_HZ)
            self._taken = dict(zip(ends_s, looks))
        self._served += 1
        return plan.doppler.at(view.end_s - plan.length_s / 2), self._taken.pop(view.end_s)


class _ScanTracker:
    def __init__(self, view: View, memory: _Memory | None) -> None:
        craft = view.craft
        stations = view.stations
        start_hz = craft.expected_at(view.begin_s) + (memory.error_hz if memory else 0.0)
        self._doppler = PredictedDoppler(view.begin_s, start_hz, 0.0, np.zeros(stations))  # at the last slice's end
        self._phase_cycles = 0.0
        self._delay_s: Array = np.zeros(stations)
        self._last: FrequencyEstimate | None = None
        self._guide_hz: float | None = None  # the offset of the tone that is followed
        self._is_tooth = False  # that tone is one of a comb
        self._usual_cn0_hz = np.zeros(stations)  # the density that each station last saw
        self._held = np.zeros(stations, bool)  # at the last slice's end
        self._slices_without_tone = 0
        self._separations_hz = [companion.separation_hz for companion in craft.companions]
        if memory and len(memory.separation_errors_hz) == len(craft.companions):
            self._separations_hz = np.add(self._separations_hz, memory.separation_errors_hz).tolist()
        self._slice_ends = _SliceEnds()
        self._surveyor = Surveyor(memory.empty_channels if memory else frozenset())
        self._budget = SearchBudget(view)
        self._as_before = memory if memory and memory.guide_hz != 0 else None  # is tried before any wide search
        self.spectrum: Array | None = None

    def memory(self, craft: Craft) -> _Memory | None:
        if not self._last:
            return None
        doppler = self._last.doppler
        errors_hz = [found - other.separation_hz for found, other in zip(self._separations_hz, craft.companions)]
        return _Memory(
            doppler.offset_hz - craft.expected_at(doppler.time_s) + (craft.moved_hz or 0.0),
            errors_hz,
            self._guide_hz,
            self._last.bin_hz,
            self._surveyor.empty,
        )

    def follow(self, view: View) -> Track:
        start = self._starting_doppler(view)
        was_held = self._held
        had_tone = self._guide_hz is not None
        for attempt in (1, 0) if self._as_before else (0,):  # trying what the last scan found does not count as a miss
            before, after = self._follow_tone(view, start)
            if not (before or after) and (estimate := self._follow_modulation(view, start)):
                before, after = ([estimate], []) if was_held.any() and not had_tone else ([], [estimate])
            self._as_before = None
            if before or after:
                self._budget.renew(view.end_s)
                break
            self._slices_without_tone -= attempt
        self._budget.is_waived = False
        track = self._track(view, start, before, after)
        for estimate in before + after:
            self._last = estimate
            self._usual_cn0_hz[estimate.seen] = estimate.cn0_hz[estimate.seen]
        self._held = self._last.seen if self._last and (before or after) else np.zeros_like(was_held)
        self._doppler = PredictedDoppler(view.end_s, track.offset_hz[-1], self._drift(start), track.rate[:, -1])
        self._phase_cycles, self._delay_s = track.at_end()

        held = np.any([was_held, *(estimate.seen for estimate in before + after)], axis=0) & _within_limits(view, track)
        tracked = view.tracked(replace(track, held=held))
        strength = self._last.cn0_hz * self._held if self._last else np.zeros(held.size)
        return self._surveyor.complete(tracked, strength, self._separations_hz, is_new=bool(after))

    def _drift(self, start: PredictedDoppler) -> float:
        return self._last.doppler.drift_hz_per_s if self._last and self._held.any() else start.drift_hz_per_s

    def _starting_doppler(self, view: View) -> PredictedDoppler:
        """Without a recent tone to go by, the frequency moves as the ephemeris has it."""
        craft = view.craft
        if self._last and self._guide_hz is not None and view.begin_s - self._last.doppler.time_s < _COAST_S:
            return self._doppler
        expected = (craft.expected_at(view.end_s) - craft.expected_at(view.begin_s)) / view.length_s
        return self._doppler._replace(drift_hz_per_s=expected)

    def _track(
        self, view: View, start: PredictedDoppler, before: list[FrequencyEstimate], after: list[FrequencyEstimate]
    ) -> Track:
        """Return the slice's track, as straight lines between the frequency estimates.

        Estimates `before` carry on from the start. Those `after` are of a signal that was found anew.
        """
        dopplers = [estimate.doppler for estimate in before + after]
        first = start if before or not after else after[0].doppler.at(view.begin_s)
        nodes = [first, *dopplers[:-1], (dopplers[-1] if dopplers else start).at(view.end_s)]
        time_s, offset_hz = np.array([(node.time_s, node.offset_hz) for node in nodes]).T
        if len(nodes) > 2 and np.all(
            abs(offset_hz - np.interp(time_s, time_s[[0, -1]], offset_hz[[0, -1]])) < _NODE_HZ
        ):
            nodes = [nodes[0], nodes[-1]]
            time_s = time_s[[0, -1]]
            offset_hz = offset_hz[[0, -1]]
        rate = np.array([node.rate for node in nodes]).T
        guide_hz = np.nan if self._guide_hz is None else self._guide_hz
        return Track(time_s, offset_hz, rate, self._phase_cycles, self._delay_s, self._held, guide_hz, self._is_tooth)

    def _follow_tone(
        self, view: View, start: PredictedDoppler
    ) -> tuple[list[FrequencyEstimate], list[FrequencyEstimate]]:
        """In order of time: the estimates that carry on from the start, and those that lead up to a new search."""
        before: list[FrequencyEstimate] = []
        if self._last and self._guide_hz is not None:
            end = self._measure_at_end(view, start, self._last)
            if end and abs(end.doppler.offset_hz - start.at(end.doppler.time_s).offset_hz) < _STRAIGHT_HZ:
                return [_with_drift(end, self._last)], []
            if self._held.any():
                before = self._walk(view, self._last, view.begin_s, view.end_s)
            if end and before and before[-1].doppler.time_s > end.doppler.time_s - _STEP_S:
                return before, []
        else:
            end = None
        if not (end := end or self._acquire(view, before[-1].doppler if before else start)):
            return before, []
        until_s = before[-1].doppler.time_s if before else view.begin_s
        earlier = self._walk(view, end, end.doppler.time_s, until_s)[::-1]
        before = [
            estimate
            for estimate in before
            if estimate.doppler.time_s < (earlier[0] if earlier else end).doppler.time_s - 1e-3
        ]
        return before, [*earlier, _with_drift(end, earlier[max(len(earlier) - 3, 0)]) if earlier else end]

    def _measure_at_end(
        self, view: View, doppler: PredictedDoppler, last: FrequencyEstimate
    ) -> FrequencyEstimate | None:
        """Measure the tone at the slice's end in a short snapshot, and in longer ones if that misses it at any
        station.
        """
        assert self._guide_hz is not None
        short_s = snapshot_length_s(last.cn0_hz)
        best = None
        for length_s in sorted({short_s, max(short_s, 0.3), LONGEST_SNAPSHOT_S}):
            if length_s == short_s:
                mixed, snapshots = self._slice_ends.at_end(view, doppler, self._guide_hz, length_s)
                estimate, has_data = self._judge(view, doppler.at(mixed.time_s), mixed, snapshots, last)
            else:
                length_s = min(length_s, view.length_s)
                estimate, has_data = self._measure(view, doppler.at(view.end_s - length_s / 2), length_s, last)
            if estimate and (not best or estimate.seen.sum() > best.seen.sum()):
                best = estimate
            if best and np.all(best.seen | ~has_data):
                break
        return best

    def _measure(
        self, view: View, doppler: PredictedDoppler, length_s: float, last: FrequencyEstimate
    ) -> tuple[FrequencyEstimate | None, Mask]:
        """About the Doppler's time; and which stations have data there."""
        assert self._guide_hz is not None
        begin_s = doppler.time_s - length_s / 2
        snapshots = view.along(doppler).snapshots_at(self._guide_hz, begin_s, length_s, SNAPSHOT_RATE_HZ)
        return self._judge(view, doppler, doppler, snapshots, last)

    def _judge(
        self,
        view: View,
        expected: PredictedDoppler,
        mixed: PredictedDoppler,
        snapshots: list[Snapshot],
        last: FrequencyEstimate,
    ) -> tuple[FrequencyEstimate | None, Mask]:
        """Return the tone's frequency in these snapshots if it is the one that was held, and which stations have data.

        A tone is refused if it is a station's own, or if it is far from the prediction and faint or at too few
        stations.
        """
        assert self._guide_hz is not None
        has_data = np.zeros(view.stations, bool)
        has_data[[snapshot.station for snapshot in snapshots]] = True
        aside_hz = expected.offset_hz - mixed.offset_hz
        measured = measure_tone(
            snapshots, _FOLLOWING_REACH_HZ + abs(aside_hz), np.where(last.seen, last.cn0_hz, self._usual_cn0_hz)
        )
        if not measured or measured.is_local(snapshots):
            return None, has_data
        is_faint = measured.cn0_hz.max() < _FADE * last.cn0_hz.max()
        if abs(measured.offset_hz - aside_hz) > _STRAIGHT_HZ and (
            is_faint or measured.seen.sum() < min(last.seen.sum(), 2)
        ):
            return None, has_data
        return measured.estimate(view.craft, mixed, self._guide_hz), has_data

    def _walk(self, view: View, estimate: FrequencyEstimate, from_s: float, to_s: float) -> list[FrequencyEstimate]:
        """Follow the tone step by step from an estimate, forwards or backwards, for as long as it is seen."""
        length_s = min(snapshot_length_s(estimate.cn0_hz), view.length_s)
        last_s = to_s - np.sign(to_s - from_s) * length_s / 2
        steps = round(abs(last_s - from_s) / max(_STEP_S, length_s))
        estimates = []
        for time_s in np.linspace(from_s, last_s, steps + 1)[1:]:
            found, _ = self._measure(view, estimate.doppler.at(time_s), length_s, estimate)
            if not found:
                break
            estimates.append(estimate := _with_drift(found, estimate))
        return estimates

    def _acquire(self, view: View, expected: PredictedDoppler) -> FrequencyEstimate | None:
        """Search for the carrier or, failing that, a tone. The longer there has been none, the rarer the thorough
        searches.
        """
        craft = view.craft
        missed = self._slices_without_tone
        self._slices_without_tone += 1
        thorough = _is_thorough(missed) and not self._as_before
        if (
            self._held.any() and self._guide_hz is None
        ):  # a modulated signal is held, so a tone is only looked for now and then
            if missed % _THOROUGH_EVERY:
                return None
            thorough = False
        offsets_hz = sorted({line.offset_hz for line in craft.lines if line.kind != "subcarrier"}, key=abs)
        guides_hz = offsets_hz if thorough else [self._guide_hz] if self._guide_hz else offsets_hz[:1]
        if self._as_before:
            guides_hz += [hz for hz in offsets_hz[1:] if hz == self._as_before.guide_hz]
        for guide_hz in guides_hz:
            search = ToneSearch(view, expected, guide_hz, self._separations_hz, self._budget)
            estimate = search.find(thorough=thorough and guide_hz == offsets_hz[0])
            if search.spectrum is not None and not self._last and (estimate or guide_hz == offsets_hz[0]):
                self.spectrum = search.spectrum
            if estimate:
                self._guide_hz = guide_hz
                self._is_tooth = search.is_tooth
                self._separations_hz = search.separations_hz
                self._slices_without_tone = 0
                self._usual_cn0_hz[:] = 0
                return estimate
        return None

    def _follow_modulation(self, view: View, start: PredictedDoppler) -> FrequencyEstimate | None:
        """Find a signal that has no tone by its fringe, first at the resolution that last showed it."""
        is_held = self._held.any() and self._guide_hz is None
        if self._as_before and self._as_before.guide_hz is not None:
            return None
        last = self._last if is_held else self._as_before
        thorough = is_held or _is_thorough(self._slices_without_tone - 1)
        if self._guide_hz is not None and not thorough:
            return None
        searches: list[tuple[float, tuple[float, ...]]] = [
            (COARSE_BIN_HZ, _MODULATION_SNAPSHOTS_S if thorough else _MODULATION_SNAPSHOTS_S[:1])
        ]
        if last and last.bin_hz < COARSE_BIN_HZ / 2:
            lengths_s = tuple(
                length_s for length_s in _MODULATION_SNAPSHOTS_S if length_s * last.bin_hz > _LEAST_TRANSFORMS
            )
            searches.insert(0, (last.bin_hz, (*lengths_s, view.length_s)))
        elif thorough:
            searches.append((FINE_BIN_HZ, (view.length_s,)))
        for bin_hz, lengths_s in searches:
            best = None
            for length_s in lengths_s:
                how = self._separations_hz, length_s, bin_hz, None if last or best else self._budget
                estimate = find_modulated_signal(view, start, self._delay_s, *how)
                if estimate and (not best or estimate.seen.sum() > best.seen.sum()):
                    best = estimate
                if best and best.seen.all():
                    break
            if best:
                self._guide_hz = None
                return best
        return None


def _within_limits(view: View, track: Track) -> Mask:
    """The stations whose fringe rate has changed no faster than the solver can follow."""
    change_hz = abs(track.rate[:, -1] - track.rate[:, 0]) * view.craft.nominal_hz
    return np.asarray(change_hz < _STRAIGHT_HZ / 2 + MAX_FRINGE_DRIFT_HZ_PER_S * view.length_s)


def _is_thorough(slices_missed: int) -> bool:
    """After 0, 1, 2, 4 and 8 slices, and then at even steps."""
    return slices_missed.bit_count() <= 1 or slices_missed % _THOROUGH_EVERY == 0


def _with_drift(estimate: FrequencyEstimate, other: FrequencyEstimate) -> FrequencyEstimate:
    """With the drift between it and another estimate, unless they are too close in time or a jump lies between."""
    elapsed_s = estimate.doppler.time_s - other.doppler.time_s
    change_hz = estimate.doppler.offset_hz - other.doppler.offset_hz
    if abs(elapsed_s) < _DRIFT_BASE_S or abs(change_hz) > 2 * MAX_DRIFT_HZ_PER_S * abs(elapsed_s):
        return estimate
    return estimate._replace(doppler=estimate.doppler._replace(drift_hz_per_s=change_hz / elapsed_s))
