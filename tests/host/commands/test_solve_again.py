"""An edited job, solved from the stored sums, against a fresh run of that job."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from compare_with_truth import read_rows
from helpers import SMALL, edit, process, table_bytes

from dorfringe import host
from dorfringe.host._correlator import Worker
from dorfringe.host._formats import parse_utc
from dorfringe.host._simulator import Modulation, schedule, write_observation
from dorfringe.pipeline._common import NS

ZERO_NS = parse_utc("2011-04-03T05:00")


def append(folder, text):
    with (folder / "job.toml").open("a") as file:
        file.write(f"\n{text}\n")


def without_bj(folder):
    text = (folder / "job.toml").read_text()
    (folder / "job.toml").write_text(re.sub(r'\[\[station\]\]\nid = "Bj".*?(?=\[\[station)', "", text, flags=re.S))


def bj_first(folder):
    text = (folder / "job.toml").read_text()
    (folder / "job.toml").write_text(
        re.sub(
            r'(\[\[station\]\]\nid = "Sh".*?)(\[\[station\]\]\nid = "Bj".*?)(?=\[\[station)', r"\2\1", text, flags=re.S
        )
    )


def without_a_tone(folder):
    text = (folder / "job.toml").read_text()
    (folder / "job.toml").write_text(re.sub(r"(tone_offsets_hz = \[)[^,]*, ", r"\1", text))


def better_orbit(folder):
    """By 15 ns, and by a rate of 0.4 Hz."""
    head, *rows = (line.split(",") for line in (folder / "delays.csv").read_text().splitlines())
    for row in rows:
        if row[:2] == ["PROBE", "Bj"]:
            row[3] = repr(float(row[3]) + 15e-9 + 5e-11 * (parse_utc(row[2]) - ZERO_NS) / NS)
    (folder / "delays.csv").write_text("\n".join(map(",".join, [head, *rows])))


def excluding(keys):
    return lambda folder: append(folder, f"[[exclude]]\n{keys}")


def another_clock(folder):
    edit(
        folder / "job.toml",
        'id = "Ur"',
        'id = "Ur"\nclock_offset_s = 2e-7\nclock_rate = 1e-12\nclock_epoch = 2011-04-03T05:00:00Z',
    )


EDITS = {  # each with the edit that a fresh run gets, if that is another
    "a station": (without_bj, None),
    "a station, excluded": (excluding('station = "Bj"'), without_bj),
    "the stations' order": (bj_first, None),
    "a tone": (without_a_tone, None),
    "a tone, excluded": (excluding("tone_offset_hz = -19252000"), without_a_tone),
    "a better orbit": (better_orbit, None),
    "another clock": (another_clock, None),
}


def assert_agree(found, expected, tables=("group_delay", "phase_delay")):
    for table in tables:
        rows = [read_rows(out / f"{table}.csv") for out in (found, expected)]
        keys = [[(row["time_utc"], row["station_a"], row["station_b"], row["flag"]) for row in own] for own in rows]
        assert keys[0] == keys[1]
        assert {key[-1] for key in keys[0]} == {""}
        delay_s, sigma_s = (
            np.array([[float(row[key]) for row in own] for own in rows]) for key in ("delay_s", "sigma_s")
        )
        sigma_s = np.hypot(sigma_s, [float(row.get("bias_sigma_s", 0)) for row in rows[1]])
        assert np.all(np.abs(delay_s[0] - delay_s[1]) < 0.1 * sigma_s[1]), (delay_s[0] - delay_s[1]) / sigma_s[1]


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_agrees_with_a_fresh_run(name, observation, tmp_path_factory):
    fresh = shutil.copytree(observation, tmp_path_factory.mktemp("fresh") / "pass")
    change, same = EDITS[name]
    before = table_bytes(out := process(observation))
    for path in observation.glob("*.vdif"):
        path.unlink()
    change(observation)
    (same or change)(fresh)
    assert host.solve(out, job=observation / "job.toml")["verdict"] == "good"
    assert_agree(out, expected := process(fresh))
    # Other stations make another track, which shows a little in a frequency whose row lacks its first dump.
    for row, wanted in zip(read_rows(out / "doppler.csv"), read_rows(expected / "doppler.csv"), strict=True):
        assert abs(float(row["frequency_hz"]) - float(wanted["frequency_hz"])) < 0.2 * float(wanted["sigma_hz"])
    host.solve(out)
    assert table_bytes(out) == before


def test_a_better_orbit_for_a_modulated_band(tmp_path):
    write_observation(replace(SMALL, telemetry=(Modulation("sine", 4000, 65e3, 1.0),), carrier_dbhz=48), tmp_path)
    out = process(tmp_path)
    better_orbit(tmp_path)
    host.solve(out, job=tmp_path / "job.toml")
    assert_agree(out, process(tmp_path, "fresh"))


def test_a_stretch_of_time_agrees_with_a_station_that_left_then(observation):
    out, text = process(observation), (observation / "job.toml").read_text()
    append(observation, '[[exclude]]\nstation = "Bj"\nsource = "PROBE"\nstart = 2011-04-03T05:00:07Z')
    assert host.solve(out, job=observation / "job.toml")["verdict"] == "good"
    (observation / "job.toml").write_text(text.replace("duration_s = 6", "spans_s = { Bj = [0, 4] }\nduration_s = 6"))
    assert_agree(out, process(observation, "fresh"))
    assert len(read_rows(out / "phase_delay.csv")) == 6 + 2 * 4


def test_run_keeps_the_correlation_and_solve_then_takes_its_job(observation, monkeypatch):
    out = process(observation)
    monkeypatch.setattr(Worker, "__call__", None)
    edit(observation / "job.toml", "group_integration_s = 2", "group_integration_s = 3\nmodel_sigma_s = 1e-7")
    for summary in (host.run(observation / "job.toml", out, backend="cpu"), host.solve(out)):
        assert summary["baselines"][0]["group_delay"]["rows"] == 2


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("spectral_points = 64", "spectral_points = 128", "spectral_points changes the sums of scan 1"),
        ("tone_offsets_hz = [", "tone_offsets_hz = [3.9e6, ", "the tone_offsets_hz of PROBE changes"),
        ('id = "Ur"', 'id = "Ur"\nclock_offset_s = 2e-5', r"clock_offset_s.* of Ur, which moves a delay by 2e-05 s"),
        ('id = "Ur"', 'id = "Ur"\nclock_rate = 1e-9\nclock_epoch = 2011-04-03T05:00:00Z', "a fringe by 8.5 Hz"),
        ("duration_s = 6", "duration_s = 4", "the scan's duration_s"),
    ],
)
def test_the_key_that_changes_the_sums_is_named(old, new, key, observation):
    before = table_bytes(out := process(observation))
    edit(observation / "job.toml", old, new)
    for again in (lambda: process(observation), lambda: host.solve(out, job=observation / "job.toml")):
        with pytest.raises(host.InputError, match=key):
            again()
    assert table_bytes(out) == before


def test_added_scans_alone_are_correlated(tmp_path, monkeypatch):
    """The first is among them, so the job's epoch moves; and one oscillator is off by a part of a hertz."""
    write_observation(replace(SMALL, scans=schedule(1, 6, 1)), tmp_path)
    edit(tmp_path / "job.toml", 'id = "Bj"', 'id = "Bj"\noscillator_offset_hz = 0.001')
    head, *scans = (text := (tmp_path / "job.toml").read_text()).split("[[scan]]")
    (tmp_path / "job.toml").write_text("[[scan]]".join([head, *scans[1:]]))
    out, computed, compute = process(tmp_path), set(), Worker.__call__
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(host.InputError, match=r"scan 1 .* has not been correlated"):
        host.solve(out, job=tmp_path / "job.toml")
    monkeypatch.setattr(Worker, "__call__", lambda self, work: computed.add(work.scan.index) or compute(self, work))
    process(tmp_path)
    assert computed == {0}
    assert_agree(out, process(tmp_path, "fresh"))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [('station = "Bk"', "no station 'Bk'"), ("tone_offset_hz = 5e6", "no source lists a tone"), ("", "it is empty")],
)
def test_an_exclusion_that_can_match_nothing(keys, cause, observation):
    excluding(keys)(observation)
    with pytest.raises(host.InputError, match=cause):
        process(observation)
