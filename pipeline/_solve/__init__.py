"""A whole pass, from the correlator's sums to delays. `solve.py` holds the order of the science."""

from .schedule import Kind, PassSchedule, ScheduledScan
from .solution import Learnt, Series, Solution
from .solve import solve_pass

__all__ = ["Kind", "Learnt", "PassSchedule", "ScheduledScan", "Series", "Solution", "solve_pass"]
