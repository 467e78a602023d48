"""Two craft in one beam, from samples."""

import datetime
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import erfa
import numpy as np
import pytest
import spiceypy
from astropy.coordinates import Angle
from compare_with_truth import read_rows
from helpers import SMALL, process, table_bytes, tabulate
from lunar_pass import START, built_in_geometry
from model_files import QUASARS, oem_text
from processes import Replay, wait_for

from dorfringe import host
from dorfringe.host._formats import kernels_loaded, parse_utc
from dorfringe.host._simulator import Scenario, Truth, write_observation
from dorfringe.host._simulator.scenario import CARRIER_HZ, SITES_M, Band, Scan
from dorfringe.pipeline._common import NS

pytestmark = pytest.mark.long
ROVER_M, MOVE_M = np.array([8.0, -5.0]), np.array([0.08, 0.06])  # east and north


def on_the_moon(folder, offset_m):
    """Writes the orbit of a place that is moved east and north, and gives the built-in model's delays to it."""
    with kernels_loaded([]):
        tdb_s = (START - datetime.datetime(2000, 1, 1, 12)).total_seconds() + 66
        towards = erfa.pn(spiceypy.spkgeo(301, tdb_s, "J2000", 399)[0][:3])[1]
    east = erfa.pn(np.cross([0, 0, 1], towards))[1]
    state_km = np.r_[offset_m @ [east, np.cross(towards, east)] / 1e3 - 1737 * towards, 0, 0, 0]
    times = [START + datetime.timedelta(seconds=own) for own in range(-300, 400, 30)]
    folder.mkdir()
    (folder / "orbit.oem").write_text(oem_text(times, [state_km] * len(times), "MOON"))
    return built_in_geometry(folder, 90)


def errors_s(scenario, rows):
    """Of the second craft's referenced delays, by baseline: from its geometry, with the first one's orbit error off."""
    (first, second), found = Truth(scenario).crafts, {}
    for row in rows:
        assert (row["source"], row["reference"], row["flag"]) == ("ROVER", "PROBE", "")
        time_s = np.array((parse_utc(row["time_utc"]) - parse_utc(scenario.start)) / NS)
        a, b = (
            second.model_s("PROBE", n, time_s)
            + second.orbit_error_s("PROBE", n, time_s)
            - first.orbit_error_s("PROBE", n, time_s)
            for n in (scenario.station_ids.index(row[key]) for key in ("station_a", "station_b"))
        )
        found.setdefault((row["station_a"], row["station_b"]), []).append(float(row["delay_s"]) - (b - a))
    return np.array(list(found.values()))


def test_a_rover_moves_by_ten_centimetres_beside_its_lander(tmp_path):
    """The job knows nothing of where the rover is, and its carrier is 80 kHz from the lander's."""
    lander, before, after = (
        on_the_moon(tmp_path / str(n), own) for n, own in enumerate([0 * ROVER_M, ROVER_M, ROVER_M + MOVE_M])
    )

    def rover(source, station, time_s):
        moved = np.clip((time_s - 35) / 4, 0, 1)
        return (1 - moved) * before(source, station, time_s) + moved * after(source, station, time_s)

    scenario = Scenario(
        scans=(Scan("CAL", 0, 4), Scan("PROBE", 6, 60), Scan("CAL", 68, 4)),
        subcarrier_offsets_hz=(),
        orbit_error_s=0,
        orbit_error_rate=0,
        turbulence_s=30e-12,
        geometry=lander,
        companion={"carrier_hz": CARRIER_HZ + 80e3, "geometry": rover, "carrier_dbhz": 42.0, "drift_hz_per_s": -2.0},
    )
    job = write_observation(scenario, tmp_path)
    text = (
        job.read_text()
        .replace('table = "delays.csv"', "")
        .replace('"spacecraft"', '"spacecraft"\nephemeris = "0/orbit.oem"')
    )
    for name, position_m in SITES_M.items():
        text = text.replace(f'id = "{name}"', f'id = "{name}"\nposition_m = {list(position_m)}')
    hours, degrees = QUASARS["CAL"]
    ra_deg, dec_deg = Angle(hours).deg, Angle(degrees.replace("'", "m").replace('"', "s")).deg
    job.write_text(text.replace('"calibrator"', f'"calibrator"\nra_deg = {ra_deg}\ndec_deg = {dec_deg}'))
    (entry,) = host.run(job, tmp_path / "out", backend="cpu")["whole_cycles"]

    rows = read_rows(tmp_path / "out" / "referenced_phase_delay.csv")
    error_s = errors_s(scenario, rows)
    print("scatter, ps", error_s.std(axis=1) * 1e12)
    assert error_s.shape == (3, 60)
    assert np.all(error_s.std(axis=1) < 0.4e-12)
    assert np.all(abs(error_s.mean(axis=1)) < 3.5 * np.array([float(row["bias_sigma_s"]) for row in rows[:3]]))

    place_m = np.array([(own["east_km"], own["north_km"]) for own in entry["track"]]) * 1e3
    first_m, last_m = place_m[:14], place_m[-13:]
    print(
        "moved, m",
        last_m.mean(axis=0) - first_m.mean(axis=0),
    )
    assert last_m.mean(axis=0) - first_m.mean(axis=0) == pytest.approx(MOVE_M, abs=0.02)
    offset = entry["offsets"]["float"]
    assert np.linalg.norm(np.array([offset["east_km"], offset["north_km"]]) - ROVER_M / 1e3) < 3 * offset["major_km"]


def test_carriers_far_apart_share_the_clocks_and_the_troposphere(tmp_path):
    """A difference of phases would keep a thousandth of them, and of the orbit's error of 300 ns."""
    rover = {
        "carrier_hz": CARRIER_HZ + 3.85e6 + 50e3,
        "tone_offsets_hz": (-23.1e6, -3.85e6, 15.4e6),
        "orbit_error_s": 302e-9,
    }
    scenario = replace(
        SMALL, companion=rover, orbit_error_s=300e-9, orbit_error_rate=1e-9, turbulence_s=200e-12, carrier_dbhz=50.0
    )
    write_observation(scenario, tmp_path)
    rows = read_rows(process(tmp_path) / "referenced_phase_delay.csv")
    error_s = errors_s(scenario, rows)
    assert np.all(error_s.std(axis=1) < 0.25e-12)
    assert np.all(abs(error_s.mean(axis=1)) < 3.5 * np.array([float(row["bias_sigma_s"]) for row in rows[:3]]))


def test_live_rows_of_both_craft_come_as_they_go(tmp_path):
    rover = {"carrier_hz": CARRIER_HZ + 30e3, "orbit_error_s": 17e-9}
    scenario = replace(SMALL, scans=(Scan("CAL", 0, 1), Scan("PROBE", 3, 18), Scan("CAL", 23, 1)), companion=rover)
    write_observation(scenario, tmp_path)
    expected, replay, live = table_bytes(process(tmp_path)), Replay(tmp_path), tmp_path / "live"
    with ThreadPoolExecutor() as pool:
        done = pool.submit(
            host.correlate, tmp_path / "job.toml", live, backend="cpu", follow=True, idle_s=30, late_s=30
        )
        replay.until(15.0)
        wait_for((live / "live_doppler.csv").exists)
        wait_for(lambda: len(read_rows(live / "live_referenced_phase_delay.csv")) == 3 * 12)
        wait_for(lambda: len(read_rows(live / "live_doppler.csv")) == 2 * 3 * 12)
        replay.until(np.inf)
        tabulate(done.result().parent)
    assert table_bytes(live) == expected
    rows = read_rows(live / "live_referenced_phase_delay.csv")
    error_s = errors_s(scenario, rows)
    assert error_s.shape == (3, 18)
    assert np.all(error_s.std(axis=1) < 0.4e-12)
    assert np.all(abs(error_s) < 4 * float(rows[0]["bias_sigma_s"]))
    final = {(row["time_utc"], row["source"], row["station"]): row for row in read_rows(live / "doppler.csv")}
    for row in read_rows(live / "live_doppler.csv"):
        own = final.pop((row["time_utc"], row["source"], row["station"]))
        assert abs(float(row["frequency_hz"]) - float(own["frequency_hz"])) < 3 * max(
            float(r["sigma_hz"]) for r in (row, own)
        )
    assert not final


def test_carriers_at_s_and_x_band_form_a_ladder(tmp_path):
    """As on SELENE: 6 MHz settles 75 MHz, that the S-band carrier, and that the X-band one, which has no tone."""
    s_hz, x_hz, tones_hz, apart_hz = 2212e6, 8456e6, (6e6, 75e6), 15e3
    scale = 1 + apart_hz / s_hz
    scenario = replace(
        SMALL,
        scans=(Scan("CAL", 0, 2), Scan("PROBE", 3, 10), Scan("CAL", 14, 2)),
        bands=tuple(Band(hz - 100e3, 250e3) for hz in (s_hz, *(s_hz + own for own in tones_hz), x_hz)),
        carrier_hz=s_hz,
        tone_offsets_hz=(*tones_hz, x_hz - s_hz),
        subcarrier_offsets_hz=(),
        tone_db=0.0,
        wander_hz=0.05,
        drift_hz_per_s=0.5,
        orbit_error_s=3e-9,
        turbulence_s=30e-12,
        correlation={"CAL": 0.4},
    )
    rover = {"carrier_hz": s_hz + apart_hz, "orbit_error_s": -4e-9, "orbit_error_rate": 0.0}
    scenario = replace(
        scenario, companion=rover | {"tone_offsets_hz": tuple(scale * hz for hz in scenario.tone_offsets_hz)}
    )
    job = write_observation(scenario, tmp_path)
    # The simulator's highest tone is each craft's X-band carrier.
    text, table = (
        re.sub(r"(tone_offsets_hz = \[[^,]*,[^,]*),.*", r"\1]", job.read_text()),
        (tmp_path / "delays.csv").read_text(),
    )
    for name, hz in (("PROBE", x_hz), ("ROVER", x_hz * scale)):
        text += f'[[source]]\nname = "{name}-X"\nkind = "spacecraft"\ncarrier_hz = {hz}\nsame_craft_as = "{name}"\n'
        text += f'[[scan]]\nsource = "{name}-X"\nstart = "2011-04-03T05:00:03"\nduration_s = 10\n'
        table += "".join(f"{name}-X,{rest}\n" for rest in re.findall(f"(?m)^{name},(.*)", table))
    job.write_text(text)
    (tmp_path / "delays.csv").write_text(table)
    rows = read_rows(process(tmp_path) / "referenced_phase_delay.csv")
    assert {(row["source"], row["reference"], row["cycles"]) for row in rows} == {
        ("ROVER", "PROBE", "fixed"),
        ("ROVER-X", "PROBE-X", "fixed"),
    }
    at_x_band = [row | {"source": "ROVER", "reference": "PROBE"} for row in rows if row["source"] == "ROVER-X"]
    assert abs(errors_s(scenario, at_x_band)).max() < 1.5e-12
