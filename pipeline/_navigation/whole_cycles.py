"""Each arc's whole cycles, the offset on the sky and the zenith delays, solved together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._common import WRONG_INTEGER_CHANCE, Array, IntegerSearch, Mask, chi2_limit, search_integers
from .._model import C
from .budget import X_BAND_HZ, Sky
from .cycle_model import CycleModel, Epoch, Fit, Media, Priors
from .sky_offset import SkyOffset

_SLOW = 2 ** np.array([0, 0.5, 1, 1.5, 2, 2.5, 3])  # the media that are weighed, over their least; more is a misfit
_QUICK = np.array([0, 1, 3, 9])
_QUANTILE = 0.8  # of the slow media that the data allow, to err on the safe side
_MISFIT_CHANCE = 1e-3
_MOST_INTEGERS = 100  # in one search, whose cost goes as their fourth power
_UNKNOWN_CYCLES = 1e3  # an arc with this sigma is not searched
_UNKNOWN_RAD = 1e-4  # an offset with this sigma has not been measured


class Offsets(NamedTuple):
    """The mean over the pass, where it has been measured."""

    group: SkyOffset | None = None
    floating: SkyOffset | None = None
    fixed: SkyOffset | None = None


class CycleSolution(NamedTuple):
    cycles: Array  # [arc]: to be taken from its phase
    covariance: Array  # of those
    is_fixed: Mask  # [arc]
    chance_wrong: float  # of the set that is fixed; if none is, of the likeliest whole set
    fits: bool
    sigma_cycles: float  # of the least sure whole number, given the others
    needed_cycles: float  # the sigma with which all would be fixed
    middle_s: float
    offsets: Offsets
    drift: SkyOffset | None  # in a second
    zenith_m: Array  # [station, 2]: the estimate, and its sigma
    ionosphere_m: Array  # likewise, at X band
    media: Media

    def media_sigma_s(self, pair: tuple[int, int], sky: Sky | None, sky_hz: float) -> float:
        """Of what the two sources do not share, and so is left in a referenced delay."""
        dispersion = (X_BAND_HZ / sky_hz) ** 2
        variance_s2 = (self.media.slow_s**2 + self.media.quick_s**2) * (1 + dispersion**2) / 2
        variance_s2 += self.media.daily_s**2 + (self.media.changing_s * dispersion) ** 2
        if sky:
            variance_s2 += np.sum((self.zenith_m[list(pair)] * sky.troposphere[:, None] / C) ** 2)
            variance_s2 += np.sum((self.ionosphere_m[list(pair)] * sky.shell[:, None] * dispersion / C) ** 2)
        return float(variance_s2**0.5)


def solve_cycles(epochs: Sequence[Epoch], skew_cycles: Array, priors: Priors, *, may_fix: bool = True) -> CycleSolution:
    """`skew_cycles` is, for each arc, how far from a whole number its cycles may be."""
    on_sky = all(epoch.partial_s is not None for epoch in epochs)
    if not on_sky:  # a steady offset is no steady delay, since the Earth turns
        priors = priors._replace(drift_rad_per_s=None)
    model = CycleModel(epochs, skew_cycles.size, priors, on_sky=on_sky)
    media, floating = _weigh_media(model)
    fits = _agrees(floating.chi2, model.freedom)
    if not fits and priors.drift_rad_per_s is not None:
        return solve_cycles(epochs, skew_cycles, priors._replace(drift_rad_per_s=None), may_fix=False)
    excess = 1.0 if fits else floating.chi2 / model.freedom
    floating = floating._replace(covariance=floating.covariance * excess)

    cycles = model.unknowns["cycles"]
    arc_sigma = np.sqrt(np.diag(floating.covariance)[cycles] + skew_cycles**2)
    tried = np.argsort(arc_sigma)[: min(int((arc_sigma < _UNKNOWN_CYCLES).sum()), _MOST_INTEGERS)]
    covariance = floating.covariance[np.ix_(tried, tried)] + np.diag(skew_cycles[tried] ** 2)
    search = search_integers(floating.value[tried], covariance) if tried.size else None
    safe = search.safe(WRONG_INTEGER_CHANCE) if search else 0
    fits = may_fix and fits and not (search and safe and not _agrees(search.chi2[safe - 1], safe))
    final, whole = floating, np.full(skew_cycles.size, np.nan)
    if search and safe and fits:
        final, whole[tried] = _given(floating, tried, covariance, search, safe)

    is_fixed = np.isfinite(whole)
    # A fixed arc loses just its whole number, and so keeps its skew.
    left = final.covariance[cycles, cycles] * np.outer(~is_fixed, ~is_fixed) + np.diag((skew_cycles * is_fixed) ** 2)
    offsets = Offsets()
    if on_sky:
        group = model.fit(media, group_only=True)
        group = group._replace(covariance=group.covariance * excess)
        offsets = Offsets(*(_on_sky(own, model.unknowns["offset"]) for own in (group, floating, final)))
    zenith_m, ionosphere_m = (
        np.column_stack([final.value[own], np.sqrt(np.diag(final.covariance)[own])])
        for own in (model.unknowns["zenith"], model.unknowns["ionosphere"])
    )
    return CycleSolution(
        cycles=np.where(is_fixed, whole, final.value[cycles]),
        covariance=left,
        is_fixed=is_fixed,
        chance_wrong=float(search.chance_wrong[safe - 1 if is_fixed.any() else -1]) if search else 1.0,
        fits=fits,
        sigma_cycles=float(search.sigma.max()) if search else np.inf,
        needed_cycles=float(0.5 / (2**0.5 * special.erfcinv(WRONG_INTEGER_CHANCE / max(tried.size, 1)))),
        middle_s=model.middle_s,
        offsets=offsets if is_fixed.any() else offsets._replace(fixed=None),
        drift=_on_sky(final, model.unknowns["drift"]) if offsets.floating else None,
        zenith_m=zenith_m,
        ionosphere_m=ionosphere_m,
        media=media,
    )


def _agrees(chi2: float, freedom: int) -> bool:
    return bool(not freedom or chi2 <= chi2_limit(freedom, _MISFIT_CHANCE))


def _weigh_media(model: CycleModel) -> tuple[Media, Fit]:
    """Beforehand, media of twice the size are taken to be a quarter as likely."""
    least = model.least_media()
    grid = [
        [least._replace(slow_s=slow * least.slow_s, quick_s=quick * least.slow_s) for quick in _QUICK] for slow in _SLOW
    ]
    likelihood = np.array([[model.fit(media).likelihood for media in row] for row in grid])
    likelihood += np.log(np.gradient(np.log(_SLOW)) / _SLOW**2)[:, None] - np.log1p(_QUICK)
    slow = int(np.argmax(np.cumsum(special.softmax(likelihood).sum(axis=1)) > _QUANTILE))
    media = grid[slow][int(likelihood[slow].argmax())]
    return media, model.fit(media)


def _given(fit: Fit, tried: np.ndarray, covariance: Array, search: IntegerSearch, safe: int) -> tuple[Fit, Array]:
    """The fit once the safe sums are whole; and each tried number that they settle, or else not a number."""
    sums, whole = search.sums[:safe], search.best[safe - 1]
    shared = fit.covariance[:, tried] @ sums.T
    gain = np.linalg.solve(sums @ covariance @ sums.T, shared.T).T
    given = fit._replace(
        value=fit.value + gain @ (whole - sums @ fit.value[tried]), covariance=fit.covariance - gain @ shared.T
    )
    from_sums = np.rint(np.linalg.inv(search.sums))
    return given, np.where(from_sums[:, safe:].any(axis=1), np.nan, from_sums[:, :safe] @ whole)


def _on_sky(fit: Fit, unknowns: slice) -> SkyOffset | None:
    offset = SkyOffset(fit.value[unknowns], fit.covariance[unknowns, unknowns])
    return offset if offset.ellipse[0] < _UNKNOWN_RAD else None
