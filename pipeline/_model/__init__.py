"""The a priori delay: light time, Earth rotation, tides, troposphere and ionosphere."""

from .ionosphere import divergence_tecu, ionosphere_cycles, ionosphere_delay_s
from .scan_model import ScanModel, model_times_s

__all__ = ["ScanModel", "divergence_tecu", "ionosphere_cycles", "ionosphere_delay_s", "model_times_s"]
