"""Results and correlations, as Python users read them."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from compare_with_truth import read_rows
from helpers import PAIR, TABLES, edit

from dorfringe import host, pipeline
from dorfringe.host._simulator import write_observation

RATE = 9e-9  # so fast that the tracker steers


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """With no clock or instrument, so that raw phases can be compared with the truth."""
    ideal = {"clock_spread_s": 0, "channel_phase_cycles": 0, "channel_delay_s": 0}
    job = write_observation(replace(PAIR, orbit_error_rate=RATE, **ideal), tmp_path_factory.mktemp("pass"))
    for path in (job, job.with_name("delays.csv")):
        path.write_text(path.read_text().replace("PROBE", "007").replace("CAL", "-3C 84"))
    host.run(job, job.parent / "out", backend="cpu")
    return job.parent / "out"


def test_every_table_reads_back_as_written(out):
    results = host.load(out)
    assert set(results) == {"summary", "tdm_records", *(name.removesuffix(".csv") for name in TABLES)}
    assert results.summary == json.loads((out / "summary.json").read_text())
    rows, table = read_rows(out / "phase_delay.csv"), results["phase_delay"]
    assert table.colnames == list(rows[0])
    assert table["delay_s"].tolist() == [float(row["delay_s"]) for row in rows]
    assert (table["delay_s"].unit, table["arc"].dtype.kind) == ("s", "i")
    assert (table["flag"] == "").sum() == 6
    assert (set(table["source"]), set(results.fringes["source"])) == ({"007"}, {"-3C 84"})
    assert results.fringes["channel"][:5].tolist() == ["0", "1", "2", "3", "all"]
    assert (len(results.closure), results.closure["closure_s"].dtype.kind) == (0, "f")
    assert np.isnan(results.delta_dor["residual_s"]).all()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("summary.json", '"version": 1', '"version": 2', "needs a newer dorfringe"),
        ("summary.json", "{", "", "not one of dorfringe's summaries"),
        ("group_delay.csv", ",007,", ",", "group_delay.csv, line 2: 12 cells under 13 headings"),
        ("group_delay.csv", "Bj,", "Bj,x", "group_delay.csv, column delay_s"),
    ],
)
def test_damaged_results_are_refused(name, old, new, message, out, tmp_path):
    edit(shutil.copytree(out, tmp_path / "out") / name, old, new)
    with pytest.raises(host.InputError, match=message):
        host.load(tmp_path / "out")


def test_a_folder_that_is_only_correlated_says_so(out, tmp_path):
    shutil.copy(out / "correlation.h5", tmp_path)
    with pytest.raises(host.InputError, match="`solve` makes them"):
        host.load(tmp_path)


def test_tones_have_the_phase_of_the_true_residual(out):
    with host.open_correlation(out) as correlation:
        tones = correlation.tones(1)
    assert tones.attrs == {
        "scan": 1,
        "source": "007",
        "kind": "spacecraft",
        "start_utc": "2011-04-03T05:00:03",
        "duration_s": 6,
    }
    residual_s = PAIR.orbit_error_s + RATE * (3 + tones.time_s)
    beat = tones.value.sel(station="Sh") * tones.value.sel(station="Bj").conj()
    left = (beat * np.exp(-2j * np.pi * tones.frequency_hz * residual_s)).mean("time_s")
    assert left.size == 6
    np.testing.assert_allclose(np.angle(left), 0, atol=0.05)


def test_spectra_go_into_the_fringe_fit(out):
    with host.open_correlation(out / "correlation.h5") as correlation:
        spectra = correlation.spectra(0).sel(channel=2)
    fit = pipeline.fit_fringe(spectra.cross.sel(baseline="Sh-Bj"), spectra.frequency_hz, spectra.time_s)
    assert abs(fit.delay_s) < 4 * fit.delay_sigma_s
    assert abs(fit.phase_cycles) < 4 * fit.phase_sigma_cycles < 0.02
    coefficient = spectra.cross.real.mean() / np.sqrt(spectra.power.prod("station")).mean()
    assert float(coefficient) == pytest.approx(0.88 * PAIR.correlation["CAL"], rel=0.05)


def test_the_wrong_kind_of_scan_and_a_closed_file_are_named(out):
    with host.open_correlation(out) as correlation:
        with pytest.raises(host.InputError, match="scan 1 is of the spacecraft 007; ask for its `tones`"):
            correlation.spectra(1)
        with pytest.raises(host.InputError, match="no scan 3; they run from 0 to 2"):
            correlation.tones(3)
    with pytest.raises(ValueError, match="is closed"):
        correlation.tones(1)
