import numpy as np
import pytest
from astropy.coordinates import AltAz, EarthLocation, SkyCoord, get_sun
from astropy.time import Time
from astropy.utils import iers
from helpers import PAIR, edit

from dorfringe.host._job import load_job, scan_models
from dorfringe.host._job.tables import BudgetTable
from dorfringe.host._simulator import Truth
from dorfringe.host._simulator.observation import job_text, write_delay_table
from dorfringe.host._simulator.scenario import SITES_M
from dorfringe.pipeline._navigation import BudgetInputs, Measurement, error_budget, sky_of
from dorfringe.pipeline._navigation.budget import Sky

DEFAULTS = BudgetInputs(**BudgetTable().model_dump())
MEASURED = Measurement(8.42e9, 38.3e6, between_scans_s=600, spacecraft_noise_s=12e-12, quasar_noise_s=23e-12)
SKY = Sky(0.1, np.radians([20, 20]), np.radians([25, 25]), np.ones(2, bool), 8000e3, np.radians(20))
# The example of DSN 810-005, module 210, in picoseconds
PUBLISHED = {
    "clock": 6,
    "dispersive_phase": 29,
    "station_position": 7,
    "earth_orientation": 7,
    "zenith_troposphere": 12,
    "troposphere_fluctuation": 19,
    "ionosphere_fluctuation": 19,
    "quasar_position": 20,
}


def test_the_published_example():
    budget = error_budget(DEFAULTS, MEASURED, SKY)
    assert {name: budget.terms_s[name] * 1e12 for name in PUBLISHED} == pytest.approx(PUBLISHED, abs=2)
    assert budget.random_s * 1e12 == pytest.approx(48, abs=2)


def test_without_geometry_there_is_no_total():
    budget = error_budget(DEFAULTS, MEASURED, None)
    assert budget.terms_s["clock"] == pytest.approx(6e-12, abs=1e-15)
    assert np.isnan([budget.terms_s["station_position"], budget.random_s, budget.systematic_s]).all()


def test_the_geometry_is_astropys(tmp_path):
    places = {"CAL": SkyCoord(60, 10, unit="deg"), "PROBE": SkyCoord(55, 14, unit="deg")}
    (job := tmp_path / "job.toml").write_text(job_text(PAIR))
    write_delay_table(Truth(PAIR), tmp_path / "delays.csv")
    for name in PAIR.station_ids:
        edit(job, f'id = "{name}"', f'id = "{name}"\nposition_m = {list(SITES_M[name])}')
    for name, place in places.items():
        edit(job, f'name = "{name}"', f'name = "{name}"\nra_deg = {place.ra.deg}\ndec_deg = {place.dec.deg}')
    quasar, spacecraft, _ = scan_models(load_job(job))
    sky = sky_of((0, 1), spacecraft, [quasar], np.ones(1))

    when, sites = Time(PAIR.start), EarthLocation.from_geocentric(*np.transpose([SITES_M["Sh"], SITES_M["Bj"]]), "m")
    with iers.conf.set_temp("auto_download", False):
        seen = {name: place.transform_to(AltAz(obstime=when, location=sites)) for name, place in places.items()}
        baseline_m = np.diff(sites.get_gcrs_posvel(when)[0].xyz.value)[:, 0]
    sun = get_sun(when)
    assert sky.spacecraft_elevation_rad == pytest.approx(seen["PROBE"].alt.rad, abs=1e-3)
    assert sky.quasar_elevation_rad == pytest.approx(seen["CAL"].alt.rad, abs=1e-3)
    assert sky.separation_rad == pytest.approx(places["CAL"].separation(places["PROBE"]).rad, abs=1e-3)
    assert sky.from_sun_rad == pytest.approx(SkyCoord(sun.ra, sun.dec).separation(places["PROBE"]).rad, abs=1e-3)
    across_m = np.cross(baseline_m, places["PROBE"].cartesian.xyz.value)
    assert sky.baseline_m == pytest.approx(np.linalg.norm(across_m), rel=1e-3)
    assert sky.is_day.all()  # 13:00 in China
