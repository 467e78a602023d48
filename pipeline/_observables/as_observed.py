"""Delays as navigation software takes them: whole, with the media left in, and tagged at the first station."""

from typing import NamedTuple

from .._common import Array
from .._model import ScanModel, ionosphere_delay_s


class Observed(NamedTuple):
    """Times are from the scan's start."""

    received_s: Array  # when the first station got the wavefront
    delay_s: Array
    ionosphere_s: Array  # the model's part of that delay: negative for a phase delay


def as_observed(
    model: ScanModel, pair: tuple[int, int], time_s: Array, residual_s: Array, sky_hz: float, *, of_phase: bool = False
) -> Observed:
    """Return total delays in seconds, tagged with the time of reception at the first station.

    The total is `model + residual + ionosphere`. The residuals are at geocentric times, and had the model's ionosphere
    taken out; it is put back as a delay of the group, or as an advance of the phase.
    """
    a, b = pair
    ionosphere_s = ionosphere_delay_s(model.baseline_tec_tecu(a, b, time_s), sky_hz) * (-1 if of_phase else 1)
    return Observed(
        received_s=time_s + model.delay_at(time_s)[a],
        delay_s=model.baseline_delay_s(a, b, time_s) + residual_s + ionosphere_s,
        ionosphere_s=ionosphere_s,
    )
