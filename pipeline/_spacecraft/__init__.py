"""A spacecraft's signal: finding and following it, and its phases and delays."""

from .arcs import Arcs, Gap, close_triangles, join_stretches
from .baseline import baseline_phases
from .bias import nearest
from .carrier_frequency import CarrierFrequency, carrier_frequency
from .coherence import Steadied, steady
from .connect import Connection, connect_scans
from .group_delay import GroupDelays, group_delays, spanned_hz
from .live_phase import LivePhase
from .phase_delay import Joined, PhaseDelays, ScanPhases, phase_delays, whole_carrier
from .phases import Integrations, Phases, integrations, snr_of
from .pieces import Piece, between, cuts_s, join_pieces
from .plain_bias import UnbiasedDelay, remove_bias
from .realtime_bias import RealtimeBias
from .strength import line_density_hz
from .synthesise import SynthesisedDelay, synthesise_delay
from .tracking import (
    MAX_FRINGE_HZ,
    BandSpectra,
    Companion,
    Craft,
    Listed,
    RecordedChannel,
    Sampler,
    Snapshot,
    Stretch,
    Track,
    Tracker,
    Tracks,
    View,
    Window,
    expect_signal,
)
from .unwrap import Unwrapped, unwrap_carrier

__all__ = [
    "MAX_FRINGE_HZ",
    "Arcs",
    "BandSpectra",
    "CarrierFrequency",
    "Companion",
    "Connection",
    "Craft",
    "Gap",
    "GroupDelays",
    "Integrations",
    "Joined",
    "Listed",
    "LivePhase",
    "PhaseDelays",
    "Phases",
    "Piece",
    "RealtimeBias",
    "RecordedChannel",
    "Sampler",
    "ScanPhases",
    "Snapshot",
    "Steadied",
    "Stretch",
    "SynthesisedDelay",
    "Track",
    "Tracker",
    "Tracks",
    "UnbiasedDelay",
    "Unwrapped",
    "View",
    "Window",
    "baseline_phases",
    "between",
    "carrier_frequency",
    "close_triangles",
    "connect_scans",
    "cuts_s",
    "expect_signal",
    "group_delays",
    "integrations",
    "join_pieces",
    "join_stretches",
    "line_density_hz",
    "nearest",
    "phase_delays",
    "remove_bias",
    "snr_of",
    "spanned_hz",
    "steady",
    "synthesise_delay",
    "unwrap_carrier",
    "whole_carrier",
]
