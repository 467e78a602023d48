"""Sites, clocks and channels as the writers of schedules mean them."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from helpers import edit
from lunar_pass import LUNAR, lunar_job
from model_files import vex_text
from saved_forms import SAVED
from small_schedule import scheduled_job

from dorfringe import host
from dorfringe.host._formats import Schedule, parse_utc
from dorfringe.host._job import load_job, scan_models

START_NS = parse_utc("2011-04-03T05:00")
AN_HOUR_BEFORE = "2011y093d04h00m00s"


def clock(folder, fields, name="K", others="", **parts):
    """Bj's, as it runs at the scan's start."""
    text = f"def {name}; clock_early = 2011y093d : {fields}; enddef;\n{others}"
    job = scheduled_job(folder, CLOCK=text, at_station="ref $CLOCK = K;" * (name == "K"), **parts).job
    return job.stations[1].clock_from(START_NS)


def warned(folder):
    return " ".join(warning.text for warning in load_job(folder / "job.toml").warnings)


@pytest.mark.parametrize(
    ("written", "rate"),
    [
        ("2.0e-7", 2e-13),
        ("-3e-6", -3e-12),
        ("1e-8", 1e-14),
        ("4e-10", 4e-10),
        ("-1.5E-13", -1.5e-13),
        ("2e-7 sec/sec", 2e-7),
        ("0.2 psec/sec", 2e-13),
        ("0", 0),
    ],
)
def test_a_clock_rate_is_in_the_unit_that_its_size_shows(written, rate, tmp_path):
    found = clock(tmp_path, f"1 usec : {AN_HOUR_BEFORE} : {written}")
    assert found[:2] == pytest.approx((1e-6 + 3600 * rate, rate), rel=1e-12, abs=0)
    assert not warned(tmp_path)


def test_a_small_rate_has_the_unit_of_the_others_in_its_file_and_a_doubtful_one_is_warned_of(tmp_path):
    others = f"def L; clock_early = 2011y093d : 0 usec : {AN_HOUR_BEFORE} : 3e-7; enddef;"
    assert clock(tmp_path, f"0 usec : {AN_HOUR_BEFORE} : 9e-10", others=others).rate == 9e-16
    assert not warned(tmp_path)
    assert clock(tmp_path, f"0 usec : {AN_HOUR_BEFORE} : 9e-10").rate == 9e-10
    assert "9e-10 of Bj has no unit, and is taken as sec/sec" in warned(tmp_path)


@pytest.mark.parametrize("name", ["Bj", "BJ", "Miyun"])
def test_a_clock_under_the_stations_or_the_sites_name_needs_no_reference(name, tmp_path):
    assert clock(tmp_path, "3 usec", name, at_site="site_name = MIYUN;").offset_s == 3e-6


def test_a_referenced_clock_prevails_over_one_of_the_stations_name(tmp_path):
    assert clock(tmp_path, "3 usec", others="def Bj; clock_early = : 5 usec; enddef;").offset_s == 3e-6


def test_a_clocks_higher_terms_are_coefficients(tmp_path):
    found = clock(tmp_path, f"-1.296 usec : {AN_HOUR_BEFORE} : 0 : 1e-13 sec/sec^2 : 1e-11 usec/sec^3")
    for time_s in (0, 100):
        expected_s = -1.296e-6 + 1e-13 * (3600 + time_s) ** 2 + 1e-17 * (3600 + time_s) ** 3
        assert found.at(time_s) == pytest.approx(expected_s, rel=0, abs=1e-20)


@pytest.mark.parametrize("speed", [0.0, 0.01])
def test_a_position_epoch_of_zero_is_none(speed, tmp_path):
    at_site = f"site_velocity = {speed} m/yr : 0.0 m/yr : 0.0 m/yr; site_position_epoch = 0;"
    assert scheduled_job(tmp_path).job == scheduled_job(tmp_path, at_site=at_site).job
    assert ("site_velocity of Bj has no site_position_epoch" in warned(tmp_path)) == bool(speed)


def channels(folder, mode, **blocks):
    job = scheduled_job(folder, MODE=f"def M; {mode} enddef;", **blocks).job
    return [(own.sky_hz / 1e6, own.sample_rate_hz / 1e6, own.centred) for own in job.stations[1].channels]


@pytest.mark.parametrize(
    ("form", "rate", "sideband", "expected"),
    [
        ("VDIF5032", 8, "U", (8400, 8, True)),
        ("VDIFC/5032/8", 8, "U", (8400, 4, False)),
        ("VDIFC8032", 4, "L", (8400, 4, False)),
        ("INTERLACEDVDIFC/0:1/8032/2", 8, "U", (8400, 4, False)),
        ("VDIFD/5032/8", 8, "U", (8402, 4, True)),
        ("vdifd", 8, "L", (8398, 4, True)),
        ("VDIF", 4, "U", (8402, 4, True)),
    ],
)
def test_complex_samples_in_vex_1_5(form, rate, sideband, expected, tmp_path):
    frequencies = f"def F; sample_rate = {rate} Ms/sec; chan_def = : 8400 MHz : {sideband} : 4 MHz : &C1 : &B1; enddef;"
    tracks = f"def T; track_frame_format = {form}; enddef;"
    assert channels(tmp_path, "ref $FREQ = F; ref $TRACKS = T;", FREQ=frequencies, TRACKS=tracks) == [expected]


@pytest.mark.parametrize(
    ("kind", "rate", "expected"),
    [("real", 8, (8400, 8, True)), ("complex", 4, (8400, 4, False)), ("complexDSB", 4, (8402, 4, True))],
)
def test_complex_samples_in_vex_2(kind, rate, expected, tmp_path):
    streams = (
        f"def D; thread = &S : &T : 0 : 1 : {rate} Ms/sec : 2 : {kind} : 8000; channel = &S : &T : &C1 : 0; enddef;"
    )
    assert channels(tmp_path, "ref $FREQ = F; ref $DATASTREAMS = D;", DATASTREAMS=streams) == [expected]


@pytest.mark.parametrize("link", ["C1", "C2"])
def test_several_frequency_blocks_keep_their_own_rates(link, tmp_path):
    frequencies = "def F; sample_rate = 8 Ms/sec; chan_def = : 8400 MHz : U : 4 MHz : &C1 : &B1; enddef;\n"
    frequencies += f"def G; sample_rate = 2 Ms/sec; chan_def = : 2200 MHz : U : 1 MHz : &{link} : &B1; enddef;"
    found = channels(tmp_path, "ref $FREQ = F; ref $FREQ = G : Bj; ref $FREQ = F : Bj;", FREQ=frequencies)
    assert found == [(8400, 8, True), (2200, 2, True)]


@pytest.mark.parametrize("form", [*SAVED, "title and lower case"])
def test_a_vex_file_as_people_save_it(form, tmp_path):
    expected = load_job(lunar_job(tmp_path)).job
    text, saved = (
        vex_text(LUNAR),
        SAVED
        | {
            "title and lower case": lambda text, _: (
                "Our pass\n" + text.replace("$SITE", "$site").replace("MHz", "mhz").replace("def ", "DEF ")
            ).encode()
        },
    )
    (tmp_path / "pass.vex").write_bytes(saved[form](text, "*"))
    assert load_job(tmp_path / "job.toml").job == expected


@pytest.mark.long
def test_vex_1_5_and_2_of_one_experiment_agree(data, tmp_path):
    jobs = [
        load_job(host.init([data / "vex" / name], tmp_path / f"{name}.toml")).job
        for name in ("ey037.vex", "ey037.vex2")
    ]
    assert (jobs[0].scans, jobs[0].sources) == (jobs[1].scans, jobs[1].sources)
    for old, new in zip(jobs[0].stations, jobs[1].stations, strict=True):
        assert (old.position_m, set(old.channels)) == (new.position_m, set(new.channels))
        # The older file has the recorded order only for its Mark 5B stations.
        assert old.id not in ("Bd", "Km", "Sv", "Zc") or old == new
    badary = next(station for station in jobs[1].stations if station.id == "Bd")
    assert (badary.name, badary.position_m[0], badary.velocity_m_per_year[0], badary.axis_offset_m) == (
        "BADARY",
        -838201.2618,
        -0.02726,
        -0.003,
    )
    assert badary.position_epoch_ns == parse_utc("2020-01-01")
    first = next(station for station in jobs[1].stations if station.id == "Ef").channels[0]
    assert (first.sky_hz, first.sample_rate_hz, first.sideband, first.polarisation) == (4830.49e6, 64e6, "U", "R")
    assert (jobs[1].scans[0].source, jobs[1].scans[0].start_ns, jobs[1].scans[0].duration_s) == (
        "J1751+0939",
        parse_utc("2020-11-17T09:00"),
        840,
    )
    source, expected = (
        next(source for source in jobs[1].sources if source.name == "IZW1"),
        SkyCoord("00h53m34.934s +12d41m35.925s"),
    )
    assert (source.ra_deg, source.dec_deg) == pytest.approx((expected.ra.deg, expected.dec.deg), abs=1e-11)


@pytest.mark.long
def test_a_vex_file_of_two_modes_and_overrides(data, tmp_path):
    path = host.init([data / "vex" / "n17c3.vex"], tmp_path / "job.toml")
    edit(path, 'id = "Ef"', 'id = "Ef"\nclock_offset_s = 1e-6\naxis_offset_m = 1.0')
    job = load_job(path).job
    effelsberg = next(station for station in job.stations if station.id == "Ef")
    assert (effelsberg.position_m[1], effelsberg.axis_offset_m, effelsberg.clock_offset_s) == (486990.7866, 1.0, 1e-6)
    assert effelsberg.position_epoch_ns == parse_utc("2013-01-01")
    assert len(job.scans) == len(Schedule(data / "vex" / "n17c3.vex").scans())
    rates_hz = [job.in_mode(effelsberg, job.scans[n].mode).channels[0].sample_rate_hz for n in (0, -1)]
    assert sorted(rates_hz) == [16e6, 64e6]
    assert np.all(np.abs(scan_models(load_job(path))[0].delay_s) < 0.0213)
