"""A pass's results, gathered from what was derived of each of its parts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._common import Flag, Line, flag, is_good
from .._estimation import Event
from .._measurement import QuasarBand, Receivers, SpacecraftScan
from .._model import PassSchedule, ScanModel
from .delta_dor import DeltaDor, delta_dor
from .derive import Derived, Key
from .doppler import Doppler, received
from .navigation import ionosphere_free, phase_delay_rate, scan_offset
from .phase_delay import PhaseDelays, ScanPhases, phase_delays
from .referenced import Referenced, whole_scan
from .solution import PhaseConnection, Solution


def solution_of(
    schedule: PassSchedule,
    models: dict[int, ScanModel],
    quasars: Sequence[QuasarBand],
    receivers: Receivers,
    measured: Mapping[int, SpacecraftScan],
    derived: Derived,
) -> Solution:
    scans: dict[Key, ScanPhases] = {}
    phase: dict[Key, PhaseDelays] = {}
    lines: dict[Key, dict[Line, PhaseDelays]] = {}
    connections = {}
    for source, baseline in list(derived.arcs):
        of_source = derived.scans(source, baseline, derived.refuted)
        keys = [(index, baseline) for index in of_source]
        found = phase_delays(list(of_source.values()))
        scans |= zip(keys, of_source.values())
        phase |= zip(keys, found.carrier)
        lines |= zip(keys, found.lines)
        intervals = list(derived.intervals[source, baseline].values())
        connections[source, baseline] = PhaseConnection(
            derived.arcs.pop((source, baseline)).gaps, intervals, found.divergence_s
        )
    scans = dict(sorted(scans.items()))
    middles_s = {key: schedule.scans[key[0]].middle_s for key in scans}
    deltas = {key: delta_dor(scan, middles_s[key], derived.quasars.get(key)) for key, scan in scans.items()}
    offsets = {
        index: scan_offset(
            schedule,
            models[index],
            {
                n: (deltas[index, n], derived.quasars[index, n])
                for n in range(len(schedule.baselines))
                if (index, n) in derived.quasars
            },
        )
        for index in measured
    }
    budgets = {key: delta.budget for key, delta in deltas.items() if delta.budget}
    deltas = {key: DeltaDor(np.nan, np.nan, one.snr, one.flag) if one.flag else one for key, one in deltas.items()}
    carrier_hz = {index: scan.carrier_hz for index, scan in measured.items()}
    group = {key: scan.group for key, scan in scans.items()}
    rates = {key: phase_delay_rate(phase[key], scan, middles_s[key]) for key, scan in scans.items()}
    return Solution(
        schedule=schedule,
        models=models,
        receivers=receivers,
        carrier_hz=carrier_hz,
        group=group,
        doppler=_doppler(schedule, models, list(measured.values()), derived.events),
        events=sorted(derived.events, key=lambda event: event.after_s),
        quasars=list(quasars),
        quasar_delays=dict(derived.quasar_delays),
        phase=phase,
        lines=lines,
        connections=connections,
        delta_dor=deltas,
        budgets=budgets,
        ionosphere_free=ionosphere_free(schedule, models, carrier_hz, group, deltas),
        sky_offsets={index: offset for index, offset in offsets.items() if offset},
        residual_rates={key: rate for key, rate in rates.items() if rate},
        referenced={} if derived.failures else _referenced(schedule, derived),
        cycle_passes=[
            one
            for one in derived.referencer.passes
            if not derived.failures and not (one.modulus_s and schedule.scans[one.scans[0]].source in derived.doubted)
        ],
        raised=derived.raised,
        refuted=derived.refuted,
        failures=derived.failures,
    )


def live_rows(
    schedule: PassSchedule,
    models: dict[int, ScanModel],
    receivers: Receivers,
    measured: SpacecraftScan,
    derived: Derived,
    poor_models: set[str],
) -> Solution:
    index = measured.scan
    solution = Solution(
        schedule,
        models,
        receivers,
        {index: measured.carrier_hz},
        {},
        _doppler(schedule, models, [measured], derived.events),
        derived.events,
    )
    scans = {
        (index, baseline): derived.scans(source, baseline, poor_models)[index]
        for source, baseline in list(derived.arcs)
    }
    return replace(
        solution,
        group={key: scan.group for key, scan in scans.items() if scan.group.time_s.size},
        carrier={key: scan.carrier for key, scan in scans.items() if scan.carrier.time_s.size},
    )


def _doppler(
    schedule: PassSchedule, models: Mapping[int, ScanModel], measured: Sequence[SpacecraftScan], events: Sequence[Event]
) -> dict[tuple[int, int], Doppler]:
    """A step within a scan may turn the carrier's phase by too little for one station alone to show it."""
    found = {}
    for one in measured:
        scan = schedule.scans[one.scan]
        inside = [
            event for event in events if event.is_step and scan.start_s < event.after_s <= event.before_s < scan.end_s
        ]
        for station, frequency in one.frequencies.items():
            found[one.scan, station] = rows = received(frequency, models[one.scan], scan.clocks, station)
            for event in (event for event in inside if station in event.stations):
                from_middle_s = abs(scan.start_s + rows.time_s - (event.after_s + event.before_s) / 2)
                flag(
                    rows.flag, 2 * from_middle_s < event.before_s - event.after_s + rows.span_s - 1e-6, Flag.PHASE_JUMP
                )
    return found


def _referenced(schedule: PassSchedule, derived: Derived) -> dict[Key, Referenced]:
    """Rows are flagged whose level rests on a model that the signal has refuted."""
    referenced = {}
    for (index, baseline), parts in derived.referencer.rows.items():
        scan = schedule.scans[index]
        if {*schedule.baselines[baseline]} <= {*scan.stations}:
            referenced[index, baseline] = found = whole_scan(parts)
            is_refuted = bool({scan.source, found.reference} & derived.doubted)
            flag(found.delays.flag, (found.delays.modulus_s > 0) & is_refuted, Flag.NO_BIAS)
            found.delays.is_fixed[~is_good(found.delays.flag)] = False
    return referenced
