"""What phase-cal shows by itself, before any integer ambiguity is resolved."""

import numpy as np

from .error_sources import ErrorSource
from .least_squares import Fit
from .linear_model import Function, Model
from .observations import Rows
from .quality import Tester
from .steps import Alternatives, Step

_QUANTILE = 0.4  # under a half, so that a step in one of two intervals does not count
_SQUARE_THERE = 0.275  # of a normal variable with unit variance


def adapt_to_combs(model: Model, alternatives: Alternatives) -> tuple[Model, list[Step]]:
    """Raise the error sources to what phase-cal shows, so that the tones can help to resolve the integers.

    The channels' wander is judged on the quasar scans, where the sky can confirm it. Also return the steps in the
    tones. Until the sky has been compared with them, they are taken to be the comb's own.
    """
    observations = model.observations
    if not observations.has_combs:
        return model, []
    rows = observations.comb_rows()
    for name, of_points in (
        ("channel_wander", observations.comb_rows(observations.is_quasar)),
        ("phase_cal_unconfirmed", rows),
    ):
        for source in [source for source in model.sizes if source.name == name]:
            factors = [_typical_factor(model, source, of_points, station) for station in range(len(rows.used))]
            model = model.resized(source, model.sizes[source] * factors)
    _, steps = Tester(alternatives, model, rows, ["step"], may_grow=()).adapt(Fit(model, rows))
    reset = alternatives.seen_by("comb", alternatives.retune())
    return model, [alternatives.step(step.station, reset, step.moment, step.process[:, 0]) for step in steps]


def _typical_factor(model: Model, source: ErrorSource, rows: Rows, station: int) -> float:
    """Return by how much a source must be raised to give the usual change from point to point.

    What twice the sigma of the model as it is would explain is not counted.
    """
    used = np.flatnonzero(rows.used[station])
    span_hz = rows.differences[used] @ model.observations.coordinates.frequency_hz
    order = np.argsort(span_hz, kind="stable")
    is_same = np.diff(span_hz[order]) == 0
    changes = rows.differences[used[order[1:][is_same]]] - rows.differences[used[order[:-1][is_same]]]
    expected = (model.loading(source, station, changes) ** 2).sum(axis=1)
    if not (shown := expected > expected.max(initial=0) / 100).any():
        return 1.0
    measured = (changes @ model.observations.cycles[station]) ** 2 / _SQUARE_THERE
    explained = 4 * np.diag(model.covariance(station, Function.whole(changes), Function.whole(changes)))
    return float(max(np.quantile((measured - explained)[shown] / expected[shown], _QUANTILE), 1.0) ** 0.5)
