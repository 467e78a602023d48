"""The public functions. Each is imported on first use."""

from typing import TYPE_CHECKING

from .._base import importing_on_use

if TYPE_CHECKING:
    from .check_text import check_lines, check_tables
    from .checking import check
    from .correlating import correlate, run
    from .diagnosing import describe_back_ends, doctor
    from .exporting import export
    from .inspecting import describe_recording, inspect
    from .job_template import init
    from .labelled import open_correlation
    from .loading import load
    from .modelling import model
    from .simulating import simulate
    from .solving import solve

__all__ = [
    "check",
    "check_lines",
    "check_tables",
    "correlate",
    "describe_back_ends",
    "describe_recording",
    "doctor",
    "export",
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
    "check": ".checking",
    "check_lines": ".check_text",
    "check_tables": ".check_text",
    "correlate": ".correlating",
    "describe_back_ends": ".diagnosing",
    "describe_recording": ".inspecting",
    "doctor": ".diagnosing",
    "export": ".exporting",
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
