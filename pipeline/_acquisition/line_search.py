"""Finding a spacecraft by one of its lines, in ever longer and wider looks."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._common import Array
from .fix import Fix, fix_from
from .identify import Reading, readings, signals_among
from .probe import LONGEST_PROBE_S, PROBE_RATE_HZ, probe_length_s, probe_line
from .search import Evidence, find_lines
from .snapshot import NEAR_HZ, Snapshot
from .track import Course
from .view import View

_QUICK_S, _SEARCH_S = 0.3, 1.0  # the lengths of the looks: most carriers show in the first
_QUICK_DENSITY_HZ = 1000.0  # a line this strong is taken from the quick look, without looking for weaker ones
_SIDEBANDS_HZ = 70e3  # how far beyond a carrier the search looks for them, unless the job lists further ones
_AS_EXPECTED_HZ, _FAMILY_HZ = 5e3, 300e3  # a line further off than the first is checked for kin within the second
_WHOLE_CHANNEL_SAMPLES = 2**25  # bounds the memory of a search through a whole channel
_STEEP_HZ_PER_S = 200.0  # a weak line that drifts as fast as this is smeared, unless the look drifts with it
_TRIES = 3  # lines of each grade that are followed up
_CONFIRM_REACH_HZ = 60.0  # what the search's coarse drift may leave of a frequency
_SURE_DENSITY_HZ, _SURE_SNR = 100.0, 17.0  # a line below the first must have the second a moment earlier too
_NEAR_SUBCARRIER_HZ = 150e3  # further ones would make every search wide


class LineSearch:
    """Searches the end of one slice for the line at one listed offset, starting nearest to the expected course.

    Attributes:
        separations_hz: Of the other spacecraft in the beam; brought up to date where they were found too.
        spectrum: [2, point], from the last look: the carrier's offset, and power over noise.
    """

    def __init__(self, view: View, expected: Course, guide_hz: float, separations_hz: Sequence[float]) -> None:
        self._view, self._craft, self._expected, self._guide_hz = view, view.craft, expected, guide_hz
        self._scale = self._craft.ratio(guide_hz)
        self._channels = [view.channels[line.channel] for line in self._craft.lines if line.offset_hz == guide_hz]
        near_hz = [abs(hz) for hz in self._craft.subcarriers_hz if abs(hz) < _NEAR_SUBCARRIER_HZ]
        self._reach_hz = NEAR_HZ + max([_SIDEBANDS_HZ, *near_hz])
        self.separations_hz = list(separations_hz)
        self.spectrum: Array | None = None

    def find(self, *, thorough: bool) -> Fix | None:
        for course, reading in self._readings(thorough):
            if fix := self._confirm(course, reading):
                self.separations_hz = reading.separations_hz
                return fix
        return None

    def _readings(self, thorough: bool) -> Iterator[tuple[Course, Reading]]:
        """From ever longer and wider looks."""
        expected = self._expected
        for course, reading in [] if self.separations_hz else self._search(expected, _QUICK_S)[:1]:
            carrier = reading.carrier
            is_plain = carrier.evidence == Evidence.SHARED and carrier.density_hz > _QUICK_DENSITY_HZ
            if is_plain and abs(carrier.offset_hz) < _AS_EXPECTED_HZ:
                yield course, reading
        yield from self._centred(self._search(expected, _SEARCH_S))
        if not thorough:
            return
        if (reach_hz := self._channel_reach_hz()) > self._reach_hz:
            samples_per_s = sum(sampler.rate_hz for own in self._channels for sampler in own.samplers.values())
            length_s = float(np.clip(round(_WHOLE_CHANNEL_SAMPLES / samples_per_s, 1), 0.1, _SEARCH_S))
            yield from self._centred(self._search(expected, length_s, reach_hz + NEAR_HZ))
        for steeper in (_STEEP_HZ_PER_S, -_STEEP_HZ_PER_S):
            yield from self._search(expected._replace(drift_hz_per_s=expected.drift_hz_per_s + steeper), _SEARCH_S)

    def _channel_reach_hz(self) -> float:
        """From the expected line to the furthest edge of the channels that may hold it."""
        sky_hz = self._scale * (self._craft.nominal_hz + self._expected.offset_hz)
        return max(max(sky_hz - own.low_hz, own.low_hz + own.width_hz - sky_hz) for own in self._channels)

    def _centred(self, found: list[tuple[Course, Reading]]) -> Iterator[tuple[Course, Reading]]:
        """A line that is not where it was expected may be a sideband of a carrier out of view, so look about it."""
        for course, reading in found:
            if abs(reading.carrier.offset_hz) > _AS_EXPECTED_HZ and self._channel_reach_hz() > self._reach_hz:
                length_s = _QUICK_S if reading.carrier.density_hz > _QUICK_DENSITY_HZ else _SEARCH_S
                yield from self._search(course, length_s, _FAMILY_HZ)[:1]
            yield course, reading

    def _look(self, course: Course, length_s: float, rate_hz: float) -> tuple[Course, list[Snapshot]]:
        """At the slice's end. The course comes back at the middle of the look."""
        view = self._view
        length_s = min(length_s, view.length_s)
        snapshots = view.along(course).look_at(self._guide_hz, view.end_s - length_s, length_s, rate_hz)
        return course.at(view.end_s - length_s / 2), snapshots

    def _search(self, course: Course, length_s: float, reach_hz: float | None = None) -> list[tuple[Course, Reading]]:
        """The likeliest few lines of each grade of evidence, each with the course through it."""
        reach_hz = reach_hz or self._reach_hz
        course, snapshots = self._look(course, length_s, 4 * reach_hz)
        if len({snapshot.station for snapshot in snapshots}) < 2:
            return []
        candidates, spectrum = find_lines(snapshots, reach_hz, course.drift_hz_per_s)
        self.spectrum = np.array([course.offset_hz + spectrum[0] / self._scale, spectrum[1]])
        expected_hz = (self._expected.at(course.time_s).offset_hz - course.offset_hz) * self._scale
        subcarriers_hz = [] if self._guide_hz else self._craft.subcarriers_hz
        signals = signals_among(candidates, subcarriers_hz, self.separations_hz)
        # A lone line vouches for no companion, but it may itself be one of a pair that only one station sees.
        found = []
        for grade in Evidence:
            pattern = [s for s in signals if grade == Evidence.LONE or s.carrier.evidence != Evidence.LONE]
            possible = readings(pattern, expected_hz, self.separations_hz)
            found += [reading for reading in possible if reading.carrier.evidence == grade][:_TRIES]
        return [(self._through(course, reading), reading) for reading in found]

    def _through(self, course: Course, reading: Reading) -> Course:
        return course._replace(
            offset_hz=course.offset_hz + reading.carrier.offset_hz / self._scale,
            drift_hz_per_s=course.drift_hz_per_s + reading.carrier.drift_hz_per_s / self._scale,
        )

    def _confirm(self, course: Course, reading: Reading) -> Fix | None:
        """A narrow look, which no alias of the search survives, must show the line at two stations."""
        short_s = probe_length_s(np.array([reading.carrier.density_hz]))
        for length_s in dict.fromkeys((max(short_s, 0.1), LONGEST_PROBE_S)):
            middle, snapshots = self._look(course, length_s, PROBE_RATE_HZ)
            probe = probe_line(snapshots, _CONFIRM_REACH_HZ + reading.carrier.spread_hz, np.zeros(course.rate.size))
            if probe and probe.seen.sum() > 1 and not probe.is_local(snapshots):
                fix = fix_from(self._craft, probe, middle, self._guide_hz)
                return fix if probe.density_hz.max() > _SURE_DENSITY_HZ or self._was_there_before(fix) else None
        return None

    def _was_there_before(self, fix: Fix) -> bool:
        """A chance peak in a strong band is shared by the stations, but not by the second before the search."""
        view = self._view
        length_s = min(view.end_s - _SEARCH_S - view.begin_s, LONGEST_PROBE_S)
        if length_s < LONGEST_PROBE_S / 2:
            return True
        snapshots = view.along(fix.course).look_at(self._guide_hz, view.begin_s, length_s, PROBE_RATE_HZ)
        probe = probe_line(snapshots, _CONFIRM_REACH_HZ, fix.density_hz)
        return bool(probe and probe.density_hz.max() * length_s > _SURE_SNR)
