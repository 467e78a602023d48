"""Station recordings: frames are found by signature, placed by their headers, and handed on still packed."""

from .detection import detect_framing
from .examine import examine_file, examine_radio
from .framing import Hints
from .index import FileIndex, index_file
from .mark6 import storages, with_other_disks
from .modes import hints_for, recordings_by_scan, wanted_seconds
from .radio import Radio
from .radio_files import Unfinished, data_paths
from .recording import Reading, Recording, checked_reads
from .storage import Storage, opened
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
    "Storage",
    "Thread",
    "Unfinished",
    "checked_reads",
    "data_paths",
    "detect_framing",
    "examine_file",
    "examine_radio",
    "hints_for",
    "index_file",
    "opened",
    "recordings_by_scan",
    "storages",
    "survey",
    "wanted_seconds",
    "with_other_disks",
]
