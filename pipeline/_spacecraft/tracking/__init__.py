"""Finding a spacecraft and following it, from brief looks at the recordings that the host supplies."""

from .craft import Companion, Craft, Listed, expect_signal
from .snapshot import Snapshot
from .track import Track, Tracks, Window
from .tracker import Tracker
from .view import BandSpectra, RecordedChannel, Sampler, Stretch, View

__all__ = [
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
