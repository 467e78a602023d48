"""Whole passes from correlation-level data."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from compare_with_truth import errors, read_rows
from helpers import PAIR, assert_honest, flags, from_correlation, tabulate

from dorfringe.host._simulator import Dropout, Recorder, Scenario, schedule
from dorfringe.host._simulator.scenario import CARRIER_HZ, Scan

ONE_SCAN = replace(PAIR, scans=schedule(1, 120, 10), processing={"spectral_points": 16})


def arcs(out, **where):
    rows = [row for row in read_rows(out / "phase_delay.csv") if not row["flag"] and where.items() <= row.items()]
    return len({row["arc"] for row in rows})


@pytest.mark.long
def test_the_papers_pass_is_one_arc_on_the_true_path(tmp_path):
    scenario = Scenario(
        scans=schedule(3, 300, 600, 0),
        carrier_dbhz=26.0,
        turbulence_s=10e-12,
        clock_drift=3e-12,
        processing={"spectral_points": 16},
    )
    solution = from_correlation(scenario, tmp_path)
    assert arcs(tmp_path) == 1
    assert [gap.joined for gap in solution.connections["PROBE", 0].gaps] == [True, True]
    assert_honest(tmp_path / "truth.csv", tmp_path)
    for error_s, _, _ in errors(tmp_path / "truth.csv", tmp_path / "phase_delay.csv").values():
        assert error_s.size == 900
        assert error_s.std() < 1.5e-12
    for error_s, sigma_s, rows in errors(tmp_path / "truth.csv", tmp_path / "tone_phase_delay.csv").values():
        tone = np.array([row["offset_hz"].startswith("-192") for row in rows])
        assert tone.sum() > 880
        assert error_s[tone].std() == pytest.approx(sigma_s[tone].mean(), rel=0.15, abs=0)
    for error_s, sigma_s, _ in errors(tmp_path / "truth.csv", tmp_path / "delta_dor.csv", "delta_dor_s").values():
        assert np.all(np.abs(error_s) < 3.5 * sigma_s)
    # Closure is the sum of the tables' own rows.
    first = read_rows(tmp_path / "group_delay.csv")[:3]
    closure = next(row for row in read_rows(tmp_path / "closure.csv") if row["kind"] == "group")
    assert float(closure["closure_s"]) == pytest.approx(
        np.dot([1, -1, 1], [float(row["delay_s"]) for row in first]), rel=0, abs=1e-17
    )


def test_a_fast_curved_path_carries_the_group_delays_to_other_times(tmp_path):
    processing = {"spectral_points": 16, "group_integration_s": 10, "model_sigma_s": 1e-6}
    poor = {"orbit_error_rate": 1e-9, "orbit_error_acceleration": 1e-10, "dropouts": (Dropout(0, 25, 5),)}
    scans = Scan("REF", 0, 10), Scan("PROBE", 12, 20), Scan("REF", 34, 10)
    from_correlation(replace(PAIR, scans=scans, processing=processing, **poor), tmp_path)
    assert flags(tmp_path, "phase_delay.csv").count("") >= 13
    assert_honest(tmp_path / "truth.csv", tmp_path)
    (found,) = errors(tmp_path / "truth.csv", tmp_path / "delta_dor.csv", "delta_dor_s").values()
    assert found.error_s.size == 1
    assert np.all(np.abs(found.error_s) < 4 * found.sigma_s)


def test_dropouts_are_flagged_and_bridged(tmp_path):
    from_correlation(
        replace(ONE_SCAN, turbulence_s=10e-12, dropouts=(Dropout(0, 42, 20), Dropout(1, 100, 3))), tmp_path
    )
    assert flags(tmp_path, "phase_delay.csv").count("no_signal") == 23
    assert {row["delay_s"] for row in read_rows(tmp_path / "phase_delay.csv") if row["flag"]} == {"nan"}
    assert arcs(tmp_path) == 1
    assert_honest(tmp_path / "truth.csv", tmp_path)


def turn_station(out, dumps, cycles):
    with h5py.File(out / "correlation.h5", "r+") as file:
        file["scans/1/value"][dumps, 1] *= np.exp(2j * np.pi * np.asarray(cycles))[..., None]
    tabulate(out)


@pytest.mark.parametrize("cycles", [0.5, 0.1])
def test_a_phase_jump_splits_the_arc(cycles, tmp_path):
    from_correlation(ONE_SCAN, tmp_path)
    turn_station(tmp_path, np.s_[5030:], cycles)
    assert arcs(tmp_path) == 2
    assert flags(tmp_path, "phase_delay.csv").count("") >= 117
    assert_honest(tmp_path / "truth.csv", tmp_path)


def test_a_cycle_slip_is_repaired_and_an_outlier_flagged(tmp_path):
    from_correlation(ONE_SCAN, tmp_path)
    turn_station(tmp_path, np.s_[3000:3300], np.linspace(0, 1, 300))
    turn_station(tmp_path, np.s_[8000:8100], 0.2)
    assert flags(tmp_path, "phase_delay.csv")[80] == "outlier"
    assert arcs(tmp_path) == 1
    assert_honest(tmp_path / "truth.csv", tmp_path)


def test_a_station_with_no_signal_harms_no_other(tmp_path):
    from_correlation(replace(ONE_SCAN, recorders=(Recorder(),) * 3, dropouts=(Dropout(0, 0, 1e3),)), tmp_path)
    for table in ("group_delay.csv", "phase_delay.csv", "tone_phase_delay.csv", "delta_dor.csv"):
        assert set(flags(tmp_path, table, station_a="Sh")) == {"no_signal"}
        assert {row["delay_s"] for row in read_rows(tmp_path / table) if row["station_a"] == "Sh"} == {"nan"}
    assert set(flags(tmp_path, "group_delay.csv", station_a="Bj")) == {""}
    assert_honest(tmp_path / "truth.csv", tmp_path)


def test_a_strong_station_aids_two_weak_ones_through_phase_noise(tmp_path):
    recorders = Recorder(), Recorder(gain_db=-26), Recorder(gain_db=-26)
    from_correlation(
        replace(
            ONE_SCAN,
            recorders=recorders,
            phase_noise_cycles=0.5,
            subcarrier_offsets_hz=(),
            orbit_error_s=0,
            correlation={"CAL": 0.9},
        ),
        tmp_path,
    )
    error_s = errors(tmp_path / "truth.csv", tmp_path / "phase_delay.csv")["Bj", "Ur"].error_s
    assert error_s.size == 120
    assert error_s.std() < 1.2 / (2 * np.pi * CARRIER_HZ * (0.8825 * 10**1.8) ** 0.5)


def test_a_silent_tone_is_flagged_and_left_out(tmp_path):
    from_correlation(replace(ONE_SCAN, silent_offsets_hz=(CARRIER_HZ / 440,)), tmp_path)
    assert set(flags(tmp_path, "tone_phase_delay.csv", channel="3")) == {"no_signal"}
    assert set(flags(tmp_path, "group_delay.csv")) == {""}
    assert_honest(tmp_path / "truth.csv", tmp_path)


def test_silent_subcarriers_leave_the_ambiguity_to_the_model(tmp_path):
    from_correlation(replace(ONE_SCAN, silent_offsets_hz=(-65e3, 65e3)), tmp_path)
    assert {(row["flag"], row["settled_by"]) for row in read_rows(tmp_path / "group_delay.csv")} == {("", "model")}
    assert_honest(tmp_path / "truth.csv", tmp_path)


@pytest.mark.parametrize("seed", [68, 127, 175, 434, 744])
def test_a_tone_too_weak_to_be_resolved_gives_no_row_a_wrong_ambiguity(seed, tmp_path):
    """The subcarriers give the scan's delay. A DOR tone shows in one row alone, too far away for that to unwrap it."""
    draws = np.random.default_rng(4).uniform([12, -1e-6], [28, 1e-6], (1000, 2))[seed]
    scenario = Scenario(
        seed=seed,
        recorders=(Recorder(),) * 2,
        scans=schedule(1, 30, 4),
        processing={"spectral_points": 16, "model_sigma_s": 600e-9},
        budget={"dispersive_phase_deg": 0.0},
        carrier_dbhz=draws[0],
        orbit_error_s=draws[1],
    )
    from_correlation(scenario, tmp_path)
    (found,) = errors(tmp_path / "truth.csv", tmp_path / "group_delay.csv").values()
    assert found.error_s.size >= 2
    assert abs(found.error_s / found.sigma_s).max() < 5


def test_silent_subcarriers_and_a_poor_model_leave_it_open(tmp_path):
    processing = ONE_SCAN.processing | {"model_sigma_s": 500e-9}
    scenario = replace(ONE_SCAN, silent_offsets_hz=(-65e3, 65e3), orbit_error_s=520e-9, processing=processing)
    from_correlation(scenario, tmp_path)
    assert set(flags(tmp_path, "group_delay.csv")) == {"ambiguous"}
    assert set(flags(tmp_path, "phase_delay.csv")) == {"no_bias"}


def test_a_model_that_one_scan_refutes_settles_no_other(tmp_path):
    from_correlation(replace(ONE_SCAN, scans=schedule(2, 20), orbit_error_s=520e-9), tmp_path)
    with h5py.File(tmp_path / "correlation.h5", "r+") as file:
        for line in np.flatnonzero(file["scans/2/line_kind"].asstr()[()] == "subcarrier"):
            file["scans/2/weight"][..., line] = 0
    tabulate(tmp_path)
    found = [(row["flag"], row["settled_by"]) for row in read_rows(tmp_path / "group_delay.csv")]
    assert found == [("ambiguous", "")] * 4 + [("", "subcarrier")] * 4
    assert flags(tmp_path, "delta_dor.csv") == ["ambiguous", ""]
    assert_honest(tmp_path / "truth.csv", tmp_path)


def test_the_few_rows_that_pass_in_a_spoilt_scan_release_nothing(tmp_path):
    from_correlation(ONE_SCAN, tmp_path)
    # One tone is a tenth of a cycle out, either way in turn, in all but four of the 24 rows.
    cycles = np.repeat(np.r_[np.zeros(4), np.resize([0.1, -0.1], 20)], 500)
    with h5py.File(tmp_path / "correlation.h5", "r+") as file:
        file["scans/1/value"][:, 1, 0] *= np.exp(2j * np.pi * cycles)
    tabulate(tmp_path)
    assert flags(tmp_path, "group_delay.csv") == ["unreliable"] * 4 + ["inconsistent"] * 20
    assert flags(tmp_path, "delta_dor.csv") == ["inconsistent"]
    assert "" not in flags(tmp_path, "phase_delay.csv")


@pytest.mark.parametrize(("spread_cycles", "expected"), [(0.5, "uncalibrated"), (0.0, "")])
def test_without_quasars_only_aligned_channels_give_a_delay(spread_cycles, expected, tmp_path):
    scenario = replace(
        ONE_SCAN, scans=(Scan("PROBE", 0, 30),), channel_phase_cycles=spread_cycles, channel_delay_s=0, clock_spread_s=0
    )
    from_correlation(scenario, tmp_path)
    assert set(flags(tmp_path, "group_delay.csv")) == {expected}
    assert_honest(tmp_path / "truth.csv", tmp_path)


def test_reference_quasars_serve_when_there_is_no_calibrator(tmp_path):
    from_correlation(replace(ONE_SCAN, scans=schedule(2, 60)[1:-1], clock_drift=3e-12), tmp_path)
    (found,) = errors(tmp_path / "truth.csv", tmp_path / "delta_dor.csv", "delta_dor_s").values()
    assert found.error_s.size == 2
    assert np.all(np.abs(found.error_s) < 3 * found.sigma_s)


def test_one_calibrator_scan_gives_the_clocks_drift(tmp_path):
    from_correlation(replace(ONE_SCAN, scans=schedule(1, 60, 60)[:2], clock_drift=3e-12), tmp_path)
    (found,) = errors(tmp_path / "truth.csv", tmp_path / "phase_delay.csv").values()
    assert found.error_s.size == 60
    assert found.error_s.std() < 0.4e-12


def test_a_clock_jump_between_the_calibrators_is_flagged(tmp_path):
    from_correlation(ONE_SCAN, tmp_path)
    with h5py.File(tmp_path / "correlation.h5", "r+") as file:
        sky_hz = file["scans/2/channel_low_hz"][()][:, None] + np.arange(16) * 250e3 / 16
        file["scans/2/cross"][...] *= np.exp(2j * np.pi * sky_hz * 200e-9)
    tabulate(tmp_path)
    assert set(flags(tmp_path, "group_delay.csv") + flags(tmp_path, "phase_delay.csv")) == {"calibration_break"}
