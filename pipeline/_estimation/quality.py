"""Detection, identification and adaptation (Teunissen 1990): the data test the model, and it is mended until they fit.

Both remedies add `B B'` to the covariance. With the normal equations A, b of B's terms, and A = V diag(l) V', the
logarithm of the likelihood gains sum((V'b)^2 / (1 + l) - log(1 + l)) / 2. For a step, the first part is half the square
of Baarda's w. For an error source, B is its columns times the root of the variance that is added.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common import Array, Mask
from .error_sources import ErrorSource
from .least_squares import Fit
from .linear_model import Model
from .observations import Rows
from .steps import Alternatives, Kind, Step

# What an alternative must gain, as the logarithm of a likelihood ratio. A step in one unknown then needs 4.9 sigma,
# which noise reaches once in a million tests; a pass has some thousands. A rate has one test at each station, and needs
# 4 sigma. In the last point an outlier and a step look alike, and the step is preferred.
_STEP_COST = 9.0
_COSTS = {"step": _STEP_COST, "epoch": _STEP_COST, "point": _STEP_COST + 1, "bend": _STEP_COST, "ramp": 5.0}
_COST_PER_UNKNOWN = 3.0
_GROWTH_COST = 3.0  # for all stations together; noise reaches it less than once in a hundred passes
_RIVAL_MARGIN = 5.0  # an explanation that is at most this much less likely than the best cannot be ruled out
_STEP_SHARE = 0.2  # a step goes first if it explains this share of what a raised source would, which would hide it
_FACTORS = 10 ** (np.arange(-24, 41) / 8)  # that are tried on a source's size
_LEANING = 1.0  # may be given up for a larger size
_MOST_ROUNDS = 60
_LIKELY_SOURCES = 3
_SURE_GAIN = 300.0  # a raised source never explains so much as well as a step does
DETECTABLE_SIGMAS = math.sqrt(2 * (_STEP_COST + 2 * _COST_PER_UNKNOWN)) + 2  # found 98 times in a hundred


class _Growth(NamedTuple):
    gain: float  # beyond its cost
    source: ErrorSource
    size: Array
    cost: float = 0.0


class _Candidate(NamedTuple):
    gain: float  # beyond its cost
    step: Step


class Tester:
    """Tests a model against one set of rows."""

    def __init__(
        self,
        alternatives: Alternatives,
        model: Model,
        rows: Rows,
        shapes: Collection[str],
        may_grow: tuple[str, ...] = ("",),
        *,
        may_fall: bool = True,
    ) -> None:
        """Steps are looked for at moments of these `shapes`. Sources whose names begin as in `may_grow` are tested.

        With `may_fall`, one that earlier tests raised can come down again.
        """
        self._alternatives = alternatives
        self._rows = rows
        self._may_fall = may_fall
        self._rival_growths: list[tuple[ErrorSource, Array, list[_Growth]]] = []  # with the size before it was raised
        self._sources = [
            source
            for source in model.sizes
            if source.growth > 1 and source.name.startswith(may_grow) and rows.used.size
        ]
        self._has_comb = np.asarray(rows.used[:, model.observations.are_of_combs(rows)].any(axis=1))
        self._tests = [
            StepColumns(alternatives, model, rows, shape, self._kinds(shape, has_comb=self._has_comb.any()))
            for shape in shapes
            if rows.used.size and alternatives.has(shape)
        ]

    def _kinds(self, shape: str, *, has_comb: bool | np.bool_) -> list[Kind]:
        return [kind for kind in self._alternatives.kinds[shape] if has_comb or kind.seen_by == "sky"]

    def adapt(self, fit: Fit, found: Collection[Step] = ()) -> tuple[Fit, list[Step]]:
        """Add steps and raise error sources until the data call for no more, and then review each step.

        `found` are earlier steps of the model. They are tested again like the new ones, and returned with them.
        """
        fit, steps = self._extend(fit, list(found), _STEP_SHARE)
        has_changed = False
        for step in steps.copy():
            steps.remove(step)
            fit, kept = self._review(fit, step)
            steps += kept
            has_changed |= [(one.kind.name, one.moment) for one in kept] != [(step.kind.name, step.moment)]
        return self._extend(fit, steps, 1.0) if has_changed else (fit, steps)

    def _extend(self, fit: Fit, steps: list[Step], share: float) -> tuple[Fit, list[Step]]:
        """Add to the model whichever gains the most likelihood, a step or a larger error source, until nothing does.

        A step is preferred once it gains more than `share` of what the best error source would.
        """
        growths = self._growths(fit, self._sources)
        is_complete = may_step = True
        for _ in range(_MOST_ROUNDS):
            best = self._best_step(fit) if may_step or is_complete else None
            may_step = best is not None
            needed = 1.0 if best and best.step.moment.shape == "bend" else share  # an orbit bends too
            if best and best.gain > needed * max((growth.gain for growth in growths), default=0):
                fit = Fit(fit.model.with_sources([best.step]), self._rows, fit)
                steps.append(best.step)
            elif grown := self._grown(fit, growths):
                fit = grown
            elif not is_complete:
                growths = self._growths(fit, self._sources)
                is_complete = True
                continue
            else:
                break
            # Trying every source is slow, so those that looked likely are tried again first.
            growths = self._growths(fit, [growth.source for growth in growths[:_LIKELY_SOURCES]])
            is_complete = False
        return fit, steps

    def _growths(self, fit: Fit, sources: Iterable[ErrorSource]) -> list[_Growth]:
        """Return each source's best change of size, if it gains anything, the likeliest first."""
        best = (max(_changes(fit, source, may_fall=self._may_fall), key=lambda one: one.gain) for source in sources)
        return sorted((growth for growth in best if growth.gain > 0), key=lambda growth: -growth.gain)

    def _grown(self, fit: Fit, growths: list[_Growth], least: float = 0.0) -> Fit | None:
        """Return the fit with the best of these changes, if it gains `least`. Their gains are only estimates."""
        best = None
        for growth in growths[:_LIKELY_SOURCES]:
            if growth.gain > least + _LEANING * (best is not None):
                grown = Fit(fit.model.resized(growth.source, growth.size), self._rows, fit)
                if (gain := grown.log_likelihood - fit.log_likelihood - growth.cost) > least:
                    best = grown, growth.source
                    least = gain
        if best is None:
            return None
        grown, source = best
        if (grown.model.sizes[source] > fit.model.sizes[source]).any():
            rivals = [one for one in growths if one.source is not source and abs(one.gain - least) < _RIVAL_MARGIN]
            self._rival_growths.append((source, fit.model.sizes[source], rivals))
        return grown

    def with_rival_sources(self, model: Model) -> Model:
        """Where the data left open which error source had to be raised, raise all that would have served."""
        for source, before, rivals in self._rival_growths:
            for rival in rivals if np.any(model.sizes.get(source, 0) > before) else ():
                model = model.resized(rival.source, np.maximum(model.sizes[rival.source], rival.size))
        return model

    def _review(self, fit: Fit, step: Step) -> tuple[Fit, list[Step]]:
        """Take a step out and put the best explanation in its place, which later changes may have altered."""
        fit = Fit(fit.model.without(step), self._rows, fit)
        best = self._best_step(fit)
        if best is None:
            return fit, []
        is_sure = best.gain > _SURE_GAIN and best.step.moment.shape not in ("ramp", "bend")
        growths = [] if is_sure else self._growths(fit, self._sources)
        if grown := self._grown(fit, growths, best.gain):
            return grown, []
        if best.step.moment.shape == "ramp":
            rivals = [growth for growth in growths if abs(growth.gain - best.gain) < _RIVAL_MARGIN]
            self._rival_growths.append((best.step, np.zeros(1), rivals))
        return Fit(fit.model.with_sources([best.step]), self._rows, fit), [best.step]

    def _best_step(self, fit: Fit) -> _Candidate | None:
        return max(self._candidates(fit, 0.0), key=lambda candidate: candidate.gain, default=None)

    def rivals(self, fit: Fit, step: Step) -> list[Step]:
        """Return the other steps that would explain the data about as well as this one, the likeliest first."""
        candidates = sorted(
            self._candidates(Fit(fit.model.without(step), self._rows, fit), _RIVAL_MARGIN), key=lambda one: -one.gain
        )
        rivals = (one.step for one in candidates if one.gain >= candidates[0].gain - _RIVAL_MARGIN)
        same = step.station, step.kind.name, step.kind.leading, step.kind.seen_by, step.moment
        return [
            one
            for one in rivals
            if (one.station, one.kind.name, one.kind.leading, one.kind.seen_by, one.moment) != same
        ]

    def _candidates(self, fit: Fit, margin: float) -> Iterator[_Candidate]:
        """Yield each station's alternatives that are within `margin` of its best, and gain no less than minus that."""
        evidence = fit.each_station(lambda station: [columns.evidence(fit, station) for columns in self._tests])
        for station in np.flatnonzero(fit.rows.used.any(axis=1)).tolist():
            tests = []
            for columns, (normal, right) in zip(self._tests, evidence[station]):
                kinds = self._kinds(columns.shape, has_comb=self._has_comb[station])
                cost = _COSTS[columns.shape]
                tests += [(kind, _gain(normal, right, kind) - cost, columns.moments, normal, right) for kind in kinds]
            tests = [test for test in tests if test[0].name != "oscillator" or self._may_be_oscillator(station, *test)]
            least = max([0.0, *(test[1].max(initial=0) for test in tests)]) - margin
            for kind, gain, moments, normal, right in tests:
                for place in np.flatnonzero(gain >= least):
                    yield _Candidate(
                        gain[place], self._step(station, kind, moments[place], normal[place], right[place])
                    )

    def _may_be_oscillator(
        self, station: int, kind: Kind, gain: Array, moments: list[int], normal: Array, right: Array
    ) -> bool:
        """An oscillator turns the phase. A group delay that runs off while the phase stands still has another cause."""
        if gain[0] < -_RIVAL_MARGIN:
            return False
        offset_hz, _ = self._step(station, kind, moments[0], normal[0], right[0]).estimate
        return abs(offset_hz) < 2 * abs(self._alternatives.fringe_rate_hz(station))

    def _step(self, station: int, kind: Kind, number: int, normal: Array, right: Array) -> Step:
        """Return a step of this kind at moment `number`, with its size and sigma from the normal equations of its
        terms.
        """
        alternatives = self._alternatives
        moment = alternatives.moments[number]
        covariance = step_covariance(normal, kind)
        estimate = kind.sizes * (covariance @ (kind.sizes * right))
        sigma = kind.sizes * np.sqrt(abs(np.diag(covariance)))
        if moment.shape == "ramp":  # over hours, a needlessly wide prior would cost precision
            kind = kind._replace(sizes=np.minimum(kind.sizes, 10 * (abs(estimate) + sigma)))
        if moment.shape == "bend":  # its size goes into the budget
            kind = kind._replace(sizes=np.minimum(kind.sizes, abs(estimate) + sigma))
            sigma = np.hypot(sigma, estimate / 10)  # it lies anywhere between two epochs
        if moment.shape == "step" and moment.point >= 0:  # its size depends on when it was
            sigma = np.hypot(sigma, estimate / 2)
        step = alternatives.step(station, kind, moment, alternatives.processes[:, number])
        return (
            replace(step, estimate=(float(estimate[kind.leading]), float(sigma[kind.leading]))) if kind.unit else step
        )


class StepColumns:
    """What the unknowns of a step would add to some rows, at each moment of one shape."""

    def __init__(self, alternatives: Alternatives, model: Model, rows: Rows, shape: str, kinds: list[Kind]) -> None:
        at = model.observations.coordinates
        self.shape = shape
        self.moments = [number for number, moment in enumerate(alternatives.moments) if moment.shape == shape]
        self._is_used = np.any([kind.sizes for kind in kinds], axis=0)
        in_phases = (
            alternatives.processes[:, self.moments][at.epoch, :, None]
            * alternatives.partial(at)[:, None, self._is_used]
        )
        in_rows = rows.differences @ in_phases.reshape(at.epoch.size, -1)
        self._columns = in_rows.reshape(len(in_rows), *in_phases.shape[1:])

    def evidence(self, fit: Fit, station: int) -> tuple[Array, Array]:
        """Return the normal equations at each moment, over all the unknowns of `Alternatives.partial`."""
        normal, right = fit.evidence(station, self._columns)
        spread = np.eye(self._is_used.size)[self._is_used]
        return spread.T @ normal @ spread, right @ spread


def step_covariance(normal: Array, kind: Kind) -> Array:
    """Return the covariance of a step's unknowns given the data, in units of their a priori sizes."""
    return np.linalg.inv(np.eye(kind.sizes.size) + kind.sizes[:, None] * normal * kind.sizes)


def _gain(normal: Array, right: Array, kind: Kind) -> Array:
    """For each moment: half the chi-square that a step explains, minus the cost of its measurable unknowns."""
    used = np.flatnonzero(kind.sizes)
    sizes = kind.sizes[used]
    information, directions = np.linalg.eigh(sizes[:, None] * normal[:, used][:, :, used] * sizes)
    information = np.maximum(information, 1e-12 * information[:, -1:].clip(0))
    projected = np.einsum("mu,muv->mv", right[:, used] * sizes, directions)
    unknowns = (information / (1 + information)).sum(axis=1)
    return np.asarray((projected**2 / (1 + information)).sum(axis=1) / 2 - _COST_PER_UNKNOWN * unknowns)


def _changes(fit: Fit, source: ErrorSource, *, may_fall: bool) -> Iterator[_Growth]:
    """Yield the best change of the size that the stations have in common, and of each station's alone.

    The common size never falls below the table's, nor a station's below the common one.
    """
    size = fit.model.sizes[source]
    raised = size / source.size
    is_common = raised < raised.min() * 1.01

    def change(gain: Array, factors: Array, stations: Mask, cost: float) -> _Growth:
        gain = np.where((may_fall and source.may_fall) | (factors >= 1), gain, -np.inf)
        # With few degrees of freedom the likeliest size is too often too small, so the choice leans to the larger.
        factor = factors[np.argmax(np.where(gain > gain.max() - _LEANING, gain + np.log(factors) / 2, -np.inf))]
        cost = cost + source.rarity * (raised.max() == 1) if factor > 1 else _GROWTH_COST / 2
        resized = np.where(stations, size * factor, size)
        if stations is is_common:
            resized = np.maximum(resized, raised.min() * factor * source.size)
        return _Growth(gain.max() - cost, source, resized, cost - _LEANING)

    common = np.clip(_FACTORS * raised.min(), 1, max(source.growth, raised.min())) / raised.min()
    if source.is_shared:
        terms, errors = fit.shared_terms(source)
        yield change(
            _likelihood(*_spectrum(np.eye(terms.size) - errors @ errors.T, terms), common),
            common,
            is_common,
            _GROWTH_COST,
        )
        return
    stations = np.flatnonzero(fit.rows.used.any(axis=1)).tolist()
    # What all stations share is unknown, so together they have one station's worth of freedom less.
    kept = 1 - 1 / len(stations) if is_common.all() else 1.0
    together = np.zeros(_FACTORS.size)

    def spectrum(station: int) -> tuple[Array, Array]:
        normal, right = fit.evidence(station, fit.model.loading(source, station, fit.rows.differences)[:, None])
        return _spectrum(normal[0], right[0])

    spectra = fit.each_station(spectrum)
    for station in stations:
        information, power = spectra[station]
        if is_common[station]:
            together += kept * _likelihood(information / kept, power / kept, common)
        if len(stations) > 2:
            alone = (
                np.clip(_FACTORS * raised[station], raised.min(), max(source.growth, raised.min())) / raised[station]
            )
            cost = _GROWTH_COST + is_common[station] * (1 + math.log(len(stations)))
            yield change(_likelihood(information, power, alone), alone, np.arange(size.size) == station, cost)
    yield change(together, common, is_common, _GROWTH_COST)


def _spectrum(normal: Array, right: Array) -> tuple[Array, Array]:
    information, directions = np.linalg.eigh(normal)
    return np.maximum(information, 1e-12 * max(information[-1], 0)), (right @ directions) ** 2


def _likelihood(information: Array, power: Array, factors: Array) -> Array:
    """Return the gain in the likelihood's logarithm for each factor on a source's size."""
    added = factors[:, None] ** 2 - 1
    spread = 1 + added * np.minimum(information, 1)
    return np.asarray((added * power / spread - np.log(spread)).sum(axis=1) / 2)
