"""FITS-IDI, read back with astropy. tests/casa has CASA read it."""

import numpy as np
import pytest
from astropy.io import fits
from compare_with_truth import read_rows
from rehearsed import CALIBRATOR_DEG, MAS_DEG, misplaced_quasar, plan

from dorfringe import host
from dorfringe.host._export import visibilities
from dorfringe.host._simulator.scenario import SITES_M

EAST_RAD = np.radians(MAS_DEG)


def read(path):
    """The rows, their spectra as [row, band, channel], and each channel's frequency."""
    with fits.open(path, memmap=False) as file:
        header, rows, setup = file["UV_DATA"].header, file["UV_DATA"].data, file["FREQUENCY"].data[0]
    flux = rows["FLUX"].reshape(len(rows), header["NO_BAND"], header["NO_CHAN"], 2) @ [1, 1j]
    first_hz = header["REF_FREQ"] + np.reshape(setup["BANDFREQ"], (-1, 1))
    return rows, flux, first_hz + np.outer(setup["CH_WIDTH"], np.arange(header["NO_CHAN"]))


@pytest.fixture(scope="module")
def quasar(tmp_path_factory):
    ra_deg = CALIBRATOR_DEG[0] - MAS_DEG / float(np.cos(np.radians(CALIBRATOR_DEG[1])))
    return misplaced_quasar(tmp_path_factory.mktemp("quasar"), ra_deg)


def test_a_source_to_the_east_has_the_standards_phase(quasar):
    (rows, centred, sky_hz), (_, moved, _) = (read(host.export(out, out / "pass.fits")) for out in quasar)
    phase = np.angle((moved * centred.conj()).sum(axis=(1, 2)))
    expected = -2 * np.pi * rows["UU---SIN"] * sky_hz.mean() * EAST_RAD
    assert abs(expected).max() > 2
    assert abs(np.angle(np.exp(1j * (phase - expected)))).max() < 0.03


def test_geometry_weights_delays_and_the_model(quasar, tmp_path, monkeypatch):
    out = quasar[0]
    rows, flux, sky_hz = read(path := host.export(out, tmp_path / "pass.fits"))
    host.solve(out)
    ours = next(row for row in read_rows(out / "fringes.csv") if row["channel"] == "1")
    is_first = rows["BASELINE"] == 258
    uvw_m = np.transpose([rows[f"{axis}---SIN"][is_first] for axis in ("UU", "VV", "WW")]) * 299_792_458
    assert np.linalg.norm(uvw_m, axis=1) == pytest.approx(np.linalg.norm(np.subtract(SITES_M["Sh"], SITES_M["Bj"])))
    assert 0.95 < np.median(rows["WEIGHT"]) <= 1
    assert np.median(abs(flux[rows["BASELINE"] == 257])) == pytest.approx(1, abs=0.03)
    trials_s = np.arange(-1000, 1000) * 1e-9
    lags = abs(np.exp(2j * np.pi * np.outer(trials_s, sky_hz[1])) @ flux[is_first, 1].mean(axis=0))
    assert trials_s[lags.argmax()] == pytest.approx(float(ours["residual_s"]), abs=float(ours["sigma_s"]))
    assert lags.max() / 64 == pytest.approx(0.2 * 0.88, rel=0.1)
    model_s = float(ours["delay_s"]) - float(ours["residual_s"])
    first, second = fits.getdata(path, "INTERFEROMETER_MODEL")["GDELAY_1"][:2].sum(axis=1)
    assert second - first == pytest.approx(model_s, abs=1e-14)
    assert uvw_m[:, 2].mean() / 299_792_458 == pytest.approx(model_s, abs=1e-6)
    monkeypatch.setattr(visibilities, "_BLOCK_VALUES", 1)
    assert host.export(out, tmp_path / "small.fits").read_bytes() == path.read_bytes()


def test_the_carrier_is_imaged_at_the_spacecrafts_offset(tmp_path):
    out = host.simulate(tmp_path / "pass", job=plan(tmp_path), offset_nrad=(80, -100), level="correlation")
    rows, flux, sky_hz = read(host.export(out, tmp_path / "orbiter.fits", spacecraft=True))
    assert len(rows) == 12
    cycles = -sky_hz.item() * (rows["UU---SIN"] * 80e-9 - rows["VV---SIN"] * 100e-9)
    assert np.mean(flux.ravel() * np.exp(-2j * np.pi * cycles)).real > 0.9


def test_what_is_missing_is_named(tmp_path):
    out = host.simulate(tmp_path, level="correlation")
    with pytest.raises(host.InputError, match=r"position_m of Sh, .*ra_deg and dec_deg of CAL"):
        host.export(out, tmp_path / "pass.fits")
    with pytest.raises(host.InputError, match="one of the results"):
        host.export(out, out, overwrite=True)
    assert not list(tmp_path.glob("*fits*"))
