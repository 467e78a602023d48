"""Each scan, alone: fringes, bandpasses, tone phases and Doppler, and the normal points that they give."""

from .bandpass import Receivers, fit_receivers
from .normal_points import NormalPoint, PhaseSet, quasar_point
from .phase_cal import CombRows, comb_jumps_s, comb_phases, comb_rows, comb_spacing_hz, with_combs
from .quasar import SEGMENT_SAMPLES, FringeFit, QuasarDelay, band_name, fit_fringe, fit_fringes, is_centred
from .quasar_scan import QuasarBand, RawFringes, fit_quasar_scan
from .spacecraft import (
    CARRIER_SNR,
    CarrierFrequency,
    Measured,
    Phases,
    Piece,
    Unwrapped,
    between,
    join_tones,
    snr_of,
    tone_cn0_hz,
)
from .spacecraft_points import spacecraft_points
from .spacecraft_scan import SpacecraftScan, measure_spacecraft_scan

__all__ = [
    "CARRIER_SNR",
    "SEGMENT_SAMPLES",
    "CarrierFrequency",
    "CombRows",
    "FringeFit",
    "Measured",
    "NormalPoint",
    "PhaseSet",
    "Phases",
    "Piece",
    "QuasarBand",
    "QuasarDelay",
    "RawFringes",
    "Receivers",
    "SpacecraftScan",
    "Unwrapped",
    "band_name",
    "between",
    "comb_jumps_s",
    "comb_phases",
    "comb_rows",
    "comb_spacing_hz",
    "fit_fringe",
    "fit_fringes",
    "fit_quasar_scan",
    "fit_receivers",
    "is_centred",
    "join_tones",
    "measure_spacecraft_scan",
    "quasar_point",
    "snr_of",
    "spacecraft_points",
    "tone_cn0_hz",
    "with_combs",
]
