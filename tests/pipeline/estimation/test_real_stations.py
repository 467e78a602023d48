"""Filters, weak quasars, oscillators and breaks, against what an ideal processor would give."""

from dataclasses import replace

import numpy as np
import pytest
from compare_with_truth import read_rows
from helpers import SMALL, assert_accurate, assert_honest, edit, flags, from_baseband, process
from station_trials import WIDE, outcome, papers_pass, random_pass, solved, trial

from dorfringe import host
from dorfringe.host._formats import parse_utc, show_utc
from dorfringe.host._simulator import Recorder, Truth, schedule, write_correlation, write_observation
from dorfringe.host._simulator.scenario import CARRIER_HZ, Jump, Scan

BRIEF = replace(WIDE, scans=schedule(1, 10, 20), carrier_dbhz=54.0, correlation={"CAL": 0.04, "REF": 0.01})
QSQ = replace(WIDE, scans=(Scan("REF", 0, 60), Scan("PROBE", 70, 10), Scan("REF", 90, 60)))
TWICE = Scan("CAL", 0, 1), Scan("PROBE", 4, 2), Scan("PROBE", 12, 2), Scan("CAL", 17, 2)


def assert_right(scenario):
    found = trial(scenario)
    assert found.good_rows == found.rows
    assert found.worst < 4
    return found


def setting(scenario, **processing):
    return replace(scenario, processing=scenario.processing | processing)


def calibration_sigma_s(scenario):
    return np.mean([own.calibration_sigma_s.mean() for own in solved(Truth(scenario)).group.values()])


def warnings(scenario, folder):
    write_correlation(Truth(scenario), folder)
    return " ".join(host.solve(folder)["warnings"])


def test_ripple_is_corrected_at_each_tone_and_matters():
    scenario = replace(BRIEF, ripple_deg=3.0, curve_deg=20.0)
    assert_right(scenario)
    # Left in, it shows as a misfit between the tones, and that goes into the sigma.
    assert calibration_sigma_s(setting(scenario, flat_passbands=True)) > 5 * calibration_sigma_s(scenario)


@pytest.mark.parametrize("recorder", [Recorder(sidebands="UL"), Recorder(is_complex=True, sidebands="LU")])
def test_filters_from_samples(recorder, tmp_path):
    scenario = replace(SMALL, recorders=(Recorder(), recorder), ripple_deg=4.0, curve_deg=20.0, carrier_dbhz=52.0)
    out = from_baseband(replace(scenario, scans=schedule(1, 2, 1), correlation={"CAL": 0.5}), tmp_path)
    assert set(flags(out, "group_delay.csv")) == {""}
    assert_honest(tmp_path / "truth.csv", out)


def test_what_a_weak_quasar_cannot_resolve_goes_into_the_sigma():
    scenario = replace(QSQ, ripple_deg=3.0, correlation={"REF": 2e-3}, carrier_dbhz=54.0)
    assert_right(scenario)
    flat = setting(replace(scenario, ripple_deg=0.0), flat_passbands=True)
    assert calibration_sigma_s(scenario) > 1.1 * calibration_sigma_s(flat)


def test_flat_passbands_have_the_sigma_of_a_straight_line():
    offset_hz = np.array(BRIEF.lines())[:, 0]
    # Each channel's phase has an SNR of 0.88 rho sqrt(samples). Three stations gain a third on one baseline.
    phase_cycles = 1 / (2 * np.pi * 0.8825 * 0.04 * (4e6 * 40) ** 0.5) * (2 / 3) ** 0.5
    expected_s = 2**0.5 * phase_cycles / np.ptp(offset_hz)
    assert calibration_sigma_s(setting(BRIEF, flat_passbands=True)) == pytest.approx(expected_s, rel=0.1, abs=0)
    assert calibration_sigma_s(BRIEF) < 1.5 * expected_s


def test_the_channels_of_a_band_find_a_quasar_together():
    found = assert_right(replace(QSQ, correlation={"REF": 5 / (0.88 * (4e6 * 60) ** 0.5)}))
    assert found.delta_dor.size == 3


def test_a_resolved_baseline_is_carried_by_the_others():
    assert_right(replace(BRIEF, resolved=((1, 2),)))


@pytest.mark.long
def test_a_station_too_weak_for_any_one_baseline_is_found_in_their_sum():
    recorders = (*[Recorder()] * 5, Recorder(gain_db=-30))
    scenario = replace(QSQ, recorders=recorders, correlation={"REF": 5e-3}, carrier_dbhz=65.0)
    solution = solved(truth := Truth(scenario))
    weak = [number for number, pair in enumerate(solution.schedule.baselines) if 5 in pair]
    assert not any(solution.raw[0, number][0].fringes.pooled_detected for number in weak)
    assert all(fit.solved.any() for band in solution.quasars for fit in band.fits)
    assert outcome(truth, solution).worst < 4


def test_a_long_calibrator_scan_is_followed_through_the_troposphere():
    scenario = replace(BRIEF, scans=schedule(1, 10, 1200), correlation={"CAL": 3e-3})
    stormy = replace(scenario, turbulence_s=80e-12)
    assert_right(stormy)
    assert calibration_sigma_s(stormy) < 1.2 * calibration_sigma_s(scenario)


def test_the_sigma_grows_away_from_a_lone_calibrator_as_the_job_states():
    scans = Scan("CAL", 0, 60), Scan("PROBE", 3630, 10)
    scenario = replace(BRIEF, scans=scans, channel_drift_cycles=10 / 360, clock_drift=0, correlation={"CAL": 5e-3})
    stated = setting(scenario, channel_drift_deg_per_h=10)
    assert_right(stated)
    expected_s = 2 * 10 / 360 / (2 * CARRIER_HZ / 440)  # two stations, and the two outer channels
    assert calibration_sigma_s(stated) == pytest.approx(expected_s, rel=0.15, abs=0)


def test_an_oscillator_is_not_taken_for_a_clock(tmp_path):
    recorders = Recorder(), Recorder(), Recorder(oscillator_offset_hz=0.2)
    scenario = replace(BRIEF, recorders=recorders, scans=(Scan("CAL", 0, 20), Scan("PROBE", 200, 10)), clock_drift=0)
    assert_right(scenario)
    said = warnings(scenario, tmp_path)
    assert float(said.split("oscillator_offset_hz = ")[1].split(" for Ur")[0]) == pytest.approx(0.2, abs=0.02)


def test_an_offset_that_looks_like_a_maser_is_shown_by_the_spacecraft():
    scans = Scan("PROBE", 0, 30), Scan("REF", 100, 60), Scan("PROBE", 230, 30)
    recorders = Recorder(), Recorder(oscillator_offset_hz=0.015)
    truth = Truth(replace(BRIEF, recorders=recorders, scans=scans, clock_drift=0, carrier_dbhz=60.0))
    solution = solved(truth)
    (event,) = solution.events
    assert (event.kind, abs(event.size)) == ("oscillator", pytest.approx(0.015, rel=0.15))
    assert outcome(truth, solution).worst < 4


def test_a_stated_oscillator_offset_is_taken_out(tmp_path):
    write_observation(replace(SMALL, recorders=(Recorder(), Recorder(oscillator_offset_hz=37.0))), tmp_path)
    edit(tmp_path / "job.toml", 'id = "Bj"', 'id = "Bj"\noscillator_offset_hz = 37.0')
    assert_accurate(tmp_path / "truth.csv", process(tmp_path))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_reset_between_two_quasar_scans_is_named_and_spoils_no_row(seed):
    solution = solved(truth := Truth(replace(QSQ, seed=seed, jumps=(Jump(1, 85, resets_phases=True),))))
    (event,) = solution.events
    assert event.stations == (1,)
    assert event.after_s <= 85 <= event.before_s
    assert not solution.delta_dor[1, 1].flag
    assert outcome(truth, solution).worst < 4


def test_a_reference_quasar_calibrates_the_side_of_a_reset_that_has_no_calibrator():
    scans = *schedule(2, 10, 10)[:-1], Scan("PROBE", 72, 10)
    assert_right(replace(BRIEF, scans=scans, jumps=(Jump(0, 47, resets_phases=True),)))


@pytest.mark.long
@pytest.mark.parametrize("jump", [Jump(2, 9, clock_s=1.0), Jump(2, 9, clock_s=3e-6, resets_phases=True)])
def test_a_break_is_named_and_both_sides_are_solved_once_it_is_declared(jump, tmp_path):
    scenario = replace(SMALL, scans=TWICE, jumps=(jump,), correlation={"CAL": 0.3})
    summary = host.run(write_observation(scenario, tmp_path), tmp_path / "found", backend="cpu")
    assert any(warning.startswith("Calibration break: at Ur") for warning in summary["warnings"])
    assert {event["station"] for event in summary["events"]} == {"Ur"}
    assert all(event["after_utc"] < "2011-04-03T05:00:09" < event["before_utc"] for event in summary["events"])
    assert_honest(tmp_path / "truth.csv", tmp_path / "found")
    assert set(flags(tmp_path / "found", "group_delay.csv", station_b="Bj")) == {""}

    when = show_utc(parse_utc(scenario.start) + 9 * 10**9)
    declared = f'["Ur_*.vdif"]\n[[station.break]]\ntime = "{when}"\nclock_step_s = {jump.clock_s}'
    edit(tmp_path / "job.toml", '["Ur_*.vdif"]', declared)
    rows = read_rows(process(tmp_path) / "group_delay.csv")
    assert [row["flag"] for row in rows] == [""] * 6
    assert_honest(tmp_path / "truth.csv", tmp_path / "out")


def test_an_unmapped_ionosphere_widens_the_bias_and_is_reported(tmp_path):
    def tec_tecu(source, station, time_s):
        return (source == "PROBE") * station * 0.01 * time_s

    scenario = replace(BRIEF, recorders=(Recorder(),) * 2, scans=schedule(1, 500, 300), tec_tecu=tec_tecu)
    write_correlation(Truth(scenario), tmp_path)
    assert "group and phase delay drift apart" in " ".join(host.solve(tmp_path)["notes"])
    sigma_s = [float(row["bias_sigma_s"]) for row in read_rows(tmp_path / "phase_delay.csv")]
    at_ends_s = 2 * 1.34454e9 * 2.5 / CARRIER_HZ**2
    assert sigma_s[0] == pytest.approx(at_ends_s, rel=0.2, abs=0)
    assert sigma_s[250] < sigma_s[0] / 5


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 1])
def test_the_reference_quasar_carries_the_phase_through_the_papers_schedule(seed):
    solution = solved(truth := Truth(papers_pass(seed)))
    found = outcome(truth, solution)
    assert (found.joined, found.gaps, found.wrong_joins) == (33, 33, 0)
    assert found.worst < 4.5


@pytest.mark.long
def test_random_stations_have_honest_sigmas():
    found = [trial(random_pass(seed)) for seed in range(16)]
    assert max(own.worst for own in found) < 5
    assert not any(own.wrong_joins for own in found)
    assert 0.75 < np.concatenate([own.group for own in found]).std() < 1.3
