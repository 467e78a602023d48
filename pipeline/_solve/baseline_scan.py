"""What is known beforehand of one baseline's phase in one scan, and taking it out."""

from dataclasses import dataclass

import numpy as np

from .._calibration import AppliedCalibration, ModeCalibration, best_mode
from .._common import Array, Channels, Integers, Mask, Tones
from .._model import ScanModel
from .._spacecraft import Integrations, Phases, Steadied, baseline_phases
from .schedule import PassSchedule
from .solution import Learnt


@dataclass(frozen=True)
class BaselineScan:
    schedule: PassSchedule
    index: int
    baseline: int
    model: ScanModel
    channels: Channels

    @property
    def pair(self) -> tuple[int, int]:
        return self.schedule.baselines[self.baseline]

    def best_mode(self, learnt: Learnt, recorded: Mask, channel: Integers, sky_hz: Array) -> ModeCalibration:
        """Of those on the scan's side of every declared break."""
        scan = self.schedule.scans[self.index]
        modes = [
            own for own in learnt.modes(self.baseline) if own.span_s[0] <= scan.start_s <= scan.end_s <= own.span_s[1]
        ]
        modes = modes or [ModeCalibration.none(self.channels, usable=not self.schedule.calibrators)]
        return best_mode(modes, self.channels, recorded, channel, sky_hz)

    def applied(self, mode: ModeCalibration) -> AppliedCalibration:
        return AppliedCalibration(
            mode.calibration, self.schedule.scans[self.index].start_s, self.model.delay_rates(*self.pair)
        )

    def known_cycles(self, channel: Integers, frequency_hz: Array, time_s: Array) -> Array:
        """Of the ionosphere and the feeds, with frequencies as [line, ...] in the given channels."""
        hands = np.array([own.polarisation for own in self.channels])[channel, None]
        return self.model.known_cycles(*self.pair, hands, frequency_hz, time_s)

    def mode_for(self, learnt: Learnt, tones: Tones) -> ModeCalibration:
        """The calibration that serves a spacecraft's lines best."""
        channel = np.array([line.channel for line in tones.lines])
        return self.best_mode(learnt, self.recorded(tones), channel, tones.ratio * np.median(tones.carrier_hz))

    def recorded(self, tones: Tones) -> Mask:
        a, b = self.pair
        has_data = tones.weight[a].any(axis=1) & tones.weight[b].any(axis=1)
        return np.isin(
            np.arange(len(self.channels)), [line.channel for line, there in zip(tones.lines, has_data) if there]
        )

    def phases(self, mode: ModeCalibration, tones: Tones, steadied: Steadied, rows: Integrations) -> Phases:
        """Calibrated."""
        within = Integrations(rows.time_s - tones.first_s, rows.edge_s - tones.first_s)
        raw = baseline_phases(tones, steadied, *self.pair, within)
        frequency_hz = raw.measured.frequency_hz
        sky_hz = np.median(frequency_hz, axis=1)
        for band in raw.bands:  # its slope must not straddle two channels of the calibration
            sky_hz[list(band)] = sky_hz[list(band)].mean()
        serving, usable = mode.serve(self.channels, self.recorded(tones), raw.calibrated_by, sky_hz)
        phases = raw._replace(time_s=rows.time_s, calibrated_by=serving, usable=usable)

        known_cycles = self.known_cycles(raw.calibrated_by, frequency_hz, rows.time_s)
        known_cycles = known_cycles + self.applied(mode).phase_cycles(phases.probed)
        first = int(usable.argmax())  # whatever the integration, so that group and phase rows share one path
        return phases._replace(
            measured=raw.measured._replace(phase_cycles=raw.measured.phase_cycles - known_cycles),
            path_s=raw.path_s - known_cycles[first] / frequency_hz[first],
        )
