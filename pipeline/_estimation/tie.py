"""The same pass, with a spacecraft tied to its reference on the sky. That resolves the integers between the two."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._common import Array, IntegerSolution, Mask
from .carrier_ambiguities import CarrierAmbiguities
from .error_sources import Tie, position_errors
from .estimate import Estimated
from .least_squares import Fit
from .linear_model import Model
from .observations import weighted_sum
from .quality import Tester

# What the two sources do not share. Until they are tied, the free orbit stands in for it, and for turbulence too.
_APART = ("troposphere_fluctuation", "ionosphere_fluctuation", "station_position", "zenith_delay", "zenith_ionosphere")
# An orbit is less steady than the job says if its drift must grow by this factor, with this gain in log-likelihood.
_STEADY_GROWTH = 1.5
_UNSTEADY_GAIN = 12.0


class Tied(NamedTuple):
    group: Fit  # of the group delays alone
    floating: Fit
    final: Fit  # with the integers between spacecraft and reference that could be resolved
    ambiguities: CarrierAmbiguities
    search: IntegerSolution | None  # for those integers
    modulus_s: float  # if only the model resolved some group delays' ambiguities
    fits: bool  # the data agree with the stated drift, and with the integers


def tie_to_reference(estimated: Estimated, tie: Tie, links: Sequence[tuple[int, int]]) -> Tied:
    """Solve the pass again with the spacecraft's residual delay as an offset on the sky from its reference.

    That leaves few enough unknowns to resolve the carrier's integers between the two. `links` are pairs of a
    spacecraft's point and a point of its reference, in order of time.
    """
    free = estimated.fit.model
    rows = estimated.fit.rows
    replaced = {source.name: source for source in free.sizes if source.name.startswith(("orbit_", "quasar_"))}
    sources = position_errors(free.geometry, tie)
    model = free.without(*replaced.values()).with_sources(sources)
    for source in (source for source in sources if source.name in replaced):
        model = model.resized(source, free.sizes[replaced[source.name]])
    may_grow = (*_APART, "turbulence", *(source.name for source in sources))
    stated = Fit(model, rows)
    fit, likeliest = _tested(estimated, stated, may_grow)
    has_grown = any(
        likeliest.sizes[source][0] > _STEADY_GROWTH * source.size
        for source in sources
        if source.name in ("sky_drift", "sky_wander")
    )
    is_unsteady = has_grown and fit.log_likelihood > stated.log_likelihood + _UNSTEADY_GAIN
    is_steady = free.geometry.schedule.orbit_drift_rad_per_s is None or not is_unsteady
    del stated  # it is large
    ambiguities, floating, search, final = _resolve(fit, links, is_steady=is_steady)
    # The integers make the tests sharper. If the model then fails, they were chosen under a wrong one.
    tested, _ = _tested(estimated, final, _APART)
    if tested is not final:
        ambiguities, floating, search, final = _resolve(Fit(tested.model, rows), links, is_steady=is_steady)
    return Tied(
        group=Fit(final.model, estimated.tone_rows),
        floating=floating,
        final=final,
        ambiguities=ambiguities,
        search=search,
        modulus_s=min((one.modulus_s for one in estimated.resolutions.values() if one.modulus_s), default=0.0),
        fits=is_steady and not (search and search.precise > search.accepted),
    )


def _tested(estimated: Estimated, fit: Fit, may_grow: tuple[str, ...]) -> tuple[Fit, Model]:
    """Return the fit with every source raised that may be at fault, and the model with only the likeliest."""
    tester = Tester(estimated.alternatives, fit.model, fit.rows, (), may_grow, may_fall=False)
    fit, _ = tester.adapt(fit)
    model = tester.with_rival_sources(fit.model)
    return fit if model is fit.model else Fit(model, fit.rows, fit), fit.model


def _resolve(
    fit: Fit, links: Sequence[tuple[int, int]], *, is_steady: bool
) -> tuple[CarrierAmbiguities, Fit, IntegerSolution | None, Fit]:
    """Return the ambiguities, the fit with the links connected, the search for their integers, and the last fit."""
    ambiguities = CarrierAmbiguities(fit)
    # What the two sources share cancels, so their difference may be connected where neither is alone.
    differences = [{point: 1, other: -1} for point, other in links]
    changes = [weighted_sum((later, 1), (earlier, -1)) for earlier, later in pairwise(differences)]
    ambiguities.resolve_each([{point: weight for point, weight in change.items() if weight} for change in changes])
    floating = Fit(fit.model, fit.rows.plus(ambiguities.resolved_rows()), fit)
    search = ambiguities.resolve(differences) if is_steady else None
    if not (search and search.accepted):
        return ambiguities, floating, search, floating
    return ambiguities, floating, search, Fit(fit.model, fit.rows.plus(ambiguities.resolved_rows()), fit)


def on_the_sky(fit: Fit, weights: Array) -> tuple[Array, Array] | None:
    """Return a weighted sum over the epochs of the tied craft's offset east and north, and its covariance.

    Both are in radians. There is none without an ephemeris.
    """
    value = np.zeros(2)
    errors: list[Array] = []
    for source, size in fit.model.sizes.items():
        if source.name.startswith("sky_"):
            function = np.kron(weights @ source.process, np.eye(2)) * size[0]
            terms, root = fit.shared_terms(source)
            value += function @ terms
            errors.append(function @ root)
    return (value, np.sum(errors, axis=0) @ np.sum(errors, axis=0).T) if errors else None


def zenith_delay_s(fit: Fit, station: int, epochs: Mask) -> tuple[float, float]:
    """Return what the model lacks of a station's zenith delay, as a mean over some epochs, and its sigma."""
    model = fit.model
    for source in (source for source in model.sizes if source.name == "zenith_delay"):
        normal, right = fit.evidence(station, model.loading(source, station, fit.rows.differences)[:, None])
        mean = source.process[epochs].mean(axis=0) * model.sizes[source][station]
        return float(mean @ right[0]), float(abs(mean @ mean - mean @ normal[0] @ mean) ** 0.5)
    return 0.0, 0.0
