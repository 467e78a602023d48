"""Least-squares collocation of a pass, solved station by station.

Station s observes y_s = z + G_s g + B_s x_s + noise. Here z is what all stations share in each row, and is unknown;
g are the shared error sources' terms; and x_s those of the station's. Terms have unit variance. Eliminating each x_s
leaves one system for z and g, so the cost is linear in the number of stations. Rows of phase-cal have no z.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import linalg, sparse

from .._common import Array, side_by_side
from .error_sources import ErrorSource
from .linear_model import Function, Model
from .observations import Coordinates, Rows

T = TypeVar("T")
_FEW_ROWS = 250  # with no more, threads cost more than they save
_ROUNDING = 1e-12  # of each row's prior variance is added as noise, which keeps the factorisations within precision


class Prediction(NamedTuple):
    """A function's estimate at each station. Only differences between stations have a meaning."""

    mean: Array  # [station, combination]
    local: list[Array]  # [station][combination, combination]: the covariance of the errors that are its alone
    common: list[Array]  # [station][combination, error]: the errors that stations share, for one sigma of each
    response: list[Array]  # [station][whitened row, combination]: to the station's data, with z and g held

    def covariance(self, a: int, b: int, weights: sparse.csr_array | Array) -> Array:
        """Return that of weighted sums of the combinations, as station b's minus station a's."""
        common = weights @ self.common[b] - weights @ self.common[a]
        return np.asarray(weights @ (weights @ self.local[a] + weights @ self.local[b]).T + common @ common.T)


class _Station(NamedTuple):
    rows: np.ndarray
    differences: sparse.csr_array
    sizes: dict[ErrorSource, float]
    whiten: Array  # the inverse of the Cholesky factor of its covariance
    inverse: Array  # of its covariance

    def begins(self, rows: np.ndarray, differences: sparse.csr_array) -> bool:
        count = self.rows.size
        return np.array_equal(rows[:count], self.rows) and not (differences[:count] != self.differences).nnz


class Fit:
    """The solution of a model for some rows. It takes from an `earlier` fit all the work that still holds."""

    def __init__(self, model: Model, rows: Rows, earlier: "Fit | None" = None) -> None:
        self.model = model
        self.rows = rows
        self._weights: dict[int, Array] = {}  # by station: its rows' inverse covariance, with z and g eliminated
        known = earlier._stations if earlier else [None] * len(rows.used)
        self._stations: list[_Station] = self.each_station(lambda station: self._factorise(station, known[station]))
        shared = [model.shared_loadings(station, one.differences) for station, one in enumerate(self._stations)]
        of_g = np.arange(shared[0].shape[1]) + rows.used.shape[1]
        normal = np.diag(np.r_[np.zeros(rows.used.shape[1]), np.ones(of_g.size)])
        for one, loadings in zip(self._stations, shared):
            weighted = one.inverse @ loadings
            normal[np.ix_(one.rows, one.rows)] += one.inverse
            normal[np.ix_(of_g, one.rows)] += weighted.T  # the factorisation reads the lower triangle alone
            normal[np.ix_(of_g, of_g)] += loadings.T @ weighted
        is_unknown = np.r_[~model.observations.are_of_combs(rows), np.ones(of_g.size, bool)]
        root = triangle = _inverse_root(normal if is_unknown.all() else normal[np.ix_(is_unknown, is_unknown)])
        if not is_unknown.all():
            root = np.zeros((len(triangle), is_unknown.size))
            root[:, is_unknown] = triangle
        self._shared_root = root[:, of_g].T  # [term of g, error]
        # What z and g add to each station's rows, for one sigma of each of their independent errors.
        self._common = [
            root.T[one.rows] + loadings @ self._shared_root for one, loadings in zip(self._stations, shared)
        ]
        data = [cycles[one.rows] for one, cycles in zip(self._stations, rows.cycles)]
        projected = np.zeros(len(root))
        for _ in range(2):  # the second round mends what rounding left
            right = -self._shared_root.T @ (self._shared_root @ projected)
            for one, common, cycles in zip(self._stations, self._common, data):
                right += (one.whiten @ (cycles - common @ projected)) @ one.whiten @ common
            projected += right
        self._shared = self._shared_root @ projected
        self._residuals = [
            one.whiten @ (cycles - common @ projected)
            for one, common, cycles in zip(self._stations, self._common, data)
        ]
        misfit = sum(residuals @ residuals for residuals in self._residuals) + self._shared @ self._shared
        roots = triangle, *(one.whiten for one in self._stations)
        self.log_likelihood = float(sum(np.log(np.diag(inverse)).sum() for inverse in roots) - misfit / 2)

    def each_station(self, function: Callable[[int], T]) -> list[T]:
        stations = range(len(self.rows.used))
        return side_by_side(function, stations) if self.rows.used.shape[1] > _FEW_ROWS else [*map(function, stations)]

    def _factorise(self, station: int, known: _Station | None) -> _Station:
        """Extend the factor of a `known` station, if it has the same sources and these rows begin with its rows."""
        model = self.model
        sizes = {source: model.sizes[source][station] for source in model.sources_at(station, shared=False)}
        used = np.flatnonzero(self.rows.used[station])
        differences = self.rows.differences[used]
        if not (known and known.sizes == sizes and known.begins(used, differences)):
            whiten = _inverse_root(self._covariance(station, differences))
            return _Station(used, differences, sizes, whiten, whiten.T @ whiten)
        if known.rows.size == used.size:
            return known
        added = differences[known.rows.size :]
        cross = known.whiten @ model.covariance(station, Function.whole(known.differences), Function.whole(added))
        last = _inverse_root(self._covariance(station, added) - cross.T @ cross)
        last = np.hstack([-last @ cross.T @ known.whiten, last])
        whiten = np.vstack([np.pad(known.whiten, ((0, 0), (0, len(last)))), last])
        return _Station(used, differences, sizes, whiten, np.pad(known.inverse, (0, len(last))) + last.T @ last)

    def _covariance(self, station: int, differences: sparse.csr_array) -> Array:
        covariance = self.model.covariance(station, Function.whole(differences), Function.whole(differences))
        covariance[np.diag_indices_from(covariance)] += _ROUNDING * np.diag(covariance) + 1e-10
        return covariance

    def whitened(self, station: int, columns: Array) -> tuple[Array, Array]:
        """Return columns over the fit's rows as whitened at one station, and the part of them that z and g take up."""
        one = self._stations[station]
        whitened = one.whiten @ columns[one.rows]
        return whitened, self._taken(station, whitened)

    def _taken(self, station: int, whitened: Array) -> Array:
        return np.asarray(np.linalg.multi_dot([self._common[station].T, self._stations[station].whiten.T, whitened]))

    def absorbed_noise(
        self, prediction: Prediction, pair: tuple[int, int], measured: sparse.csr_array, subtracted: sparse.csr_array
    ) -> Array:
        """Return the covariance, on a baseline, of some measured phases' noise with what is subtracted from them.

        `measured` is [result, phase], and `subtracted` holds each result's weights on the prediction.
        """
        common = subtracted @ prediction.common[pair[1]] - subtracted @ prediction.common[pair[0]]
        total = np.zeros(measured.shape[0])
        for station, sign in zip(pair, (-1, 1)):
            whitened, taken = self.whitened(station, self.model.noise(station, self.rows.differences, measured))
            total += ((subtracted @ prediction.response[station].T) * whitened.T).sum(axis=1)
            total += sign * (common * taken.T).sum(axis=1)
        return total

    def evidence(self, station: int, columns: Array) -> tuple[Array, Array]:
        """Return the normal equations of further unknowns at one station, with all others eliminated.

        `columns` is [row, set, unknown]. Each set is taken alone, and gives a matrix and a right-hand side.
        """
        one = self._stations[station]
        if station not in self._weights:
            taken = one.inverse @ self._common[station]
            self._weights[station] = one.inverse - taken @ taken.T
        used = columns[one.rows]
        weighted = (self._weights[station] @ used.reshape(len(used), math.prod(used.shape[1:]))).reshape(used.shape)
        right = np.tensordot(self._residuals[station] @ one.whiten, used, 1)
        return used.transpose(1, 2, 0) @ weighted.swapaxes(0, 1), right

    def shared_terms(self, source: ErrorSource) -> tuple[Array, Array]:
        """Return the estimate of a shared source's terms, and their errors as [term, error]."""
        none = self.rows.differences[:0]
        sources = self.model.sources_at(0, shared=True)
        ends = np.cumsum([0] + [self.model.loading(one, 0, none).shape[1] for one in sources])
        terms = slice(*ends[sources.index(source) :][:2])
        return self._shared[terms], self._shared_root[terms]

    def station_terms(self, station: int) -> dict[ErrorSource, Array]:
        """Return the estimate of each of a station's sources at each epoch, as [epoch, component], in its unit."""
        one = self._stations[station]
        weights = self._residuals[station] @ one.whiten
        found = {}
        for source in self.model.sources_at(station, shared=False):
            terms = weights @ self.model.loading(source, station, one.differences)
            size = self.model.sizes[source][station]
            found[source] = source.process @ terms.reshape(source.process.shape[1], -1) * size
        return found

    def mean(self, function: Function) -> Array:
        """Return the function's best linear estimate, as [station, combination]."""
        means = []
        for station, one in enumerate(self._stations):
            weights = Function.whole(sparse.csr_array([self._residuals[station] @ one.whiten @ one.differences]))
            shared = self.model.shared_loadings(station, function.sky)
            means.append(self.model.covariance(station, function, weights)[:, 0] + shared @ self._shared)
        return np.array(means)

    def predict(self, function: Function) -> Prediction:
        """Return the function's best linear estimate, and its errors."""

        def at_station(station: int) -> tuple[Array, Array, Array, Array]:
            one = self._stations[station]
            response = one.whiten @ self.model.covariance(station, Function.whole(one.differences), function)
            local = self.model.covariance(station, function, function)
            local -= response.T @ response
            shared = self.model.shared_loadings(station, function.sky)
            mean = self._residuals[station] @ response + shared @ self._shared
            return mean, local, shared @ self._shared_root - self._taken(station, response).T, response

        mean, local, common, response = zip(*self.each_station(at_station))
        return Prediction(np.array(mean), list(local), list(common), list(response))


def _inverse_root(matrix: Array) -> Array:
    if not matrix.size:
        return matrix
    return np.asarray(linalg.lapack.dtrtri(linalg.cholesky(matrix, lower=True, check_finite=False), lower=1)[0])


def instrument_cycles(terms: dict[ErrorSource, Array], station: int, at: Coordinates) -> Array:
    """Return a station's instrumental phase at any coordinates, from its `Fit.station_terms`."""
    cycles = np.zeros(at.epoch.size)
    for source, estimate in terms.items():
        if source.is_instrument:
            cycles += (source.partial(station, at) * estimate[at.epoch]).sum(axis=1)
    return cycles
