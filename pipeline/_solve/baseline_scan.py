"""What is known beforehand of one baseline's phase in one scan, and taking it out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._calibration import Calibration, ModeCalibration, best_mode
from .._common import Array, Channels, Integers, Mask, Tones, Visibilities
from .._model import ScanModel, ionosphere_cycles
from .._quasar import Fringes, QuasarDelay, calibrated_delay, fit_fringes
from .._spacecraft import (
    GroupDelays,
    Integrations,
    Phases,
    Steadied,
    Unwrapped,
    baseline_phases,
    group_delays,
    unwrap_carrier,
)
from .schedule import PassSchedule


@dataclass(frozen=True)
class BaselineScan:
    """It knows the ionosphere and, once it has been given one, the calibration."""

    schedule: PassSchedule
    index: int
    baseline: int
    model: ScanModel
    channels: Channels
    mode: ModeCalibration | None = None

    @property
    def calibration(self) -> Calibration:
        assert self.mode
        return self.mode.calibration

    @property
    def start_s(self) -> float:
        return self.schedule.scans[self.index].start_s

    @property
    def pair(self) -> tuple[int, int]:
        return self.schedule.baselines[self.baseline]

    def _known_cycles(self, calibrated_by: Integers, frequency_hz: Array, time_s: Array) -> Array:
        tec_tecu = self.model.baseline_tec_tecu(*self.pair, time_s)
        cycles = ionosphere_cycles(tec_tecu, frequency_hz)
        if self.mode is None:
            return cycles
        return cycles + self.calibration.phase_at(calibrated_by, frequency_hz, self.start_s + time_s)

    def _with_best(
        self, modes: Sequence[ModeCalibration], recorded: Mask, channel: Integers, sky_hz: Array
    ) -> "BaselineScan":
        modes = modes or [ModeCalibration.none(self.channels, usable=not self.schedule.calibrators)]
        return replace(self, mode=best_mode(modes, self.channels, recorded, channel, sky_hz))

    def fringes(self, visibilities: Visibilities) -> Fringes:
        """Of a calibrator."""
        channel = np.arange(len(self.channels))[:, None]
        return fit_fringes(visibilities, lambda f, t: self._known_cycles(channel, f, t))

    def reference(
        self, visibilities: Visibilities, modes: Sequence[ModeCalibration]
    ) -> tuple[QuasarDelay, Calibration]:
        """A reference quasar's delay, and the calibration that served it."""
        recorded, middle_hz = visibilities.segments.sum(axis=0) > 0, visibilities.frequency_hz.mean(axis=1)
        wanted = recorded, np.arange(recorded.size), middle_hz
        own = self._with_best(modes, *wanted)
        assert own.mode
        serving, usable = own.mode.serve(self.channels, *wanted)
        fringes = fit_fringes(visibilities, lambda f, t: own._known_cycles(serving[:, None], f, t), usable=usable)
        sigma_s = self.schedule.model_sigma_s
        return calibrated_delay(fringes, own.calibration, serving, self.start_s, sigma_s), own.calibration

    def for_tones(self, tones: Tones, modes: Sequence[ModeCalibration]) -> "BaselineScan":
        """With the calibration that serves a spacecraft's lines best."""
        channel = np.array([line.channel for line in tones.lines])
        return self._with_best(modes, self._recorded(tones), channel, tones.ratio * np.median(tones.carrier_hz))

    def _recorded(self, tones: Tones) -> Mask:
        a, b = self.pair
        has_data = tones.weight[a].any(axis=1) & tones.weight[b].any(axis=1)
        return np.isin(
            np.arange(len(self.channels)), [line.channel for line, there in zip(tones.lines, has_data) if there]
        )

    def phases(self, tones: Tones, steadied: Steadied, rows: Integrations) -> Phases:
        """Calibrated."""
        assert self.mode
        within = Integrations(rows.time_s - tones.first_s, rows.edge_s - tones.first_s)
        raw = baseline_phases(tones, steadied, *self.pair, within)
        frequency_hz = raw.measured.frequency_hz
        sky_hz = np.median(frequency_hz, axis=1)
        for band in raw.bands:  # its slope must not straddle two channels of the calibration
            sky_hz[list(band)] = sky_hz[list(band)].mean()
        serving, usable = self.mode.serve(self.channels, self._recorded(tones), raw.calibrated_by, sky_hz)
        known_cycles = self._known_cycles(serving[:, None], frequency_hz, rows.time_s)
        first = int(usable.argmax())  # whatever the integration, so that group and phase rows share one path
        return raw._replace(
            measured=raw.measured._replace(phase_cycles=raw.measured.phase_cycles - known_cycles),
            time_s=rows.time_s,
            path_s=raw.path_s - known_cycles[first] / frequency_hz[first],
            calibrated_by=serving,
            usable=usable,
        )

    def group(self, phases: Phases) -> GroupDelays:
        return group_delays(phases, self.calibration, self.start_s, self.schedule.model_sigma_s)

    def carrier(self, phases: Phases) -> Unwrapped:
        return unwrap_carrier(phases, self.calibration, self.start_s)
