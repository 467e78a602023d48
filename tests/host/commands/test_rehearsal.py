"""`simulate --job`, and `init` with every kind of file."""

import tomllib

import numpy as np
import pytest
from helpers import SMALL, assert_honest, flags
from model_files import vex_text
from rehearsed import EXAMPLE, plan

from dorfringe import host

OFFSET_NRAD = 80, -100


def assert_found(summary):
    assert (summary["verdict"], len(summary["sky_offsets"])) == ("good", 2)
    for found in summary["sky_offsets"]:
        apart_nrad = np.hypot(found["east_nrad"] - OFFSET_NRAD[0], found["north_nrad"] - OFFSET_NRAD[1])
        assert apart_nrad < 3 * found["major_nrad"] < 100


@pytest.mark.long
def test_recordings_of_a_job_with_clocks_and_a_comb(tmp_path):
    clock = "clock_offset_s = 1.0000125\nclock_rate = 2e-11\nclock_epoch = 2023-12-26T00:00:00Z\nphase_cal_hz = 1e5\n"
    job = host.simulate(tmp_path / "pass", job=plan(tmp_path, ('"Bj"\n', f'"Bj"\n{clock}')), offset_nrad=OFFSET_NRAD)
    assert_found(host.run(job, tmp_path / "out", backend="cpu"))
    assert set(flags(tmp_path / "out", "group_delay.csv") + flags(tmp_path / "out", "phase_cal.csv")) == {""}
    assert_honest(tmp_path / "pass" / "truth.csv", tmp_path / "out")


def test_a_correlation_of_a_job_in_which_a_station_misses_a_scan(tmp_path):
    job = plan(tmp_path, ("16:04:00Z\n", '16:04:00Z\nstations = ["Sh", "Ur", "Km"]\n'))
    out = host.simulate(tmp_path / "pass", job=job, offset_nrad=OFFSET_NRAD, level="correlation").parent
    assert_found(host.solve(out))
    assert flags(out, "delta_dor.csv") == [""] * 9
    assert_honest(out / "truth.csv", out)


def test_what_cannot_be_rehearsed_is_refused_before_anything_is_written(tmp_path):
    job = plan(tmp_path)
    for folder, options, cause in [
        (job.parent, {"job": job}, "holds the job itself"),
        (tmp_path / "pass", {"job": job, "stations": 5}, "the job gives the stations"),
        (tmp_path / "pass", {"offset_nrad": (1, 1)}, "needs a job"),
    ]:
        with pytest.raises(host.InputError, match=cause):
            host.simulate(folder, **options)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["job.toml", "orbit.oem", "plan"]


def test_init_puts_each_file_under_its_key(tmp_path):
    texts = {
        "pass.vex": vex_text(SMALL).replace("def PROBE;", "def PROBE;\n source_type = earth_satellite;"),
        "orbit.txt": (EXAMPLE / "orbit.oem").read_text(),
        "ce2bj.log": "2011.093.05:00:00.12/fmout-gps/2.5e-6\n",
        "maps": f"{'1.0':>8}{'IONOSPHERE MAPS':>27}{'':25}IONEX VERSION / TYPE\n",
        "zenith.csv": "station,time_utc,zenith_delay_m\n",
        "ramps.csv": "time_utc,frequency_hz,rate_hz_per_s\n",
        "frames.tf": "KPL/FK\n",
        "loading.blq": "$$ Ocean loading displacement\n",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    job = tomllib.loads(host.init([tmp_path], tmp_path / "job.toml").read_text())
    assert job["model"] == {
        "ionex": ["maps"],
        "zenith_delays": ["zenith.csv"],
        "kernels": ["frames.tf"],
        "ocean_loading": "loading.blq",
    }
    assert [station.get("log") for station in job["station"]] == [None, ["ce2bj.log"], None]
    (craft,) = (source for source in job["source"] if source["kind"] == "spacecraft")
    assert (craft["ephemeris"], craft["uplink_ramps"]) == (["orbit.txt"], ["ramps.csv"])
    with pytest.raises(host.InputError, match=r"orbit\.txt: this alone names no station"):
        host.init([tmp_path / "orbit.txt"], tmp_path / "other.toml")
