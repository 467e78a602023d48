"""Recordings and results that other programs made."""

import configparser
import json
import struct

import h5py
import numpy as np
import pytest
from compare_with_truth import read_rows
from helpers import assert_accurate, flags, tabulate

from dorfringe import host
from dorfringe.host._correlator import prepare
from dorfringe.host._job import load_job, scan_models
from dorfringe.host._store import open_store
from dorfringe.pipeline._common import Visibilities
from dorfringe.pipeline._measurement.quasar import fit_fringes, raw_delay


def test_dor_three_station(data, tmp_path):
    host.run(data / "dor-three-station" / "job.toml", tmp_path, backend="cpu")
    assert_accurate(data / "dor-three-station" / "truth.csv", tmp_path)
    assert len(read_rows(tmp_path / "group_delay.csv")) == 15
    assert len(read_rows(tmp_path / "phase_delay.csv")) == 30


def test_dcf77(data, tmp_path):
    host.run(data / "dcf77" / "job.toml", tmp_path, backend="cpu")
    rows = read_rows(tmp_path / "fringes.csv")
    assert [(row["channel"], row["flag"]) for row in rows] == [("0", ""), ("all", "")] * 3
    assert [float(row["delay_s"]) * 1e6 for row in rows] == pytest.approx(np.repeat([-429.5, 82.0, 512.5], 2), abs=20)


def test_dslwp(data, tmp_path):
    """The expected delays are from a plain fit of the phase slope, with sigmas of 18, 6 and 15 microseconds."""
    host.run(data / "dslwp" / "job.toml", tmp_path, backend="cpu")
    rows = [row for row in read_rows(tmp_path / "group_delay.csv") if not row["flag"]]
    for pair, expected_s in {"DwSh": -142e-6, "DwWa": -170e-6, "ShWa": -12e-6}.items():
        found_s = [float(row["residual_s"]) for row in rows if row["station_a"] + row["station_b"] == pair]
        assert np.mean(found_s) == pytest.approx(expected_s, abs=40e-6)


def vgos_job(data, folder, delays_s, duration_s):
    media = configparser.ConfigParser()
    media.read(data / "vgos" / "media.ini")
    files = media["files"]["list"].split(",")
    text = '[model]\ntable = "delays.csv"\n[processing]\nspectral_points = 128\n'
    for name, file in zip(("GS", "K2"), files):
        text += f'[[station]]\nid = "{name}"\nfiles = ["{data / "vgos" / file}"]\n'
    for channel, hand in zip(*(media[files[0]][key].split(":") for key in ("channels", "polarizations"))):
        # media.ini gives each band's top. The phase calibration tones, at multiples of 5 MHz on the sky, show that
        # frequencies rise from its bottom.
        text += f"[[channel]]\nsky_hz = {float(media['frequencies'][channel]) - 32e6}\nsample_rate_hz = 32000000\n"
        text += f'sideband = "U"\ncentred = false\npolarisation = "{hand}"\n'
    text += '[[source]]\nname = "Q"\nkind = "reference"\n'
    text += f'[[scan]]\nsource = "Q"\nstart = 2015-11-24T18:57:35Z\nduration_s = {duration_s}\n'
    rows = [f"Q,{name},2015-11-24T18:57:{35 + t},{delay(t)!r}\n" for name, delay in delays_s.items() for t in (-1, 1)]
    (folder / "delays.csv").write_text("source,station,time_utc,delay_s\n" + "".join(rows))
    (folder / "job.toml").write_text(text)
    return folder / "job.toml"


def test_vgos_matches_correlx_and_has_no_fringe(data, tmp_path):
    # The rate is that of the CALC polynomials in delay_model.ini.
    delays_s = {"GS": lambda t: 0.0, "K2": lambda t: 1169.3522e-6 + 0.1e-6 * t}
    job = vgos_job(data, tmp_path, delays_s, 467 * 128 / 32e6)
    with h5py.File(host.correlate(job, tmp_path / "out", backend="cpu")) as file:
        ours = file["scans/0/cross"][0, 0]
        assert json.loads(file["warnings"][()]) == []
        assert np.all(file["scans/0/segments"][()] == 467)
    coherences = []
    for line in (data / "vgos" / "OUT_s0_v0.out").read_text().splitlines():
        if line.startswith("px-0.0-1.0-"):
            band = int(line.split("-a.")[1].split(".")[0])
            theirs = np.array([complex(word) for word in line.split()[-128:]])
            own = ours[band // 8 * 16 + band % 8]
            # One phase and one slope are free.
            best = np.abs(np.fft.fft(own * theirs.conj(), 2**15)).max()
            coherences.append(best / np.linalg.norm(own) / np.linalg.norm(theirs))
    assert len(coherences) == 32
    assert min(coherences) > 0.99999
    tabulate(tmp_path / "out")
    assert flags(tmp_path / "out", "fringes.csv") == ["no_fringe"] * (64 + 3)  # and one for each band


def test_vgos_has_its_phase_cal_comb(data, tmp_path):
    """In 3 ms a tone is too weak for a row of its own, so the power of all is compared with that between them."""
    job = vgos_job(data, tmp_path, {"GS": lambda t: 0.0, "K2": lambda t: 0.0}, 0.0029)
    job.write_text(job.read_text().replace("files = ", "phase_cal_hz = 1e6\nfiles = "))
    with open_store(host.correlate(job, tmp_path / "out", backend="cpu")) as store:
        for comb in store.combs(0).values():
            strength = abs(comb.value.mean(axis=1)) ** 2
            medians = [np.median(strength[comb.sky_hz % 5e6 == rest_hz]) for rest_hz in np.arange(5) * 1e6]
            assert medians[0] > 5 * max(medians[1:])


def test_vgos_taken_as_centred_is_warned_of(data, tmp_path):
    job = vgos_job(data, tmp_path, {"GS": lambda t: 0.0, "K2": lambda t: 0.0}, 0.002)
    job.write_text(job.read_text().replace("centred = false", ""))
    first, second = prepare(job_file := load_job(job), scan_models(job_file)).warnings
    assert "at GS shows complex samples with 0 Hz at the band's edge" in first.text
    assert "Set centred = false in its channels 0, 1, 2, 3" in second.text


def jvn_visibilities(path, slices_hz=None):
    raw = path.read_bytes()
    rate_hz, sky_hz, size, sectors = struct.unpack_from("<idii", raw, 12)
    rows = np.frombuffer(raw, [("time", "<i4"), ("rest", "V124"), ("cross", "<c8", size // 2)], sectors, 256)
    step_hz = rate_hz / size
    point = np.arange(size // 2)[None]
    if slices_hz:
        point = np.rint(np.array(slices_hz) / step_hz).astype(int)[:, None] + np.arange(round(8e6 / step_hz))
    cross = rows["cross"][:, point]
    # The files hold no power spectra, so the noise comes from the change between sectors.
    noise = np.sqrt(np.mean(np.abs(np.diff(cross, axis=0)) ** 2, axis=0) / 2)
    time_s = (rows["time"] - rows["time"][0]).astype(float)
    return Visibilities(time_s, sky_hz + point * step_hz, cross, np.ones(cross.shape[:2]), noise, noise)


@pytest.mark.parametrize(
    ("name", "delay_s", "rate_hz"),
    [
        ("YAMAGU32_HITACH32", 28.421e-9, 63.58e-3),
        ("YAMAGU34_HITACH32", 27.581e-9, 62.17e-3),
        ("YAMAGU32_YAMAGU34", 0.026e-9, 0.25e-3),
    ],
)
def test_jvn(data, name, delay_s, rate_hz):
    (path,) = (data / "jvn").glob(f"{name}_*.cor")
    fringes = fit_fringes(jvn_visibilities(path))
    assert fringes.detected.all()
    assert fringes.separate.delay_s[0] == pytest.approx(delay_s, rel=0, abs=20e-12)
    assert fringes.separate.rate[0] * fringes.separate.frequency_hz[0] == pytest.approx(rate_hz, abs=0.5e-3)
    whole = raw_delay(fit_fringes(jvn_visibilities(path, [60e6, 100e6, 250e6, 450e6])))
    assert whole.synthesised
    assert whole.delay_s == pytest.approx(delay_s, rel=0, abs=0.1e-9)
