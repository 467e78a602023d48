"""Every parser that we wrote, each with clean inputs to mutate. Any input must load or raise InputError."""

import datetime
import re
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from model_files import ionex_text, oem_text, vex_text

from dorfringe import host
from dorfringe.host._formats import (
    SourceName,
    Wanted,
    kernels_loaded,
    parse_utc,
    read_blq,
    read_earth_table,
    read_im,
    read_ionex,
    read_oem,
    read_slant_tec,
    read_zenith_delays,
)
from dorfringe.host._job import Channel, Station, load_job, scan_models
from dorfringe.host._recordings import Hints, Span, Storage, index_file
from dorfringe.host._recordings.assemble import assemble
from dorfringe.host._simulator import Recorder, Scenario, Truth, writers
from dorfringe.host._simulator.observation import job_text, write_delay_table
from dorfringe.host._simulator.signal import Tuning
from dorfringe.pipeline._common import NS
from dorfringe.pipeline._model import slant_tecu
from dorfringe.pipeline._model.earth import orientation

NOW_NS = parse_utc("2011-04-03T05:00")
WANTED = Wanted(SourceName("CAL"), "Sh", ["sh"], 0, "scan 1")
TIMES_NS = np.array([NOW_NS, NOW_NS + NS])
NASTY = [b"", b"0", b"-1", b"1e308", b"1e-320", b"nan", b"9" * 30, b"1,5", b"\x00", b"\xff"]
NASTY += [b'"', b"'", b"[", b"]", b"=", b":", b";", b"\n", b"true", b"[]", b"{}", b"9999-99-99", b"2199-12-31T23:59:60"]


def mutate(data, random):
    for _ in range(random.integers(1, 4)):
        at, size = random.integers(len(data) + 1), int(2 ** random.uniform(0, 9))
        words = list(re.finditer(rb"[\w.+-]+", data[:20_000]))
        kind, new = random.integers(8), b""
        if kind < 3 and words:  # a word becomes a nasty one, or another word
            word, other = (words[n] for n in random.integers(len(words), size=2))
            at, size, new = word.start(), len(word[0]), other[0] if kind == 0 else NASTY[random.integers(len(NASTY))]
        elif kind == 3:
            new, size = data[random.integers(len(data) + 1) :][:size], 0
        elif kind == 4:
            new = random.bytes(size := min(size, 4))
        elif kind == 5:  # headers are at the front
            at, size, new = random.integers(200), 1, random.bytes(1)
        elif kind == 6:
            size = len(data)
        data = data[:at] + new + data[at + size :]
    return data


@cache
def _job():
    with tempfile.TemporaryDirectory() as folder:
        write_delay_table(Truth(Scenario()), table := Path(folder) / "delays.csv")
        (job := table.with_name("job.toml")).write_text(job_text(Scenario()))
        return load_job(job).job, table.read_text()


def _with(path, name, text):
    path.with_name(name).write_text(text)
    return path.with_name(name)


def _job_file(path):
    _with(path, "delays.csv", _job()[1])
    scan_models(load_job(path))


def _delay_table(path):
    scan_models(load_job(_with(path, "job.toml", job_text(Scenario()).replace("delays.csv", path.name))))


def _vex(path):
    load_job(_with(path, "job.toml", f'vex = "{path.name}"\n[[station]]\nid = "Sh"\n[[station]]\nid = "Bj"'))
    host.init([path], path.with_name("new.toml"), overwrite=True)


def _oem(path):
    with kernels_loaded([]):
        read_oem(path).position_m(NOW_NS // NS - 43_200 + 300, np.array([0.0, 1.0]))


def _oem_texts():
    times = [datetime.datetime(2011, 4, 3, 5, minute) for minute in range(9)]
    text = oem_text(times, [[4e5 + 60 * n, 0, 0, 1, 0, 0] for n in range(9)])
    state = "<stateVector><EPOCH>2011-04-03T0{}:00:00</EPOCH><X>4e5</X><Y>0</Y><Z>0</Z><X_DOT>0</X_DOT><Y_DOT>0</Y_DOT><Z_DOT>0</Z_DOT></stateVector>"  # noqa: E501
    meta = "<CENTER_NAME>MOON</CENTER_NAME><REF_FRAME>ICRF</REF_FRAME><TIME_SYSTEM>TDB</TIME_SYSTEM>"
    return [text, f'<oem version="2.0"><metadata>{meta}</metadata>{state.format(4)}{state.format(6)}</oem>']


def _im_text():
    text = "POLYNOMIAL ORDER: 1\nINTERVAL (SECS): 120\nSCAN 0 POINTING SRC:CAL\nSCAN 0 POLY 0 MJD: 55654\nSCAN 0 POLY 0 SEC: 18000\n"  # noqa: E501
    return text + "".join(
        f"TELESCOPE {n} NAME: {s}\nSRC 0 ANT {n} DELAY (us): 2e4 1e-2\n" for n, s in enumerate(("Sh", "Bj", "Ur"))
    )


def _small_table(path):
    """Its first word says which reader it is for."""
    readers = {
        b"mjd": lambda: orientation(read_earth_table(path).around(TIMES_NS), TIMES_NS),
        b"11 ": lambda: orientation(read_earth_table(path).around(TIMES_NS), TIMES_NS),
        b"sta": lambda: read_zenith_delays(path).value(WANTED, TIMES_NS),
        b"sou": lambda: read_slant_tec(path).value(WANTED, TIMES_NS),
        b"V V": lambda: host.init([path.rename(path.with_suffix(".obs"))], path.with_name("new.toml"), overwrite=True),
    }
    readers.get(path.read_bytes()[:3], lambda: read_blq(path))()


_SMALL_TABLES = [
    "mjd,ut1_utc_s,x_arcsec,y_arcsec\n" + "".join(f"{55652 + n},-0.2,0.03,0.28\n" for n in range(5)),
    "11 4 1 55652.00 I  0.030000 0.000020  0.280000 0.000020  I-0.2000000 0.0000100\n"
    "2011 4 2 55653 0.03 0.28 -0.2 0.0005 0.0 0.0\n2011 4 3 0 55654.00 0.03 0.28 -0.2 0.0 0.0\n"
    "2455655.5 0.3 2.8 -34200000 .1\n",
    "station,time_utc,zenith_delay_m\nSh,2011-04-03T04:00,2.3\nSh,2011-04-03T06:00,2.4\n",
    "source;station;time_utc;tec_tecu\nCAL;Sh;2011-04-03T04:00;2,3\nCAL;Sh;2011-093T06:00;24\n",
    "V VERSION = 1\nR STATION = Sh\nZ\nS 001 P 2011-093T05:00:00 2011-093T05:05:00 999 999 8.4e9\n"
    "D a.prd T 1/440 0.0 -1\nZ\n"
    "S 002 Q 2011-093T05:06:00 2011-093T05:09:00 10 20 0\nD b.prd F 0 0 0\nZ\nE *=END=*\n",
    "$$ BLQ\n SESHAN25\n" + (" .001" * 11 + "\n") * 6,
]


def _recordings():
    import baseband.data

    random, seeds = np.random.default_rng(0), [Path(baseband.data.SAMPLE_MARK4_16TRACK).read_bytes()]
    for kind, shape in (("vdif", (4000, 4, 1)), ("mark5b", (20_000, 4, 1)), ("rdef", (400, 1, 2))):
        more = [Tuning(8.4e9, 400, "U")] * (kind == "rdef")
        recorder = Recorder(kind, is_complex=kind == "rdef", threads=2)
        seconds = ((random.integers(0, 4, shape, np.uint16), writers.Second(NOW_NS // NS + n, n)) for n in range(3))
        seeds.append(b"".join(getattr(writers, kind)(*second, recorder, *more) for second in seconds))
    return seeds


def _recording(path):
    found = host.inspect(path, channels=4, date="2012-01-01")
    if (
        found["start_utc"]
        and found["sample_rate_hz"]
        and (index := index_file(Storage(path), None, Hints(4, 2, NOW_NS // NS)))
    ):
        channel = Channel.model_construct(sky_hz=8e9, sample_rate_hz=found["sample_rate_hz"])
        recording = assemble(
            Station(id="A"), [channel] * min(len(found["threads"]) * found["channels_per_thread"], 256), [index]
        )
        recording.read(
            {entry.thread: Span(parse_utc(found["start_utc"]) // NS, -8, 9000) for entry in recording.inputs}
        )


TARGETS = {
    "job": (
        _job_file,
        lambda: [job_text(Scenario(recorders=(Recorder(), Recorder(sidebands="L", clock_offset_s=1e-6))))],
    ),
    "delay table": (_delay_table, lambda: [_job()[1]]),
    "small tables": (_small_table, lambda: _SMALL_TABLES),
    "vex": (_vex, lambda: [vex_text(Scenario())]),
    "oem": (_oem, _oem_texts),
    "ionex": (
        lambda path: slant_tecu(
            read_ionex([path]).covering(TIMES_NS), np.array([6.37e6, 0, 0]), np.eye(3)[:2], TIMES_NS
        ),
        lambda: [ionex_text(lambda latitude: 10)],
    ),
    "im": (lambda path: read_im([path]).delay_s(_job()[0].wanted_in(0)[0], np.arange(3.0)), lambda: [_im_text()]),
    "recordings": (_recording, _recordings),
}


@cache
def clean_inputs(name):
    return [data.encode() if isinstance(data, str) else data for data in TARGETS[name][1]()]


def survives(name, seed, folder):
    """Whether the input for this seed loaded. Anything but a one-line InputError that names a file is raised."""
    random, inputs = np.random.default_rng(seed), clean_inputs(name)
    (path := folder / "input").write_bytes(mutate(inputs[random.integers(len(inputs))], random))
    try:
        TARGETS[name][0](path)
    except host.InputError as error:
        assert str(folder) in str(error) or "ephemeris" in str(error), error
        assert "\n" not in str(error), error
        return False
    return True
