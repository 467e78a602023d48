"""A quasar scan's fringes, band by band: on each baseline alone, and solved for the stations."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .._common import Array, Channels, Mask
from .._model import Correlation, PassSchedule
from .quasar import (
    BaselineFit,
    Fringes,
    QuasarDelay,
    WeightedSpectra,
    band_name,
    bands_of,
    fit_fringes,
    fit_spectra,
    fit_stations,
    raw_delay,
    steady_dumps,
    unsteady_dumps,
    usable_spectra,
)

_CACHED_BYTES = 2**27  # of one scan's spectra; beyond this they are read again when they are needed


class RawFringes(NamedTuple):
    """One band of a quasar scan on one baseline alone, with nothing taken out."""

    band: Mask  # [channel]
    name: str
    fringes: Fringes
    delay: QuasarDelay


class QuasarBand(NamedTuple):
    """One band of a quasar scan."""

    scan: int
    channels: Channels  # of the whole scan
    band: int  # its place among the scan's bands
    delay_rates: Array  # [station]: by the model
    raw: list[RawFringes]  # [baseline]
    fits: list[BaselineFit]  # [baseline]: solved for the stations, with the a priori media taken out
    span_s: tuple[float, float]  # of the steady part that `fits` are of, from the scan's start

    @property
    def recorded(self) -> Mask:
        return np.asarray(np.any([fit.has_data | fit.solved for fit in self.fits], axis=0))


def fit_quasar_scan(
    schedule: PassSchedule, correlation: Correlation, earlier: Sequence[QuasarBand], index: int
) -> list[QuasarBand]:
    """Fringe-fit a quasar scan in each band: first each baseline alone, and then all of them for the stations.

    The a priori media and feed angles are taken out first. Dumps at the scan's ends are dropped where the fringe is
    unsteady. `earlier` scans show what the channels' delays differ by, which helps to find a weak source.
    """
    model = correlation.model(index)
    channels = correlation.channels(index)
    hands = np.array([channel.polarisation for channel in channels])[:, None]
    is_circular = np.isin(hands[:, 0], ["R", "L"])
    found = []
    for number, band in enumerate(bands_of(channels)):

        def read(baseline: int, dumps: slice = slice(None), band: Mask = band) -> WeightedSpectra:
            whole = correlation.visibilities(index, baseline)
            part = whole._replace(time_s=whole.time_s[dumps], cross=whole.cross[dumps], segments=whole.segments[dumps])
            known = partial(model.known_cycles, *schedule.baselines[baseline], hands)
            # Two linear feeds see both hands of a quasar, whose phases turn opposite ways with the feeds.
            both_linear = whole.passbands.is_linear.all(axis=0) if whole.passbands else False
            return usable_spectra(part, known if model.has_media else None, band & ~(both_linear & is_circular))

        spectra_of = _cached_if_small(read, len(schedule.baselines))
        fringes = []
        unsteady = []
        segments = []
        raw = []
        for baseline in range(len(schedule.baselines)):
            spectra = spectra_of(baseline)
            fringes.append(fringe := fit_spectra(spectra))
            unsteady.append(unsteady_dumps(spectra, fringe))
            segments.append(spectra.segments.sum(axis=0))
            is_raw = not model.has_media and spectra.live[band].all()
            plain = fringe if is_raw else fit_fringes(correlation.visibilities(index, baseline), usable=band)
            raw.append(RawFringes(band, band_name(channels[band.argmax()].low_hz), plain, raw_delay(plain)))
        steady = steady_dumps(unsteady, segments)
        if steady != slice(0, segments[0].size):
            spectra_of = _cached_if_small(partial(read, dumps=steady), len(schedule.baselines))
            fringes = [fit_spectra(spectra_of(baseline)) for baseline in range(len(schedule.baselines))]
        fits = fit_stations(spectra_of, fringes, _cables_s(earlier, channels, number))
        begin_s, end_s = np.array([steady.start, steady.stop]) / segments[0].size * schedule.scans[index].duration_s
        found.append(QuasarBand(index, channels, number, model.delay_rates, raw, fits, (begin_s, end_s)))
    return found


def _cached_if_small(read: Callable[[int], WeightedSpectra], baselines: int) -> Callable[[int], WeightedSpectra]:
    cached = cache(read)
    return cached if cached(0).cross.nbytes * baselines < _CACHED_BYTES else read


def _cables_s(earlier: Sequence[QuasarBand], channels: Channels, band: int) -> Array | None:
    """What the channels' delays differ by, as [baseline, channel], from this band's best scan so far."""
    alike = [scan.fits for scan in earlier if (scan.channels, scan.band) == (channels, band)]
    if not alike:
        return None
    best = max(alike, key=lambda fits: sum(fit.solved.sum() for fit in fits))
    return np.array([fit.delay_s * fit.solved for fit in best])
