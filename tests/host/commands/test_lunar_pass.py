"""A lunar orbiter in three formats: from a schedule and an orbit to the TDM and the offset on the sky."""

import json
from dataclasses import replace

import ccsds_ndm
import numpy as np
import pytest
from compare_with_truth import read_rows
from helpers import assert_accurate
from lunar_pass import LUNAR, OFFSET_M, START, built_in_geometry, lunar_job, lunar_orbit
from model_files import STATIONS

from dorfringe import host
from dorfringe.host._formats import parse_utc
from dorfringe.host._simulator import write_observation
from dorfringe.pipeline._common import NS

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def lunar(tmp_path_factory):
    """The pass is simulated with the spacecraft 50 m from the orbit that the job is given."""
    folder = tmp_path_factory.mktemp("lunar")
    (folder / "orbit.oem").write_text(lunar_orbit(OFFSET_M))
    true_s = built_in_geometry(folder, LUNAR.duration_s)
    write_observation(replace(LUNAR, geometry=true_s), folder)
    for name in ("delays.csv", "job.toml"):
        (folder / name).unlink()
    job = lunar_job(folder)
    (folder / "orbit.oem").write_text(lunar_orbit(0 * OFFSET_M))
    host.run(job, folder / "out", backend="cpu")
    return folder, true_s


def test_three_formats_in_one_job_give_the_true_delays(lunar):
    assert_accurate(lunar[0] / "truth.csv", lunar[0] / "out")
    # The picosecond field and the VEX clock were applied, or the raw fringes would show them.
    assert max(abs(float(row["residual_s"])) for row in read_rows(lunar[0] / "out" / "fringes.csv")) < 1e-6


def test_the_offset_is_recovered_within_its_ellipse(lunar):
    offsets = json.loads((lunar[0] / "out" / "summary.json").read_text())["sky_offsets"]
    assert len(offsets) == 2
    for found in offsets:
        miss_m = complex(found["north_km"], found["east_km"]) * 1e3 - complex(*OFFSET_M[::-1])
        miss_m *= np.exp(-1j * np.radians(found["angle_deg"]))
        print(found, miss_m)
        assert np.hypot(miss_m.real / found["major_km"], miss_m.imag / found["minor_km"]) / 1e3 < 3
        assert found["major_km"] < 0.015
        assert found["east_nrad"] * found["distance_km"] * 1e-9 == pytest.approx(found["east_km"])
    assert 'class="sky-offset"' in (lunar[0] / "out" / "report.html").read_text()


def test_spacecraft_less_quasar_from_the_tdm_matches_truth(lunar):
    folder, true_s = lunar
    errors_s = {}
    for segment in ccsds_ndm.from_file(str(folder / "out" / "delta_dor.tdm")).body.segments:
        meta = segment.metadata
        a, b = STATIONS.index(meta.participant_2), STATIONS.index(meta.participant_3)
        assert (meta.mode, meta.path_1, meta.path_2) == ("SINGLE_DIFF", "1,2", "1,3")
        records = [record for record in segment.data.observations if record.keyword != "TRANSMIT_FREQ_1"]
        assert {record.keyword for record in records} == {"DOR" if meta.participant_1 == "PROBE" else "VLBI_DELAY"}
        time_s = received_s = np.array(
            [(parse_utc(str(record.epoch)) - parse_utc(START.isoformat())) / NS for record in records]
        )
        for _ in range(3):
            time_s = received_s - true_s(meta.participant_1, a, time_s)
        expected_s = true_s(meta.participant_1, b, time_s) - true_s(meta.participant_1, a, time_s)
        errors_s[meta.participant_1, a, b] = np.mean([record.value for record in records] - expected_s)
    assert len(errors_s) == 9
    sigma_s = max(float(row["sigma_s"]) for row in read_rows(folder / "out" / "delta_dor.csv"))
    for a, b in ((0, 1), (0, 2), (1, 2)):
        print(errors_s["PROBE", a, b] - errors_s["REF", a, b], sigma_s)
        assert abs(errors_s["PROBE", a, b] - errors_s["REF", a, b]) < 3 * sigma_s < 400e-12
