"""Signals of a few tens of baud, and codes that repeat, from simulated samples to delays."""

from dataclasses import replace

import numpy as np
import pytest
from compare_with_truth import read_rows
from helpers import flags, from_baseband
from signal_trials import HIGH_HZ, NO_LINES, PLAIN, around, scans, score

from dorfringe.host._simulator import Modulation, Recorder
from dorfringe.host._simulator.scenario import CARRIER_HZ

LONG = pytest.mark.long
ONE_CHANNEL = replace(PLAIN, recorders=(Recorder(bits=8, is_complex=True),) * 2, **NO_LINES)


def column(out, name):
    return np.array([float(row[name]) for row in read_rows(out / "group_delay.csv")])


@pytest.mark.parametrize(
    ("modulation", "dbhz", "width_hz"),
    [
        (Modulation("gmsk", 50), 33, 50e3),
        pytest.param(Modulation("nrz", 50), 26, 100e3, marks=LONG),
        pytest.param(Modulation("nrz", 50), 45, 1e6, marks=LONG),
        pytest.param(Modulation("gmsk", 500), 36, 50e3, marks=LONG),
        pytest.param(Modulation("qpsk", 1500), 45, 250e3, marks=LONG),
        pytest.param(Modulation("nrz", 300, 0, 1.0), 42, 100e3, marks=LONG),
    ],
    ids=str,
)
def test_the_resolution_follows_the_signal(modulation, dbhz, width_hz, tmp_path):
    """The orbit is so poor that a delay of zero would be wrong."""
    error_s = 0.02 / modulation.baud
    scenario = replace(
        ONE_CHANNEL,
        telemetry=(modulation,),
        carrier_dbhz=dbhz,
        bands=around([0], width_hz),
        scans=scans(8),
        orbit_error_s=error_s,
        processing=PLAIN.processing | {"model_sigma_s": 1e-3, "group_integration_s": 4},
    )
    out = from_baseband(scenario, tmp_path)
    found = score(tmp_path, out)
    assert found.worst_sigmas < 4
    assert found.good_share > 0.85
    # The bound, were all the power in a flat band half as wide as the symbol rate.
    assert column(out, "sigma_s").max() < 3 * 12**0.5 / (
        np.pi * modulation.baud * (4 * min(10 ** (dbhz / 10), 20 * modulation.baud)) ** 0.5
    )
    assert not column(out, "modulus_s").any()
    has_carrier = modulation.index_rad < 1.5
    assert ("" in flags(out, "doppler.csv")) == has_carrier


@pytest.mark.parametrize(
    ("chips", "turning"),
    [(31, False), *(pytest.param(*case, marks=LONG) for case in [(31, True), (15, True), (63, False), (1023, True)])],
)
def test_a_code_that_repeats_gives_a_delay_and_its_period_as_the_modulus(chips, turning, tmp_path):
    code = Modulation("nrz", 250e3, 0, 1.0, period=chips)
    scenario = replace(
        ONE_CHANNEL,
        telemetry=(code,),
        carrier_dbhz=58,
        bands=around([0], 500e3),
        orbit_error_s=2e-6,
        geometry=None if turning else lambda source, station, time_s: 0 * time_s,
    )
    out = from_baseband(scenario, tmp_path)
    found = score(tmp_path, out)
    assert found.worst_sigmas < 4
    assert found.good_share == 1
    # A period longer than the transforms leaves no ambiguity that they could show.
    np.testing.assert_allclose(column(out, "modulus_s"), chips / code.baud * (chips < 1000), rtol=0.01)


@LONG
def test_a_period_that_the_model_cannot_resolve_is_flagged(tmp_path):
    scenario = replace(
        ONE_CHANNEL,
        telemetry=(Modulation("nrz", 250e3, 0, 1.0, period=31),),
        carrier_dbhz=58,
        bands=around([0], 500e3),
        orbit_error_s=100e-6,
        processing=PLAIN.processing | {"model_sigma_s": 100e-6},
    )
    assert set(flags(from_baseband(scenario, tmp_path), "group_delay.csv")) == {"ambiguous"}


@LONG
def test_tones_that_are_spread_by_a_short_code(tmp_path):
    scenario = replace(
        PLAIN,
        recorders=(Recorder(threads=3),) * 2,
        chip_rate_hz=100e3,
        code_chips=15,
        carrier_dbhz=58,
        bands=around((-HIGH_HZ, 0, HIGH_HZ), 250e3),
        orbit_error_s=2e-9,  # such narrow channels cannot resolve the tones' ambiguity
        processing=PLAIN.processing | {"model_sigma_s": 3e-9},
    )
    found = score(tmp_path, from_baseband(replace(scenario, tone_offsets_hz=(-HIGH_HZ, HIGH_HZ)), tmp_path))
    assert found.worst_sigmas < 4
    assert found.good_share == 1
    assert column(tmp_path / "out", "sigma_s").max() < 100e-12  # the teeth at the tones' places alone give 250


@LONG
def test_a_phase_cal_comb_is_not_taken_for_a_code(tmp_path):
    """Without the Earth's turning it correlates fully, and its teeth lie within a bin of symmetry about the carrier."""
    comb = tuple((CARRIER_HZ + 1200 + 150 + hz, 38.0) for hz in np.arange(-45e3, 50e3, 10e3))
    scenario = replace(
        ONE_CHANNEL,
        recorders=(Recorder(bits=8, is_complex=True, interference=comb),) * 2,
        geometry=lambda source, station, time_s: 0 * time_s,
        carrier_dbhz=50,
        orbit_error_s=2e-6,
    )
    assert set(flags(from_baseband(scenario, tmp_path), "group_delay.csv")) == {"no_signal"}


@pytest.mark.parametrize(("error_s", "sigma_s"), [(192e-6, 20e-9), pytest.param(600e-6, 1e-3, marks=LONG)])
def test_a_large_delay_does_not_wrap_round_in_merged_channels(error_s, sigma_s, tmp_path):
    scenario = replace(
        ONE_CHANNEL,
        telemetry=(Modulation("nrz", 100e3),),
        carrier_dbhz=60,
        bands=around([0], 250e3),
        orbit_error_s=error_s,
        processing=PLAIN.processing | {"model_sigma_s": sigma_s},
    )
    found = score(tmp_path, from_baseband(scenario, tmp_path))
    assert found.worst_sigmas < 4
    assert found.good_share > 0.85


@LONG
@pytest.mark.parametrize("fraction", [0.4, -0.4])
def test_a_model_delay_between_samples_does_not_bias_a_strong_signal(fraction, tmp_path):
    """Its spectrum slopes within each bin, so a taper that is always early or late would act as a delay."""
    scenario = replace(
        ONE_CHANNEL,
        recorders=(Recorder(bits=16, is_complex=True),) * 2,
        telemetry=(Modulation("nrz", 7777),),
        carrier_dbhz=68,
        bands=around([0], 50e3),
        correlation={"REF": 0.95},
        # With few points the quasar has a bias of its own here, as docs/calibration.md says under channel edges.
        processing=PLAIN.processing | {"flat_passbands": True, "spectral_points": 512},
        clock_spread_s=0.0,
        channel_delay_s=0.0,
        geometry=lambda source, station, time_s: station * fraction / 50e3 + 0 * time_s,
    )
    found = score(tmp_path, out := from_baseband(scenario, tmp_path))
    assert found.worst_sigmas < 4
    assert column(out, "sigma_s").max() < 40e-9  # the bias was 250


@LONG
def test_a_tooth_of_a_comb_gives_no_doppler(tmp_path):
    code = Modulation("nrz", 100e3, period=31)
    out = from_baseband(replace(ONE_CHANNEL, telemetry=(code,), carrier_dbhz=58, bands=around([0], 250e3)), tmp_path)
    assert set(flags(out, "doppler.csv")) == {"ambiguous"}
    assert score(tmp_path, out).worst_sigmas < 4
    assert set(flags(out, "group_delay.csv")) == {""}
