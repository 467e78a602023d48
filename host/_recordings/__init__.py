"""Station recordings: frames are found by signature, placed by their headers, and handed on still packed."""

from .examine import examine_file
from .framing import Hints
from .index import FileIndex, detect_framing, index_file
from .modes import hints_for, recordings_by_scan, wanted_seconds
from .reading import Reading
from .recording import Recording
from .survey import survey
from .threads import Input, OnSource, Span, Thread

__all__ = [
    "FileIndex",
    "Hints",
    "Input",
    "OnSource",
    "Reading",
    "Recording",
    "Span",
    "Thread",
    "detect_framing",
    "examine_file",
    "hints_for",
    "index_file",
    "recordings_by_scan",
    "survey",
    "wanted_seconds",
]
