"""Finding a spacecraft and following it, from brief looks at the recordings that the host supplies."""

from .craft import Companion, Craft, Listed, expect_signal
from .snapshot import MAX_FRINGE_HZ, Snapshot
from .track import Track, Tracks, Window
from .tracker import Tracker
from .view import BandSpectra, RecordedChannel, Sampler, Stretch, View

__all__ = [
    "MAX_FRINGE_HZ",
    "BandSpectra",
    "Companion",
    "Craft",
    "Listed",
    "RecordedChannel",
    "Sampler",
    "Snapshot",
    "Stretch",
    "Track",
    "Tracker",
    "Tracks",
    "View",
    "Window",
    "expect_signal",
]
