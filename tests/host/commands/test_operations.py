"""From what an operations centre has to what navigators take."""

import tomllib
from dataclasses import replace

import erfa
import numpy as np
import pytest
from astropy.coordinates import TETE, SkyCoord
from astropy.time import Time
from compare_with_truth import errors, read_rows
from helpers import PAIR, assert_accurate, edit, flags, from_baseband, process
from lunar_pass import RECORDERS, START
from model_files import STATIONS, ionex_text

from dorfringe import host
from dorfringe.host._simulator import Recorder, schedule, write_observation
from dorfringe.host._simulator.scenario import SITES_M


def test_the_rdef_sampling_lag_is_applied(tmp_path):
    recorders = Recorder(), replace(RECORDERS[2], sampling_lag_s=100e-9, bits=2)
    scenario = replace(PAIR, recorders=recorders, scans=schedule(1, 1, 2)[:1], clock_spread_s=0, channel_delay_s=0)
    whole = read_rows(from_baseband(scenario, tmp_path) / "fringes.csv")[-1]
    assert abs(float(whole["residual_s"])) < 4 * float(whole["sigma_s"]) < 40e-9


def test_init_from_recordings_needs_only_the_marked_edits(observation):
    original = tomllib.loads((observation / "job.toml").read_text())
    with pytest.raises(host.InputError, match="already exists"):
        host.init(sorted(observation.glob("*.vdif")), observation / "job.toml")
    job = host.init(
        sorted(observation.glob("*_00[13].vdif")) + sorted(observation.glob("*_002.vdif")),
        observation / "job.toml",
        overwrite=True,
    )
    written = tomllib.loads(job.read_text())
    assert [station["id"] for station in written["station"]] == ["Bj", "Sh", "Ur"]
    assert [(s["start"], s["duration_s"]) for s in written["scan"]] == [
        (s["start"], s["duration_s"]) for s in original["scan"]
    ]
    for channel in original["channel"]:
        edit(job, "sky_hz = 0 ", f"sky_hz = {channel['sky_hz']} ")
    edit(job, '# table = "delays.csv"', 'table = "delays.csv"')
    job.write_text(job.read_text().replace('"SOURCE"', '"CAL"'))
    assert flags(process(observation), "fringes.csv")[:15] == [""] * 15


@pytest.mark.long
def test_init_from_rdef_observation_files(tmp_path):
    write_observation(
        replace(PAIR, recorders=(RECORDERS[2], replace(RECORDERS[2], steering_hz=-300.0, bits=1))), tmp_path
    )
    apparent = SkyCoord(24.0, 47.0, unit="deg").transform_to(TETE(obstime=Time(START)))
    for station in STATIONS[:2]:
        text = f"V VERSION = 1\nR STATION = {station}\nZ\n"
        for n, (source, start_s, duration_s) in enumerate(PAIR.scans, 1):
            rest = "999 999 8471000000.0" if source == "PROBE" else f"{apparent.ra.deg} {apparent.dec.deg} 0"
            text += (
                f"S {n:03} {source} 2011-093T05:00:{start_s:02.0f} 2011-093T05:00:{start_s + duration_s:02.0f} {rest}\n"
            )
            tones = [
                (1, "T 1/440 0.0 -1"),
                (2, "T 0 0.0 0"),
                (2, "F 0 65000 1"),
                (3, "T 1/2200 0.0 1"),
                (4, "T 1/440 0.0 1"),
            ]
            text += "".join(f"D {station}_{n:03}_c{channel:02}.prd {tone}\n" for channel, tone in tones) + "Z\n"
        (tmp_path / f"{station}.obs").write_text(text + "E *=END=*\n")
    job = host.init([tmp_path / "Sh.obs", tmp_path / "Bj.obs"], tmp_path / "job.toml", overwrite=True)
    assert "# ra_deg = 24.00000" in job.read_text() or "# ra_deg = 23.99999" in job.read_text()
    edit(job, '# table = "delays.csv"', 'table = "delays.csv"')
    assert_accurate(tmp_path / "truth.csv", process(tmp_path))


@pytest.mark.parametrize("kind", ["ionex", "slant_tec"])
@pytest.mark.long
def test_ten_tecu_of_differential_ionosphere(kind, tmp_path):
    """A band of 10 TECU lies over Beijing for the spacecraft in the south; the calibrator's ray passes north of it."""
    slant_tecu = 10 / np.sqrt(1 - (6371 / 6721 * np.cos(np.radians(60))) ** 2)
    scenario = replace(
        PAIR,
        scans=schedule(1, 10, 2),
        carrier_dbhz=48.0,
        tec_tecu=lambda source, station, t: slant_tecu * (source == "PROBE") * station + 0 * t,
    )
    job = write_observation(scenario, tmp_path)

    def bias(out):
        (found,) = errors(tmp_path / "truth.csv", out / "phase_delay.csv").values()
        return found.error_s.mean(), float(found.rows[0]["bias_sigma_s"])

    error_s, sigma_s = bias(process(tmp_path, "without"))
    expected_s = 40.308e16 * slant_tecu / 299792458 / 8471e6**2
    print("without", error_s, sigma_s, expected_s)
    assert error_s == pytest.approx(expected_s, rel=0, abs=3 * sigma_s)
    assert error_s > 4 * sigma_s

    if kind == "ionex":
        (tmp_path / "media").write_text(ionex_text(lambda latitude: 10 * (35 <= latitude <= 40)))
        for station in STATIONS[:2]:
            edit(job, f'id = "{station}"', f'id = "{station}"\nposition_m = {list(SITES_M[station])}')
        ra_deg = Time(START).sidereal_time("mean", 117).deg
        edit(job, 'name = "CAL"', f'name = "CAL"\nra_deg = {ra_deg}\ndec_deg = 80')
        edit(job, 'name = "PROBE"', f'name = "PROBE"\nra_deg = {ra_deg}\ndec_deg = 10.5')
        edit(
            job,
            f"position_m = {list(SITES_M['Sh'])}",
            f"position_m = {erfa.gd2gc(1, *np.radians([117.0, 22.0]), 0).tolist()}",
        )
    else:
        rows = [
            f"{q},{s},2011-04-03T0{h}:00,{slant_tecu * ((q, s) == ('PROBE', 'Bj'))}"
            for q in ("CAL", "PROBE")
            for s in STATIONS
            for h in (4, 6)
        ]
        (tmp_path / "media").write_text("\n".join(["source,station,time_utc,tec_tecu", *rows]))
    edit(job, "[model]", f'[model]\n{kind} = "media"')
    error_s, sigma_s = bias(process(tmp_path, "with"))
    print("with", error_s, sigma_s)
    assert abs(error_s) < 3 * sigma_s
