"""Integer least squares and its acceptance test (Teunissen 1995 and 1998). It resolves every ambiguity of a pass."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .arrays import Array
from .statistics import chi2_limit

WRONG_INTEGER_CHANCE = 1e-3  # an ambiguity that is wrong more often than this is left unresolved
_CANDIDATES = 200  # kept at each level of the search; where resolving is safe, only a few have any weight


class IntegerSolution(NamedTuple):
    """Integer combinations of the ambiguities, the most precise first.

    Entry k of `values`, `chi2` and `chance_wrong` is for the first k + 1 combinations together.
    """

    combinations: Array  # [combination, ambiguity]: integer coefficients, with an integer inverse
    sigma_cycles: Array  # of each, given those before it
    values: list[Array]
    chi2: Array
    chance_wrong: Array

    @property
    def precise(self) -> int:
        """How many combinations have no rival, whether or not they fit."""
        return int(np.flatnonzero(self.chance_wrong < WRONG_INTEGER_CHANCE).max(initial=-1)) + 1

    @property
    def accepted(self) -> int:
        """How many combinations pass the acceptance test: they have no rival, and they fit the float estimate."""
        fits = self.chi2 <= chi2_limit(np.arange(self.chi2.size) + 1.0)
        return int(np.flatnonzero((self.chance_wrong < WRONG_INTEGER_CHANCE) & fits).max(initial=-1)) + 1

    @property
    def integers(self) -> Array:
        """The likeliest value of each ambiguity."""
        if not self.values:
            return np.zeros(0)
        return np.asarray(np.rint(np.linalg.solve(self.combinations, self.values[-1])))


def resolve_integers(estimate: Array, root: Array) -> IntegerSolution:
    """Find the integers N that minimise (estimate - N)' Q^-1 (estimate - N), where Q = root root'.

    `estimate` is [ambiguity] and `root` is [ambiguity, error], both in cycles. The ambiguities are decorrelated as in
    the LAMBDA method, and then searched one combination at a time. The chance of a wrong set is the weight that
    the rival sets have in these data.
    """
    combinations, triangle = _decorrelate(root)
    sigma_cycles = np.diag(triangle)
    # Where the sigma is a cycle or more, the rivals are too many to try, and rounding's failure rate stands in.
    chance_wrong: Array = 1.0 - np.cumprod(np.where(sigma_cycles < 1, 1.0, special.erf(0.5 / (2**0.5 * sigma_cycles))))
    floating = combinations @ estimate
    candidates = np.zeros((1, 0))
    misfits = np.zeros((1, 0))  # [candidate, combination]: independent, and in sigmas
    values = []
    chi2 = np.zeros(sigma_cycles.size)
    for level, sigma in enumerate(sigma_cycles):
        expected = floating[level] - misfits @ triangle[level, :level]
        # With a sigma of a cycle all integers fit, and they would crowd out the real rivals.
        tried = np.rint(expected)[:, None] + (np.arange(-2, 3) if sigma < 1 else np.zeros(1))
        misfit = (expected[:, None] - tried) / sigma
        total = (misfits**2).sum(axis=1)[:, None] + misfit**2
        kept = np.unravel_index(np.argsort(total, axis=None)[:_CANDIDATES], total.shape)
        candidates = np.column_stack([candidates[kept[0]], tried[kept]])
        misfits = np.column_stack([misfits[kept[0]], misfit[kept]])
        values.append(candidates[0])
        chi2[level] = total[kept][0]
        rivals = np.exp((chi2[level] - total[kept][1:]) / 2).sum()
        chance_wrong[level] = max(chance_wrong[level], rivals / (1 + rivals))
    return IntegerSolution(combinations, sigma_cycles, values, chi2, chance_wrong)


def _decorrelate(root: Array) -> tuple[Array, Array]:
    """Return the combinations, and the lower triangular root of their covariance."""
    left: Array = np.eye(len(root))
    conditional = np.array(root, float)
    chosen = []
    while len(left):
        _reduce(left, conditional)
        surest = int((conditional**2).sum(axis=1).argmin())
        direction = conditional[surest] / np.linalg.norm(conditional[surest])
        chosen.append(left[surest])
        left = np.delete(left, surest, axis=0)
        conditional = np.delete(conditional - np.outer(conditional @ direction, direction), surest, axis=0)
    combinations = np.reshape(chosen, (len(root), len(root)))
    return combinations, triangular_root(combinations @ root)


def _reduce(combinations: Array, root: Array) -> None:
    """Subtract multiples of one combination from another, in place, for as long as that lowers a variance."""
    while len(root) > 1:
        covariance = root @ root.T
        variance = np.diag(covariance)
        multiple = np.rint(covariance / variance) * (1 - np.eye(variance.size))
        saving = multiple * (2 * covariance - multiple * variance) / variance[:, None]
        one, other = np.unravel_index(saving.argmax(), saving.shape)
        if saving[one, other] < 1e-6:
            return
        combinations[one] -= multiple[one, other] * combinations[other]
        root[one] -= multiple[one, other] * root[other]


def triangular_root(root: Array) -> Array:
    """Return the Cholesky factor of `root root'` without forming that product, which would lose half the digits."""
    if not len(root):
        return np.zeros((0, 0))
    triangle = np.asarray(np.linalg.qr(root.T, mode="r")).T
    return np.asarray(triangle * np.where(np.diag(triangle) < 0, -1, 1))


def covariance_root(covariance: Array, floor: float = 0.0) -> Array:
    """Return a square root of a covariance, with every variance raised to `floor` that rounding has left below it."""
    variance, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(np.maximum(variance, floor)))


class Unwrapping(NamedTuple):
    """Phases with their integer ambiguities resolved."""

    cycles: Array  # [phase]: what was subtracted from each
    solution: IntegerSolution
    chi2: float  # of the unwrapped phases
    log_likelihood: float  # of the wrapped ones

    @property
    def chance_wrong(self) -> float:
        return float(self.solution.chance_wrong[-1]) if self.solution.values else 0.0

    @property
    def is_precise(self) -> bool:
        return self.chance_wrong < WRONG_INTEGER_CHANCE

    @property
    def fits(self) -> bool:
        return bool(self.chi2 <= chi2_limit(self.cycles.size))


def unwrap_phases(residual_cycles: Array, root: Array, ambiguities: Array) -> Unwrapping:
    """Fit `residual_cycles = ambiguities N + error` for integers N, where the error's covariance is `root root'`.

    `residual_cycles` is measured minus predicted phase, as [phase]. `ambiguities` is [phase, ambiguity], and says
    which integers are in each phase. It may have no columns.
    """
    triangle = triangular_root(root)
    whitened = linalg.solve_triangular(triangle, np.column_stack([ambiguities, residual_cycles]), lower=True)
    basis, design = np.linalg.qr(whitened[:, :-1])
    projected = basis.T @ whitened[:, -1]
    inverse = np.linalg.inv(design)
    solution = resolve_integers(inverse @ projected, inverse)
    chi2 = float(np.sum((whitened[:, -1] - basis @ projected) ** 2) + solution.chi2[-1:].sum())
    # A sum over the integers of a wide Gaussian is its integral.
    widths = np.maximum((2 * np.pi) ** 0.5 * solution.sigma_cycles, 1)
    log_likelihood = float(np.log(widths).sum() - np.log(np.diag(triangle)).sum() - chi2 / 2)
    return Unwrapping(ambiguities @ solution.integers, solution, chi2, log_likelihood)


def unwrap_across_frequency(
    frequency_hz: Array, phase_cycles: Array, variance: Array, initial_s: float, sigma_s: float
) -> tuple[Array, Unwrapping]:
    """Unwrap phases that are `frequency x delay + constant`, given an initial delay and its sigma.

    This is the cascade from narrow tone spacings to wide ones of Chen et al. 2012, section 2.1. The returned phases
    are relative to the first.
    """
    span_hz = frequency_hz[1:] - frequency_hz[0]
    measured_cycles = phase_cycles[1:] - phase_cycles[0]
    noise = np.column_stack([np.full(span_hz.size, -(variance[0] ** 0.5)), np.diag(np.sqrt(variance[1:]))])
    root = np.column_stack([noise, span_hz * sigma_s])
    found = unwrap_phases(measured_cycles - span_hz * initial_s, root, np.eye(span_hz.size))
    return np.r_[0, measured_cycles - found.cycles], found
