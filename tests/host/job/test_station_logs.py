"""Field System logs, as stations write them."""

import datetime
from dataclasses import replace

import numpy as np
import pytest
from helpers import SMALL, assert_accurate, edit
from rehearsed import plan
from saved_forms import SAVED

from dorfringe import host
from dorfringe.host._formats import read_station_log
from dorfringe.host._job import load_job, scan_models
from dorfringe.host._simulator import Recorder, write_observation
from dorfringe.pipeline._model import fit_clock

LUNAR_START = datetime.datetime(2023, 12, 26, 16)


def log_text(start, lines):
    return "".join(f"{start + datetime.timedelta(seconds=s):%Y.%j.%H:%M:%S}.12{text}\n" for s, text in sorted(lines))


def logged(folder, lines, keys=""):
    job = plan(folder, ('id = "Bj"\n', f'id = "Bj"\nlog = "bj.log"\n{keys}\n'))
    job.with_name("bj.log").write_text(log_text(LUNAR_START, lines))
    return load_job(job)


@pytest.mark.parametrize(
    ("line", "early_s"),
    [
        ("2016.196.23:40:00.12/fmout-gps/2.5e-6", 2.5e-6),
        ("2016.196.23:40:00.12/gps-fmout/+9.99997500E-001", 2.5e-6),
        ("2016.196.23:40:00.12/GPS-FMOUT/ +2.5000E-06", -2.5e-6),
        ("2016.196.23:40:00.12/gps-fmout/0.9999975", 2.5e-6),
        ("2016.196.23:40:00.12/fmout-gps/2.5", 2.5e-6),
        ("2016.196.23:40:00.12/fmout-gps/ -2500 ns", -2.5e-6),
        ("2016.196.23:40:00.12#popen#popen/#/gps-fmout# 2.5e-6", -2.5e-6),
        ("2016.196.23:40:00.12/gps-dbbcout2/2.5e-6", -2.5e-6),
        ("2016.196.23:40:00.12#rdtca#dot2gps/ 2.5e-06", 2.5e-6),
        ("2016.196.23:40:00.12/fmout-gps/2500 nanoseconds", 2.5e-6),
        ("2016.196.23:40:00.12/fmout-gps/2,5E-06", 2.5e-6),
        ("2016.196.23:40:00.12/fmout-gps/2.5D-06", 2.5e-6),
        ("2016.196.23:40:00.12/fmout-gps/+9.91E+37", None),
        ("9807014320724/gps-fmout/+9.999975E-001", 2.5e-6),
        ('2016.196.23:40:00.12;"fmout-gps/2.5e-6 looks wrong', None),
        ("2016.196.23:40:00.12&clock/gps-fmout/1", None),
        ("2016.196.23:40:00.12/gps-fmout/++;;;o/?/", None),
        ("2016.196.23:40:00.12/fmout-gps/1.2.3", None),
    ],
)
def test_clock_lines(line, early_s, tmp_path):
    (tmp_path / "a.log").write_text(f"{line}\n")
    assert read_station_log(tmp_path / "a.log").early_s.tolist() == pytest.approx([early_s] if early_s else [])


@pytest.mark.parametrize("form", sorted(SAVED.keys() - {"day of year", "fortran"}))
def test_saved_forms(form, tmp_path):
    text = log_text(LUNAR_START, [(0, "/fmout-gps/2.5e-6"), (1, "/wx/21.3,1003.2,55.0"), (2, ';"天马')])
    (tmp_path / "a.log").write_bytes(SAVED[form](text, "#"))
    log = read_station_log(tmp_path / "a.log")
    assert (log.early_s.tolist(), log.weather.tolist()) == ([2.5e-6], [[21.3, 1003.2, 55.0]])


@pytest.mark.parametrize("seed", range(20))
def test_a_clock_with_wild_readings_and_a_jump(seed):
    random = np.random.default_rng(seed)
    time_s = np.sort(random.uniform(0, 40_000, 100))
    early_s = 3e-6 + 2e-11 * time_s + random.normal(0, 20e-9, 100) + 1e-6 * (np.arange(100) >= 60)
    early_s[[0, 20, 21, 70]] = 0.3, 0.0, 0.0, -4e-5
    runs, rate, readings = fit_clock(time_s, early_s)
    assert (readings, rate) == (96, pytest.approx(2e-11, abs=2e-12))
    assert [run.offset_s for run in runs] == pytest.approx([3e-6, 4e-6], abs=60e-9)
    assert (runs[0].last_s, runs[1].first_s) == tuple(time_s[59:61])


def test_the_clocks_come_from_the_logs(tmp_path):
    recorders = Recorder(), Recorder(clock_offset_s=2.5e-3)
    job = write_observation(replace(SMALL, recorders=recorders), tmp_path)
    edit(job, "clock_offset_s = 0.0025", 'log = "bj.log"')
    lines = [(s, f"/gps-fmout/{0.73 if s == 0 else 1 - 2.5e-3:+.8E}") for s in range(-900, 900, 300)]
    (tmp_path / "bj.log").write_text(log_text(datetime.datetime(2011, 4, 3, 5), lines))
    summary = host.run(job, tmp_path / "out", backend="cpu")
    assert_accurate(tmp_path / "truth.csv", tmp_path / "out")
    assert "clock_offset_s = 0.0025 and clock_rate = 0, from 5 of 6 readings of gps-fmout" in summary["notes"][0]
    (tmp_path / "bj.log").unlink()
    assert host.solve(tmp_path / "out")["notes"] == summary["notes"]


def test_of_two_readings_that_disagree_the_smaller_is_taken_with_a_warning(tmp_path):
    job_file = logged(tmp_path, [(0, "/fmout-gps/4e-8"), (300, "/fmout-gps/3.1e-1")])
    assert job_file.job.stations[1].clock_offset_s == 4e-8
    assert "only 1 of its 2 readings" in job_file.warnings[0].text


JUMPING = [(s, f"/fmout-gps/{1e-6 + 5e-6 * (s > 130):.3e}") for s in range(-1000, 1000, 50)]


def test_a_jump_is_a_break_and_the_data_between_its_readings_are_excluded(tmp_path):
    job = logged(tmp_path, JUMPING).job
    assert [job.stations[1].clock_from(scan.start_ns).offset_s for scan in job.scans[1:4:2]] == pytest.approx(
        [1e-6, 6e-6]
    )
    ((begin_s, end_s),) = [(np.array([one.start_ns, one.end_ns]) / 1e9 - job.epoch_s) for one in job.excludes]
    assert (begin_s, end_s) == pytest.approx((100.12, 150.12), abs=1e-3)


def test_the_jobs_own_keys_prevail(tmp_path):
    job = logged(tmp_path / "clock", JUMPING, "clock_offset_s = 0").job
    assert (job.stations[1].clock_offset_s, job.stations[1].breaks, job.excludes) == (0, [], [])
    job = logged(tmp_path / "break", JUMPING, "break = [{time = 2023-12-26T16:02:20Z, clock_step_s = 5e-6}]").job
    assert (len(job.stations[1].breaks), job.excludes) == (1, [])


@pytest.mark.parametrize(
    "lines",
    [
        [(90, "#flagr#flagr/antenna,new-source"), (123, "#flagr#flagr/antenna,acquired")],
        [(90, ":source=orbiter"), (123, "/onsource/SLEWING"), (200, ":source=nearby"), (245, "/onsource/TRACKING")],
        [(90, "#flagr#flagr/antenna,off-source"), (123, ":terminate")],
    ],
    ids=["monitored", "polled", "to the log's end"],
)
def test_times_off_source_are_excluded(lines, tmp_path):
    job_file = logged(tmp_path, lines)
    assert job_file.job.stations[1].taken_from_log == ["3 s of its scans off source, which are excluded"]
    assert "no fmout-gps or gps-fmout reading" in job_file.warnings[0].text


def test_the_weather_gives_saastamoinens_delay(tmp_path):
    """At 1000 hPa, 20 degrees and 80%, the dry delay is 2.278 m and the wet one 0.185 m."""
    lines = [(s, "/wx/20.0,1000.0,80.0" if s else "/wx/-51.0,-1.0,-1.0") for s in range(-900, 900, 300)]
    model = scan_models(logged(tmp_path, lines))[0]
    assert model.troposphere_s[1].mean() * 299_792_458 * np.sin(model.elevation_rad[1]) == pytest.approx(
        2.463, abs=0.003
    )
