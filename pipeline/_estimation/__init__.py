"""One linear model of a pass, with its error sources, tests and integer ambiguities. See docs/mathematics.md."""

from .error_sources import RANDOM, SYSTEMATIC, Tie
from .estimate import Estimated, Event, Raised, Silence, estimate
from .least_squares import Fit, instrument_cycles
from .linear_model import Function
from .observations import Coordinates, Weights, matrix_of, weighted_sum
from .parts import parts_of, with_neighbours
from .reliability import Reliability
from .tie import Tied, on_the_sky, tie_to_reference, zenith_delay_s
from .tone_ambiguities import LINE_CYCLES

__all__ = [
    "LINE_CYCLES",
    "RANDOM",
    "SYSTEMATIC",
    "Coordinates",
    "Estimated",
    "Event",
    "Fit",
    "Function",
    "Raised",
    "Reliability",
    "Silence",
    "Tie",
    "Tied",
    "Weights",
    "estimate",
    "instrument_cycles",
    "matrix_of",
    "on_the_sky",
    "parts_of",
    "tie_to_reference",
    "weighted_sum",
    "with_neighbours",
    "zenith_delay_s",
]
