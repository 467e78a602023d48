"""What the correlator gives for a slice or a scan, and the arrays that the science takes from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...pipeline._common import (
    Array,
    Cells,
    Channels,
    Comb,
    Line,
    Mask,
    Passbands,
    Steering,
    Tones,
    Visibilities,
    ratio,
)

Sums = dict[str, NDArray[Any]]
# What runs along the dumps, and on which axis. All else in a slice, but its tables, is added up over the scan.
TONE_SUMS = ("value", "weight", "carrier_hz", "steering_s", "held", "guide_hz", "shift_hz", "is_tooth")
DUMP_AXIS = {"cross": 1, "segments": 0} | dict.fromkeys(TONE_SUMS, 0)
CHANNEL_AXIS = {"cross": 2, "segments": 2, "power": 1, "power_segments": 1}
CELLS = "cells"
PHASE_CAL = "phase_cal"
TABLES = CELLS, PHASE_CAL  # a slice may add any number of rows to these
PHASE_CAL_ROW = np.dtype(
    [("time_s", "f8"), ("sky_hz", "f8"), ("value", "c8"), ("good_s", "f4"), ("station", "i2"), ("channel", "i2")]
)
_EDGE_POINTS = 0.5  # a spectral channel that is nearer to an edge takes in what lies beyond it


def merge(slices: Sequence[Sums]) -> Sums:
    """Consecutive slices as one."""
    parts = {name: [sums[name] for sums in slices if name in sums] for name in set().union(*slices)}
    axes = DUMP_AXIS | dict.fromkeys(TABLES, 0)
    return {
        name: np.concatenate(its_parts, axes[name]) if name in axes else np.sum(its_parts, axis=0)
        for name, its_parts in parts.items()
    }


def point_frequencies_hz(channels: Channels, passbands: Passbands, points: int) -> Array:
    """Return the geocentric frequency of each of a quasar scan's spectral channels, as [channel, point]."""
    low_hz, width_hz = np.reshape([channel[:2] for channel in channels], (-1, 2)).T
    return np.asarray((low_hz + passbands.shift_hz)[:, None] + np.outer(width_hz, np.arange(points) / points))


def received_power(sums: Sums, stations: list[int], frequency_hz: Array, passbands: Passbands) -> Array:
    """Return mean power spectra as [station, channel, point]. Beyond a filter's edges they are zero.

    What lies there has wrapped round from the other edge, or is a mirror image.
    """
    power = np.array([ratio(sums["power"][n], sums["power_segments"][n][:, None]) for n in stations])
    margin_hz = _EDGE_POINTS * (frequency_hz[:, 1:2] - frequency_hz[:, :1])
    return np.asarray(power * (passbands.of(stations).inside_hz(frequency_hz).min(axis=2) > margin_hz))


def visibilities_of(
    sums: Sums,
    baseline: int,
    pair: tuple[int, int],
    first_s: float,
    dump_s: float,
    channels: Channels,
    passbands: Passbands,
) -> Visibilities:
    dumps, _, points = sums["cross"].shape[1:]
    time_s = first_s + (np.arange(dumps) + 0.5) * dump_s
    frequency_hz = point_frequencies_hz(channels, passbands, points)
    power_a, power_b = received_power(sums, list(pair), frequency_hz, passbands)
    segments = sums["segments"][()][:, baseline].astype(float)
    cross = sums["cross"][baseline]
    return Visibilities(time_s, frequency_hz, cross, segments, power_a, power_b, passbands.of(list(pair)))


def _by_line(array: NDArray[Any], lines: list[int]) -> NDArray[Any]:
    """From [dump, station, line] to [station, line, dump], in blocks that stay in the cache."""
    result = np.empty((array.shape[1], len(lines), len(array)), array.dtype)
    for first in range(0, len(array), 1024):
        result[..., first : first + 1024] = array[first : first + 1024].transpose(1, 2, 0)[:, lines]
    return result


def tones_of(
    sums: Sums, dump_s: float, nominal_hz: float, lines: list[Line], first_s: float = 0.0, entered: Mask | None = None
) -> Tones:
    """From sums that begin `first_s` into the scan. A line is left out of the channels that it never entered."""
    entered = np.asarray(sums["weight"].any(axis=(0, 1))) if entered is None else entered
    offsets_hz = [line.offset_hz for line in lines]
    recorded_hz = {hz for hz, there in zip(offsets_hz, entered) if there}
    kept = [n for n, hz in enumerate(offsets_hz) if entered[n] or (hz not in recorded_hz and n == offsets_hz.index(hz))]
    value, weight = (_by_line(sums[name], kept) for name in ("value", "weight"))
    stations, _, dumps = value.shape
    if "held" in sums:
        steering = Steering(sums["steering_s"].T, sums["held"].T, sums["guide_hz"], sums["shift_hz"].T[kept])
    else:  # version 1 followed the carrier, and steered no station
        still = np.zeros((stations, dumps))
        zero = np.zeros(dumps)
        steering = Steering(still, still == 0, zero, np.broadcast_to(zero, (len(kept), dumps)))
    steering = steering._replace(has_comb=bool(np.any(sums.get("is_tooth", False))))
    cells = _cells_of(sums[CELLS], first_s) if CELLS in sums else None
    return Tones(
        dump_s, nominal_hz, [lines[n] for n in kept], sums["carrier_hz"], value, weight, steering, cells, first_s
    )


def combs_of(rows: NDArray[np.void]) -> dict[int, Comb]:
    """Return each station's phase-cal tones, from the rows of the table `PHASE_CAL`."""
    combs = {}
    for station in np.unique(rows["station"]).tolist():
        table = rows[rows["station"] == station]
        tones, tone = np.unique(table["channel"] + 1j * table["sky_hz"], return_inverse=True)
        time_s, piece = np.unique(table["time_s"], return_inverse=True)
        value = np.zeros((tones.size, time_s.size), np.complex64)
        good_s = np.zeros(value.shape, np.float32)
        value[tone, piece] = table["value"]
        good_s[tone, piece] = table["good_s"]
        combs[station] = Comb(tones.real.astype(int), tones.imag, time_s, value, good_s)
    return combs


def _cells_of(table: NDArray[np.void], first_s: float) -> Cells:
    return Cells(float(table["dump_s"][0]), table["start_s"] - first_s, *(table[name] for name in Cells._fields[2:]))
