"""Finding a signal that has no line, by the fringe of its modulated power."""

from collections.abc import Sequence

import numpy as np

from .._common import Array, Mask, ratio
from .fix import Fix
from .snapshot import MAX_FRINGE_HZ
from .survey import BandFringe, find_modulation, without_local_tones
from .track import Course
from .view import ChannelLook, TrackedView, View

_FRINGE_DUMP_S = 0.002  # reaches just beyond MAX_FRINGE_HZ
_FRINGE_BIN_HZ, _FRINGE_BINS = 4000.0, 512  # each dump needs several transforms, and a wide channel no more bins
_FRINGE_REFERENCES = 3  # stations tried as the reference, in case the first are deaf


def find_band(
    view: View, expected: Course, delay_s: Array, separations_hz: Sequence[float], length_s: float
) -> Fix | None:
    """The fringe of a signal with no line, at the slice's end, in the first listed channel that shows one."""
    view = view.along(expected, delay_s)
    for channel, line_hz in view.listed_channels().items():
        recorded = view.channels[channel]
        bin_hz = max(_FRINGE_BIN_HZ, recorded.width_hz / _FRINGE_BINS)
        found = view.look_across(channel, line_hz, list(recorded.samplers), bin_hz, _FRINGE_DUMP_S, length_s)
        others_hz = view.companion_lines_hz(separations_hz, found)
        own = abs(found.offset_hz) < abs(found.offset_hz[:, None] - others_hz).min(axis=1, initial=np.inf)
        live = [station for station, power in zip(found.spectra.stations, found.spectra.power) if power.any()]
        for reference in live[:-1][:_FRINGE_REFERENCES]:
            if fringes := _fringes(view, found, own, reference, live):
                return _band_fix(view, found, expected, reference, fringes)
    return None


def _fringes(
    view: TrackedView, found: ChannelLook, bins: Mask, reference: int, stations: list[int]
) -> dict[int, BandFringe]:
    """Of each station times the conjugate of the reference."""
    doppler_hz, fringes = view.doppler_hz(found.window.line_hz), {}
    for station in (station for station in stations if station != reference):
        coherence, looks = found.baseline(station, reference)
        coherence = without_local_tones(coherence * bins, _FRINGE_DUMP_S, doppler_hz[station] - doppler_hz[reference])
        if (fringe := find_modulation(coherence, looks, _FRINGE_DUMP_S)) and abs(fringe.fringe_hz) <= MAX_FRINGE_HZ:
            fringes[station] = fringe
    return fringes


def _band_fix(view: View, found: ChannelLook, expected: Course, reference: int, fringes: dict[int, BandFringe]) -> Fix:
    """The middle of the power stands in for the carrier."""
    craft, (begin_s, dump_s, dumps) = view.craft, found.stretch
    fringe_hz, snr = np.zeros((2, expected.rate.size))
    for station, fringe in fringes.items():
        fringe_hz[station], snr[station] = fringe.fringe_hz, fringe.snr
    best = fringes[int(snr.argmax())]
    snr[reference] = best.snr
    seen, scale = snr > 0, craft.ratio(found.window.line_hz)
    rate = expected.rate - seen * (fringe_hz - np.median(fringe_hz[seen])) / (scale * craft.nominal_hz)
    weight = np.maximum(best.excess, 0) * (best.coherence > 0)
    middle_hz = float(ratio(weight @ found.offset_hz, weight.sum()))
    course = expected.at(begin_s + dumps * dump_s / 2)
    return Fix(course._replace(offset_hz=course.offset_hz + middle_hz / scale, rate=rate), seen, snr / (dumps * dump_s))
