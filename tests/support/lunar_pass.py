"""A pass of a lunar orbiter, as an operations centre would describe it."""

import datetime
from collections import defaultdict

import erfa
import numpy as np
import spiceypy
from compare_with_truth import read_rows
from helpers import edit
from model_files import QUASARS, oem_text, vex_text
from scipy.interpolate import CubicSpline
from small_schedule import scan_text, scheduled_job

from dorfringe import host
from dorfringe.host._formats import kernels_loaded
from dorfringe.host._simulator import Recorder, Scenario, schedule
from dorfringe.host._simulator.scenario import SITES_M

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
    tdb_s = (START - datetime.datetime(2000, 1, 1, 12)).total_seconds() + 66
    with kernels_loaded([]):
        moon_km = spiceypy.spkgeo(301, tdb_s, "J2000", 399)[0][:3]
    turn = np.exp(1j * time_s * 9e-4)[:, None] * np.array([1, 1j, 0]) * 1840
    towards = erfa.pn(moon_km + np.array([1840, 0, 0]))[1]
    east = erfa.pn(np.cross([0, 0, 1], towards))[1]
    shift_km = offset_m @ [east, np.cross(towards, east)] / 1e3
    return oem_text(
        [START + datetime.timedelta(seconds=int(t)) for t in time_s],
        np.c_[turn.real + shift_km, (9e-4j * turn).real],
        "MOON",
    )


def lunar_job(folder):
    """With its schedule, and an orbit that is moved by `OFFSET_M`."""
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
    return job


def built_in_geometry(folder, duration_s):
    """For the simulator: the built-in model's delays at all sites, with the orbit that is in `folder`."""
    sources = "".join(f"def {name}; ra = {ra}; dec = {dec}; enddef;\n" for name, (ra, dec) in QUASARS.items())
    scans = "".join(scan_text(0, name, **dict.fromkeys(SITES_M, (0, duration_s))) for name in (*QUASARS, "PROBE"))
    craft = '[[source]]\nname = "PROBE"\nkind = "spacecraft"\ncarrier_hz = 8471e6\nephemeris = "orbit.oem"'
    job_file = scheduled_job(folder, craft, stations=SITES_M, SOURCE=sources, SCHED=scans)
    rows = defaultdict(list)
    for row in read_rows(host.model(job_file.path, folder / "true.csv")):
        time_s = (datetime.datetime.fromisoformat(row["time_utc"]) - START).total_seconds()
        rows[row["source"], list(SITES_M).index(row["station"])].append((time_s, float(row["delay_s"])))
    curves = {key: CubicSpline(*zip(*own)) for key, own in rows.items()}
    return lambda source, station, time_s: curves[source, station](time_s)
