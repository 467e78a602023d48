"""Once a signal is held: which listed tones it really has, where its modulated power is, and how much of that to use.

Cross-correlating costs many times what mixing a tone does. A modulated signal that gives the precision is correlated
all the time. One that only resolves the ambiguity is correlated in bursts, each just long enough.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._common import Array, SkyChannel
from .channel_survey import IN_PLACE_HZ, ChannelSurvey
from .tone_frequency import SNAPSHOT_RATE_HZ, PureTone, find_pure_tone
from .track import Track, Window
from .view import TrackedView

_CYCLE_S = 32.0  # between surveys, and so between bursts; the live solver's window must hold one
_TONE_SNAPSHOT_S = 0.5  # shows a tone of 15 dB-Hz
_TONE_REACH_HZ = 900.0  # a listed offset may be rounded to the kilohertz
_SURVEY_SAMPLES = 2**22  # at each station, for power that the job gives no reason to expect
_BRIEFEST_SAMPLES = 2**19
_LONGEST_SURVEY_S = 2.0  # a slice
_SIGMAS_IN_AMBIGUITY = 10  # so a wrong ambiguity is five sigmas away
_FAINT_SHARE = 0.02  # of the carrier; DOR tones have a tenth or so
_LEAST_BURST_S = 0.25  # enough dumps to measure its noise


class Surveyor:
    """Takes the slices of one scan, in order."""

    def __init__(self, were_empty: frozenset[int] = frozenset()) -> None:
        """The channels that `were_empty` in the last scan get only a brief look at first."""
        self._were_empty = were_empty
        self.empty: frozenset[int] = frozenset()
        self._shift_hz: dict[float, float] = {}  # by offset, for the tones that were seen
        self._windows: dict[int, Window] = {}  # by channel, each with what is left of its burst
        self._due_s = -np.inf
        self._layout: list[SkyChannel] = []
        self._surveys = 0
        self._unrecorded: set[int] = set()  # channels that had no data when they were due, as before a retune

    def complete(self, view: TrackedView, strength: Array, separations_hz: Sequence[float], *, is_new: bool) -> Track:
        """Return the slice's track, with the tones' shifts and the windows of modulated power to correlate.

        `strength` ranks the stations, as C/N0 does, and is zero at those without signal.
        """
        layout = [SkyChannel(channel.low_hz, channel.width_hz, channel.polarisation) for channel in view.channels]
        if layout != self._layout:  # in a live run, a late station may cut them anew
            self._layout = layout
            self._windows = {}
            self._due_s = -np.inf
        track = view.track
        has_nothing = np.isnan(track.guide_hz) and not self._windows  # neither a tone nor modulated power
        is_due = view.begin_s >= self._due_s and not (self._surveys and self._is_all_tones(view))
        if np.count_nonzero(strength) > 1 and (is_new or has_nothing or is_due):
            self._survey(view, strength, separations_hz, view.listed_channels())
            self._due_s = view.begin_s + _CYCLE_S - 1e-6
            self._surveys += 1
        elif np.count_nonzero(strength) > 1 and self._unrecorded:
            waiting = {channel: hz for channel, hz in view.listed_channels().items() if channel in self._unrecorded}
            self._survey(view, strength, separations_hz, waiting)
        windows = tuple(window for window in self._windows.values() if window.duration_s > 0 and track.held.any())
        for window in windows:
            left_s = window.duration_s - view.length_s
            self._windows[window.channel] = window._replace(duration_s=left_s)
        shift_hz = {offset_hz: hz for offset_hz, hz in self._shift_hz.items() if hz}
        return replace(track, shift_hz=shift_hz, windows=windows)

    def _is_all_tones(self, view: TrackedView) -> bool:
        """Return whether the last survey found tones at all listed offsets, a subcarrier too, and no modulation."""
        lines = view.craft.lines
        has_subcarrier = any(line.kind == "subcarrier" for line in lines)
        return has_subcarrier and not self._windows and all(line.offset_hz in self._shift_hz for line in lines)

    def _survey(
        self, view: TrackedView, strength: Array, separations_hz: Sequence[float], channels: dict[int, float]
    ) -> None:
        """Look for modulated power in some channels, each given with the offset of its main tone."""
        craft = view.craft
        track = view.track
        tones = {} if np.isnan(track.guide_hz) else {track.guide_hz: PureTone(0.0, np.inf)} | _pure_tones(view)
        seen_hz = {listed_hz: tone.offset_hz for listed_hz, tone in tones.items()}
        # A code that repeats leaves a faint tooth at the place of the tone that it spreads.
        guide_cn0_hz = np.sort(strength)[-2]
        spread_hz = {listed_hz for listed_hz, tone in tones.items() if tone.cn0_hz < _FAINT_SHARE * guide_cn0_hz}
        self._shift_hz |= seen_hz
        wide_hz = sorted({line.offset_hz for line in craft.lines if line.kind != "subcarrier"} & seen_hz.keys())
        # Without two tones far apart, the modulated signal is all that there is, and can never be too good.
        wanted_sigma_s = 1 / (_SIGMAS_IN_AMBIGUITY * np.diff(wide_hz).min()) if wide_hz[1:] else 0.0
        self._unrecorded = set()
        needs_more = False  # what has been found is too weak to resolve the ambiguity
        for channel, line_hz in channels.items():
            unseen = {line.kind for line in view.tones_in(channel) if line.offset_hz not in seen_hz}
            ranked = sorted((s for s in view.channels[channel].samplers if strength[s]), key=lambda s: -strength[s])
            # A pure tone has only a faint copy of the telemetry.
            is_main = line_hz in (0.0, track.guide_hz)
            may_be_spread = line_hz in spread_hz and not self._surveys
            if len(ranked) < 2 or not (is_main or unseen or needs_more or may_be_spread):
                continue
            lengths_s = _survey_lengths_s(view, channel, deeper=bool(unseen) and not self._surveys)
            if channel in self._were_empty and not (is_main or self._surveys):
                lengths_s = [min(lengths_s[0], _BRIEFEST_SAMPLES / view.channels[channel].width_hz)]
            self.empty |= {channel}
            for length_s in lengths_s:
                survey = ChannelSurvey(view, channel, line_hz, ranked, length_s, seen_hz, separations_hz)
                if not survey.has_data:
                    self._unrecorded.add(channel)
                    break
                if window := survey.window(self._windows.get(channel)):
                    if wanted_sigma_s and unseen <= {"subcarrier"} and not may_be_spread:
                        window = window._replace(
                            duration_s=max(survey.seconds_to_reach(wanted_sigma_s), _LEAST_BURST_S)
                        )
                        needs_more = bool(track.guide_hz) and window.duration_s > _LONGEST_SURVEY_S
                    self._windows[channel] = window
                    self.empty -= {channel}
                    break


def _survey_lengths_s(view: TrackedView, channel: int, *, deeper: bool) -> list[float]:
    rate_hz = max(sampler.rate_hz for sampler in view.channels[channel].samplers.values())
    brief_s = min(_SURVEY_SAMPLES / rate_hz, _LONGEST_SURVEY_S)
    return [brief_s, min(4 * brief_s, _LONGEST_SURVEY_S)] if deeper and brief_s < _LONGEST_SURVEY_S else [brief_s]


def _pure_tones(view: TrackedView) -> dict[float, PureTone]:
    """Return the tones that are there, by their listed offsets."""
    craft = view.craft
    track = view.track
    others = [number for number, line in enumerate(craft.lines) if line.offset_hz != track.guide_hz]
    # If the carrier's offset is no Doppler shift, the tones have not scaled with it.
    spread = max((abs(craft.lines[number].offset_hz) for number in others), default=0.0) / craft.nominal_hz
    reach_hz = _TONE_REACH_HZ + spread * abs(track.offset_hz[-1])
    length_s = min(_TONE_SNAPSHOT_S, view.length_s)
    by_tone = view.snapshots(others, view.end_s - length_s, length_s, max(SNAPSHOT_RATE_HZ, 4 * reach_hz))
    found = ((n, find_pure_tone(snapshots, reach_hz, IN_PLACE_HZ)) for n, snapshots in by_tone.items())
    return {craft.lines[n].offset_hz: tone for n, tone in found if tone}
