"""CASA imports an exported file, calibrates it, fits its fringes and images it."""

import numpy as np
import pytest
from compare_with_truth import read_rows
from rehearsed import CALIBRATOR_DEG, MAS_DEG, misplaced_quasar

from dorfringe import host

CELL_MAS = 0.1


@pytest.fixture(scope="module")
def casa(tmp_path_factory):
    """It would fetch its tables from the network, and write a log into the current folder."""
    import casadata
    from casaconfig import config

    config.measurespath = casadata.datapath
    config.datapath = [casadata.datapath]
    config.data_auto_update = config.measures_auto_update = False
    config.logfile = str(tmp_path_factory.mktemp("casa") / "casa.log")
    import casatools

    return casatools


@pytest.fixture(scope="module")
def imported(casa, tmp_path_factory):
    """The same recordings, correlated at the source's place and 1 mas west of it."""
    ra_deg = CALIBRATOR_DEG[0] - MAS_DEG / float(np.cos(np.radians(CALIBRATOR_DEG[1])))
    folders = misplaced_quasar(tmp_path_factory.mktemp("pass"), ra_deg)
    for out in folders:
        sets = casa.ms()
        sets.fromfitsidi(str(out / "pass.ms"), str(host.export(out, out / "pass.fits")))
        sets.close()
    return folders


def fringe_fit(casa, out):
    calibrater = casa.calibrater()
    calibrater.open(str(out / "pass.ms"), addcorr=False, addmodel=False)
    calibrater.selectvis(baseline="*&*", chanmode="none")
    search = {"delaywindow": [-1e6, 1e6], "ratewindow": [-1e6, 1e6], "paramactive": [True, True, False], "niter": 100}
    search |= {"preavg": 0.001, "globalsolve": True, "concatspws": True, "corrcomb": "none", "combine": ""}
    calibrater.setsolve(
        type="FRINGE", t="inf", table=str(out / "fringe"), refant="Sh", minsnr=5, zerorates=True, **search
    )
    calibrater.solve()
    calibrater.close()
    return str(out / "fringe")


def test_casas_fringe_delays_are_ours(casa, imported):
    table = casa.table(fringe_fit(casa, imported[0]))
    keys = zip(table.getcol("ANTENNA1").tolist(), table.getcol("SPECTRAL_WINDOW_ID").tolist())
    theirs_s = dict(zip(keys, table.getcol("FPARAM")[1, 0] * 1e-9))
    table.close()
    host.solve(imported[0])
    rows = [
        row for row in read_rows(imported[0] / "fringes.csv") if row["station_a"] == "Sh" and row["channel"] != "all"
    ]
    ours_s, sigma_s = (np.array([float(row[key]) for row in rows]) for key in ("residual_s", "sigma_s"))
    found_s = np.array([theirs_s[1 + number // 4, number % 4] for number in range(12)])
    print("CASA minus ours, in our sigmas:", ((-found_s - ours_s) / sigma_s).round(2))
    assert np.median(abs(ours_s) / sigma_s) > 5
    assert np.all(abs(-found_s - ours_s) < 3 * sigma_s)  # a late station's gain has a negative delay


def test_a_source_1_mas_east_is_imaged_there(casa, imported):
    centred, moved = imported
    calibrater = casa.calibrater()
    calibrater.open(str(moved / "pass.ms"))
    calibrater.setapply(table=fringe_fit(casa, centred))
    calibrater.correct()
    calibrater.close()
    imager = casa.imager()
    imager.open(str(moved / "pass.ms"))
    imager.selectvis(spw="*", baseline="*&*")
    imager.defineimage(nx=256, ny=256, cellx=f"{CELL_MAS}mas", celly=f"{CELL_MAS}mas", stokes="RR", spw=[0, 1, 2, 3])
    imager.makeimage(type="corrected", image=str(moved / "dirty"))
    imager.close()
    image = casa.image()
    image.open(str(moved / "dirty"))
    inner = image.getchunk()[64:192, 64:192, 0, 0]  # the gridding's correction is large near the edges
    peak = np.add(np.unravel_index(inner.argmax(), inner.shape), 64).tolist()
    ra_deg, dec_deg = np.degrees(image.toworld(peak)["numeric"][:2])
    image.close()
    apart_mas = (ra_deg - CALIBRATOR_DEG[0]) / MAS_DEG, (dec_deg - CALIBRATOR_DEG[1]) / MAS_DEG
    print("the peak minus the true place, in mas:", np.round(apart_mas, 2))
    assert np.hypot(*apart_mas) < 2 * CELL_MAS
