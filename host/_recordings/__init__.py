"""Station recordings: frames are found by signature, placed by their headers, and handed on still packed."""

from .examine import examine_file, examine_radio
from .framing import Hints
from .index import FileIndex, detect_framing, index_file
from .modes import hints_for, recordings_by_scan, wanted_seconds
from .radio import Radio
from .radio_files import Unfinished, data_paths
from .recording import Reading, Recording
from .survey import survey
from .threads import Input, OnSource, Span, Thread

__all__ = [
    "FileIndex",
    "Hints",
    "Input",
    "OnSource",
    "Radio",
    "Reading",
    "Recording",
    "Span",
    "Thread",
    "Unfinished",
    "data_paths",
    "detect_framing",
    "examine_file",
    "examine_radio",
    "hints_for",
    "index_file",
    "recordings_by_scan",
    "survey",
    "wanted_seconds",
]
