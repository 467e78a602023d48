"""Finding a spacecraft: by a line if it has one, and otherwise by the fringe of its modulated power."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...pipeline._common import Array, Mask, ratio
from ...pipeline._spacecraft import (
    LONGEST_PROBE_S,
    MAX_FRINGE_HZ,
    NEAR_HZ,
    PROBE_RATE_HZ,
    BandFringe,
    Evidence,
    Probe,
    Reading,
    Snapshot,
    find_lines,
    find_modulation,
    probe_length_s,
    probe_line,
    readings,
    signals_among,
    without_local_tones,
)
from .looks import ChannelLook, Course, companion_lines_hz, listed_channels, look_across, look_at, station_doppler_hz
from .plan import Slice

_QUICK_S, _SEARCH_S = 0.3, 1.0
_QUICK_DENSITY_HZ = 1000.0  # a line this strong is taken from the quick look, without looking for weaker ones
_SIDEBANDS_HZ = 70e3  # how far beyond a carrier the search looks for them, unless the job lists further ones
_AS_EXPECTED_HZ, _FAMILY_HZ = 5e3, 300e3  # a line further off than the first is checked for kin within the second
_WHOLE_CHANNEL_SAMPLES = 2**25
_STEEP_HZ_PER_S = 200.0  # a weak line that drifts as fast as this is smeared, unless the look drifts with it
_TRIES = 3
_CONFIRM_REACH_HZ = 60.0
_SURE_DENSITY_HZ, _SURE_SNR = 100.0, 17.0
_DEAD_BAND_HZ, _DEAD_BAND_SIGMAS = 1.5, 4.0  # a lesser fringe rate is left to the solver
_FRINGE_DUMP_S, _FRINGE_BIN_HZ, _FRINGE_BINS = 0.002, 4000.0, 512
_FRINGE_REFERENCES = 3


class Fix(NamedTuple):
    """A measurement of the signal. Arrays are over the stations."""

    course: Course
    seen: Mask
    density_hz: Array  # of the line over the noise; without a line, any measure of strength


def fix_from(work: Slice, probe: Probe, course: Course, guide_hz: float) -> Fix:
    """From a probe of the line at `guide_hz`, which was mixed along `course` and centred on its time."""
    craft = work.scan.craft
    assert craft
    scale, rate = craft.ratio(guide_hz), course.rate
    if np.any(abs(probe.fringe_hz) > np.maximum(_DEAD_BAND_HZ, _DEAD_BAND_SIGMAS * probe.sigma_hz)):
        rate = rate - probe.fringe_hz / (scale * craft.nominal_hz)
    offset_hz, drift = course.offset_hz + probe.offset_hz / scale, course.drift_hz_per_s + probe.drift_hz_per_s / scale
    return Fix(Course(course.time_s, offset_hz, drift, rate), probe.seen, probe.density_hz)


class LineSearch:
    """Searches the end of one slice for the line at one listed offset, starting nearest to the expected course.

    Attributes:
        separations_hz: Of the other spacecraft in the beam; brought up to date where they were found too.
        spectrum: [2, point], from the last look: the carrier's offset, and power over noise.
    """

    def __init__(self, work: Slice, expected: Course, guide_hz: float, separations_hz: Sequence[float]) -> None:
        assert work.scan.craft
        self._work, self._craft, self._expected, self._guide_hz = work, work.scan.craft, expected, guide_hz
        self._scale = self._craft.ratio(guide_hz)
        self._bands = [work.scan.bands[line.channel] for line in self._craft.lines if line.offset_hz == guide_hz]
        near_hz = [abs(hz) for hz in self._craft.subcarriers_hz if abs(hz) < 150e3]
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
            samples_per_s = sum(entry.thread.sample_rate_hz for band in self._bands for entry in band.inputs.values())
            length_s = float(np.clip(round(_WHOLE_CHANNEL_SAMPLES / samples_per_s, 1), 0.1, _SEARCH_S))
            yield from self._centred(self._search(expected, length_s, reach_hz + NEAR_HZ))
        for steeper in (_STEEP_HZ_PER_S, -_STEEP_HZ_PER_S):
            yield from self._search(expected._replace(drift_hz_per_s=expected.drift_hz_per_s + steeper), _SEARCH_S)

    def _channel_reach_hz(self) -> float:
        """From the expected line to the furthest edge of the channels that may hold it."""
        sky_hz = self._scale * (self._craft.nominal_hz + self._expected.offset_hz)
        return max(max(sky_hz - band.low_hz, band.low_hz + band.width_hz - sky_hz) for band in self._bands)

    def _centred(self, found: list[tuple[Course, Reading]]) -> Iterator[tuple[Course, Reading]]:
        """A line that is not where it was expected may be a sideband of a carrier out of view, so look about it."""
        for course, reading in found:
            if abs(reading.carrier.offset_hz) > _AS_EXPECTED_HZ and self._channel_reach_hz() > self._reach_hz:
                length_s = _QUICK_S if reading.carrier.density_hz > _QUICK_DENSITY_HZ else _SEARCH_S
                yield from self._search(course, length_s, _FAMILY_HZ)[:1]
            yield course, reading

    def _look(self, course: Course, length_s: float, rate_hz: float) -> tuple[Course, list[Snapshot]]:
        """At the slice's end. The course comes back at the middle of the look."""
        work = self._work
        length_s = min(length_s, work.end_s - work.begin_s)
        snapshots = look_at(course.through(work), self._guide_hz, work.end_s - length_s, length_s, rate_hz)
        return course.at(work.end_s - length_s / 2), snapshots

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
                fix = fix_from(self._work, probe, middle, self._guide_hz)
                return fix if probe.density_hz.max() > _SURE_DENSITY_HZ or self._was_there_before(fix) else None
        return None

    def _was_there_before(self, fix: Fix) -> bool:
        """A chance peak in a strong band is shared by the stations, but not by the second before the search."""
        work = self._work
        length_s = min(work.end_s - _SEARCH_S - work.begin_s, LONGEST_PROBE_S)
        if length_s < LONGEST_PROBE_S / 2:
            return True
        snapshots = look_at(fix.course.through(work), self._guide_hz, work.begin_s, length_s, PROBE_RATE_HZ)
        probe = probe_line(snapshots, _CONFIRM_REACH_HZ, fix.density_hz)
        return bool(probe and probe.density_hz.max() * length_s > _SURE_SNR)


def find_band(
    work: Slice, expected: Course, delay_s: Array, separations_hz: Sequence[float], length_s: float
) -> Fix | None:
    """The fringe of a signal with no line, at the slice's end, in the first listed channel that shows one."""
    work = expected.through(work, delay_s)
    for channel, line_hz in listed_channels(work).items():
        band = work.scan.bands[channel]
        bin_hz = max(_FRINGE_BIN_HZ, band.width_hz / _FRINGE_BINS)
        found = look_across(work, channel, line_hz, list(band.inputs), bin_hz, _FRINGE_DUMP_S, length_s)
        others_hz = companion_lines_hz(work, separations_hz, found)
        own = abs(found.offset_hz) < abs(found.offset_hz[:, None] - others_hz).min(axis=1, initial=np.inf)
        live = [station for station, power in zip(found.spectra.stations, found.spectra.power) if power.any()]
        for reference in live[:-1][:_FRINGE_REFERENCES]:
            if fringes := _fringes(work, found, own, reference, live):
                return _band_fix(work, found, expected, reference, fringes)
    return None


def _fringes(work: Slice, found: ChannelLook, bins: Mask, reference: int, stations: list[int]) -> dict[int, BandFringe]:
    """Of each station times the conjugate of the reference."""
    doppler_hz, fringes = station_doppler_hz(work, found.window.line_hz), {}
    for station in (station for station in stations if station != reference):
        coherence, looks = found.baseline(station, reference)
        coherence = without_local_tones(coherence * bins, _FRINGE_DUMP_S, doppler_hz[station] - doppler_hz[reference])
        if (fringe := find_modulation(coherence, looks, _FRINGE_DUMP_S)) and abs(fringe.fringe_hz) <= MAX_FRINGE_HZ:
            fringes[station] = fringe
    return fringes


def _band_fix(work: Slice, found: ChannelLook, expected: Course, reference: int, fringes: dict[int, BandFringe]) -> Fix:
    """The middle of the power stands in for the carrier."""
    craft, (begin_s, dump_s, dumps) = work.tracked[0], found.stretch
    fringe_hz, snr = np.zeros((2, expected.rate.size))
    for station, fringe in fringes.items():
        fringe_hz[station], snr[station] = fringe.fringe_hz, fringe.snr
    best = fringes[int(snr.argmax())]
    snr[reference] = best.snr
    seen, scale = snr > 0, craft.ratio(found.window.line_hz)
    rate = expected.rate - seen * (fringe_hz - np.median(fringe_hz[seen])) / (scale * craft.nominal_hz)
    weight = np.maximum(best.excess, 0) * (best.coherence > 0)
    middle_hz = float(ratio(weight @ found.offset_hz, weight.sum()))
    course = expected.at(begin_s + dumps * dump_s / 2)
    return Fix(course._replace(offset_hz=course.offset_hz + middle_hz / scale, rate=rate), seen, snr / (dumps * dump_s))
