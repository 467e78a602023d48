"""The results of a pass: group delay, Chen's phase delay, Delta-DOR, referenced phase, sky offsets and Doppler."""

from .arcs import Gap, Interval
from .as_observed import as_observed
from .connect import Connection, connect_scans
from .cycle_pass import CyclePass
from .derive import Derived, Key
from .doppler import Doppler
from .group_delay import GroupDelays
from .live_beam import LiveBeam
from .live_phase import LivePhase
from .phase_delay import PhaseDelays
from .plain_bias import UnbiasedDelay, remove_bias
from .realtime_bias import RealtimeBias
from .referenced import ReferencedDelays, has_quasar_in_reach
from .sky_map import sky_map
from .sky_offset import SkyOffset
from .sky_track import sky_track
from .solution import Series, Solution
from .synthesise import SynthesisedDelay, synthesise_delay
from .tables import live_rows, solution_of

__all__ = [
    "Connection",
    "CyclePass",
    "Derived",
    "Doppler",
    "Gap",
    "GroupDelays",
    "Interval",
    "Key",
    "LiveBeam",
    "LivePhase",
    "PhaseDelays",
    "RealtimeBias",
    "ReferencedDelays",
    "Series",
    "SkyOffset",
    "Solution",
    "SynthesisedDelay",
    "UnbiasedDelay",
    "as_observed",
    "connect_scans",
    "has_quasar_in_reach",
    "live_rows",
    "remove_bias",
    "sky_map",
    "sky_track",
    "solution_of",
    "synthesise_delay",
]
