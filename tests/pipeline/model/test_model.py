"""The delay model and the media, against difxcalc, astropy and closed forms."""

import datetime

import erfa
import numpy as np
import pytest
import spiceypy
from astropy import units
from astropy.coordinates import get_body_barycentric_posvel, solar_system_ephemeris
from astropy.time import Time
from compare_with_truth import read_rows
from helpers import edit
from model_files import calc_job, calc_states, im_values, oem_text, read_calc

from dorfringe import host
from dorfringe.host._formats import (
    kernels_loaded,
    packaged_table,
    parse_utc,
    read_ionex,
    read_oem,
    show_utc,
    spacecraft_in,
)
from dorfringe.host._job import load_job, models_and_warnings, scan_models
from dorfringe.pipeline._common import NS
from dorfringe.pipeline._model import Geometry, Site, slant_tecu

TIME_S = np.arange(0, 1200, 37.0)
QUASARS = ["quasar_0119+115", "quasar_0133+476"]


def delays_s(job, time_s=TIME_S):
    return scan_models(load_job(job))[0].delay_at(time_s)


def worst_baseline_s(difference_s):
    return np.ptp(difference_s, axis=0).max()


def against_difx_s(job, im, time_s=TIME_S):
    return delays_s(job, time_s) + 1e-6 * im_values(im, "DELAY", time_s)


@pytest.mark.parametrize(
    ("name", "limit_s"), [*((q, 150e-12) for q in QUASARS), ("moon_geo_duev", 250e-12), ("mars_geo_duev", 250e-12)]
)
def test_against_difxcalc(name, limit_s, data, tmp_path):
    calc = data / "calc" / f"{name}.calc"
    vacuum_s = against_difx_s(calc_job(calc, tmp_path, "troposphere = false"), calc.with_name(f"{name}_noatm.im"))
    full_s = against_difx_s(calc_job(calc, tmp_path), calc.with_suffix(".im"))
    print(name, "vacuum", worst_baseline_s(vacuum_s), "troposphere", worst_baseline_s(full_s - vacuum_s))
    assert worst_baseline_s(vacuum_s) < limit_s
    assert worst_baseline_s(full_s - vacuum_s) < 300e-12
    assert worst_baseline_s(full_s) < 300e-12


@pytest.fixture
def displaced(data, monkeypatch):
    """difxcalc's own station positions, in place of ours."""

    def position_m(self, index, wavefronts, earth, time_ns):
        time_s = (time_ns - parse_utc("2011-04-03T04:30:00")) / NS
        return np.transpose(
            [im_values(data / "calc" / "stations_itrf.im", f"STA {axis}", time_s)[index] for axis in "XYZ"]
        )

    monkeypatch.setattr(Geometry, "terrestrial_m", position_m)


@pytest.mark.parametrize("name", QUASARS)
def test_with_difxcalcs_positions_and_orientation(name, displaced, data, tmp_path):
    job = calc_job(data / "calc" / f"{name}.calc", tmp_path, 'troposphere = false\neop = "eop.csv"')
    print(name, worst_s := worst_baseline_s(against_difx_s(job, data / "calc" / f"{name}_noatm.im")))
    assert worst_s < 5e-12


@pytest.mark.parametrize("body", ["moon", "mars"])
def test_against_the_separate_vacuum_solution(body, displaced, data, tmp_path):
    table = np.loadtxt(data / "calc" / f"{body}_independent_vacuum.txt")
    job = calc_job(data / "calc" / f"{body}_geo_duev.calc", tmp_path, 'troposphere = false\neop = "eop.csv"')
    print(body, worst_s := worst_baseline_s(delays_s(job, table[:, 1] - 16200) + 1e-6 * table[:, 2:].T))
    assert worst_s < 5e-12


def test_a_real_observation_with_axis_offsets(data, tmp_path):
    job, time_s = calc_job(data / "calc" / "ma008_1.calc", tmp_path), np.arange(0, 440, 40.0)
    assert worst_baseline_s(against_difx_s(job, data / "calc" / "ma008_1.im", time_s)) < 500e-12
    edit(job, "axis_offset_m = 2.0003", "")
    assert worst_baseline_s(against_difx_s(job, data / "calc" / "ma008_1.im", time_s)) > 4e-9


def test_every_im_file_is_accepted_as_the_model(data, tmp_path):
    time_s = np.arange(0, 400, 31.0)
    for im in sorted((data / "calc").glob("*.im")):
        calc = im.with_name(im.stem.removesuffix("_noatm").replace("stations_itrf", QUASARS[0]) + ".calc")
        assert np.abs(against_difx_s(calc_job(calc, tmp_path, f'im = ["{im}"]', 400), im, time_s)).max() < 0.05e-12, im
    with pytest.raises(host.InputError, match="do not cover"):
        delays_s(calc_job(calc, tmp_path, f'im = ["{im}"]', 4000))


def test_the_written_table_has_a_margin_and_gives_the_same_model(data, tmp_path):
    job, time_s = calc_job(data / "calc" / "moon_geo_duev.calc", tmp_path, duration_s=100), np.linspace(0, 100, 77)
    expected_s = delays_s(job, time_s)
    rows = read_rows(host.model(job, tmp_path / "delays.csv"))
    assert (rows[0]["time_utc"], rows[-1]["time_utc"]) == ("2011-04-03T04:29:40", "2011-04-03T04:32:00")
    edit(job, "[model]", '[model]\ntable = "delays.csv"')
    assert np.abs(delays_s(job, time_s) - expected_s).max() < 0.005e-12


def barycentric_km(body, time):
    with solar_system_ephemeris.set("builtin"):
        position, velocity = get_body_barycentric_posvel(body, time)
    return np.c_[position.xyz.to_value(units.km).T, velocity.xyz.to_value(units.km / units.s).T]


@pytest.mark.parametrize(
    ("name", "centre", "code"), [("moon", "MOON", 301), ("mars", "MARS", 499), ("mars", "SUN", 10)]
)
def test_other_centres_in_tdb_and_as_spk(name, centre, code, data, tmp_path):
    job = calc_job(data / "calc" / f"{name}_geo_duev.calc", tmp_path)
    expected_s = delays_s(job)
    times, states_km = calc_states(read_calc(data / "calc" / f"{name}_geo_duev.calc"))
    tdb = Time(times, scale="utc").tdb
    tdb_s = ((tdb.jd1 - erfa.DJ00) + tdb.jd2) * 86400
    with kernels_loaded([]):
        states_km = states_km + [spiceypy.spkgeo(399, t, "J2000", code)[0] for t in tdb_s]
    (tmp_path / "orbit.oem").write_text(oem_text(tdb.to_datetime(), states_km, centre, "TDB"))
    assert np.abs(delays_s(job) - expected_s).max() < 1e-12
    handle = spiceypy.spkopn(str(tmp_path / "orbit.bsp"), "test", 0)
    spiceypy.spkw13(handle, -99, code, "J2000", tdb_s[0], tdb_s[-1], "test", 7, len(tdb_s), states_km, tdb_s)
    spiceypy.spkcls(handle)
    edit(job, "orbit.oem", "orbit.bsp")
    assert np.abs(delays_s(job) - expected_s).max() < 1e-12
    edit(job, "duration_s = 1200", "duration_s = 7200")
    with pytest.raises(host.InputError, match="never extrapolated"):
        delays_s(job)


def test_the_artemis_oem(data):
    oem = read_oem(data / "ephemeris" / "Artemis_II_OEM_2026_04_03_to_EI.asc")
    (segment,) = oem.segments
    assert segment.states_m[0, 0] == pytest.approx(-24468231.698271986, abs=1e-6)
    # Left out, a state is found again from its neighbours.
    time_ns, state_km = segment.node_ns[500], segment.states_km.pop(500)
    del segment.times[500], segment.node_ns, segment.states_m
    found_m = segment.interpolate_m(time_ns // NS, np.array([time_ns % NS / NS]))
    assert found_m[0] == pytest.approx(np.array(state_km[:3]) * 1e3, abs=0.05)
    with kernels_loaded([]), pytest.raises(host.InputError, match="never extrapolated"):
        oem.position_m(int(segment.node_ns[-1] // NS), np.array([5.0]))


def test_the_psyche_spk(data):
    path = next((data / "ephemeris").glob("*.bsp"))
    tdb_s = round((Time("2023-10-20", scale="tdb").jd - erfa.DJ00) * 86400)
    with kernels_loaded([path]):
        found_m = spacecraft_in([path], None).position_m(tdb_s, np.array([0.25]))[0]
        assert found_m == pytest.approx(spiceypy.spkgeo(-255, tdb_s + 0.25, "J2000", 0)[0][:3] * 1e3, abs=0.02)
    # It left on 13 October at 5.9 km/s.
    distance_km = np.linalg.norm(found_m / 1e3 - barycentric_km("earth", Time(["2023-10-20"], scale="tdb"))[0, :3])
    assert 3.0e6 < distance_km < 3.7e6


def test_an_oem_in_xml(data, tmp_path):
    job = calc_job(data / "calc" / "moon_geo_duev.calc", tmp_path)
    expected_s = delays_s(job)
    ccsds_ndm = pytest.importorskip("ccsds_ndm")
    text = (tmp_path / "orbit.oem").read_text()
    (tmp_path / "orbit.oem").write_text(ccsds_ndm.from_str(text).to_str(format="xml"))
    assert np.abs(delays_s(job) - expected_s).max() < 1e-14


def test_dates_beyond_the_table_and_predicted_ones(data, tmp_path):
    job, table = calc_job(data / "calc" / f"{QUASARS[1]}.calc", tmp_path, duration_s=10), packaged_table()
    day = datetime.date(1858, 11, 17) + datetime.timedelta(int(table.mjd[-9]))
    edit(job, "2011-04-03", day.isoformat())
    for _ in range(2):  # nothing is remembered from one time to the next
        assert "is predicted" in models_and_warnings(load_job(job))[1][0].text
    edit(job, day.isoformat(), "2090-01-01")
    with pytest.raises(host.InputError, match="no Earth orientation for 2090"):
        scan_models(load_job(job))


@pytest.mark.parametrize("kind", ["IERS_A_FILE", "IERS_B_FILE"])
def test_a_users_iers_file(kind, data, tmp_path):
    import astropy_iers_data

    calc = data / "calc" / f"{QUASARS[0]}.calc"
    job = calc_job(calc, tmp_path, f'troposphere = false\neop = "{getattr(astropy_iers_data, kind)}"')
    assert worst_baseline_s(against_difx_s(job, calc.with_name(f"{QUASARS[0]}_noatm.im"))) < 150e-12


def test_the_model_is_smooth_across_a_leap_second(data, tmp_path):
    job = calc_job(data / "calc" / f"{QUASARS[1]}.calc", tmp_path, duration_s=40)
    edit(job, "2011-04-03T04:30:00", "2012-06-30T23:59:40")
    assert np.abs(np.diff(scan_models(load_job(job))[0].delay_s, 4)).max() < 0.02e-12


def test_station_velocity(data, tmp_path):
    job = calc_job(data / "calc" / f"{QUASARS[0]}.calc", tmp_path)
    expected_s = delays_s(job)
    edit(
        job,
        "3275327.5235]",
        '3275327.0235]\nvelocity_m_per_year = [0, 0, 0.05]\nposition_epoch = "2001-04-02T16:30:00"',
    )
    assert np.abs(delays_s(job) - expected_s).max() < 0.5e-12


def test_measured_zenith_delays_replace_the_standard_ones(data, tmp_path):
    calc = data / "calc" / f"{QUASARS[0]}.calc"
    vacuum_s, standard_s = (delays_s(calc_job(calc, tmp_path, model)) for model in ("troposphere = false", ""))
    (tmp_path / "zenith.csv").write_text(
        "station,time_utc,zenith_delay_m\nURUMQI,2011-04-03T04:00,2.0\nURUMQI,2011-04-03T05:00,2.0\n"
    )
    measured_s = delays_s(calc_job(calc, tmp_path, 'zenith_delays = "zenith.csv"'))
    elevation = np.radians(im_values(calc.with_suffix(".im"), "EL GEOM", TIME_S)[3])
    np.testing.assert_allclose(measured_s[3] - vacuum_s[3], 2.0 / np.sin(elevation) / 299792458, rtol=3e-3)
    np.testing.assert_array_equal(measured_s[:3], standard_s[:3])


@pytest.mark.parametrize(("column", "body", "turns"), [(0, "moon", 2), (1, "sun", 2)])
def test_ocean_loading_follows_the_hour_angle(column, body, turns):
    """M2 and S2 are high when their body is over Greenwich, and later by their phase lag."""
    time = Time("2020-03-01") + np.arange(0, 400, 0.11) * units.day
    time_ns = parse_utc("2020-03-01") + np.rint((time - time[0]).sec * NS).astype(np.int64)
    x, y, _ = (barycentric_km(body, time) - barycentric_km("earth", time))[:, :3].T
    hour_angle = erfa.era00(time.jd1, time.jd2) - np.arctan2(y, x)
    coefficients, site = np.zeros((6, 11)), Site(np.array([-2831687.0, 4675734.0, 3275328.0]))
    coefficients[[0, 1, 3, 4], column] = 0.01, 0.004, 40, 40
    moved_m = site.ocean_loading_m(coefficients, time_ns)
    found = 2 * np.mean(moved_m @ site.up * np.exp(-1j * turns * hour_angle))
    assert abs(found) == pytest.approx(0.01, rel=0.06)
    assert np.angle(found, deg=True) == pytest.approx(-40, abs=3)
    np.testing.assert_allclose(moved_m @ site.east, -0.4 * (moved_m @ site.up), atol=1e-9)


def test_a_blq_file_moves_only_its_station(data, tmp_path):
    calc = data / "calc" / f"{QUASARS[0]}.calc"
    plain_s = delays_s(calc_job(calc, tmp_path))
    (tmp_path / "ocean.blq").write_text(
        "$$ made up\n  SESHAN25\n$$ lon/lat\n" + "0 .03" + " 0" * 9 + "\n" + (" 0" * 11 + "\n") * 5
    )
    change_s = delays_s(calc_job(calc, tmp_path, 'ocean_loading = "ocean.blq"')) - plain_s
    # S2 at 04:30, seen at an elevation of 70.8 degrees.
    assert change_s[0, 0] == pytest.approx(
        -0.03 * np.cos(np.radians(135)) * np.sin(np.radians(70.8)) / 299792458, rel=0.01
    )
    assert not change_s[1:].any()


def test_the_ionex_file(data):
    path = data / "ionex" / "gpsg0150.19i"
    maps, time_ns = read_ionex([path]), np.array([parse_utc("2019-01-15T06:00:00")])
    lines = path.read_text().splitlines()
    first = next(n for n, line in enumerate(lines) if line.startswith("  2019     1    15     6"))
    row = next(n for n in range(first, len(lines)) if lines[n].startswith("    30.0-180.0"))
    expected_tecu = int(" ".join(lines[row + 1 : row + 6]).split()[60]) / 10  # at 120 degrees east
    assert len(maps.maps) == 25
    assert expected_tecu > 10
    up = erfa.s2c(*np.radians([120.0, 30.0]))
    assert slant_tecu(maps.maps, 6371e3 * up, up[None], time_ns)[0] == pytest.approx(expected_tecu)
    # At night the map is flat, which leaves the thin shell's slant factor.
    low = (up * np.sin(0.5) + erfa.s2c(np.radians(210.0), 0.0) * np.cos(0.5))[None]
    slant = 9.2 / np.sqrt(1 - (6371 / 6721 * np.cos(0.5)) ** 2)
    assert slant_tecu(maps.maps, 6371e3 * up, low, time_ns + round(11.5 * 3600) * NS)[0] == pytest.approx(slant)
    with pytest.raises(host.InputError, match=f"do not cover {show_utc(time_ns[0] + 86400 * NS)}"):
        maps.covering(time_ns + 86400 * NS)
