"""Filters that are fixed in the stations' frames. benchmarks/edge_trials.py has them by the hundred."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from compare_with_truth import read_rows
from edge_trials import MOST_SIGMA_RATIO, Case, figures
from helpers import PAIR, assert_accurate, from_baseband, tabulate
from signal_trials import NO_LINES, PLAIN, around, score

from dorfringe.host._simulator import Modulation, Recorder
from dorfringe.host._simulator.scenario import Band, Scan, dor_bands

LONG = pytest.mark.long


@pytest.mark.parametrize(
    "case",
    [
        Case("halfband", True, 2e6, 8.42e9),
        Case("sharp", True, 50e3, 32e9),
        pytest.param(Case("analogue", True, 16e6, 8.42e9), marks=LONG),
        pytest.param(Case("sharp", False, 50e3, 8.42e9), marks=LONG),
    ],
    ids=str,
)
def test_a_quasars_delay_is_unbiased_and_uses_the_band(case):
    bias, _, excess = figures(case, 12)
    assert abs(bias) < 1  # the mean of so few has a sigma of 0.3; with the edges left in it is several
    assert excess < MOST_SIGMA_RATIO


def test_a_pass_in_narrow_complex_channels(tmp_path):
    recorders = (Recorder(bits=8, is_complex=True, filter="halfband"),) * 2
    scenario = replace(PAIR, recorders=recorders, bands=dor_bands(200e3), correlation={"CAL": 0.6})
    assert_accurate(tmp_path / "truth.csv", from_baseband(scenario, tmp_path))


def test_a_correlation_that_was_stored_without_its_passbands(tmp_path, monkeypatch):
    """Such a file has its spectral channels from the channel's edge, and what wrapped round is in them."""
    monkeypatch.setattr("dorfringe.host._correlator.plan.ScanPlan._common_doppler_hz", lambda *_: 0.0)
    scenario = replace(
        PAIR,
        recorders=(Recorder(bits=8, is_complex=True),) * 2,
        bands=(Band(8.42e9, 128e3),),
        scans=(Scan("CAL", 0, 1),),
        processing={"spectral_points": 256},
        correlation={"CAL": 0.5},
        clock_spread_s=0.0,
        channel_delay_s=0.0,
        geometry=lambda source, station, time_s: station * 40.25 / 128e3 + (1.2e-6 - station * 1e-7) * time_s,
    )
    out = from_baseband(scenario, tmp_path)
    with h5py.File(out / "correlation.h5", "r+") as file:
        assert not file["scans/0/passbands/shift_hz"][()].any()
        del file["scans/0/passbands"]
    tabulate(out)
    row = read_rows(out / "fringes.csv")[0]
    assert abs(float(row["residual_s"])) < 3.5 * float(row["sigma_s"]) < 100e-9


@LONG
def test_a_modulated_signal_that_is_wider_than_its_channel(tmp_path):
    errors = []
    for seed in range(4):
        scenario = replace(
            PLAIN,
            seed=seed,
            recorders=(Recorder(bits=8, is_complex=True, filter="halfband"),) * 2,
            telemetry=(Modulation("nrz", 93e3),),
            carrier_dbhz=56.0,
            correlation={"REF": 0.8},
            geometry=lambda source, station, time_s: station * (source == "PROBE") * 40.25 / 50e3 + 1e-6 * time_s,
            **NO_LINES | {"bands": around([-8e3], 50e3)},
        )
        found = score(tmp_path / str(seed), from_baseband(scenario, tmp_path / str(seed)))
        assert found.good_share == 1
        errors.append(found.worst_sigmas)
    assert np.max(errors) < 4
