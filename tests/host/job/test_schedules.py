"""Which stations, times, modes, clocks and sources a job takes from its schedule."""

import re
import tomllib

import numpy as np
import pytest
from compare_with_truth import read_rows
from small_schedule import NORTH, ONE_CHANNEL, scan_text, schedule_text, scheduled_job

from dorfringe import host
from dorfringe.host._commands.advice import clock_remedy
from dorfringe.host._formats import parse_utc
from dorfringe.host._job import scan_models
from dorfringe.host._simulator.scenario import SITES_M

THREE = "Sh", "Bj", "Ur"
WHOLE = 0, 10
POINTINGS = f"def Q; source_type = calibrator; {NORTH} enddef;\n" + "".join(
    f"def SC-{n}; source_type = target; ra = 01h00m0{n}.0s; dec = 79d00'00.0\"; enddef;\n" for n in (1, 2)
)
TO_POINTINGS = scan_text(0) + scan_text(20, "SC-1") + scan_text(40, "SC-2")
CRAFT = '[[source]]\nname = "SC"\naliases = "sc-*"\nkind = "spacecraft"\ncarrier_hz = 8401e6\n'
TWO_MODES = {
    "MODE": "def M; ref $FREQ = F; enddef;\ndef N; ref $FREQ = F : Sh; ref $FREQ = G : Bj; enddef;",
    "FREQ": ONE_CHANNEL + ONE_CHANNEL.replace("F", "G").replace("8400", "8402"),
    "SCHED": scan_text(0) + scan_text(20, mode="N"),
}


def write_table(folder, *rows):
    """Each row is a source, a station, its first and last second, and a delay that grows by 1 us a second."""
    lines = [
        f"{source},{station},2011-04-03T05:00:{t:02},{delay_s + 1e-6 * t}"
        for source, station, first, last, delay_s in rows
        for t in range(first, last + 1)
    ]
    (folder / "t.csv").write_text("\n".join(["source,station,time_utc,delay_s", *lines]))
    return '[model]\ntable = "t.csv"'


def test_a_scan_has_its_own_stations_and_spans(tmp_path):
    scans = scan_text(0, Sh=(1, 10), Bj=(2, 12), Ur=(3, 5), Km=(0, 20)) + scan_text(20, Bj=WHOLE, Ur=WHOLE)
    job = scheduled_job(tmp_path, stations=THREE, SCHED=scans + scan_text(40, Sh=WHOLE, Km=WHOLE)).job
    assert job.scans[0].start_ns == parse_utc("2011-04-03T05:00:02")
    assert job.stays == [{0: (0, 8), 1: (0, 8), 2: (1, 3)}, {1: WHOLE, 2: WHOLE}]


def test_sub_arrays_on_one_source_are_one_scan_and_an_unscheduled_station_joins_all(tmp_path):
    scans = scan_text(0) + scan_text(0, Ur=WHOLE, Km=(0, 4))
    extra = f'[[station]]\nid = "Xx"\nposition_m = {list(SITES_M["Km"])}'
    job = scheduled_job(tmp_path, extra, stations=SITES_M, SCHED=scans).job
    assert job.stays == [{0: WHOLE, 1: WHOLE, 2: WHOLE, 3: (0, 4), 4: WHOLE}]


def test_an_idle_station_is_not_modelled(tmp_path, caplog):
    sites_m = SITES_M | {"Ur": (2390512.0, -5564471.0, 1995124.0), "Km": (5085443.0, 2668264.0, -2768697.0)}
    scans = scan_text(0) + scan_text(20, Sh=WHOLE, Km=WHOLE)
    scheduled_job(tmp_path, stations=SITES_M, sites_m=sites_m, SCHED=scans + scan_text(3000, Ur=WHOLE))
    rows = read_rows(host.model(tmp_path / "job.toml", tmp_path / "delays.csv"))
    assert {row["station"] for row in rows} == {"Sh", "Bj", "Km"}
    assert caplog.messages == ["scan 2 (Q at 2011-04-03T05:00:20) is below the horizon at Km"]


def test_a_table_need_cover_only_the_scheduled_times(tmp_path):
    head = write_table(tmp_path, ("Q", "Sh", 0, 10, 0), ("Q", "Bj", 0, 30, 1e-3), ("Q", "Ur", 0, 4, 2e-3))
    scans = scan_text(0, Sh=WHOLE, Bj=WHOLE, Ur=(0, 4)) + scan_text(20, Bj=WHOLE, Km=WHOLE)
    (model,) = scan_models(scheduled_job(tmp_path, head=head, stations=THREE, SCHED=scans))
    assert model.delay_at(np.array([3.9]))[:, 0] == pytest.approx([3.9e-6, 1.0039e-3, 2.0039e-3], rel=0, abs=1e-16)
    rows = read_rows(host.model(tmp_path / "job.toml", tmp_path / "again.csv"))
    assert max(row["time_utc"] for row in rows if row["station"] == "Ur") == "2011-04-03T05:00:04"


def test_im_files_of_sub_arrays(tmp_path):
    for name, source, telescopes, second in (("one", "Q", "SH BJ", 18000), ("two", "R", "BJ UR", 18020)):
        text = "POLYNOMIAL ORDER: 0\nINTERVAL (SECS): 10\n"
        text += "".join(f"TELESCOPE {n} NAME: {own}\n" for n, own in enumerate(telescopes.split()))
        text += f"SCAN 0 POINTING SRC: {source}\nSCAN 0 POLY 0 MJD: 55654\nSCAN 0 POLY 0 SEC: {second}\n"
        (tmp_path / f"{name}.im").write_text(text + "SRC 0 ANT 0 DELAY (us): 1000\nSRC 0 ANT 1 DELAY (us): 2000\n")
    sources, scans = (
        f"def Q; {NORTH} enddef; def R; {NORTH} enddef;",
        scan_text(0) + scan_text(20, "R", Bj=WHOLE, Ur=WHOLE),
    )
    job_file = scheduled_job(tmp_path, head='[model]\nim = "*.im"', stations=THREE, SOURCE=sources, SCHED=scans)
    assert [model.delay_s[:, 0].tolist() for model in scan_models(job_file)] == [[-1e-3, -2e-3, 0], [0, -1e-3, -2e-3]]


def sky_mhz(job):
    return [
        [job.channels_of(job.in_mode(own, scan.mode))[0].sky_hz / 1e6 for own in job.stations] for scan in job.scans
    ]


def test_each_scan_has_its_own_mode_unless_the_job_overrides_it(tmp_path):
    assert sky_mhz(scheduled_job(tmp_path, **TWO_MODES).job) == [[8400, 8400], [8400, 8402]]
    channel = "sky_hz = 8401e6\nsample_rate_hz = 8e6\n"
    assert sky_mhz(scheduled_job(tmp_path, f"[[station.channel]]\n{channel}", **TWO_MODES).job) == [[8400, 8401]] * 2
    mode = f'[[mode]]\nname = "n"\n[[mode.channel]]\n{channel}'
    assert sky_mhz(scheduled_job(tmp_path, mode, **TWO_MODES).job) == [[8400, 8400], [8401, 8401]]


def test_the_jobs_own_scan_takes_the_mode_of_its_time(tmp_path):
    scan = '[[scan]]\nsource = "Q"\nstart = 2011-04-03T{}Z\nduration_s = 1\n'.format
    job = scheduled_job(tmp_path, scan("05:00:22") + scan("05:00:02"), **TWO_MODES).job
    assert sky_mhz(job) == [[8400, 8402], [8400, 8400]]
    with pytest.raises(host.InputError, match=r"job\.toml: Bj changes its channels"):
        scheduled_job(tmp_path, scan("04:00:00"), **TWO_MODES)


def test_a_new_clock_is_a_break_and_cuts_the_scan_that_it_falls_in(tmp_path):
    entries = ("04h00m00s : 1 usec", "05h00m02s : 1 usec", "05h00m24s : 7 usec : 2011y093d05h00m14s : 1e-12")
    parts = {
        "CLOCK": f"def Bj; {' '.join(f'clock_early = 2011y093d{own};' for own in entries)} enddef;",
        "SCHED": scan_text(0) + scan_text(20),
    }
    job = scheduled_job(tmp_path, **parts).job
    assert [scan.duration_s for scan in job.scans] == [10, 4, 6]
    clocks = [job.stations[1].clock_from(scan.start_ns)[:2] for scan in job.scans]
    assert np.array(clocks) == pytest.approx(np.array([(1e-6, 0), (1e-6, 0), (7.00001e-6, 1e-12)]), rel=1e-12, abs=0)
    job = scheduled_job(tmp_path, "clock_offset_s = 2e-6", **parts).job
    assert [job.stations[1].clock_from(scan.start_ns).offset_s for scan in job.scans] == [2e-6] * 2


@pytest.mark.parametrize("names", [("SC", "SC"), ("SC-1", "SC-2"), ("SC-8", "SC-9")])
def test_aliases_name_a_source_in_the_schedule_and_in_a_table(names, tmp_path):
    spans = (("Q", 0, 10), (names[0], 20, 30), (names[1], 40, 50))
    head = write_table(tmp_path, *((q, s, *span, 1e-3 * (q != "Q")) for q, *span in spans for s in THREE))
    job_file = scheduled_job(tmp_path, CRAFT, head, SOURCE=POINTINGS, SCHED=TO_POINTINGS)
    job = job_file.job
    assert [(own.name, own.kind) for own in job.sources] == [("SC", "spacecraft"), ("Q", "reference")]
    assert [job.place_deg(scan)[0] for scan in job.scans] == pytest.approx(15 + np.arange(3) / 240)
    assert [model.delay_s[1, 0] for model in scan_models(job_file)] == pytest.approx([0, 1.02e-3, 1.04e-3])
    assert not job_file.warnings


def test_a_name_of_two_sources_is_refused_and_a_target_of_none_is_warned_of(tmp_path):
    with pytest.raises(host.InputError, match="'SC-1' matches the aliases of both B and SC"):
        scheduled_job(tmp_path, CRAFT + CRAFT.replace('"SC"', '"B"'), SOURCE=POINTINGS, SCHED=TO_POINTINGS)
    (warning,) = scheduled_job(tmp_path, SOURCE=POINTINGS, SCHED=TO_POINTINGS).warnings
    assert "SC-1 and 1 other targets" in warning.text


def test_init_makes_one_spacecraft_of_the_targets(tmp_path):
    (tmp_path / "s.vex").write_text(schedule_text(SOURCE=POINTINGS, SCHED=TO_POINTINGS))
    job = host.init([tmp_path / "s.vex"], tmp_path / "job.toml")
    assert tomllib.loads(job.read_text())["source"] == [
        {"name": "Q", "kind": "reference"},
        {"name": "SC", "aliases": ["SC-*"], "kind": "spacecraft"},
    ]
    with pytest.raises(host.InputError, match="a spacecraft needs carrier_hz"):
        host.model(job, tmp_path / "delays.csv")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('stations = ["Sh", "Bk"]', "no station 'Bk'"),
        ('stations = "Sh"', "a baseline needs two stations"),
        ("spans_s = { Bj = [3, 2] }", "the span of bj holds none of the scan"),
        ("ra_deg = 1", "both ra_deg and dec_deg"),
    ],
)
def test_mistakes_in_a_scans_stations_are_named(keys, message, tmp_path):
    with pytest.raises(host.InputError, match=message):
        scheduled_job(tmp_path, f'[[scan]]\nsource = "Q"\nstart = 2011-04-03T05:00:00Z\nduration_s = 5\n{keys}')


def test_a_scan_of_the_job_may_name_its_stations_in_any_case_or_by_their_sites(tmp_path):
    scan = '[[scan]]\nsource = "Q"\nstart = 2011-04-03T05:00:00Z\nduration_s = 4\nstations = ["SH", "Miyun"]'
    job = scheduled_job(tmp_path, scan, at_site="site_name = MIYUN;").job
    assert [station.channels[0].sky_hz for station in job.stations] == [8400e6, 8400e6]


@pytest.mark.parametrize("later", ["", "clock_early = 2011y093d05h00m20s : 9 usec : 2011y093d05h : 1e-12 sec/sec;"])
@pytest.mark.parametrize("scan", [0, 1])
def test_the_advice_for_a_scheduled_clock_adds_the_error_and_changes_nothing_else(scan, later, tmp_path):
    text = f"def Bj; clock_early = 2011y093d : 1 usec : 2011y090d : 2e-11 sec/sec; {later} enddef;"
    parts = {"CLOCK": text, "SCHED": scan_text(0) + scan_text(30)}
    job = scheduled_job(tmp_path, **parts).job
    remedy = clock_remedy(job, 1, job.scans[scan].start_ns, 3e-6)
    keys = "[[station.break]]\n" * ("break" in remedy) + "\n".join(re.findall(r"\w+ = [^\s,]+", remedy))
    edited = scheduled_job(tmp_path, keys, **parts).job
    for number, one in enumerate(job.scans):
        before, after = (either.stations[1].clock_from(one.start_ns) for either in (job, edited))
        added_s = 3e-6 * (number == scan or not later)
        assert (after.offset_s - before.offset_s, after.rate) == (pytest.approx(added_s, abs=1e-9), before.rate)
