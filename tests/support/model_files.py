"""Input files for tests: made up, or made from the difxcalc files in the shared data."""

import datetime

import numpy as np

from dorfringe.host._simulator.scenario import SITES_M

STATIONS = ["Sh", "Bj", "Ur"]
QUASARS = {"CAL": ("01h36m58.594806s", "47d51'29.10004\""), "REF": ("00h30m00.0s", "09d00'00.0\"")}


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


def vex_text(scenario):
    """Bj records lower sidebands, and its channels are defined in the opposite order to its tracks."""
    text = "VEX_rev = 1.5;\n$MODE;\ndef DOR;\n ref $FREQ = Upper:Sh:Ur;\n ref $FREQ = Lower:Bj;\n"
    text += " ref $TRACKS = M5:Bj;\nenddef;\n$FREQ;\n"
    for name, step in (("Upper", 1), ("Lower", -1)):
        text += f"def {name};\n sample_rate = 0.5 Ms/sec;\n"
        for n, band in list(enumerate(scenario.bands))[::step]:
            sky_mhz = (band.low_hz + band.width_hz * (step < 0)) / 1e6
            text += f" chan_def = : {sky_mhz} MHz : {name[0]} : 250 kHz : &CH{n} : &BBC{n};\n"
        text += "enddef;\n"
    text += (
        "$TRACKS;\ndef M5;\n"
        + "".join(f" fanout_def = : &CH{n} : sign : 1 : {2 + 2 * n};\n" for n in range(4))
        + "enddef;\n"
    )
    text += "$CLOCK;\ndef Bj;\n clock_early = 2011y093d : 12.5 usec : 2011y093d : 0;\nenddef;\n$STATION;\n"
    text += (
        "".join(f"def {s};\n ref $SITE = {s};\n{' ref $CLOCK = Bj;' * (s == 'Bj')}\nenddef;\n" for s in STATIONS)
        + "$SITE;\n"
    )
    text += "".join(f"def {s};\n site_position = {' m : '.join(map(str, SITES_M[s]))} m;\nenddef;\n" for s in STATIONS)
    text += "$SOURCE;\ndef PROBE;\nenddef;\n" + "".join(
        f"def {q};\n ra = {ra}; dec = {dec};\nenddef;\n" for q, (ra, dec) in QUASARS.items()
    )
    text += "$SCHED;\n"
    for n, (source, start_s, duration_s) in enumerate(scenario.scans):
        text += f"scan No{n};\n start = 2011y093d05h00m{start_s:02.0f}s; mode = DOR; source = {source};\n"
        text += "".join(f" station = {s} : 0 sec : {duration_s} sec : 0 GB : : : 1;\n" for s in STATIONS) + "endscan;\n"
    return text


def ionex_text(vertical_tecu):
    """Two maps, two hours apart, from a function of latitude."""
    lines = ["  6371.0".ljust(60) + "BASE RADIUS", "    -1".ljust(60) + "EXPONENT"]
    for hour in (4, 6):
        lines += [
            " " * 60 + "START OF TEC MAP",
            f"  2011     4     3{hour:6}     0     0".ljust(60) + "EPOCH OF CURRENT MAP",
        ]
        for latitude in np.arange(87.5, -88, -2.5):
            lines += [
                f"  {latitude:6.1f}-180.0 180.0  90.0 350.0".ljust(60) + "LAT/LON1/LON2/DLON/H",
                f"{vertical_tecu(latitude) * 10:5.0f}" * 5,
            ]
        lines.append(" " * 60 + "END OF TEC MAP")
    return "\n".join(lines)
