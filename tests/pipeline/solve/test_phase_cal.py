"""Phase-cal as observations of the receivers."""

from dataclasses import replace

import numpy as np
import pytest
from compare_with_truth import errors, read_rows
from helpers import edit, flags, from_baseband, from_correlation

from dorfringe import host
from dorfringe.host._simulator import Recorder, Scenario, write_observation
from dorfringe.host._simulator.scenario import Jump, Scan, dor_bands

COMB = Recorder(phase_cal_hz=100e3)
# The quasars are too far from the spacecraft's scans in time to follow the wander.
SCANS = tuple(
    Scan(source, 200 * n, 20 if source == "PROBE" else 10)
    for n, source in enumerate(["CAL", "REF", "PROBE", "REF", "PROBE", "REF", "CAL"])
)
WANDERING = Scenario(
    recorders=(COMB,) * 3, scans=SCANS, channel_wander_deg=5, correlation={"CAL": 0.3, "REF": 0.1}, carrier_dbhz=44
)


def delta_dor(folder):
    """The errors and sigmas of the good rows. The group delays must be honest too."""
    for error_s, sigma_s, _ in errors(folder / "truth.csv", next(folder.rglob("group_delay.csv"))).values():
        assert np.all(abs(error_s) < 5 * sigma_s)
    found = errors(folder / "truth.csv", next(folder.rglob("delta_dor.csv")), "delta_dor_s").values()
    return np.concatenate([one.error_s for one in found]), np.concatenate([one.sigma_s for one in found])


def pooled(scenario, folder, seeds):
    for seed in seeds:
        solution = from_correlation(replace(scenario, seed=seed), folder / str(seed))
        assert {event.kind for event in solution.events} <= {"channel_phase"}  # the fastest wander passes for steps
    return np.hstack([delta_dor(folder / str(seed)) for seed in seeds])


@pytest.mark.long
def test_wander_is_measured_and_not_interpolated(tmp_path):
    seeds = range(8)
    error_s, sigma_s = pooled(WANDERING, tmp_path / "comb", seeds)
    bare = replace(WANDERING, recorders=(Recorder(),) * 3)
    steady_s, _ = pooled(replace(bare, channel_wander_deg=0), tmp_path / "steady", seeds)
    assert error_s.size == 48
    assert np.std(error_s) < 1.3 * np.std(steady_s)
    assert 0.6 < np.std(error_s / sigma_s) < 1.3


@pytest.mark.long
def test_a_slip_in_a_spacecraft_scan_costs_its_own_row_alone(tmp_path):
    scenario = replace(WANDERING, recorders=(COMB,) * 2, jumps=(Jump(1, 412.4, if_slip_s=1e-9),))
    out = from_baseband(scenario, tmp_path)
    assert flags(out, "group_delay.csv") == ["", "", "calibration_break", *[""] * 5]
    assert [row["time_utc"][14:21] for row in read_rows(out / "phase_delay.csv") if row["flag"]] == ["06:52.5"]
    error_s, sigma_s = delta_dor(tmp_path)
    assert sigma_s.size == 2
    assert np.all(abs(error_s) < 3.5 * sigma_s)
    assert sigma_s.max() < 100e-12
    (event,) = host.solve(out)["events"]
    assert (event["station"], event["kind"], event["other_stations"]) == ("Bj", "clock", [])
    assert event["size"] == pytest.approx(1e-9, abs=0.15e-9)


@pytest.mark.parametrize(
    ("jump", "kind"),
    [
        (Jump(1, 300, clock_s=3e-9), "clock"),
        (Jump(1, 300, if_slip_s=125e-9), "clock"),
        (Jump(2, 500, channel=3, channel_cycles=0.3), "channel_phase"),
        (Jump(1, 409.4, comb_s=2e-9), "phase_cal"),
        (Jump(1, 300, comb_s=70e-9), "phase_cal"),
    ],
    ids=["the maser", "the IF", "a converter", "the comb, in a scan", "the comb, between scans"],
)
@pytest.mark.parametrize("recorders", [(COMB,) * 3, (Recorder(), COMB, COMB)], ids=["all", "two"])
def test_each_step_is_applied_only_where_it_acts(jump, kind, recorders, tmp_path):
    solution = from_correlation(replace(WANDERING, recorders=recorders, channel_wander_deg=0, jumps=(jump,)), tmp_path)
    assert [(event.stations[0], event.kind) for event in solution.events] == [(jump.station, kind)]
    error_s, sigma_s = delta_dor(tmp_path)
    assert error_s.size == 6
    assert np.all(abs(error_s) < 4 * sigma_s)


@pytest.mark.parametrize("field", ["comb_s", "if_slip_s"])
def test_what_the_tones_show_only_on_the_spacecraft_is_not_trusted(field, tmp_path):
    jumps = tuple(Jump(1, time_s, **{field: 0.5e-9 * (-1) ** n}) for n, time_s in enumerate((300, 500, 700, 900)))
    from_correlation(replace(WANDERING, channel_wander_deg=0, jumps=jumps), tmp_path)
    error_s, sigma_s = delta_dor(tmp_path)
    assert error_s.size == 6
    assert np.all(abs(error_s) < 3 * sigma_s)


@pytest.mark.parametrize(
    "recorder",
    [
        replace(COMB, sidebands="UL", threads=2),
        replace(COMB, is_complex=True, sidebands="LU", bits=8),
        replace(COMB, format="rdef", is_complex=True, bits=4, steering_hz=700.0),
    ],
    ids=["real", "complex", "steered"],
)
def test_the_table_has_each_tone_with_its_strength_and_its_change(recorder, tmp_path):
    jumps = (Jump(1, 2, sample_slip_s=400e-9),)
    scenario = Scenario(recorders=(recorder,) * 2, scans=(Scan("CAL", 0, 4),), jumps=jumps, correlation={"CAL": 0.01})
    table = (host.solve(out := from_baseband(scenario, tmp_path)) and host.load(out))["phase_cal"]
    assert set(table["flag"]) == {""}
    assert len(table) == 2 * 4 * 9
    assert np.median(table["amplitude"]) == pytest.approx((1e4 / 250e3) ** 0.5, rel=0.15)
    phases = table["phase_cycles"].reshape(2, 4, -1)
    tones = table[:9]
    video_hz = np.array(tones["sky_hz"]) - np.array(dor_bands())[tones["channel"], 0]
    misfit = (phases[:, -1] - phases[:, 0] + np.outer([0, 400e-9], video_hz) + 0.5) % 1 - 0.5
    assert 0.5 < np.std(misfit) / (2**0.5 * np.median(table["sigma_cycles"])) < 1.6


def test_a_comb_that_is_off_is_no_fault_and_one_that_is_not_listed_is_seen(tmp_path):
    bands = tuple(band._replace(low_hz=round(band.low_hz, -6) - 490e3, width_hz=1e6) for band in dor_bands())
    scans = (Scan("CAL", 0, 1),)
    job = write_observation(
        Scenario(recorders=(Recorder(), Recorder(phase_cal_hz=1e6)), bands=bands, scans=scans), tmp_path
    )
    edit(job, "phase_cal_hz = 1000000.0\n", "")
    edit(job, 'id = "Sh"\n', 'id = "Sh"\nphase_cal_hz = 1e6\n')
    found = host.check(job, backend="cpu")
    assert found["verdict"] == "good"
    assert "The phase-cal tones of Sh are absent or weak; the quasars calibrate it." in found["notes"]
    assert found["edits"] == ["Bj has a phase-cal comb; set its phase_cal_hz = 1000000."]


def test_live_rows_and_edited_jobs(tmp_path):
    scans = Scan("CAL", 0, 2), Scan("PROBE", 4, 6), Scan("CAL", 12, 2)
    job = write_observation(Scenario(recorders=(COMB,) * 2, scans=scans), tmp_path)
    host.run(job, tmp_path / "live", backend="cpu", follow=True, idle_s=0.2)
    host.run(job, out := tmp_path / "out", backend="cpu")
    assert (out / "phase_cal.csv").read_bytes() == (tmp_path / "live" / "phase_cal.csv").read_bytes()
    live, final = (
        sorted((row["time_utc"], row["station"], row["sky_hz"], row["phase_cycles"]) for row in read_rows(path))
        for path in (tmp_path / "live" / "live_phase_cal.csv", out / "phase_cal.csv")
    )
    assert live == final
    edit(job, "phase_cal_hz = 100000.0\n", "")
    host.solve(out, job=job)
    assert {row["station"] for row in read_rows(out / "phase_cal.csv")} == {"Bj"}
    edit(job, "phase_cal_hz = 100000.0\n", "phase_cal_hz = 1e6\n")
    with pytest.raises(host.InputError, match="the phase_cal_hz of Bj"):
        host.solve(out, job=job)
