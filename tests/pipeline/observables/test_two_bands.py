from dataclasses import replace

import numpy as np
import pytest
from compare_with_truth import read_rows
from helpers import PAIR, edit, process

from dorfringe.host._simulator import schedule, write_observation
from dorfringe.host._simulator.scenario import Band, dor_bands

S_HZ, TECU = 2.3e9, 20.0


@pytest.mark.long
def test_s_and_x_band_give_a_delay_without_the_ionosphere(tmp_path):
    tones_hz = (-4e6, 1e6, 4e6)
    scenario = replace(
        PAIR,
        scans=schedule(2, 2, 1, 1)[1:4],
        bands=(*dor_bands(), *(Band(S_HZ + hz - 120e3, 250e3) for hz in (0, *tones_hz))),
        companion={"carrier_hz": S_HZ, "tone_offsets_hz": tones_hz},
        correlation={"REF": 0.2},
        carrier_dbhz=50.0,
        tec_tecu=lambda source, station, time_s: (source == "PROBE") * station * TECU + 0 * time_s,
    )
    edit(write_observation(scenario, tmp_path), 'name = "ROVER"', 'name = "ROVER"\nsame_craft_as = "PROBE"')
    out, true_s = process(tmp_path), scenario.orbit_error_s
    at_s_band = next(row for row in read_rows(out / "delta_dor.csv") if row["source"] == "ROVER")
    assert float(at_s_band["residual_s"]) - true_s == pytest.approx(
        1.34454e9 * TECU / S_HZ**2, abs=4 * float(at_s_band["sigma_s"])
    )
    assert [row["band"] for row in read_rows(out / "fringes.csv") if row["channel"] == "all"] == ["S", "X"] * 2

    rows = read_rows(out / "ionosphere_free_delay.csv")
    assert [(row["kind"], row["flag"]) for row in rows] == [("group", ""), ("delta_dor", "")]
    for row in rows:
        assert abs(float(row["residual_s"]) - true_s) < 4 * float(row["sigma_s"]) < 0.5e-9
        assert np.abs(float(row["tec_tecu"]) - TECU) < 4 * float(row["tec_sigma_tecu"]) < TECU
