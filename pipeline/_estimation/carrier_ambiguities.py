"""The integer ambiguities of the carrier's phase: across gaps, and between a spacecraft and its reference.

Each point's carrier has an unknown integer at each station. Only double differences of them, between stations and
between points, can be resolved. Since the integers belong to stations, every triangle closes.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy import linalg

from .._common import Array, Estimate, IntegerSolution, covariance_root, resolve_integers, wrap
from .least_squares import Fit
from .linear_model import Function
from .observations import Rows, Weights, matrix_of

_KNOWN_CYCLES = 0.01  # a combination with this sigma that lies so near an integer follows from those that are resolved
_MARGIN = 1.3  # on the sigmas; the media are not Gaussian, and their sizes are only estimates
_HOPELESS_CYCLES = 0.5
_MOST_INTEGERS = 100  # in one search, whose cost goes as their fourth power


class CarrierAmbiguities:
    """The float ambiguities of a fit, as [station, point], which sharpen as integers are resolved.

    A `Weights` here is an integer combination of points.
    """

    def __init__(self, fit: Fit) -> None:
        observations = fit.model.observations
        self._observations = observations
        self._phases = [
            places[observations.variance[:, places].sum(axis=0).argmin()] for places in observations.carriers
        ]
        self.has = observations.is_measured[:, self._phases]
        prediction = fit.predict(
            Function.whole(matrix_of([{place: 1} for place in self._phases], observations.point.size))
        )
        common = np.vstack(prediction.common)
        self._float = (observations.cycles[:, self._phases] - prediction.mean).ravel()
        self._covariance = linalg.block_diag(*prediction.local) + common @ common.T
        self._first = self._float, self._covariance.copy()
        self.resolved: list[Weights] = []
        self.misfits: list[tuple[Weights, list[int]]] = []  # precise at these stations, and no integers

    def _stations(self, points: Weights) -> list[int]:
        return list(np.flatnonzero(self.has[:, list(points)].all(axis=1)).tolist())

    def _terms(self, points: Weights, a: int, b: int) -> dict[int, float]:
        count = self.has.shape[1]
        return {
            station * count + n: sign * weight for station, sign in ((a, -1), (b, 1)) for n, weight in points.items()
        }

    def estimate(self, points: Weights, a: int, b: int, *, at_first: bool = False) -> Estimate:
        """Return a combination at station b minus station a, in cycles; `at_first`, before any integer was resolved."""
        if not self.has[np.ix_([a, b], list(points))].all():
            return Estimate(np.nan, np.inf)
        places, weights = map(np.array, zip(*self._terms(points, a, b).items()))
        value, covariance = self._first if at_first else (self._float, self._covariance)
        return Estimate(
            float(weights @ value[places]), float(abs(weights @ covariance[np.ix_(places, places)] @ weights) ** 0.5)
        )

    def is_resolved(self, points: Weights, a: int, b: int) -> bool:
        value, sigma = self.estimate(points, a, b)
        return bool(sigma < _KNOWN_CYCLES and abs(wrap(value)) < 3 * _KNOWN_CYCLES)

    def resolve(self, wanted: Sequence[Weights]) -> IntegerSolution | None:
        """Resolve as much as is safe of these combinations, at all stations together."""
        terms = [
            self._terms(points, stations[0], station)
            for points in wanted
            for stations in [self._stations(points)]
            for station in stations[1:]
        ]
        solution = self._resolve(terms)
        if solution is None:
            return None
        self.resolved += [points for points in wanted if points not in self.resolved]
        if solution.precise > solution.accepted and len(wanted) == 1:
            self._save_the_others(wanted[0])
        return solution

    def _save_the_others(self, points: Weights) -> None:
        """One station's phase has jumped, perhaps. That must not keep the rest apart."""
        misfits: set[int] = set()
        for a, b in combinations(self._stations(points), 2):
            solution = self._resolve([self._terms(points, a, b)])
            if solution and solution.precise > solution.accepted:
                misfits |= {a, b}
        if misfits:
            self.misfits.append((points, sorted(misfits)))

    def _resolve(self, terms: Sequence[Weights]) -> IntegerSolution | None:
        """Resolve these combinations of ambiguities by integer least squares, as far as the acceptance test allows.

        The float ambiguities, in cycles, and their covariance are then conditioned on the accepted integers. Return
        None if every combination is known already.
        """
        weights = matrix_of(terms, self._float.size)
        covariance = weights @ (weights @ self._covariance).T
        # Leave out those that are resolved, or follow from others in the list.
        kept: list[int] = []
        left = covariance.copy()
        for place in np.argsort(np.diag(covariance)).tolist():
            if left[place, place] > _KNOWN_CYCLES**2 and len(kept) < _MOST_INTEGERS:
                kept.append(place)
                left -= np.outer(left[place], left[place]) / left[place, place]
        if not kept:
            return None
        weights = weights[kept]
        solution = resolve_integers(
            weights @ self._float, _MARGIN * covariance_root(covariance[np.ix_(kept, kept)], 1e-6)
        )
        if count := solution.accepted:
            combined = solution.combinations[:count]
            shared = combined @ (weights @ self._covariance)
            gain = np.linalg.solve(combined @ (weights @ shared.T), shared).T
            self._float = self._float + gain @ (solution.values[count - 1] - combined @ (weights @ self._float))
            self._covariance -= gain @ shared
        return solution

    def resolve_each(self, wanted: Sequence[Weights]) -> None:
        """Resolve one combination after another. Each helps its neighbours, so those that failed get a second try."""
        for _ in range(2):
            self.misfits.clear()
            for points in wanted:
                pairs = combinations(self._stations(points), 2)
                if any(_KNOWN_CYCLES < self.estimate(points, a, b).sigma < _HOPELESS_CYCLES for a, b in pairs):
                    self.resolve([points])

    def resolved_rows(self) -> Rows:
        """Return what has been resolved as further observations."""
        return self.rounded_rows([(points, group) for points in self.resolved for group in self._groups(points)])

    def _groups(self, points: Weights) -> Iterator[list[int]]:
        left = self._stations(points)
        while left:
            yield (group := [left[0], *(station for station in left[1:] if self.is_resolved(points, left[0], station))])
            left = [station for station in left if station not in group]

    def rounded_rows(self, wanted: Sequence[tuple[Weights, list[int]]]) -> Rows:
        """Return combinations at the given stations as observations, with the likeliest integers subtracted."""
        observations = self._observations
        used = np.zeros((observations.stations, len(wanted)), bool)
        integers: Array = np.zeros(used.shape)
        for row, (points, stations) in enumerate(wanted):
            used[stations, row] = True
            terms = matrix_of([self._terms(points, stations[0], station) for station in stations[1:]], self._float.size)
            root = covariance_root(terms @ (terms @ self._covariance).T, 1e-6)
            integers[stations[1:], row] = resolve_integers(terms @ self._float, root).integers
        weights = [{self._phases[number]: weight for number, weight in points.items()} for points, _ in wanted]
        return observations.rows_from(matrix_of(weights, observations.point.size), used, integers)

    def gaps(self, labels: Sequence[object]) -> list[Weights]:
        """Return the change from each point's predecessor on any baseline, among points with the same label."""
        last: dict[tuple[object, tuple[int, int]], int] = {}
        gaps: list[Weights] = []
        for number, label in enumerate(labels):
            keys = [(label, pair) for pair in combinations(np.flatnonzero(self.has[:, number]).tolist(), 2)]
            gaps += [{number: 1, before: -1} for before in sorted({last[key] for key in keys if key in last})]
            last |= dict.fromkeys(keys, number)
        return gaps
