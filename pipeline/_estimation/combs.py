"""What phase-cal shows by itself, before any integer ambiguity is resolved."""

import numpy as np

from .error_sources import ErrorSource
from .least_squares import Fit
from .linear_model import Model
from .observations import Rows
from .quality import Tester
from .steps import Alternatives, Step

_MEDIAN_SQUARE = 0.455  # of a normal variable with unit variance


def adapt_to_combs(model: Model, alternatives: Alternatives) -> tuple[Model, list[Step]]:
    """Raise the channels' wander to what phase-cal shows, so that the tones can help to resolve the integers.

    Also return the steps in the tones. Until the sky has been compared with them, they are taken to be the comb's own.
    """
    if not model.observations.has_combs:
        return model, []
    rows = model.observations.comb_rows()
    wander = next(source for source in model.sizes if source.name == "channel_wander")
    factors = [_typical_factor(model, wander, rows, station) for station in range(len(rows.used))]
    model = model.resized(wander, model.sizes[wander] * factors)
    fit, steps = Tester(alternatives, model, rows, ["step"], (wander.name,)).adapt(Fit(model, rows))
    reset = alternatives.seen_by("comb", alternatives.retune())
    steps = [alternatives.step(step.station, reset, step.moment, step.process[:, 0]) for step in steps]
    return model.resized(wander, fit.model.sizes[wander]), steps


def _typical_factor(model: Model, source: ErrorSource, rows: Rows, station: int) -> float:
    """Return by how much a source must be raised to give the median change from point to point, which no step moves."""
    used = np.flatnonzero(rows.used[station])
    span_hz = rows.differences[used] @ model.observations.coordinates.frequency_hz
    order = np.argsort(span_hz, kind="stable")
    is_same = np.diff(span_hz[order]) == 0
    changes = rows.differences[used[order[1:][is_same]]] - rows.differences[used[order[:-1][is_same]]]
    expected = (model.loading(source, station, changes) ** 2).sum(axis=1)
    if not (shown := expected > expected.max(initial=0) / 100).any():
        return 1.0
    measured = (changes @ model.observations.cycles[station]) ** 2 / _MEDIAN_SQUARE
    noise = abs(changes) @ model.observations.variance[station]
    return float(max(np.median((measured - 2 * noise)[shown] / expected[shown]), 1.0) ** 0.5)
