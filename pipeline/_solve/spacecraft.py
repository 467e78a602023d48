"""A spacecraft scan's calibrated phases, its group delays, and its unwrapped carrier."""

from .._spacecraft import Phases, group_delays, integrations, steady, unwrap_carrier
from .baseline_scan import BaselineScan
from .schedule import Correlation
from .solution import Key, Solution
from .threads import side_by_side


def measure_spacecraft(solution: Solution, correlation: Correlation, index: int) -> dict[Key, Phases]:
    """Returns each baseline's phases, if the scan is there whole. A stretch of one may hold no integration yet."""
    schedule, tones = solution.schedule, correlation.tones(index)
    duration_s = schedule.scans[index].duration_s
    group_rows = integrations(tones, duration_s, schedule.group_integration_s)
    phase_rows = integrations(tones, duration_s, schedule.phase_integration_s)
    is_whole = tones.first_s == 0 and tones.reaches(duration_s)
    steadied, whole = steady(tones), {}
    solution.carrier_hz[index] = float(tones.carrier_hz.mean())

    def measure(baseline: int) -> None:
        key = index, baseline
        scan = BaselineScan(schedule, index, baseline, solution.models[index], correlation.channels(index))
        mode = scan.mode_for(solution.learnt, tones)
        solution.calibrations[key] = mode.calibration
        if group_rows.time_s.size:
            phases = scan.phases(mode, tones, steadied, group_rows)
            solution.group[key] = group_delays(phases, scan.applied(mode), schedule.stability.model_sigma_s)
        if phase_rows.time_s.size:
            phases = scan.phases(mode, tones, steadied, phase_rows)
            solution.carrier[key] = unwrap_carrier(phases, scan.applied(mode))
            if is_whole:
                whole[key] = phases

    side_by_side(measure, range(len(schedule.baselines)))
    return whole


def distrust_refuted_models(solution: Solution) -> None:
    """Once the signal has shown a spacecraft's model to be poor, that model settles nothing in its pass."""
    scans, poor_models = solution.schedule.scans, solution.learnt.poor_models
    poor_models.update(scans[index].source for (index, _), group in solution.group.items() if group.refutes_model.any())
    for (index, baseline), group in solution.group.items():
        if scans[index].source in poor_models:
            solution.group[index, baseline] = group.without_model()
