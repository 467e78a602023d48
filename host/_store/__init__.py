"""What a run keeps: correlation.h5, the journal of finished slices, and the state of an output folder."""

from .edited import EditedScan
from .excluded import Excluder
from .folder import (
    ADVICE,
    CORRELATION,
    EDITED,
    GROWING,
    LIVE_STATIONS,
    RESULTS,
    SOLVED,
    FolderState,
    OtherResults,
    OutputFolder,
)
from .journal import Journal
from .reader import Store, open_store
from .sums import (
    CELLS,
    PHASE_CAL,
    PHASE_CAL_ROW,
    Sums,
    combs_of,
    merge,
    point_frequencies_hz,
    received_power,
    tones_of,
    visibilities_of,
)
from .writer import Notes, Origin, Writer, create_store

__all__ = [
    "ADVICE",
    "CELLS",
    "CORRELATION",
    "EDITED",
    "GROWING",
    "LIVE_STATIONS",
    "PHASE_CAL",
    "PHASE_CAL_ROW",
    "RESULTS",
    "SOLVED",
    "EditedScan",
    "Excluder",
    "FolderState",
    "Journal",
    "Notes",
    "Origin",
    "OtherResults",
    "OutputFolder",
    "Store",
    "Sums",
    "Writer",
    "combs_of",
    "create_store",
    "merge",
    "open_store",
    "point_frequencies_hz",
    "received_power",
    "tones_of",
    "visibilities_of",
]
