"""The integer ambiguities between a quasar's channels, resolved scan after scan against the scans before."""

from typing import NamedTuple

import numpy as np

from .._common import Array, Integers, Mask, Unwrapping, chi2_limit, covariance_root, unwrap_phases
from .error_sources import UNKNOWN_PHASE_CYCLES
from .least_squares import Fit
from .linear_model import Function, Model
from .steps import Alternatives, Kind, Moment, Step

# Until the error sources have been tested, a channel's phase may be out by this much: four degrees.
TOLERANCE_CYCLES = 0.01
_STEP_LOG_CHANCE = -7.0  # of each kind of step, between two scans
_RECENT = 2  # of each station's scans predict the next


class Jump(NamedTuple):
    """A step that a quasar scan needed. It is provisional, unless its integers could not be resolved."""

    step: Step  # just before that scan
    after_s: float  # the end of the station's last quasar scan
    is_unresolved: bool


class _Outcome(NamedTuple):
    """At one station, against another."""

    rows: Integers
    found: Unwrapping
    kind: Kind | None


def resolve_quasars(model: Model, alternatives: Alternatives) -> tuple[Mask, list[Jump]]:
    """Subtract the integers from the observations. Return where that was safe, as [station, point], and the jumps.

    The first scan in a channel defines its integer, which is then part of the channel's phase.
    """
    observations = model.observations
    resolved = np.zeros((observations.stations, len(observations.points)), bool)
    jumps = []
    for number in np.flatnonzero(observations.is_quasar).tolist():
        point = observations.points[number]
        predictors = _predictors(model, resolved, number)
        earlier = predictors[:, observations.row_point]
        is_here = observations.row_point == number
        combs = observations.comb_rows(predictors.any(axis=0) | (np.arange(len(observations.points)) == number))
        fit = Fit(model, observations.rows(earlier | (is_here & (observations.row_kind == "rate"))).plus(combs))
        rows = np.flatnonzero(is_here & (observations.row_kind != "rate"))
        reference_station, outcomes = _against_a_sound_station(fit, alternatives, rows, point.reference_station)
        resolved[reference_station, number] = bool(outcomes)
        for station, (used, found, kind) in outcomes.items():
            is_safe = _is_safe(found)
            if kind:
                kind = kind if is_safe else alternatives.retune()
                before = np.flatnonzero(resolved[station, :number])
                after_s = observations.points[before[-1]].end_s if before.size else observations.time_s.min()
                moment = Moment("step", min(after_s, point.begin_s), point.begin_s)
                step = alternatives.step(station, kind, moment, alternatives.after(point.begin_s))
                jumps.append(Jump(step, moment.after_s, not is_safe))
                model = model.with_sources([step])
            resolved[station, number] = is_safe or kind is not None
            if (is_tone := observations.row_kind[used] == "tone").any():
                observations.subtract_integers(station, used[is_tone], found.cycles[is_tone])
    return resolved, jumps


def _predictors(model: Model, resolved: Mask, number: int) -> Mask:
    """Return each station's latest scans in this point's band, of any source and of its own, and the first."""
    geometry = model.geometry
    modes = np.array([mode for _, mode in geometry.carriers])
    is_same_source = np.array([scan.source == geometry.scans[number].source for scan in geometry.scans])
    wanted = np.zeros(modes.size, bool)
    for has in resolved & (modes == modes[number]):
        wanted[np.flatnonzero(has)[-_RECENT:]] = True
        wanted[np.flatnonzero(has & is_same_source)[-1:]] = True
    # A channel may have been missing from all those.
    has_channel = np.zeros((model.observations.stations, geometry.channels), bool)
    for other in sorted(np.flatnonzero(resolved.any(axis=0))[::-1].tolist(), key=lambda n: not wanted[n]):
        tones = model.observations.tones[other]
        channel = model.observations.coordinates.channel[tones]
        is_measured = model.observations.is_measured[:, tones] & resolved[:, [other]]
        wanted[other] |= modes[other] == modes[number] and (is_measured & ~has_channel[:, channel]).any()
        has_channel[:, channel] |= is_measured
    return np.asarray(resolved & wanted)


def _against_a_sound_station(
    fit: Fit, alternatives: Alternatives, rows: Integers, reference: int
) -> tuple[int, dict[int, _Outcome]]:
    """Resolve all stations against one. If most of them need a step, it was that one's, so another is tried."""
    observations = fit.model.observations
    differences = observations.differences[rows]
    has = (abs(differences) @ ~observations.is_measured.T == 0).T
    prediction = fit.predict(Function.whole(differences))
    residual_cycles = (differences @ observations.cycles.T).T - prediction.mean
    at = observations.coordinates
    tolerance = differences @ fit.model.geometry.in_channel(at) * TOLERANCE_CYCLES
    columns = differences @ alternatives.partial(at)
    stations = sorted(np.flatnonzero(has.any(axis=1)).tolist(), key=lambda n: (-has[n].sum(), n != reference))

    def against(reference_station: int) -> dict[int, _Outcome]:
        outcomes = {}
        for station in stations:
            if station != reference_station and (used := np.flatnonzero(has[station] & has[reference_station])).size:
                covariance = prediction.covariance(reference_station, station, np.eye(rows.size)[used])
                root = np.hstack([covariance_root(covariance, 1e-8), tolerance[used]])
                ambiguities = np.eye(used.size)[:, observations.row_kind[rows[used]] == "tone"]
                residual = residual_cycles[station, used] - residual_cycles[reference_station, used]
                outcomes[station] = _Outcome(
                    rows[used], *_likeliest(residual, root, ambiguities, columns[used], alternatives)
                )
        return outcomes

    options = []
    for reference_station in stations[:2]:
        options.append((reference_station, outcomes := against(reference_station)))
        if 2 * sum(outcome.kind is not None for outcome in outcomes.values()) <= len(outcomes):
            break
    return min(options, key=lambda option: sum(one.kind is not None for one in option[1].values()), default=(0, {}))


def _likeliest(
    residual_cycles: Array, root: Array, ambiguities: Array, columns: Array, alternatives: Alternatives
) -> tuple[Unwrapping, Kind | None]:
    """Unwrap without a step if the phases then fit, and else with the likeliest kind of step."""
    plain = unwrap_phases(residual_cycles, root, ambiguities)
    options: list[tuple[float, Unwrapping, Kind | None]] = [(plain.log_likelihood, plain, None)]
    for kind in alternatives.step_kinds(UNKNOWN_PHASE_CYCLES) if plain.chi2 > chi2_limit(len(root), 1e-3) else ():
        found = unwrap_phases(residual_cycles, np.hstack([root, columns * kind.sizes]), ambiguities)
        options.append((found.log_likelihood + _STEP_LOG_CHANCE, found, kind))
    return max(options, key=lambda option: option[0])[1:]


def _is_safe(found: Unwrapping) -> bool:
    """The integer of a phase that was unknown makes no difference."""
    return bool(found.solution.precise >= np.sum(found.solution.sigma_cycles < UNKNOWN_PHASE_CYCLES / 3))
