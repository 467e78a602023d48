"""A whole pass, from the correlator's sums to delays. `solve.py` holds the order of the science."""

from .schedule import PassSchedule, ScheduledScan
from .sky_track import sky_track
from .solution import CyclePass, Key, Learnt, RawFringes, Series, Solution
from .solve import solve_pass

__all__ = [
    "CyclePass",
    "Key",
    "Learnt",
    "PassSchedule",
    "RawFringes",
    "ScheduledScan",
    "Series",
    "Solution",
    "sky_track",
    "solve_pass",
]
