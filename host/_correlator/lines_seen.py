"""The lines in a spacecraft's channels, whether the job lists them or not."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...pipeline._common import noise_limit, ratio
from .._base import MAX_TRANSFORM
from .._store import point_frequencies_hz, received_power
from .plan import quasar_dumps
from .setup import Setup
from .slices import whole
from .workers import Worker

_BIN_HZ = 250.0  # a listed offset has to be good to 900 Hz
_LOOK_S = 1.0
_FLOOR_BINS = 101
_SKIRT_BINS = 21
_MOST_LINES = 16  # the strongest, in each channel
_MOST_PRODUCTS = 2**25


def lines_seen_hz(setup: Setup, index: int) -> list[float]:
    """Frequencies at the geocentre. Two stations must have a line there, as they do not a tone of their own making."""
    scan = setup.scans[index]
    found_hz = []
    for band in (band for band in scan.bands if len(band.inputs) > 1):
        widest = max(entry.thread.sample_rate_hz for entry in band.inputs.values()) / band.width_hz
        most_points = min(band.width_hz / _BIN_HZ, MAX_TRANSFORM / widest, _MOST_PRODUCTS / len(scan.clocks) ** 2)
        points = 2 ** int(np.log2(max(most_points, 64)))
        dump_s, dumps = quasar_dumps(min(_LOOK_S, scan.dumps * scan.dump_s), _LOOK_S, points / band.width_hz)
        look = replace(scan, craft=None, bands=[band], points=points, dump_s=dump_s, dumps=dumps)
        sums = Worker("cpu")(whole(look).reading(setup.recordings[index]))
        sky_hz = point_frequencies_hz(look.channels, look.passbands, points)
        power = received_power(sums, list(range(len(scan.clocks))), sky_hz, look.passbands)[:, 0]
        terms = np.maximum(sums["power_segments"], 1)
        level = ratio(power, ndimage.median_filter(power, (1, _FLOOR_BINS), mode="reflect"))
        second = np.sort(level * terms / noise_limit(terms, points), axis=0)[-2]
        peaks = np.flatnonzero((second > 1) & (second == ndimage.maximum_filter1d(second, _SKIRT_BINS)))
        found_hz += sky_hz[0, peaks[np.argsort(-second[peaks])][:_MOST_LINES]].tolist()
    return sorted(found_hz)
