"""Whole jobs on faulty data: the result is right, or flagged with its cause."""

import itertools
import re
from dataclasses import replace

import damage
import h5py
import numpy as np
import pytest
from compare_with_truth import read_rows
from helpers import PAIR, assert_accurate, assert_honest, edit, flags, from_baseband, process

from dorfringe import host
from dorfringe.host._simulator import Recorder, schedule, write_observation
from dorfringe.host._simulator.scenario import CARRIER_HZ, Band, Scan, dor_bands


@pytest.fixture(scope="module")
def clean(small_observation, tmp_path_factory):
    return process(small_observation, tmp_path_factory.mktemp("clean"))


def column(out, table, name):
    return np.array([float(row[name]) for row in read_rows(out / table)])


@pytest.mark.parametrize("how", damage.LOSSY + damage.HARMLESS + damage.VDIF_ONLY)
def test_a_tenth_of_the_frames_damaged(how, observation, clean):
    for seed, path in enumerate(sorted(observation.glob("*.vdif"))):
        damage.spoil(path, how, seed=seed)
    out = process(observation)
    assert_accurate(observation / "truth.csv", out)
    growth = np.mean(column(out, "phase_delay.csv", "sigma_s") / column(clean, "phase_delay.csv", "sigma_s"))
    with h5py.File(out / "correlation.h5") as file:
        share = file["scans/1/good_share"][()]
    # A baseline keeps 0.9 x 0.9 of its data.
    assert (growth, *share) == pytest.approx(
        [1.0] * 4 if how in damage.HARMLESS else [1 / 0.9, 0.9, 0.9, 0.9], abs=0.03
    )


@pytest.mark.parametrize("start", ["2016-12-31T23:59:55", "2014-06-30T23:59:55"], ids=["leap second", "epoch change"])
def test_a_scan_across(start, tmp_path):
    out = from_baseband(replace(PAIR, start=start), tmp_path)
    assert_accurate(tmp_path / "truth.csv", out)
    seconds = [row["time_utc"][17:19] for row in read_rows(out / "phase_delay.csv")]
    assert seconds == (
        ["58", "59", "60", "00", "01", "02"] if "2016" in start else ["58", "59", "00", "01", "02", "03"]
    )


def test_swapping_stations_of_different_sidebands_only_changes_the_sign(tmp_path):
    out = from_baseband(replace(PAIR, recorders=(Recorder(sidebands="L"), Recorder())), tmp_path)
    head, first, second, tail = re.match(
        r"(?s)(.*?)(\[\[station\]\].*?)(\[\[station\]\].*?)(\[\[source.*)", (tmp_path / "job.toml").read_text()
    ).groups()
    (tmp_path / "job.toml").write_text(head + second + first + tail)
    swapped = process(tmp_path, "swapped")
    with h5py.File(out / "correlation.h5") as one, h5py.File(swapped / "correlation.h5") as other:
        expected = one["scans/0/cross"][()].conj()
        np.testing.assert_allclose(other["scans/0/cross"], expected, atol=1e-5 * np.abs(expected).max())
    for table in ("group_delay.csv", "phase_delay.csv"):
        np.testing.assert_allclose(
            column(swapped, table, "delay_s"), -column(out, table, "delay_s"), rtol=0, atol=1e-12
        )


@pytest.mark.long
def test_narrow_channels_against_wide_ones_in_another_order(tmp_path):
    low_hz = [band.low_hz for band in dor_bands()]
    narrow = (
        *(Band(low_hz[1] + n * 250e3, 250e3) for n in range(3)),
        *(Band(hz, 250e3) for hz in (low_hz[0], *low_hz[2:])),
    )
    wide = tuple(Band(hz - 250e3, 1e6) for hz in reversed(low_hz))
    recorders = Recorder(threads=6), Recorder(bands=wide, sidebands="LU")
    out = from_baseband(replace(PAIR, bands=narrow, recorders=recorders), tmp_path)
    assert_accurate(tmp_path / "truth.csv", out)
    assert flags(out, "fringes.csv") == [""] * 14


def test_odd_integrations_have_tags_that_read_back_exactly(tmp_path):
    out = from_baseband(replace(PAIR, processing={"spectral_points": 50, "phase_integration_s": 0.8192}), tmp_path)
    times = np.array([row["time_utc"] for row in read_rows(out / "phase_delay.csv")], "M8[us]")
    assert np.diff(times).astype(int).tolist() == [819_200] * 6
    assert_honest(tmp_path / "truth.csv", out)
    truth = read_rows(tmp_path / "truth.csv")
    model_s = [float(row["delay_s"]) - float(row["residual_s"]) for row in truth]
    curve = np.polynomial.Polynomial.fit(np.arange(len(truth)) / 2, model_s, 5)
    found_s = column(out, "phase_delay.csv", "delay_s") - column(out, "phase_delay.csv", "residual_s")
    assert np.abs(found_s - curve((times - np.datetime64(truth[0]["time_utc"])).astype(int) / 1e6)).max() < 1e-15


@pytest.mark.long
def test_each_of_many_scans_ends_with_a_result_or_a_reason(observation):
    scans = "".join(
        f'[[scan]]\nsource = "PROBE"\nstart = 2011-04-03T05:00:{3.01 + n / 10:05.2f}Z\nduration_s = 0.09\n'
        for n in range(59)
    )
    (observation / "job.toml").write_text((observation / "job.toml").read_text() + scans)
    assert len(read_rows(process(observation) / "delta_dor.csv")) == 60 * 3


def test_oscillators_that_are_not_whole_numbers_of_hertz(tmp_path):
    bands = tuple(Band(band.low_hz + 0.3 * n - 1000.37, 500e3) for n, band in enumerate(dor_bands()))
    assert_accurate(
        tmp_path / "truth.csv", from_baseband(replace(PAIR, recorders=(Recorder(), Recorder(bands=bands))), tmp_path)
    )


def test_a_clock_offset_of_seconds_and_an_epoch_days_ago(tmp_path):
    write_observation(replace(PAIR, recorders=(Recorder(), Recorder(clock_offset_s=-3.01)), clock_drift=2e-9), tmp_path)
    clock = f"clock_offset_s = {-3.01 - 2e-9 * 3 * 86400!r}\nclock_rate = 2e-9\nclock_epoch = 2011-03-31T05:00:00Z"
    edit(tmp_path / "job.toml", "clock_offset_s = -3.01", clock)
    out = process(tmp_path)
    assert_accurate(tmp_path / "truth.csv", out)
    assert np.abs(column(out, "fringes.csv", "residual_s")).max() < 1e-6


def test_phase_is_unchanged_after_a_gap(observation, clean):
    frames, _ = damage.frames_of(path := observation / "Bj_002.vdif")
    np.delete(frames, np.s_[len(frames) // 3 - 2 : len(frames) // 2], axis=0).tofile(path)
    out = process(observation)
    assert flags(out, "phase_delay.csv", station_a="Sh", station_b="Bj") == ["", "", "no_data", "", "", ""]
    change_s = (column(out, "phase_delay.csv", "delay_s") - column(clean, "phase_delay.csv", "delay_s"))[::3]
    assert np.ptp(change_s[[0, 3, 4, 5]]) < 0.05e-12


@pytest.mark.parametrize("error_s", [-1.0, 2.0004, 0.05])
@pytest.mark.long
def test_a_wrong_clock_gives_no_fringe_and_the_offset_that_mends_it(error_s, tmp_path):
    recorders = Recorder(), Recorder(hidden_offset_s=error_s)
    job = write_observation(replace(PAIR, recorders=recorders, scans=(Scan("CAL", 0, 3),)), tmp_path)
    summary = host.run(job, tmp_path / "out", backend="cpu")
    assert set(flags(tmp_path / "out", "fringes.csv")) == {"no_fringe"}
    (advice,) = re.findall(r"(clock_offset_s = \S+) for Bj", " ".join(summary["warnings"]))
    assert float(advice.split()[-1]) == pytest.approx(error_s, abs=1e-6)
    edit(job, 'id = "Bj"', f'id = "Bj"\n{advice}')
    assert set(flags(process(tmp_path, "mended"), "fringes.csv")) == {""}


@pytest.mark.parametrize(("scan", "cause"), [("002", "no_data"), ("00[13]", "uncalibrated")])
def test_a_station_absent_from_a_scan_harms_no_other(scan, cause, observation):
    for path in observation.glob(f"Sh_{scan}.vdif"):
        path.write_bytes(b"")
    out = process(observation)
    for table in ("group_delay.csv", "phase_delay.csv"):
        assert set(flags(out, table, station_a="Sh")) == {cause}
        assert set(flags(out, table, station_a="Bj")) == {""}
    assert_honest(observation / "truth.csv", out)


@pytest.mark.parametrize("stuck", [True, False], ids=["stuck", "noise alone"])
def test_a_dead_channel(stuck, observation):
    for path in itertools.chain(observation.glob("Sh_*"), observation.glob("Bj_*")):
        frames, header = damage.frames_of(path)
        frames[:, header:] &= 0b11111100
        frames[:, header:] |= (
            0
            if stuck
            else np.random.default_rng(list(path.name.encode())).integers(0, 4, frames[:, header:].shape, np.uint8)
        )
        frames.tofile(path)
    out = process(observation)
    assert "" not in flags(out, "fringes.csv", channel="0") + flags(out, "tone_phase_delay.csv", channel="0")
    assert set(flags(out, "group_delay.csv")) == {""}
    assert_honest(observation / "truth.csv", out)


@pytest.mark.parametrize("rate", [1e-7, 0.0], ids=["rotated away", "correlated"])
@pytest.mark.long
def test_interference_and_phase_cal_tones(rate, tmp_path):
    comb = tuple((band.low_hz + hz, 42.0) for band in dor_bands() for hz in (10e3, 70e3, 187e3))
    # These sit where the carrier search looks, and 230 Hz from a tone as the first station receives it.
    beside = (CARRIER_HZ - 30e3, 52.0), (CARRIER_HZ * (1 + 1 / 440) + 1215 - 2122 + 230, 42.0)
    recorders = Recorder(interference=comb + beside), Recorder(interference=comb)
    scenario = replace(
        PAIR, recorders=recorders, scans=schedule(1, 6, 2), processing=PAIR.processing | {"spectral_points": 512}
    )
    out = from_baseband(
        replace(scenario, geometry=lambda _, station, t: (2.5e-7 + rate * station) * t - 0.01), tmp_path
    )
    assert set(flags(out, "group_delay.csv") + flags(out, "phase_delay.csv") + flags(out, "fringes.csv")) == {""}
    assert_honest(tmp_path / "truth.csv", out)


def test_phase_cal_tones_alone_are_no_fringe(tmp_path):
    comb = tuple(
        (band.low_hz + 5e3 + 40e3 * n, strength)
        for band, strength in zip(dor_bands(), (20, 26, 32, 45))
        for n in range(6)
    )
    scenario = replace(
        PAIR, recorders=(Recorder(interference=comb),) * 2, scans=(Scan("REF", 0, 4),), correlation={"REF": 0.0}
    )
    out = from_baseband(replace(scenario, geometry=lambda _, station, t: 0 * t), tmp_path)
    assert set(flags(out, "fringes.csv")) == {"no_fringe"}
