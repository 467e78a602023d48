"""The public functions. Each is imported on first use."""

from typing import TYPE_CHECKING

from .._base import importing_on_use

if TYPE_CHECKING:
    from .correlating import correlate, run
    from .diagnosing import describe_back_ends, doctor
    from .inspecting import describe_recording, inspect
    from .job_template import init
    from .labelled import open_correlation
    from .loading import load
    from .modelling import model
    from .simulating import simulate
    from .solving import solve

__all__ = [
    "correlate",
    "describe_back_ends",
    "describe_recording",
    "doctor",
    "init",
    "inspect",
    "load",
    "model",
    "open_correlation",
    "run",
    "simulate",
    "solve",
]
_HOMES = {
    "correlate": ".correlating",
    "describe_back_ends": ".diagnosing",
    "describe_recording": ".inspecting",
    "doctor": ".diagnosing",
    "init": ".job_template",
    "inspect": ".inspecting",
    "load": ".loading",
    "model": ".modelling",
    "open_correlation": ".labelled",
    "run": ".correlating",
    "simulate": ".simulating",
    "solve": ".solving",
}
__getattr__ = importing_on_use(__name__, _HOMES)
