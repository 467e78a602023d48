"""Landers, whose SPKs are in frames that turn."""

import numpy as np
import pytest
import spiceypy

from dorfringe import host
from dorfringe.host._formats import Body, kernels_loaded, spacecraft_in
from dorfringe.host._job import load_job, scan_models

NOW_S = 636_500_000
JOB = """
[model]
kernels = {kernels}
[[station]]
id = "Aa"
position_m = [4000000.0, 500000.0, 4925000.0]
[[station]]
id = "Bb"
position_m = [-2830000.0, 4675000.0, 3275000.0]
[[source]]
name = "LANDER"
kind = "spacecraft"
carrier_hz = 8.4e9
ephemeris = "lander.bsp"
[[scan]]
source = "LANDER"
start = 2020-03-03T12:00:00Z
duration_s = 2
"""
# Mars turns about the celestial pole, once a day.
MARS = "Mars\r\n\\begindata\r\nBODY499_POLE_RA = (-90 0)\r\nBODY499_POLE_DEC = (90 0)\r\nBODY499_PM = (0 360)"
SITE = """\\begindata
FRAME_SITE = -999001
FRAME_-999001_NAME = 'SITE'
FRAME_-999001_CLASS = 4
FRAME_-999001_CLASS_ID = -999001
FRAME_-999001_CENTER = 499
TKFRAME_-999001_RELATIVE = 'IAU_MARS'
TKFRAME_-999001_SPEC = 'MATRIX'
TKFRAME_-999001_MATRIX = (1 0 0 0 1 0 0 0 1)
"""


def lander(folder, centre, frame, radius_km, kernels=()):
    (folder / "mars.tpc").write_text(MARS, newline="")
    (folder / "site.tf").write_text(SITE)
    (folder / "lander.bsp").unlink(missing_ok=True)
    with kernels_loaded([folder / "site.tf"]):
        handle, times_s = spiceypy.spkopn(str(folder / "lander.bsp"), "test", 0), [6.3e8, 6.4e8]
        spiceypy.spkw09(handle, -999, centre, frame, *times_s, "test", 1, 2, [[radius_km, 0, 0, 0, 0, 0]] * 2, times_s)
        spiceypy.spkcls(handle)
    (folder / "job.toml").write_text(JOB.format(kernels=list(kernels)))
    return load_job(folder / "job.toml")


@pytest.mark.parametrize("frame", ["IAU_MARS", "SITE"])
def test_a_lander_turns_with_its_planet(frame, tmp_path):
    job_file, time_s = lander(tmp_path, 499, frame, 3390.0, ["mars.tpc", "*.tf"]), np.arange(3) * 10_000.5
    with kernels_loaded([tmp_path / name for name in ("lander.bsp", "mars.tpc", "site.tf")]):
        found_m = spacecraft_in([tmp_path / "lander.bsp"], None).position_m(NOW_S, time_s)
        found_m -= Body(499).position_m(NOW_S, time_s)
    angle = 2 * np.pi * (NOW_S + time_s) / 86400
    assert found_m == pytest.approx(3390e3 * np.c_[np.cos(angle), np.sin(angle), 0 * angle], abs=0.01)
    assert 2.4e11 < scan_models(job_file)[0].distance_m[0] < 2.6e11


def test_the_moons_prime_meridian_faces_the_earth_but_for_its_librations(tmp_path):
    lander(tmp_path, 301, "IAU_MOON", 1737.4)
    time_s = np.arange(-70, 40) * 43_200.0
    with kernels_loaded([tmp_path / "lander.bsp"]):
        site_m, earth_m, moon_m = (
            body.position_m(NOW_S, time_s)
            for body in (spacecraft_in([tmp_path / "lander.bsp"], None), Body(399), Body(301))
        )
    off_deg = np.degrees([spiceypy.vsep(*pair) for pair in zip(site_m - moon_m, earth_m - moon_m)])
    assert 6 < off_deg.max() < 10.5


@pytest.mark.parametrize(
    ("centre", "frame", "kernels", "message"),
    [
        (499, "IAU_MARS", [], "lander.bsp: body -999 is given in the frame IAU_MARS, and no kernel orients that"),
        (499, "SITE", ["site.tf"], "in the frame SITE"),
        (499, "SITE", ["mars.tpc"], "in the frame -999001"),
        (-999900, "J2000", [], "about body -999900, which no kernel holds"),
        (499, "J2000", ["job.toml"], "job.toml: not a SPICE kernel"),
        (499, "J2000", ["all.tm"], "all.tm: a meta-kernel is not followed"),
    ],
)
def test_what_is_missing_is_named(centre, frame, kernels, message, tmp_path):
    (tmp_path / "all.tm").write_text("\\begindata\nNOTE = '\\begintext'\nKERNELS_TO_LOAD = ('mars.tpc')\n")
    with pytest.raises(host.InputError, match=message):
        scan_models(lander(tmp_path, centre, frame, 3390.0, kernels))
    assert spiceypy.ktotal("ALL") == 0
