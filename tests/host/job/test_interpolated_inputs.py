"""Gaps, too few rows, and several files, in each input that is interpolated; and orbits that share an id."""

import datetime

import numpy as np
import pytest
import spiceypy
from model_files import ionex_text, oem_text

from dorfringe import host
from dorfringe.host._job import load_job, models_and_warnings, pass_schedule

NOON = datetime.datetime(2020, 3, 3, 12)
NOON_TDB_S = 636_508_869.0
STATIONS = """
[[station]]
id = "Aa"
position_m = [4000000.0, 500000.0, 4925000.0]
[[station]]
id = "Bb"
position_m = [-2830000.0, 4675000.0, 3275000.0]
"""
QUASAR = 'kind = "reference"\nra_deg = 30\ndec_deg = 80'


def at(time_s):
    return (NOON + datetime.timedelta(seconds=float(time_s))).isoformat()


def modelled(folder, model="", **sources):
    text = f"[model]\n{model}\n{STATIONS}"
    for name, keys in (sources or {"Q": QUASAR}).items():
        text += f'[[source]]\nname = "{name}"\n{keys}\n[[scan]]\nsource = "{name}"\nstart = {at(0)}Z\nduration_s = 10\n'
    (folder / "job.toml").write_text(text)
    return models_and_warnings(load_job(folder / "job.toml"))


def craft(ephemeris):
    return f'kind = "spacecraft"\ncarrier_hz = 8.4e9\nephemeris = {ephemeris}'


def zenith_table(path, times_s, jitter_m=0.002):
    rows = (f"Aa,{at(t)},{2.4 + jitter_m * (-1) ** n}\nBb,{at(t)},2.4" for n, t in enumerate(times_s))
    path.write_text("\n".join(["station,time_utc,zenith_delay_m", *rows]))


def test_an_outage_of_zenith_delays_is_bridged_gently_warned_of_and_not_trusted(tmp_path):
    zenith_table(tmp_path / "before.csv", range(-4200, -3599, 30))
    zenith_table(tmp_path / "later.csv", range(3600, 4200, 30))
    zenith_table(tmp_path / "steady.csv", (-4200, 4200), 0)
    (found,), (warning,) = modelled(tmp_path, 'zenith_delays = ["before.csv", "later.csv"]')
    schedule = pass_schedule(load_job(tmp_path / "job.toml").job)
    (steady,), none = modelled(tmp_path, 'zenith_delays = "steady.csv"')
    assert abs(found.delay_s - steady.delay_s).max() < 10e-12
    assert ("7200 s apart" in warning.text, warning.stations, none) == (True, ("Aa",), [])
    assert (list(found.lacks_zenith_delay), schedule.unmeasured_zenith_sigma_m) == ([1, 0], 0.05)


@pytest.mark.parametrize(("step_s", "warnings"), [(60, 0), (7200, 2)])
def test_slant_electron_content_needs_close_rows(step_s, warnings, tmp_path):
    rows = (f"Q,{name},{at(n * step_s - 20)},{20 + n}" for name in ("Aa", "Bb") for n in range(-2, 3))
    (tmp_path / "tec.csv").write_text("\n".join(["source,station,time_utc,tec_tecu", *rows]))
    (model,), found = modelled(tmp_path, 'slant_tec = "tec.csv"')
    assert (len(found), model.tec_tecu[0, 0]) == (warnings, pytest.approx(20 + 20 / step_s))


@pytest.mark.parametrize(("rows", "is_warned"), [(2, True), (3, True), (6, False)])
def test_a_delay_table_is_warned_of_exactly_when_its_rows_are_too_few(rows, is_warned, tmp_path):
    def delay_s(time_s):
        return 0.02 * np.cos(7.29e-5 * time_s + 0.8)

    times_s = 60 * (np.arange(rows) - rows // 2) + 40
    for name in ("Aa", "Bb"):
        lines = (f"Q,{name},{at(time_s)},{float(delay_s(time_s))!r}" for time_s in times_s)
        (tmp_path / f"delays-{name}.csv").write_text("\n".join(["source,station,time_utc,delay_s", *lines]))
    (model,), warnings = modelled(tmp_path, 'table = "delays-*.csv"')
    assert bool(warnings) == is_warned == (abs(model.delay_s - delay_s(model.time_s)).max() > 1e-12)


def test_earth_orientation_in_two_files_and_with_too_few_days(tmp_path):
    for name, days in (("old", (58909, 58910, 58911)), ("new", (58911, 58912, 58913)), ("two", (58911, 58912))):
        rows = (f"{day},{-0.2 - 1e-3 * (day - 58909) ** 2},0.03,0.35" for day in days)
        (tmp_path / f"{name}.csv").write_text("\n".join(["mjd,ut1_utc_s,x_arcsec,y_arcsec", *rows]))
    (both,), none = modelled(tmp_path, 'eop = ["old.csv", "new.csv"]')
    (two,), (warning,) = modelled(tmp_path, 'eop = "two.csv"')
    assert (none, "too few rows" in warning.text) == ([], True)
    assert abs(both.delay_s - two.delay_s).max() > 20e-12


def test_ionosphere_maps_may_come_one_to_a_file(tmp_path):
    text = ionex_text(lambda _: 20).replace("2011     4     3", "2020     3     3")
    head, first, second = text.split(" " * 60 + "START OF TEC MAP")

    def with_maps(first_hour, second_hour):
        for name, body, old, hour in (("a", first, 4, first_hour), ("b", second, 6, second_hour)):
            body = body.replace(f"     3{old:6}", f"     3{hour:6}")
            (tmp_path / f"{name}.ionex").write_text(head + " " * 60 + "START OF TEC MAP" + body)
        return modelled(tmp_path, 'ionex = "*.ionex"')

    (model,), none = with_maps(11, 13)
    assert (none, model.tec_tecu.min() > 20) == ([], True)
    assert "4 hours apart" in with_maps(10, 14)[1][0].text


def orbit(path, times_s, x_km=1e4):
    turn = np.exp(1j * 9e-4 * np.array(times_s))[:, None] * np.array([1, 1j, 0]) * 1840
    states_km = np.c_[turn.real + np.array([x_km, 0, 3e5]), (9e-4j * turn).real]
    path.write_text(oem_text([NOON + datetime.timedelta(seconds=time_s) for time_s in times_s], states_km))


def test_an_orbit_in_two_files_and_with_too_few_states(tmp_path):
    orbit(tmp_path / "whole.oem", range(-300, 301, 30))
    orbit(tmp_path / "first.oem", range(-296, 5, 30))
    orbit(tmp_path / "second.oem", range(4, 305, 30))
    orbit(tmp_path / "two.oem", (-300, 300))
    (whole, parts), none = modelled(tmp_path, A=craft('"whole.oem"'), B=craft('["first.oem", "second.oem"]'))
    assert (abs(whole.delay_s - parts.delay_s).max() < 1e-13, none) == (True, [])
    _, (warning,) = modelled(tmp_path, A=craft('"two.oem"'))
    assert float(warning.text.split()[-2]) == pytest.approx(407, rel=0.1)  # 1840 km (0.54 rad)^4 / 384


def test_an_orbit_that_jumps_within_a_scan_is_warned_of(tmp_path):
    orbit(tmp_path / "first.oem", range(-296, 5, 30))
    orbit(tmp_path / "second.oem", range(4, 305, 30), x_km=1e4 + 1)
    _, (warning,) = modelled(tmp_path, A=craft('["first.oem", "second.oem"]'))
    assert "the orbit jumps" in warning.text


def test_overlapping_tables_are_not_interleaved(tmp_path):
    for name, first_s, tecu in (("a", -600, 10), ("b", -288, 60)):
        rows = (f"Q,{station},{at(first_s + 60 * n)},{tecu}" for station in ("Aa", "Bb") for n in range(20))
        (tmp_path / f"{name}.csv").write_text("\n".join(["source,station,time_utc,tec_tecu", *rows]))
    assert modelled(tmp_path, 'slant_tec = ["a.csv", "b.csv"]')[0][0].tec_tecu == pytest.approx(60)


def spk(path, x_km, first_s=-6000):
    handle = spiceypy.spkopn(str(path), "test", 0)
    times_s = NOON_TDB_S + first_s + 600 * np.arange(21)
    spiceypy.spkw09(
        handle, -999, 399, "J2000", *times_s[[0, -1]], "test", 3, 21, [[x_km, 0, 3e5, 0, 0, 0]] * 21, times_s
    )
    spiceypy.spkcls(handle)


def test_two_orbits_under_one_id_stay_apart_and_neither_fills_in_for_the_other(tmp_path):
    spk(tmp_path / "lander.bsp", 1e4)
    spk(tmp_path / "rover.bsp", 1e4 + 50)
    spk(tmp_path / "late.bsp", 1e4, first_s=600)
    together, _ = modelled(tmp_path, A=craft('"lander.bsp"'), B=craft('"rover.bsp"'))
    for model, name in zip(together, ("lander", "rover")):
        assert np.array_equal(model.delay_s, modelled(tmp_path, A=craft(f'"{name}.bsp"'))[0][0].delay_s)
    assert abs(together[0].delay_s - together[1].delay_s).max() > 100e-9
    with pytest.raises(host.InputError, match=r"late\.bsp: body -999 is not covered"):
        modelled(tmp_path, A=craft('"lander.bsp"'), B=craft('"late.bsp"'))


def test_the_callers_spice_variables_are_left_as_they_were(tmp_path):
    spiceypy.pdpool("BODY301_PM", [1.0, 2.0])
    spiceypy.pcpool("MISSION", ["one", "two"])
    try:
        modelled(tmp_path)
        assert list(spiceypy.gdpool("BODY301_PM", 0, 9)) == [1, 2]
        assert list(spiceypy.gcpool("MISSION", 0, 9)) == ["one", "two"]
        assert not spiceypy.expool("BODY301_POLE_RA")
    finally:
        spiceypy.clpool()
