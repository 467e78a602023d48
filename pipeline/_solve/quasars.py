"""The quasar scans of a pass: their fringes, the calibration that they give, and the references' delays."""

from collections import defaultdict
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from .._calibration import Knot, as_its_own_calibrator, calibrate_band, reference_delay
from .._common import Array, Channels, Mask
from .._quasar import (
    WeightedSpectra,
    band_name,
    bands_of,
    fit_fringes,
    fit_spectra,
    fit_stations,
    raw_delay,
    weighted_spectra,
)
from .baseline_scan import BaselineScan
from .schedule import Correlation
from .solution import Learnt, QuasarBand, RawFringes, Reference, Solution
from .threads import side_by_side

_CACHED_BYTES = 2**27  # of one scan's spectra; beyond this they are read again when they are needed


def fit_quasars(solution: Solution, correlation: Correlation) -> bool:
    """Returns whether there were any. The calibrators come first, since they help to find weak references."""
    schedule = solution.schedule
    calibrators = solution.held(schedule.calibrators)
    references = [index for index in solution.held(schedule.scans_of("reference")) if index not in calibrators]
    for scans in (calibrators, references):
        for bands in side_by_side(partial(_fit_scan, solution, correlation), scans):
            solution.learnt.quasars.extend(bands)
    return bool(calibrators or references)


def _fit_scan(solution: Solution, correlation: Correlation, index: int) -> list[QuasarBand]:
    schedule, model, channels = solution.schedule, solution.models[index], correlation.channels(index)
    scan, baselines = schedule.scans[index], range(len(schedule.baselines))
    found = []
    for number, band in enumerate(bands_of(channels)):

        def read(baseline: int, band: Mask = band) -> WeightedSpectra:
            known = partial(BaselineScan(schedule, index, baseline, model, channels).known_cycles, np.arange(band.size))
            return weighted_spectra(correlation.visibilities(index, baseline), known if model.has_media else None, band)

        spectra_of = _cached_if_small(read, len(baselines))
        fringes = [fit_spectra(spectra_of(baseline)) for baseline in baselines]
        name = band_name(channels[band.argmax()].low_hz)
        for baseline, own in enumerate(fringes):
            raw = fit_fringes(correlation.visibilities(index, baseline), usable=band) if model.has_media else own
            solution.raw.setdefault((index, baseline), []).append(RawFringes(band, name, raw, raw_delay(raw)))
        fits = fit_stations(spectra_of, fringes, _cables_s(solution.learnt, channels, number))
        knots = [
            Knot(index, scan.source, scan.start_s, scan.duration_s, fit, model.delay_rates(*pair))
            for fit, pair in zip(fits, schedule.baselines)
        ]
        found.append(QuasarBand(index, channels, number, knots))
    return found


def _cached_if_small(read: Callable[[int], WeightedSpectra], baselines: int) -> Callable[[int], WeightedSpectra]:
    cached = cache(read)
    return cached if cached(0).cross.nbytes * baselines < _CACHED_BYTES else read


def _cables_s(learnt: Learnt, channels: Channels, band: int) -> Array | None:
    """What the channels' delays differ by, as [baseline, channel], from this band's best scan so far."""
    earlier = [own.knots for own in learnt.quasars if (own.channels, own.band) == (channels, band)]
    if not earlier:
        return None
    knots = max(earlier, key=lambda knots: sum(knot.fit.solved.sum() for knot in knots))
    return np.array([knot.fit.delay_s * knot.fit.solved for knot in knots])


def calibrate(solution: Solution) -> None:
    """Each band of each set of channels, from all the scans that are in."""
    schedule, learnt = solution.schedule, solution.learnt
    by_band: dict[tuple[Channels, int], list[QuasarBand]] = defaultdict(list)
    for own in learnt.quasars:
        by_band[own.channels, own.band].append(own)
    learnt.bands.clear()
    learnt.faults.clear()
    for (channels, _), scans in by_band.items():
        calibrators, references = (
            [
                [own.knots[baseline] for own in scans if (own.scan in schedule.calibrators) == wanted]
                for baseline in range(len(schedule.baselines))
            ]
            for wanted in (True, False)
        )
        modes, faults = calibrate_band(channels, calibrators, references, schedule.breaks_s, schedule.stability)
        learnt.bands.append(modes)
        learnt.faults.extend(faults)


def measure_references(solution: Solution) -> None:
    schedule = solution.schedule
    held = set(solution.held(schedule.scans_of("reference")))
    for own in (own for own in solution.learnt.quasars if own.scan in held):
        band = bands_of(own.channels)[own.band]
        for baseline, knot in enumerate(own.knots):
            scan = BaselineScan(schedule, own.scan, baseline, solution.models[own.scan], own.channels)
            recorded, channel = knot.fit.has_data | knot.fit.solved, np.arange(band.size)
            mode = scan.best_mode(solution.learnt, recorded, channel[band], knot.fit.middle_hz[band])
            served = mode.serve(own.channels, recorded, channel, knot.fit.middle_hz)
            found = reference_delay(knot.fit, served, scan.applied(mode), schedule.stability.model_sigma_s)
            if any(knot is other for other in mode.calibration.knots):
                found = as_its_own_calibrator(found)
            solution.references.setdefault((own.scan, baseline), []).append(Reference(mode.calibration, found))
