"""A spacecraft's signal: finding and following it, and its phases and delays."""

from .coherence import Steadied, steady
from .group_delay import GroupDelays, group_delays
from .line_phases import Integrations, LinePhases, integrations, line_phases
from .live_phase import LivePhase
from .phase_delay import Gap, PhaseDelays, ScanPhases, phase_delays
from .unwrap import unwrap_carrier

__all__ = [
    "Gap",
    "GroupDelays",
    "Integrations",
    "LinePhases",
    "LivePhase",
    "PhaseDelays",
    "ScanPhases",
    "Steadied",
    "group_delays",
    "integrations",
    "line_phases",
    "phase_delays",
    "steady",
    "unwrap_carrier",
]
