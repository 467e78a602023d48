"""Feed rotation, against dipoles that are turned in three dimensions under a circular wave."""

from dataclasses import replace

import numpy as np
import pytest
from astropy.coordinates import ITRS, EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from helpers import PAIR, assert_accurate, edit, process, tabulate

from dorfringe.host._simulator import Recorder, Truth, schedule, write_observation
from dorfringe.host._simulator.scenario import CARRIER_HZ, SITES_M
from dorfringe.host._store import open_store
from dorfringe.pipeline._measurement import measure_spacecraft_scan

PLACES_DEG = {"CAL": (60.0, 10.0), "PROBE": (28.0, 33.0)}


def feed_cycles(source, station, hand, mount):
    """The phase of a circular feed's output. Signals go as exp(+i omega t)."""
    with iers.conf.set_temp("auto_download", False):
        frame = ITRS(obstime=Time(PAIR.start))
        towards = SkyCoord(*PLACES_DEG[source], unit="deg").transform_to(frame).cartesian.xyz.value
    site = EarthLocation.from_geocentric(*list(SITES_M.values())[station], unit="m")
    up = np.cos(site.lat) * np.cos(site.lon), np.cos(site.lat) * np.sin(site.lon), np.sin(site.lat)

    def across(axis):
        """Two directions that make a right-handed set with the wave's travel."""
        x = np.cross(axis, towards)
        x /= np.linalg.norm(x)
        return x, np.cross(-towards, x)

    # A right-hand wave's field is x cos(omega t) + y sin(omega t).
    sign = 1 if hand == "R" else -1
    (x, y), (dipole_x, dipole_y) = across([0, 0, 1]), across(np.array(up, float) if mount == "azel" else [0, 0, 1])
    return np.angle((x - sign * 1j * y) @ (dipole_x + sign * 1j * dipole_y)) / (2 * np.pi)


@pytest.mark.parametrize(("hand", "mounts"), [("R", ("azel", "azel")), ("L", ("azel", "equatorial"))])
def test_the_turning_of_the_feeds_is_taken_out(hand, mounts, tmp_path):
    cycles = {(name, s): feed_cycles(name, s, hand, mounts[s]) for name in PLACES_DEG for s in (0, 1)}
    turned = cycles["PROBE", 1] - cycles["PROBE", 0] - cycles["CAL", 1] + cycles["CAL", 0]
    assert abs(np.sin(2 * np.pi * turned)) > 0.5  # so the wrong sign would show too
    scenario = replace(
        PAIR, scans=schedule(1, 1, 1), clock_drift=0, feed_cycles=lambda name, s, t: cycles[name, s] + 0 * t
    )
    job = write_observation(scenario, tmp_path)
    job.write_text(job.read_text().replace('sideband = "U"', f'polarisation = "{hand}"'))
    for name, mount in zip(SITES_M, mounts):
        edit(job, f'id = "{name}"', f'id = "{name}"\nposition_m = {list(SITES_M[name])}\nmount = "{mount}"')
    for name, (ra_deg, dec_deg) in PLACES_DEG.items():
        edit(job, f'name = "{name}"', f'name = "{name}"\nra_deg = {ra_deg}\ndec_deg = {dec_deg}')
    solution = tabulate(process(tmp_path))
    fit = solution.quasars[0].fits[0]
    with open_store(tmp_path / "out" / "correlation.h5") as store:
        (pieces,) = measure_spacecraft_scan(solution.schedule, store, solution.receivers, 1).pieces
    carrier = pieces[0].carrier
    calibrator_cycles = fit.phase_cycles[1] + (carrier.frequency_hz[0] - fit.middle_hz[1]) * fit.delay_s[1]
    true_s = scenario.orbit_error_s + scenario.orbit_error_rate * 3.5
    left_cycles = carrier.phase_cycles[0] - calibrator_cycles - (CARRIER_HZ + scenario.carrier_offset_hz) * true_s
    assert abs(left_cycles - round(left_cycles)) < 0.01


@pytest.mark.parametrize("feeds", ["RX", pytest.param("XRX", marks=pytest.mark.long)])
def test_linear_feeds_correlate_with_circular_ones(feeds, tmp_path):
    """A linear feed takes the right-hand wave at half its power, with the phase that a right-hand feed would give."""
    cycles = {(name, s): feed_cycles(name, s, "R", "azel") for name in PLACES_DEG for s in range(len(feeds))}
    scenario = replace(
        PAIR,
        recorders=tuple(Recorder(polarisation=feed) for feed in feeds),
        carrier_dbhz=47.0,
        correlation={"CAL": 0.4},
        feed_cycles=lambda name, s, t: cycles[name, s] + 0 * t,
    )
    job = write_observation(scenario, tmp_path)
    for name in scenario.station_ids:
        edit(job, f'id = "{name}"', f'id = "{name}"\nposition_m = {list(SITES_M[name])}')
    for name, (ra_deg, dec_deg) in PLACES_DEG.items():
        edit(job, f'name = "{name}"', f'name = "{name}"\nra_deg = {ra_deg}\ndec_deg = {dec_deg}')
    solution = tabulate(out := process(tmp_path))
    assert_accurate(tmp_path / "truth.csv", out)
    with open_store(out / "correlation.h5") as store:
        (pieces,) = measure_spacecraft_scan(solution.schedule, store, solution.receivers, 1).pieces
    truth = Truth(scenario)
    for (a, b), piece, fit in zip(solution.schedule.baselines, pieces, solution.quasars[0].fits):
        sky_hz = piece.carrier.frequency_hz[0]
        calibrator_cycles = fit.phase_cycles[1] + (sky_hz - fit.middle_hz[1]) * fit.delay_s[1]
        true_s = np.diff([truth.orbit_error_s("PROBE", station, np.array(3.5)) for station in (a, b)])[0]
        left_cycles = piece.carrier.phase_cycles[0] - calibrator_cycles - sky_hz * true_s
        assert abs(left_cycles - round(left_cycles)) < 0.01
