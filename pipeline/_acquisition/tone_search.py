"""Finding a spacecraft by one of its tones, in ever longer and wider snapshots."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._common import Array, noise_limit
from .budget import SearchBudget
from .craft import SEARCH_REACH_HZ
from .identify import Reading, readings, signals_among
from .tone_detection import Evidence, detect_tones, spectral_peaks
from .tone_frequency import LONGEST_SNAPSHOT_S, SNAPSHOT_RATE_HZ, is_modulated, measure_tone, snapshot_length_s
from .track import FrequencyEstimate, PredictedDoppler
from .view import Snapshot, View

_QUICK_S = 0.3  # most carriers show in a snapshot this long
_SEARCH_S = 1.0
_QUICK_CN0_HZ = 1000.0  # a tone this strong is taken from the quick snapshot, without looking for weaker ones
_SIDEBANDS_HZ = 70e3  # how far beyond a carrier the search looks for them, unless the job lists further ones
_AS_EXPECTED_HZ = 5e3  # a tone further off may be a sideband
_FAMILY_HZ = 300e3  # within which its carrier is then looked for
_SPECTRUM_SAMPLES = 2**21  # at each station, for the power spectrum of a whole channel
_SPECTRUM_BINS = 8192
_FINEST_SPECTRUM_HZ = 250.0  # a tone may drift as far in a second
_SPECTRUM_DUMP_S = 0.05
_SPECTRUM_PEAKS = 6  # that are followed up
_STEEP_HZ_PER_S = 200.0  # a weak tone that drifts as fast as this is smeared, unless the snapshot drifts with it
_TRIES = 3  # tones of each grade that are followed up
_CONFIRM_REACH_HZ = 60.0  # what the search's coarse drift may leave of a frequency
_SURE_CN0_HZ = 100.0  # a weaker tone must also be there a moment earlier
_NEAR_SUBCARRIER_HZ = 150e3  # further ones would make every search wide


class ToneSearch:
    """Searches the end of one slice for the tone at one listed offset, starting nearest to the expected Doppler.

    Attributes:
        separations_hz: Of the other spacecraft in the beam; brought up to date where they were found too.
        is_tooth: The tone that was found is one of a comb.
        spectrum: [2, point], from the last snapshot: the carrier's offset, and power over noise.
    """

    def __init__(
        self,
        view: View,
        expected: PredictedDoppler,
        guide_hz: float,
        separations_hz: Sequence[float],
        budget: SearchBudget,
    ) -> None:
        self._budget = budget
        self._view = view
        self._craft = view.craft
        self._expected = expected
        self._guide_hz = guide_hz
        self._scale = self._craft.ratio(guide_hz)
        self._channels = [view.channels[line.channel] for line in self._craft.lines if line.offset_hz == guide_hz]
        near_hz = [abs(hz) for hz in self._craft.subcarriers_hz if abs(hz) < _NEAR_SUBCARRIER_HZ]
        self._reach_hz = SEARCH_REACH_HZ + max([_SIDEBANDS_HZ, *near_hz])
        self._witnesses = min(view.stations, 2)  # that must see a tone
        self.separations_hz = list(separations_hz)
        self.is_tooth = False
        self.spectrum: Array | None = None

    def find(self, *, thorough: bool) -> FrequencyEstimate | None:
        for doppler, reading in self._readings(thorough):
            if estimate := self._confirm(doppler, reading):
                self.separations_hz = reading.separations_hz
                self.is_tooth = reading.is_tooth
                return estimate
        return None

    def _readings(self, thorough: bool) -> Iterator[tuple[PredictedDoppler, Reading]]:
        """Yield possible identifications of the carrier, from ever longer and wider snapshots, while the budget
        lasts.
        """
        expected = self._expected
        if not self.separations_hz and self._may_search("quick", _QUICK_S):
            for doppler, reading in self._search(expected, _QUICK_S)[:1]:
                carrier = reading.carrier
                is_plain = carrier.evidence == Evidence.SHARED and carrier.cn0_hz > _QUICK_CN0_HZ
                if is_plain and abs(carrier.offset_hz) < _AS_EXPECTED_HZ:
                    yield doppler, reading
        has_searched = self._may_search("long", _SEARCH_S)
        if has_searched:
            yield from self._centred(self._search(expected, _SEARCH_S))
        if thorough or not has_searched:
            yield from self._at_spectral_peaks([0.0] * has_searched, thorough)
        for steeper in (_STEEP_HZ_PER_S, -_STEEP_HZ_PER_S) if thorough else ():
            if self._may_search(steeper, _SEARCH_S):
                yield from self._search(expected._replace(drift_hz_per_s=expected.drift_hz_per_s + steeper), _SEARCH_S)

    def _may_search(self, which: str | float, length_s: float) -> bool:
        rates_hz = [sampler.rate_hz for channel in self._channels for sampler in channel.samplers.values()]
        samples = sum(rates_hz) * length_s
        values = 4 * self._reach_hz * length_s * len(rates_hz)
        return self._budget.allows(self._view, "tone", (self._guide_hz, which), samples, values)

    def _at_spectral_peaks(
        self, searched_hz: list[float], thorough: bool
    ) -> Iterator[tuple[PredictedDoppler, Reading]]:
        """Search about the peaks of the whole channel's power spectrum, which costs little. None is searched twice."""
        view = self._view.along(self._expected)
        for line in (line for line in self._craft.lines if line.offset_hz == self._guide_hz):
            channel = view.channels[line.channel]
            rates_hz = [sampler.rate_hz for sampler in channel.samplers.values()]
            length_s = float(np.clip(_SPECTRUM_SAMPLES / max(rates_hz, default=1), _SPECTRUM_DUMP_S, _SEARCH_S))
            if len(rates_hz) < self._witnesses:
                continue
            if not self._budget.allows(view, "spectrum", line, sum(rates_hz) * length_s, 0):
                continue
            bin_hz = channel.resolution_hz(max(channel.width_hz / _SPECTRUM_BINS, _FINEST_SPECTRUM_HZ))
            stations = list(channel.samplers)
            found = view.across(line.channel, self._guide_hz, stations, bin_hz, _SPECTRUM_DUMP_S, length_s, np.inf)
            looks = 2 * bin_hz * found.dumps.dumps * found.dumps.dump_s
            peaks, is_shared = spectral_peaks(found.spectra.power, looks)
            self._budget.is_waived |= thorough and bool(is_shared.any())
            for offset_hz, is_at_two in zip(found.offset_hz[peaks].tolist(), is_shared):
                is_new = all(
                    abs(offset_hz - other_hz) > self._reach_hz - SEARCH_REACH_HZ / 8 for other_hz in searched_hz
                )
                is_new &= len(searched_hz) <= _SPECTRUM_PEAKS
                if is_new and (is_at_two or (thorough and self._may_search("lone", _SEARCH_S))):
                    searched_hz.append(offset_hz)
                    moved = self._expected._replace(offset_hz=self._expected.offset_hz + offset_hz / self._scale)
                    yield from self._centred(self._search(moved, _SEARCH_S))

    def _channel_reach_hz(self) -> float:
        """From the expected tone to the furthest edge of the channels that may hold it."""
        sky_hz = self._scale * (self._craft.nominal_hz + self._expected.offset_hz)
        return max(max(sky_hz - low_hz, low_hz + width_hz - sky_hz) for low_hz, width_hz, *_ in self._channels)

    def _centred(self, found: list[tuple[PredictedDoppler, Reading]]) -> Iterator[tuple[PredictedDoppler, Reading]]:
        """A tone that is not where it was expected may be a sideband of a carrier out of view, so search about it."""
        for doppler, reading in found:
            if abs(reading.carrier.offset_hz) > _AS_EXPECTED_HZ and self._channel_reach_hz() > self._reach_hz:
                length_s = _QUICK_S if reading.carrier.cn0_hz > _QUICK_CN0_HZ else _SEARCH_S
                yield from self._search(doppler, length_s, _FAMILY_HZ)[:1]
            yield doppler, reading

    def _snapshots(
        self, doppler: PredictedDoppler, length_s: float, rate_hz: float
    ) -> tuple[PredictedDoppler, list[Snapshot]]:
        """At the slice's end. The prediction comes back for the middle of the snapshot."""
        view = self._view
        length_s = min(length_s, view.length_s)
        snapshots = view.along(doppler).snapshots_at(self._guide_hz, view.end_s - length_s, length_s, rate_hz)
        return doppler.at(view.end_s - length_s / 2), snapshots

    def _search(
        self, doppler: PredictedDoppler, length_s: float, reach_hz: float | None = None
    ) -> list[tuple[PredictedDoppler, Reading]]:
        """The likeliest few tones of each grade of evidence, each with the prediction that it gives."""
        reach_hz = reach_hz or self._reach_hz
        doppler, snapshots = self._snapshots(doppler, length_s, 4 * reach_hz)
        if len({snapshot.station for snapshot in snapshots}) < self._witnesses:
            return []
        candidates, spectrum = detect_tones(snapshots, reach_hz, doppler.drift_hz_per_s)
        self.spectrum = np.array([doppler.offset_hz + spectrum[0] / self._scale, spectrum[1]])
        expected_hz = (self._expected.at(doppler.time_s).offset_hz - doppler.offset_hz) * self._scale
        subcarriers_hz = [] if self._guide_hz else self._craft.subcarriers_hz
        signals = signals_among(candidates, subcarriers_hz, self.separations_hz)
        # A lone tone vouches for no companion, but it may itself be one of a pair that only one station sees.
        found = []
        for grade in Evidence:
            pattern = [s for s in signals if grade == Evidence.LONE or s.carrier.evidence != Evidence.LONE]
            possible = readings(pattern, expected_hz, self.separations_hz)
            found += [reading for reading in possible if reading.carrier.evidence == grade][:_TRIES]
        return [(self._through(doppler, reading), reading) for reading in found]

    def _through(self, doppler: PredictedDoppler, reading: Reading) -> PredictedDoppler:
        return doppler._replace(
            offset_hz=doppler.offset_hz + reading.carrier.offset_hz / self._scale,
            drift_hz_per_s=doppler.drift_hz_per_s + reading.carrier.drift_hz_per_s / self._scale,
        )

    def _confirm(self, doppler: PredictedDoppler, reading: Reading) -> FrequencyEstimate | None:
        """Return the tone's frequency if a narrow snapshot shows it at enough stations, and else None.

        No alias of the wide search survives that snapshot. A station's own tone and a peak of modulation are refused.
        """
        short_s = snapshot_length_s(np.array([reading.carrier.cn0_hz]))
        for length_s in dict.fromkeys((max(short_s, 0.1), LONGEST_SNAPSHOT_S)):
            middle, snapshots = self._snapshots(doppler, length_s, SNAPSHOT_RATE_HZ)
            measured = measure_tone(
                snapshots, _CONFIRM_REACH_HZ + reading.carrier.spread_hz, np.zeros(doppler.rate.size)
            )
            if measured and measured.seen.sum() >= self._witnesses and not measured.is_local(snapshots):
                estimate = measured.estimate(self._craft, middle, self._guide_hz)
                is_sure = measured.cn0_hz.max() > _SURE_CN0_HZ or self._was_there_before(estimate)
                return estimate if is_sure and not self._is_modulated(estimate) else None
        return None

    def _is_modulated(self, estimate: FrequencyEstimate) -> bool:
        snapshots = self._snapshots(estimate.doppler, LONGEST_SNAPSHOT_S, SNAPSHOT_RATE_HZ)[1]
        strongest = [snapshot for snapshot in snapshots if snapshot.station == estimate.cn0_hz.argmax()]
        return bool(strongest) and all(is_modulated(snapshot, _CONFIRM_REACH_HZ) for snapshot in strongest)

    def _was_there_before(self, estimate: FrequencyEstimate) -> bool:
        """Return whether the tone is also in the slice's earlier data.

        The stations share a chance peak in a strong modulated signal, but the second before does not have it.
        """
        view = self._view
        length_s = min(view.end_s - _SEARCH_S - view.begin_s, LONGEST_SNAPSHOT_S)
        if length_s < LONGEST_SNAPSHOT_S / 2:
            return True
        snapshots = view.along(estimate.doppler).snapshots_at(self._guide_hz, view.begin_s, length_s, SNAPSHOT_RATE_HZ)
        measured = measure_tone(snapshots, _CONFIRM_REACH_HZ, estimate.cn0_hz)
        return bool(
            measured and measured.cn0_hz.max() * length_s > noise_limit(1, 2 * _CONFIRM_REACH_HZ * length_s, 1e-5)
        )
