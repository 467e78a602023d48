"""Software radios' files. SigMF is written by its own library, and WAV by SciPy and the standard library."""

import json
import re
import shutil
import threading
import time
import wave
from pathlib import Path

import numpy as np
import pytest
import sigmf
from compare_with_truth import read_rows
from helpers import edit, process, table_bytes, tabulate
from scipy import fft
from scipy.io import wavfile

from dorfringe import host
from dorfringe.host._cli import main

SKY_HZ = 2_200_000_000
CARRIER_HZ = SKY_HZ + 1234.5
START = "2024-05-06T07:08:09"
DELAY_S = 3.21e-6
RATE = 32_000
DURATION_S = 4
_SKY = np.random.default_rng(0).standard_normal((12_000 * 8, 2)) @ [1, 1j] * np.sqrt(0.5 / 96_000)


def received(seed, rate=RATE, begin_s=0.0, duration_s=DURATION_S, tuned_hz=SKY_HZ, delay_s=0.0):
    """A carrier, and noise 12 kHz wide round it that repeats after 8 s; each sample from its own time."""
    time_s = begin_s + np.arange(round(rate * duration_s)) / rate
    padded = np.zeros(2**21, complex)
    padded[np.arange(_SKY.size) - _SKY.size // 2] = _SKY
    envelope = np.interp((time_s - delay_s) % 8, np.arange(2**21) * 8 / 2**21, fft.ifft(padded, norm="forward"))
    cycles = (CARRIER_HZ - tuned_hz) * time_s - CARRIER_HZ * delay_s
    noise = np.random.default_rng(seed).standard_normal((time_s.size, 2)) @ [1, 1j] * np.sqrt(rate / RATE / 2)
    return ((1 + envelope) * np.exp(2j * np.pi * cycles) + noise) / 10


def encoded(samples, datatype):
    parts = np.column_stack([samples.real, samples.imag]) if datatype[0] == "c" else samples.real
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    if kind != "f":
        parts = np.clip(np.rint(parts * 2.0 ** (bits - 1)), -(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
        parts += (kind == "u") * 2 ** (bits - 1)
    return parts.astype(f"{'>' if datatype.endswith('_be') else '<'}{kind}{bits // 8}")


def stamp(time_s):
    return f"{START[:-2]}{9 + time_s:012.9f}Z"


def write_sigmf(stem, parts, datatype="cf32_le", rate=RATE):
    """`parts` holds the samples and the keys of each capture."""
    data = stem.with_suffix(".sigmf-data")
    encoded(np.concatenate([samples for samples, _ in parts]), datatype).tofile(data)
    file = sigmf.SigMFFile(data_file=data, global_info={"core:datatype": datatype, "core:sample_rate": rate})
    for number, (_, keys) in enumerate(parts):
        file.add_capture(sum(samples.size for samples, _ in parts[:number]), keys)
    file.tofile(stem.with_suffix(".sigmf-meta"))
    return file


def capture(seed, begin_s=0.0, duration_s=DURATION_S, tuned_hz=SKY_HZ, **more):
    keys = {"core:frequency": tuned_hz, "core:datetime": stamp(begin_s)}
    return received(seed, begin_s=begin_s, duration_s=duration_s, tuned_hz=tuned_hz, **more), keys


def write_job(folder, *stations, kind="spacecraft"):
    rows = [f"S,{name},{START[:-2]}{second:02},0" for name in "AB" for second in range(0, 60, 4)]
    (folder / "delays.csv").write_text("\n".join(["source,station,time_utc,delay_s", *rows]))
    text = 'model.table = "delays.csv"\n' * (len(stations) > 1) + "processing.group_integration_s = 2\n"
    text += "".join(f'[[station]]\nid = "{name}"\n{keys}\n' for name, keys in zip("AB", stations))
    text += f'[[source]]\nname = "S"\nkind = "{kind}"\n' + f"carrier_hz = {SKY_HZ}\n" * (kind == "spacecraft")
    (folder / "job.toml").write_text(text + f'[[scan]]\nsource = "S"\nstart = {START}Z\nduration_s = {DURATION_S}\n')
    return folder / "job.toml"


def against_a(folder, keys='files = "B.sigmf-meta"', **options):
    write_sigmf(folder / "A", [capture(1)])
    return write_job(folder, 'files = "A.sigmf-*"', keys, **options)


def assert_right(out, frequencies=2 * DURATION_S):
    rows = read_rows(out / "group_delay.csv")
    assert [row["flag"] for row in rows] == ["", ""]
    for row in rows:
        assert abs(float(row["residual_s"]) - DELAY_S) < 4 * float(row["sigma_s"]) < 2.5e-6
    assert_doppler(out, frequencies)


def assert_doppler(out, least):
    rows = [row for row in read_rows(out / "doppler.csv") if not row["flag"]]
    assert len(rows) >= least
    for row in rows:
        assert abs(float(row["frequency_hz"]) - CARRIER_HZ) < 4.5 * float(row["sigma_hz"]) < 0.05


@pytest.mark.parametrize(
    "datatype", ["cf32_be", "cf64_le", "ci32_le", "cu32_be", "ci16_le", "ci16_be", "cu16_le", "ci8", "cu8"]
)
def test_every_complex_datatype_under_a_spike_at_0_hz(datatype, tmp_path):
    samples, keys = capture(2, delay_s=DELAY_S)
    write_sigmf(tmp_path / "B", [(samples + 0.2 - 0.1j, keys)], datatype)
    against_a(tmp_path)
    assert_right(process(tmp_path))


def test_real_samples_begin_at_their_frequency(tmp_path):
    write_sigmf(
        tmp_path / "B", [capture(2, delay_s=DELAY_S, rate=2 * RATE, tuned_hz=SKY_HZ - 16e3)], "rf32_le", 2 * RATE
    )
    against_a(tmp_path)
    assert_right(process(tmp_path))


@pytest.mark.parametrize("rate", [48_000, 41_666.667])
def test_another_rate_and_a_start_between_samples(rate, tmp_path):
    write_sigmf(tmp_path / "B", [capture(2, -0.123_456_789, 4.3, delay_s=DELAY_S, rate=rate)], rate=rate)
    against_a(tmp_path)
    assert_right(process(tmp_path))


def test_gaps_by_time_and_by_sample_count(tmp_path):
    first = capture(2, 0, 1.2, delay_s=DELAY_S)
    counted = received(3, begin_s=1.25, duration_s=1.25, delay_s=DELAY_S), {"core:global_index": round(1.25 * RATE)}
    off_the_grid = capture(4, 2.503_017, 1.5, delay_s=DELAY_S)
    write_sigmf(tmp_path / "B", [first, counted, off_the_grid])
    against_a(tmp_path)
    assert_right(process(tmp_path))
    assert host.inspect(tmp_path / "B.sigmf-meta")["damage"]["missing_samples"] == round(0.053_017 * RATE)


@pytest.mark.parametrize("step_hz", [700, 3000], ids=["within a channel", "to another channel"])
def test_a_retune(step_hz, tmp_path):
    write_sigmf(
        tmp_path / "B", [capture(2, 0, 2, delay_s=DELAY_S), capture(3, 2, 2, SKY_HZ + step_hz, delay_s=DELAY_S)]
    )
    against_a(tmp_path)
    assert_right(process(tmp_path), frequencies=7)


def test_two_polarisations_without_a_quasar(tmp_path):
    """Nothing ties their phases together, so the stronger one gives the delay."""
    for seed, (name, delay_s) in enumerate([("A", 0.0), ("B", DELAY_S)]):
        write_sigmf(tmp_path / f"{name}0", [capture(seed, delay_s=delay_s)])
        samples, keys = capture(seed + 2, delay_s=delay_s)
        write_sigmf(tmp_path / f"{name}1", [(samples * np.exp(2j * seed), keys)])
    write_job(tmp_path, 'files = "A?.sigmf-meta"', 'files = "B?.sigmf-meta"')
    assert_right(process(tmp_path))


def test_values_that_are_no_numbers_and_zero_fill_are_left_out(tmp_path):
    samples, keys = capture(2, delay_s=DELAY_S)
    samples[[5000, 70_000]] = np.nan, np.inf
    samples[90_000:91_000] = 0
    write_sigmf(tmp_path / "B", [(samples, keys)])
    summary = host.run(against_a(tmp_path), tmp_path / "out", backend="cpu")
    assert_right(tmp_path / "out")
    assert 0.97 < summary["scans"][0]["good_share"]["B"] < 0.995


def test_an_archive_and_a_dataset_with_headers(tmp_path):
    samples, keys = capture(2, delay_s=DELAY_S)
    write_sigmf(tmp_path / "B", [(samples, keys)]).archive(tmp_path / "whole.sigmf")
    against_a(tmp_path, 'files = "whole.sigmf"')
    assert_right(process(tmp_path))
    halves = np.split(encoded(samples, "cf32_le"), 2)
    (tmp_path / "odd.bin").write_bytes(b"head" + halves[0].tobytes() + b"eight..." + halves[1].tobytes() + b"end")
    about = {"core:datatype": "cf32_le", "core:sample_rate": RATE, "core:dataset": "odd.bin", "core:trailing_bytes": 3}
    captures = [
        keys | {"core:sample_start": 0, "core:header_bytes": 4},
        {"core:sample_start": 2 * RATE, "core:header_bytes": 8},
    ]
    (tmp_path / "C.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
    edit(tmp_path / "job.toml", "whole.sigmf", "C.sigmf-meta")
    assert table_bytes(process(tmp_path, "odd")) == table_bytes(tmp_path / "out")


CHANNEL = f"[[station.channel]]\nsky_hz = {SKY_HZ}\nsample_rate_hz = {RATE}"


@pytest.mark.parametrize("datatype", ["ci16_le", "cf32_le", "cu8", "ci24"])
def test_wav(datatype, tmp_path):
    samples = received(2, begin_s=-0.25, duration_s=4.5, delay_s=DELAY_S)
    if datatype == "ci24":
        with wave.open(str(tmp_path / "B.wav"), "wb") as file:
            file.setparams((2, 3, RATE, 0, "NONE", ""))
            file.writeframes(encoded(samples, "ci32_le").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes())
    else:
        wavfile.write(tmp_path / "B.wav", RATE, encoded(samples, datatype))
    against_a(tmp_path, f'files = "B.wav"\nstart = "{stamp(-0.25)}"\n{CHANNEL}')
    assert_right(process(tmp_path))


def test_raw_files_follow_each_other_and_may_have_i_and_q_swapped(tmp_path):
    for number, part in enumerate(np.array_split(received(2, delay_s=DELAY_S).conj(), 10), 5):
        encoded(part, "ci16_le").tofile(tmp_path / f"B_{number}.iq")
    keys = f'files = "B_*.iq"\nformat = "raw"\ndatatype = "ci16_le"\nstart = {START}Z\n{CHANNEL}\nsideband = "L"'
    against_a(tmp_path, keys)
    assert_right(process(tmp_path))


@pytest.mark.parametrize("backend", ["cpu", "reference"])
def test_a_quasar_at_unlike_rates_and_tunings(backend, tmp_path):
    write_sigmf(tmp_path / "B", [capture(2, delay_s=DELAY_S, rate=48_000, tuned_hz=SKY_HZ + 5e3)], "ci16_le", 48_000)
    against_a(tmp_path, kind="calibrator")
    row = read_rows(process(tmp_path, backend=backend) / "fringes.csv")[0]
    assert abs(float(row["residual_s"]) - DELAY_S) < 4 * float(row["sigma_s"]) < 4e-6


def test_one_station_gives_doppler_a_message_a_report_and_a_verdict(tmp_path):
    samples, keys = capture(1)
    write_sigmf(tmp_path / "A", [(samples + np.linspace(0.3, 0.9, samples.size), keys)])  # a spike that drifts
    job = host.init(tmp_path, tmp_path / "job.toml")
    summary = host.run(job, tmp_path / "out", backend="cpu")
    assert (summary["verdict"], summary["verdicts"]) == ("good", {"doppler": "good"})
    assert_doppler(tmp_path / "out", DURATION_S)
    assert (tmp_path / "out" / "doppler.tdm").read_text().count("\nRECEIVE_FREQ_2") == DURATION_S
    assert 'class="doppler"' in (tmp_path / "out" / "report.html").read_text()
    assert host.check(job, backend="cpu")["verdict"] == "good"
    edit(job, "phase_integration_s = 1", "phase_integration_s = 2")
    assert host.solve(tmp_path / "out", job=job)["scans"][0]["rows"] == 2
    assert len(host.load(tmp_path / "out").doppler) == 2


def test_the_manuals_examples(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "software-radios.md").read_text()
    write_sigmf(tmp_path / "B", [capture(2, delay_s=DELAY_S)])
    against_a(tmp_path)
    (tmp_path / "delay.toml").write_text(re.findall(r"(?s)```toml\n(.*?)```", page)[0])
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"(?m)^dorfringe (.*)", page):
        assert main(command.split()) == 0
    assert_doppler(tmp_path / "doppler", DURATION_S)
    assert_right(tmp_path / "delay")


def test_one_station_without_a_signal_has_failed(tmp_path):
    noise = np.random.default_rng(1).standard_normal((RATE * DURATION_S, 2)) @ [1, 1j]
    write_sigmf(tmp_path / "A", [(noise + np.linspace(3, 4, noise.size), capture(1)[1])])
    summary = host.run(write_job(tmp_path, 'files = "A.sigmf-meta"'), tmp_path / "out", backend="cpu")
    assert (summary["verdict"], summary["verdicts"]) == ("failed", {"doppler": "failed"})


@pytest.mark.long
@pytest.mark.parametrize("stations", [1, 2])
def test_live_follows_files_that_grow(stations, tmp_path):
    write_sigmf(tmp_path / "B", [capture(2, delay_s=DELAY_S)], "ci16_le")
    job = against_a(tmp_path) if stations == 2 else write_job(tmp_path, 'files = "B.sigmf-meta"')
    expected = table_bytes(process(tmp_path))
    data, meta = (shutil.move(tmp_path / f"B.sigmf-{end}", tmp_path / end).read_bytes() for end in ("data", "meta"))

    def record():
        (tmp_path / "B.sigmf-meta").write_bytes(meta[:40])
        for first in range(0, len(data), 50_001):
            with (tmp_path / "B.sigmf-data").open("ab") as file:
                file.write(data[first : first + 50_001])
            time.sleep(0.1)
            (tmp_path / "B.sigmf-meta").write_bytes(meta)

    (recorder := threading.Thread(target=record)).start()
    tabulate(host.correlate(job, tmp_path / "live", backend="cpu", follow=True, idle_s=5).parent)
    recorder.join()
    assert table_bytes(tmp_path / "live") == expected
    assert [row["flag"] for row in read_rows(tmp_path / "live" / "live_doppler.csv")] == [""] * DURATION_S * stations


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"cf32_le"', '"cf16_le"', "B.sigmf-meta: core:datatype: 'cf16_le' is no datatype"),
        ('"core:sample_rate"', '"rate"', "B.sigmf-meta: the sample rate must be a number"),
        ('"core:datetime": "2024-05', '"core:datetime": "2024-15', "B.sigmf-meta: capture 1: core:datetime"),
        ('"core:datetime"', '"when"', "B.sigmf-meta: it does not say when it begins; give station A a start"),
        ('"core:frequency"', '"where"', "B.sigmf-meta: it does not say what it was tuned to"),
        ('"core:sample_start": 0', '"core:sample_start": "x"', "capture 1: core:sample_start must be an integer"),
        ('"captures"', '"captures', "B.sigmf-meta: the SigMF metadata are not JSON"),
    ],
)
def test_faults_in_the_metadata_are_named(old, new, message, tmp_path):
    write_sigmf(tmp_path / "B", [capture(2, duration_s=0.1)])
    edit(tmp_path / "B.sigmf-meta", old, new)
    with pytest.raises(host.InputError, match=message):
        host.correlate(write_job(tmp_path, 'files = "B.sigmf-meta"'), tmp_path / "out")


def test_inspect_and_init_say_what_wav_and_raw_files_lack(tmp_path):
    samples = received(1, duration_s=0.5)
    wavfile.write(tmp_path / "A.wav", RATE, encoded(samples, "ci16_le"))
    encoded(samples, "cu8").tofile(tmp_path / "B.cu8")
    for found in (
        host.inspect(tmp_path / "A.wav"),
        host.inspect(tmp_path / "B.cu8", datatype="cu8", sample_rate_hz=RATE),
    ):
        assert (found["duration_s"], found["start_utc"], found["complex"]) == (0.5, None, True)
        assert found["threads"][0]["sampler"][0]["rms"] == pytest.approx(0.1 * 1.5**0.5, rel=0.05)
    text = host.init(tmp_path, tmp_path / "job.toml").read_text()
    assert (text.count("EDIT: the time of the first sample"), text.count("EDIT: the frequency tuned to")) == (2, 2)
    assert 'datatype = "cu8"' in text
