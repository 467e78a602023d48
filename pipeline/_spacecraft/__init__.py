"""A spacecraft's signal: finding and following it, and its phases and delays."""

from .baseline import baseline_phases
from .coherence import Steadied, steady
from .connect import Connection, connect_scans
from .group_delay import GroupDelays, group_delays
from .identify import Reading, readings, signals_among
from .live_phase import LivePhase
from .phase_delay import Gap, PhaseDelays, ScanPhases, phase_delays
from .phases import Integrations, Phases, integrations
from .probe import LONGEST_PROBE_S, PROBE_RATE_HZ, Probe, find_pure_line, probe_length_s, probe_line
from .realtime_bias import RealtimeBias
from .search import Evidence, find_lines
from .snapshot import (
    DISTINCT_DOPPLER_HZ,
    MAX_DRIFT_HZ_PER_S,
    MAX_FRINGE_DRIFT_HZ_PER_S,
    MAX_FRINGE_HZ,
    NEAR_HZ,
    Snapshot,
)
from .survey import (
    BandFringe,
    cell_bins_for,
    clear_of_companions,
    clear_of_lines,
    find_modulation,
    seconds_to_reach,
    shared_tones,
    stray_lines,
    timing_sigma_samples,
    whole_cells,
    without_local_tones,
    worth_correlating,
)
from .unwrap import Unwrapped, unwrap_carrier

__all__ = [
    "DISTINCT_DOPPLER_HZ",
    "LONGEST_PROBE_S",
    "MAX_DRIFT_HZ_PER_S",
    "MAX_FRINGE_DRIFT_HZ_PER_S",
    "MAX_FRINGE_HZ",
    "NEAR_HZ",
    "PROBE_RATE_HZ",
    "BandFringe",
    "Connection",
    "Evidence",
    "Gap",
    "GroupDelays",
    "Integrations",
    "LivePhase",
    "PhaseDelays",
    "Phases",
    "Probe",
    "Reading",
    "RealtimeBias",
    "ScanPhases",
    "Snapshot",
    "Steadied",
    "Unwrapped",
    "baseline_phases",
    "cell_bins_for",
    "clear_of_companions",
    "clear_of_lines",
    "connect_scans",
    "find_lines",
    "find_modulation",
    "find_pure_line",
    "group_delays",
    "integrations",
    "phase_delays",
    "probe_length_s",
    "probe_line",
    "readings",
    "seconds_to_reach",
    "shared_tones",
    "signals_among",
    "steady",
    "stray_lines",
    "timing_sigma_samples",
    "unwrap_carrier",
    "whole_cells",
    "without_local_tones",
    "worth_correlating",
]
