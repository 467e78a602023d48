"""A scan that is solved in pieces, against the same scan solved whole."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import PAIR, from_correlation, process, tabulate

from dorfringe.host._simulator import Dropout, Modulation, schedule, write_observation
from dorfringe.host._store import reader
from dorfringe.pipeline._common import is_good
from dorfringe.pipeline._measurement import spacecraft_scan


def assert_alike(whole, pieces):
    key = 1, 0
    for one, other in ((whole.group[key], pieces.group[key]), (whole.phase[key], pieces.phase[key])):
        assert np.array_equal(one.time_s, other.time_s)
        assert np.array_equal(one.flag, other.flag)
        apart_s = (one.residual_s - other.residual_s)[is_good(one.flag)]
        assert np.std(apart_s) < 0.5 * np.nanmedian(one.sigma_s)
    assert np.array_equal(whole.phase[key].arc, pieces.phase[key].arc)
    good = is_good(whole.group[key].flag)
    apart_s = (whole.group[key].residual_s - pieces.group[key].residual_s)[good].mean()
    assert abs(apart_s) < 0.5 * whole.group[key].calibration_sigma_s[good].mean()


def test_lines_with_a_poor_orbit_and_a_dropout(tmp_path, monkeypatch):
    scenario = replace(PAIR, scans=schedule(1, 600, 4), orbit_error_rate=2e-10, dropouts=(Dropout(1, 300, 20),))
    whole = from_correlation(replace(scenario, turbulence_s=20e-12), tmp_path)
    monkeypatch.setattr(reader, "_PIECE_VALUES", 1)
    pieces = tabulate(tmp_path)
    assert_alike(whole, pieces)
    key = 1, 0
    steps_s = np.diff(whole.phase[key].residual_s - pieces.phase[key].residual_s)
    assert np.nanmax(abs(steps_s)) < 3 * np.nanmedian(whole.phase[key].sigma_s)
    one, other = whole.doppler[1, 0], pieces.doppler[1, 0]
    assert one.time_s == pytest.approx(other.time_s, abs=1e-9)
    assert np.nanmax(abs(one.frequency_hz - other.frequency_hz) / one.sigma_hz) < 1


@pytest.mark.long
def test_a_modulated_band(tmp_path, monkeypatch):
    scenario = replace(
        PAIR, scans=schedule(1, 60, 2), telemetry=(Modulation("sine", 4e3, 65e3, 1.0),), carrier_dbhz=48.0
    )
    write_observation(scenario, tmp_path)
    whole = tabulate(out := process(tmp_path))
    monkeypatch.setattr(reader, "_PIECE_VALUES", 1)
    monkeypatch.setattr(spacecraft_scan, "_SETTLING_S", 1.0)
    assert_alike(whole, tabulate(out))
