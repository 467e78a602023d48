"""Detection, identification and adaptation (Teunissen 1990): the data test the model, and it is mended until they fit.

Both remedies add `B B'` to the covariance. With the normal equations A, b of B's terms, and A = V diag(l) V', the
logarithm of the likelihood gains sum((V'b)^2 / (1 + l) - log(1 + l)) / 2. For a step, the first part is half the square
of Baarda's w. For an error source, B is its columns times the root of the variance that is added.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common import Array
from .error_sources import ErrorSource
from .least_squares import Fit, Model
from .observations import Rows
from .steps import Alternatives, Kind, Step

# What an alternative must gain, as the logarithm of a likelihood ratio. A step in one unknown then needs 4.9 sigma,
# which noise reaches once in a million tests; a pass has some thousands.
_STEP_COST = 9.0
_COST_PER_UNKNOWN = 3.0
_GROWTH_COST = 3.0  # for all stations together; noise reaches it less than once in a hundred passes
_RIVAL_MARGIN = 5.0  # a step that is at most this much less likely than the best cannot be ruled out
_STEP_SHARE = 0.2  # a step goes first if it explains this share of what a raised source would, which would hide it
_FACTORS = 10 ** (np.arange(-16, 33) / 8)  # that are tried on a source's size
_MOST_ROUNDS = 40
DETECTABLE_SIGMAS = math.sqrt(2 * (_STEP_COST + 2 * _COST_PER_UNKNOWN)) + 2  # found 98 times in a hundred


class _Growth(NamedTuple):
    gain: float  # beyond its cost
    source: ErrorSource
    size: Array


class _Candidate(NamedTuple):
    gain: float  # beyond its cost
    step: Step


class Tester:
    """Tests a model against one set of rows."""

    def __init__(self, alternatives: Alternatives, model: Model, rows: Rows, shapes: Collection[str]) -> None:
        """`shapes` are those of the moments at which steps are looked for."""
        self._alternatives = alternatives
        self._rows = rows
        self._moments = [number for number, moment in enumerate(alternatives.moments) if moment.shape in shapes]
        self._columns = step_columns(alternatives, model, rows, self._moments)

    def adapt(self, model: Model, found: Collection[Step] = ()) -> tuple[Model, list[Step]]:
        """Raise error sources and add steps, the likeliest first, until the data call for no more.

        `found` are earlier steps of the model. They are tested again like the new ones, which are returned with them.
        """
        steps = list(found)
        reviewed: set[Step] = set()
        for _ in range(_MOST_ROUNDS):
            fit = Fit(model, self._rows)
            best = max(self._candidates(fit, 0.0), key=lambda candidate: candidate.gain, default=None)
            growth = _best_growth(fit)
            if best and best.gain > max(_STEP_SHARE * growth.gain, 0):
                model = model.with_sources([best.step])
                steps.append(best.step)
            elif growth.gain > 0:
                model = model.resized(growth.source, growth.size)
            elif waiting := [step for step in steps if step not in reviewed]:
                changed = False
                for step in waiting:
                    steps.remove(step)
                    model, kept = self._review(model.without(step))
                    steps += kept
                    reviewed.update(kept)
                    changed |= [one.moment for one in kept] != [step.moment]
                if not changed:
                    break
            else:
                break
        return model, steps

    def _review(self, model: Model) -> tuple[Model, list[Step]]:
        """Put the best explanation in the place of a step that was taken out, since later ones may have changed it."""
        fit = Fit(model, self._rows)
        best = max(self._candidates(fit, 0.0), key=lambda candidate: candidate.gain, default=None)
        if best is None or best.gain <= 0:
            return model, []
        if (growth := _best_growth(fit)).gain > best.gain:
            return model.resized(growth.source, growth.size), []
        return model.with_sources([best.step]), [best.step]

    def rivals(self, model: Model, step: Step) -> list[Step]:
        """Return the steps that would explain the data about as well as this one, the likeliest first."""
        candidates = sorted(
            self._candidates(Fit(model.without(step), self._rows), _RIVAL_MARGIN), key=lambda one: -one.gain
        )
        return [one.step for one in candidates if one.gain >= candidates[0].gain - _RIVAL_MARGIN]

    def _candidates(self, fit: Fit, margin: float) -> Iterator[_Candidate]:
        """Yield each station's alternatives that are within `margin` of its best, and gain no less than minus that."""
        alternatives = self._alternatives
        shapes = np.array([alternatives.moments[number].shape for number in self._moments])
        for station in np.flatnonzero(fit.rows.used.any(axis=1)).tolist() if self._moments else ():
            normal, right = fit.evidence(station, self._columns)
            tests = [
                (kind, places, _gain(normal[places], right[places], kind))
                for shape, kinds in alternatives.kinds.items()
                if (places := np.flatnonzero(shapes == shape)).size
                for kind in kinds
            ]
            least = max(0.0, *(gain.max() for _, _, gain in tests)) - margin
            for kind, places, gain in tests:
                for place, value in zip(places[gain >= least], gain[gain >= least]):
                    yield _Candidate(
                        value, self._step(station, kind, self._moments[place], normal[place], right[place])
                    )

    def _step(self, station: int, kind: Kind, number: int, normal: Array, right: Array) -> Step:
        alternatives = self._alternatives
        moment = alternatives.moments[number]
        covariance = np.linalg.inv(np.eye(kind.sizes.size) + kind.sizes[:, None] * normal * kind.sizes)
        estimate = kind.sizes * (covariance @ (kind.sizes * right))
        sigma = kind.sizes * np.sqrt(abs(np.diag(covariance)))
        if moment.shape == "ramp":  # over hours, a needlessly wide prior would cost precision
            kind = kind._replace(sizes=np.minimum(kind.sizes, 10 * (abs(estimate) + sigma)))
        step = alternatives.step(station, kind, moment, alternatives.processes[:, number])
        return replace(step, estimate=(estimate[kind.leading], sigma[kind.leading])) if kind.unit else step


def step_columns(alternatives: Alternatives, model: Model, rows: Rows, moments: list[int]) -> Array:
    """Return what each unknown of a step would add to the rows, as [row, moment, unknown]."""
    at = model.observations.coordinates
    columns = alternatives.processes[np.ix_(at.epoch, moments)][:, :, None] * alternatives.partial(at)[:, None, :]
    return np.reshape(rows.differences @ columns.reshape(at.epoch.size, -1), (rows.used.shape[1], *columns.shape[1:]))


def _gain(normal: Array, right: Array, kind: Kind) -> Array:
    """For each moment: half the chi-square that a step explains, minus the cost of the unknowns that the data bear on."""
    used = np.flatnonzero(kind.sizes)
    sizes = kind.sizes[used]
    information, directions = np.linalg.eigh(sizes[:, None] * normal[:, used][:, :, used] * sizes)
    information = np.maximum(information, 1e-12 * information[:, -1:].clip(0))
    projected = np.einsum("mu,muv->mv", right[:, used] * sizes, directions)
    unknowns = (information / (1 + information)).sum(axis=1)
    return np.asarray((projected**2 / (1 + information)).sum(axis=1) / 2 - _STEP_COST - _COST_PER_UNKNOWN * unknowns)


def _best_growth(fit: Fit) -> _Growth:
    """Return the change of one error source's size that gains most. No size falls below the table's."""
    sources = [source for source in fit.model.sizes if source.may_grow]
    options = (growth for source in sources for growth in _growths(fit, source)) if fit.rows.used.size else ()
    return max(options, key=lambda growth: growth.gain, default=_Growth(0.0, sources[0], np.zeros(0)))


def _growths(fit: Fit, source: ErrorSource) -> Iterator[_Growth]:
    """Yield the best change at all stations together, and at each alone."""
    size = fit.model.sizes[source]
    factors = np.maximum(_FACTORS[:, None], source.size / size)  # [factor, station]

    def growth(gain: Array, stations: list[int], cost: float) -> _Growth:
        # With few degrees of freedom the likeliest size is too often too small, so the choice leans to the larger.
        chosen = int(np.argmax(np.where(gain > gain.max() - 1, gain + np.log(_FACTORS) / 2, -np.inf)))
        resized = size.copy()
        resized[stations] *= factors[chosen, stations]
        return _Growth(gain.max() - (cost if _FACTORS[chosen] > 1 else 1.5), source, resized)

    if source.is_shared:
        terms, errors = fit.shared_terms(source)
        spectrum = _spectrum(np.eye(terms.size) - errors @ errors.T, terms)
        yield growth(_likelihood(*spectrum, factors[:, 0]), list(range(size.size)), _GROWTH_COST)
        return
    stations = np.flatnonzero(fit.rows.used.any(axis=1)).tolist()
    # What all stations share is unknown, so together they have one station's worth of freedom less.
    kept = 1 - 1 / len(stations)
    together = np.zeros(_FACTORS.size)
    for station in stations:
        normal, right = fit.evidence(station, fit.model.loading(source, station, fit.rows.differences)[:, None])
        information, power = _spectrum(normal[0], right[0])
        together += kept * _likelihood(information / kept, power / kept**2, factors[:, station])
        if len(stations) > 2:
            cost = _GROWTH_COST + 1 + math.log(len(stations))
            yield growth(_likelihood(information, power, factors[:, station]), [station], cost)
    yield growth(together, stations, _GROWTH_COST)


def _spectrum(normal: Array, right: Array) -> tuple[Array, Array]:
    information, directions = np.linalg.eigh(normal)
    return np.maximum(information, 1e-12 * max(information[-1], 0)), (right @ directions) ** 2


def _likelihood(information: Array, power: Array, factors: Array) -> Array:
    """Return the gain in the likelihood's logarithm for each factor on a source's size."""
    added = factors[:, None] ** 2 - 1
    spread = 1 + added * np.minimum(information, 1)
    return np.asarray((added * power / spread - np.log(spread)).sum(axis=1) / 2)
