"""Station recordings: frames are found by signature, placed by their headers, and handed on still packed."""

from .framing import Framing, Hints
from .index import FileIndex, detect, index_file, map_file, windows
from .mark4 import Mark4
from .modes import hints_for, recordings_by_scan
from .rdef import Rdef
from .rdef_observation import ObservedScan, read_observation
from .recording import Input, Recording, Span, Thread

__all__ = [
    "FileIndex",
    "Framing",
    "Hints",
    "Input",
    "Mark4",
    "ObservedScan",
    "Rdef",
    "Recording",
    "Span",
    "Thread",
    "detect",
    "hints_for",
    "index_file",
    "map_file",
    "read_observation",
    "recordings_by_scan",
    "windows",
]
