"""From simulated samples to delays, against the simulator's truth."""

from dataclasses import replace

import numpy as np
import pytest
from compare_with_truth import errors, read_rows
from helpers import (
    PAIR,
    SMALL,
    assert_accurate,
    assert_honest,
    edit,
    flags,
    from_baseband,
    process,
    table_bytes,
    tabulate,
)

from dorfringe.host._correlator import Worker, local_pool, orchestrate, prepare
from dorfringe.host._job import load_job, scan_models
from dorfringe.host._simulator import Dropout, Recorder, schedule, write_observation
from dorfringe.host._simulator.scenario import CARRIER_HZ, Band, Scan, dor_bands
from dorfringe.host._store import Journal, create_store

CASES = {
    "mixed sidebands, threads": {
        "recorders": (Recorder(sidebands="UL", threads=2), Recorder(sidebands="LLU", threads=4))
    },
    "complex": {"recorders": (Recorder(bits=8, is_complex=True, sidebands="LU"), Recorder(bits=4, is_complex=True))},
    "complex with 0 Hz at the edge": {
        "recorders": (Recorder(), Recorder(is_complex=True, centred=False, sidebands="UL"))
    },
    "1-bit real with 16-bit complex": {"recorders": (Recorder(bits=1), Recorder(bits=16, is_complex=True, threads=4))},
    "600 ns orbit error": {"orbit_error_s": 600e-9, "orbit_error_rate": 1e-10},
    "across midnight": {"start": "2011-04-03T23:59:54"},
    "far, drifting, wandering carrier": {
        "carrier_offset_hz": -49e3,
        "drift_hz_per_s": 100.0,
        "wander_hz": 8.0,
    },
    "subcarriers above the carrier": {
        "carrier_offset_hz": 41e3,
        "drift_hz_per_s": -100.0,
        "subcarrier_db": 3.0,
        "carrier_dbhz": 42.0,
    },
    "phase noise": {"phase_noise_cycles": 0.6},
    "no subcarriers": {"subcarrier_offsets_hz": ()},
    "drifting channel phases": {
        "channel_drift_cycles": 0.03,
        "processing": PAIR.processing | {"channel_drift_deg_per_h": 0.03 * 360 * 3600 / PAIR.duration_s},
    },
}


@pytest.mark.parametrize("case", CASES)
def test_accuracy(case, tmp_path):
    assert_accurate(tmp_path / "truth.csv", from_baseband(replace(PAIR, **CASES[case]), tmp_path))


@pytest.mark.long
def test_a_line_in_two_channels_is_used_in_both(tmp_path):
    extra = Band(CARRIER_HZ + 19.25e6 - 70e3, 250e3), Band(CARRIER_HZ - 100e3, 250e3)
    both = from_baseband(
        replace(PAIR, bands=(*dor_bands(), *extra), recorders=(Recorder(threads=3),) * 2), tmp_path / "both"
    )
    once = from_baseband(PAIR, tmp_path / "once")
    assert_accurate(tmp_path / "both" / "truth.csv", both)

    def sigma_s(out, table):
        return np.mean([float(row["sigma_s"]) for row in read_rows(out / table)])

    assert sigma_s(both, "phase_delay.csv") / sigma_s(once, "phase_delay.csv") == pytest.approx(0.71, abs=0.07)
    assert sigma_s(both, "group_delay.csv") < 0.93 * sigma_s(once, "group_delay.csv")


def test_subcarriers_that_the_job_leaves_out_are_not_taken_for_the_carrier(tmp_path):
    write_observation(replace(PAIR, carrier_offset_hz=40e3, subcarrier_db=3.0, carrier_dbhz=42.0), tmp_path)
    edit(tmp_path / "job.toml", "subcarrier_offsets_hz = [-65000.0, 65000.0]", "")
    assert_accurate(tmp_path / "truth.csv", process(tmp_path))


def test_tones_are_found_though_their_offsets_are_rough(observation):
    edit(observation / "job.toml", "3850454.5454545454", "3850700")
    out = process(observation)
    assert set(flags(out, "tone_phase_delay.csv", offset_hz="3850700.0")) == {""}
    assert_accurate(observation / "truth.csv", out)


def test_a_weak_carrier_is_tracked(tmp_path):
    weak = replace(PAIR, carrier_dbhz=25.0, drift_hz_per_s=-90.0, subcarrier_offsets_hz=(), scans=schedule(1, 10, 1))
    out = from_baseband(weak, tmp_path)
    (found,) = errors(tmp_path / "truth.csv", out / "phase_delay.csv").values()
    assert found.error_s.size == 10
    assert found.error_s.std() < 2e-12


@pytest.mark.long
def test_the_carrier_is_found_late_and_again_after_all_stations_lose_it(tmp_path):
    silences = tuple(Dropout(station, *span_s) for station in (0, 1) for span_s in ((2, 4.0), (12, 3.0)))
    scenario = replace(PAIR, scans=schedule(1, 18, 1), dropouts=silences, drift_hz_per_s=80.0, carrier_offset_hz=3e4)
    out = from_baseband(scenario, tmp_path)
    assert [second for second, flag in enumerate(flags(out, "phase_delay.csv")) if flag] == [0, 1, 2, 9, 10, 11]
    assert_honest(tmp_path / "truth.csv", out)


@pytest.mark.long
def test_sixteen_stations(tmp_path):
    scans = (Scan("CAL", 0, 1), Scan("PROBE", 1, 1))
    scenario = replace(SMALL, recorders=(Recorder(is_complex=True),) * 16, bands=dor_bands(160e3), scans=scans)
    scenario = replace(scenario, correlation={"CAL": 0.3}, subcarrier_db=-2.0)
    found = errors(tmp_path / "truth.csv", from_baseband(scenario, tmp_path) / "group_delay.csv")
    scaled = np.concatenate([own.error_s / own.sigma_s for own in found.values()])
    assert scaled.size == 120
    assert 0.5 < np.sqrt(np.mean(scaled**2)) < 1.5


@pytest.mark.long
def test_alternating_pass_with_drifting_clocks(tmp_path):
    scenario = replace(PAIR, scans=schedule(2, 6, 2, 10), clock_drift=3e-12, correlation={"CAL": 0.2, "REF": 0.08})
    out = from_baseband(scenario, tmp_path)
    assert_accurate(tmp_path / "truth.csv", out)
    (delta,) = errors(tmp_path / "truth.csv", out / "delta_dor.csv", "delta_dor_s").values()
    assert delta.error_s.size == 2
    assert np.all(np.abs(delta.error_s) < 3 * delta.sigma_s)
    assert {row["arc"] for row in read_rows(out / "phase_delay.csv")} == {"0"}
    assert float(read_rows(out / "fringes.csv")[4]["rate"]) == pytest.approx(3e-12, abs=3e-13)


def test_chunk_size_and_threads_change_nothing(observation, tmp_path):
    expected = table_bytes(process(observation))
    job_file = load_job(observation / "job.toml")
    setup = prepare(job_file, scan_models(job_file))
    for threads, chunk_bytes in ((1, 70_000), (5, 400_000)):
        (out := tmp_path / str(threads)).mkdir()
        with (
            local_pool(threads, "cpu") as pool,
            create_store(out / "correlation.h5", job_file.job, "", "cpu", {}) as writer,
        ):
            orchestrate(setup, Worker("cpu", chunk_bytes=chunk_bytes), pool, Journal(out), writer, lambda _: None)
        tabulate(out)
        assert table_bytes(out) == expected


def test_the_reference_back_end_gives_the_same_delays(tmp_path):
    write_observation(replace(PAIR, scans=(Scan("CAL", 0, 0.5), Scan("PROBE", 1, 1))), tmp_path)
    fast, plain = (
        read_rows(process(tmp_path, name, backend=name) / "group_delay.csv") for name in ("cpu", "reference")
    )
    assert fast[0]["flag"] == ""
    # 1e-4 rad over the 38.5 MHz between the outer tones.
    assert float(fast[0]["delay_s"]) == pytest.approx(float(plain[0]["delay_s"]), rel=0, abs=0.4e-12)
