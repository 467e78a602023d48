"""The error sources at their present sizes, as the covariance that they give any linear function of the phases."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._common import Array
from .error_sources import ErrorSource
from .geometry import Geometry
from .observations import Observations


class Function(NamedTuple):
    """Linear combinations, as [combination, phase], of the three parts of each station's phases."""

    instrument: sparse.csr_array
    sky: sparse.csr_array  # all that is left in the delays, the clocks' noise included
    noise: sparse.csr_array

    @classmethod
    def whole(cls, weights: sparse.csr_array) -> "Function":
        return cls(weights, weights, weights)


@dataclass(frozen=True)
class Model:
    """The error sources of a pass, with their present sizes."""

    geometry: Geometry
    sizes: dict[ErrorSource, Array]  # [station]
    _columns: dict[tuple[ErrorSource, int | bytes], Array] = field(default_factory=dict)

    @property
    def observations(self) -> Observations:
        return self.geometry.observations

    def with_sources(self, sources: Iterable[ErrorSource]) -> "Model":
        stations = np.ones(self.observations.stations)
        return replace(self, sizes=self.sizes | {source: source.size * stations for source in sources})

    def without(self, *sources: ErrorSource) -> "Model":
        return replace(self, sizes={source: size for source, size in self.sizes.items() if source not in sources})

    def resized(self, source: ErrorSource, size: Array) -> "Model":
        return replace(self, sizes=self.sizes | {source: size})

    def sources_at(self, station: int, *, shared: bool) -> list[ErrorSource]:
        return [
            source
            for source, size in self.sizes.items()
            if source.is_shared == shared and size[station] > (source.size if source.is_latent else 0)
        ]

    def loading(self, source: ErrorSource, station: int, weights: sparse.csr_array) -> Array:
        """Return what each term of a source adds to combinations of a station's phases, as [combination, term]."""
        if (source, station) not in self._columns:
            at = self.observations.coordinates
            partial = source.partial(station, at)
            if self.observations.has_combs and source.seen_by != "both":
                partial = partial * np.equal(at.is_comb, source.seen_by == "comb")[:, None]
            # Most sources have the same partial derivatives at every station, and one copy serves them all.
            key = source, partial.tobytes()
            if key not in self._columns:
                columns = source.process[at.epoch][:, :, None] * partial[:, None, :]
                self._columns[key] = columns.reshape(at.epoch.size, -1)
            self._columns[source, station] = self._columns[key]
        loading: Array = weights @ self._columns[source, station]
        loading *= self.sizes[source][station]
        return loading

    def _loadings(self, sources: Iterable[ErrorSource], station: int, weights: sparse.csr_array) -> Array:
        return np.hstack([np.zeros((weights.shape[0], 0)), *(self.loading(one, station, weights) for one in sources)])

    def shared_loadings(self, station: int, weights: sparse.csr_array) -> Array:
        """As `loading`, for all the sources that stations share. They are all of the sky."""
        return self._loadings(self.sources_at(station, shared=True), station, weights)

    def noise(self, station: int, one: sparse.csr_array, other: sparse.csr_array) -> Array:
        """Return the covariance that thermal noise gives two sets of combinations of a station's phases."""
        return np.asarray((one.multiply(self.observations.variance[station]) @ other.T).toarray())

    def covariance(self, station: int, one: Function, other: Function) -> Array:
        """Return the covariance of two functions, from a station's noise and the sources that are its alone."""
        total = self.noise(station, one.noise, other.noise)
        for is_instrument, first, second in ((True, one.instrument, other.instrument), (False, one.sky, other.sky)):
            sources = [item for item in self.sources_at(station, shared=False) if item.is_instrument == is_instrument]
            # A combination is often of one part alone, and its zeros are left out of the product.
            rows, columns = (np.flatnonzero(np.diff(weights.indptr)) for weights in (first, second))
            left = self._loadings(sources, station, first[rows])
            right = left if first is second else self._loadings(sources, station, second[columns])
            is_whole = (rows.size, columns.size) == total.shape
            total[... if is_whole else np.ix_(rows, columns)] += left @ right.T
        return total

    def prior_variance(self, source: ErrorSource, a: int, b: int, weights: sparse.csr_array) -> Array:
        """Return the variance that a source gives linear combinations of the phases on a baseline."""
        first, second = (self.loading(source, station, weights) for station in (a, b))
        return np.asarray(((second - first) ** 2 if source.is_shared else first**2 + second**2).sum(axis=1))
