"""The order of the science. Section numbers are those of Chen et al. 2012."""

from .._spacecraft import Phases, ScanPhases
from .navigation import find_delta_dors, find_rates, find_sky_offsets, remove_ionosphere
from .phase_delays import find_phase_delays
from .quasars import calibrate, fit_quasars, measure_references
from .referencing import find_referenced_delays
from .schedule import Correlation, PassSchedule
from .solution import Key, Learnt, Solution
from .spacecraft import distrust_refuted_models, measure_spacecraft


def solve_pass(schedule: PassSchedule, correlation: Correlation, learnt: Learnt | None = None) -> Solution:
    """Solve the scans that `correlation` holds.

    A batch run calls this once. A live run calls it on each new stretch of data, with one `learnt` for all calls,
    which is brought up to date.
    """
    models = {index: correlation.model(index) for index in range(len(schedule.scans)) if correlation.holds(index)}
    solution = Solution(schedule, models, learnt or Learnt())

    # The quasars give each station's clock, channel phases and passbands, and show where they broke.
    if fit_quasars(solution, correlation):
        calibrate(solution)
        measure_references(solution)

    # Section 2.1: each scan's group delays, by bandwidth synthesis. The carrier is unwrapped with them.
    whole_scans: dict[Key, Phases] = {}
    for index in solution.held(schedule.scans_of("spacecraft")):
        whole_scans |= measure_spacecraft(solution, correlation, index)
    distrust_refuted_models(solution)
    if not whole_scans:
        return solution
    scans = {
        key: ScanPhases(schedule.scans[key[0]].start_s, phases, solution.carrier[key], solution.group[key])
        for key, phases in sorted(whole_scans.items())
    }

    # Sections 2.2 and 3: the sources carry each other's phases across gaps, and each arc is put on its group delays.
    find_phase_delays(solution, scans)

    # For navigators
    find_delta_dors(solution, scans)
    remove_ionosphere(solution)
    find_rates(solution)
    find_sky_offsets(solution)

    # Beyond the paper: the phase less a reference's, whose whole cycles are solved together with the position.
    find_referenced_delays(solution, scans)
    return solution
