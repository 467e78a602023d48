"""The normal points of a pass as one set of observations.

An observation is a difference of phases at one station: across frequency within a normal point, or of the carrier
through time. Whatever all stations share in it is unknown, so only the differences between stations tell anything.
Phase-cal is the exception: its rows share nothing, so they count even where one station alone has a comb.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._common import Array, Integers, Mask, concatenated
from .._measurement import NormalPoint, PhaseSet, comb_phases
from .._model import PassSchedule

Weights = Mapping[int, float]  # of a linear combination, by the place of each term
_SUBCARRIER_CYCLES = 1e-3  # finer ripple than the bandpass holds; subcarriers serve only to resolve ambiguities
_CARRIER_CYCLES = 2e-4  # an epoch is a mean over time, and the model takes it for an instant


class Coordinates(NamedTuple):
    """When, where in frequency and through which channel some phases were measured. Arrays begin with [phase]."""

    epoch: Integers
    frequency_hz: Array
    channel: Integers  # -1 for one that no calibrator serves
    shapes: Array  # [phase, shape]: of the channel's bandpass
    is_comb: Mask | bool = False  # it is of phase-cal, and not of a source on the sky


class Rows(NamedTuple):
    """The observations that a fit uses."""

    differences: sparse.csr_array  # [row, phase]
    cycles: Array  # [station, row]
    used: Mask  # [station, row]

    def plus(self, *others: "Rows") -> "Rows":
        differences, cycles, used = zip(self, *others)
        return Rows(sparse.vstack(differences, format="csr"), np.hstack(cycles), np.hstack(used))


def weighted_sum(*terms: tuple[Weights, float]) -> dict[int, float]:
    total: dict[int, float] = defaultdict(float)
    for weights, factor in terms:
        for place, weight in weights.items():
            total[place] += factor * weight
    return total


def matrix_of(rows: Sequence[Weights], columns: int) -> sparse.csr_array:
    entries = [(number, column, weight) for number, row in enumerate(rows) for column, weight in row.items()]
    row, column, weight = np.reshape(entries, (-1, 3)).T
    return sparse.csr_array((weight, (row.astype(int), column.astype(int))), shape=(len(rows), columns))


class Observations:
    """Epochs, phases and rows are numbered through all points, which are in order of time.

    Each point has its carrier's epochs, and one more that stands for their mean. Its tones belong to that one.
    """

    def __init__(self, points: Sequence[NormalPoint], schedule: PassSchedule) -> None:
        self.points = points
        self.stations = schedule.stations
        self.is_quasar = np.array([schedule.scans[point.scan].kind != "spacecraft" for point in points])
        self.time_s = np.concatenate([np.r_[point.time_s, point.middle_s] for point in points])
        self.mean_epoch = np.cumsum([point.time_s.size + 1 for point in points]) - 1
        self.epoch_point = np.repeat(np.arange(len(points)), [point.time_s.size + 1 for point in points])
        self.tones: list[Integers] = []  # for each point, the places of those phases
        self.carriers: list[Integers] = []
        self._sets: list[PhaseSet] = []
        self._epochs: list[int] = []
        self._rows: list[tuple[Weights, int, str]] = []
        for number in range(len(points)):
            self._add_tones(number)
            self._add_carrier(number)
            self._add_group_rate(number)
        on_sky = len(self._epochs)
        combs = comb_phases(points, self.stations) if any(point.combs for point in points) else []
        self.has_combs = any(comb.is_measured.sum(axis=0).max() > 1 for comb in combs)
        combs = combs if self.has_combs else []
        self._combs = [self._add(comb, [epoch] * comb.channel.size) for comb, epoch in zip(combs, self.mean_epoch)]
        phases = concatenated(self._sets)
        epochs = np.array(self._epochs)
        is_comb = np.arange(epochs.size) >= on_sky
        self.coordinates = Coordinates(epochs, phases.frequency_hz, phases.channel, phases.shapes, is_comb)
        self.point = self.epoch_point[self.coordinates.epoch]  # [phase]
        self.cycles = phases.cycles.T.copy()  # [station, phase]; integer ambiguities are subtracted as they are found
        # The a priori clock is right on only one side of a declared break.
        spans = [
            [any(scan.start_s < time_s < scan.end_s for time_s in breaks_s) for scan in schedule.scans]
            for breaks_s in schedule.breaks_s
        ]
        self.spans_break: Mask = np.array(spans)[:, [point.scan for point in points]]  # [station, point]
        self.is_measured: Mask = phases.is_measured.T & ~self.spans_break[:, self.point]
        self.variance = np.where(self.is_measured, phases.variance.T, 0)
        weights, row_point, row_kind = zip(*self._rows) if self._rows else ((), (), ())
        self.differences = matrix_of(weights, self.point.size)
        self.row_point = np.array(row_point, int)
        self.row_kind = np.array(row_kind, str)  # "tone" has an integer ambiguity; "slope" and "rate" have none

    def _add(self, phases: PhaseSet, epochs: Sequence[int]) -> Integers:
        self._sets.append(phases)
        self._epochs += epochs
        return np.arange(len(self._epochs) - len(epochs), len(self._epochs))

    def _add_tones(self, number: int) -> None:
        """Each tone is taken minus the reference tone: the best of those that most stations have."""
        point = self.points[number]
        floor = np.array([kind == "subcarrier" for kind in point.kinds] or [False])[:, None] * _SUBCARRIER_CYCLES**2
        tones = point.tones._replace(variance=point.tones.variance + floor[: max(point.ambiguity.size, 1)])
        places = self._add(tones, [self.mean_epoch[number]] * point.ambiguity.size)
        self.tones.append(places)
        if not places.size:
            return
        is_first = np.diff(point.ambiguity, prepend=-1) > 0
        stations = tones.is_measured.sum(axis=1) * is_first
        reference = places[np.argmax((1 / tones.variance).sum(axis=1) * (stations == stations.max()))]
        for place, first in zip(places, is_first):
            if place != reference:
                self._rows.append(
                    ({place: 1, reference if first else place - 1: -1}, number, "tone" if first else "slope")
                )

    def _add_carrier(self, number: int) -> None:
        point = self.points[number]
        carrier = point.carrier._replace(variance=point.carrier.variance + _CARRIER_CYCLES**2)
        places = self._add(carrier, list(range(self.mean_epoch[number] - point.time_s.size, self.mean_epoch[number])))
        self.carriers.append(places)
        self._rows += [({place: 1, place - 1: -1}, number, "rate") for place in places[1:]]

    def _add_group_rate(self, number: int) -> None:
        """The change of a quasar's group delay from its first epoch to its last tells a clock from an oscillator."""
        point = self.points[number]
        if point.group_rate is None or point.time_s.size < 2:
            return
        ends = np.tile([point.tones.frequency_hz.argmin(), point.tones.frequency_hz.argmax()], 2)
        corners = PhaseSet(*(column[ends] for column in point.tones))
        scale = np.ptp(corners.frequency_hz) * np.ptp(point.time_s)
        rate, variance = point.group_rate
        corners = corners._replace(
            cycles=np.outer([0, 0, 0, scale], rate), variance=np.outer([0.25] * 4, variance * scale**2)
        )
        last = self.mean_epoch[number] - 1
        places = self._add(corners, [last - point.time_s.size + 1] * 2 + [last] * 2)
        self._rows.append((dict(zip(places, (1, -1, -1, 1))), number, "rate"))

    def rows(self, wanted: Mask) -> Rows:
        """Return the rows that two or more stations have. `wanted` is [row] or [station, row]."""
        return self.rows_from(self.differences, wanted)

    def rows_from(self, differences: sparse.csr_array, wanted: Mask, integers: Array | float = 0.0) -> Rows:
        used = wanted & (abs(differences) @ ~self.is_measured.T == 0).T
        kept = np.flatnonzero(used.sum(axis=0) > 1)
        return Rows(differences[kept], ((differences @ self.cycles.T).T - integers)[:, kept], used[:, kept])

    def continuous_rows(self) -> Rows:
        """Return the carrier's change from one point of a scan to the next, where it was followed without a break."""
        differences = []
        wanted = []
        last: dict[int, int] = {}
        for number, point in enumerate(self.points):
            if point.segment is not None and point.scan in last:
                before = self.points[last[point.scan]]
                is_alike = before.reference_station == point.reference_station
                is_alike &= before.carrier.channel[0] == point.carrier.channel[0]
                differences.append({self.carriers[number][0]: 1, self.carriers[last[point.scan]][-1]: -1})
                wanted.append(is_alike & (point.segment == before.segment))
            last[point.scan] = number
        return self.rows_from(matrix_of(differences, self.point.size), np.reshape(wanted, (-1, self.stations)).T > 0)

    def comb_rows(self, points: Mask | None = None) -> Rows:
        """Return each phase-cal phase of a point minus the station's first. What they share is the comb's own."""
        stations = defaultdict(list)
        for places in self._combs if points is None else compress(self._combs, points):
            for station, is_measured in enumerate(self.is_measured[:, places]):
                for place in places[is_measured][1:].tolist():
                    stations[place, int(places[is_measured][0])].append(station)
        differences = matrix_of([{place: 1, first: -1} for place, first in stations], self.point.size)
        used = np.zeros((self.stations, len(stations)), bool)
        for row, having in enumerate(stations.values()):
            used[having, row] = True
        return Rows(differences, (differences @ self.cycles.T).T, used)

    def are_of_combs(self, rows: Rows) -> Mask:
        return np.asarray(abs(rows.differences) @ self.coordinates.is_comb > 0)

    def subtract_integers(self, station: int, rows: Integers, cycles: Array) -> None:
        """Subtract the integers of some tone rows of one point from the phases that hold them."""
        number = self.row_point[rows[0]]
        ambiguity = self.points[number].ambiguity
        places = self.tones[number]
        for place, integer in zip(self.differences[rows].toarray().argmax(axis=1), cycles):
            self.cycles[station, places[ambiguity == ambiguity[place - places[0]]]] -= integer
