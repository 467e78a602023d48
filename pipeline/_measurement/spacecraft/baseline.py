"""One baseline's phases from its lines and bands together, and the one of them that gives the phase delay."""

import numpy as np

from ..._common import POINT, Array, Flag, Flags, Line, Tones, flag, is_good
from .band_phases import band_phases
from .coherence import CounterRotated
from .line_phases import line_phases
from .phases import Integrations, Measured, Phases

CARRIER_SNR = 15.0  # power over noise at each station; noise alone passes it in three rows of ten million
_LOW_POWER = 0.05  # of the scan's usual; an antenna's first sidelobe has 0.02
_SUPPLEST_S = 1.0  # only plasma makes a path need less smoothing than this


def baseline_phases(tones: Tones, counter_rotated: CounterRotated, a: int, b: int, rows: Integrations) -> Phases:
    """Return one baseline's phases in cycles, as [tone, integration], for the tones and the bands of modulated power.

    They are not yet calibrated: each is marked as served by its own channel.
    """
    path_s = np.interp(rows.time_s, tones.time_s, counter_rotated.path_s[b] - counter_rotated.path_s[a])
    of_lines = line_phases(tones, counter_rotated, a, b, rows, path_s)
    of_bands = list(band_phases(tones, counter_rotated, a, b, rows, path_s, of_lines))
    lines = tones.lines + [line for line, _, _ in of_bands]
    footprints = [POINT] * len(tones.lines) + [footprint for _, footprint, _ in of_bands]
    measured = Measured.stacked([of_lines, *(of_signal for _, _, of_signal in of_bands)])

    # The phase at the tag comes from the path. Where that is supple, it has more noise than the row's mean.
    span_s = np.diff(rows.edge_s)
    smoothing_s = counter_rotated.smoothing_s[[a, b]].min()
    variance = measured.variance * (1 + (span_s / smoothing_s) ** 4) ** 0.25
    if smoothing_s < _SUPPLEST_S:  # what even that path leaves of the plasma is all there at the tag
        with np.errstate(invalid="ignore"):
            shared = np.where(np.isfinite(variance), measured.variance - measured.noise_variance, 0)
        variance += shared * span_s / tones.dump_s
    measured = measured._replace(variance=variance)
    edges = rows.edge_dumps(tones)
    untracked = np.diff(np.r_[0, np.cumsum(counter_rotated.untracked[[a, b]].any(axis=0))][edges]) > 0
    untracked &= counter_rotated.guide_hz is not None
    channel = np.array([line.channel for line in lines])
    return Phases(
        lines,
        footprints,
        measured,
        rows.time_s,
        span_s,
        path_s,
        untracked,
        counter_rotated.guide_hz,
        channel,
        channel >= 0,
    )


def flag_low_amplitudes(flags: Flags, snr: Array) -> None:
    """In a sidelobe the phase is half a cycle out, though the signal may still be strong."""
    if is_good(flags).any():
        flag(flags, snr < _LOW_POWER * np.median(snr[is_good(flags)]), Flag.LOW_AMPLITUDE)


def carrier_phases(phases: Phases) -> Phases:
    """Return the carrier's phases in each channel that has it. Failing that, a tone or the middle of a band stands
    in.
    """
    by_offset: dict[float, list[int]] = {}
    for number, line in enumerate(phases.lines):
        if line.kind in ("carrier", "tone"):
            by_offset.setdefault(line.offset_hz, []).append(number)
    nearest_first = sorted(by_offset, key=lambda offset_hz: (offset_hz != phases.guide_hz, abs(offset_hz)))
    lines = [_only(phases, by_offset[offset_hz]) for offset_hz in nearest_first]
    bands = sorted((_middle(phases, *band) for band in phases.bands), key=lambda band: abs(band.lines[0].offset_hz))
    strongest = max((band.measured.snr.sum() for band in bands), default=0.0)
    bands = [band for band in bands if band.measured.snr.sum() >= strongest / 4]

    # A fixed order of preference keeps the choice the same from scan to scan, so that arcs can be joined.
    choices = bands + lines if phases.guide_hz is None else lines + bands
    choices = [choice for choice in choices if choice.usable.any()] or choices or [_only(phases, [0])]
    good_rows = np.array([(choice.measured.snr > CARRIER_SNR).any(axis=0).sum() for choice in choices])
    return choices[int(np.argmax(2 * good_rows >= good_rows.max()))]


def _only(phases: Phases, lines: list[int]) -> Phases:
    # Beside a calibrated channel, an uncalibrated one would still hold the clocks' drift.
    lines = [number for number in lines if phases.usable[number]] or lines
    return phases._replace(
        lines=[phases.lines[number] for number in lines],
        footprints=[phases.footprints[number] for number in lines],
        measured=phases.measured.of(lines),
        calibrated_by=phases.calibrated_by[lines],
        usable=phases.usable[lines],
    )


def _middle(phases: Phases, lower: int, upper: int) -> Phases:
    mean = Measured(*(column[[lower, upper]].mean(axis=0, keepdims=True) for column in phases.measured))
    offset_hz = (phases.lines[lower].offset_hz + phases.lines[upper].offset_hz) / 2
    return _only(phases, [lower])._replace(
        lines=[Line("band", offset_hz, phases.lines[lower].channel)],
        measured=mean._replace(variance=mean.variance / 2),
    )
