"""From what an operations centre has to what navigators take."""

import datetime
import json
import tomllib
from dataclasses import replace

import ccsds_ndm
import erfa
import numpy as np
import pytest
import spiceypy
from astropy.coordinates import TETE, SkyCoord
from astropy.time import Time
from compare_with_truth import errors, read_rows
from helpers import PAIR, assert_accurate, edit, flags, from_baseband, process
from model_files import QUASARS, STATIONS, ionex_text, oem_text, vex_text
from saved_forms import SAVED
from scipy.interpolate import CubicSpline

from dorfringe import host
from dorfringe.host._formats import Schedule, kernels_loaded, parse_utc
from dorfringe.host._job import load_job, scan_models
from dorfringe.host._simulator import Recorder, Scenario, schedule, write_observation
from dorfringe.host._simulator.scenario import SITES_M
from dorfringe.pipeline._common import NS

START = datetime.datetime(2011, 4, 3, 5)
OFFSET_M = np.array([30.0, -40.0])  # east and north
RECORDERS = (
    Recorder(),
    Recorder("mark5b", sidebands="L", clock_offset_s=12.5e-6),
    Recorder("rdef", bits=8, is_complex=True, steering_hz=812.7, sampling_lag_s=61e-9),
)
LUNAR = Scenario(
    recorders=RECORDERS,
    scans=schedule(2, 4, 2, 1),
    orbit_error_s=0,
    orbit_error_rate=0,
    correlation={"CAL": 0.2, "REF": 0.1},
)


def lunar_orbit(offset_m):
    time_s = np.arange(-300, 400, 30)
    with kernels_loaded([]):
        moon_km = spiceypy.spkgeo(301, (START - datetime.datetime(2000, 1, 1, 12)).total_seconds() + 66, "J2000", 399)[
            0
        ][:3]
    turn = np.exp(1j * time_s * 9e-4)[:, None] * np.array([1, 1j, 0]) * 1840
    towards = erfa.pn(moon_km + np.array([1840, 0, 0]))[1]
    east = erfa.pn(np.cross([0, 0, 1], towards))[1]
    shift_km = offset_m @ [east, np.cross(towards, east)] / 1e3
    return oem_text(
        [START + datetime.timedelta(seconds=int(t)) for t in time_s],
        np.c_[turn.real + shift_km, (9e-4j * turn).real],
        "MOON",
    )


@pytest.fixture(scope="module")
def lunar(tmp_path_factory):
    """The pass is simulated with the spacecraft 50 m from the orbit that the job is given."""
    folder = tmp_path_factory.mktemp("lunar")
    (folder / "pass.vex").write_text(vex_text(LUNAR))
    (folder / "orbit.oem").write_text(lunar_orbit(OFFSET_M))
    job = host.init([folder / "pass.vex"], folder / "job.toml")
    edit(job, 'name = "CAL"\nkind = "reference"', 'name = "CAL"\nkind = "calibrator"')
    tones = f"tone_offsets_hz = {list(LUNAR.tone_offsets_hz)}\nsubcarrier_offsets_hz = [-65e3, 65e3]"
    edit(
        job,
        'name = "PROBE"\nkind = "reference"',
        f'name = "PROBE"\nkind = "spacecraft"\ncarrier_hz = 8471e6\n{tones}\nephemeris = "orbit.oem"',
    )
    text, true_s = job.read_text(), {}
    table = read_rows(host.model(job, folder / "true.csv"))
    for source, station in np.ndindex(3, 3):
        rows = [r for r in table if (r["source"], r["station"]) == ([*QUASARS, "PROBE"][source], STATIONS[station])]
        time_s = [(parse_utc(row["time_utc"]) - parse_utc(START.isoformat())) / NS for row in rows]
        true_s[rows[0]["source"], station] = CubicSpline(time_s, [float(row["delay_s"]) for row in rows])
    write_observation(replace(LUNAR, geometry=lambda source, station, time_s: true_s[source, station](time_s)), folder)
    (folder / "delays.csv").unlink()
    job.write_text(text)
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
            time_s = received_s - true_s[meta.participant_1, a](time_s)
        expected_s = true_s[meta.participant_1, b](time_s) - true_s[meta.participant_1, a](time_s)
        errors_s[meta.participant_1, a, b] = np.mean([record.value for record in records] - expected_s)
    assert len(errors_s) == 6
    sigma_s = max(float(row["sigma_s"]) for row in read_rows(folder / "out" / "delta_dor.csv"))
    for a, b in ((0, 1), (0, 2), (1, 2)):
        print(errors_s["PROBE", a, b] - errors_s["REF", a, b], sigma_s)
        assert abs(errors_s["PROBE", a, b] - errors_s["REF", a, b]) < 3 * sigma_s < 400e-12


def test_the_rdef_sampling_lag_is_applied(tmp_path):
    recorders = Recorder(), replace(RECORDERS[2], sampling_lag_s=100e-9, bits=2)
    scenario = replace(PAIR, recorders=recorders, scans=schedule(1, 1, 2)[:1], clock_spread_s=0, channel_delay_s=0)
    whole = read_rows(from_baseband(scenario, tmp_path) / "fringes.csv")[-1]
    assert abs(float(whole["residual_s"])) < 4 * float(whole["sigma_s"]) < 40e-9


@pytest.mark.parametrize("form", [*SAVED, "title and lower case"])
def test_a_vex_file_as_people_save_it(form, lunar, tmp_path):
    text, saved = (
        vex_text(LUNAR),
        SAVED
        | {
            "title and lower case": lambda text, _: (
                "Our pass\n" + text.replace("$SITE", "$site").replace("MHz", "mhz").replace("def ", "DEF ")
            ).encode()
        },
    )
    (tmp_path / "pass.vex").write_bytes(saved[form](text, "*"))
    (tmp_path / "job.toml").write_text((lunar[0] / "job.toml").read_text())
    assert load_job(tmp_path / "job.toml").job == load_job(lunar[0] / "job.toml").job


def test_vex_1_5_and_2_of_one_experiment_agree(data, tmp_path):
    jobs = [
        load_job(host.init([data / "vex" / name], tmp_path / f"{name}.toml")).job
        for name in ("ey037.vex", "ey037.vex2")
    ]
    assert (jobs[0].scans, jobs[0].sources) == (jobs[1].scans, jobs[1].sources)
    for old, new in zip(jobs[0].stations, jobs[1].stations, strict=True):
        assert (old.position_m, set(old.channels)) == (new.position_m, set(new.channels))
        # The older file has the recorded order only for its Mark 5B stations.
        assert old.id not in ("Bd", "Km", "Sv", "Zc") or old == new
    badary = next(station for station in jobs[1].stations if station.id == "Bd")
    assert (badary.name, badary.position_m[0], badary.velocity_m_per_year[0], badary.axis_offset_m) == (
        "BADARY",
        -838201.2618,
        -0.02726,
        -0.003,
    )
    assert badary.position_epoch_ns == parse_utc("2020-01-01")
    first = next(station for station in jobs[1].stations if station.id == "Ef").channels[0]
    assert (first.sky_hz, first.sample_rate_hz, first.sideband, first.polarisation) == (4830.49e6, 64e6, "U", "R")
    assert (jobs[1].scans[0].source, jobs[1].scans[0].start_ns, jobs[1].scans[0].duration_s) == (
        "J1751+0939",
        parse_utc("2020-11-17T09:00"),
        840,
    )
    source, expected = (
        next(source for source in jobs[1].sources if source.name == "IZW1"),
        SkyCoord("00h53m34.934s +12d41m35.925s"),
    )
    assert (source.ra_deg, source.dec_deg) == pytest.approx((expected.ra.deg, expected.dec.deg), abs=1e-11)


def test_a_vex_file_of_two_modes_and_overrides(data, tmp_path):
    path = host.init([data / "vex" / "n17c3.vex"], tmp_path / "job.toml")
    edit(path, 'id = "Ef"', 'id = "Ef"\nclock_offset_s = 1e-6\naxis_offset_m = 1.0')
    job = load_job(path).job
    effelsberg = next(station for station in job.stations if station.id == "Ef")
    assert (effelsberg.position_m[1], effelsberg.axis_offset_m, effelsberg.clock_offset_s) == (486990.7866, 1.0, 1e-6)
    assert effelsberg.position_epoch_ns == parse_utc("2013-01-01")
    assert len(job.scans) < len(Schedule(data / "vex" / "n17c3.vex").scans())
    assert np.all(np.abs(scan_models(load_job(path))[0].delay_s) < 0.0213)
    edit(path, "\nvex_scans", "\n# vex_scans")
    with pytest.raises(host.InputError, match="changes its channels between the modes"):
        load_job(path)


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
