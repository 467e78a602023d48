"""Jobs and orbits made from the difxcalc files in the shared data."""

import datetime

import numpy as np


def read_calc(path):
    return {
        key.strip(): value.strip() for key, _, value in (line.partition(":") for line in path.read_text().splitlines())
    }


def calc_stations(calc):
    return [
        (
            calc[f"TELESCOPE {n} NAME"],
            [float(calc[f"TELESCOPE {n} {axis} (m)"]) for axis in "XYZ"],
            float(calc[f"TELESCOPE {n} OFFSET (m)"]),
        )
        for n in range(int(calc["NUM TELESCOPES"]))
    ]


def calc_states(calc):
    """UTC times, and geocentric states in km."""
    rows = np.array([calc[f"SPACECRAFT 0 ROW {n}"].split() for n in range(int(calc["SPACECRAFT 0 ROWS"]))], float)
    return [
        datetime.datetime(1858, 11, 17) + datetime.timedelta(seconds=round(mjd * 86400)) for mjd in rows[:, 0]
    ], rows[:, 1:] / 1e3


def oem_text(times, states_km, centre="EARTH", system="UTC"):
    head = (
        "CCSDS_OEM_VERS = 3.0\nCREATION_DATE = 2026-01-01T00:00:00\nORIGINATOR = TEST\nMESSAGE_ID = 1\n\nMETA_START\n"
    )
    head += f"OBJECT_NAME = PROBE\nOBJECT_ID = 1\nCENTER_NAME = {centre}\nREF_FRAME = ICRF\nTIME_SYSTEM = {system}\n"
    head += f"START_TIME = {times[0].isoformat()}\nSTOP_TIME = {times[-1].isoformat()}\nMETA_STOP\n\n"
    return head + "".join(
        f"{time.isoformat()} {' '.join(f'{x:.15e}' for x in state)}\n" for time, state in zip(times, states_km)
    )


def calc_job(calc_path, folder, model="", duration_s=None):
    calc = read_calc(calc_path)
    text, name = f"[model]\n{model}\n", calc["SOURCE 0 NAME"]
    for station, position_m, offset_m in calc_stations(calc):
        text += f'[[station]]\nid = "{station}"\nposition_m = {position_m}\naxis_offset_m = {offset_m}\n'
    text += f'[[source]]\nname = "{name}"\n'
    if int(calc.get("NUM SPACECRAFT", 0)):
        (folder / "orbit.oem").write_text(oem_text(*calc_states(calc)))
        text += 'kind = "spacecraft"\ncarrier_hz = 8471e6\nephemeris = "orbit.oem"\n'
    else:
        text += 'kind = "reference"\nra_deg = {}\ndec_deg = {}\n'.format(
            *np.degrees([float(calc[f"SOURCE 0 {k}"]) for k in ("RA", "DEC")])
        )
    start = datetime.datetime(*(int(calc[f"START {k}"]) for k in ("YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND")))
    text += f'[[scan]]\nsource = "{name}"\nstart = {start.isoformat()}Z\n'
    text += f"duration_s = {duration_s or calc['SCAN 0 DUR (S)']}\n"
    keys = "TIME (mjd)", "UT1_UTC (sec)", "XPOLE (arcsec)", "YPOLE (arcsec)"
    rows = [",".join(calc[f"EOP {n} {key}"] for key in keys) for n in range(int(calc["NUM EOPS"]))]
    (folder / "eop.csv").write_text("\n".join(["mjd,ut1_utc_s,x_arcsec,y_arcsec", *rows]))
    (folder / "job.toml").write_text(text)
    return folder / "job.toml"


def im_values(path, quantity, time_s):
    """A quantity of the first source, as [station, time], at seconds from the first polynomial's start."""
    rows = [
        line.partition(":") for line in path.read_text().splitlines() if line.startswith("SRC 0 ") and quantity in line
    ]
    stations = len({key for key, _, _ in rows})
    table = np.array([value.split() for _, _, value in rows], float).reshape(-1, stations, 6)
    return np.transpose([np.polynomial.polynomial.polyval(t % 120, table[int(t // 120)].T) for t in time_s])
