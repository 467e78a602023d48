"""A whole pass, from the correlator's sums to delays. `solve.py` holds the order of the science."""

from .schedule import PassSchedule, ScheduledScan
from .solution import Learnt, RawFringes, Series, Solution
from .solve import solve_pass

__all__ = ["Learnt", "PassSchedule", "RawFringes", "ScheduledScan", "Series", "Solution", "solve_pass"]
