"""What a run keeps: correlation.h5, the journal of finished slices, and the state of an output folder."""

from .folder import CORRELATION, GROWING, RESULTS, FolderState, OutputFolder
from .journal import Journal
from .reader import Store, open_store
from .sums import Sums, merge, tones_of, visibilities_of
from .writer import Origin, Writer, create_store

__all__ = [
    "CORRELATION",
    "GROWING",
    "RESULTS",
    "FolderState",
    "Journal",
    "Origin",
    "OutputFolder",
    "Store",
    "Sums",
    "Writer",
    "create_store",
    "merge",
    "open_store",
    "tones_of",
    "visibilities_of",
]
