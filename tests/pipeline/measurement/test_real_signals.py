"""Spacecraft signals as they really are, from simulated samples to delays."""

import datetime
from dataclasses import replace

import numpy as np
import pytest
from compare_with_truth import read_rows
from helpers import edit, flags, from_baseband, process, table_bytes, tabulate
from model_files import oem_text
from processes import dask_cluster
from signal_trials import HIGH_HZ, LOW_HZ, NO_LINES, PLAIN, around, score

from dorfringe import host
from dorfringe.host._simulator import Modulation, Recorder, write_observation
from dorfringe.host._simulator.observation import job_text
from dorfringe.host._simulator.scenario import CARRIER_HZ, SITES_M, Change, Scan

OFFSETS_HZ = (-HIGH_HZ, 0, LOW_HZ, HIGH_HZ)
DATA = {"telemetry": (Modulation("sine", 2048, 32e3, 1.0),), "carrier_dbhz": 52.0, "bands": around(OFFSETS_HZ, 200e3)}
POOR = {"orbit_error_s": 520e-9}
KA_HZ = 32e9
COMB = tuple((band.low_hz + hz, 42.0) for band in PLAIN.bands for hz in np.arange(3e3, 100e3, 10e3))


def no_carrier(*modulation, carrier_dbhz=50.0):
    return {"telemetry": (Modulation(*modulation),), "carrier_dbhz": carrier_dbhz, **NO_LINES, **POOR}


def modes(**recorder):
    narrow = {"probe_bands": around(OFFSETS_HZ, 40e3), "probe_bits": 1 if recorder.get("format") == "mark5b" else 8}
    return narrow | {"bands": around(OFFSETS_HZ, 160e3), "recorders": (Recorder(**recorder),) * 2}


# What differs from a plain pass, and what should settle its ambiguity.
QUICK = {
    "unlisted telemetry overrules the model": (DATA | POOR, "band"),
    "BPSK with a fast fringe": (no_carrier("nrz", 30e3) | {"orbit_error_rate": 15e-9}, "band"),
}
LONG = {
    "listed telemetry": (DATA | POOR | {"subcarrier_offsets_hz": (-32e3, 32e3)}, "band"),
    "data on a square subcarrier": (DATA | POOR | {"telemetry": (Modulation("square", 500, 21e3, 1.1),)}, "band"),
    "QPSK": (no_carrier("qpsk", 30e3), "band"),
    "GMSK": (no_carrier("gmsk", 50e3), "band"),
    "strong BPSK whose symbols keep step with the sampler": (no_carrier("nrz", 40e3, carrier_dbhz=68.0), "band"),
    "outer tones alone": (
        {"bands": around((-HIGH_HZ, HIGH_HZ)), "orbit_error_s": 4e-9, "processing": {"model_sigma_s": 3e-9}},
        "model",
    ),
    "a carrier 300 kHz off": (
        {"bands": around(OFFSETS_HZ, 800e3), "carrier_offset_hz": 300e3, "drift_hz_per_s": -300.0},
        "model",
    ),
    "a ramp that turns": ({"drift_hz_per_s": 300.0, "changes": (Change(3.3, 0, -600),)}, "model"),
    "a jump to two-way": ({"changes": (Change(4.2, 25e3),)}, "model"),
    "a stronger line at one station": (
        {"carrier_dbhz": 32.0, "recorders": (Recorder(), Recorder(interference=((CARRIER_HZ + 9e3, 52.0),)))},
        "model",
    ),
    "a stronger comb at both": ({"carrier_dbhz": 32.0, "recorders": (Recorder(interference=COMB),) * 2}, "model"),
    "20 ns/s and a burn": (
        {"orbit_error_s": -80e-9, "orbit_error_rate": 20e-9, "orbit_error_acceleration": 1e-10, "burn_s": 3.0},
        "model",
    ),
    "5 ns/s at Ka band": (
        {"carrier_hz": KA_HZ, "bands": around(OFFSETS_HZ, carrier_hz=KA_HZ), "orbit_error_rate": 5e-9},
        "model",
    ),
    "narrow channels in a named mode": (modes(), "model"),
    "narrow channels in Mark 5B": (modes(format="mark5b"), "model"),
    "narrow channels in RDEF": (modes(format="rdef", is_complex=True), "model"),
}


@pytest.mark.parametrize("case", [*QUICK, *(pytest.param(case, marks=pytest.mark.long) for case in LONG)])
def test_rows_are_right_and_unflagged(case, tmp_path):
    differences, settled_by = (QUICK | LONG)[case]
    found = score(tmp_path, from_baseband(replace(PLAIN, **differences), tmp_path))
    assert found.worst_sigmas < 4
    assert found.good_share >= (0.75 if "changes" in differences else 1)
    assert found.settled_by == {settled_by}


def noise_s(out):
    rows = read_rows(out / "group_delay.csv")
    return np.mean([np.sqrt(float(row["sigma_s"]) ** 2 - float(row["calibration_sigma_s"]) ** 2) for row in rows])


@pytest.mark.long
@pytest.mark.parametrize(
    ("differences", "most"),
    [({"phase_noise_cycles": 1.0}, 1.25), ({"plasma_s": 20e-12}, 1.25), ({"chip_rate_hz": 5e3}, 1.6)],
    ids=["noisy oscillator", "plasma", "spread tones"],
)
def test_group_delay_stays_near_the_bound_for_pure_lines(differences, most, tmp_path):
    out = from_baseband(replace(PLAIN, carrier_dbhz=50.0, **differences), tmp_path)
    density_hz, offset_hz = 0.8825 * np.array([1e4, 1e5, 1e4, 1e4]), np.array(OFFSETS_HZ)
    leverage = density_hz @ (offset_hz - np.average(offset_hz, weights=density_hz)) ** 2
    assert set(flags(out, "group_delay.csv")) == {""}
    assert noise_s(out) < most / (2 * np.pi * np.sqrt(2 * leverage))
    assert score(tmp_path, out).worst_sigmas < 4


@pytest.mark.long
@pytest.mark.parametrize(
    "differences",
    [{"orbit_error_rate": 35.4e-9}, {"orbit_error_rate": 200e-9}, {"orbit_error_acceleration": 5e-9, "burn_s": 2.0}],
    ids=["an alias of no rate", "far too fast", "too hard a burn"],
)
def test_beyond_the_limits_rows_are_flagged(differences, tmp_path):
    out = from_baseband(replace(PLAIN, carrier_dbhz=58.0, **differences), tmp_path)
    assert "" not in flags(out, "group_delay.csv") + flags(out, "phase_delay.csv") + flags(out, "delta_dor.csv")


@pytest.mark.long
@pytest.mark.parametrize("rover_dbhz", [38.0, -50.0], ids=["both send", "one is silent"])
def test_two_craft_in_one_beam_each_get_their_own_signal(rover_dbhz, tmp_path):
    rover = {"carrier_hz": CARRIER_HZ + 5e3, "carrier_dbhz": rover_dbhz, "orbit_error_s": -25e-9, "drift_hz_per_s": 9.0}
    # With both sending, the error in frequency that they share may be more than their separation.
    scenario = replace(PLAIN, companion=rover, carrier_offset_hz=12e3 if rover_dbhz > 0 else 1.2e3)
    out = from_baseband(scenario, tmp_path)
    probe, other = (score(tmp_path, out, source) for source in ("PROBE", "ROVER"))
    assert max(probe.worst_sigmas, other.worst_sigmas) < 4
    assert (probe.good_share, other.good_share) == (1, rover_dbhz > 0)


def with_decoy(tmp_path, **differences):
    """A stronger spacecraft that the job does not know of sits at the job's frequency. Ours is 30 kHz from it."""
    decoy = {"carrier_offset_hz": 0.0, "orbit_error_s": -25e-9, "carrier_dbhz": 47.0, "changes": ()}
    scenario = replace(PLAIN, **{"carrier_offset_hz": 30e3} | differences)
    write_observation(replace(scenario, companion=decoy), tmp_path)
    (tmp_path / "job.toml").write_text(job_text(scenario))
    return tmp_path / "job.toml"


@pytest.mark.long
def test_a_scans_own_carrier_is_searched_first_and_carried_to_the_next(tmp_path):
    scans = Scan("REF", 0, 1), Scan("PROBE", 2, 2), Scan("PROBE", 5, 2), Scan("REF", 8, 1)
    job = with_decoy(tmp_path, scans=scans)
    edit(job, "duration_s = 2", f"duration_s = 2\ncarrier_hz = {CARRIER_HZ + 29e3}")
    found = score(tmp_path, process(tmp_path))
    assert found.worst_sigmas < 4
    assert found.good_share == 1


@pytest.mark.long
def test_a_transmitted_frequency_is_steered_by_the_ephemeris(tmp_path):
    job = with_decoy(tmp_path)
    speed_km_per_s = -30e3 / CARRIER_HZ * 299_792.458
    towards = np.array([np.cos(np.radians(43)), np.sin(np.radians(43)), 0])
    times = [datetime.datetime(2011, 4, 3, 5) + datetime.timedelta(seconds=t) for t in range(-60, 61, 10)]
    states_km = [np.r_[towards * (4e5 + speed_km_per_s * t), towards * speed_km_per_s] for t in range(-60, 61, 10)]
    (tmp_path / "orbit.oem").write_text(oem_text(times, states_km))
    edit(job, "carrier_hz =", 'ephemeris = "orbit.oem"\ntransmit_hz =')
    edit(job, 'kind = "reference"', 'kind = "reference"\nra_deg = 44\ndec_deg = 0')
    for name in ("Sh", "Bj"):
        edit(job, f'id = "{name}"', f'id = "{name}"\nposition_m = {list(SITES_M[name])}')
    found = score(tmp_path, process(tmp_path))
    assert found.worst_sigmas < 4
    assert found.good_share == 1


@pytest.mark.long
def test_bands_are_the_same_live_and_on_a_cluster_and_the_summary_names_them(tmp_path):
    job = write_observation(replace(PLAIN, **DATA | POOR), tmp_path)
    summary = host.run(job, tmp_path / "out", backend="cpu")
    assert summary["scans"][1]["settled_by"] == {"Sh-Bj": "band"}
    tabulate(host.correlate(job, tmp_path / "live", backend="cpu", follow=True, idle_s=1).parent)
    assert table_bytes(tmp_path / "live") == table_bytes(tmp_path / "out")
    live = read_rows(tmp_path / "live" / "live_group_delay.csv")
    assert [(row["settled_by"], round(float(row["residual_s"]) * 1e8)) for row in live] == [("band", 52)] * 2
    with dask_cluster(tmp_path) as (address, _):
        assert table_bytes(process(tmp_path, "cluster", scheduler=address)) == table_bytes(tmp_path / "out")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("duration_s = 6", 'duration_s = 6\nmode = "narow"', "no mode 'narow'"),
        ("duration_s = 1", "duration_s = 1\ncarrier_hz = 8471e6", "is a quasar, and has no carrier_hz"),
        ("carrier_hz =", "transmit_hz =", "transmit_hz needs an ephemeris"),
    ],
)
def test_mistakes_in_modes_and_carriers_are_named(old, new, message, observation):
    edit(observation / "job.toml", old, new)
    with pytest.raises(host.InputError, match=message):
        process(observation)
