"""Bad input gets exit status 2 and one message; text files read the same however they were saved."""

import gzip
import re

import numpy as np
import pytest
from helpers import edit
from model_files import calc_job
from saved_forms import SAVED, SPREADSHEET, TYPED

from dorfringe import host
from dorfringe.host._cli import main
from dorfringe.host._formats import format_utc, parse_utc
from dorfringe.host._job import load_job, scan_models
from dorfringe.pipeline._common import NS

MISTAKES = [
    (
        "spectral_points",
        "spectral_pionts",
        "processing: unknown key 'spectral_pionts'; did you mean 'spectral_points'?",
    ),
    ("[[scan]]", "[[scans]]", "did you mean 'scan'?"),
    (
        "sky_hz = 8451630000.0",
        "sky_hz = 8451.63",
        "channel 0 sky_hz: 8451.63 Hz is too low; frequencies are in Hz, not MHz",
    ),
    ("sample_rate_hz = 500000", "sample_rate_hz = 2", "not MHz"),
    ("-65000.0", "-65", "not MHz or kHz"),
    ("carrier_hz = 8471000000.0", "carrier_hz = 8471000.0", "lies in none of the channels"),
    ("carrier_hz = 8471000000.0", "", "source 2: a spacecraft needs carrier_hz"),
    ("duration_s = 6", "duration_s = nan", "scan 2 duration_s"),
    ("duration_s = 6", "duration_s = 1,500", "may mark decimals or thousands"),
    ('source = "PROBE"', 'source = "PORBE"', "did you mean 'PROBE'?"),
    ('id = "Bj"', 'id = "sh"', "listed twice"),
    ('id = "Bj"', 'id = "Bj"\nclock_rate = 1e-12', "needs a clock_epoch"),
    ('id = "Bj"', 'id = "Bj', "line 3"),
    ("Bj_*", "Nowhere_*", "no file matches 'Nowhere_*.vdif'"),
    ("Bj_*", "Sh_*", "both list"),
    ("Bj_*.vdif", "truth.csv", "no valid VDIF"),
    ('"delays.csv"', '"other.csv"', "other.csv: no such file"),
    ('table = "delays.csv"', "", "has no position_m"),
    ("T05:00:11", "T05:00:20", "the recordings do not cover scan 3 (CAL at 2011-04-03T05:00:20)"),
    ("2011-04-03T05:00:03", "03/04/2011 05:00:03", "write the year first"),
    ("2011-04-03T05:00:03", "2011-04-03T06:00:03", "does not cover the scan"),
    ("[[station]]", "[[channel]]\nsky_hz = 8e9\nsample_rate_hz = 500000\n[[station]]", "recorded 4 channels"),
    ("version = 1", "version = 2", "needs a newer dorfringe"),
    ("spectral_points = 64", "spectral_points = 1e12", "less than or equal to 65536"),
    ("version = 1", "deep = " + "[" * 5000, "nested more than 16 deep"),
    ("[[source]]", '[[station]]\nid = "x"\n' * 40 + "[[source]]", "at most 32"),
    ("[[source]]", "[[channel]]\nsky_hz = 8e9\nsample_rate_hz = 5e5\n" * 300 + "[[source]]", "at most 256"),
]


@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=[message[-30:] for _, _, message in MISTAKES])
def test_a_mistake_in_the_job(old, new, message, observation, capsys):
    edit(observation / "job.toml", old, new)
    assert main(["run", str(observation / "job.toml"), "-o", str(observation / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert str(observation) in line
    assert not (observation / "out").exists()


def test_one_station_is_refused_plainly(observation):
    text = (observation / "job.toml").read_text()
    (observation / "job.toml").write_text(re.sub(r'\[\[station\]\]\nid = "(Bj|Ur)"\n.*\n', "", text))
    with pytest.raises(host.InputError, match="a baseline needs two stations"):
        load_job(observation / "job.toml")


def test_a_huge_file_is_refused_unread(observation):
    with (observation / "delays.csv").open("ab") as file:
        file.truncate(2**40)
    with pytest.raises(host.InputError, match="over the limit"):
        scan_models(load_job(observation / "job.toml"))


def test_gzip_is_unpacked_no_further_than_the_limit(observation):
    (observation / "job.toml").write_bytes(gzip.compress(b" " * 2**24))
    with pytest.raises(host.InputError, match="unpacked, it is over the limit"):
        load_job(observation / "job.toml")


def test_no_gpu_is_never_a_silent_fallback(observation, capsys, monkeypatch):
    from dorfringe.gpu_kernels import backends
    from dorfringe.gpu_kernels.cuda import runtime

    def absent():
        raise OSError("not found")

    monkeypatch.setattr(runtime, "_PARTS", [("driver", absent, "install it")])
    monkeypatch.setattr(backends, "_opened", {})
    arguments = ["correlate", str(observation / "job.toml"), "-o", str(observation / "out")]
    assert main([*arguments, "--backend", "cuda"]) == main(["doctor", "--backend", "cuda"]) == 1
    assert "driver: MISSING" in capsys.readouterr().out
    assert main(arguments) == 0
    assert "back end: cpu (a GPU takes longer to start" in capsys.readouterr().err
    monkeypatch.setattr("dorfringe.host._commands.correlating._SMALL_JOB_BYTES", 0)
    assert main([*arguments, "--overwrite"]) == 0
    assert "back end: cpu (CUDA cannot be used: driver: not found" in capsys.readouterr().err


def loaded(job):
    job_file = load_job(job)
    return job_file.job, [model.tobytes() for model in scan_models(job_file)]


@pytest.mark.parametrize(
    ("name", "form"), [("delays.csv", f) for f in SAVED | SPREADSHEET] + [("job.toml", f) for f in SAVED | TYPED]
)
def test_job_and_table_as_people_save_them(name, form, observation):
    expected = loaded(observation / "job.toml")
    (observation / name).write_bytes((SAVED | SPREADSHEET | TYPED)[form]((observation / name).read_text(), "#"))
    assert loaded(observation / "job.toml") == expected


@pytest.mark.parametrize("form", [*SAVED, "lower case", "decimal commas"])
def test_an_oem_as_people_save_it(form, data, tmp_path):
    job = calc_job(data / "calc" / "moon_geo_duev.calc", tmp_path, duration_s=10)
    more = {
        "lower case": lambda text, _: text.lower().encode(),
        "decimal commas": lambda text, _: text.replace(".", ",").encode(),
    }
    expected = loaded(job)
    (tmp_path / "orbit.oem").write_bytes((SAVED | more)[form]((tmp_path / "orbit.oem").read_text(), "COMMENT"))
    assert loaded(job) == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: re.sub(r"-0\.\d+", lambda m: f"{float(m[0]):.9f}", text), "spreadsheet cut their digits"),
        (lambda text: re.sub(r"-0\.\d+", lambda m: f"{float(m[0]):.2E}", text), "spreadsheet cut their digits"),
        (lambda text: re.sub(r"(T\d\d:\d\d):[\d.]+", r"\1", text), "cut the seconds off"),
        (lambda text: re.sub(r"-0\.\d+", lambda m: repr(float(m[0]) * 1e6), text), "delay_s is in seconds"),
        (lambda text: text.replace("-0.", "-0,"), "line 2: 5 cells under 4 headings; is a decimal comma"),
        (lambda text: text.replace("-0.0", "#N/A", 1), "line 2, column delay_s"),
        (lambda text: text.replace("delay_s", "delay"), "no header row"),
    ],
)
def test_a_spoilt_delay_table(change, message, observation):
    (observation / "delays.csv").write_text(change((observation / "delays.csv").read_text()))
    with pytest.raises(host.InputError, match=message):
        loaded(observation / "job.toml")


def test_a_coarse_table_is_interpolated_to_below_a_hundredth_of_a_picosecond(observation):
    def delay_s(time_s):
        return -0.02 * np.sin(7.29e-5 * time_s + 1)

    row_s = np.arange(-300, 301, 60)
    rows = zip(format_utc(parse_utc("2011-04-03T05:00:00") + row_s * NS), delay_s(row_s).tolist())
    lines = [
        f"{source},{station},{time},{value!r}\n"
        for time, value in rows
        for source in ("CAL", "PROBE")
        for station in ("Sh", "Bj", "Ur")
    ]
    (observation / "delays.csv").write_text("source,station,time_utc,delay_s\n" + "".join(lines))
    time_s = np.linspace(0, 6, 50)
    assert (
        np.abs(scan_models(load_job(observation / "job.toml"))[1].delay_at(time_s) - delay_s(3 + time_s)).max() < 1e-15
    )


def test_times_agree_with_astropy():
    from astropy import units
    from astropy.time import Time

    elapsed_s = np.r_[np.random.default_rng(0).integers(-7e8, 8e8, 200), 536544003 + np.arange(4)]
    expected = (Time("2000-01-01", precision=6) + (elapsed_s + 0.25) * units.s).isot.tolist()
    assert "2016-12-31T23:59:60.250000" in expected
    assert format_utc(elapsed_s * NS + NS // 4) == expected
    assert [parse_utc(text) for text in expected] == (elapsed_s * NS + NS // 4).tolist()
    with pytest.raises(ValueError, match="no leap second"):
        parse_utc("2016-12-30T23:59:60")
