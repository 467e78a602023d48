"""Finding a spacecraft and following it, from brief snapshots of the recordings that the host supplies."""

from .craft import MAX_FRINGE_HZ, Companion, Craft, Listed, expect_signal
from .track import Track, Tracks, Window
from .tracker import Tracker
from .view import ChannelSpectra, Dumps, RecordedChannel, Sampler, Snapshot, View

__all__ = [
    "MAX_FRINGE_HZ",
    "ChannelSpectra",
    "Companion",
    "Craft",
    "Dumps",
    "Listed",
    "RecordedChannel",
    "Sampler",
    "Snapshot",
    "Track",
    "Tracker",
    "Tracks",
    "View",
    "Window",
    "expect_signal",
]
