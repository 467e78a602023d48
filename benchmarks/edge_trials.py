"""A quasar's delay in one channel, through filters that are fixed in the stations' frames.

Usage: python edge_trials.py [TRIALS]
Prints the bias and the sigma for each filter, sampling, width and band, and fails if one is out of bounds.
"""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from dorfringe.host import correlate
from dorfringe.host._job import pass_schedule
from dorfringe.host._simulator import Recorder, Scenario, write_observation
from dorfringe.host._simulator.scenario import Band, Scan, filter_gain
from dorfringe.host._store import open_store
from dorfringe.pipeline._measurement import fit_quasar_scan

FILTERS = "sharp", "halfband", "analogue"
MOST_BIAS_SIGMAS = 1 / 3
MOST_SIGMA_RATIO = 1.15
RATE = 1.2e-6  # of the first station's delay: the Earth's turning
SNR = 150.0


class Case(NamedTuple):
    filter: str
    is_complex: bool
    width_hz: float
    sky_hz: float

    @property
    def duration_s(self):
        return min(1.0, 2e5 / self.width_hz)

    @property
    def rates(self):
        """The baseline's delay changes by a tenth of a sample at most, so that the aliases' fringe stands still."""
        return RATE, RATE - min(0.1 * RATE, 0.1 / self.width_hz / self.duration_s)

    @property
    def correlation(self):
        return SNR / np.sqrt(2 * self.width_hz * self.duration_s)

    def bound_s(self):
        """The sigma of a flat band as wide as the usable one, in which both stations' aliases are 20 dB down."""
        place = np.linspace(0.5, 1, 1000, endpoint=False)
        wanted, alias = (abs(filter_gain(Recorder(filter=self.filter), at)) for at in (place, place - 1))
        usable_hz = np.mean(alias < wanted / 10) * self.width_hz - np.ptp(self.rates) * self.sky_hz
        return 12**0.5 / (2 * np.pi * usable_hz * SNR * (usable_hz / self.width_hz) ** 0.5)


def _geometry(case, source, station, time_s):
    """A quarter of a sample lies between the stations, where the aliases' phase is furthest out."""
    return station * 40.25 / case.width_hz + case.rates[station] * (time_s - case.duration_s / 2)


def trial(case, seed):
    """The error of the delay, its sigma, and its flag."""
    scenario = Scenario(
        seed=seed,
        recorders=(Recorder(bits=8, is_complex=case.is_complex, filter=case.filter),) * 2,
        bands=(Band(case.sky_hz, case.width_hz),),
        scans=(Scan("CAL", 0, case.duration_s),),
        processing={"spectral_points": 256},
        correlation={"CAL": case.correlation},
        clock_spread_s=0.0,
        channel_delay_s=0.0,
        geometry=partial(_geometry, case),
        recorded_s=case.duration_s,
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        open_store(correlate(write_observation(scenario, Path(folder)), folder, backend="cpu", threads=1)) as store,
    ):
        delay = fit_quasar_scan(pass_schedule(store.job), store, [], 0)[0].raw[0].delay
    return delay.delay_s, delay.sigma_s, bool(delay.flag)


def figures(case, trials, each=map):
    """The mean error and its scatter, in sigmas; and the sigma over its bound."""
    error_s, sigma_s, is_flagged = np.transpose(list(each(partial(trial, case), range(trials))))
    assert not is_flagged.any()
    return np.mean(error_s / sigma_s), np.std(error_s / sigma_s), np.mean(sigma_s) / case.bound_s()


if __name__ == "__main__":
    missed = False
    with ProcessPoolExecutor() as pool:
        for values in product(FILTERS, (True, False), (50e3, 2e6, 16e6), (8.42e9, 32e9)):
            bias, scatter, excess = figures(Case(*values), int(sys.argv[1]) if sys.argv[1:] else 100, pool.map)
            holds = abs(bias) < MOST_BIAS_SIGMAS and excess < MOST_SIGMA_RATIO
            missed |= not holds
            print(
                *values,
                f"bias {bias:.2f}, scatter {scatter:.2f}, sigma {excess:.2f}",
                "" if holds else "MISSED",
                flush=True,
            )
    sys.exit(missed)
