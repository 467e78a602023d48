"""Array types, and arithmetic on phases in cycles."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def smooth_curve(time_s: Array, value: Array) -> Callable[[Array], Array]:
    """A quintic spline along the last axis, or the polynomial through fewer than six points."""
    from scipy.interpolate import BarycentricInterpolator, make_interp_spline

    if time_s.size < 6:
        return BarycentricInterpolator(time_s, value, axis=-1)  # type: ignore[no-any-return]
    return make_interp_spline(time_s, value, k=5, axis=-1)  # type: ignore[no-any-return]


def wrap(cycles: Any) -> Any:
    """Into the range from -1/2 to 1/2."""
    return cycles - np.rint(cycles)


def turn(cycles: Any) -> Any:
    """`exp(2 pi i cycles)` in single precision, with the whole cycles dropped first."""
    radians = np.asarray(2 * np.pi * wrap(cycles), np.float32)
    return np.cos(radians) + 1j * np.sin(radians)


def angle_cycles(value: Any) -> Any:
    return np.angle(value).astype(float) / (2 * np.pi)


def power(value: Any) -> Any:
    return np.square(np.abs(value))


def ratio(top: Any, bottom: Any) -> Any:
    """`top / bottom`, and zero where `bottom` is zero: no data, so no weight."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(bottom != 0, np.true_divide(top, bottom), 0)


Columns = TypeVar("Columns", bound=NamedTuple)  # of arrays that share their first axis


def rows_of(columns: Columns, rows: Mask | Integers | slice) -> Columns:
    return columns._make(column[rows] for column in columns)


def concatenated(parts: Sequence[Columns]) -> Columns:
    return parts[0]._make(np.concatenate(column) for column in zip(*parts))


def nearest(known_s: Array, time_s: Array) -> Integers:
    """For each time, the place of the nearest known one. Those must be in order."""
    after = np.minimum(np.searchsorted(known_s, time_s), known_s.size - 1)
    before = np.maximum(after - 1, 0)
    return np.where(abs(known_s[after] - time_s) < abs(known_s[before] - time_s), after, before)
