"""A spacecraft's tones and modulated signals, as phases on each baseline and a frequency at each station."""

from .baseline import CARRIER_SNR, baseline_phases, carrier_phases
from .carrier_frequency import CarrierFrequency, carrier_frequency
from .coherence import CounterRotated, counter_rotate
from .phases import Integrations, Measured, Phases, integrations, snr_of
from .pieces import Piece, between, cuts_s, join_tones, without_overlaps
from .strength import tone_cn0_hz
from .unwrap import Unwrapped, main_carrier, unwrap_carrier

__all__ = [
    "CARRIER_SNR",
    "CarrierFrequency",
    "CounterRotated",
    "Integrations",
    "Measured",
    "Phases",
    "Piece",
    "Unwrapped",
    "baseline_phases",
    "between",
    "carrier_frequency",
    "carrier_phases",
    "counter_rotate",
    "cuts_s",
    "integrations",
    "join_tones",
    "main_carrier",
    "snr_of",
    "tone_cn0_hz",
    "unwrap_carrier",
    "without_overlaps",
]
