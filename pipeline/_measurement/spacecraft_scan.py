"""A spacecraft scan's phases on each baseline, and its carrier's frequency at each station."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._common import Array, Channels, Tones, concatenated, power, rows_of, side_by_side
from .._model import Correlation, PassSchedule, ScanModel
from .bandpass import Receivers
from .channels import serving_channels
from .spacecraft import (
    CarrierFrequency,
    CounterRotated,
    Integrations,
    Phases,
    Piece,
    baseline_phases,
    between,
    carrier_frequency,
    carrier_phases,
    counter_rotate,
    cuts_s,
    integrations,
    main_carrier,
    unwrap_carrier,
    without_overlaps,
)

_SETTLING_S = 30.0  # at each end of a piece, in which its smoothers see one side only


class SpacecraftScan(NamedTuple):
    """A long scan comes in several pieces. In a live run there is one, of the latest data, or none yet."""

    scan: int
    pieces: list[list[Piece]]  # [piece][baseline]
    carrier_hz: float  # the mean
    frequencies: dict[int, CarrierFrequency]  # by station
    is_whole: bool


def measure_spacecraft_scan(
    schedule: PassSchedule, correlation: Correlation, receivers: Receivers, index: int
) -> SpacecraftScan:
    """Return a spacecraft scan's phases on each baseline, and its carrier's frequency at each station.

    The tones are counter-rotated, and then averaged over the integrations of group delay and of phase delay. A long
    scan is read in overlapping pieces.
    """
    scan = schedule.scans[index]
    longest_s = max(schedule.group_integration_s, schedule.phase_integration_s)
    context = _Context(schedule, receivers, correlation.model(index), correlation.channels(index))
    pieces = []
    frequencies = []
    spans_s = []
    carriers_hz = []
    for tones in correlation.pieces(index, overlap_s=2 * (_SETTLING_S + 2 * longest_s)):
        counter_rotated = counter_rotate(tones)
        group_rows = integrations(tones, scan.duration_s, schedule.group_integration_s)
        phase_rows = integrations(tones, scan.duration_s, schedule.phase_integration_s)
        if schedule.baselines and (phase_rows.time_s.size or group_rows.time_s.size):
            measure = partial(_piece, context, tones, counter_rotated, group_rows, phase_rows)
            pieces.append(side_by_side(measure, schedule.baselines))
        if phase_rows.time_s.size:
            measure_frequency = partial(carrier_frequency, tones, counter_rotated, rows=phase_rows)
            frequencies.append(side_by_side(measure_frequency, scan.stations))
        spans_s.append((tones.first_s, tones.end_s))
        carriers_hz.append(tones.carrier_hz.mean())
    cut_s = cuts_s(spans_s)
    by_baseline = [without_overlaps(one, cut_s) for one in zip(*pieces)]
    return SpacecraftScan(
        scan=index,
        pieces=[list(piece) for piece in zip(*by_baseline)],
        carrier_hz=float(np.average(carriers_hz, weights=np.diff(spans_s)[:, 0])),
        frequencies={
            station: concatenated(
                [rows_of(one, between(one.time_s, *span)) for one, span in zip(each, pairwise(cut_s))]
            )
            for station, each in zip(scan.stations, zip(*frequencies))
        },
        is_whole=spans_s[0][0] <= 0 and tones.reaches(scan.duration_s),
    )


class _Context(NamedTuple):
    schedule: PassSchedule
    receivers: Receivers
    model: ScanModel
    channels: Channels


def _piece(
    context: _Context,
    tones: Tones,
    counter_rotated: CounterRotated,
    group_rows: Integrations,
    phase_rows: Integrations,
    pair: tuple[int, int],
) -> Piece:
    """Return one baseline's phases in one piece of a scan, for both kinds of integration, and its unwrapped carrier.

    In a live run one kind of integration may have no row yet.
    """
    measured = [
        _phases(context, tones, counter_rotated, pair, rows) for rows in (group_rows, phase_rows) if rows.time_s.size
    ]
    carriers = carrier_phases(measured[-1])
    main = main_carrier(carriers.measured)
    line = carriers._replace(
        lines=carriers.lines[main : main + 1],
        footprints=carriers.footprints[main : main + 1],
        measured=carriers.measured.of([main]),
        calibrated_by=carriers.calibrated_by[[main]],
        usable=carriers.usable[[main]],
    )
    phases = slice(phase_rows.time_s.size)
    return Piece(
        group=measured[0].take(slice(group_rows.time_s.size)),
        phases=measured[-1].take(phases),
        carrier=rows_of(unwrap_carrier(carriers), phases),
        carrier_line=line.take(slice(0)),
    )


def _one_polarisation(tones: Tones, channels: Channels) -> list[int]:
    """Return the strongest channel at each sky frequency. Only a quasar could tie its phase to that of the others."""
    strength = np.zeros(len(channels))
    beats = abs((tones.value[..., 1:] * tones.value[..., :-1].conj()).mean(axis=2)).prod(axis=0)
    np.add.at(strength, [line.channel for line in tones.lines], beats)
    if tones.cells is not None:
        level = np.maximum(tones.cells.power.mean(axis=1), 1e-30)
        strength[:] = np.bincount(
            tones.cells.channel, power(tones.cells.cross).sum(axis=(1, 2)) / level**2, len(channels)
        )
    return list({channels[number][:2]: number for number in np.argsort(strength).tolist()}.values())


def _phases(
    context: _Context, tones: Tones, counter_rotated: CounterRotated, pair: tuple[int, int], rows: Integrations
) -> Phases:
    """Measure one baseline, and subtract the a priori ionosphere, the feeds' rotation and the bandpass."""
    schedule, receivers, model, channels = context
    within = Integrations(rows.time_s - tones.first_s, rows.edge_s - tones.first_s)
    phases = baseline_phases(tones, counter_rotated, *pair, within)._replace(time_s=rows.time_s)
    frequency_hz = phases.measured.frequency_hz
    hands = np.array([channel.polarisation for channel in channels])[phases.calibrated_by, None]
    known_cycles = model.known_cycles(*pair, hands, frequency_hz, rows.time_s)
    if schedule.calibrators:
        sky_hz: Array = np.median(frequency_hz, axis=1)
        for band in phases.bands:  # its slope must not straddle two calibrated channels
            sky_hz[list(band)] = sky_hz[list(band)].mean()
        has_data = tones.weight[pair[0]].any(axis=1) & tones.weight[pair[1]].any(axis=1)
        recorded = np.isin(range(len(channels)), [line.channel for line, kept in zip(tones.lines, has_data) if kept])
        serving = serving_channels(receivers.modes, channels, recorded, phases.calibrated_by, sky_hz)
        usable = np.array([number >= 0 and receivers.has_fringe[pair, number].all() for number in serving])
        phases = phases._replace(calibrated_by=serving, usable=usable)
        for line in np.flatnonzero(usable).tolist():
            for station, sign in zip(pair, (-1, 1)):
                known_cycles[line] += sign * receivers.bandpass_cycles(
                    station, model.delay_rates[station], serving[line], frequency_hz[line], phases.footprints[line]
                )
    else:
        phases = phases._replace(usable=np.isin(phases.calibrated_by, _one_polarisation(tones, channels)))
    first = int(phases.usable.argmax())  # whatever the integration, so that group and phase rows share one path
    return phases.minus(known_cycles, known_cycles[first] / frequency_hz[first])
