"""Simulated observations with known truth. It shares no signal or phase code with the correlator."""

from .correlated import EFFICIENCY, write_correlation
from .noise import write_noise_job
from .observation import write_observation, write_truth
from .rehearsal import check_rehearsal, rehearse
from .scenario import Dropout, Modulation, Recorder, Scenario, schedule
from .truth import Truth

__all__ = [
    "EFFICIENCY",
    "Dropout",
    "Modulation",
    "Recorder",
    "Scenario",
    "Truth",
    "check_rehearsal",
    "rehearse",
    "schedule",
    "write_correlation",
    "write_noise_job",
    "write_observation",
    "write_truth",
]
