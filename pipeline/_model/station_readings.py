"""A priori values from a station's own readings: its clock from a counter, and its zenith delay from the weather."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from .._common import Array, Integers
from .tides import Site
from .troposphere import standard_weather, surface_zenith_m

_MAD_SIGMAS = 1.4826
_LEAST_JUMP_S = 150e-9  # GPS receivers wander by tens of nanoseconds
_JUMP_SIGMAS = 6.0
_MOST_RATE = 1e-9  # is allowed for where the readings are too few to show one
_RATE_SIGMAS = 4.0
_GPS_WANDER_S = 20e-9  # over hours, so that it does not average down
_WEATHER_S = 3 * 3600.0  # each such span of the readings adds a degree to their polynomial
_MOST_DEGREE = 8
_PRESSURE_SHARE = 0.08  # no weather takes the pressure further from the standard one


class ClockRun(NamedTuple):
    """Readings between two jumps of a clock."""

    first_s: float
    last_s: float
    offset_s: float  # at time zero


class ClockFit(NamedTuple):
    runs: list[ClockRun]
    rate: float
    readings: int  # that were kept


def fit_clock(time_s: Array, early_s: Array) -> ClockFit:
    """Fit one rate, and an offset between each pair of jumps, to a counter's readings in order of time.

    A jump is a change from one reading to the next that the median rate and the scatter do not explain. A level that
    only one reading has is a wild reading, and so is a brief one after which the clock is where it was. The rate is
    taken as zero unless it is well beyond its sigma, since a wrong one would turn the fringes.
    """
    runs = _runs(time_s, early_s, np.arange(time_s.size))
    while len(runs) > 1:
        sizes = [run.size for run in runs]
        # The briefest go first, and of those the one furthest from zero.
        brief = (
            number
            for number in np.lexsort(([-abs(early_s[run[0]]) for run in runs], sizes)).tolist()
            if sizes[number] == 1 or (sizes[number] <= 3 and _is_excursion(time_s, early_s, runs, number))
        )
        if (wild := next(brief, None)) is None:
            break
        runs = _runs(time_s, early_s, np.concatenate(runs[:wild] + runs[wild + 1 :]))
    since_s, change_s = (np.concatenate([x[run] - x[run].mean() for run in runs]) for x in (time_s, early_s))
    rate = 0.0
    if since_s.size > len(runs) + 1:
        rate = float(since_s @ change_s / (since_s @ since_s))
        scatter_s = np.linalg.norm(change_s - rate * since_s) / (since_s.size - len(runs) - 1) ** 0.5
        sigma = np.hypot(scatter_s / np.linalg.norm(since_s), _GPS_WANDER_S / np.ptp(since_s))
        rate *= abs(rate) > _RATE_SIGMAS * sigma
    fitted = [
        ClockRun(time_s[run[0]], time_s[run[-1]], float(np.median((early_s - rate * time_s)[run]))) for run in runs
    ]
    return ClockFit(fitted, float(rate), since_s.size)


def _runs(time_s: Array, early_s: Array, kept: Integers) -> list[Integers]:
    """Split the `kept` clock readings wherever one differs from the previous by more than rate and noise allow."""
    step_s = np.diff(time_s[kept])
    change_s = np.diff(early_s[kept])
    if kept.size < 4:  # too few to show a rate
        return np.split(kept, np.flatnonzero(abs(change_s) > _LEAST_JUMP_S + _MOST_RATE * step_s) + 1)
    weight = np.minimum(step_s, np.quantile(step_s, 0.75))
    rate = np.quantile(change_s / step_s, 0.5, weights=weight, method="inverted_cdf")
    misfit_s = abs(change_s - rate * step_s)
    sigma_s = _MAD_SIGMAS * np.median(misfit_s)
    # Over a long step the error of the rate, about sigma / norm(weight), counts too.
    limit_s = _LEAST_JUMP_S + _JUMP_SIGMAS * sigma_s * np.hypot(1, step_s / np.linalg.norm(weight))
    return np.split(kept, np.flatnonzero(misfit_s > limit_s) + 1)


def _is_excursion(time_s: Array, early_s: Array, runs: list[Integers], number: int) -> bool:
    return len(_runs(time_s, early_s, np.concatenate(runs[:number] + runs[number + 1 :]))) <= len(runs) - 2 and (
        0 < number < len(runs) - 1
    )


def fit_zenith_m(site: Site, time_s: Array, weather: Array) -> Polynomial | None:
    """Return the total zenith delay against time, or None if no reading is plausible at the site's height.

    `weather` is [reading, 3]: degrees Celsius, hectopascals and percent. The curve is a polynomial of low degree,
    because a hygrometer's noise would otherwise go into the phase delays. Its domain is the span of the readings.
    """
    celsius, pressure_hpa, humidity = weather.T
    is_sound = (abs(pressure_hpa / standard_weather(site)[1] - 1) < _PRESSURE_SHARE) & (abs(celsius) < 60)
    is_sound &= (humidity >= 0) & (humidity <= 105)
    if not is_sound.any():
        return None
    time_s = time_s[is_sound]
    zenith_m = np.add(
        *surface_zenith_m(site, celsius[is_sound] + 273.15, pressure_hpa[is_sound], humidity[is_sound] / 100)
    )
    domain = time_s[0] - 1, time_s[-1] + 1
    degree = min(int(np.ptp(time_s) / _WEATHER_S), _MOST_DEGREE, time_s.size // 4)
    curve = Polynomial([np.median(zenith_m)], domain)
    for _ in range(3):
        misfit_m = abs(zenith_m - curve(time_s))
        kept = misfit_m <= 4 * _MAD_SIGMAS * np.median(misfit_m) + 1e-3
        curve = Polynomial.fit(time_s[kept], zenith_m[kept], min(degree, kept.sum() - 1), domain)
    return curve
