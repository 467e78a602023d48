"""Each station's received frequency, against the simulator's own phase."""

from dataclasses import replace

import ccsds_ndm
import numpy as np
import pytest
from compare_with_truth import read_rows
from helpers import PAIR, edit, from_baseband, from_correlation, process

from dorfringe import host
from dorfringe.host._formats import parse_utc
from dorfringe.host._simulator import EFFICIENCY, Dropout, Modulation, Recorder, Truth, schedule, write_observation
from dorfringe.host._simulator.scenario import Change, Scan
from dorfringe.pipeline._common import NS

CARRIER = replace(
    PAIR, scans=(Scan("PROBE", 0, 40),), bands=PAIR.bands[1:2], tone_offsets_hz=(), phase_noise_cycles=0.0
)


def errors_hz(scenario, out, span_s=1.0):
    """Of the good rows, with their sigmas."""
    truth, found = Truth(scenario), []
    for row in (row for row in read_rows(out / "doppler.csv") if not row["flag"]):
        reading_s = (parse_utc(row["time_utc"]) - parse_utc(scenario.start)) / NS + np.array([-0.5, 0.5]) * span_s
        flight_s = truth.flight_s("PROBE", scenario.station_ids.index(row["station"]), reading_s)
        gained_cycles = np.diff(truth.carrier_cycles(reading_s - flight_s) - scenario.carrier_hz * flight_s)[0]
        found.append(
            (float(row["frequency_hz"]) - scenario.carrier_hz - gained_cycles / span_s, float(row["sigma_hz"]))
        )
    return np.transpose(found)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.long
@pytest.mark.parametrize("dbhz", [30.0, 45.0])
def test_frequencies_from_samples_are_at_the_thermal_bound(dbhz, tmp_path):
    """The carrier drifts by 3 Hz/s and wanders by 0.5 Hz."""
    scenario = replace(CARRIER, scans=(Scan("PROBE", 0, 150),), carrier_dbhz=dbhz)
    error_hz, sigma_hz = errors_hz(scenario, from_baseband(scenario, tmp_path))
    bound_hz = np.sqrt(6 / (EFFICIENCY[2] * 10 ** (dbhz / 10))) / (2 * np.pi)
    print(f"{dbhz} dB-Hz: {rms(error_hz) / bound_hz:.3f} of the bound, {rms(error_hz / sigma_hz):.3f} of the sigma")
    assert error_hz.size == 300
    assert rms(error_hz) < 1.2 * bound_hz
    assert 0.8 < rms(error_hz / sigma_hz) < 1.2


REAL = {
    "a noisy oscillator": ({"phase_noise_cycles": 0.1}, 1),
    "a weak carrier": ({"carrier_dbhz": 22.0, "phase_noise_cycles": 0.02}, 0.9),
    "ramps and a step": ({"changes": (Change(11.3, drift_hz_per_s=80), Change(25.6, step_hz=900))}, 0.85),
    "steps that the track takes late": ({"changes": (Change(11.4, step_hz=18e3), Change(21.98, step_hz=3))}, 0.85),
    "a poor orbit and a dropout": ({"orbit_error_rate": 5e-9, "dropouts": (Dropout(1, 20.4, 3),)}, 0.9),
    "clocks and a steered oscillator": (
        {
            "recorders": (Recorder(clock_offset_s=2.0), Recorder("rdef", 8, is_complex=True, steering_hz=812.7)),
            "clock_drift": 1e-11,
        },
        1,
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("name", REAL)
def test_the_sigmas_hold_for_real_signals(name, tmp_path):
    change, good_share = REAL[name]
    scenario = replace(CARRIER, **change)
    error_hz, sigma_hz = errors_hz(scenario, from_baseband(scenario, tmp_path))
    print(name, error_hz.size, rms(error_hz), rms(error_hz / sigma_hz))
    assert error_hz.size >= 80 * good_share
    assert 0.6 < rms(error_hz / sigma_hz) < 1.35
    assert abs(error_hz / sigma_hz).max() < 4.5


@pytest.mark.long
def test_no_frequency_without_a_carrier(tmp_path):
    scenario = replace(CARRIER, scans=(Scan("PROBE", 0, 4),), carrier_dbhz=55.0, telemetry=(Modulation("nrz", 50e3),))
    assert {row["flag"] for row in read_rows(from_baseband(scenario, tmp_path) / "doppler.csv")} == {"no_signal"}


def test_the_message_holds_the_table(tmp_path):
    scenario = replace(PAIR, scans=schedule(1, 5, 1), recorders=(Recorder(), Recorder(clock_offset_s=12.5e-6)))
    scenario = replace(scenario, processing=scenario.processing | {"phase_integration_s": 2})
    host.run(write_observation(scenario, tmp_path), tmp_path / "out", backend="cpu")
    *segments, clock = ccsds_ndm.from_file(str(tmp_path / "out" / "doppler.tdm")).body.segments
    assert [(own.metadata.participant_2, own.metadata.integration_interval) for own in segments] == [
        (station, span_s) for station in ("Sh", "Bj") for span_s in (1, 2)
    ]
    sent = {
        (own.metadata.participant_2, parse_utc(str(record.epoch))): record.value
        for own in segments
        for record in own.data.observations
        if record.keyword == "RECEIVE_FREQ_2"
    }
    table = host.load(tmp_path / "out").doppler
    assert sent == pytest.approx(
        {(r["station"], parse_utc(r["time_utc"])): r["frequency_hz"] for r in table}, abs=1e-5, rel=0
    )
    assert [(own.keyword, own.value) for own in clock.data.observations] == [("CLOCK_BIAS", 12.5e-6)] * 2


def test_the_summary_has_each_scans_phase_delay_rate(tmp_path):
    scenario = replace(PAIR, scans=schedule(1, 30, 4), orbit_error_rate=2e-11)
    from_correlation(scenario, tmp_path)
    (entry,), truth = host.solve(tmp_path)["phase_delay_rates"], Truth(scenario)
    time_s = scenario.scans[1].start_s + np.array([14.9, 15.1])
    model_rate = np.diff(truth.model_s("PROBE", 1, time_s) - truth.model_s("PROBE", 0, time_s))[0] / 0.2
    assert abs(entry["residual_rate"] - 2e-11) < 3 * entry["sigma"] < 1e-13
    assert entry["rate"] - entry["residual_rate"] == pytest.approx(model_rate, abs=1e-15)


def test_a_stated_oscillator_offset_is_not_in_the_frequency(tmp_path):
    scenario = replace(
        CARRIER, scans=(Scan("PROBE", 0, 4),), recorders=(Recorder(), Recorder(oscillator_offset_hz=37.0))
    )
    edit(write_observation(scenario, tmp_path), 'id = "Bj"', 'id = "Bj"\noscillator_offset_hz = 37.0')
    error_hz, _ = errors_hz(scenario, process(tmp_path))
    assert error_hz.size == 8
    assert abs(error_hz).max() < 0.02
