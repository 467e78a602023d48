"""What every subpackage needs: errors, limits, safe reading and writing, and progress. It is light to import."""

from .access import OutsideRoots, confined, permit, readable
from .declarations import RECORDING_FORMATS, RESULT_TABLES
from .errors import InputError, suggestion
from .files import whole_file, write_new, write_text
from .lazy import importing_on_use
from .limits import (
    MAX_CHANNELS,
    MAX_FRAME_BYTES,
    MAX_JOB_BYTES,
    MAX_LINES,
    MAX_MODES,
    MAX_NESTING,
    MAX_POINTS,
    MAX_PRODUCTS,
    MAX_SCAN_S,
    MAX_SCANS,
    MAX_STATIONS,
    MAX_TEXT_BYTES,
    MAX_TRANSFORM,
)
from .locks import locked
from .pass_warnings import DELAY_TABLES, GROUP_TABLES, PHASE_TABLES, SPACECRAFT_TABLES, PassWarning, model_warning
from .progress import Progress, counter, display
from .resources import memory_shortage, usable_cores
from .version import program_version

__all__ = [
    "DELAY_TABLES",
    "GROUP_TABLES",
    "MAX_CHANNELS",
    "MAX_FRAME_BYTES",
    "MAX_JOB_BYTES",
    "MAX_LINES",
    "MAX_MODES",
    "MAX_NESTING",
    "MAX_POINTS",
    "MAX_PRODUCTS",
    "MAX_SCANS",
    "MAX_SCAN_S",
    "MAX_STATIONS",
    "MAX_TEXT_BYTES",
    "MAX_TRANSFORM",
    "PHASE_TABLES",
    "RECORDING_FORMATS",
    "RESULT_TABLES",
    "SPACECRAFT_TABLES",
    "InputError",
    "OutsideRoots",
    "PassWarning",
    "Progress",
    "confined",
    "counter",
    "display",
    "importing_on_use",
    "locked",
    "memory_shortage",
    "model_warning",
    "permit",
    "program_version",
    "readable",
    "suggestion",
    "usable_cores",
    "whole_file",
    "write_new",
    "write_text",
]
