"""A small VEX file whose parts a test can replace, and the job that it gives."""

from dorfringe.host._job import load_job
from dorfringe.host._simulator.scenario import SITES_M

ONE_CHANNEL = "def F; sample_rate = 8 Ms/sec; chan_def = : 8400 MHz : U : 4 MHz : &C1 : &B1; enddef;"
NORTH = "ra = 01h00m00.0s; dec = 80d00'00.0\";"


def scan_text(start_s, source="Q", mode="M", **spans_s):
    """From 2011-04-03T05:00; by default with Sh and Bj for 10 s."""
    start = f"2011y093d{5 + start_s // 3600:02}h{start_s // 60 % 60:02}m{start_s % 60:02}s"
    spans_s = spans_s or {"Sh": (0, 10), "Bj": (0, 10)}
    stations = "".join(f" station = {code} : {begin} sec : {end} sec;\n" for code, (begin, end) in spans_s.items())
    name = f"{source}{start_s}{''.join(spans_s)}"
    return f"scan {name}; start = {start}; mode = {mode}; source = {source};\n{stations}endscan;\n"


def schedule_text(sites_m=SITES_M, at_site="", at_station="", **blocks):
    """`at_site` and `at_station` are added to Bj's definitions."""
    usual = {
        "MODE": "def M; ref $FREQ = F; enddef;",
        "FREQ": ONE_CHANNEL,
        "STATION": "\n".join(f"def {s}; ref $SITE = {s}; {at_station * (s == 'Bj')} enddef;" for s in sites_m),
        "SITE": "\n".join(
            f"def {s}; site_position = {x} m : {y} m : {z} m; {at_site * (s == 'Bj')} enddef;"
            for s, (x, y, z) in sites_m.items()
        ),
        "SOURCE": f"def Q; {NORTH} enddef;",
        "SCHED": scan_text(0),
    }
    return "VEX_rev = 1.5;\n" + "".join(f"${name};\n{text}\n" for name, text in (usual | blocks).items())


def scheduled_job(folder, more="", head="", stations=("Sh", "Bj"), **parts):
    """`head` comes before the job's stations, and `more` after them."""
    (folder / "s.vex").write_text(schedule_text(**parts))
    listed = "".join(f'[[station]]\nid = "{code}"\n' for code in stations)
    (folder / "job.toml").write_text(f'vex = "s.vex"\n{head}\n{listed}{more}')
    return load_job(folder / "job.toml")
