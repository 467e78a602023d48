"""The error budget against the formulas of CCSDS 500.1-G-2, with the geometry from astropy."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.time import Time, TimeDelta
from astropy.utils import iers
from helpers import PAIR, edit
from station_trials import WIDE

from dorfringe import host
from dorfringe.host._simulator import Truth, write_correlation
from dorfringe.host._simulator.observation import job_text, write_delay_table
from dorfringe.host._simulator.scenario import CARRIER_HZ, SITES_M, Scan

LIGHT_M_PER_S = 299_792_458
PLACES = {"REF": SkyCoord(60, 10, unit="deg"), "PROBE": SkyCoord(55, 14, unit="deg")}
NODDING = replace(
    WIDE,
    recorders=PAIR.recorders,
    scans=(Scan("REF", 0, 60), Scan("PROBE", 300, 60), Scan("REF", 600, 60)),
    correlation={"REF": 1e-2},
    budget={},
)


def budget(folder, *edits, has_places=True):
    write_correlation(truth := Truth(NODDING), folder)
    write_delay_table(truth, folder / "delays.csv")
    (job := folder / "job.toml").write_text(job_text(NODDING))
    for name in NODDING.station_ids if has_places else ():
        edit(job, f'id = "{name}"', f'id = "{name}"\nposition_m = {list(SITES_M[name])}')
    for name, place in PLACES.items() if has_places else ():
        edit(job, f'name = "{name}"', f'name = "{name}"\nra_deg = {place.ra.deg}\ndec_deg = {place.dec.deg}')
    for old, new in edits:
        edit(job, old, new)
    (entry,) = host.solve(folder, job=job)["error_budgets"]
    return entry


def test_the_terms_are_the_standards(tmp_path):
    when = Time(NODDING.start) + TimeDelta(330, format="sec")
    sites = EarthLocation.from_geocentric(*np.transpose([SITES_M["Sh"], SITES_M["Bj"]]), "m")
    with iers.conf.set_temp("auto_download", False):
        sine = [np.sin(place.transform_to(AltAz(obstime=when, location=sites)).alt.rad) for place in PLACES.values()]
        baseline_m = np.diff(sites.get_gcrs_posvel(when)[0].xyz.value)[:, 0]
    separation_rad = PLACES["REF"].separation(PLACES["PROBE"]).rad
    projected_m = np.linalg.norm(np.cross(baseline_m, PLACES["REF"].cartesian.xyz.value))
    expected_m = {
        "dispersive_phase": 2 * 0.2 / 360 / (2 * CARRIER_HZ / 440) * LIGHT_M_PER_S,
        "station_position": separation_rad * 0.02,
        "earth_orientation": separation_rad * 0.02,
        "zenith_troposphere": 0.005 * np.linalg.norm(1 / (sine[0] + 0.015) - 1 / (sine[1] + 0.015)),
        "quasar_position": np.hypot(projected_m * 0.75e-9, 4e-4),  # with the floor of 1 ps at each station
    }
    terms_s = budget(tmp_path, ("[processing]", "[processing]\nzenith_sigma_m = 0.005"))["terms_s"]
    assert {name: terms_s[name] * LIGHT_M_PER_S for name in expected_m} == pytest.approx(expected_m, rel=0.15)
    # Turbulence between the scans comes on top of the standard's term.
    assert 1 < terms_s["troposphere_fluctuation"] * LIGHT_M_PER_S / (separation_rad / 0.1745 * 0.01) < 1.2


def test_an_unmeasured_zenith_delay_counts_ten_times_as_much(tmp_path):
    measured = budget(tmp_path, ("[processing]", "[processing]\nzenith_sigma_m = 0.005"))["terms_s"]
    assert budget(tmp_path)["terms_s"]["zenith_troposphere"] == pytest.approx(
        10 * measured["zenith_troposphere"], abs=0, rel=0.01
    )


def test_a_station_without_a_maser_has_the_clock_error_of_a_random_walk(tmp_path):
    """Halfway between two instants T apart, a random walk is `deviation x sqrt(T) / 2` from the line through them."""
    terms_s = budget(tmp_path, ('id = "Bj"', 'id = "Bj"\nallan_deviation = 1e-11'))["terms_s"]
    assert terms_s["clock"] == pytest.approx(1e-11 * 600**0.5 / 2, rel=0.25, abs=0)


def test_without_geometry_there_is_no_total(tmp_path):
    entry = budget(tmp_path, has_places=False)
    assert 1e-12 < entry["terms_s"]["clock"] < 6e-12
    assert [entry["terms_s"]["station_position"], entry["random_sigma_s"], entry["systematic_sigma_s"]] == [None] * 3
