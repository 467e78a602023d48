"""Why a row must not be used. docs/troubleshooting.md gives each flag's cause and remedy."""

from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import Mask

Flags = NDArray[np.object_]  # of `Flag`


class Flag(StrEnum):
    GOOD = ""
    NO_DATA = "no_data"
    NO_SIGNAL = "no_signal"
    UNTRACKED = "untracked"
    LOW_AMPLITUDE = "low_amplitude"
    NO_FRINGE = "no_fringe"
    UNCALIBRATED = "uncalibrated"
    CALIBRATION_BREAK = "calibration_break"
    AMBIGUOUS = "ambiguous"
    INCONSISTENT = "inconsistent"
    OUTLIER = "outlier"
    UNRELIABLE = "unreliable"
    PHASE_JUMP = "phase_jump"
    NO_BIAS = "no_bias"
    NO_REFERENCE = "no_reference"


def no_flags(rows: int) -> Flags:
    return np.array([Flag.GOOD] * rows, object)


def is_good(flags: Flags) -> Mask:
    return np.asarray(flags == Flag.GOOD)


def flag(flags: Flags, where: ArrayLike, cause: Flag) -> None:
    """Name the cause in rows that have none yet."""
    flags[is_good(flags) & np.asarray(where)] = cause


def flag_survivors(flags: Flags, *checks: Flag) -> None:
    """Where more rows fail these checks than pass them, the few that pass may have done so by chance."""
    flag(flags, np.isin(flags, checks).sum() > is_good(flags).sum(), Flag.UNRELIABLE)
